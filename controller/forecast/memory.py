"""The last weeks of a site's history, kept in a fixed amount of memory for the forecasts."""

import copy
import math
from statistics import median
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from controller.billing.demand import months_on_record, paid_levels
from controller.forecast.grid_year import GridYear
from controller.forecast.truck_charges import TruckCharges
from controller.site.fleet import BatteryType
from controller.site.model import Site
from controller.timeline.history import (
    SLOT_S,
    SLOTS_PER_DAY,
    ChargeRun,
    Record,
    Slot,
    Swap,
    SwapWithdrawn,
    TruckCharge,
)
from controller.timeline.series import Floats, Series
from drivers.units import DAY, HOUR

RECALL_S = 56 * DAY

_SLOTS = RECALL_S // SLOT_S + 1
_WATCHED_S, _GRID_KW, _SOLAR_S, _SOLAR_KWS, _BUILDING_S, _BUILDING_KWS = range(6)
_MOST_TRUCKS = 3000
_SWAPS_OF_A_TRUCK = 40
_CHARGES_KEPT = 25
_CHARGES_NEEDED = 3
_END_SLACK_S = 600
"""A charge whose end is noticed this late does not count as an hour longer."""


class Past(NamedTuple):
    """The site's recent grid, solar and building kW, and the share of the time that the daemon was running.

    Each array has one value for each quarter hour, oldest first. The last is the current one. Where there was
    no reading, `solar_kw` and `building_kw` are NaN, but `grid_kw` is 0.
    """

    starts: Floats
    watched: Floats
    """The share of the quarter hour in which the daemon was running and could hear of swaps."""
    grid_kw: Floats
    solar_kw: Floats
    building_kw: Floats
    """This and `solar_kw` are NaN where there was no reading."""


