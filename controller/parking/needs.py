"""Estimate how long a parked truck's charge takes, and by when it must start."""

import math
from statistics import fmean
from typing import NamedTuple

from controller import tuning
from controller.forecast.truck_charges import TruckCharges
from controller.parking.curve import ProfileTail
from controller.room.parked import Need, ParkedTruck
from controller.room.profiles import share_held
from controller.site.fleet import BatteryType
from controller.site.model import Site
from drivers.units import HOUR, MINUTE

_OVERRUN_S = 10 * MINUTE
"""A charge that should have ended is taken to need this much longer."""


def learned_need(site: Site, past: TruckCharges, kind: BatteryType, name: str) -> Need:
    """Estimate how many seconds a truck's charge takes, on a usual day and on harder ones, from past charges.

    `name` is the truck's label, or its charger's name if it has none. With too few charges of its own, its
    type's are used, and with too few of those, the need is a whole charge from empty. A charge that was cut
    short counts as at least a whole one.
    """
    whole_s, own = len(kind.profile_kwh) * HOUR, past.of(kind, name)
    charges = own if len(own) >= tuning.TRUCK_CHARGES_NEEDED else past.of(kind, None)
    if len(charges) < tuning.TRUCK_CHARGES_NEEDED:
        return Need(whole_s, whole_s, whole_s)
    # A truck that left before it was full might have needed any more.
    lengths = [max(c.charging_s or 0.0, 0.0 if c.completed else whole_s) for c in charges]
    metered = [c for c in charges if c.metered and c.completed]
    by_profile_kwh = sum(ProfileTail(kind.profile_kwh, c.charging_s or 0.0).energy_kwh for c in metered)
    factor = sum(c.energy_kwh for c in metered) / by_profile_kwh if by_profile_kwh else 1.0

    def with_more_work(seconds: float, share: float) -> float:
        more_kwh = ProfileTail(kind.profile_kwh, seconds).energy_kwh * (1 + share)
        return max(min(ProfileTail.of_energy(kind.profile_kwh, more_kwh).seconds, whole_s), seconds)

    long_s = with_more_work(max(lengths), tuning.HARD_DAY_SHARE)
    return Need(fmean(lengths), long_s, with_more_work(long_s, site.site.rush_percent / 100), factor or 1.0)


def stated_need(kind: BatteryType, soc: float | None, kwh: float | None) -> Need | None:
    """Convert the energy or state of charge in an `in/parked` message into the seconds that the charge takes.

    The usual, hard-day and rush lengths are all the same. `kwh` is the energy still to be drawn from the
    mains. It overrides `soc`, the state of charge in percent. Returns None if both are None.
    """
    if kwh is None and soc is not None:
        below = max(kind.empty_soc - soc, 0.0) / (100 - kind.empty_soc)
        kwh = sum(kind.profile_kwh) * (1 - share_held(kind, soc) + below)
    if kwh is None:
        return None
    seconds = ProfileTail.of_energy(kind.profile_kwh, kwh).seconds
    return Need(seconds, seconds, seconds)


class RemainingCharge(NamedTuple):
    """The rest of a parked truck's charge as two power curves: after a usual day, and after a hard one."""

    usual: ProfileTail
    long: ProfileTail


def remaining_charge(
    kind: BatteryType, truck: ParkedTruck, now: float, measured_kw: float | None = None
) -> RemainingCharge:
    """Estimate the rest of a parked truck's charge at `now`, as power curves for a usual and a hard day.

    For a running charge, `measured_kw` corrects how far along it is. A charge that has outlasted its expected
    lengths still has `_OVERRUN_S` left, so this cannot tell whether a charge has ended.
    """
    need, done_s = truck.need, truck.progress_s(now)
    profile = tuple(kwh * need.power_factor for kwh in kind.profile_kwh)

    def tail(*lengths_s: float) -> ProfileTail:
        """Use the first of these lengths that the charge has not outlasted."""
        left = ProfileTail(profile, next((s - done_s for s in lengths_s if s >= done_s), _OVERRUN_S))
        return left.fitted_to(measured_kw) if measured_kw and truck.stage == "charging" else left

    return RemainingCharge(tail(need.usual_s, need.long_s), tail(need.long_s, need.longest_s))


def latest_start(kind: BatteryType, truck: ParkedTruck) -> float:
    """Return the latest time at which a truck's charge can start, for it to be full and rested when needed.

    That time may have passed. It allows for a hard day's charge and the rest, or a rush's charge alone if
    that is longer, less what is charged already. A type that needs no rest gets a safety margin. A top-up
    gets neither rest nor margin. The result is at most the type's `max_wait_hours` after `plugged_at`. With
    no deadline, it is `plugged_at`.
    """
    if truck.needed_at is None:
        return truck.plugged_at
    need, rest_s = truck.need, 0.0 if truck.top_up else kind.required_rest_hours * HOUR
    lead_s = max(need.long_s + rest_s, need.longest_s) - truck.charged_s
    reserve_s = 0.0 if truck.top_up or rest_s else tuning.TRUCK_RESERVE_S
    return min(truck.needed_at - lead_s - reserve_s, truck.plugged_at + kind.max_wait_hours * HOUR)


def last_start_to_be_full(truck: ParkedTruck) -> float:
    """Return the latest time at which a truck's charge can start and still end by its deadline.

    This assumes the need after a hard day, and leaves no time to rest. It is infinite with no deadline.
    """
    return math.inf if truck.needed_at is None else truck.needed_at - truck.need.long_s + truck.charged_s
