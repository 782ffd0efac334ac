"""Simulated operators, who do the tasks on the board and nothing else.

They cannot move a battery that is not there or put two on one charger, so an outdated task does no harm.
"""

import math
from dataclasses import dataclass

from controller.world.agenda import Pause, Routine
from controller.world.interface import OperatorInterface, ask
from controller.world.world import World
from drivers.chargers.reading import State
from drivers.simulated.pack import Pack
from drivers.simulated.scanner import Fields
from drivers.units import HOUR, MINUTE

LOOKING_S = 5 * MINUTE
"""The time that an operator takes to answer a `check`, `count` or `identify` task."""
_IGNORED_S = HOUR
_UNDONE_S = 4 * HOUR
_TRY_AGAIN_S = 15 * MINUTE
_QUESTIONS = ("check", "count", "identify")

_Key = tuple[object, ...]


@dataclass(frozen=True)
class Manner:
    """How the simulated people work: their walking time, and whether they scan."""

    walk_s: float = 0.0
    """The seconds from reading a task to doing it, and from unplugging a battery to plugging in the next."""
    scans: bool = False
    """True if people go by labels, and scan each battery that they take or connect."""


class Operators:
    """The simulated room staff, who do the tasks on the board, such as connecting and counting batteries.

    They also carry each swap's empty battery to its charger, and make the world's injected mistakes.
    """

    def __init__(self, world: World, interface: OperatorInterface, manner: Manner) -> None:
        self.world, self.interface, self.manner = world, interface, manner
        self._chance = world.chance("operators")
        self._begun: set[_Key] = set()
        self._asked: set[_Key] = set()
        self._listed: set[_Key] = set()
        self._connected_at: dict[str, float] = {}
        self.heading_for: set[str] = set()
        """The chargers to which someone is bringing a battery."""

    def read_tasks(self) -> None:
        """Start a routine for each listed task that nobody is working on, if the room is attended.

        Also counts the new checks, and the moves that are asked for while nobody is there. `hand_over` tasks
        are left to the drivers, and a `connect` is skipped while someone is bringing a battery to its
        charger.
        """
        tasks = {_key(task): task for task in self.interface.tasks() if task["kind"] != "hand_over"}
        open_to_all = {key for key in tasks if not (key[0] == "connect" and key[2] in self.heading_for)}
        if self._is_attended():
            for key, task in tasks.items():
                if key in open_to_all and key not in self._begun:
                    self._begun.add(key)
                    self.world.agenda.start(self._work_on(key, task))
        else:
            self.world.score.unattended_moves += sum(
                key[0] == "connect" for key in open_to_all - self._listed
            )
        self._listed = set(tasks)
        asked = {key for key in tasks if key[0] in _QUESTIONS}
        self.world.score.checks_asked += len(asked - self._asked)
        self._asked = asked

    def carry(self, empty: Pack, name: str, *, after_s: float, scan: bool) -> None:
        """Start the second half of a swap: carry the empty battery to the charger `name`.

        That takes at least `after_s`. With `scan` the connection is reported, if people scan at all. The
        battery goes to another vacant charger if the operator errs, or if `name` holds one that is not full.
        If it cannot be connected, it stays in the rack.
        """

        def bring() -> Routine[None]:
            delay_s, wrong_charger = self._draw_mistakes()
            yield Pause(max(self.manner.walk_s, after_s) + delay_s)
            self.world.in_hand.remove(empty)
            self.world.shelve(empty, as_charged=False)
            if name in self.world.chargers:
                there = self.world.chargers[name].pack
                wrong_charger = wrong_charger or (there is not None and not there.is_full)
                yield from self._connect(
                    empty, name, wrong_charger=wrong_charger, scan=scan and self.manner.scans
                )
            self.heading_for.discard(name)

        self.heading_for.add(name)
        self.world.in_hand.append(empty)
        self.world.agenda.start(bring())

    def _is_attended(self) -> bool:
        return self.world.site.rota.is_attended(self.world.clock.now())

    def _draw_mistakes(self) -> tuple[float, bool]:
        """Draw at random how connecting a battery goes: (delay in seconds, whether to use a wrong charger).

        The usual delay is the injected `late_s`. Of the `ignored_share`, half is delayed by an hour, and the
        other half goes to another charger.
        """
        faults, roll = self.world.faults, self._chance.random()
        if roll < faults.ignored_share / 2:
            return _IGNORED_S, False
        return faults.late_s, roll < faults.ignored_share

    def _work_on(self, key: _Key, task: Fields) -> Routine[None]:
        def listed() -> Fields | None:
            return next((task for task in self.interface.tasks() if _key(task) == key), None)

        delay_s, wrong_charger = self._draw_mistakes() if task["kind"] == "connect" else (0.0, False)
        delay_s += LOOKING_S if task["kind"] in _QUESTIONS else 0.0
        delay_s += _UNDONE_S if self._chance.random() < self.world.faults.undone_share else 0.0
        yield Pause(self.manner.walk_s + delay_s)
        if self._is_attended() and (standing := listed()):
            yield from self._do(standing, wrong_charger)
            yield Pause(max(_TRY_AGAIN_S, 5 * self.manner.walk_s), until=lambda: not listed())
        self._begun.discard(key)

    def _do(self, task: Fields, wrong_charger: bool) -> Routine[None]:
        world, name = self.world, task["charger"]
        pack = world.spare_on(name) if name in world.chargers else None
        match task["kind"]:
            case "connect" if name in world.chargers and name not in self.heading_for:
                yield from self._move(task, wrong_charger)
            case "clear" if pack:
                world.lift(pack)
                world.shelve(pack, as_charged=False)
                if not world.site.charger_named[name].capabilities.detects_battery:
                    yield from ask(self.interface, "command", command="cleared", battery=task["battery"])
            case "equalise" if pack and not pack.is_full:
                kind = world.site.type_named[pack.type]
                pack.profile_kwh = (*kind.profile_kwh, *(kind.care.equalise_kwh or ()))
            case "water":
                yield from ask(self.interface, "command", command="watered", battery=task["battery"])
            case "check" | "identify":
                yield from self._check(task, pack)
            case "count":
                yield from self._count(task["type"])

    def _move(self, task: Fields, wrong_charger: bool) -> Routine[None]:
        world, name, source = self.world, task["charger"], task["source"]
        by_place = source in world.chargers and not self.manner.scans
        pack = world.spare_on(source) if by_place else self._find_empty(task["type"], task["battery"])
        there = world.spare_on(name)
        if pack is None and task["overdue"] and there and not there.is_full and not self.manner.scans:
            pack = there  # It is connected already, and a charger that is off or dead did not show that.
        if pack is None:
            return
        self.heading_for.add(name)
        placed = yield from self._connect(
            pack, name, wrong_charger=wrong_charger, scan=self.manner.scans, clear=task["clear"]
        )
        self.heading_for.discard(name)
        if (
            placed
            and not self.manner.scans
            and not world.site.charger_named[placed].capabilities.detects_battery
        ):
            # This charger cannot detect a battery, so the task stays open until someone presses Done.
            yield from ask(self.interface, "connect", battery=task["battery"], charger=name)

    def _find_empty(self, type_name: str, label: str | None) -> Pack | None:
        if self.manner.scans and label in self.world.labels:
            return self.world.labelled(label)
        return next((pack for pack in self.world.empty_side if pack.type == type_name), None)

    def _connect(
        self, pack: Pack, name: str, *, wrong_charger: bool, scan: bool, clear: str | None = None
    ) -> Routine[str | None]:
        """Put a battery on a charger, clearing that first if needed. Return the charger used, or None.

        With `wrong_charger` another vacant charger is used, if there is one. `scan` reports the connection.
        `clear` is the id of the battery that the task says to take off. A spare that comes off goes to the
        rack as charged. The result is None if the battery does not fit, is gone or is charging elsewhere, or
        if the charger cannot be cleared.
        """
        world = self.world
        if not world.fits(pack, name):
            world.score.misfits.append(f"a {pack.type} was sent to {name}")
            return None
        if wrong_charger:
            others = (other for other in world.chargers if world.is_vacant(other) and world.fits(pack, other))
            name = next((other for other in others if other != name), name)
        if (there := world.chargers[name].pack) and there is not pack:
            if not self._may_come_off(name, there, clear):
                return None
            world.lift(there)
            if there not in world.parked:
                world.shelve(there, as_charged=True)
                world.score.moves += 1
            was_in_rack = pack in world.empty_side
            yield Pause(self.manner.walk_s)
            if was_in_rack and pack not in world.empty_side:
                # Someone else has connected it meanwhile.
                if self.manner.scans or (other := self._find_empty(pack.type, None)) is None:
                    return None
                pack = other
        if world.chargers[name].pack is not pack:
            source = world.charger_of(pack)
            running = source is not None and world.chargers[source].state is State.CHARGING
            if running or world.chargers[name].has_battery or pack not in world.packs():
                return None
            if world.lift(pack):
                world.shelve(pack, as_charged=False)
                yield Pause(self.manner.walk_s)
                return (yield from self._connect(pack, name, wrong_charger=False, scan=scan))
            world.touch(name).plug(pack)
            self._connected_at[name] = world.clock.steady()
            world.score.moves += 1
        if scan:
            yield from ask(self.interface, "connect", battery=pack.label, charger=name)
        return name

    def _may_come_off(self, name: str, pack: Pack, clear: str | None) -> bool:
        """Return whether an operator would take this battery off the charger.

        A full battery comes off, but never one that is charging, or a parked truck's that is not full. Any
        other must be named by `clear`, the battery that the task says to take off. Its charger must also show
        `complete`, unless it cannot detect a battery. There the operator trusts the task, except within an
        hour of connecting one.
        """
        state = self.world.chargers[name].state
        if state is State.CHARGING or (pack in self.world.parked and not pack.is_full):
            return False
        no_presence_detection = not self.world.site.charger_named[name].capabilities.detects_battery
        named = clear is not None and (not self.manner.scans or clear == pack.label)
        just_connected = self.world.clock.steady() - self._connected_at.get(name, -math.inf) < HOUR
        return pack.is_full or (
            named and ((no_presence_detection and not just_connected) or state is State.COMPLETE)
        )

    def _check(self, task: Fields, pack: Pack | None) -> Routine[None]:
        """Do a `check` or `identify` task: replug a battery whose charge is stalled, and report its state.

        `pack` is the battery on the task's charger. A missing one is reported as on a truck. For a battery in
        the rack, people who do not scan count the rack instead.
        """
        world, name = self.world, task["charger"]
        if name is None and not self.manner.scans:
            yield from self._count(task["type"])
            return
        if name is None and (pack := world.labelled(task["battery"])):
            name = world.charger_of(pack)
        if pack is None:
            if task["battery"]:
                gone = {"battery": task["battery"], "state": "on_truck"}
                yield from ask(self.interface, "command", command="set_state", **gone)
            return
        if name and not pack.is_full and world.chargers[name].state is not State.CHARGING:
            world.lift(pack)
            world.touch(name).plug(pack)
        label = pack.label if self.manner.scans else task["battery"]
        found = {"battery": label, "type": pack.type, "state": "ready" if pack.is_full else "waiting"}
        yield from ask(self.interface, "command", command="set_state", charger=name, **found)

    def _count(self, type_name: str) -> Routine[None]:
        """Do a `count` task: read each battery's gauge, sort the rack, and report the counts.

        Any battery that is not flat counts as ready. Those on chargers are left out, and those that have been
        on their way to one for over an hour are included.
        """
        world = self.world
        packs = [pack for pack in (*world.charged_side, *world.empty_side) if pack.type == type_name]
        for pack in packs:
            world.lift(pack)
            world.shelve(pack, as_charged=not pack.is_flat)
        left_lying = (pack for pack in world.in_hand if world.clock.steady() - pack.since > HOUR)
        packs += [pack for pack in left_lying if pack.type == type_name]
        empty = sum(pack.is_flat for pack in packs)
        yield from ask(
            self.interface, "command", command="count", type=type_name, ready=len(packs) - empty, empty=empty
        )


def _key(task: Fields) -> _Key:
    return task["kind"], task["battery"], task["charger"], task["type"]
