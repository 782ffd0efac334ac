"""Forecast the grid price where it is not yet published."""

from functools import lru_cache
from zoneinfo import ZoneInfo

import numpy as np

from controller.billing.gaps import is_from_a_market, price_gaps
from controller.billing.prices import grid_prices
from controller.forecast.pattern import like_recent_days
from controller.site.model import Site
from controller.timeline.history import SLOT_S
from controller.timeline.series import Floats, Series
from controller.timeline.wall import wall_time
from drivers.units import DAY

_RECENT_DAYS = 14
_MOST_MISSING = 0.25


def expected_prices(site: Site, series: Series, edges: Floats) -> Floats:
    """Return the mean grid price per kWh, with fees and tax, between consecutive `edges`.

    A regular price series that ends too soon is extended in its daily shape of the last two weeks. After any
    other series, the tariff's own prices apply.
    """
    end = series.end
    if end is not None and edges[0] - _RECENT_DAYS * DAY < end < edges[-1]:
        series = _extended(site.zone, series, end, float(edges[-1]), is_fresh=bool(edges[0] < end + DAY))
    return grid_prices(site, series, edges)


@lru_cache(maxsize=1)
def _extended(zone: ZoneInfo, series: Series, end: float, until: float, *, is_fresh: bool) -> Series:
    past = end + np.arange(-_RECENT_DAYS * DAY, 1.0, SLOT_S)
    prices = series.mean_over(past)
    if not _is_regular(series.overlaid(price_gaps(series)).mean_over(past), is_fresh=is_fresh):
        return series
    coming = np.arange(end, until, SLOT_S)
    likely = like_recent_days(zone, past[:-1], prices, coming).mean
    # Prices are published for whole days. A source that stops late in one may have left out repeats.
    left_s = -wall_time(zone, np.array([end]))[0] % DAY
    if left_s < DAY / 2:
        likely = np.where(coming < end + left_s, np.maximum(likely, series.values[-1]), likely)
    return series.overlaid(Series(coming, np.append(coming[1:], until), likely))


def _is_regular(prices: Floats, *, is_fresh: bool) -> bool:
    """Return whether the prices are a regular series that will go on, and not a few special hours or days.

    `prices` has a value or NaN for each quarter hour up to the series' end. A series with less than about a
    week of prices counts only if it looks like a market's and `is_fresh`: it ended under a day ago, or later.
    A week at one constant price does not count.
    """
    day, week = prices[-DAY // SLOT_S :], prices[-7 * DAY // SLOT_S :]
    if np.isnan(day).mean() > _MOST_MISSING:
        return False
    if np.isnan(week).mean() <= _MOST_MISSING:
        return bool(np.nanmax(week) - np.nanmin(week) > 1e-9)
    return is_fresh and is_from_a_market(day)
