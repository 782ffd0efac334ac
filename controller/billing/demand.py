"""Compute demand charges: the part of the bill that is paid on the peak grid load of a month or a year."""

import datetime as dt
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from controller.billing.windows import RateDays, in_windows
from controller.site.energy import DemandRate, Tariff, Window
from controller.site.model import Site
from controller.timeline.history import SLOT_S
from controller.timeline.series import Floats, Series
from controller.timeline.wall import midnight, month_after, months, wall_time
from drivers.units import MINUTE

RATCHET_MONTHS = 11
"""A ratchet looks at the month itself and this many before it, so one peak is paid for twelve times."""

KwOfQuarters = Callable[[range], Floats]
"""A function that returns the grid load in kW for a range of quarter hours, numbered from the epoch."""


@dataclass(frozen=True)
class DemandCharge:
    """The terms of one demand charge: its taxed monthly price per kW, free kW, times and ratchet.

    Its methods turn quarter-hour loads into the demand that is billed.
    """

    name: str | None
    price_per_kw: float
    """The price for one month, with tax. For a yearly charge it is a twelfth of the yearly price."""
    free_kw: float
    """The contracted power. Only load above it is billed."""
    ratchet_share: float
    """The fraction of the previous 11 months' peak that is billed as a minimum. 0 means no ratchet."""
    ratchet_in_months: tuple[int, ...]
    windows: tuple[Window, ...]
    """The times at which load counts towards this charge."""
    interval_slots: int
    """How many quarter hours make the interval over which the meter averages the load."""
    is_yearly: bool
    """Whether each month is billed on the calendar year's peak, instead of its own."""
    counts_each_excess: bool
    """Whether the bill is on the root sum of squares of all excesses over `free_kw`, not the highest."""

    @property
    def looks_back(self) -> bool:
        """Whether the load of earlier months can affect a month's bill."""
        return self.is_yearly or self.ratchet_share > 0

    def interval_means(self, kw: Floats, intervals: NDArray[np.int64]) -> Floats:
        """Average the loads of consecutive quarter hours into one load for each metering interval.

        `intervals` gives the number of the metering interval that each quarter hour belongs to. Quarter hours
        that are missing from an interval count as 0 kW.
        """
        if self.interval_slots == 1 or not len(kw):
            return kw
        return np.bincount(intervals - intervals[0], kw).astype(np.float64) / self.interval_slots

    def demand_kw(self, means_kw: Floats, share: float) -> float:
        """Return the kW of demand that these metering intervals' mean loads set, including `free_kw`.

        That is the highest load. With `counts_each_excess`, and a load above `free_kw`, it is `free_kw` plus
        the root sum of squares of the excesses, scaled up to a whole month. `share` is the fraction of a
        month that the intervals span.
        """
        excess_kw = np.maximum(means_kw - self.free_kw, 0) if self.counts_each_excess else np.empty(0)
        if not excess_kw.any():
            return float(means_kw.max(initial=0.0))
        # The sum is scaled to a whole month like this part, so that a week weighs as it does in a month.
        return self.free_kw + math.sqrt(excess_kw @ excess_kw / share)


class DemandLine(NamedTuple):
    """An invoice line: what one demand charge costs in one month."""

    month: dt.date
    charge: DemandCharge
    peak_kw: float
    ratchet_kw: float
    """The minimum demand that earlier load sets, through a ratchet or as the year's peak so far."""
    billed_kw: float
    """The demand that is paid for, after subtracting `free_kw`."""
    share: float
    """The fraction of the month that is billed."""
    arrears: float
    """The extra charge for the year's earlier months, when this month raises a yearly peak."""

    @property
    def cost(self) -> float:
        return self.billed_kw * self.charge.price_per_kw * self.share + self.arrears


def demand_charges(site: Site) -> tuple[DemandCharge, ...]:
    """Return the terms of each of the site's demand charges that has a price above 0.

    The tariff's `demand_charge_per_kw` comes first, and then its `[[tariff.demand]]` tables in order.
    """
    return _charges(site.tariff)


def intervals_of(site: Site, charge: DemandCharge, moments: Floats) -> NDArray[np.int64]:
    """The number of each moment's metering interval. Consecutive intervals have consecutive numbers."""
    return _intervals(RateDays.of(site), charge, moments)[0]


