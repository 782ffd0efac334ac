"""The power that a charge draws over time. A profile gives the kWh, and so the mean kW, of each hour."""

from collections.abc import Sequence

from controller.room.state import Battery
from controller.site.fleet import BatteryType
from drivers.units import HOUR


def profile_of(
    kind: BatteryType, battery: Battery, usual: Sequence[float] | None = None
) -> tuple[float, ...]:
    """The whole profile of this battery's charge. `usual` stands in for the site file's, if given."""
    extra = kind.care.equalise_kwh if battery.equalising else None
    return (*(usual or kind.profile_kwh), *(extra or ()))


def energy_until(profile: Sequence[float], seconds: float) -> float:
    hours, part = divmod(max(seconds, 0.0) / HOUR, 1)
    whole = int(hours)
    return sum(profile[:whole]) + (profile[whole] * part if whole < len(profile) else 0.0)


def power_at(profile: Sequence[float], seconds: float) -> float:
    hour = int(max(seconds, 0.0) // HOUR)
    return profile[hour] if hour < len(profile) else 0.0


def peak_from(profile: Sequence[float], seconds: float) -> float:
    """The most that the charge will still draw. One that overruns is taken to go on as it ended."""
    return max(profile[int(max(seconds, 0.0) // HOUR) :] or profile[-1:])


def skipped_seconds(kind: BatteryType, soc: float | None) -> float:
    """A part-full battery skips the start of its profile, where the current is highest."""
    if soc is None or soc <= kind.empty_soc:
        return 0.0
    held_kwh = sum(kind.profile_kwh) * (soc - kind.empty_soc) / (100 - kind.empty_soc)
    for hour, kwh in enumerate(kind.profile_kwh[:-1]):
        if held_kwh < kwh:
            return (hour + held_kwh / kwh) * HOUR
        held_kwh -= kwh
    # Even a full battery gets the finishing hour.
    return (len(kind.profile_kwh) - 1) * HOUR


def seconds_left(profile: Sequence[float], battery: Battery) -> float:
    """How long its charge takes, counted from when it starts or started."""
    return max(len(profile) * HOUR - battery.skipped_s, 0.0)
