"""Convert between epoch seconds and the site's local time, for whole arrays.

Wall time is local time in seconds since local midnight on 1 January 1970, so `wall // DAY` is the number of
the local day.
"""

import datetime as dt
from bisect import bisect_left
from collections.abc import Iterator
from functools import lru_cache
from zoneinfo import ZoneInfo

import numpy as np

from controller.timeline.series import Floats
from drivers.units import DAY

EPOCH = dt.date(1970, 1, 1)
_BLOCK_S = 64 * DAY


def wall_time(zone: ZoneInfo, moments: Floats) -> Floats:
    """Convert epoch seconds to local time, counted in seconds since 1970 on the zone's clock."""
    blocks = range(int(moments.min() // _BLOCK_S), int(moments.max() // _BLOCK_S) + 1)
    since, offsets = np.array([change for block in blocks for change in _offsets(zone, block)]).T
    wall: Floats = moments + offsets[np.searchsorted(since, moments, "right") - 1]
    return wall


def weekday(days: Floats) -> Floats:
    """Return the weekday of each day number, from 0 for Monday to 6. Day 0 is 1 January 1970."""
    return (days + EPOCH.weekday()) % 7


def midnight(zone: dt.tzinfo, day: dt.date) -> float:
    """Return the start of a local day, in epoch seconds."""
    return dt.datetime.combine(day, dt.time(), zone).timestamp()


def month_after(day: dt.date, months: int = 1) -> dt.date:
    """Return the first day of the month that is `months` after the month of `day`."""
    year, month = divmod(day.year * 12 + day.month - 1 + months, 12)
    return dt.date(year, month + 1, 1)


def months(zone: ZoneInfo, start: float, end: float) -> Iterator[tuple[float, float]]:
    """Yield the start and end, in epoch seconds, of each local calendar month that overlaps the period.

    The months are whole: they are not clipped to the period.
    """
    month = dt.datetime.fromtimestamp(start, zone).date().replace(day=1)
    while (first := midnight(zone, month)) < end:
        month = month_after(month)
        yield first, midnight(zone, month)


@lru_cache(maxsize=64)
def _offsets(zone: ZoneInfo, block: int) -> list[tuple[int, float]]:
    """Return (epoch second, UTC offset in seconds) at the start of a 64-day block and at each DST change.

    `block` is the block's number, counted from the epoch.
    """

    def offset(moment: int) -> float:
        return (dt.datetime.fromtimestamp(moment, zone).utcoffset() or dt.timedelta()).total_seconds()

    start = block * _BLOCK_S
    changes = [(start, offset(start))]
    for day in range(start, start + _BLOCK_S, DAY):
        if (later := offset(day + DAY)) != changes[-1][1]:
            second = bisect_left(range(day, day + DAY), True, key=lambda at: offset(at) != changes[-1][1])
            changes.append((day + second, later))
    return changes
