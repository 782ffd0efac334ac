"""Drivers and operators. They report swaps by button, and move batteries as replies and tasks tell them."""

import math
import random
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace

from controller.control.engine import Engine
from controller.protocol.events import Arrival, Connect
from controller.room.profiles import skipped_seconds
from controller.room.tasks import Task, tasks_of
from controller.simulation.hardware import Pack, VirtualCharger
from controller.simulation.scenario import Mishaps
from controller.timeline.history import Swap
from drivers.units import HOUR, MINUTE

_NEGLECT_S = HOUR
"""How long a battery is left lying when the advice about it was ignored."""
_RETRY_S = 15 * MINUTE


@dataclass(eq=False)
class _Truck:
    swap: Swap
    heeds: bool
    told: bool = False
    """The room has named a battery for it."""
    source: str | None = None


@dataclass(frozen=True)
class _Errand:
    """Put an empty battery on a charger."""

    due: float
    type: str
    emptied_at: float
    source: str | None = None
    strays: bool = False
    """The operator will use another charger than the advised one."""
    idle: bool = False
    """Nothing will be done, but the advice is not read again until it is due."""


class People:
    def __init__(self, engine: Engine, chargers: Mapping[str, VirtualCharger], mishaps: Mishaps) -> None:
        self._engine, self._chargers, self._mishaps = engine, chargers, mishaps
        self.loose = [
            Pack(kind, ready_at=-math.inf)
            for kind in engine.site.battery_types
            for _ in range(kind.spare_count)
        ]
        """The batteries that are on neither a charger nor a truck."""
        self.moves = 0
        self._waits: list[tuple[Swap, float]] = []
        self._trucks: list[_Truck] = []
        self._errands: dict[str, _Errand] = {}
        # Apart, so that each driver behaves alike under every policy.
        self._drivers, self._operators = (random.Random(f"{mishaps.seed} {who}") for who in range(2))

    def packs(self) -> list[Pack]:
        return [*self.loose, *(charger.pack for charger in self._chargers.values() if charger.pack)]

    def waits(self, now: float) -> list[tuple[Swap, float]]:
        """The seconds of each truck that had to wait, or still does."""
        return [*self._waits, *((truck.swap, now - truck.swap.time) for truck in self._trucks)]

    def next_action(self, now: float) -> float:
        moments = [errand.due for errand in self._errands.values()]
        if self._trucks:
            moments += [pack.ready_at for pack in self.packs()]
            moments += [battery.ready_at for battery in self._engine.room.batteries.values()]
        return min((moment for moment in moments if moment > now), default=math.inf)

    def swap(self, swap: Swap) -> None:
        kind, now = self._engine.site.type_named[swap.type], swap.time
        answer = self._engine.handle(Arrival(type=swap.type, truck=swap.truck, soc=swap.soc), now)
        self.loose.append(Pack(kind, now, skipped_seconds(kind, swap.soc), kind.profile_kwh))
        heeds = self._drivers.random() >= self._mishaps.ignored_share
        self._trucks.append(_Truck(swap, heeds, answer.take is not None, answer.take_from))
        if answer.put_on is None:
            self.moves += 1
        elif answer.put_on not in self._errands:
            self._accept(answer.put_on, _Errand(now, swap.type, now))
        self.work(now)

    def work(self, now: float) -> None:
        """Do whatever is due."""
        tasks = tasks_of(self._engine.room, self._engine.schedule, now)
        if self._trucks:
            self._serve(tasks, now)
        for task in tasks:
            if not (battery := task.battery) or not task.charger:
                continue
            if task.kind == "connect" and task.charger not in self._errands:
                self._accept(task.charger, _Errand(now, battery.type, battery.emptied_at, battery.charger))
            elif task.kind == "equalise" and (pack := self._chargers[task.charger].pack) and not pack.is_full:
                pack.profile_kwh = (*pack.kind.profile_kwh, *(pack.kind.care.equalise_kwh or ()))
        for name, errand in list(self._errands.items()):
            if errand.due <= now:
                del self._errands[name]
                if not errand.idle and not self._run(errand, self._chargers[name], now):
                    self._errands[name] = replace(errand, due=now + _RETRY_S, idle=True)

    def _accept(self, charger: str, errand: _Errand) -> None:
        """Half of the ignored advice is left undone, and for the other half another charger is used."""
        ignored, roll = self._mishaps.ignored_share, self._operators.random()
        idle = roll < ignored / 2
        due = errand.due + (_NEGLECT_S if idle else self._mishaps.late_s)
        self._errands[charger] = replace(errand, due=due, idle=idle, strays=roll < ignored)

    def _serve(self, tasks: list[Task], now: float) -> None:
        """A truck leaves once the room has named a battery for it and a rested one is really there."""
        untold = Counter(truck.swap.type for truck in self._trucks if not truck.told)
        untold.subtract(waiting.type for waiting in self._engine.room.queue)
        handed = [task for task in tasks if task.kind == "hand_over" and task.due == now]
        for truck in list(self._trucks):
            if not truck.told and untold[truck.swap.type] > 0:
                untold[truck.swap.type] -= 1
                truck.told = True
                if task := next((t for t in handed if t.battery and t.battery.type == truck.swap.type), None):
                    handed.remove(task)
                    truck.source = task.charger
            if truck.told and (pack := self._choose(truck, now)):
                self._lift(pack, now)
                self._trucks.remove(truck)
                if now > truck.swap.time:
                    self._waits.append((truck.swap, now - truck.swap.time))

    def _choose(self, truck: _Truck, now: float) -> Pack | None:
        rested = [pack for pack in self.packs() if pack.kind.name == truck.swap.type and pack.ready_at <= now]
        if not truck.heeds:
            return max(rested, key=lambda pack: pack.ready_at, default=None)
        there = [self._chargers[truck.source].pack] if truck.source else self.loose
        return min(rested, key=lambda pack: (pack not in there, pack.ready_at), default=None)

    def _run(self, errand: _Errand, target: VirtualCharger, now: float) -> bool:
        source = self._chargers[errand.source].pack if errand.source else None
        # Where the books have mixed up two types, the operator takes the empty battery that is there.
        empty = min(
            (p for p in ([source] if source else self.loose) if not p.is_full and target.fits(p)),
            key=lambda pack: (pack.kind.name != errand.type, abs(pack.emptied_at - errand.emptied_at)),
            default=None,
        )
        if empty is None:
            return False
        if errand.strays:
            bare = (c for c in self._chargers.values() if c.fits(empty) and not (c.pack or c.faulted))
            target = next((charger for charger in bare if charger is not target), target)
        if full := target.pack:
            if not full.is_full:
                return False
            self._lift(full, now)
            self.loose.append(full)
            self.moves += 1
        self._lift(empty, now)
        self._seat(target, empty, now)
        if target.charger.sensing != "presence":
            self._confirm(target.charger.name, now)
        self.moves += 1
        return True

    def _confirm(self, charger: str, now: float) -> None:
        """A task on a charger that cannot sense its battery stays open until someone scans it."""
        for battery in self._engine.room.batteries.values():
            if battery.sent_to == charger:
                self._engine.handle(Connect(battery=battery.id, charger=charger), now)

    def _lift(self, pack: Pack, now: float) -> None:
        if holder := next((charger for charger in self._chargers.values() if charger.pack is pack), None):
            self._seat(holder, None, now)
        else:
            self.loose.remove(pack)

    def _seat(self, charger: VirtualCharger, pack: Pack | None, now: float) -> None:
        charger.advance(now)
        charger.pack = pack
        self._engine.sense(charger.charger.name, charger.reading(), now)
