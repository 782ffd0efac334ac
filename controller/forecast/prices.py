"""The grid price: what it is, and what it is likely to be where it is not yet published."""

import datetime as dt
from collections.abc import Sequence
from functools import lru_cache
from zoneinfo import ZoneInfo

import numpy as np

from controller.forecast.pattern import like_recent_days
from controller.forecast.wall import EPOCH, wall_time
from controller.site.energy import Tariff
from controller.site.fields import WEEKDAYS
from controller.site.model import Site
from controller.timeline.history import SLOT_S
from controller.timeline.series import Floats, Series
from drivers.units import DAY

_MINUTES = 24 * 60
_RECENT_DAYS = 14


def grid_prices(site: Site, series: Series, edges: Floats | Sequence[float]) -> Floats:
    """The mean price between each two consecutive edges: the series where it speaks, else the tariff."""
    if len(edges) < 2:
        return np.empty(0)
    first, last, tariff = edges[0], edges[-1], site.tariff
    prices = _tariff_days(tariff, site.zone, range(int(first // DAY), int(last // DAY) + 1))
    if len(series) and len(given := series.between(first, last)):
        prices = prices.overlaid(Series(given.starts, given.ends, given.values + tariff.surcharge_per_kwh))
    return prices.mean_over(edges, tariff.price_per_kwh)


def expected_prices(site: Site, series: Series, edges: Floats) -> Floats:
    """`grid_prices`, with a running series carried on past its end in the shape of its recent days."""
    end = series.end
    if end is not None and edges[0] - _RECENT_DAYS * DAY < end < edges[-1]:
        series = _carried_on(site.zone, series, end, float(edges[-1]))
    return grid_prices(site, series, edges)


@lru_cache(maxsize=1)
def _carried_on(zone: ZoneInfo, series: Series, end: float, until: float) -> Series:
    past = end + np.arange(-_RECENT_DAYS * DAY, 1.0, SLOT_S)
    prices = series.mean_over(past)
    # A series of a few special hours says nothing about the others.
    if np.isnan(prices[-DAY // SLOT_S :]).mean() > 0.25:
        return series
    coming = np.arange(end, until, SLOT_S)
    likely = like_recent_days(zone, past[:-1], prices, coming).mean
    return series.overlaid(Series(coming, np.append(coming[1:], until), likely))


@lru_cache(maxsize=4)
def _tariff_days(tariff: Tariff, zone: ZoneInfo, utc_days: range) -> Series:
    days = [_tariff_day(tariff, zone, day) for day in utc_days]
    return days[0] if len(days) == 1 else Series.of(row for day in days for row in day.rows())


@lru_cache(maxsize=32)
def _tariff_day(tariff: Tariff, zone: ZoneInfo, utc_day: int) -> Series:
    """Each minute has the price of what the clock face shows, so a repeated hour is priced alike twice."""
    edges = utc_day * DAY + np.arange(0, DAY + 1, 60, dtype=np.float64)
    minutes = (wall_time(zone, edges[:-1]) // 60).astype(int)
    prices = np.full(_MINUTES, tariff.price_per_kwh)
    for period in tariff.periods:
        length = (period.to_minute - period.from_minute) % _MINUTES or _MINUTES
        for day in range(minutes.min() // _MINUTES - 1, minutes.max() // _MINUTES + 1):
            date = EPOCH + dt.timedelta(day)
            if WEEKDAYS[date.weekday()] in period.days and date.month in period.months:
                start = day * _MINUTES + period.from_minute
                prices[(start <= minutes) & (minutes < start + length)] = period.price_per_kwh
    heads = np.flatnonzero(np.diff(prices, prepend=np.nan) != 0)
    return Series(edges[heads], edges[np.append(heads[1:], _MINUTES)], prices[heads])
