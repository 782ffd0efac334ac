"""Derive a charge profile from battery and charger nameplates. docs/estimate-method.md has the sources."""

import math
from typing import Literal, NamedTuple

import numpy as np

ChemistryName = Literal["lead-acid", "lithium"]
_STEPS_PER_HOUR = 60


class Chemistry(NamedTuple):
    """The typical efficiencies, as fractions from 0 to 1, and the charging curve of one battery chemistry."""

    battery_efficiency: float
    charger_efficiency: float
    taper: tuple[tuple[float, float], ...]
    """The power curve, as points of (fraction of the charge time, fraction of the starting power)."""

    @property
    def efficiency_percent(self) -> float:
        return 100 * self.battery_efficiency * self.charger_efficiency


CHEMISTRIES: dict[ChemistryName, Chemistry] = {
    "lead-acid": Chemistry(0.80, 0.85, ((0, 1), (0.45, 1), (0.7, 0.35), (1, 0.2))),
    "lithium": Chemistry(0.95, 0.90, ((0, 1), (0.85, 1), (1, 0.2))),
}


def hourly_kwh(chemistry: ChemistryName, mains_kwh: float, charge_hours: float) -> tuple[float, ...]:
    """Return the kWh in each hour of a charge, by spreading `mains_kwh` along the chemistry's power curve."""
    steps = np.arange(math.ceil(charge_hours * _STEPS_PER_HOUR))
    times, shares = zip(*CHEMISTRIES[chemistry].taper, strict=True)
    hours = np.bincount(steps // _STEPS_PER_HOUR, np.interp((steps + 0.5) / len(steps), times, shares))
    return tuple(max(round(kwh, 2), 0.01) for kwh in (hours * mains_kwh / hours.sum()).tolist())
