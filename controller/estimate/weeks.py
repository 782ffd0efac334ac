"""Choose the sample weeks that represent the year, and simulate one with the engine."""

import datetime as dt
import time
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import combinations
from typing import NamedTuple

import numpy as np

from controller.billing.demand import demand_charges
from controller.forecast.memory import RECALL_S
from controller.room.battery import EMPTY
from controller.simulation.cores import OnProgress
from controller.simulation.outcome import Outcome
from controller.simulation.policies import Policy
from controller.simulation.quarters import Quarters, RoomLoad
from controller.simulation.run import Run
from controller.simulation.scenario import Scenario
from controller.simulation.sketch import Sketch, sketch
from controller.simulation.timer import TimerHours
from controller.timeline.series import Floats
from controller.timeline.wall import midnight, month_after
from drivers.units import DAY, HOUR

_WEDNESDAY = 2
_FULL_WEEK_SHARE = 0.8
_PEAK_HOURS_OF_USE = 200
"""To compare a price per kW with one per kWh: a month's energy is about this many hours of its peak."""
_ALIKE_SHARE = 0.03
"""Months whose prices differ by less than this share of the mean count as alike."""
_IDLE_PLAN_LASTS_S = 4 * HOUR


class Week(NamedTuple):
    """The dates of a sample period, usually a week, that the estimate simulates with the engine.

    The run begins at `lead_in`, a warm-up day before `start`. Times are in epoch seconds. `month` counts from
    0 at the first month of the estimate's year, which need not be January.
    """

    month: int
    """The index of the week's month within the estimate's year, from 0."""
    lead_in: float
    """The start of a warm-up day that is not counted, because a run begins with its spares charged."""
    start: float
    end: float


class Seasons:
    """Chooses the sample weeks of an estimate's year, and weights them for each month.

    It does so by how much the twelve months differ in prices, sun and demand charges. `months` holds the
    first day of each, and `quarters` is the year's.
    """

    def __init__(self, year: Scenario, quarters: Quarters, months: list[dt.date]) -> None:
        self._year, self._months, zone = year, months, year.site.zone
        self.spans = [quarters.span(midnight(zone, m), midnight(zone, month_after(m))) for m in months]
        per_kwh = np.array([charge.price_per_kw for charge in demand_charges(year.site)]) / _PEAK_HOURS_OF_USE
        parts = [quarters.part(span) for span in self.spans]
        days = np.array([part.by_hour(part.blended_price) for part in parts])
        peaks = np.array([part.counts[:-1].any(axis=1) * per_kwh for part in parts])
        apart = ((days - days[:, None]) ** 2).mean(axis=2) + ((peaks - peaks[:, None]) ** 2).sum(axis=2)
        self._apart: Floats = apart / max(_ALIKE_SHARE * float(np.abs(days).mean()), 1e-9) ** 2

    @property
    def differ(self) -> bool:
        """Whether any two months differ enough in prices, sun or demand charges to need two sample weeks."""
        return bool(self._apart.max() > 4)

    def weeks(self, count: int) -> list[Week]:
        """Return up to `count` sample weeks, most typical first, so that every month resembles one.

        Each is from a different month, and has about the usual amount of work or more.
        """
        found = {month: self._weeks_in(month) for month in range(12)}
        visits = {week: self._year.visits_between(week.start, week.end) for m in found for week in found[m]}
        enough = _FULL_WEEK_SHARE * float(np.median([n for n in visits.values() if n] or [0]))
        # A month's demand target is set early, so take its first week that is not a holiday.
        full = {m: weeks[0] for m in found if (weeks := [w for w in found[m] if visits[w] >= enough])}

        def unlikeness(months: tuple[int, ...]) -> tuple[float, int]:
            seasons_apart = min(np.diff([*months, months[0] + 12]).tolist())
            return round(float(np.sqrt(self._apart[:, months].min(axis=1)).sum())), -seasons_apart

        chosen = min(combinations(full, min(count, len(full))), key=unlikeness)
        return [full[month] for month in sorted(chosen, key=lambda month: self._apart[month].sum())]

    def weights(self, weeks: list[Week]) -> Floats:
        """Return each sample week's weight for each month, as `[month, week]`. Each row adds up to 1.

        A week weighs more the closer its own month is in prices, sun and demand charges.
        """
        likeness = 1 / (1 + self._apart[:, [week.month for week in weeks]])
        shares: Floats = likeness / likeness.sum(axis=1, keepdims=True)
        return shares

    def _weeks_in(self, month: int) -> list[Week]:
        """Return the month's first three weeks from Thursday to Wednesday, each after a warm-up day.

        `month` counts from 0 within the estimate's year. The weeks begin in midweek, so that charges
        postponed over the weekend fall within them.
        """
        first, zone = self._months[month], self._year.site.zone
        wednesday = first + dt.timedelta((_WEDNESDAY - first.weekday()) % 7)
        return [
            Week(month, *(midnight(zone, wednesday + dt.timedelta(7 * n + days)) for days in (0, 1, 8)))
            for n in range(3)
        ]


