"""A period's prices, sun and building load as quarter-hour arrays, for pricing many loads quickly."""

from dataclasses import dataclass, fields, replace
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from controller.billing.demand import DemandCharge, counts_in, demand_charges, intervals_of
from controller.billing.energy import price_load
from controller.billing.prices import grid_prices
from controller.simulation.scenario import Scenario
from controller.timeline.history import SLOT_HOURS, SLOT_S
from controller.timeline.series import Floats
from controller.timeline.wall import months, wall_time
from drivers.units import DAY

_CHEAP_HOURS = 8
_LEAST_SHIFT_SAVING_SHARE = 0.02


class RoomLoad(NamedTuple):
    """Two arrays of mean kW by quarter hour: the chargers' total load, and the part that solar supplies."""

    load_kw: Floats
    solar_kw: Floats


class LoadSums(NamedTuple):
    """The totals of the chargers' load over a period: energy, solar energy, energy cost and grid peaks.

    `max_shift_saving` is the money saved by moving all load into each day's eight cheapest hours. `peaks_kw`
    has the site's peak for each demand charge, and then its highest import, building included.
    """

    kwh: float
    solar_kwh: float
    cost: float
    max_shift_saving: float
    """The saving from moving all the load into each day's cheapest hours: at least 2% of the cost."""
    peaks_kw: Floats
    """The site's `demand_kw` for each demand charge, followed by its highest import at any time."""


