"""What the shifts say about a truck at a given moment: whether it parks or tops up, and when it is needed."""

from controller.site.fleet import BatteryType
from controller.site.model import Site
from controller.site.standstills import PARKING_S, Standstill
from drivers.units import MINUTE

CLEARED_S = 15 * MINUTE
"""Most trucks park within this time of the end of work, and leave within this time of its start."""
_EARLY_BREAK_S = 5 * MINUTE


def break_time(site: Site, now: float) -> Standstill | None:
    """Return the break that is running or starts within `_EARLY_BREAK_S`, or else None."""
    found = site.standstills.upcoming(now)
    return found if found and found.is_break and now >= found.start - _EARLY_BREAK_S else None


def next_need(site: Site, now: float) -> float | None:
    """Return when a truck that parks now is next needed for work, or None if no shift says so.

    That is the end of the present gap between shifts, or else the next start of work. It is never the end of
    a break.
    """
    parked = site.standstills.parking_time(now)
    return parked.end if parked else site.standstills.next_work(now)


def purpose(site: Site, kind: BatteryType, now: float) -> tuple[bool, float | None]:
    """Return (is a top-up, deadline) for a truck of this type that is plugged in at `now`.

    A type with top-ups has one until shortly before work ends. Any other truck parks, and is needed when work
    next begins. A top-up's deadline is the end of the break, or None outside one. A truck for which no shift
    gives a deadline always tops up, whatever its type.
    """
    needed_at = next_need(site, now)
    if needed_at and (site.standstills.parking_time(now) or not kind.has_top_ups):
        return False, needed_at
    pause = break_time(site, now)
    return True, pause.end if pause else None


def waits_for_top_ups(site: Site, name: str, now: float) -> bool:
    """Whether the charger `name` should stay on while vacant, so that a truck that is plugged in charges.

    This applies only to a trucks' charger that detects nothing but current. It is true during work for a type
    with top-ups, and always at a site whose trucks never stand still.
    """
    if name not in site.parking.dedicated or not site.charger_named[name].capabilities.detects_only_current:
        return False
    if site.standstills.upcoming(now) is None:
        return True
    return site.parking.likely_type(name).has_top_ups and site.standstills.parking_time(now) is None


def next_change(site: Site, now: float) -> float:
    """Return the next time after `now` at which the shifts change the rules for parked trucks, or infinity.

    Those are the times around the start of a break or the end of work, and when work resumes.
    """
    if (found := site.standstills.upcoming(now)) is None:
        return float("inf")
    leads_s = (_EARLY_BREAK_S, 0.0) if found.is_break else (PARKING_S, CLEARED_S, -CLEARED_S)
    return min(at for at in (*(found.start - lead_s for lead_s in leads_s), found.end) if at > now)
