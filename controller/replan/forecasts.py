"""Gather the forecasts of prices, sun, building load and swaps for each band of the horizon."""

import math
from bisect import bisect_right
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from controller.forecast.demand import Demand, forecast_demand
from controller.forecast.pattern import Shape
from controller.forecast.power import building_kw, solar_kw
from controller.forecast.prices import expected_prices
from controller.replan.charge_curve import lead_seconds
from controller.replan.margin import rush_ends, with_every_battery, with_margin
from controller.replan.situation import Situation
from controller.site.shifts import LONGEST_GAP_S
from controller.timeline.series import Floats
from drivers.units import HOUR, MINUTE

BAND_SLACK_S = 2 * MINUTE
"""An event this soon after a band's start is treated as happening at the start."""
_FOLDED_BANDS = 3


@dataclass(frozen=True, eq=False)
class Forecast:
    """The expected grid price per kWh, solar kW, building kW and swaps in each band of a plan's horizon.

    `edges` are the band boundaries in epoch seconds, from about now. `demand` is by type, includes the rush
    margin, and lacks the types that cannot be forecast. `rush_ends` has, for each type in a rush beyond the
    margin, when that counts as over.
    """

    edges: Floats
    """The band boundaries. The first is now, or the start of a band that has only just begun."""
    prices: Floats
    solar_kw: Floats
    building_kw: Shape
    demand: Mapping[str, Demand]
    """Types whose demand is unknown are missing. The chances include the rush margin."""
    rush_ends: Mapping[str, float] = field(default_factory=dict)
    """For each type with a rush beyond the margin, when that rush counts as over."""

    @cached_property
    def moments(self) -> list[float]:
        """The band boundaries in epoch seconds: `edges` as a list, which is faster to index one at a time."""
        moments: list[float] = self.edges.tolist()
        return moments

    @cached_property
    def hours(self) -> Floats:
        """The length of each band in hours. For the first band, only the part that is left."""
        return np.diff(self.edges) / HOUR

    @cached_property
    def spare_sun_kw(self) -> Floats:
        """The solar kW in each band that is left for the chargers after the building's mean load, or 0."""
        return np.maximum(self.solar_kw - self.building_kw.mean, 0)

    def band_served(self, ready_at: float) -> int:
        """Return the first band in which trucks can count on a battery that is ready at `ready_at`.

        A battery counts for the band in whose first half it is ready, and otherwise for the next. Bands count
        from 1.
        """
        band_s = self.moments[2] - self.moments[1]
        return self.band_of(ready_at + band_s / 2)

    def band_of(self, moment: float) -> int:
        """Return the number of the band that contains `moment`, from 1. A past moment is in band 1.

        A moment after the horizon gets the number after the last band's.
        """
        return bisect_right(self.moments, moment, 1)


def make_forecast(situation: Situation) -> Forecast:
    """Forecast prices, sun, building load and swaps, with the rush margin, for each band from now on.

    The horizon is the site's, or longer if a charge and its rest would not fit in that.
    """
    site = situation.site
    situation = situation.of_swap_room
    lead_s = {kind.name: lead_seconds(situation, kind) for kind in situation.site.battery_types}
    # Metered charges may be longer than the site file says, and one must still fit.
    horizon_s = max(site.site.horizon_hours * HOUR, max(lead_s.values(), default=0.0) + 3 * site.band_s)
    edges = site.band_start(situation.now) + site.band_s * np.arange(math.ceil(horizon_s / site.band_s) + 1.0)
    if situation.now - edges[0] > BAND_SLACK_S:
        edges[0] = min(situation.now, edges[1] - 1)
    forecast = energy_forecast(situation, edges)
    demand, rushed = _demand(situation, edges, lead_s) if lead_s else ({}, {})
    for name in rushed:
        demand[name] = with_every_battery(
            situation, site.type_named[name], demand[name], edges, forecast.prices
        )
    return replace(forecast, demand=demand, rush_ends=rushed)


def energy_forecast(situation: Situation, edges: Floats) -> Forecast:
    """Return the forecast of prices, sun and building load between these edges, with no swaps."""
    site, memory = situation.site, situation.memory
    return Forecast(
        edges,
        expected_prices(site, memory.prices, edges),
        solar_kw(site, memory, edges, situation.solar_kw),
        building_kw(site, memory, edges, situation.building_kw),
        demand={},
    )


def _demand(
    situation: Situation, edges: Floats, lead_s: dict[str, float]
) -> tuple[dict[str, Demand], dict[str, float]]:
    """Return each type's swap forecast with its rush margin, and when each rush beyond the margin ends.

    `lead_s` is each type's time from the start of a charge until it is ready. Before an unattended time such
    as a weekend, the last bands also get the swaps that will come before staff can start another charge for
    them.
    """
    site, now, end, longest_s = situation.site, situation.now, float(edges[-1]), max(lead_s.values())
    gaps = site.rota.gaps(now, end + LONGEST_GAP_S) if situation.depends_on_people else []
    loaded_by = end - longest_s - _FOLDED_BANDS * site.band_s
    until = max((back + longest_s for gone, back in gaps if now < gone <= loaded_by), default=end)
    stuck = [*gaps, *((band.start, band.end) for band in situation.previous.bands if band.crowded)]
    wider = np.append(edges, until) if until > end else edges
    demands, rushed = {}, {}
    for name, plain in forecast_demand(site, situation.memory, wider, lead_s, stuck).items():
        kind = site.type_named[name]
        if plain.rush and (ends := rush_ends(situation, kind, plain.rush)):
            rushed[name] = ends
        demand = with_margin(situation, kind, plain, wider, gaps, is_rushed=name in rushed)
        demands[name] = _folded(demand, end) if until > end else demand
    return demands, rushed


def _folded(demand: Demand, end: float) -> Demand:
    """Return the swap forecast without its last band, which lies beyond the horizon's `end`.

    The last few bands that remain are raised to that band's chances, so that the plan charges for its swaps.
    """
    chances = demand.chances[:, :-1].copy()
    chances[:, -_FOLDED_BANDS:] = np.maximum(chances[:, -_FOLDED_BANDS:], demand.chances[:, -1:])
    return Demand(chances, demand.expected[:-1], demand.arrivals[demand.arrivals < end], demand.rush)
