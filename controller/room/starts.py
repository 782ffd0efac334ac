"""Decide when an empty battery is due to start charging, and why."""

from collections import Counter
from collections.abc import Collection, Container, Iterable, Mapping
from math import inf
from typing import NamedTuple

from controller.protocol.payloads import Why
from controller.room.battery import EMPTY, FULL, Battery, Stage
from controller.room.rack import SWAP_TAKES_S
from controller.room.schedule import Schedule
from controller.room.state import Room
from controller.site.model import Site
from drivers.units import HOUR, MINUTE

STALE_PLAN_S = 6 * HOUR
"""A plan this old means that planning has failed, so the room charges on arrival."""
FRESH_PLAN_S = MINUTE
"""How long a start from an earlier band's plan waits for this band's plan, which may move it."""
OFF_S = 30.0
"""How long a charger stays off in a trial before it is switched on again."""


class StartDue(NamedTuple):
    """The time at which a battery's charge is due to start, and the reason to show for it."""

    at: float
    why: Why | None


def needed_now(room: Room) -> frozenset[str]:
    """Return the ids of the empty batteries that must start charging now, because trucks wait for them.

    For each type, that is one for each waiting truck that no full or charging battery will serve.
    """
    if not room.queue:
        return frozenset()
    lacking, empties = Counter(truck.type for truck in room.queue), []
    for battery in room.batteries.values():
        charger = room.chargers.get(battery.charger or "")
        if battery.out_of_service or battery.type not in lacking:
            continue
        if battery.stage in FULL or (battery.stage is Stage.CHARGING and charger and charger.usable):
            lacking[battery.type] -= 1
        elif battery.stage in EMPTY and battery.order != "hold":
            empties.append(battery)
    return first_to_be_ready(empties, lacking, {b.id for b in empties if room.is_movable(b)})


def first_to_be_ready(
    empties: Iterable[Battery], counts: Mapping[str, int], need_a_charger: Container[str] = ()
) -> frozenset[str]:
    """Choose the empty batteries that could be charged soonest, `counts[type]` of each type, as a set of ids.

    Those whose ids are in `need_a_charger` come last. The rest are ranked without computing times: those sent
    to a charger first, then those not due to equalise, the fullest, and the longest empty.
    """
    left, chosen = dict(counts), set()
    for battery in sorted(
        empties,
        key=lambda b: (b.id in need_a_charger, not b.sent_to, b.equalising, -b.skipped_s, b.emptied_at),
    ):
        if left.get(battery.type, 0) > 0:
            left[battery.type] -= 1
            chosen.add(battery.id)
    return frozenset(chosen)


def start_due(
    site: Site, room: Room, schedule: Schedule, battery: Battery, needed: Collection[str]
) -> StartDue:
    """When an empty battery is due to start, and why, before the dispatcher applies the power limits.

    It follows the schedule, but waits at most the type's `max_wait_hours`. A battery that is ordered or
    `needed`, or in a room that charges on arrival, is due at once, and one on trial after a short pause.
    `needed` holds the ids of the batteries that waiting trucks depend on. The time may be in the past, and is
    infinite for a battery on hold.
    """
    if battery.order == "hold":
        return StartDue(inf, None)
    if battery.doubt:
        # A battery that was there before the daemon's first start may still be reported as empty.
        unreported = not battery.identity.announced and battery.doubt == "unseen"
        # With a wrong clock, a whole charge that ran during an outage seems too short.
        held_until = (
            schedule.held_until if battery.doubt == "short_charge" and battery.id not in needed else 0.0
        )
        return StartDue(max(battery.since + (SWAP_TAKES_S if unreported else OFF_S), held_until), "check")
    if battery.order == "now":
        return StartDue(battery.emptied_at, "ordered")
    if battery.id in needed:
        return StartDue(battery.emptied_at, "truck_waits")
    if room.mode == "arrival":
        return StartDue(battery.emptied_at, "no_plan")
    if schedule.method == "arrival" or battery.type in schedule.unforecast_types:
        return StartDue(max(battery.emptied_at, schedule.awaited_until), "no_plan")
    due = StartDue(max(schedule.made + STALE_PLAN_S, schedule.awaited_until), "no_plan")
    if planned := schedule.charge_of.get(battery.id):
        is_ahead = bool(schedule.bands) and planned.start > schedule.made
        due = (
            StartDue(planned.start + FRESH_PLAN_S * is_ahead, planned.why) if planned.start < due.at else due
        )
    deadline = battery.emptied_at + site.type_named[battery.type].max_wait_hours * HOUR
    due = StartDue(deadline, "sat_too_long") if deadline < due.at else due
    is_held = due.at < schedule.held_until and due.why != "no_plan"
    return StartDue(schedule.held_until, due.why) if is_held else due
