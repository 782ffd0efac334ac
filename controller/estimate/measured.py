"""Map a measured series onto the estimate's year, whichever year it was measured in."""

from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from controller.timeline.history import SLOT_S, SLOTS_PER_DAY
from controller.timeline.series import Floats, Series
from controller.timeline.wall import wall_time
from drivers.units import DAY, DAYS_PER_YEAR

NEAR_DAYS = 6
"""A measured day may be used for dates up to this many days from its own time of year."""
_YEARS_READ = 5
_LEAST_SHARE_OF_A_DAY = 0.25
"""The fraction of a day that must have data. It is low because some inverters log nothing at night."""


class MappedSeries(NamedTuple):
    """Measured prices, load or solar output, mapped onto the quarter hours of the estimate's year.

    Each quarter hour has a value, and a flag for whether that was measured at the same time of year.
    """

    values: Floats
    """Each quarter hour's value, from the most similar measured day. NaN where that day has a gap."""
    near: Floats
    """For each quarter hour, 1 if that measured day is from the same time of year, and otherwise 0."""


def mapped_to_year(series: Series, starts: Floats, zone: ZoneInfo, *, by_weekday: bool) -> MappedSeries:
    """Map a measured series onto the quarter hours `starts`, using the measured day nearest in time of year.

    With `by_weekday`, that day must also be the same weekday. For prices and loads, pass the site's zone and
    `by_weekday`. For solar output, pass UTC without it. Only the last five years of `series` are used. A date
    with no measured day within six days of its time of year still gets the nearest one's values, and the
    result's `near` is 0 there.
    """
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
    # Among days at the right time of year, prefer a complete one, and then the nearest year.
    rank = (
        unlike
        + NEAR_DAYS * (known[rows] < 0.9 * known.max())
        + np.abs(apart) / DAYS_PER_YEAR * (NEAR_DAYS + 1)
    )
    best = np.where(unlike <= NEAR_DAYS, rank - 1e6, unlike).argmin(axis=1)
    near = unlike[np.arange(len(best)), best] <= NEAR_DAYS
    return MappedSeries(table[rows[best][day - day.min()], slot], near[day - day.min()] * 1.0)


def _day_and_slot(zone: ZoneInfo, moments: Floats) -> tuple[np.ndarray, np.ndarray]:
    return np.divmod((wall_time(zone, moments) // SLOT_S).astype(int), SLOTS_PER_DAY)
