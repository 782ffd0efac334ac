"""Measure what the site's `rush_percent` costs in a usual year, and what waiting it prevents in a rush."""

import datetime as dt
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

from controller.estimate.scaling import Scaling
from controller.estimate.weeks import Sample, Week, WeekRun, scenario_of
from controller.simulation.rush import with_emptier_trucks, with_rush
from controller.simulation.scenario import Scenario
from controller.simulation.timer import NO_TIMER, TimerHours
from controller.site.model import General
from controller.timeline.wall import midnight
from drivers.units import DAY

RUSH_DAYS = 2
_BUSY_SHARE = 0.8
"""The rush starts on the week's first day with at least this fraction of the busiest days' visits."""

RushWay = Literal["arrival", "timer", "no_margin", "margin"]


class RushWait(NamedTuple):
    """The hours that trucks waited or were late in one simulated rush and the day after, and their cost.

    The total is over all trucks, and includes the warm-up day.
    """

    hours: float
    cost: float


@dataclass(frozen=True)
class Margin:
    """The rush margin's simulated yearly cost, and the trucks' waiting in a test rush under each policy.

    `percent` is the size of both the margin and the rush. `cost` is for a year with no rush, against planning
    with no margin. `swaps` and `usual_swaps` count the rush's days with and without it.
    """

    percent: float
    """The size of the margin and of the test rush, in percent of the usual work."""
    cost: float
    """The margin's yearly cost if there is no rush, compared with planning without a margin."""
    usual_swaps: int
    swaps: int
    """The number of swaps on the days of the rush, including the extra ones."""
    waits: Mapping[RushWay, RushWait]


class MarginTrial:
    """Prepares the simulations that measure the rush margin, and evaluates them once they have been run.

    The caller runs `runs`, and passes the samples to `result`. A site with no margin is tested with the
    default one.
    """

    def __init__(self, year: Scenario, week: Week, timers: Mapping[str, TimerHours]) -> None:
        self._own_percent = year.site.site.rush_percent
        self._percent = self._own_percent or General.model_fields["rush_percent"].default
        other_percent = 0 if self._own_percent else self._percent
        self.other_quiet = WeekRun(_with_margin(scenario_of(year, week), other_percent), week, "optimal")
        """The week without a rush, run with the margin off if the site has one, and on if it has none."""

        days = _days_of_rush(year, week)
        quiet = scenario_of(year, days)
        rush = with_rush(quiet, "more", self._percent, first_day=1, days=RUSH_DAYS)
        rush = with_emptier_trucks(rush, self._percent, first_day=1, days=RUSH_DAYS)
        self.usual_swaps = len(quiet.swaps_between(days.start, days.start + RUSH_DAYS * DAY))
        self.swaps = self.usual_swaps + len(rush.swaps) - len(quiet.swaps)
        arrival = [WeekRun(rush, days, "arrival")]
        self.rushes: dict[RushWay, list[WeekRun]] = {
            "arrival": arrival,
            "timer": [WeekRun(each, days, "timer") for each in _by_timer(rush, timers)]
            if timers
            else arrival,
            "no_margin": [WeekRun(_with_margin(rush, 0), days, "optimal")],
            "margin": [WeekRun(_with_margin(rush, self._percent), days, "optimal")],
        }

    @property
    def runs(self) -> list[WeekRun]:
        return [self.other_quiet, *(run for runs in self.rushes.values() for run in runs)]

    def result(self, ended: Mapping[WeekRun, Sample], own_quiet: Sample, scaling: Scaling) -> Margin:
        """Return the rush margin's yearly cost, and the waiting in the test rush under each policy.

        `ended` holds the result of each simulation in `runs`. `own_quiet` is the same week without a rush,
        run with the site's own `rush_percent`. `scaling` extends a week's cost to the year.
        """
        own, other = (
            scaling.from_samples([s]).outcome.total_cost for s in (own_quiet, ended[self.other_quiet])
        )
        waits = {
            way: RushWait(
                sum(ended[run].after.delay_hours for run in runs),
                sum(ended[run].after.delay_cost for run in runs),
            )
            for way, runs in self.rushes.items()
        }
        cost = own - other if self._own_percent else other - own
        return Margin(self._percent, cost, self.usual_swaps, self.swaps, waits)


def _with_margin(scenario: Scenario, percent: float) -> Scenario:
    site = scenario.site
    return replace(
        scenario, site=site.with_tables(site=site.site.model_copy(update={"rush_percent": percent}))
    )


def _days_of_rush(year: Scenario, week: Week) -> Week:
    """Return the period to simulate: a warm-up day, `RUSH_DAYS` days of rush, and a day for after-effects.

    The rush starts on the first busy day of `week`, so the period may end after the week does.
    """
    first = year.site.local(week.lead_in).date()
    days = [midnight(year.site.zone, first + dt.timedelta(number)) for number in range(9 + RUSH_DAYS)]
    visits = {day: year.visits_between(days[day], days[day + RUSH_DAYS]) for day in range(1, 8)}
    day = next(day for day, count in visits.items() if count >= _BUSY_SHARE * max(visits.values()))
    return Week(week.month, days[day - 1], days[day], days[day + RUSH_DAYS + 1])


def _by_timer(scenario: Scenario, timers: Mapping[str, TimerHours]) -> list[Scenario]:
    """Split the scenario into one for each timer window, because a simulation has only one timer.

    This is exact, since types with different timers share no charger.
    """
    of_type = {name: timers.get(name, NO_TIMER) for name in scenario.site.type_named}
    return [
        replace(
            scenario,
            timer_hours=hours,
            swaps=[s for s in scenario.swaps if of_type[s.type] == hours],
            stays=[s for s in scenario.stays if of_type[s.type] == hours],
        )
        for hours in dict.fromkeys(of_type.values())
    ]
