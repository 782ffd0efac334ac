"""Simulate trucks that run their batteries down at work, to find when they swap."""

import datetime as dt
import math
import random
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple
from zoneinfo import ZoneInfo

from controller.timeline.history import Swap
from drivers.units import HOUR, MINUTE

DAY_SPREAD = 0.07
"""The standard deviation of a day's work, as a fraction of the usual."""
RUN_SPREAD = 0.25
"""The largest fraction by which a battery's run time differs from the usual."""
SET_TIMES_RUN_SPREAD = RUN_SPREAD / 2
"""The run time spread of a fleet that swaps at set times, which only works if its trucks are more alike."""
_SWAP_TIME_REACH_S = HOUR
"""A set swap time applies to the trucks whose shift is within this many seconds of it."""
SWAP_TIME_SPREAD_S = 15 * MINUTE
"""Trucks come up to this long before or after a set swap time."""
LOWEST_SOC = 5.0
"""The lowest state of charge, in percent, that a driver accepts to reach a set swap time or to park."""
HARDLY_USED_S, HARDLY_USED_SHARE = 2 * HOUR, 0.25
"""A battery is not swapped at a set time if it has been used less than both this time and this fraction."""


class Stint(NamedTuple):
    """A period of work from which swaps are generated: a shift or a part of one.

    It lasts `seconds` from the epoch time `start`. `busy` is the probability that a given truck works in it.
    `pace` is the rate of discharge, as a multiple of the usual. Periods with the same local `date` get the
    same random daily variation.
    """

    date: dt.date
    start: float
    seconds: float
    busy: float
    pace: float = 1.0
    """The rate at which batteries discharge, as a multiple of the usual."""


@dataclass(frozen=True)
class Fleet:
    """The parameters from which one battery type's synthetic swaps are generated.

    They are the number of trucks, the hours of work that take a battery down to `empty_soc` percent, its
    hourly charge profile and rest, and any set swap times, in minutes since local midnight.
    """

    type: str
    trucks: int
    run_hours: float = 6.5
    """The hours of work in one battery."""
    profile_kwh: tuple[float, ...] = (9, 6, 4, 2, 1, 1)
    rest_hours: float = 2.0
    swap_at: tuple[int, ...] = ()
    """The minutes of the day at which working trucks swap, instead of when their battery is empty."""
    empty_soc: float = 20.0
    """The state of charge, in percent, after `run_hours` of work."""


class _Work(NamedTuple):
    """A period that one simulated truck works: `seconds` from the epoch time `start`.

    `pace` is its rate of discharge, as a multiple of the usual.
    """

    start: float
    seconds: float
    pace: float


def swaps_during(
    fleets: Sequence[Fleet], stints: Sequence[Stint], zone: ZoneInfo, seed: int, unevenness: float = 1.0
) -> list[Swap]:
    """Simulate the fleets' trucks in the working periods `stints`, and return their swaps in order of time.

    `unevenness` multiplies the random variation of daily work and of battery run times. Keep it at most 3.
    Only the swaps of a fleet with `swap_at` have a `soc`.
    """
    day_spread = DAY_SPREAD * unevenness
    paced = [
        stint._replace(pace=stint.pace * max(random.Random(f"{seed} {stint.date}").gauss(1, day_spread), 0.1))
        for stint in stints
    ]
    found: list[Swap] = []
    for fleet in fleets:
        run_spread = (SET_TIMES_RUN_SPREAD if fleet.swap_at else RUN_SPREAD) * unevenness
        times = [_swap_times_near(stint, fleet.swap_at, zone) for stint in paced]
        for number in range(fleet.trucks):
            truck = f"T{fleet.type}{number + 1:02}"
            chance = random.Random(f"{seed} {truck}")
            swaps = (
                _swaps_at_set_times(fleet, _work_between(paced, times, chance), chance, run_spread)
                if fleet.swap_at
                else _swaps_when_down(fleet, paced, chance, run_spread)
            )
            found += (Swap(float(round(moment)), fleet.type, truck=truck, soc=soc) for moment, soc in swaps)
    return sorted(found, key=lambda swap: swap.time)


