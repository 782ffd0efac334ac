"""Express demand charges for the planner: a free level of import, and a price for exceeding it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from controller.billing.demand import counts_in, demand_charges
from controller.forecast.power import worst_import_kw
from controller.planning.problem import Peak
from controller.replan.forecasts import Forecast
from controller.replan.peak_prices import price_of_passing
from controller.replan.situation import Situation
from controller.timeline.history import SLOT_S
from controller.timeline.series import Floats
from controller.timeline.wall import months
from drivers.units import HOUR


def other_import_kw(situation: Situation, forecast: Forecast) -> Floats:
    """Return the site's worst-case grid import without its chargers, in kW for each band of the forecast.

    It is negative where a solar surplus can be relied on.
    """
    worst_kw = worst_import_kw(situation.site, situation.memory, situation.now, forecast.edges)
    # The building may be drawing more than it ever has.
    return np.maximum(worst_kw, forecast.building_kw.mean - forecast.solar_kw)


@dataclass(frozen=True)
class _Level:
    """One demand charge in one month: the import that is free in each band, and the price per kW above it."""

    price_per_kw: float
    free_kw: Floats
    """The site's import that costs nothing extra, in each band. Infinite where the charge does not apply."""


class PeakLevels:
    """Computes the power that the demand charges leave for the chargers in each band of a forecast.

    Each charge has a free level in each month: the highest of the peak already paid for, its demand target in
    `targets_kw`, and, unless each excess is billed, the building's own expected peak. `running_kwh` is the
    running charges' load by band.
    """

    def __init__(
        self, situation: Situation, forecast: Forecast, running_kwh: Floats, targets_kw: tuple[float, ...]
    ) -> None:
        self._situation, self._forecast = situation, forecast
        self._running_kw = running_kwh / forecast.hours
        self._targets_kw = targets_kw
        self._levels = list(self._each_level()) if targets_kw else []
        self.other_kw = (
            other_import_kw(situation, forecast) if self._levels else np.zeros(len(forecast.hours))
        )
        """The site's worst-case import without its chargers."""

    def headrooms_kw(self) -> list[tuple[float, Floats]]:
        """Return (price per kW, headroom) for each demand charge in each month of the horizon.

        The headroom is the kW in each band that the chargers can draw without raising that charge. It is
        infinite where the charge does not apply, and negative where the building alone may exceed the free
        level.
        """
        return [(level.price_per_kw, level.free_kw - self.other_kw) for level in self._levels]

    def for_planner(self, reserved_kw: Floats) -> list[Peak]:
        """Return the demand charges as the planner's peaks, in kWh, with `reserved_kw` off each headroom."""
        band_hours, hours = self._situation.site.band_s / HOUR, self._forecast.hours
        return [Peak(price / band_hours, (kw - reserved_kw) * hours) for price, kw in self.headrooms_kw()]

    def site_kw(self, excess_kwh: Sequence[float] | None = None) -> Floats:
        """Return the most kW that the site may import in each band under the demand charges.

        That is the lowest free level, raised by the excess that the plan has chosen to pay for. `excess_kwh`
        has that excess for each peak of `for_planner`, in kWh per band, or is None for no excess. The result
        is infinite where no demand charge applies.
        """
        highest_kw = np.full(len(self.other_kw), np.inf)
        for level, kwh in zip(self._levels, excess_kwh or [0.0] * len(self._levels), strict=True):
            # As in the planner, the excess comes on top of running charges that pass the level already.
            free_kw = np.maximum(level.free_kw, self.other_kw + self._running_kw) if kwh else level.free_kw
            highest_kw = np.minimum(highest_kw, free_kw + kwh * HOUR / self._situation.site.band_s)
        return highest_kw

    def chargers_kw(self, excess_kwh: Sequence[float] | None = None) -> Floats:
        """Return the most kW that all chargers together may draw in each band under the demand charges.

        That is the site's allowed import less the building's worst-case import, at least 0, and infinite
        where no charge applies. `excess_kwh` raises each free level by what the plan pays for, in kWh per
        band.
        """
        return np.maximum(self.site_kw(excess_kwh) - self.other_kw, 0)

    def _each_level(self) -> Iterator[_Level]:
        site, now, forecast = self._situation.site, self._situation.now, self._forecast
        edges = forecast.edges
        slots = np.arange(edges[0] // SLOT_S * SLOT_S, edges[-1], SLOT_S)
        firsts, afters = slots.searchsorted(edges[:-1], "right") - 1, slots.searchsorted(edges[1:])
        usual_kw = forecast.building_kw.mean - forecast.solar_kw
        for start, end in months(site.zone, now, float(edges[-1])):
            paid = self._situation.memory.paid_kw(site, max(start, now))
            for charge, paid_kw, target_kw in zip(demand_charges(site), paid, self._targets_kw, strict=True):
                counted = np.append(
                    0, (counts_in(site, charge, slots) & (start <= slots) & (slots < end)).cumsum()
                )
                if (counts := counted[afters] > counted[firsts]).any():
                    # Where each excess is charged, the building's own peak makes no other load free.
                    building_kw = 0.0 if charge.counts_each_excess else usual_kw[counts].max()
                    price_per_kw = price_of_passing(self._situation, charge, max(start, now))
                    yield _Level(price_per_kw, np.where(counts, max(paid_kw, target_kw, building_kw), np.inf))
