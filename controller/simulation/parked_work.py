"""Simulate the working days of trucks that are charged in the truck, to find their stays and swaps."""

import datetime as dt
import random
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

from controller.parking.curve import ProfileTail
from controller.simulation.trucks import (
    DAY_SPREAD,
    HARDLY_USED_S,
    HARDLY_USED_SHARE,
    LOWEST_SOC,
    RUN_SPREAD,
    SET_TIMES_RUN_SPREAD,
    SWAP_TIME_SPREAD_S,
)
from controller.site.fleet import BatteryType
from controller.site.model import Site
from controller.site.shifts import ShiftOccurrence
from controller.site.standstills import PARKING_S, Standstill
from controller.timeline.history import Stay, Swap
from drivers.units import HOUR, MINUTE

_PARKS_WITHIN_S, _LEAVES_WITHIN_S = 10 * MINUTE, 10 * MINUTE
_TO_THE_CHARGER_S = 3 * MINUTE


class ParkedWork(NamedTuple):
    """A fleet's generated work: its battery swaps and its stays at chargers, each in order of time.

    `flat_shares` gives, for each parked type, the fraction of its work that is lost to flat batteries.
    """

    swaps: list[Swap]
    stays: list[Stay]
    flat_shares: dict[str, float]
    """For each type, the fraction of its work that is not done because the battery is flat."""


class _WorkPeriod(NamedTuple):
    """A period of work, in epoch seconds, between two of the site's standstills (breaks or nights).

    `turns` holds its shifts, each with that day's work as a multiple of the usual. `then` is the standstill
    that follows, if any. All simulated trucks work through the same list of these.
    """

    start: float
    end: float
    turns: list[tuple[ShiftOccurrence, float]]
    """The shifts in it, each with its day's work as a multiple of the usual."""
    then: Standstill | None


def parked_work(site: Site, start: float, end: float, seed: int, unevenness: float = 1.0) -> ParkedWork:
    """Generate when trucks that are charged in the truck park, top up and swap, from the site's shifts.

    Only types with `trucks` and `run_hours` are simulated. Every truck is full when its working day begins.
    `unevenness` multiplies the random variation of work, and the same `seed` gives the same result.
    """
    periods = list(_work_periods(site, start, end, seed, unevenness))
    events: list[Swap | Stay] = []
    worked, flat = defaultdict[str, float](float), defaultdict[str, float](float)
    for kind in site.parking.types:
        homes = [c.truck for c in site.chargers if c.truck and site.parking.places.get(c.name) is kind]
        for number in range(kind.trucks or 0) if kind.run_hours else ():
            name = homes[number] if number < len(homes) else f"T{kind.name}{number + 1:02}"
            truck = _Truck(site, kind, name, seed, unevenness)
            events += truck.work(periods)
            worked[kind.name] += truck.worked
            flat[kind.name] += truck.flat
    swaps = sorted((e for e in events if isinstance(e, Swap) and e.time < end), key=lambda swap: swap.time)
    stays = (e for e in events if isinstance(e, Stay) and e.plugged_in < end)
    flat_shares = {name: flat[name] / work for name, work in worked.items() if work}
    return ParkedWork(swaps, sorted(stays, key=lambda stay: stay.plugged_in), flat_shares)


def _work_periods(
    site: Site, start: float, end: float, seed: int, unevenness: float
) -> Iterator[_WorkPeriod]:
    def pace(date: dt.date) -> float:
        factor = next((entry.factor for entry in reversed(site.work_calendar) if entry.covers(date)), 1.0)
        return max(random.Random(f"{seed} {date}").gauss(1, DAY_SPREAD * unevenness), 0.1) * factor

    for then in (*site.standstills.between(start, end), None):
        until = then.start if then else end
        if start < until:
            yield _WorkPeriod(start, until, [(t, pace(t.date)) for t in site.rota.turns(start, until)], then)
        start = then.end if then else end


def deepest_share(kind: BatteryType) -> float:
    """Return the deepest discharge that a simulated driver allows, as a multiple of a full charge's energy.

    The driver stops at 5% state of charge, which is usually below `empty_soc`. The result is at least 1.
    """
    return max((100 - LOWEST_SOC) / (100 - kind.empty_soc), 1)


