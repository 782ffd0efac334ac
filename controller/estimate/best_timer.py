"""Find the best hours for wall timers to block over a year, so that planning has a fair baseline."""

from collections.abc import Collection, Mapping
from functools import cache
from typing import NamedTuple

import numpy as np

from controller.billing.demand import demand_charges
from controller.estimate.weeks import Seasons, Week, sketch_of
from controller.simulation.quarters import Quarters
from controller.simulation.scenario import Scenario
from controller.simulation.sketch import Sketch
from controller.simulation.timer import TimerHours
from controller.simulation.timer_search import descend, screen
from controller.timeline.series import Floats

_WEEKS_IN_A_MONTH = 365.25 / 7 / 12
_LEAST_SAVING_SHARE = 0.005
_LEAST_SAVING_SHARE_PER_HOUR = 0.0002
"""The share of the year's cost that one more blocked hour must save, so that noise lengthens no window."""
_MOST_OWN_TIMERS = 4


class Timers(NamedTuple):
    """The timer window of each battery type that has one, and the queue model's year with those timers."""

    hours: Mapping[str, TimerHours]
    """The blocked window of each type that has a timer. It is in whole hours, and the same every day."""
    sketch: Sketch


def best_timers(
    year: Scenario, quarters: Quarters, seasons: Seasons, weeks: list[Week], arrival: Sketch, *, by_type: bool
) -> Timers:
    """Search for the wall timer windows with the lowest yearly cost in the queue model. It is a heuristic.

    All types first get the same window. With `by_type`, up to four of the largest types that share no charger
    may then each have their own. `weeks` are the sample weeks on which windows are screened, and `arrival` is
    the model's year without a timer. A window that saves too little is left out.
    """
    site, search = year.site, _Search(year, quarters, seasons, weeks, arrival)
    best = search.improved(Timers({}, arrival), site.type_named)
    if by_type and len(site.battery_types) > 1:
        shared = {name for charger in site.chargers if len(charger.types) > 1 for name in charger.types}
        largest = sorted(site.battery_types, key=lambda kind: -sum(kind.profile_kwh) * (kind.trucks or 0))
        for name in [kind.name for kind in largest if kind.name not in shared][:_MOST_OWN_TIMERS]:
            best = search.improved(best, [name])
    return best


class _Search:
    """Prices timer windows with the queue model, on the sample weeks and the year, to find better ones."""

    def __init__(
        self, year: Scenario, quarters: Quarters, seasons: Seasons, weeks: list[Week], arrival: Sketch
    ) -> None:
        self._year, self._quarters, self._months, self._arrival = year, quarters, seasons.spans, arrival
        self._weeks = list(zip(weeks, seasons.weights(weeks).sum(axis=0).tolist(), strict=True))
        rates = [(charge.price_per_kw, charge.free_kw) for charge in demand_charges(year.site)]
        self._per_kw, self._free_kw = np.array(rates).reshape(-1, 2).T

    def improved(self, now: Timers, types: Collection[str]) -> Timers:
        """Search for one timer window for all of `types`, and return the current choice `now` with it.

        Other types keep their windows. `now` is returned as it is unless the yearly cost falls by over 0.5%.
        Windows are screened on the sample weeks, and then refined and judged on the whole year.
        """

        def hours(timer: TimerHours) -> dict[str, TimerHours]:
            others = {name: kept for name, kept in now.hours.items() if name not in types}
            return others | dict.fromkeys(types if timer.minutes else (), timer)

        def cost(timer: TimerHours) -> float:
            return float(sum(months * self._monthly_cost(week, hours(timer)) for week, months in self._weeks))

        @cache
        def yearly_rank(timer: TimerHours) -> tuple[float, int]:
            yearly = self._yearly_cost(self._sketched(hours(timer)))
            return yearly + abs(yearly) * _LEAST_SAVING_SHARE_PER_HOUR * timer.minutes / 60, timer.minutes

        # The whole year decides, because it has busier days and other swap times than the sample weeks.
        origin = min(list(screen(cost))[:2], key=yearly_rank)
        best = self._sketched(hours(descend(origin, yearly_rank)))
        before = self._yearly_cost(now)
        return best if self._yearly_cost(best) < before - _LEAST_SAVING_SHARE * abs(before) else now

    def _sketched(self, hours: Mapping[str, TimerHours]) -> Timers:
        return Timers(hours, sketch_of(self._year, self._quarters, hours))

    def _monthly_cost(self, week: Week, hours: Mapping[str, TimerHours]) -> float:
        year, quarters = self._year, self._quarters
        part = quarters.part(quarters.span(week.lead_in, week.end))
        sketched = sketch_of(year, quarters, hours, week)
        sums = part.sums(sketched.draw, part.span(week.start, week.end))
        kwh = quarters.sums(self._arrival.draw, quarters.span(week.start, week.end)).kwh
        # Scale to the same energy, so that leaving batteries empty at the end gains nothing.
        running = sums.cost * kwh / max(sums.kwh, 1e-9) + sketched.delay_cost
        return running * _WEEKS_IN_A_MONTH + self._demand_cost(sums.peaks_kw)

    def _yearly_cost(self, timers: Timers) -> float:
        months = [self._quarters.sums(timers.sketch.draw, span) for span in self._months]
        energy_scale = self._quarters.sums(self._arrival.draw).kwh / max(
            sum(month.kwh for month in months), 1e-9
        )
        return timers.sketch.delay_cost + sum(
            m.cost * energy_scale + self._demand_cost(m.peaks_kw) for m in months
        )

    def _demand_cost(self, peaks_kw: Floats) -> float:
        return float(np.maximum(peaks_kw[:-1] - self._free_kw, 0) @ self._per_kw)
