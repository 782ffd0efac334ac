"""Simulated truck drivers, who learn that a battery is flat only from the truck's gauge."""

import datetime as dt
import math
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

from controller.timeline.history import Swap
from controller.world.agenda import Pause, Routine
from controller.world.interface import ask
from controller.world.operators import Operators
from controller.world.world import WrongAdvice
from drivers.simulated.pack import Pack
from drivers.simulated.scanner import Fields
from drivers.units import MINUTE

PATIENCE_S = 10 * MINUTE
UNHURRIED_S = MINUTE
"""The shortest time between taking one battery and connecting the other, in an unreported swap."""
SECOND_PRESS_S = 2.0
_LOOK_AGAIN_S = 5 * MINUTE
_JUST_CLEARED_S = 2 * MINUTE


class _Advice(NamedTuple):
    """What a driver is told: the battery to take, its charger, and the charger for the empty one.

    `take` is a battery's id, or None to wait. A charger of None means the rack.
    """

    take: str | None
    take_from: str | None
    put_on: str | None


@dataclass(eq=False)
class _Driver:
    """The habits and the progress of one simulated driver during one swap."""

    swap: Swap
    came_at: float
    reports: bool
    follows_advice: bool = True
    impatient: bool = False
    gives_up: bool = False
    """True if the driver leaves without a battery once the board no longer shows a waiting truck."""
    was_misled: bool = False
    """True once the driver has been given wrong advice, which is counted only once per swap."""
    left: bool = False
    """True once the swap has been undone, so that the driver no longer waits."""
    took: Pack | None = None
    vacated: str | None = None
    brought: str | None = None
    """The label of the battery that the driver brought. A task to take that battery is out of date."""


