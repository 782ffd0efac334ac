"""Choose the charger that each empty battery should be put on."""

from collections.abc import Container, Iterable, Iterator
from dataclasses import replace
from math import inf

from controller.room.battery import EMPTY, FULL, Battery
from controller.room.draft import Draft
from controller.room.schedule import Schedule
from controller.room.state import ChargerState, Room
from controller.site.fleet import Charger
from controller.site.model import Site
from drivers.chargers.reading import State
from drivers.units import MINUTE

OVERDUE_S = 30 * MINUTE
"""How long a charger is kept for the battery that was sent to it."""


def free_charger(site: Site, room: Room, kind: str, now: float, vacated: str | None = None) -> str | None:
    """Return the name of the best free charger for an empty battery of the type `kind`, or None.

    Solar chargers come first, and then those that fit the fewest types. `vacated` counts as free: it is the
    charger whose battery the same driver takes away. A charger that is kept for a battery that is overdue
    also counts, but ranks after the others.
    """
    kept = {name for name, battery in room.awaited.items() if not is_overdue(battery, now)}
    free = [
        charger
        for charger in site.chargers
        if kind in charger.types
        and charger.name not in kept
        and can_be_cleared(room, room.chargers[charger.name])
        and (charger.name == vacated or is_bare(room, room.chargers[charger.name]))
    ]

    def rank(charger: Charger) -> tuple[bool | int, ...]:
        name = charger.name
        return room.chargers[name].wavering, name in room.awaited, *_preference(charger), name != vacated

    return min(free, key=rank).name if free else None


def is_overdue(battery: Battery, now: float) -> bool:
    """Whether people were asked to put this battery on a charger at least `OVERDUE_S` ago."""
    return battery.asked_at is not None and now - battery.asked_at >= OVERDUE_S


def send(draft: Draft, battery: Battery, name: str) -> None:
    """Ask people to put a battery on the charger `name`, cancelling any other request for that charger."""
    if (other := draft.room.awaited.get(name)) and other.id != battery.id:
        draft.put(replace(other, sent_to=None))
    draft.put(replace(battery, sent_to=name, asked_at=draft.now))


def direct_empties(draft: Draft) -> None:
    """Choose a charger for each empty battery that needs one, and record the request to put it there.

    Chargers that are free or hold a full battery are assigned, the most urgent battery first. An earlier
    request stands for as long as it can be followed, so that the advice does not flap. While the room is
    unattended, no new request is made, and those that are overdue or blocked are dropped. From shortly before
    work ends until it resumes, no battery is newly sent to a parking place.
    """
    site, room = draft.site, draft.room
    unplaced, claimed, attended = [], set(), site.rota.is_attended(draft.now)
    for battery in room.batteries.values():
        target = battery.sent_to
        if not target and battery.stage not in EMPTY:
            continue
        movable = room.is_movable(battery) and battery.type in site.type_named
        if not attended and target and _was_left_undone(draft, battery, target):
            draft.put(replace(battery, sent_to=None, asked_at=None))
        elif movable and target and target not in claimed and can_be_cleared(room, room.chargers[target]):
            claimed.add(target)
        elif movable and attended:
            unplaced.append(battery)
        elif target:
            draft.put(replace(battery, sent_to=None, asked_at=None))
    if not unplaced:
        return

    if site.parking.places and site.standstills.parking_time(draft.now):
        claimed |= site.parking.places.keys()
    # A charger that is debouncing may be showing a battery, which would be taken for the one sent there.
    open_chargers = [
        c
        for c in site.chargers
        if c.name not in claimed
        and can_be_cleared(room, state := room.chargers[c.name])
        and not state.wavering
    ]
    bare = {charger.name for charger in open_chargers if is_bare(room, room.chargers[charger.name])}
    awaited_types = {truck.type for truck in room.queue}
    for battery, target in assign_chargers(
        site, draft.schedule, unplaced, open_chargers, bare=bare, awaited_types=awaited_types
    ):
        if target != battery.sent_to:
            asked_at = battery.asked_at or (draft.now if target else None)
            draft.put(replace(battery, sent_to=target, asked_at=asked_at))


def assign_chargers(
    site: Site,
    schedule: Schedule,
    batteries: Iterable[Battery],
    chargers: list[Charger],
    *,
    bare: Container[str],
    awaited_types: Container[str],
) -> Iterator[tuple[Battery, str | None]]:
    """Share out `chargers` among empty batteries, and yield (battery, charger's name or None) for each.

    The most urgent battery chooses first: one that is ordered to charge or is of the `awaited_types`, for
    which trucks wait, and then by planned start, with held ones last. Chargers like the planned one are
    preferred, and then the `bare` ones, which hold no full battery that must come off first. Nothing is
    recorded.
    """
    for battery in sorted(batteries, key=lambda battery: _urgency(schedule, battery, awaited_types)):
        best = _best_for(site, schedule, battery, chargers, bare) if chargers else None
        if best:
            chargers = [charger for charger in chargers if charger is not best]
        yield battery, best.name if best else None


def _was_left_undone(draft: Draft, battery: Battery, target: str) -> bool:
    """Whether an unattended room should drop the request to put `battery` on the charger `target`.

    It should if another battery is still there, or if the request is overdue. The latter does not apply to a
    charger that detects only current, which may hold the battery without showing it.
    """
    # A metered relay shows its battery only once it is switched on, which may be planned for the night.
    may_be_there = draft.site.charger_named[target].capabilities.detects_only_current
    return target in draft.room.occupant or (is_overdue(battery, draft.now) and not may_be_there)


def _best_for(
    site: Site, schedule: Schedule, battery: Battery, chargers: list[Charger], bare: Container[str]
) -> Charger | None:
    planned = schedule.charge_of.get(battery.id)
    like = site.charger_named.get(planned.charger) if planned else None

    def rank(charger: Charger) -> tuple[bool | int, ...]:
        as_planned = like is not None and (charger.types, charger.solar) == (like.types, like.solar)
        return (not as_planned, charger.name not in bare, *_preference(charger))

    return min((c for c in chargers if battery.type in c.types), key=rank, default=None)


def _urgency(
    schedule: Schedule, battery: Battery, awaited_types: Container[str]
) -> tuple[bool, bool, float, float]:
    pressing = battery.order == "now" or battery.type in awaited_types
    planned = schedule.charge_of.get(battery.id)
    return battery.order == "hold", not pressing, planned.start if planned else inf, battery.emptied_at


def _preference(charger: Charger) -> tuple[bool, int]:
    """A sort key for chargers: solar first, and then the least versatile, to keep the others available."""
    return not charger.solar, len(charger.types)


def is_bare(room: Room, charger: ChargerState) -> bool:
    """Whether the inventory lists no spare on the charger, and the charger does not report "complete".

    It may still hold a parked truck or an unidentified battery. `can_be_cleared` rules those out.
    """
    return charger.name not in room.occupant and charger.state is not State.COMPLETE


def can_be_cleared(room: Room, charger: ChargerState) -> bool:
    """Whether the charger is usable, and is free or holds a battery that is full or out of service.

    It is false for a charger with an unidentified battery, and for one that a truck uses or is about to use.
    """
    is_for_a_truck = charger.name in room.trucks or charger.name in room.reserved
    if not charger.usable or charger.unknown_since is not None or is_for_a_truck:
        return False
    occupant = room.occupant.get(charger.name)
    return occupant is None or occupant.stage in FULL or occupant.out_of_service
