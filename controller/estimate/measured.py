"""Lay a measured series over the estimate's year, whichever year it was measured in."""

from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from controller.timeline.history import SLOT_S, SLOTS_PER_DAY
from controller.timeline.series import Floats, Series
from controller.timeline.wall import wall_time
from drivers.units import DAY, DAYS_PER_YEAR

NEAR_DAYS = 6
"""A measured day stands for dates up to this far from its own."""
_YEARS_READ = 5
_LEAST_SHARE_OF_A_DAY = 0.25
"""Some inverters write nothing at night."""


class Laid(NamedTuple):
    values: Floats
    """For each quarter hour, from the measured day that is most like its own. NaN where that has a gap."""
    near: Floats
    """1 where that day is of the same time of year, and 0 where there was none such."""


def laid_over(series: Series, starts: Floats, zone: ZoneInfo, *, by_weekday: bool) -> Laid:
    """Prices and loads follow the week and the clock face. For the sun, give UTC and no weekdays."""
    last = float(series.ends[-1])
    first = max(float(series.starts[0]), last - _YEARS_READ * DAYS_PER_YEAR * DAY)
    edges = np.arange(first // SLOT_S, -(-last // SLOT_S) + 1) * SLOT_S
    from_day, from_slot = _day_and_slot(zone, edges[:-1])
    table = np.full((from_day.max() - from_day.min() + 1, SLOTS_PER_DAY), np.nan)
    table[from_day - from_day.min(), from_slot] = series.mean_over(edges)
    known = (~np.isnan(table)).mean(axis=1)
    rows = np.flatnonzero(known >= min(_LEAST_SHARE_OF_A_DAY, known.max()))

    day, slot = _day_and_slot(zone, starts)
    apart = np.arange(day.min(), day.max() + 1)[:, None] - (rows + from_day.min())
    off_season = np.abs((apart + DAYS_PER_YEAR / 2) % DAYS_PER_YEAR - DAYS_PER_YEAR / 2).round()
    unlike = off_season + DAYS_PER_YEAR * (by_weekday & (apart % 7 != 0))
    # Among days of the right time of year, a whole one comes first, and then the nearest year.
    rank = (
        unlike
        + NEAR_DAYS * (known[rows] < 0.9 * known.max())
        + np.abs(apart) / DAYS_PER_YEAR * (NEAR_DAYS + 1)
    )
    best = np.where(unlike <= NEAR_DAYS, rank - 1e6, unlike).argmin(axis=1)
    near = unlike[np.arange(len(best)), best] <= NEAR_DAYS
    return Laid(table[rows[best][day - day.min()], slot], near[day - day.min()] * 1.0)


def _day_and_slot(zone: ZoneInfo, moments: Floats) -> tuple[np.ndarray, np.ndarray]:
    return np.divmod((wall_time(zone, moments) // SLOT_S).astype(int), SLOTS_PER_DAY)
