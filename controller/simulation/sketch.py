"""The sketch: a fast queue model of charging on arrival or by a timer, without the engine.

It simulates a year in a second, where the engine takes minutes. If every spare has a charger, it gives the
same load as the engine. Otherwise the estimate corrects it with weeks that the engine simulates.
"""

import heapq
import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from controller.simulation.charge_load import load_of_charges, skipped_hours_of
from controller.simulation.parked_sketch import ParkedSketch, sketch_stays
from controller.simulation.quarters import Quarters, RoomLoad
from controller.simulation.timer import TimerHours
from controller.site.fleet import BatteryType
from controller.site.model import Site
from controller.timeline.history import SLOT_HOURS, SLOT_S, Stay, Swap
from controller.timeline.series import Floats
from drivers.units import MINUTES_PER_DAY


@dataclass(frozen=True)
class Sketch:
    """The result of the fast queue model of charging on arrival or by a timer.

    It holds the chargers' load in each quarter hour, the trucks' waits and their cost, the extra battery
    moves, and the spares that would prevent all waiting. `waits_hours` has one value for each truck that had
    to wait, and none for the others.
    """

    draw: RoomLoad
    swaps: int
    waits_hours: Floats
    """The length of each truck's wait, for the trucks that had to wait."""
    wait_cost: float
    unrested: int
    """The number of batteries that left before their rest was over."""
    extra_moves: int
    """The extra moves of empty batteries that found no free charger, or lost it to a truck."""
    needed_kwh: float
    """The energy that all batteries needed, including any that is drawn after the period."""
    parked: ParkedSketch
    spares_needed: dict[str, int]
    """The spares of each type with which no truck would wait, given the same charge start times."""

    @property
    def delay_cost(self) -> float:
        return self.wait_cost + self.parked.late_cost

    @property
    def delayed_share(self) -> float:
        return len(self.waits_hours) / max(self.swaps, 1)


class _Queue:
    """The queue model of one type's swapped batteries, which are charged first in, first out.

    The caller appends each charge's start to `started`. The class then computes the load, when batteries are
    ready, and the trucks' waits. Times are in quarter hours from `origin`, the period's start in epoch
    seconds.
    """

    def __init__(self, kind: BatteryType, swaps: Sequence[Swap], origin: float) -> None:
        self.kind, self.came = kind, [(swap.time - origin) / SLOT_S for swap in swaps]
        self.started: list[float] = []
        self.profile_kw = np.repeat(kind.profile_kwh, round(1 / SLOT_HOURS))
        self.needed_kwh = float((1 - _shares_held(kind, swaps)).sum()) * sum(kind.profile_kwh)
        self.skipped: list[float] = (skipped_hours(kind, swaps) / SLOT_HOURS).tolist()
        self._cuts: list[tuple[float, float, float, float]] = []
        """The start, skipped time, end and progress of each part of a charge that a parking truck ended."""

    def cut(self, start: float, end: float) -> None:
        """Record a partial charge of the next battery to start, which a parking truck interrupts at `end`.

        The rest of its charge is shortened by that much. Times are in quarter hours.
        """
        number = len(self.started)
        self._cuts.append((start, self.skipped[number], end, self.skipped[number] + end - start))
        self.skipped[number] += end - start

    def latest_start(self) -> float:
        """Return the time, in quarter hours, until which a timer may hold back the next battery's charge.

        The timer is overridden once the battery has been empty for `max_wait_hours`, or a truck needs it.
        """
        number = len(self.started)
        taker, deadline = (
            number + self.kind.spare_count,
            self.came[number] + self.kind.max_wait_hours / SLOT_HOURS,
        )
        return min(deadline, self.came[taker]) if taker < len(self.came) else deadline

    def length(self, number: int) -> float:
        return len(self.profile_kw) - self.skipped[number]

    def charge_kw(self, number: int) -> Floats:
        """Return the kW in each quarter hour of the charge that battery `number` still needs.

        The array begins at the charge's start. A partial first quarter hour counts as a whole one.
        """
        first = min(math.floor(self.skipped[number]), len(self.profile_kw) - 1)
        return self.profile_kw[np.maximum(np.arange(first, len(self.profile_kw)), 0)]

    def ready(self) -> Floats:
        full = np.array(self.started) - self.skipped + len(self.profile_kw)
        ready: Floats = np.sort(full) + self.kind.required_rest_hours / SLOT_HOURS
        return ready

    def waits_hours(self) -> Floats:
        needed_at = np.array(self.came[self.kind.spare_count :])
        waits: Floats = np.maximum(self.ready()[: len(needed_at)] - needed_at, 0) * SLOT_HOURS
        return waits

    def unrested(self) -> int:
        if not (optional_hours := self.kind.rest_hours - self.kind.required_rest_hours):
            return 0
        needed_at = np.array(self.came[self.kind.spare_count :])
        return int((self.ready()[: len(needed_at)] + optional_hours / SLOT_HOURS > needed_at).sum())

    def load_kw(self, slots: int) -> Floats:
        profile = self.kind.profile_kwh
        load_kw = load_of_charges(profile, self.started, self.skipped, slots)
        if self._cuts:
            started, skipped, ended, reached = zip(*self._cuts, strict=True)
            load_kw += load_of_charges(profile, started, skipped, slots)
            load_kw -= load_of_charges(profile, ended, reached, slots)
        return load_kw.round(9).clip(0)


