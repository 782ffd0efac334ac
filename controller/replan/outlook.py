"""What is expected of each band of the horizon."""

import math
from bisect import bisect_right
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from controller.forecast.demand import Demand, forecast_demand
from controller.forecast.pattern import Shape
from controller.forecast.power import building_kw, solar_kw
from controller.forecast.prices import expected_prices
from controller.replan.charge_curve import lead_seconds
from controller.replan.situation import Situation
from controller.timeline.series import Floats
from drivers.units import HOUR


@dataclass(frozen=True, eq=False)
class Outlook:
    edges: Floats
    """Now, and then the end of each band."""
    prices: Floats
    solar_kw: Floats
    building_kw: Shape
    demand: Mapping[str, Demand]
    """Types whose demand is unknown are missing."""

    @cached_property
    def moments(self) -> list[float]:
        """`edges` as a list, which is quicker for one at a time."""
        moments: list[float] = self.edges.tolist()
        return moments

    @cached_property
    def hours(self) -> Floats:
        """What is left of each band."""
        return np.diff(self.edges) / HOUR

    @cached_property
    def spare_sun_kw(self) -> Floats:
        """The sun that the building leaves for the chargers."""
        return np.maximum(self.solar_kw - self.building_kw.mean, 0)

    def band_of(self, moment: float) -> int:
        """Counted from 1. A moment that has passed is in the first."""
        return bisect_right(self.moments, moment, 1)


def forecast(situation: Situation) -> Outlook:
    site, memory = situation.site, situation.memory
    lead_s = {kind.name: lead_seconds(situation, kind) for kind in site.battery_types}
    # Metered charges may be longer than the site file says, and one must still fit.
    horizon_s = max(site.site.horizon_hours * HOUR, max(lead_s.values()) + 3 * site.band_s)
    edges = site.band_start(situation.now) + site.band_s * np.arange(math.ceil(horizon_s / site.band_s) + 1.0)
    edges[0] = min(situation.now, edges[1] - 1)
    return Outlook(
        edges,
        expected_prices(site, memory.prices, edges),
        solar_kw(site, memory, edges, situation.solar_kw),
        building_kw(site, memory, edges, situation.building_kw),
        forecast_demand(site, memory, edges, lead_s),
    )
