"""The energy that a charge draws over time, and how long it occupies its charger."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache
from itertools import accumulate

import numpy as np

from controller.replan.situation import Situation
from controller.room.battery import Battery
from controller.room.profiles import profile_of
from controller.site.fleet import BatteryType, Charger
from controller.timeline.series import Floats
from drivers.units import HOUR, MINUTE


@dataclass(frozen=True)
class ChargeCurve:
    """The energy that one charge draws over time, and how long it lasts.

    `profile_kwh` has the kWh in each hour of a whole charge. A part charge skips its first `skipped_s`.
    """

    profile_kwh: tuple[float, ...]
    skipped_s: float
    seconds: float
    """The time from the start of the charge until it counts as complete."""

    def energy_between(self, seconds: Floats) -> Floats:
        """Return the kWh drawn between consecutive `seconds`, which count from the start of the charge."""
        drawn = np.interp(seconds + self.skipped_s, *_drawn_by_hour(self.profile_kwh))
        return drawn[1:] - drawn[:-1]


def curve_of(
    situation: Situation, kind: BatteryType, battery: Battery | None = None, charger: Charger | None = None
) -> ChargeCurve:
    """Return the charge curve of `battery` on `charger`, from the type's learned profile if it has one.

    The default battery is an empty one. The charger affects only the duration, which is longer behind a bare
    relay. The default is the charger of the type that stays on longest.
    """
    profile = situation.memory.profile_kwh(kind)
    profile, skipped_s = (
        (profile_of(kind, battery, profile), battery.skipped_s) if battery else (profile, 0.0)
    )
    # A metered profile may be shorter than the one by which the skip was worked out.
    skipped_s = min(skipped_s, (len(profile) - 1) * HOUR)
    margin_s = _margin_s(
        [charger] if charger else (c for c in situation.site.chargers if kind.name in c.types)
    )
    return ChargeCurve(
        profile, skipped_s, len(profile) * HOUR + (-skipped_s if margin_s is None else margin_s)
    )


def lead_seconds(situation: Situation, kind: BatteryType) -> float:
    """Return the type's lead time: from the start of a full charge until the battery has rested."""
    return curve_of(situation, kind).seconds + kind.rest_hours * HOUR


@lru_cache(maxsize=256)
def in_bands(curve: ChargeCurve, band_s: int) -> tuple[float, ...]:
    """Return the kWh that the charge draws in each band of `band_s` seconds, if it starts at a boundary."""
    bands = max(1, math.ceil(curve.seconds / band_s - 1e-9))
    return tuple(curve.energy_between(np.arange(bands + 1.0) * band_s).tolist())


@lru_cache(maxsize=256)
def _drawn_by_hour(profile_kwh: tuple[float, ...]) -> tuple[Floats, Floats]:
    """The seconds from the start to each whole hour, and the kWh drawn by then."""
    return np.arange(len(profile_kwh) + 1.0) * HOUR, np.array(list(accumulate(profile_kwh, initial=0.0)))


def _margin_s(chargers: Iterable[Charger]) -> float | None:
    """Return the longest extra time that any bare relay among the chargers stays on, or None without one.

    A bare relay cannot tell when a charge ends, so it stays on for the whole profile and this margin.
    """
    return max((c.margin_minutes * MINUTE for c in chargers if c.capabilities.is_bare_relay), default=None)