class Memory:
    """The last eight weeks of swaps and power readings, by quarter hour, from which forecasts learn.

    It also holds the prices, the solar forecast, recent charges, and a year of grid load for demand charges.
    """

    def __init__(self) -> None:
        self.prices = Series.empty()
        self.solar_forecast = Series.empty()
        self.truck_charges = TruckCharges()
        self._numbers = np.full(_SLOTS, -1)
        self._sums = np.zeros((6, _SLOTS))
        self._grid_year = GridYear()
        self._swaps: dict[str, NDArray[np.float32]] = {}
        self._truck_swaps: dict[tuple[str, str], tuple[float, ...]] = {}
        self._charges: dict[str, tuple[ChargeRun, ...]] = {}
        self._profiles: dict[tuple[str, str | None], tuple[float, ...]] = {}

    def remember(self, record: Record) -> None:
        """Add one history record. Records may come in any order, but one that is added twice may count twice.

        Only slots, swaps, whole metered charges and parked trucks' charges are kept. A `SwapWithdrawn`
        removes a swap that was added before it.
        """
        if isinstance(record, Slot):
            self._add_slot(record)
        elif isinstance(record, TruckCharge):
            self.truck_charges.add(record)
        elif isinstance(record, ChargeRun):
            if record.completed and record.from_empty and record.metered and sum(record.hourly_kwh) > 0:
                runs = sorted((*self._charges.get(record.type, ()), record), key=lambda run: run.time)
                self._charges[record.type], self._profiles = tuple(runs[-_CHARGES_KEPT:]), {}
        elif isinstance(record, Swap | SwapWithdrawn) and (place := self._claim(record.time)) is not None:
            if record.type not in self._swaps:
                self._swaps[record.type] = np.zeros(_SLOTS, np.float32)
            counts = self._swaps[record.type]
            counts[place] = counts[place] + 1 if isinstance(record, Swap) else max(counts[place] - 1, 0)
            if isinstance(record, Swap) and record.truck:
                self._note_truck((record.type, record.truck), record.time)
            elif record.truck:
                self._withdraw_truck((record.type, record.truck), record.time)

    def remember_grid_load(self, grid_kw: Series) -> None:
        """Add only the grid load of older quarter hours, which a ratchet or a yearly peak needs.

        The values are added to those already held, so leave out quarter hours that `remember` gets.
        """
        self._grid_year.add_all(grid_kw.starts, grid_kw.values)

    def forget(self, now: float) -> None:
        """Drop history that is over eight weeks old, or that lies after `now` because the clock stepped back.

        Future prices and solar forecasts are kept, and so is the past year's grid load.
        """
        oldest = now - RECALL_S
        self._clear(np.flatnonzero((self._numbers < oldest // SLOT_S) | (self._numbers > now // SLOT_S)))
        self._grid_year.forget_after(now)
        self.truck_charges.keep_between(oldest, now)
        self._swaps = {kind: counts for kind, counts in self._swaps.items() if counts.any()}
        self._truck_swaps = {key: log for key, log in self._truck_swaps.items() if oldest <= log[-1] <= now}
        kept = {k: tuple(r for r in runs if oldest <= r.time <= now) for k, runs in self._charges.items()}
        self._charges, self._profiles = {kind: runs for kind, runs in kept.items() if runs}, {}
        self.prices = self.prices.between(oldest, math.inf)
        self.solar_forecast = self.solar_forecast.between(oldest, math.inf)

    def copy(self) -> "Memory":
        twin = copy.copy(self)
        twin._numbers, twin._sums = self._numbers.copy(), self._sums.copy()
        twin._grid_year, twin.truck_charges = self._grid_year.copy(), self.truck_charges.copy()
        twin._swaps = {kind: counts.copy() for kind, counts in self._swaps.items()}
        twin._truck_swaps = dict(self._truck_swaps)
        # Both keep one table of profiles until either learns of a charge, and then starts its own.
        twin._charges = dict(self._charges)
        return twin

    def past(self, now: float, days: int) -> Past:
        """Return the grid, solar and building kW in each quarter hour of the last `days` days, oldest first.

        The current quarter hour comes last. The result also has the share of each in which the daemon was
        running. Without a reading, the solar and building kW are NaN, and the grid kW is 0.
        """
        numbers = _numbers_until(now, days)
        sums = self._recall(self._sums, numbers)
        with np.errstate(invalid="ignore"):
            solar_kw, building_kw = sums[_SOLAR_KWS] / sums[_SOLAR_S], sums[_BUILDING_KWS] / sums[_BUILDING_S]
        watched = np.minimum(sums[_WATCHED_S] / SLOT_S, 1)
        return Past((numbers * SLOT_S).astype(np.float64), watched, sums[_GRID_KW], solar_kw, building_kw)

    def watched(self, now: float, days: int) -> Floats:
        """Return the share, from 0 to 1, of each quarter hour in which the daemon was running, oldest first.

        It covers the last `days` days and the current quarter hour, and is several times faster than `past`.
        """
        return np.minimum(self._recall(self._sums[_WATCHED_S], _numbers_until(now, days)) / SLOT_S, 1)

    def swaps(self, kind: BatteryType, now: float, days: int) -> Floats:
        """Return the type's number of swaps in each quarter hour of the last `days` days, oldest first.

        The current quarter hour comes last. Swaps recorded under the type's old name are included.
        """
        numbers = _numbers_until(now, days)
        counts = np.zeros(len(numbers))
        for name in {kind.name, kind.was} & self._swaps.keys():
            counts += self._recall(self._swaps[str(name)], numbers)
        return counts

    def truck_swaps(self, kind: BatteryType) -> list[tuple[float, ...]]:
        """For each named truck of the type, the moments of its last swaps, also under the type's old name."""
        logs: dict[str, tuple[float, ...]] = {}
        for (name, truck), log in self._truck_swaps.items():
            if name in (kind.name, kind.was):
                logs[truck] = _last_swaps(*logs[truck], *log) if truck in logs else log
        return list(logs.values())

    def paid_kw(self, site: Site, now: float) -> tuple[float, ...]:
        """For each of the site's demand charges, the grid import in kW up to which its bill does not rise.

        That is set by the contracted power, this month's peak so far, and any ratchet or yearly peak.
        """
        return paid_levels(site, now, self._grid_year.kw_of)

    def months_on_record(self, site: Site, now: float) -> int:
        """Return the number of months for which a rise of this year's peak would be billed.

        They run to December from the year's first month with a recorded load, or else from this month.
        """
        return months_on_record(site, now, self._grid_year.kw_of)

    def profile_kwh(self, kind: BatteryType) -> tuple[float, ...]:
        """Return the kWh in each hour of a full charge: the median of the type's last metered ones.

        Until there are three of those, the site file's profile is returned.
        """
        names = (kind.name, kind.was)
        if names not in self._profiles:
            runs = [run for name in names if name for run in self._charges.get(name, ())]
            self._profiles[names] = _median_profile(runs) if len(runs) >= _CHARGES_NEEDED else ()
        return self._profiles[names] or kind.profile_kwh

    def expects_sun(self, site: Site, now: float) -> bool:
        """Return whether the solar plant gave power around this time of day on most of the last 7 days.

        That means over 3% of its peak, on about three in four of the days that have readings. With fewer than
        two such days, or without a plant, the result is False.
        """
        solar_kw = self.past(now + HOUR / 2, 7).solar_kw
        around = _last_hour_of_each_day(solar_kw).min(axis=1)
        around = around[~np.isnan(around)]
        if site.solar is None or len(around) < 2:
            return False
        return bool(np.quantile(around, 0.25) > 0.03 * (site.solar.peak_kw or np.nanmax(solar_kw)))

    def building_kw(self, site: Site, now: float) -> float:
        """Return the building's highest load around this time of day in the last two weeks.

        With no reading at that time, return its highest load at any time. Without a meter or any reading,
        return 0.
        """
        if site.meter is None:
            return 0.0
        for loads in (
            _last_hour_of_each_day(self.past(now + HOUR / 2, 14).building_kw),
            self.past(now, RECALL_S // DAY).building_kw,
        ):
            if not np.isnan(loads).all():
                return max(float(np.nanmax(loads)), 0.0)
        return 0.0

    def _add_slot(self, slot: Slot) -> None:
        self._grid_year.add(slot.time, slot.grid_kw)
        if (place := self._claim(slot.time)) is None:
            return
        sums, seconds = self._sums[:, place], slot.watched_s
        sums[_WATCHED_S] += seconds
        sums[_GRID_KW] += slot.grid_kw
        if slot.solar_kw is not None:
            sums[_SOLAR_S] += seconds
            sums[_SOLAR_KWS] += seconds * slot.solar_kw
        if slot.building_kw is not None:
            sums[_BUILDING_S] += seconds
            sums[_BUILDING_KWS] += seconds * slot.building_kw

    def _note_truck(self, key: tuple[str, str], moment: float) -> None:
        self._truck_swaps[key] = _last_swaps(*self._truck_swaps.pop(key, ()), moment)
        if len(self._truck_swaps) > _MOST_TRUCKS:
            del self._truck_swaps[next(iter(self._truck_swaps))]

    def _withdraw_truck(self, key: tuple[str, str], moment: float) -> None:
        log = list(self._truck_swaps.pop(key, ()))
        if moment in log:
            log.remove(moment)
        if log:
            self._truck_swaps[key] = tuple(log)

    def _recall(self, ring: Floats | NDArray[np.float32], numbers: NDArray[np.int64]) -> Floats:
        """The ring's values for these consecutive quarter hours, and 0 for those that it does not hold."""
        values: Floats = _run(ring, numbers) * (_run(self._numbers, numbers) == numbers)
        return values

    def _claim(self, moment: float) -> int | None:
        """Return the ring index for `moment` and clear older data there, or None if newer data holds it."""
        number = int(moment // SLOT_S)
        place = number % _SLOTS
        if self._numbers[place] < number:
            self._clear(place)
            self._numbers[place] = number
        return place if self._numbers[place] == number else None

    def _clear(self, places: int | NDArray[np.intp]) -> None:
        self._numbers[places] = -1
        self._sums[:, places] = 0
        for counts in self._swaps.values():
            counts[places] = 0


def _last_swaps(*moments: float) -> tuple[float, ...]:
    return tuple(sorted(moments)[-_SWAPS_OF_A_TRUCK:])


def _numbers_until(now: float, days: int) -> NDArray[np.int64]:
    running = int(now // SLOT_S)
    return np.arange(running - days * SLOTS_PER_DAY, running + 1)


def _run(ring: NDArray[Any], numbers: NDArray[np.int64]) -> NDArray[Any]:
    """Return the ring's values for consecutive quarter hours, by slicing, which is faster than indexing."""
    first = int(numbers[0]) % _SLOTS
    laps, end = divmod(first + len(numbers), _SLOTS)
    if not laps:
        return ring[..., first:end]
    return np.concatenate([ring[..., first:], *[ring] * (laps - 1), ring[..., :end]], axis=-1)


def _last_hour_of_each_day(values: Floats) -> Floats:
    return values[1:].reshape(-1, SLOTS_PER_DAY)[:, -HOUR // SLOT_S - 1 :]


def _median_profile(runs: list[ChargeRun]) -> tuple[float, ...]:
    seconds = median(run.time - run.started for run in runs)
    hours = min(max(1, math.ceil((seconds - _END_SLACK_S) / HOUR)), 48)
    table = [(*run.hourly_kwh, *[0.0] * hours)[:hours] for run in runs]
    # Rounded, so that the meter's noise does not make every plan a new problem.
    profile = tuple(np.maximum([median(hour) for hour in zip(*table, strict=True)], 0).round(2).tolist())
    return profile if any(profile) else ()
