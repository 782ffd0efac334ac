"""Price charges at any start times, using the recorded prices and solar output."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from controller.billing.energy import price_load
from controller.report.at_once import Placement
from controller.timeline.history import SLOT_HOURS, SLOT_S, Slot
from controller.timeline.series import Floats
from drivers.units import HOUR

_SHORTEST_S = 1.0


@dataclass(frozen=True)
class Conditions:
    """The recorded prices, solar power and building load that charges are priced against.

    Each array has one value for each quarter hour from the epoch time `origin`. `known` is 1 where there is a
    record, and 0 where the daemon was down. Prices are per kWh. `sun_kw` is the solar power left after the
    building's load, and `building_kw` the building's import after solar, so at most one is above 0.
    """

    origin: float
    known: Floats
    grid_price: Floats
    solar_price: Floats
    sun_kw: Floats
    """The solar power that was left for the chargers after the building's load."""
    building_kw: Floats
    """The power that the building took from the grid."""

    @classmethod
    def of(cls, slots: Sequence[Slot], start: float, end: float) -> Self:
        """Build the arrays from the slots between `start` and `end`, averaging slots with the same time."""
        origin = start // SLOT_S * SLOT_S
        count = int((end - origin) // SLOT_S) + 1
        rows = [
            (s.time, s.watched_s, s.grid_price, s.solar_price, (s.solar_kw or 0.0) - (s.building_kw or 0.0))
            for s in slots
            if origin <= s.time <= end
        ]
        times, watched_s, *columns = np.array(rows, dtype=np.float64).reshape(-1, 5).T
        index, weight = ((times - origin) // SLOT_S).astype(np.intp), np.maximum(watched_s, _SHORTEST_S)
        weights = np.bincount(index, weight, count)
        shares = weight / weights[index]
        grid, solar, net_kw = (np.bincount(index, shares * c, count).astype(np.float64) for c in columns)
        known = (weights > 0).astype(np.float64)
        return cls(origin, known, grid, solar, np.maximum(net_kw, 0.0), np.maximum(-net_kw, 0.0))

    @property
    def edges(self) -> Floats:
        """The n + 1 boundaries of the n quarter hours, in seconds from `origin`: 0, 900, 1800 and so on."""
        return np.arange(len(self.known) + 1, dtype=np.float64) * SLOT_S


class PowerCurves:
    """The power curves of several charges as flat arrays, with one element for each hour of each charge.

    An element has its `charge` index, its `offset_s` from that charge's start, its length in `seconds` and
    its constant `kw`. The constructor takes each charge's kWh by hour, and its whole length in seconds.
    """

    def __init__(self, hourly_kwh: Sequence[Sequence[float]], seconds: Sequence[float]) -> None:
        hours = np.array([len(charge) for charge in hourly_kwh])
        self.charge = np.repeat(np.arange(len(hours)), hours)
        self.offset_s = (np.arange(hours.sum()) - (np.cumsum(hours) - hours)[self.charge]) * HOUR
        self.seconds = np.clip(np.array(seconds)[self.charge] - self.offset_s, _SHORTEST_S, HOUR)
        self.kw = np.array([kwh for charge in hourly_kwh for kwh in charge]) * HOUR / self.seconds


class PricedCharges(NamedTuple):
    """The result of pricing a set of charges: each one's energy cost, and the site's grid load.

    `grid_kw` has the mean import in each quarter hour, and includes the building.
    """

    costs: Floats
    """The cost of each charge, or NaN if a price that it needs is unknown."""
    grid_kw: Floats
    """The mean grid import in each quarter hour, including the building."""


def bill(curves: PowerCurves, placements: Sequence[Placement], conditions: Conditions) -> PricedCharges:
    """Return each charge's energy cost, and the site's grid load in kW in each quarter hour.

    `curves` has the charges' power curves, `placements` their starts, and `conditions` the recorded prices
    and sun. Charges on solar chargers share the solar power in proportion to their load. A cost is NaN if a
    price is unknown, and includes no demand charge.
    """
    starts = (
        np.array([placement.start - conditions.origin for placement in placements])[curves.charge]
        + curves.offset_s
    )
    ends = starts + curves.seconds
    on_solar = np.array([placement.solar for placement in placements])[curves.charge]
    edges = conditions.edges

    def mean_kw(kw: Floats) -> Floats:
        moments = np.concatenate([starts, ends])
        order = np.argsort(moments)
        level = np.cumsum(np.concatenate([kw, -kw])[order])
        drawn = np.concatenate([[0.0], np.cumsum(level[:-1] * np.diff(moments[order]))])
        by_edge: Floats = np.interp(edges, moments[order], drawn)
        return np.maximum(np.diff(by_edge) / SLOT_S, 0.0)

    def hours_times(value: Floats) -> Floats:
        running = np.concatenate([[0.0], np.cumsum(value * SLOT_HOURS)])
        return np.asarray(np.interp(ends, edges, running) - np.interp(starts, edges, running))

    solar_load_kw = mean_kw(curves.kw * on_solar)
    sun_per_kwh = conditions.sun_kw / np.maximum(solar_load_kw, 1e-9)
    one_kwh = price_load(
        np.ones_like(sun_per_kwh), sun_per_kwh, conditions.grid_price, conditions.solar_price
    )
    from_sun_kw = solar_load_kw * one_kwh.solar_kwh
    costs = curves.kw * np.where(on_solar, hours_times(one_kwh.cost), hours_times(conditions.grid_price))
    costs[hours_times(1 - conditions.known) > 1e-6] = np.nan
    grid_kw = (mean_kw(curves.kw) - from_sun_kw + conditions.building_kw) * conditions.known
    return PricedCharges(np.bincount(curves.charge, costs, len(placements)).astype(np.float64), grid_kw)
