"""The simulated people's only access to the controller: sending events and reading displays."""

from collections.abc import Callable, Sequence
from typing import Any, Protocol

from controller.world.agenda import Pause, Routine
from drivers.simulated.scanner import Fields


class OperatorInterface(Protocol):
    """The simulated people's only access to the controller: they send events and read its displays.

    All data has the form of its MQTT payload.
    """

    def send(self, kind: str, **fields: Any) -> Callable[[], Fields | None]:
        """Send an `in/<kind>` event. Return a function that gives the reply, or None until it arrives."""

    def stock(self, type_name: str) -> Fields | None:
        """Return the `stock` payload for a battery type, or None while the board shows nothing."""

    def tasks(self) -> Sequence[Fields]: ...

    def batteries(self) -> Sequence[Fields]: ...


def ask(interface: OperatorInterface, kind: str, **fields: Any) -> Routine[Fields]:
    """Send an `in/<kind>` event, pause the calling routine until the reply arrives, and return the reply."""
    answer = interface.send(kind, **fields)
    while (reply := answer()) is None:
        yield Pause(until=answer)
    return reply
