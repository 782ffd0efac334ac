"""Replace MQTT in simulations: pass events straight to the engine, and read its views directly."""

from collections.abc import Callable, Sequence
from dataclasses import asdict
from typing import Any

from controller.control.engine import Engine
from controller.errors import BadInput
from controller.protocol import events
from controller.views.contents import Contents
from drivers.clock import Clock
from drivers.simulated.scanner import Fields


class VirtualInterface:
    """The simulated people's buttons and displays, wired straight to the engine instead of over MQTT.

    It implements `OperatorInterface`. Events are answered at once.
    """

    def __init__(self, engine: Callable[[], Engine | None], clock: Clock) -> None:
        """Connect to the engine that `engine()` returns, with `clock` as the controller's time.

        `engine` returns None while the controller is down. Events are then refused, and the displays are
        empty.
        """
        self._engine, self._clock = engine, clock
        self._tasks: list[Fields] = []
        self._tasks_of: tuple[object, ...] = ()

    def send(self, kind: str, **fields: Any) -> Callable[[], Fields | None]:
        reply: Fields = {"ok": False, "error": "the controller is down"}
        if engine := self._engine():
            try:
                answer = engine.handle(events.parse(kind, fields)[0], self._clock.now())
                reply = {"ok": True, **asdict(answer)}
            except BadInput as refusal:
                reply = {"ok": False, "error": str(refusal)}
        return lambda: reply

    def stock(self, type_name: str) -> Fields | None:
        if (engine := self._engine()) is None:
            return None
        return Contents(engine, self._clock.now()).stock(engine.site.type_named[type_name])

    def tasks(self) -> Sequence[Fields]:
        if (engine := self._engine()) is None:
            return ()
        shown = engine.room, engine.schedule, self._clock.now()
        if not self._tasks_of or any(a is not b for a, b in zip(shown, self._tasks_of, strict=True)):
            self._tasks, self._tasks_of = list(Contents(engine, self._clock.now()).tasks()), shown
        return self._tasks

    def batteries(self) -> Sequence[Fields]:
        engine = self._engine()
        return list(Contents(engine, self._clock.now()).batteries()) if engine else ()