@dataclass(frozen=True)
class Quarters:
    """A period's prices, sun, building load and staffing as arrays by quarter hour.

    The queue model runs on it, and it computes the cost and the peaks of any charger load quickly. Each
    array's last axis is the quarter hour.
    """

    starts: Floats
    minute: Floats
    """The minute of the day, in local time, at which each quarter hour starts."""
    price: Floats
    solar_price: Floats
    spare_sun_kw: Floats
    """The solar power left after the building's load, or zero if no charger can use solar."""
    building_kw: Floats
    other_import_kw: Floats
    blended_price: Floats
    """The price per kWh for a typical charger load that uses the spare solar power first."""
    cheap_price: Floats
    """The mean of `blended_price` over the same day's eight cheapest hours."""
    attended: NDArray[np.bool_]
    parked: NDArray[np.bool_]
    """True between shifts, at a site whose trucks are then parked at chargers."""
    working: NDArray[np.bool_]
    """True on days whose trucks need at least 70% of a typical day's energy."""
    counts: NDArray[np.bool_]
    """`[peak, quarter hour]`: whether the quarter hour counts towards each of `LoadSums.peaks_kw`."""
    intervals: NDArray[np.int64]
    """`[demand charge, quarter hour]`: the number of its metering interval."""
    share_of_month: Floats
    charges: tuple[DemandCharge, ...]

    @classmethod
    def of(cls, scenario: Scenario) -> Self:
        site = scenario.site
        edges = np.arange(scenario.start, scenario.end + 1, SLOT_S)
        starts, price = edges[:-1], grid_prices(site, scenario.prices, edges)
        sun_kw, building_kw = (series.mean_over(edges, 0.0) for series in (scenario.sun, scenario.building))
        spare_sun_kw = np.maximum(sun_kw - building_kw, 0) * any(c.solar for c in site.chargers)
        days, seconds = np.divmod(wall_time(site.zone, starts), DAY)
        day = (days - days[0]).astype(int)

        swaps = scenario.swaps_between(scenario.start, scenario.end)
        needs = [(swap.time, sum(site.type_named[swap.type].profile_kwh)) for swap in swaps]
        needs += [
            (stay.plugged_in, stay.kwh) for stay in scenario.stays_between(scenario.start, scenario.end)
        ]
        slots = np.array([(moment - scenario.start) // SLOT_S for moment, _ in needs], dtype=int)
        kwh = [energy for _, energy in needs]
        daily_kwh = np.bincount(day[slots], kwh, day[-1] + 1)
        usual_kwh = float(np.median(daily_kwh[daily_kwh > 0])) if daily_kwh.any() else 1.0
        sun_per_kwh = spare_sun_kw / (usual_kwh / _CHEAP_HOURS)
        blended = price_load(np.ones_like(price), sun_per_kwh, price, site.tariff.solar_price_per_kwh).cost

        attended = np.ones(len(starts), dtype=bool)
        for gap in site.rota.gaps(scenario.start, scenario.end):
            attended[slice(*starts.searchsorted(gap))] = False
        parked = np.zeros(len(starts), dtype=bool)
        for still in site.standstills.between(scenario.start, scenario.end) if site.parking.types else ():
            parked[slice(*starts.searchsorted([still.start, still.end]))] = not still.is_break
        counts = [counts_in(site, charge, starts) for charge in demand_charges(site)]
        intervals = [intervals_of(site, charge, starts) for charge in demand_charges(site)]
        firsts, lasts = np.array(list(months(site.zone, scenario.start, scenario.end))).T
        return cls(
            starts=starts,
            minute=seconds // 60,
            price=price,
            solar_price=np.full(len(starts), site.tariff.solar_price_per_kwh),
            spare_sun_kw=spare_sun_kw,
            building_kw=building_kw,
            other_import_kw=np.maximum(building_kw - sun_kw, 0),
            blended_price=blended,
            cheap_price=_cheapest_of_each_day(blended, day),
            attended=attended,
            parked=parked,
            working=(daily_kwh >= 0.7 * usual_kwh)[day],
            counts=np.array([*counts, np.ones(len(starts), dtype=bool)]),
            intervals=np.array(intervals, dtype=np.int64).reshape(-1, len(starts)),
            share_of_month=SLOT_S / (lasts - firsts)[lasts.searchsorted(starts, "right")],
            charges=demand_charges(site),
        )

    def span(self, start: float, end: float) -> slice:
        """Return the slice of the quarter hours that begin from `start` until before `end`."""
        return slice(*self.starts.searchsorted([start, end]).tolist())

    def part(self, span: slice) -> "Quarters":
        """Return a copy that holds only the quarter hours in `span`."""
        columns = {f.name: getattr(self, f.name)[..., span] for f in fields(self) if f.name != "charges"}
        return replace(self, **columns)

    def sums(self, draw: RoomLoad, span: slice = slice(None)) -> LoadSums:
        """Return the energy, energy cost and grid peaks of a charger load in the quarter hours `span`.

        `draw` must cover all of this object's quarter hours, and not only `span`. The peaks include the
        building's import.
        """
        load_kw, solar_kw = draw.load_kw[span], draw.solar_kw[span]
        grid_kw = load_kw - solar_kw
        priced = price_load(
            load_kw * SLOT_HOURS, solar_kw * SLOT_HOURS, self.price[span], self.solar_price[span]
        )
        cost = float(priced.cost.sum())
        max_shift_saving = cost - float(load_kw @ self.cheap_price[span]) * SLOT_HOURS
        return LoadSums(
            kwh=float(load_kw.sum()) * SLOT_HOURS,
            solar_kwh=float(solar_kw.sum()) * SLOT_HOURS,
            cost=cost,
            max_shift_saving=max(max_shift_saving, _LEAST_SHIFT_SAVING_SHARE * abs(cost), 1e-9),
            peaks_kw=self._highest(grid_kw + self.other_import_kw[span], span),
        )

    def peaks_without_chargers_kw(self, span: slice) -> Floats:
        return self._highest(self.other_import_kw[span], span)

    def by_hour(self, values: Floats, among: NDArray[np.bool_] | None = None) -> Floats:
        """Return a daily profile: the mean of the quarter-hourly `values` in each of the 24 local hours.

        If the mask `among` is given, only its quarter hours count. An hour with none gets 0.
        """
        weights = np.ones(len(values)) if among is None else among * 1.0
        hours = (self.minute // 60).astype(int)
        means: Floats = np.bincount(hours, values * weights, 24) / np.maximum(
            np.bincount(hours, weights, 24), 1
        )
        return means

    def _highest(self, import_kw: Floats, span: slice) -> Floats:
        counted_kw, share = self.counts[:, span] * import_kw, float(self.share_of_month[span].sum())
        each = zip(self.charges, counted_kw[:-1], self.intervals[:, span], strict=True)
        demands_kw = [charge.demand_kw(charge.interval_means(kw, ids), share) for charge, kw, ids in each]
        return np.array([*demands_kw, counted_kw[-1].max()])


def _cheapest_of_each_day(price: Floats, day: NDArray[np.int64]) -> Floats:
    """Return, for each quarter hour, the mean price of the cheapest eight hours of its day.

    `price` and `day` have one value for each quarter hour, and `day` is the number of its local day.
    """
    days = np.split(price, np.flatnonzero(np.diff(day)) + 1)
    cheapest = [np.sort(prices)[: round(_CHEAP_HOURS / SLOT_HOURS)].mean() for prices in days]
    return np.repeat(cheapest, [len(prices) for prices in days])
