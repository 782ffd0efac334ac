"""Decide when a parked truck's charge is due, before the dispatcher applies the power limits."""

from math import inf
from typing import NamedTuple

from controller.parking.needs import latest_start
from controller.room.parked import ParkedTruck
from controller.room.schedule import Schedule
from controller.room.starts import STALE_PLAN_S
from controller.room.state import Room
from controller.site.model import Site


class TruckDue(NamedTuple):
    """The three times that govern the start of a parked truck's charge, in epoch seconds.

    From `at` it starts if there is headroom. It is expected to start at `planned`, and from `urgent_at` it
    may exceed the demand target.
    """

    at: float
    """From this time the charge starts if there is headroom."""
    planned: float
    """When it is expected to start."""
    urgent_at: float
    """From this time it may exceed the demand target."""


def truck_due(site: Site, room: Room, schedule: Schedule, truck: ParkedTruck) -> TruckDue:
    """Return when a waiting truck's charge may start, is expected to, and may exceed the demand target.

    The times come from the plan, or from the deadline if the plan lacks the truck. A top-up, an interrupted
    charge and an ordered one are due at once, as is any in a room that charges on arrival. The times may have
    passed, and are infinite while the truck is on hold.
    """
    if truck.order == "hold":
        return TruckDue(inf, inf, inf)
    # A charge that was interrupted goes on at once, since a lead-acid battery should get one unbroken charge.
    if truck.top_up or truck.order == "now" or truck.started or room.mode == "arrival":
        return TruckDue(truck.since, truck.since, truck.since)
    latest = latest_start(site.type_named[truck.type], truck)
    if schedule.truck_starts is None:
        at = max(truck.since, min(schedule.awaited_until, latest), schedule.held_until)
        return TruckDue(at, at, at)
    # An assumed truck has not come before `plugged_at`. While the clock is in doubt, so is `latest`.
    soonest = max(truck.plugged_at, schedule.held_until)
    unplanned = max(schedule.made + STALE_PLAN_S, schedule.awaited_until)
    planned = schedule.truck_starts.get(truck.charger)
    if planned is None or planned.plugged_at != truck.plugged_at:
        at = max(min(latest, unplanned), soonest)
        return TruckDue(at, at, at)
    at = max(min(planned.earliest, unplanned), soonest)
    return TruckDue(at, max(planned.start, at), max(min(max(planned.start, latest), unplanned), at))
