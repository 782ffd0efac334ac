"""The true state of a simulated battery, which may differ from the controller's inventory."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from drivers.units import HOUR

FLAT_BELOW_SOC = 85.0
"""The state of charge, in percent, below which a battery that is handed to a driver counts as flat."""


@dataclass(eq=False)
class Pack:
    """A simulated battery and its true state of charge, which is kept as the seconds done of its profile.

    `profile_kwh` is the energy from the mains in each hour of a charge from `empty_soc`, which is in percent.
    `since` is when the battery was last emptied or filled.
    """

    profile_kwh: Sequence[float]
    """The energy in each hour of a charge from `empty_soc`."""
    type: str = ""
    label: str | None = None
    empty_soc: float = 20.0
    done_s: float = 0.0
    """The seconds of the profile that are already charged. Negative if the battery is below `empty_soc`."""
    since: float = -math.inf
    """The time at which the battery was last emptied or filled."""

    @property
    def is_full(self) -> bool:
        return self.done_s >= len(self.profile_kwh) * HOUR

    @property
    def is_flat(self) -> bool:
        return 100 - (100 - self.empty_soc) * self.missing_kwh / sum(self.profile_kwh) < FLAT_BELOW_SOC

    @property
    def missing_kwh(self) -> float:
        if self.is_full:
            return 0.0
        hour = max(int(self.done_s // HOUR), 0)
        return sum(self.profile_kwh[hour:]) - self.profile_kwh[hour] * (self.done_s / HOUR - hour)

    @property
    def taking_kw(self) -> float:
        """The kW that the battery draws now if its charger runs: the value of the profile's current hour.

        A full battery draws its profile's last value until cut off.
        """
        return self.profile_kwh[min(max(int(self.done_s // HOUR), 0), len(self.profile_kwh) - 1)]

    @property
    def steady_for_s(self) -> float:
        """The seconds of charging for which the power stays constant: until the profile's next hour begins.

        It applies only to a battery that is not full.
        """
        return HOUR - self.done_s % HOUR if self.done_s >= 0 else HOUR - self.done_s

    def fill(self) -> None:
        self.done_s = len(self.profile_kwh) * HOUR

    def drain_to(self, soc: float) -> None:
        self._set_held_kwh(sum(self.profile_kwh) * (soc - self.empty_soc) / (100 - self.empty_soc))

    def drain_by(self, missing_kwh: float) -> None:
        """Set the charge so that the battery lacks `missing_kwh` of being full, whatever it held before."""
        self._set_held_kwh(sum(self.profile_kwh) - missing_kwh)

    @property
    def missing_s(self) -> float:
        return max(len(self.profile_kwh) * HOUR - self.done_s, 0.0)

    def _set_held_kwh(self, held_kwh: float) -> None:
        for hour, kwh in enumerate(self.profile_kwh):
            if kwh and held_kwh < kwh:
                self.done_s = (hour + held_kwh / kwh) * HOUR
                return
            held_kwh -= kwh
        self.fill()
