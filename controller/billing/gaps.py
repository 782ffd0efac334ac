"""Find the gaps in a price series.

A hole is any time between two rows. It is a gap if its prices are missing by accident. Other holes are
deliberate, as in a list of peak hours, and the tariff's own price applies in them.
"""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from controller.timeline.series import Floats, Series
from drivers.units import DAY, HOUR

LONGEST_GAP_S = 3 * DAY
"""A longer hole is no gap, because the prices on either side say too little about it."""
_MAX_TARIFF_PRICES = 6
_SHORTEST_RUNNING_S = 18 * HOUR
_MAX_MISSING_SHARE = 0.6
"""A hole is deliberate if at least this share of the time within a day of it has no price."""
_MAX_MISSING_SHARE_IN_A_TARIFF = 0.25
"""The same limit for a hole that recurs daily or lasts a whole day, in prices that are not a market's."""


def is_from_a_market(prices: Floats) -> bool:
    """Whether a day or two of prices look like a spot market's: they have more than six distinct values.

    A time-of-use tariff has fewer. NaN is ignored.
    """
    return len(np.unique(prices[~np.isnan(prices)].round(9))) > _MAX_TARIFF_PRICES


@lru_cache(maxsize=2)
def price_gaps(series: Series) -> Series:
    """Return the periods whose prices are missing from `series` by accident, with a stand-in price for each.

    That is the higher of the prices before and after the gap. Holes that look deliberate are left out: those
    over three days long, those with few prices within a day of them, and most that recur daily in a
    time-of-use tariff.
    """
    holes = np.flatnonzero(series.starts[1:] > series.ends[:-1])
    if not len(holes):
        return Series.empty()
    starts, ends = series.ends[holes], series.starts[holes + 1]
    since, until = np.maximum(starts - DAY, series.starts[0]), np.minimum(ends + DAY, series.ends[-1])
    hole_edges = np.column_stack([starts, ends]).ravel()
    missing_s = np.append(0, (ends - starts).cumsum()).repeat(2)[1:-1]
    missing_share = (np.interp(until, hole_edges, missing_s) - np.interp(since, hole_edges, missing_s)) / (
        until - since
    )
    is_routine = (ends - starts >= DAY) | _recurs_after(starts, -DAY) | _recurs_after(starts, DAY)
    is_gap = (ends - starts <= LONGEST_GAP_S) & (missing_share < _MAX_MISSING_SHARE)
    looks_deliberate = is_routine & (missing_share >= _MAX_MISSING_SHARE_IN_A_TARIFF)
    looks_deliberate |= _recur_on_three_days(starts) & ~_may_be_omitted_repeats(series, holes)
    # A few hours of prices on their own are a list of events.
    looks_deliberate |= (1 - missing_share) * (until - since) < _SHORTEST_RUNNING_S
    for hole in np.flatnonzero(is_gap & looks_deliberate):
        near = slice(series.ends.searchsorted(since[hole], "right"), series.starts.searchsorted(until[hole]))
        is_gap[hole] = is_from_a_market(series.values[near])
    higher = np.maximum(series.values[holes], series.values[holes + 1])
    return Series(starts[is_gap], ends[is_gap], higher[is_gap])


def _recur_on_three_days(moments: Floats) -> NDArray[np.bool_]:
    """For each of the sorted moments, whether it is one of three at the same time on consecutive days.

    The times may differ by up to an hour, for DST.
    """
    two_before, before, after, two_after = (_recurs_after(moments, days * DAY) for days in (-2, -1, 1, 2))
    return (two_before & before) | (before & after) | (after & two_after)


def _may_be_omitted_repeats(series: Series, rows: NDArray[np.intp]) -> NDArray[np.bool_]:
    """For each of the series' `rows`, whether it lasts at most an hour and differs from the price before.

    `rows` are the indexes of the rows just before each hole. A source that leaves out repeated prices has
    holes only after such rows. So where the result is true, recurring on three days does not make the hole
    look deliberate, and `price_gaps` can still count it as an accidental gap.
    """
    is_new: NDArray[np.bool_] = np.diff(series.values, prepend=np.nan)[rows] != 0
    return is_new & ((series.ends - series.starts)[rows] <= HOUR)


def _recurs_after(moments: Floats, offset_s: float) -> NDArray[np.bool_]:
    """For each of the sorted moments, whether another lies `offset_s` later, give or take an hour for DST."""
    wanted = moments + offset_s
    return moments.searchsorted(wanted + HOUR, "right") > moments.searchsorted(wanted - HOUR)
