"""The input to a simulation: a site, a period, its swaps and energy data, and injected faults."""

import datetime as dt
import math
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass, field

from controller.simulation.timer import TimerHours
from controller.site.model import Site
from controller.timeline.history import Stay, Swap
from controller.timeline.series import Series
from controller.timeline.wall import midnight
from controller.world.injected_faults import InjectedFaults

TIME_LIMIT_S = 0.25
"""The solver's `WorkBudget` for each plan. The daemon's few seconds can add up to hours."""
PUBLICATION_HOUR = 13
"""Day-ahead prices and solar forecasts become known at this hour of the day before."""


@dataclass(frozen=True)
class Scenario:
    """A site and its data, to be simulated from `start` to `end` in epoch seconds.

    Data before `start` is history for the forecasts. The room starts with its spares charged. `sun`,
    `solar_forecast` and `building` are in kW, and `prices` per kWh. `time_limit_s` is each plan's
    `WorkBudget`.
    """

    site: Site
    swaps: Sequence[Swap]
    """The swaps, in order of time."""
    start: float
    end: float
    sun: Series = field(default_factory=Series.empty)
    prices: Series = field(default_factory=Series.empty)
    solar_forecast: Series = field(default_factory=Series.empty)
    building: Series = field(default_factory=Series.empty)
    """The building's load without the chargers, in kW. Only a site with a meter may have one."""
    faults: InjectedFaults = field(default_factory=InjectedFaults)
    time_limit_s: float = TIME_LIMIT_S
    timer_hours: TimerHours | None = None
    """The hours that the policy `timer` blocks."""
    stays: Sequence[Stay] = ()
    """The parked trucks, in the order in which they were plugged in."""

    def stays_between(self, start: float, end: float) -> Sequence[Stay]:
        first, last = (bisect_left(self.stays, at, key=lambda stay: stay.plugged_in) for at in (start, end))
        return self.stays[first:last]

    def visits_between(self, start: float, end: float) -> int:
        """Return the number of swaps, plus the times that a truck parks or tops up, from `start` to `end`."""
        return len(self.swaps_between(start, end)) + len(self.stays_between(start, end))

    def swaps_between(self, start: float, end: float) -> Sequence[Swap]:
        first, last = (bisect_left(self.swaps, at, key=lambda swap: swap.time) for at in (start, end))
        return self.swaps[first:last]


def published(site: Site, series: Series, now: float) -> Series:
    """Return the part of a day-ahead price or solar series that would already be known at `now`.

    That is everything up to the end of the local day, or from `PUBLICATION_HOUR` on, to the end of the next.
    """
    local = site.local(now)
    days = 2 if local.hour >= PUBLICATION_HOUR else 1
    return series.between(-math.inf, midnight(site.zone, local.date() + dt.timedelta(days)))