def sketch(
    site: Site,
    quarters: Quarters,
    swaps: Sequence[Swap],
    timers: Mapping[str, TimerHours] | None = None,
    stays: Sequence[Stay] = (),
) -> Sketch:
    """Estimate the chargers' load and the trucks' waits with a fast queue model, without the engine.

    Charges start on arrival, but not within the window that `timers` gives for their type. The swaps must lie
    within the period of `quarters`. The room starts with its spares charged. Parked trucks get the power that
    the swapped batteries leave. A spare on a truck's charger is unplugged at the end of work, and goes on
    charging when work begins.
    """
    origin, slots = float(quarters.starts[0]), len(quarters.starts)
    queues = {
        kind.name: _Queue(kind, [swap for swap in swaps if swap.type == kind.name], origin)
        for kind in site.swap_room.battery_types
    }
    extra_moves = _start_charges(site, quarters, [queues[swap.type] for swap in swaps], timers or {})
    load_kw = sum((queue.load_kw(slots) for queue in queues.values()), np.zeros(slots))
    limit_kw = site.site.grid_limit_kw
    free_kw = None if limit_kw is None else limit_kw - quarters.building_kw - load_kw
    parked = sketch_stays(site, quarters, stays, timers or {}, free_kw)
    load_kw = load_kw + parked.load_kw
    solar_share = sum(charger.solar for charger in site.chargers) / len(site.chargers)
    waits = {queue: queue.waits_hours() for queue in queues.values()}
    return Sketch(
        RoomLoad(load_kw, np.minimum(load_kw * solar_share, quarters.spare_sun_kw)),
        swaps=len(swaps),
        waits_hours=np.concatenate([[], *(hours[hours > 0] for hours in waits.values())]),
        wait_cost=sum(queue.kind.delay_cost_per_hour * float(hours.sum()) for queue, hours in waits.items()),
        unrested=sum(queue.unrested() for queue in queues.values()),
        extra_moves=extra_moves,
        needed_kwh=sum(queue.needed_kwh for queue in queues.values()) + parked.needed_kwh,
        parked=parked,
        spares_needed={
            name: most_at_once(np.array(queue.came), queue.ready()) for name, queue in queues.items()
        },
    )


def skipped_hours(kind: BatteryType, swaps: Sequence[Swap]) -> Floats:
    """Return the hours of the profile that each swap's battery skips because it is partly charged.

    The value is negative for a battery that is discharged below `empty_soc`.
    """
    return skipped_hours_of(kind.profile_kwh, _shares_held(kind, swaps) * sum(kind.profile_kwh))


def _shares_held(kind: BatteryType, swaps: Sequence[Swap]) -> Floats:
    """Return the fraction of a full charge that each swap's battery has left.

    It is 0 at `empty_soc` or if the swap has no `soc`, 1 when full, and negative below `empty_soc`.
    """
    socs = np.array([kind.empty_soc if swap.soc is None else swap.soc for swap in swaps], dtype=float)
    return (socs - kind.empty_soc) / (100 - kind.empty_soc)


def most_at_once(begun: Floats, ended: Floats) -> int:
    """Return the largest number of intervals that overlap, given their sorted starts and sorted ends."""
    return int((np.arange(1, len(begun) + 1) - ended.searchsorted(begun, "right")).max(initial=0))


class _Pool(NamedTuple):
    """A group of interchangeable chargers in the queue model, with the time at which each becomes free.

    `free_at` is a heap, in quarter hours. `is_for_trucks` is true if trucks park at them between shifts.
    """

    types: tuple[str, ...]
    is_for_trucks: bool
    """Whether trucks park at them between shifts."""
    free_at: list[float]
    """A heap of the times at which they become free."""


