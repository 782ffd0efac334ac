"""Price a load from solar, grid energy and demand charges, under the grid limit. Index 0 is band 1."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from controller.planning.problem import Floats, Problem, Series

SLACK_KWH = 1e-6
"""The tolerance by which a band may exceed its grid limit, to allow for rounding errors."""


def drawn_kwh(profile_kwh: Series, start: int, elapsed: float) -> Floats:
    """Return the kWh that a charge draws in each band from its start.

    A charge that starts in band 1 is shifted by `elapsed`, the fraction of that band that has passed, and so
    reaches into one more band.
    """
    profile = np.asarray(profile_kwh, dtype=float)
    return np.convolve(profile, [1 - elapsed, elapsed]) if start == 1 and elapsed else profile


@dataclass(frozen=True)
class EnergyCost:
    """The total cost of a load, with demand charges, and the solar and grid kWh that it uses in each band."""

    cost: float
    solar_kwh: Floats
    grid_kwh: Floats


class PeakHeadroom(NamedTuple):
    """One demand charge as the planner prices it, after the running charges have taken their headroom.

    `price` is per kWh by which the planned load exceeds `headroom_kwh` in its worst band.
    """

    price: float
    headroom_kwh: Floats
    """The headroom in each band that is left for planned charges after the running ones."""


class Supply:
    """Holds a problem's prices, sun, running load and limits as arrays by band, and prices planned loads.

    The constructor fills in defaults, and raises `ValueError` for a series of the wrong length or with an
    invalid number. Where running charges exceed the grid limit, `limit_kwh` is raised to their load.
    """

    def __init__(self, problem: Problem) -> None:
        self.grid_price = _series(problem, "grid_price")
        self.solar_price = _series(problem, "solar_price")
        self.sun_kwh = np.maximum(_series(problem, "solar_kwh"), 0)
        self.fixed_kwh = _series(problem, "fixed_kwh")
        self.fixed_solar_kwh = _series(problem, "fixed_solar_kwh")
        self.other_grid_kwh = _series(problem, "other_grid_kwh")
        self.peak_price = problem.peak_price
        self.peak_paid_kwh = problem.peak_paid_kwh
        self.spare_sun_kwh = np.maximum(self.sun_kwh - self.fixed_solar_kwh, 0)
        self.fixed_grid_kwh = self.fixed_kwh - (self.sun_kwh - self.spare_sun_kwh)
        # Running charges cannot be stopped. If they exceed the limit, the headroom is zero, not negative.
        self.limit_kwh = np.maximum(_series(problem, "grid_limit_kwh", np.inf), self.fixed_grid_kwh)
        self.limited = bool(np.isfinite(self.limit_kwh).any())
        self.shares = np.append(1 - problem.elapsed, np.ones(problem.bands - 1))
        """The fraction of each band that is still in the future: 1 for all but the first."""
        self.peaks = [
            PeakHeadroom(
                peak.price, np.maximum(np.asarray(peak.headroom_kwh, dtype=float) - self.fixed_kwh, 0)
            )
            for peak in problem.peaks
        ]
        self.tight = self.limited or bool(self.peak_price or self.peaks)
        """True under a grid limit or a demand charge, where charges compete for power."""

    def excess_kwh(self, planned_kwh: Floats) -> list[float]:
        """Return, for each demand charge in `peaks`, the most by which `planned_kwh` exceeds its headroom.

        That is the excess of the worst band, in kWh, or 0. A partly elapsed first band is scaled to a whole
        one.
        """
        return [
            max(float(((planned_kwh - peak.headroom_kwh) / self.shares).max()), 0.0) for peak in self.peaks
        ]

    def bill(self, planned_kwh: Floats, planned_solar_kwh: Floats) -> EnergyCost:
        """Split the planned and running load between solar and grid at least cost, and price it.

        Both arguments are by band. The cost includes demand charges, but not the building's own energy.
        `planned_solar_kwh` is the part of `planned_kwh` on solar chargers. Grid energy exceeds the limit only
        where solar cannot prevent that.
        """
        load = planned_kwh + self.fixed_kwh
        usable = np.minimum(planned_solar_kwh + self.fixed_solar_kwh, self.sun_kwh)
        premium = self.solar_price - self.grid_price
        solar = np.where(premium < 0, usable, np.clip(load - self.limit_kwh, 0, usable))
        if self.peak_price:
            solar = self._shave_peak(load + self.other_grid_kwh, solar, usable, premium)
        grid = load - solar
        over_kwh = max(0.0, float((grid + self.other_grid_kwh).max()) - self.peak_paid_kwh)
        cost = float(solar @ self.solar_price + grid @ self.grid_price) + self.peak_price * over_kwh
        cost += sum(p.price * kwh for p, kwh in zip(self.peaks, self.excess_kwh(planned_kwh), strict=True))
        return EnergyCost(cost, solar, grid)

    def _shave_peak(self, load: Floats, solar: Floats, usable: Floats, premium: Floats) -> Floats:
        """Return the solar kWh to use in each band, raised where a lower demand charge repays its extra cost.

        All arguments are by band. `load` is the site's kWh, `solar` the solar kWh used so far, `usable` the
        most that can be, and `premium` the solar price less the grid price.
        """
        lowest = max(self.peak_paid_kwh, float((load - usable).max()))
        grid = load - solar
        # Lower the peak until the solar premiums of all bands at the peak add up to the peak's price.
        highest_first = np.argsort(-grid)
        too_expensive = np.cumsum(np.maximum(premium, 0)[highest_first]) >= self.peak_price
        level = max(lowest, grid[highest_first[too_expensive.argmax()]]) if too_expensive.any() else lowest
        return np.maximum(solar, load - level)


def _series(problem: Problem, name: str, absent: float = 0.0) -> Floats:
    given = getattr(problem, name)
    if given is None:
        return np.full(problem.bands, absent)
    values = np.asarray(given, dtype=float)
    if values.shape != (problem.bands,):
        raise ValueError(f"{name} has {values.size} values for {problem.bands} bands")
    if not (np.isfinite(values) | (values == absent)).all():
        raise ValueError(f"{name} has a value that is not a finite number")
    return values
