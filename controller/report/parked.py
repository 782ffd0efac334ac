"""Express a parked truck's charge as a run, so that the saving prices it like a spare's."""

import math

import numpy as np

from controller.parking.curve import ProfileTail
from controller.parking.times import CLEARED_S
from controller.report.at_once import ParkedRun
from controller.site.model import Site
from controller.timeline.history import TruckCharge
from drivers.units import HOUR


def run_of(site: Site, charge: TruckCharge) -> ParkedRun | None:
    """Convert a parked truck's recorded charge to a run with hourly kWh, to be priced like a spare's.

    The energy is spread over one unbroken period from the charge's start, so pauses are ignored. Returns None
    if the charge never started or drew nothing.
    """
    if charge.started is None or charge.energy_kwh <= 0:
        return None
    kind = site.type_named.get(charge.type)
    profile = kind.profile_kwh if kind else (1.0,)
    seconds = charge.charging_s or charge.time - charge.started
    if charge.charging_s is None and kind:
        # A bare relay stays on for longer than the charge takes.
        seconds = min(seconds, ProfileTail.of_energy(profile, charge.energy_kwh).seconds)
    if seconds <= 0:
        return None
    # A finished charge is the end of the profile. An unfinished one may be any part, so it is spread evenly.
    marks_s = np.minimum(np.arange(math.ceil(seconds / HOUR) + 1.0) * HOUR, seconds)
    shares = np.diff(ProfileTail(profile, seconds).drawn_by(marks_s))
    if not (charge.completed and shares.sum() > 0):
        shares = np.diff(marks_s)
    return ParkedRun(
        time=charge.time,
        started=charge.started,
        emptied=min(_arrival(site, charge), charge.started),
        type=charge.type,
        battery="",
        charger=charge.charger,
        completed=charge.completed,
        from_empty=False,
        hourly_kwh=tuple((shares * charge.energy_kwh / shares.sum()).tolist()),
        flowing_s=seconds,
    )


def _arrival(site: Site, charge: TruckCharge) -> float:
    """Return the epoch time at which a parked truck would have started with charging on arrival.

    That is when it was plugged in. But at a charger that cannot detect a battery, a truck is assumed shortly
    before work ends, and the end of work is returned. Pricing it from earlier would claim a saving for
    minutes in which it was still at work.
    """
    charger, standstill = site.charger_named.get(charge.charger), site.standstills.upcoming(charge.plugged_at)
    is_assumed = charger is not None and not charger.capabilities.detects_battery
    if is_assumed and standstill and 0 < standstill.start - charge.plugged_at <= CLEARED_S:
        return standstill.start
    return charge.plugged_at