def _first_free(pools: list[_Pool], now: float) -> _Pool:
    """Return the pool of chargers in which one is free soonest, for a battery that arrives at `now`.

    Among those that are free already, a pool at which no trucks park is preferred.
    """
    return min(
        pools, key=lambda pool: max(pool.free_at[0], now + 1e-9) if pool.is_for_trucks else pool.free_at[0]
    )


def _start_charges(
    site: Site, quarters: Quarters, queue_by_battery: list[_Queue], timers: Mapping[str, TimerHours]
) -> int:
    """Compute when each swapped battery starts to charge, and append that to its queue's `started`.

    A start waits for a free charger, the timer and the grid limit. `queue_by_battery` has one entry for each
    battery, in order of arrival: its type's queue. Returns the number of extra moves: how often a battery
    found no free charger, or lost it to a parking truck.
    """
    alike = Counter((c.types, c.name in site.parking.places) for c in site.swap_room.chargers)
    pools = [_Pool(*key, [0.0] * count) for key, count in alike.items()]
    fitting = {name: [pool for pool in pools if name in pool.types] for name in site.type_named}
    next_night, next_work = _next_where(quarters.parked), _next_where(~quarters.parked)
    allowed = {
        name: _next_where((quarters.minute - first) % MINUTES_PER_DAY >= (last - first) % MINUTES_PER_DAY)
        for name, (first, last) in timers.items()
    }
    attended, limit_kw = _next_where(quarters.attended), site.site.grid_limit_kw
    free_kw, last = (limit_kw or 0.0) - quarters.building_kw, 0.0
    extra_moves = 0

    def after_timer(queue: _Queue, start: float) -> float:
        if queue.kind.name not in allowed:
            return start
        return max(start, min(_not_before(allowed[queue.kind.name], start), queue.latest_start()))

    def within_grid_limit(queue: _Queue, start: float) -> float:
        return _within_limit(free_kw, start, queue.charge_kw(len(queue.started))) if limit_kw else start

    for queue in queue_by_battery:
        number = len(queue.started)
        start = queue.came[number]
        pool = _first_free(fitting[queue.kind.name], start)
        if pool.free_at[0] > start:
            start, extra_moves = _not_before(attended, pool.free_at[0]), extra_moves + 1
        start = within_grid_limit(queue, max(after_timer(queue, start), last))
        last = start if limit_kw else 0.0
        while pool.is_for_trucks and (night := _not_before(next_night, start)) < min(
            start + queue.length(number), len(next_night)
        ):
            if limit_kw:
                reserved_kw = queue.charge_kw(number)[round(night - start) :]
                free_kw[int(night) : int(night) + len(reserved_kw)] += reserved_kw[
                    : len(free_kw) - int(night)
                ]
            queue.cut(start, night)
            extra_moves += 1
            start = within_grid_limit(queue, after_timer(queue, _not_before(next_work, night)))
        queue.started.append(start)
        heapq.heapreplace(pool.free_at, start + len(queue.profile_kw) - queue.skipped[number])
    return extra_moves


def _within_limit(free_kw: Floats, earliest: float, profile_kw: Floats) -> float:
    """Return the index of the first quarter hour from `earliest` at which a charge fits the headroom.

    `free_kw` is the headroom by quarter hour, and the charge's `profile_kw` is subtracted from it in place.
    The charge's highest power must fit at the start, as the dispatcher demands, and each later quarter hour
    must fit too. A charge that never fits starts after the end of `free_kw`.
    """
    start, most_kw = math.ceil(earliest), profile_kw.max()

    def fits() -> bool:
        during_kw = free_kw[start : start + len(profile_kw)]
        return bool((during_kw >= profile_kw[: len(during_kw)]).all())

    while start < len(free_kw) and not (free_kw[start] >= most_kw and fits()):
        start += 1
    taken = free_kw[start : start + len(profile_kw)]
    taken -= profile_kw[: len(taken)]
    return start


def _next_where(holds: NDArray[np.bool_]) -> list[int]:
    """Return, for each index, the first index from there on at which `holds` is true, or else its length."""
    places = np.where(holds, np.arange(len(holds)), len(holds))
    found: list[int] = np.minimum.accumulate(places[::-1])[::-1].tolist()
    return found


def _not_before(next_where: list[int], moment: float) -> float:
    return max(moment, next_where[int(moment)]) if moment < len(next_where) else moment