class Drivers:
    """The simulated truck drivers, who report a swap, take the advised battery, and wait if there is none."""

    def __init__(self, operators: Operators) -> None:
        self._operators, self._world, self._interface = operators, operators.world, operators.interface
        self._manner, self._chance = operators.manner, operators.world.chance("drivers")
        self._taken_at: dict[str | None, float] = {}
        """For each label, the time when that battery last left the room."""
        self._handed_over: dict[object, object] = {}
        """The `due` of the last `hand_over` task that a driver has acted on, for each battery."""
        self._answered: dict[object, tuple[_Driver, Pack]] = {}
        """The driver and the empty battery of each swap that somebody else reported, by its event's id."""

    def swap(self, swap: Swap, *, at: str | None = None) -> Routine[None]:
        """Simulate one swap, from the truck's arrival until it leaves with a battery.

        `at` is the ISO 8601 time to put in the arrival event, in case it is delivered late. Depending on the
        world's injected faults, the driver may leave the swap unreported, press twice, or ignore the advice.
        Wrong advice and waits are added to the world's score.
        """
        world, faults = self._world, self._world.faults
        unreported, doubled, ignores, impatient, depth = (self._chance.random() for _ in range(5))
        reports = unreported >= faults.unreported_share and world.controller_has_power
        driver = _Driver(
            swap,
            world.clock.steady(),
            reports,
            ignores >= faults.ignored_share,
            impatient < faults.impatient_share,
        )
        least, most = faults.depths or (None, None)
        soc = swap.soc if least is None or most is None else least + depth * (most - least)
        empty = world.off_the_truck(swap, soc)
        if not reports:
            yield from self._exchange(driver, empty, self._advice_on_board(swap.type))
            return
        driver.brought = empty.label if self._manner.scans else None
        label = empty.label if self._manner.scans else swap.battery
        event = {"type": swap.type, "battery": label, "truck": swap.truck, "soc": swap.soc, "time": at}
        reply = yield from ask(self._interface, "arrival", **event)
        if doubled < faults.doubled_share:
            world.agenda.start(self._press_again(event))
        yield from self._exchange(driver, empty, _advice_in(reply))

    def answered(self, swap: Swap, reply: Fields) -> Routine[None]:
        """Carry out a swap in the simulated world that another client has already reported.

        The driver sends no arrival, and follows the advice in the controller's `reply`. `take_back` can
        reverse the swap by the reply's id.
        """
        empty = self._world.off_the_truck(swap, swap.soc)
        driver = _Driver(swap, self._world.clock.steady(), reports=True, gives_up=True)
        self._answered[reply.get("id")] = driver, empty
        yield from self._exchange(driver, empty, _advice_in(reply))

    def take_back(self, event_id: str) -> Routine[None]:
        """Put both simulated batteries of an undone swap back where they were, and stop its driver waiting.

        `event_id` is the id of a swap that `answered` carried out, and any other is ignored. The full battery
        goes to the rack if its charger is no longer vacant.
        """
        if event_id not in self._answered:
            return
        world, (driver, empty) = self._world, self._answered.pop(event_id)
        driver.left = True
        yield Pause(until=lambda: empty not in world.in_hand)
        world.lift(empty)
        if driver.swap.truck:
            world.on_trucks[driver.swap.truck] = empty
        if driver.took and driver.vacated and world.is_vacant(driver.vacated):
            world.touch(driver.vacated).plug(driver.took)
        elif driver.took:
            world.shelve(driver.took, as_charged=True)

    def _press_again(self, event: Fields) -> Routine[None]:
        yield Pause(SECOND_PRESS_S)
        self._interface.send("arrival", **event)

    def _exchange(self, driver: _Driver, empty: Pack, advice: _Advice | None) -> Routine[None]:
        world, swap = self._world, driver.swap
        full, advice = yield from self._fetch(driver, advice)
        if put_on := advice.put_on if advice else self._any_charger(driver, empty):
            unhurried_s = 0.0 if driver.reports else UNHURRIED_S
            self._operators.carry(empty, put_on, after_s=unhurried_s, scan=driver.reports)
        else:
            world.shelve(empty, as_charged=False)
            world.score.moves += 1
        if full is None:
            waiting = swap, world.clock.steady()
            world.score.waiting.append(waiting)
            full = yield from self._wait(driver)
            world.score.waiting.remove(waiting)
            if waited_s := world.clock.steady() - waiting[1]:
                world.score.waits.append((swap, waited_s))
        if swap.truck and full:
            world.on_trucks[swap.truck] = full

    def _fetch(self, driver: _Driver, advice: _Advice | None) -> Routine[tuple[Pack | None, _Advice | None]]:
        """Follow the advice until a usable battery is found. Return it or None, and the latest advice.

        The battery is taken out of the room. Wrong advice is counted, and a driver who reports sends
        `not_full` to get new advice. With no advice left, the driver takes any usable battery. Advice that
        names no battery means to wait, and then none is taken.
        """
        while advice and advice.take:
            pack = self._advised(driver, advice)
            if pack and pack.type == driver.swap.type and not pack.is_flat:
                return (yield from self._take(driver, pack)), advice
            self._note_wrong_advice(driver, advice, pack)
            if not driver.reports:
                advice = None
                break
            reply = yield from ask(self._interface, "command", command="not_full", battery=advice.take)
            advice = _advice_in(reply) if reply["ok"] else None
        pack = None if advice else self._best_usable(driver.swap.type)
        return ((yield from self._take(driver, pack)) if pack else None), advice

    def _wait(self, driver: _Driver) -> Routine[Pack | None]:
        clock, kind = self._world.clock, driver.swap.type
        since = clock.steady()
        look = partial(self._advice_while_waiting, driver)
        while True:
            yield Pause(_LOOK_AGAIN_S, until=look)
            if driver.left:
                return None
            stock, pack = self._interface.stock(kind), None
            if advice := look():
                self._handed_over |= {task["battery"]: task["due"] for task in self._hand_overs(driver)[:1]}
                pack, _ = yield from self._fetch(driver, advice)
                if not (pack or driver.reports):
                    yield Pause(_LOOK_AGAIN_S)
            elif pack := self._recorded_for(driver):
                pack = yield from self._take(driver, pack)
            elif clock.steady() - since >= max(PATIENCE_S, 20 * self._manner.walk_s):
                overlooked = driver.reports and stock is not None and not stock["trucks_waiting"]
                if overlooked and driver.gives_up:
                    return None
                takes_any = driver.impatient or overlooked or not self._world.controller_has_power
                if takes_any and (pack := self._best_usable(kind)):
                    pack = yield from self._take(driver, pack)
            if pack:
                return pack

    def _advice_while_waiting(self, driver: _Driver) -> _Advice | None:
        if not driver.reports:
            advice = self._advice_on_board(driver.swap.type)
            return advice if advice and advice.take else None
        return next((_Advice(t["battery"], t["charger"], None) for t in self._hand_overs(driver)), None)

    def _hand_overs(self, driver: _Driver) -> list[Fields]:
        return [
            task
            for task in self._interface.tasks()
            if (task["kind"], task["type"], task["truck"])
            == ("hand_over", driver.swap.type, driver.swap.truck)
            and task["battery"] != driver.brought
            and self._handed_over.get(task["battery"]) != task["due"]
            and not self._is_of_an_earlier_visit(driver, task)
        ]

    def _is_of_an_earlier_visit(self, driver: _Driver, call: Fields) -> bool:
        """Return whether the `hand_over` task `call` was due over ten minutes before this driver arrived.

        The driver ignores such a task, since a display can lag, and a restarted broker can bring back old
        tasks.
        """
        clock = self._world.clock
        age_s = clock.now() - dt.datetime.fromisoformat(str(call["due"])).timestamp()
        return age_s > clock.steady() - driver.came_at + PATIENCE_S

    def _advice_on_board(self, type_name: str) -> _Advice | None:
        stock = self._interface.stock(type_name)
        return _Advice(stock["next_pick"], stock["next_pick_from"], stock["next_put_on"]) if stock else None

    def _advised(self, driver: _Driver, advice: _Advice) -> Pack | None:
        """Return the battery that a driver really finds by following the advice, or None if none is there.

        The driver goes by its label if people scan, and otherwise by place. One who ignores advice finds the
        most recently charged full battery instead. The battery is not moved, and may be flat.
        """
        world, kind = self._world, driver.swap.type
        if not driver.follows_advice and (
            full := [p for p in world.packs() if p.type == kind and p.is_full and p not in world.in_hand]
        ):
            return max(full, key=lambda pack: pack.since)
        if self._manner.scans and advice.take in world.labels and not self._is_a_guess(advice.take):
            return world.labelled(advice.take)
        if advice.take_from:
            return world.spare_on(advice.take_from) if advice.take_from in world.chargers else None
        return next((pack for pack in world.charged_side if pack.type == kind), None)

    def _is_a_guess(self, label: str | None) -> bool:
        """Return whether a label is only inferred, in which case the board directs drivers by place."""
        return any(row["id"] == label and row.get("guessed") for row in self._interface.batteries())

    def _note_wrong_advice(self, driver: _Driver, advice: _Advice, pack: Pack | None) -> None:
        world = self._world
        if not driver.was_misled:
            found = f"a {pack.type} that lacks {pack.missing_kwh:.1f} kWh" if pack else "nothing"
            place = advice.take_from or "the rack"
            description = f"sent to {advice.take} at {place}, a driver found {found}"
            overtaken = self._taken_at.get(advice.take, -math.inf) > driver.came_at
            cleared_at = world.cleared_at.get(advice.take_from, -math.inf)
            just_cleared = pack is None and cleared_at > driver.came_at - _JUST_CLEARED_S
            stand_in = advice.take not in world.labels
            world.score.flat_advised.append(
                WrongAdvice(description, advice.take, pack is not None, overtaken, stand_in, just_cleared)
            )
        driver.was_misled = True
        if pack and pack in world.charged_side:
            world.lift(pack)
            world.shelve(pack, as_charged=False)

    def _recorded_for(self, driver: _Driver) -> Pack | None:
        """Return the battery that the inventory has on this driver's truck, but that is still in the room.

        A waiting driver who missed the call takes it. The result is None if there is none, if it is flat, or
        if people do not scan labels.
        """
        inventory = self._interface.batteries() if self._manner.scans and driver.swap.truck else ()
        own = (self._world.labelled(row["id"]) for row in inventory if row["truck"] == driver.swap.truck)
        return next((pack for pack in own if pack and not pack.is_flat), None)

    def _best_usable(self, type_name: str) -> Pack | None:
        """Return the battery of a type that a driver picks without advice, or None if all are flat.

        That is the full one that has rested longest, or else a partly charged one that is not flat. It is not
        moved.
        """
        usable = [pack for pack in self._world.packs() if pack.type == type_name and not pack.is_flat]
        usable = [pack for pack in usable if pack not in self._world.in_hand]
        return min(usable, key=lambda pack: (not pack.is_full, pack.since), default=None)

    def _any_charger(self, driver: _Driver, empty: Pack) -> str | None:
        world = self._world
        vacant = (name for name in world.chargers if world.is_vacant(name) and world.fits(empty, name))
        return driver.vacated or next(vacant, None)

    def _take(self, driver: _Driver, pack: Pack) -> Routine[Pack]:
        driver.took, driver.vacated = pack, self._world.lift(pack)
        self._world.score.unrested += self._world.is_unrested(pack)
        self._taken_at[pack.label] = self._world.clock.steady()
        if self._manner.scans and driver.reports:
            # The battery has now left, so any `hand_over` task for it is out of date.
            calls = (task for task in self._interface.tasks() if task["kind"] == "hand_over")
            self._handed_over |= {
                task["battery"]: task["due"] for task in calls if task["battery"] == pack.label
            }
            yield from ask(self._interface, "pick", battery=pack.label, truck=driver.swap.truck)
        return pack


def _advice_in(reply: Fields) -> _Advice:
    return _Advice(reply.get("take"), reply.get("take_from"), reply.get("put_on"))