def counts_in(site: Site, charge: DemandCharge, moments: Floats) -> NDArray[np.bool_]:
    """Return, for each moment, whether load at that time counts towards this demand charge.

    It does if its metering interval starts within the hours, weekdays and months in which the charge applies.
    """
    return _intervals(RateDays.of(site), charge, moments)[1]


def demand_cost(site: Site, grid_kw: Series, start: float, end: float, *, charge_back: bool = True) -> float:
    """Return the total cost of all demand charges on the quarter-hour loads `grid_kw`, from `start` to `end`.

    Part months are billed pro rata, and load before `start` sets the ratchets. A rise of a yearly peak is
    also billed for the year's earlier months, or with `charge_back=False` only back to `start`.
    """
    return sum((line.cost for line in demand_lines(site, grid_kw, start, end, charge_back=charge_back)), 0.0)


def demand_lines(
    site: Site, grid_kw: Series, start: float, end: float, *, charge_back: bool = True
) -> Iterator[DemandLine]:
    """Yield an invoice line for each demand charge and each month from `start` to `end`.

    A month that is only partly in the period is billed pro rata. `grid_kw` has one row for each quarter hour
    whose load is known. Rows before `start` set the ratchets and the year's peak. A month with no row in the
    period is not billed.

    When a yearly peak rises, the rise is also billed for the year's earlier months, back to the first with a
    known load. With `charge_back=False` it is billed only back to `start`.
    """
    numbers = (grid_kw.starts // SLOT_S).astype(np.int64)

    def kw_of(quarters: range) -> Floats:
        kw, known = np.zeros(len(quarters)), slice(*numbers.searchsorted([quarters.start, quarters.stop]))
        kw[numbers[known] - quarters.start] = grid_kw.values[known]
        return kw

    def billed_since(month: dt.date) -> float:
        first_known = float(
            grid_kw.starts[numbers.searchsorted(_first_quarter(site, month.replace(month=1)))]
        )
        its_month = midnight(site.zone, _month_of(site, first_known))
        return its_month if charge_back and first_known < start else max(its_month, start)

    charges, known = demand_charges(site), grid_kw.between(start, end)
    while charges and len(known):
        month = _month_of(site, float(known.starts[0]))
        first, last = midnight(site.zone, month), midnight(site.zone, month_after(month))
        since, until = max(first, start), min(last, end)
        billed, share = (
            range(int(since // SLOT_S), int(-(-until // SLOT_S))),
            (until - since) / (last - first),
        )
        for charge in charges:
            means_kw = _interval_loads_kw(site, charge, billed, kw_of)
            floor_kw = _minimum_demand_kw(site, charge, month, billed.start, kw_of)
            paid_kw = max(floor_kw, charge.free_kw)
            level_kw = max(charge.demand_kw(means_kw, share), paid_kw)
            earlier = months_between(site, billed_since(month), since) if charge.is_yearly else 0.0
            arrears = (level_kw - paid_kw) * charge.price_per_kw * earlier
            peak_kw = float(means_kw.max(initial=0.0))
            yield DemandLine(month, charge, peak_kw, floor_kw, level_kw - charge.free_kw, share, arrears)
        known = known.between(last, end)


def paid_levels(site: Site, now: float, kw_of: KwOfQuarters) -> tuple[float, ...]:
    """Return each demand charge's free level: the grid import in kW up to which its bill does not rise.

    That is the highest of the contracted power, this month's peak so far, and the minimum that earlier months
    set. Where each excess is billed, it is the contracted power. `kw_of` looks up the recorded load. The
    levels are in the order of `demand_charges`.
    """

    def paid_kw(charge: DemandCharge) -> float:
        if charge.counts_each_excess:
            return charge.free_kw
        month = _month_of(site, now)
        so_far = range(_first_quarter(site, month), int(now // SLOT_S) + 1)
        peak_kw = float(_interval_loads_kw(site, charge, so_far, kw_of).max(initial=0.0))
        return max(charge.free_kw, peak_kw, _minimum_demand_kw(site, charge, month, so_far.start, kw_of))

    return tuple(map(paid_kw, demand_charges(site)))


def months_on_record(site: Site, now: float, kw_of: KwOfQuarters) -> int:
    """The number of months for which a rise of this year's peak would be billed.

    They run to December from the year's first month with a recorded load, or from this month if there is
    none.
    """
    january = _first_quarter(site, _month_of(site, now).replace(month=1))
    loaded = np.flatnonzero(kw_of(range(january, int(now // SLOT_S) + 1)))
    return 13 - site.local(float(january + loaded[0]) * SLOT_S if len(loaded) else now).month


def months_between(site: Site, start: float, end: float) -> float:
    """The length of a period in months. Part of a month counts as its fraction of that month's hours."""
    shares = (
        (min(last, end) - max(first, start)) / (last - first) for first, last in months(site.zone, start, end)
    )
    return sum(shares, 0.0)


def ratchet_start(site: Site, moment: float) -> float:
    """The start of the 11th month before that of `moment`: the earliest load that a ratchet can bill."""
    return midnight(site.zone, month_after(_month_of(site, moment), -RATCHET_MONTHS))


def _minimum_demand_kw(
    site: Site, charge: DemandCharge, month: dt.date, until: int, kw_of: KwOfQuarters
) -> float:
    """The minimum demand in kW that is billed in `month` because of earlier load.

    For a yearly charge that is the year's peak before the quarter hour numbered `until`. Otherwise it is the
    ratchet's share of the previous 11 months' peak, or 0 in a month that is not in `ratchet_in_months`.
    """
    if charge.is_yearly:
        share, earlier = 1.0, range(_first_quarter(site, month.replace(month=1)), until)
    else:
        share = charge.ratchet_share * (month.month in charge.ratchet_in_months)
        earlier = range(
            _first_quarter(site, month_after(month, -RATCHET_MONTHS)), _first_quarter(site, month)
        )
    return share and share * float(_interval_loads_kw(site, charge, earlier, kw_of).max(initial=0.0))


def _interval_loads_kw(site: Site, charge: DemandCharge, quarters: range, kw_of: KwOfQuarters) -> Floats:
    """The mean load of each metering interval in `quarters`, or 0 where it is outside the charge's times."""
    if not quarters:
        return np.empty(0)
    # Up to the end of a month, so that the cache serves every plan of that month.
    stop = _first_quarter(site, month_after(_month_of(site, quarters[-1] * SLOT_S)))
    intervals, counts = _intervals_in(RateDays.of(site), charge, range(quarters.start, stop))
    return charge.interval_means(kw_of(quarters) * counts[: len(quarters)], intervals[: len(quarters)])


@lru_cache(maxsize=64)
def _intervals_in(
    days: RateDays, charge: DemandCharge, quarters: range
) -> tuple[NDArray[np.int64], NDArray[np.bool_]]:
    """Return each quarter hour's metering interval number, and whether the demand charge applies in it.

    `quarters` are numbered from the epoch. The result is cached.
    """
    return _intervals(days, charge, np.arange(quarters.start, quarters.stop, dtype=np.float64) * SLOT_S)


def _intervals(
    days: RateDays, charge: DemandCharge, moments: Floats
) -> tuple[NDArray[np.int64], NDArray[np.bool_]]:
    """For each moment, the number of its metering interval, and whether that is within the charge's times.

    Intervals are aligned to local time, as they are on a meter.
    """
    starts, length_s = moments // SLOT_S * SLOT_S, charge.interval_slots * SLOT_S
    if length_s > SLOT_S and len(starts):
        starts = starts - wall_time(days.zone, starts) % length_s
    return (starts // length_s).astype(np.int64), in_windows(days, charge.windows, starts)


def _month_of(site: Site, moment: float) -> dt.date:
    return site.local(moment).date().replace(day=1)


def _first_quarter(site: Site, month: dt.date) -> int:
    """The number of the month's first quarter hour, counted from the epoch."""
    return int(midnight(site.zone, month) // SLOT_S)


@lru_cache(maxsize=4)
def _charges(tariff: Tariff) -> tuple[DemandCharge, ...]:
    return tuple(
        DemandCharge(
            name=rate.name,
            price_per_kw=rate.price_per_kw * tariff.tax_factor / (12 if rate.per == "year" else 1),
            free_kw=rate.free_kw,
            ratchet_share=rate.ratchet_percent / 100,
            ratchet_in_months=rate.ratchet_in_months,
            windows=(rate, *rate.also),
            interval_slots=rate.interval_minutes * MINUTE // SLOT_S,
            is_yearly=rate.per == "year",
            counts_each_excess=rate.excess == "each",
        )
        for rate in (DemandRate(price_per_kw=tariff.demand_charge_per_kw), *tariff.demand)
        if rate.price_per_kw
    )