@dataclass(frozen=True)
class Sample:
    """The result of simulating one week under one policy.

    `before` is the cumulative outcome after the warm-up day, and `after` that at the end, so the week's own
    figures are their differences. `swaps` and `stays` are counts without the warm-up day.
    """

    week: Week
    before: Outcome
    after: Outcome
    swaps: int
    stays: int = 0

    def count(self, figure: str) -> float:
        """Return how much the `Outcome` field named `figure` grew in the week, after the warm-up day."""
        return float(getattr(self.after, figure) - getattr(self.before, figure))

    def draw(self, quarters: Quarters) -> RoomLoad:
        """Return the chargers' kW in each quarter hour of this simulated week, and the part from solar.

        `quarters` must cover exactly the week.
        """
        load_kw, import_kw = (
            series.between(self.week.start, self.week.end).values
            for series in (self.after.load_kw, self.after.grid_kw)
        )
        return RoomLoad(load_kw, np.clip(load_kw - (import_kw - quarters.other_import_kw), 0, load_kw))


class _RunWithFewIdlePlans(Run):
    """A simulation that saves time by replanning only every four hours while there is nothing to charge.

    It replans as usual while any battery is empty or any truck waits.
    """

    def _after_people(self) -> bool:
        room, is_fresh = self.engine.room, self.now - self.engine.schedule.made < _IDLE_PLAN_LASTS_S
        is_wanted = room.queue or any(truck.stage == "waiting" for truck in room.trucks.values())
        if is_fresh and not is_wanted and not any(b.stage in EMPTY for b in room.batteries.values()):
            return False
        return super()._after_people()


def scenario_of(year: Scenario, week: Week, timer: TimerHours | None = None) -> Scenario:
    """Return the scenario of one sample week and its warm-up day, with the history that forecasts need.

    `timer` is the window that the policy `timer` blocks. The scenario has no injected faults.
    """
    known = week.lead_in - RECALL_S, week.end + 3 * DAY
    return Scenario(
        year.site,
        year.swaps_between(*known),
        week.lead_in,
        week.end,
        sun=year.sun.between(*known),
        prices=year.prices.between(*known),
        solar_forecast=year.solar_forecast.between(*known),
        building=year.building.between(*known),
        timer_hours=timer,
        stays=year.stays_between(*known),
    )


def sketch_of(
    year: Scenario,
    quarters: Quarters,
    timers: Mapping[str, TimerHours] | None = None,
    week: Week | None = None,
) -> Sketch:
    """Run the queue model on the whole `year`, or only on `week` and its warm-up day.

    `timers` holds each type's blocked window, and without it charges start on arrival. `quarters` is the
    year's.
    """
    period = (week.lead_in, week.end) if week else (year.start, year.end)
    part = quarters.part(quarters.span(*period))
    return sketch(year.site, part, year.swaps_between(*period), timers, year.stays_between(*period))


@dataclass(frozen=True, eq=False)
class WeekRun:
    """A picklable job. Calling it simulates a sample period under one policy, and returns a `Sample`.

    Under `optimal` it replans only every four hours while there is nothing to charge, which saves time.
    """

    scenario: Scenario
    week: Week
    policy: Policy

    def __call__(self, on_progress: OnProgress) -> Sample:
        began, outcomes, week = time.perf_counter(), [], self.week
        run = (_RunWithFewIdlePlans if self.policy == "optimal" else Run)(self.scenario, self.policy)
        for until in (week.start, week.end):
            while run.now < until:
                run.step(until)
                on_progress((run.now - week.lead_in) / (week.end - week.lead_in))
            outcomes.append(run.outcome(time.perf_counter() - began))
        swaps, stays = (
            len(between(week.start, week.end))
            for between in (self.scenario.swaps_between, self.scenario.stays_between)
        )
        return Sample(week, outcomes[0], outcomes[1], swaps, stays)
