"""Price the energy that the simulated chargers drew, exactly and independently of the engine."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from controller.billing.demand import demand_cost
from controller.billing.prices import grid_prices
from controller.simulation.scenario import Scenario
from controller.timeline.history import SLOT_S
from controller.timeline.series import Floats, Series
from drivers.units import HOUR


class Stretch(NamedTuple):
    """A record of constant power on one simulated charger, in kW between two epoch times.

    The simulation's bill is computed from these. `solar` is true if that charger can use solar energy.
    """

    solar: bool
    start: float
    end: float
    power_kw: float


@dataclass(frozen=True)
class Bill:
    """The energy, costs and peak of the simulated chargers over a scenario's period.

    The energy, its cost and `load_kw` are the chargers' alone, solar energy included. `demand_cost`, the peak
    and `grid_kw` are of the site's import, building included. Both series are means by quarter hour.
    """

    energy_kwh: float
    energy_cost: float
    solar_kwh: float
    demand_cost: float
    peak_grid_kw: float
    """The highest grid import at any instant, including the building if the site has a meter."""
    load_kw: Series
    """The chargers' mean power in each quarter hour."""
    grid_kw: Series
    """The site's mean grid import in each quarter hour."""


def bill_of(scenario: Scenario, stretches: Sequence[Stretch]) -> Bill:
    """Price the chargers' `stretches` of constant power over the scenario's period, by the site's tariff.

    Solar power serves the building first, and then the chargers that can use it.
    """
    site, start, end = scenario.site, scenario.start, scenario.end
    rows = np.array(stretches, dtype=float).reshape(-1, 4)
    solar, table = rows[:, 0] > 0, rows[:, 1:]
    slots = np.unique(np.clip(np.arange(start // SLOT_S, end / SLOT_S + 1) * SLOT_S, start, end))
    steps = [edge for s in (scenario.sun, scenario.building) for edge in (s.starts, s.ends)]
    cuts = np.unique(np.clip(np.concatenate([slots, table[:, 0], table[:, 1], *steps]), start, end))
    load_kw, solar_load_kw = _load(table, cuts), _load(table[solar], cuts)

    sun_kw = scenario.sun.mean_over(cuts, 0.0)
    building_kw = scenario.building.mean_over(cuts, 0.0)
    solar_kw = np.minimum(solar_load_kw, np.maximum(sun_kw - building_kw, 0))
    grid_kw, hours = load_kw - solar_kw, np.diff(cuts) / HOUR
    prices = grid_prices(site, scenario.prices, cuts)
    imported_kw = grid_kw + np.maximum(building_kw - sun_kw, 0)
    slot_kw = Series(slots[:-1], slots[1:], Series(cuts[:-1], cuts[1:], imported_kw).mean_over(slots))
    return Bill(
        grid_kw=slot_kw,
        energy_kwh=float(load_kw @ hours),
        energy_cost=float((grid_kw * prices + solar_kw * site.tariff.solar_price_per_kwh) @ hours),
        solar_kwh=float(solar_kw @ hours),
        demand_cost=demand_cost(site, slot_kw, start, end),
        peak_grid_kw=float(imported_kw.max()),
        load_kw=Series(slots[:-1], slots[1:], Series(cuts[:-1], cuts[1:], load_kw).mean_over(slots)),
    )


def _load(draws: Floats, cuts: Floats) -> Floats:
    """Return the total kW between consecutive `cuts`. Each row of `draws` is (start, end, kW)."""
    begun, ended = (np.bincount(cuts.searchsorted(draws[:, side]), draws[:, 2], len(cuts)) for side in (0, 1))
    load_kw: Floats = np.cumsum(begun - ended, dtype=float)[:-1].round(9)
    return np.maximum(load_kw, 0)
