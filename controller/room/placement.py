"""Which charger an empty battery should be put on."""

from math import inf

from controller.room.draft import Draft
from controller.room.schedule import Schedule
from controller.room.state import FULL, Battery, ChargerState, Room
from controller.site.fleet import Charger
from controller.site.model import Site
from drivers.chargers.reading import State


def free_charger(site: Site, room: Room, kind: str, vacated: str | None = None) -> str | None:
    """The best charger with nothing on it. `vacated` is one whose battery the same driver takes away."""
    claimed = {battery.sent_to for battery in room.batteries.values()}
    free = [
        charger
        for charger in site.chargers
        if kind in charger.types
        and charger.name not in claimed
        and _can_be_cleared(room, room.chargers[charger.name])
        and (charger.name == vacated or _is_bare(room, room.chargers[charger.name]))
    ]
    best = min(free, key=lambda charger: (*_preference(charger), charger.name != vacated), default=None)
    return best.name if best else None


def direct_empties(draft: Draft) -> None:
    """Send each empty battery without a charger to one that is free or can be cleared, in the plan's order.

    Advice that has been given stands for as long as it can be followed, so that it does not flap.
    """
    site, room = draft.site, draft.room
    homeless, claimed = [], set()
    for battery in room.batteries.values():
        movable = room.is_movable(battery) and battery.type in site.type_named
        target = battery.sent_to
        if movable and target and target not in claimed and _can_be_cleared(room, room.chargers[target]):
            claimed.add(target)
        elif movable:
            homeless.append(battery)
        elif target:
            draft.put(battery, sent_to=None)
    if not homeless:
        return

    open_chargers = [
        c for c in site.chargers if c.name not in claimed and _can_be_cleared(room, room.chargers[c.name])
    ]
    for battery in sorted(homeless, key=lambda battery: _urgency(room, draft.schedule, battery)):
        best = _best_for(site, room, draft.schedule, battery, open_chargers)
        if best:
            open_chargers = [charger for charger in open_chargers if charger is not best]
        if (target := best.name if best else None) != battery.sent_to:
            draft.put(battery, sent_to=target)


def _best_for(
    site: Site, room: Room, schedule: Schedule, battery: Battery, chargers: list[Charger]
) -> Charger | None:
    planned = schedule.charge_of.get(battery.id)
    like = site.charger_named.get(planned.charger) if planned else None

    def rank(charger: Charger) -> tuple[bool | int, ...]:
        as_planned = like is not None and (charger.types, charger.solar) == (like.types, like.solar)
        return (not as_planned, not _is_bare(room, room.chargers[charger.name]), *_preference(charger))

    return min((c for c in chargers if battery.type in c.types), key=rank, default=None)


def _urgency(room: Room, schedule: Schedule, battery: Battery) -> tuple[bool, bool, float, float]:
    pressing = battery.order == "now" or any(truck.type == battery.type for truck in room.queue)
    planned = schedule.charge_of.get(battery.id)
    return battery.order == "hold", not pressing, planned.start if planned else inf, battery.emptied_at


def _preference(charger: Charger) -> tuple[bool, int]:
    """Solar first, and then the least versatile, which keeps the others for types that need them."""
    return not charger.solar, len(charger.types)


def _is_bare(room: Room, bay: ChargerState) -> bool:
    return bay.name not in room.occupant and bay.state is not State.COMPLETE


def _can_be_cleared(room: Room, bay: ChargerState) -> bool:
    if not bay.usable or bay.unknown_since is not None:
        return False
    occupant = room.occupant.get(bay.name)
    return occupant is None or occupant.stage in FULL or occupant.out_of_service
