"""All that people have of the controller: its buttons, and what its displays say."""

from collections.abc import Callable, Sequence
from typing import Any, Protocol

from controller.world.agenda import Pause, Routine
from drivers.simulated.scanner import Fields


class Desk(Protocol):
    """Everything comes as its MQTT payload."""

    def send(self, kind: str, **fields: Any) -> Callable[[], Fields | None]:
        """Send `in/<kind>`. The result gives the reply, once there is one."""

    def stock(self, type_name: str) -> Fields | None:
        """None while the board is dark."""

    def tasks(self) -> Sequence[Fields]: ...

    def batteries(self) -> Sequence[Fields]: ...


def ask(desk: Desk, kind: str, **fields: Any) -> Routine[Fields]:
    answer = desk.send(kind, **fields)
    while (reply := answer()) is None:
        yield Pause(until=answer)
    return reply
