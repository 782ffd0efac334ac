"""The power that a charge draws over time. A profile gives the kWh, and so the mean kW, of each hour."""

from collections.abc import Sequence

from controller.room.battery import Battery
from controller.site.fleet import BatteryType, Charger
from drivers.units import HOUR, MINUTE


def profile_of(
    kind: BatteryType, battery: Battery, usual: Sequence[float] | None = None
) -> tuple[float, ...]:
    """Return the kWh in each hour of this battery's whole charge, with extra hours if it is to equalise.

    `usual`, such as a learned profile, replaces the type's configured one. The part that a partly charged
    battery skips is still included.
    """
    extra = kind.care.equalise_kwh if battery.equalising else None
    return (*(usual or kind.profile_kwh), *(extra or ()))


def energy_until(profile: Sequence[float], seconds: float) -> float:
    """The kWh that a profile, given in kWh for each hour, delivers in its first `seconds`."""
    hours, part = divmod(max(seconds, 0.0) / HOUR, 1)
    whole = int(hours)
    return sum(profile[:whole]) + (profile[whole] * part if whole < len(profile) else 0.0)


def power_at(profile: Sequence[float], seconds: float) -> float:
    """The mean kW of an hourly profile at `seconds` from its start, or 0 past its end."""
    hour = int(max(seconds, 0.0) // HOUR)
    return profile[hour] if hour < len(profile) else 0.0


def peak_from(profile: Sequence[float], seconds: float) -> float:
    """The highest kW of a profile from `seconds` onwards. Past its end, this is the last hour's power."""
    return max(profile[int(max(seconds, 0.0) // HOUR) :] or profile[-1:])


def skipped_seconds(kind: BatteryType, soc: float | None) -> float:
    """Return how many seconds at the start of its charge profile a battery at `soc` percent does not need.

    A partly charged battery joins the profile later, past the energy that it already holds. The result is 0
    if `soc` is unknown or counts as empty, and never reaches into the last hour.
    """
    if soc is None or soc <= kind.empty_soc:
        return 0.0
    return seconds_for(kind.profile_kwh, sum(kind.profile_kwh) * share_held(kind, soc))


def share_held(kind: BatteryType, soc: float) -> float:
    """The share of a whole charge that a battery at `soc` percent holds: 0 at `empty_soc`, and 1 at 100.

    Below `empty_soc` it is still 0.
    """
    return max(soc - kind.empty_soc, 0.0) / (100 - kind.empty_soc)


def seconds_for(profile: Sequence[float], energy_kwh: float) -> float:
    """The seconds that a profile takes to deliver `energy_kwh`, at most up to the start of its last hour.

    Even a full battery still gets that finishing hour.
    """
    for hour, kwh in enumerate(profile[:-1]):
        if energy_kwh < kwh:
            return (hour + energy_kwh / kwh) * HOUR
        energy_kwh -= kwh
    return (len(profile) - 1) * HOUR


def unmetered_run_s(charger: Charger, profile: Sequence[float]) -> float:
    """How many seconds an unmetered relay stays on for one charge: the profile's length plus a margin."""
    return len(profile) * HOUR + charger.margin_minutes * MINUTE


def seconds_left(profile: Sequence[float], battery: Battery) -> float:
    """Return the length in seconds of an hourly `profile`, less the start that this battery skips.

    This is how long its charge takes from its start or last resumption. It does not count down during a
    charge.
    """
    return max(len(profile) * HOUR - battery.skipped_s, 0.0)
