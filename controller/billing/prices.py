"""Compute what a kWh from the grid costs: the energy price plus the fees, with tax on both."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from controller.billing.gaps import price_gaps
from controller.billing.windows import RateDays, in_windows
from controller.site.energy import Tariff
from controller.site.model import Site
from controller.timeline.history import SLOT_S
from controller.timeline.series import Floats, Series
from drivers.units import DAY, MINUTES_PER_DAY


class _Rates(NamedTuple):
    """The tariff's own prices and fees per kWh over time, before tax. Neither series has holes."""

    periods: Series
    fees: Series


def grid_prices(site: Site, series: Series, edges: Floats | Sequence[float]) -> Floats:
    """Return the mean grid price per kWh, with fees and tax, between each two consecutive times in `edges`.

    Where the price `series` has a value, that plus the tariff's surcharge is used. Elsewhere the tariff's own
    time-of-use price applies, but an accidental gap in the series is never cheaper than the prices on either
    side of it.
    """
    if len(edges) < 2:
        return np.empty(0)
    return _prices(site.tariff, RateDays.of(site), series, edges)


def quarter_hour_price(site: Site, series: Series, start: float) -> float:
    """Return the mean grid price per kWh, with fees and tax, in the quarter hour that begins at `start`.

    It comes from the price `series`, or else from the tariff. A day's prices are cached for repeated calls.
    """
    day, seconds = divmod(int(start), DAY)
    return float(_quarter_hours(site.tariff, RateDays.of(site), series, day)[seconds // SLOT_S])


@lru_cache(maxsize=1)
def _quarter_hours(tariff: Tariff, days: RateDays, series: Series, utc_day: int) -> Floats:
    """The 96 quarter-hour prices of a UTC day, which is numbered from the epoch."""
    return _prices(tariff, days, series, utc_day * DAY + np.arange(0.0, DAY + 1, SLOT_S))


def _prices(tariff: Tariff, days: RateDays, series: Series, edges: Floats | Sequence[float]) -> Floats:
    first, last = edges[0], edges[-1]
    prices, fees = _rates(tariff, days, range(int(first // DAY), int(last // DAY) + 1))
    if len(series) and len(given := series.between(first, last)):
        prices = prices.overlaid(Series(given.starts, given.ends, given.values + tariff.surcharge_per_kwh))
    if len(series) and len(gaps := price_gaps(series).between(first, last)):
        prices = _at_least(prices, Series(gaps.starts, gaps.ends, gaps.values + tariff.surcharge_per_kwh))
    means = prices.mean_over(edges, tariff.price_per_kwh)
    if tariff.fees:
        means += fees.mean_over(edges, 0.0)
    return means * tariff.tax_factor


def _at_least(prices: Series, floors: Series) -> Series:
    """`prices`, raised to the value of `floors` wherever that is higher."""
    cuts = np.unique(np.concatenate([prices.starts, prices.ends, floors.starts, floors.ends]))
    return Series(cuts[:-1], cuts[1:], np.fmax(prices.mean_over(cuts), floors.mean_over(cuts)))


@lru_cache(maxsize=4)
def _rates(tariff: Tariff, days: RateDays, utc_days: range) -> _Rates:
    each_day = [_rates_of_day(tariff, days, day) for day in utc_days]
    return _Rates(
        *(Series.of(row for day in part for row in day.rows()) for part in zip(*each_day, strict=True))
    )


@lru_cache(maxsize=32)
def _rates_of_day(tariff: Tariff, days: RateDays, utc_day: int) -> _Rates:
    """The tariff's prices and fees through one UTC day.

    They go by local time, so both passes of the hour that DST repeats get the same price.
    """
    edges = utc_day * DAY + np.arange(0, DAY + 1, 60, dtype=np.float64)
    prices, fees = np.full(MINUTES_PER_DAY, tariff.price_per_kwh), np.zeros(MINUTES_PER_DAY)
    for period in tariff.periods:
        prices[in_windows(days, [period], edges[:-1])] = period.price_per_kwh
    for fee in tariff.fees:
        fees[in_windows(days, [fee], edges[:-1])] += fee.price_per_kwh
    return _Rates(_in_steps(edges, prices), _in_steps(edges, fees))


def _in_steps(edges: Floats, values: Floats) -> Series:
    """A series of the values between consecutive `edges`, with equal neighbours merged into one row."""
    heads = np.flatnonzero(np.diff(values, prepend=np.nan) != 0)
    return Series(edges[heads], edges[np.append(heads[1:], len(values))], values[heads])