class _Truck:
    """Simulates one truck that is charged in the truck: it drains its battery, swaps, tops up and parks."""

    def __init__(self, site: Site, kind: BatteryType, name: str, seed: int, unevenness: float) -> None:
        self._site, self._kind, self._name, self._seed = site, kind, name, seed
        self._chance, self._unevenness = random.Random(f"{seed} {name}"), unevenness
        self._own_pace = 1 + self._spread()
        self._used = 0.0
        """The share of a whole charge that the battery lacks."""
        self._deepest, self._run_s = deepest_share(kind), (kind.run_hours or 1) * HOUR
        self.worked = self.flat = 0.0
        """The work that was asked of the truck, and that found its battery flat, in whole charges."""

    def work(self, periods: list[_WorkPeriod]) -> Iterator[Swap | Stay]:
        for period in periods:
            yield from self._drive(period)
            if period.then and not period.then.is_break:
                yield self._park(period.then)
            elif period.then and self._kind.has_top_ups and self._used:
                yield from self._top_up(period.then)

    def _drive(self, period: _WorkPeriod) -> Iterator[Swap]:
        start, end, turns, then = period
        parks_at = end if then and not then.is_break else None
        for turn, day_pace in turns:
            busy = turn.shift.busy
            if busy < 1 and random.Random(f"{self._seed} {self._name} {turn.start}").random() >= busy:
                continue
            pace = day_pace * self._own_pace * (1 + self._spread())
            since, until = max(turn.start, start), min(turn.end, end)
            for at in self._swap_times(since, until, end, parks_at):
                yield from self._run_down(since, at, pace, parks_at)
                if self._used >= min(HARDLY_USED_S / self._run_s, HARDLY_USED_SHARE):
                    yield self._swap(at)
                since = at
            yield from self._run_down(since, until, pace, parks_at)
            start = max(start, since, until)

    def _swap_times(self, since: float, until: float, stops_at: float, parks_at: float | None) -> list[float]:
        """Return the epoch times at which the truck comes for its type's `swap_at` times in a period.

        The period is from `since` to `until`. Each time is moved at random by up to 15 minutes, but not
        before `since` or past `stops_at`, when the next break or night begins. A swap time that equals
        `parks_at`, the end of the working day, is left out.
        """
        midnight = dt.datetime.combine(self._site.local(since).date(), dt.time(), self._site.zone)
        moments = [
            (midnight + dt.timedelta(d, minutes=m)).timestamp() for d in (0, 1) for m in self._kind.swap_at
        ]
        return [
            max(min(at + self._chance.uniform(-SWAP_TIME_SPREAD_S, SWAP_TIME_SPREAD_S), stops_at), since)
            for at in moments
            if since < at <= until and at != parks_at
        ]

    def _run_down(self, since: float, until: float, pace: float, parks_at: float | None) -> Iterator[Swap]:
        """Discharge the truck's battery from `since` to `until`, and yield a swap whenever it is empty.

        `pace` is the rate of discharge, as a multiple of the usual. No swap is made just before the truck
        parks at `parks_at`, or by a type that is never swapped. Work that the battery then cannot supply is
        added to `flat`, and all work to `worked`, both in whole charges. A type with `swap_at` counts as
        empty only at its deepest discharge.
        """
        per_second = pace / self._run_s
        self.worked += max(until - since, 0.0) * per_second
        lowest = self._deepest if self._kind.swap_at else 1.0
        while self._kind.is_swapped and self._used + (until - since) * per_second > lowest:
            since, self._used = since + (lowest - self._used) / per_second, lowest
            if parks_at and since >= parks_at - PARKING_S:
                break
            yield self._swap(since)
        wanted = self._used + max(until - since, 0.0) * per_second
        self._used = min(wanted, self._deepest)
        self.flat += wanted - self._used

    def _swap(self, moment: float) -> Swap:
        soc, self._used = round(100 - (100 - self._kind.empty_soc) * self._used), 0.0
        return Swap(float(round(moment)), self._kind.name, truck=self._name, soc=soc)

    def _park(self, night: Standstill) -> Stay:
        came = night.start + self._chance.uniform(-_PARKS_WITHIN_S, _PARKS_WITHIN_S)
        kwh, self._used = self._used * sum(self._kind.profile_kwh), 0.0
        return self._stay(came, night.end + self._chance.uniform(0, _LEAVES_WITHIN_S), kwh)

    def _top_up(self, pause: Standstill) -> Iterator[Stay]:
        """Recharge the truck's battery during a break, and yield that stay at the charger.

        The stay's `kwh` is limited to what the break can deliver, as a charger's log would show it. A break
        that is too short charges and yields nothing.
        """
        came, whole_kwh = (
            pause.start + self._chance.uniform(0, _TO_THE_CHARGER_S),
            sum(self._kind.profile_kwh),
        )
        if (seconds := pause.end - came - MINUTE) > 0:
            kwh = min(self._used * whole_kwh, ProfileTail(self._kind.profile_kwh, seconds).energy_kwh)
            self._used = max(self._used - kwh / whole_kwh, 0.0)
            yield self._stay(came, pause.end, kwh)

    def _stay(self, came: float, left: float, kwh: float) -> Stay:
        return Stay(float(round(came)), float(round(left)), round(kwh, 3), self._kind.name, self._name)

    def _spread(self) -> float:
        """Draw a random fraction, positive or negative, by which the rate of discharge differs from usual.

        It covers half of the whole range, because one is drawn for the truck and another for each shift.
        """
        share = (SET_TIMES_RUN_SPREAD if self._kind.swap_at else RUN_SPREAD) / 2
        return self._chance.uniform(-share, share) * min(self._unevenness, 3)
