"""Run the simulated world's drivers and operators in real time, talking to the daemon over MQTT."""

import asyncio
import time
from collections import defaultdict, deque
from typing import Self

from controller.demo.mqtt_interface import MqttInterface
from controller.errors import BadInput
from controller.protocol import events
from controller.timeline.history import Swap
from controller.world.agenda import Pause, Routine
from controller.world.drivers import Drivers
from controller.world.operators import Manner, Operators
from controller.world.parkers import Parkers
from controller.world.world import World
from drivers.simulated.scanner import Fields
from drivers.units import MINUTE

WALK_S = 2 * MINUTE
SHORTEST_REAL_WALK_S = 0.15
"""The minimum real time for a walk, so that it takes a few charger polls at any clock speed."""
LONGEST_REAL_WALK_S = 0.5
"""The maximum real time for a walk, so that a user who sends an arrival by hand soon sees its effect."""
REAL_UNDO_S = 10.0
"""The real time for which a swap from the board is left unmade, so that its Undo button can be tried."""
_TURN_S = 0.01
_MOST_STEPS = 50


class Staff:
    """The simulated drivers and operators, who are connected to the broker inside `async with`.

    They also carry out the swaps that other clients report, and reverse those that are undone. With `scans`
    they go by labels, and scan each battery that they take or connect.
    """

    def __init__(self, world: World, interface: MqttInterface, *, scans: bool = False) -> None:
        speed = world.clock.speed
        walk_s = min(max(WALK_S, SHORTEST_REAL_WALK_S * speed), LONGEST_REAL_WALK_S * speed)
        self.world, self.interface = world, interface
        self.operators = Operators(world, interface, Manner(walk_s, scans))
        self.drivers = Drivers(self.operators)
        self.parkers = Parkers(world, interface, walk_s)
        self.working = True
        self._arrivals: defaultdict[str, deque[Fields]] = defaultdict(deque)
        self._seen_ids: set[str] = set()
        self._undo_commands: dict[str, str] = {}
        """The swap that each unanswered `undo` command is for, by the command's id."""
        self._delayed_until: dict[str, float] = {}
        """For each swap from the board that is not yet made, the monotonic time at which it will be."""
        interface.on_message = self._overhear

    async def __aenter__(self) -> Self:
        self.interface.link.start()
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.interface.link.stop()

    @property
    def awaits_undo(self) -> bool:
        """Whether the simulated drivers are delaying a swap that a user made on the board.

        They wait `REAL_UNDO_S` real seconds before they carry it out, so that its Undo button can be tried.
        """
        return bool(self._delayed_until)

    async def run(self) -> None:
        """Let the simulated people do tasks and swaps, and resend unanswered events, until cancelled."""
        while True:
            self.interface.scanner.resend()
            if self.working:
                self.operators.read_tasks()
                # If steps keep coming, the clock is outrunning the machine, so give every routine a turn.
                if all(self.world.agenda.step() for _ in range(_MOST_STEPS)):
                    self.world.agenda.turn()
            await asyncio.sleep(_TURN_S)

    def _overhear(self, name: str, fields: Fields) -> None:
        event_id = str(fields.get("id"))
        if self.interface.scanner.is_own(event_id):
            return
        made_on_the_board = fields.get("from_board") if name == "reply" else None
        if isinstance(made_on_the_board, dict):
            self._overhear(
                f"in/{made_on_the_board.get('kind')}", {**made_on_the_board, "id": fields.get("id")}
            )
        if name == "in/command" and fields.get("command") == "undo":
            self._undo_commands[event_id] = str(fields.get("event"))
        elif name == "reply" and (swap_id := self._undo_commands.pop(event_id, None)):
            if fields.get("ok") and self._delayed_until.pop(swap_id, None) is None:
                self.world.agenda.start(self.drivers.take_back(swap_id))
        elif name == "in/arrival" and (fields.get("id") is None or event_id not in self._seen_ids):
            self._seen_ids.add(event_id)
            self._arrivals[event_id].append(fields)
        elif name == "reply" and (waiting := self._arrivals.get(event_id)):
            arrival = waiting.popleft()
            if not waiting:
                del self._arrivals[event_id]
            if fields.get("ok") and (swap := self._swap_in(arrival)):
                if made_on_the_board:
                    self._delayed_until[event_id] = time.monotonic() + REAL_UNDO_S
                carry_out = self._unless_undone if made_on_the_board else self.drivers.answered
                self.world.agenda.start(carry_out(swap, fields))
            else:
                self._seen_ids.discard(event_id)

    def _unless_undone(self, swap: Swap, reply: Fields) -> Routine[None]:
        event_id = str(reply.get("id"))
        yield Pause(until=lambda: time.monotonic() >= self._delayed_until.get(event_id, 0))
        if self._delayed_until.pop(event_id, None) is not None:
            yield from self.drivers.answered(swap, reply)

    def _swap_in(self, fields: Fields) -> Swap | None:
        try:
            arrival, _ = events.parse("arrival", fields)
        except BadInput:
            return None
        assert isinstance(arrival, events.Arrival)
        known = (row["type"] for row in self.interface.batteries() if row["id"] == arrival.battery)
        kind = arrival.type or next(known, None)
        if kind is None or kind not in self.world.site.type_named:
            return None
        return Swap(self.world.clock.now(), kind, arrival.battery, arrival.truck, arrival.soc)