def _swap_times_near(stint: Stint, minutes: Sequence[int], zone: ZoneInfo) -> list[float]:
    """Return the sorted epoch times at which local times of day fall within an hour of a working period.

    `minutes` holds the set swap times, in minutes since midnight. Times within `stint` itself are included.
    """
    first, last = stint.start - _SWAP_TIME_REACH_S, stint.start + stint.seconds + _SWAP_TIME_REACH_S
    midnight = dt.datetime.combine(stint.date, dt.time(), zone)
    moments = {(midnight + dt.timedelta(day, minutes=m)).timestamp() for day in range(-1, 3) for m in minutes}
    return sorted(moment for moment in moments if first <= moment <= last)


def _swaps_when_down(
    fleet: Fleet, stints: Sequence[Stint], chance: random.Random, spread: float
) -> Iterator[tuple[float, float | None]]:
    left_s = chance.random() * fleet.run_hours * HOUR
    for _, moment, work_s, busy, pace in stints:
        if chance.random() >= busy:
            continue
        while left_s < work_s * pace:
            moment, work_s = moment + left_s / pace, work_s - left_s / pace
            yield moment, None
            left_s = _run_s(fleet, chance, spread)
        left_s -= work_s * pace


def _work_between(
    stints: Sequence[Stint], times: Sequence[Sequence[float]], chance: random.Random
) -> Iterator[tuple[list[_Work], float | None]]:
    """Split one truck's work at the set swap times, and yield (work since the last, time of arrival).

    The arrival is random, within 15 minutes of the set time, and None for the work after the last one.
    `times` holds the set swap times in or near each of the working periods `stints`. Periods that the truck
    does not work are drawn at random and skipped.
    """
    work: list[_Work] = []
    last_time = came = -math.inf
    for stint, near in zip(stints, times, strict=True):
        if chance.random() >= stint.busy:
            continue
        since, end = stint.start, stint.start + stint.seconds
        for time in near:
            if time <= last_time:
                continue
            earliest, latest = time - SWAP_TIME_SPREAD_S, time + SWAP_TIME_SPREAD_S
            if earliest < end and latest > since:
                earliest, latest = max(earliest, since), min(latest, end)
            last_time, came = time, max(chance.uniform(earliest, latest), came)
            until = min(max(came, since), end)
            yield [*work, _Work(since, until - since, stint.pace)], came
            work, since = [], until
        work.append(_Work(since, end - since, stint.pace))
    yield work, None


def _swaps_at_set_times(
    fleet: Fleet, periods: Iterator[tuple[list[_Work], float | None]], chance: random.Random, spread: float
) -> Iterator[tuple[float, float | None]]:
    """Yield (time, state of charge in percent) for each swap of a truck that swaps at set times.

    A battery that cannot last until the next set time is swapped when it is empty, and a hardly used one is
    kept. `periods` comes from `_work_between`. Run times vary by up to the fraction `spread`.
    """
    usable = 100 - fleet.empty_soc
    deepest = max((100 - LOWEST_SOC) / usable, 1)
    run_s, used_s = _run_s(fleet, chance, spread), 0.0
    for work, came in periods:
        to_come_s = sum(part.seconds * part.pace for part in work)
        for moment, work_s, pace in work:
            while (left_s := max(run_s - used_s, 0)) < work_s * pace and used_s + to_come_s > run_s * deepest:
                moment, work_s, to_come_s = moment + left_s / pace, work_s - left_s / pace, to_come_s - left_s
                yield moment, round(100 - usable * (used_s + left_s) / run_s)
                run_s, used_s = _run_s(fleet, chance, spread), 0.0
            used_s, to_come_s = used_s + work_s * pace, to_come_s - work_s * pace
        if came is not None and used_s >= min(HARDLY_USED_S, HARDLY_USED_SHARE * run_s):
            yield came, round(100 - usable * used_s / run_s)
            run_s, used_s = _run_s(fleet, chance, spread), 0.0


def _run_s(fleet: Fleet, chance: random.Random, spread: float) -> float:
    return chance.uniform(1 - spread, 1 + spread) * fleet.run_hours * HOUR
