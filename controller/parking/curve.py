"""The power of a parked truck's charge. A partly used battery needs only the final part of its profile."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from controller.timeline.series import Floats
from drivers.units import HOUR

_SAME_POWER = 1.2
"""A measured power within this factor of an hour of the profile may belong to that hour."""


class ProfileTail(NamedTuple):
    """The power curve of a partly used battery's charge: the last `seconds` of the hourly `profile_kwh`.

    If `seconds` is longer than the whole profile, the first hour's power lasts for the extra time.
    """

    profile_kwh: Sequence[float]
    seconds: float

    @classmethod
    def of_energy(cls, profile_kwh: Sequence[float], energy_kwh: float) -> "ProfileTail":
        """Return the final part of the profile that draws `energy_kwh`, which may exceed a whole charge."""
        for hours, kwh in enumerate(reversed(profile_kwh)):
            if kwh and energy_kwh <= kwh:
                return cls(profile_kwh, (hours + energy_kwh / kwh) * HOUR)
            energy_kwh -= kwh
        return cls(profile_kwh, (len(profile_kwh) + energy_kwh / next(filter(None, profile_kwh))) * HOUR)

    @property
    def energy_kwh(self) -> float:
        whole = int(min(self.seconds / HOUR, len(self.profile_kwh) - 1))
        backwards = self.profile_kwh[::-1]
        return sum(backwards[:whole]) + backwards[whole] * (self.seconds / HOUR - whole)

    @property
    def first_kw(self) -> float:
        """The power at which this charge begins, or 0 if it has no length."""
        return self.profile_kwh[self._hour()] if self.seconds > 0 else 0.0

    def drawn_by(self, elapsed_s: Floats) -> Floats:
        """Return the kWh that this charge has drawn by each of the times `elapsed_s` after its start.

        That is 0 before the start, and all of its energy after the end.
        """
        left_s = np.clip(self.seconds - elapsed_s, 0, self.seconds)
        hours = [*range(len(self.profile_kwh)), max(self.seconds / HOUR, len(self.profile_kwh))]
        totals = np.cumsum(np.append(0, np.multiply(self.profile_kwh[::-1], np.diff(hours))))
        drawn: Floats = self.energy_kwh - np.interp(left_s / HOUR, hours, totals)
        return drawn

    def most_kw(self, elapsed_s: Floats) -> Floats:
        """Return the highest kW that this charge still draws from each time `elapsed_s` after its start.

        After the end, that is the power of the profile's last hour, and not 0.
        """
        highest = np.maximum.accumulate(self.profile_kwh[::-1])
        hours_left = np.ceil((self.seconds - elapsed_s) / HOUR - 1e-9).astype(int)
        most: Floats = highest[np.clip(hours_left - 1, 0, len(highest) - 1)]
        return most

    def fitted_to(self, measured_kw: float) -> "ProfileTail":
        """Correct the remaining length of a charge from its measured power, and return the corrected curve.

        The length changes as little as possible for the curve to begin at about `measured_kw`. It stays the
        same if no hour of the profile has that power.
        """
        lengths = [
            min(max(self.seconds, hours * HOUR + 1), np.inf if is_first else (hours + 1) * HOUR)
            for hours, kwh in enumerate(reversed(self.profile_kwh))
            for is_first in [hours == len(self.profile_kwh) - 1]
            if kwh / _SAME_POWER <= measured_kw <= kwh * _SAME_POWER
        ]
        return self._replace(seconds=min(lengths, key=lambda s: abs(s - self.seconds), default=self.seconds))

    def _hour(self) -> int:
        return min(max(int(len(self.profile_kwh) - self.seconds / HOUR + 1e-9), 0), len(self.profile_kwh) - 1)


def most_kw_after(profile_kwh: Sequence[float], elapsed_s: float, measured_kw: float | None) -> float:
    """Return the highest kW that a charge may still draw `elapsed_s` after its start, however empty it began.

    The charge is at least that far along the hourly `profile_kwh`, and past the leading hours whose power is
    far above `measured_kw`. The result is never below `measured_kw`.
    """
    ahead = profile_kwh[min(int(elapsed_s // HOUR), len(profile_kwh) - 1) :]
    if measured_kw is None:
        return max(ahead)
    hour = next((hour for hour, kwh in enumerate(ahead) if kwh <= measured_kw * _SAME_POWER), len(ahead) - 1)
    return max(measured_kw, *ahead[hour:])
