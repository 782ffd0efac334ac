"""The power that a charge draws over time. A profile gives the kWh, and so the mean kW, of each hour."""

from collections.abc import Sequence

from controller.room.battery import Battery
from controller.site.fleet import BatteryType, Charger
from drivers.units import HOUR, MINUTE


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
    return seconds_for(kind.profile_kwh, sum(kind.profile_kwh) * share_held(kind, soc))


def share_held(kind: BatteryType, soc: float) -> float:
    """Of a whole charge."""
    return max(soc - kind.empty_soc, 0.0) / (100 - kind.empty_soc)


def seconds_for(profile: Sequence[float], energy_kwh: float) -> float:
    """How long a charge takes to deliver this much. Even a full battery has the finishing hour to come."""
    for hour, kwh in enumerate(profile[:-1]):
        if energy_kwh < kwh:
            return (hour + energy_kwh / kwh) * HOUR
        energy_kwh -= kwh
    return (len(profile) - 1) * HOUR


def blind_run_s(charger: Charger, profile: Sequence[float]) -> float:
    """How long a relay that measures nothing stays on."""
    return len(profile) * HOUR + charger.margin_minutes * MINUTE


def seconds_left(profile: Sequence[float], battery: Battery) -> float:
    """How long its charge takes, counted from when it starts or started."""
    return max(len(profile) * HOUR - battery.skipped_s, 0.0)
