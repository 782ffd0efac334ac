"""Decide when a tariff period, fee or demand charge applies, by local time, weekday, month and holiday."""

import datetime as dt
from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple, Self
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from controller.site.energy import Window
from controller.site.fields import WEEKDAYS, Weekday
from controller.site.model import CalendarEntry, Site
from controller.site.public_holidays import is_holiday
from controller.timeline.series import Floats
from controller.timeline.wall import EPOCH, wall_time
from drivers.units import MINUTES_PER_DAY


class RateDays(NamedTuple):
    """The site settings that decide which weekday's rates apply on a date.

    Caches use this as their key, because it is much quicker to hash than a whole `Site`.
    """

    zone: ZoneInfo
    holidays: str | tuple[str, ...] | None
    entries: tuple[CalendarEntry, ...]

    @classmethod
    def of(cls, site: Site) -> Self:
        return cls(site.zone, site.site.holidays, tuple(entry for entry in site.calendar if entry.rate_like))

    def billed_like(self, date: dt.date) -> Weekday:
        """Return the weekday whose tariff rates apply on the date.

        That is the last `rate_like` among the calendar entries that cover it, or else Sunday on a public
        holiday, or else the date's own weekday.
        """
        for entry in reversed(self.entries):
            if entry.rate_like and entry.covers(date):
                return entry.rate_like
        if self.holidays and is_holiday(self.holidays, date):
            return "sun"
        return WEEKDAYS[date.weekday()]


def in_windows(days: RateDays, windows: Iterable[Window], moments: Floats) -> NDArray[np.bool_]:
    """Return, for each moment, whether it lies in the local hours, weekdays and months of any tariff window.

    `days` gives the time zone, and the holidays that are billed like another weekday. A window that crosses
    midnight belongs to the day on which it starts.
    """
    inside = np.zeros(len(moments), dtype=bool)
    if not len(moments):
        return inside
    minutes = (wall_time(days.zone, moments) // 60).astype(np.int64)
    span = range(int(minutes.min()) // MINUTES_PER_DAY - 1, int(minutes.max()) // MINUTES_PER_DAY + 1)
    for window in windows:
        length = (window.to_minute - window.from_minute) % MINUTES_PER_DAY or MINUTES_PER_DAY
        day, minute = np.divmod(minutes - window.from_minute, MINUTES_PER_DAY)
        inside |= (minute < length) & _opens_on(days, window.days, window.months, span)[day - span.start]
    return inside


@lru_cache(maxsize=128)
def _opens_on(
    days: RateDays, weekdays: tuple[Weekday, ...], months: tuple[int, ...], span: range
) -> NDArray[np.bool_]:
    """For each day in `span`, numbered from the epoch, whether it is in both `weekdays` and `months`.

    A day counts as the weekday that it is billed like under `days`, so a holiday is a Sunday.
    """
    dates = (EPOCH + dt.timedelta(day) for day in span)
    return np.array([date.month in months and days.billed_like(date) in weekdays for date in dates])
