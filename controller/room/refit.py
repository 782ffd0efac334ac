"""Adapt the inventory after a change of the site file, an outage of the daemon, or a damaged store."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Literal

from controller.room.battery import FULL, UNCHARGED, Battery, OnTruck, Stage, on_charger_or_in_rack
from controller.room.charges import unverified
from controller.room.departures import lose_sight_of
from controller.room.draft import Draft
from controller.room.gate import question, vouch
from controller.room.picks import end_wait, unconfirmed
from controller.room.rack import in_rack, note_slip, put_rack
from controller.room.state import UNFINISHED, ChargerState, MeterTotals, Rack, Room
from controller.room.tasks import HAND_OVER_S
from controller.room.transitions import Step
from controller.site.fleet import BatteryType
from drivers.chargers.reading import State
from drivers.units import HOUR, MINUTE

UNNOTICED_S = 2 * MINUTE
"""Drivers wait this long for an answer before they help themselves."""
AWAY_PER_SLIP_S = 20 * MINUTE
"""During an outage, one battery of each type is assumed to leave the rack unreported this often."""
STILL_WAITING_S = HOUR
"""After a longer outage than this, a waiting driver is assumed to have taken a battery without advice."""

Trust = Literal["known", "unconfirmed", "unknown"]
"""How far an outage's length can be believed. It is `unknown` where the clock is plainly wrong."""


def fit_to_site(draft: Draft) -> None:
    """Adapt the inventory to the site file: its renamed or removed types, its chargers, and new spares.

    The trucks that wait for a removed type leave the queue, but its batteries stay in the inventory.
    """
    _rename_types(draft)
    _fit_chargers(draft)
    for waiting in draft.room.queue:
        if waiting.type not in draft.site.type_named:
            end_wait(draft, waiting)
    for kind in draft.site.battery_types:
        _stock(draft, kind)


def resume(draft: Draft, away_s: float, trust: Trust) -> None:
    """Update the inventory for a daemon outage of `away_s` seconds, in which swaps may have gone unseen.

    Every charger is distrusted until it is read again. After a longer outage the racks are trusted less,
    calls to waiting trucks are renewed, and full batteries on idle chargers are put on trial.

    `trust` says how far the clock, and so `away_s`, can be believed. Unless it is `known`, the trials run
    however short `away_s` is. If it is `unknown`, every rack is wholly distrusted.
    """
    for charger in draft.room.chargers.values():
        # A bare relay's run is timed only while we watch: the gap may be no more than a step of the clock.
        since = charger.since + away_s if charger.found_on else charger.since
        draft.put_charger(replace(charger, since=since, wavering=True))
    if away_s >= UNNOTICED_S:
        _doubt_racks(draft, away_s / AWAY_PER_SLIP_S)
        _renew_calls(draft, away_s)
    if trust == "unknown":
        _doubt_racks(draft, math.inf)
    may_be_long = away_s >= AWAY_PER_SLIP_S or trust != "known"
    for name, battery in draft.room.occupant.items() if may_be_long else ():
        # A metered charger that is off shows no swap, so only current can tell that this one is still full.
        if (
            battery.stage in FULL
            and not battery.out_of_service
            and draft.room.chargers[name].state is State.IDLE
        ):
            question(draft, battery, name, "unseen")


def _renew_calls(draft: Draft, away_s: float) -> None:
    """Restart the calls to waiting trucks that were open when an outage began, since nobody could see them.

    A call is renewed only where that is harmless if the driver found the battery anyway: its charger can
    detect that, or the call names its truck and so misleads no other driver.
    """
    for battery in unconfirmed(draft.room, draft.now - away_s, HAND_OVER_S):
        if battery.handout and battery.handout.awaited:
            charger = draft.site.charger_named.get(battery.handout.source or "")
            if (charger and charger.capabilities.detects_battery) or (
                battery.truck and away_s <= STILL_WAITING_S
            ):
                draft.put(replace(battery, since=draft.now))


def distrust_inventory(draft: Draft, *, begun_anew: bool) -> None:
    """After a damaged store, switch to charging on arrival for a day, and expect every rack to be wrong.

    `begun_anew` means that the inventory was lost and rebuilt from the site file, so its spares become
    doubtful too.
    """
    draft.room = replace(draft.room, mode="arrival", books_lost_at=draft.now)
    if begun_anew:
        _doubt_spares(draft)
    _doubt_racks(draft, math.inf)


def _doubt_spares(draft: Draft) -> None:
    """Make every ready battery doubtful, in an inventory that was rebuilt from the site file's spares.

    The site file describes only the first start, and since then any battery may have gone anywhere. So a
    labelled spare is listed on a truck, and a doubtful unlabelled battery takes its place in the rack.
    """
    for battery in draft.room.at_stage[Stage.READY]:
        spare = battery
        if battery.identity.labelled:
            draft.move(battery, Step.TAKEN)
            spare = draft.enrol(battery.type, None)
        lose_sight_of(draft, spare)


def _doubt_racks(draft: Draft, batteries: float) -> None:
    for kind in draft.site.type_named:
        if racked := in_rack(draft.room, kind):
            note_slip(draft, kind, min(batteries, len(racked)))


def _rename_types(draft: Draft) -> None:
    room = draft.room
    names = {kind.was: kind.name for kind in draft.site.battery_types if kind.was}
    for battery in room.batteries.values():
        if battery.type in names:
            draft.put(replace(battery, type=names[battery.type]))
    racks = {names.get(name, name): rack for name, rack in room.racks.items()}
    draft.room = replace(
        draft.room,
        queue=tuple(replace(truck, type=names.get(truck.type, truck.type)) for truck in room.queue),
        racks={name: rack for name, rack in racks.items() if name in draft.site.type_named},
        stocked_types=tuple(dict.fromkeys(names.get(name, name) for name in room.stocked_types)),
        spares={names.get(name, name): spares for name, spares in room.spares.items()},
    )


def _fit_chargers(draft: Draft) -> None:
    """Match the inventory's chargers to the site file's: by address first, and then by name.

    A renamed charger keeps its battery or parked truck. A battery whose charger is gone or no longer fits
    moves to the rack. A parked truck whose charger is gone is dropped.
    """
    site, room = draft.site, draft.room
    addresses = {charger.name: address_of(charger.address) for charger in site.chargers}
    at_address = {charger.address: charger for charger in room.chargers.values()}
    kept = set(addresses.values())
    chargers, renamed = {}, {}
    for name, address in addresses.items():
        old = at_address.get(address)
        if old is None and name in room.chargers and room.chargers[name].address not in kept:
            old = room.chargers[name]
        chargers[name] = (
            replace(old, name=name, address=address) if old else ChargerState(name, address, since=draft.now)
        )
        if old and old.address != address:
            chargers[name] = replace(chargers[name], zero=MeterTotals())
        if old:
            renamed[old.name] = name

    def fitting(battery: Battery, old_name: str | None) -> str | None:
        name = renamed.get(old_name or "")
        return name if name and battery.type in site.charger_named[name].types else None

    for battery in room.batteries.values():
        place, handout = fitting(battery, battery.charger), battery.handout
        if place is None and battery.charger and battery.stage in UNCHARGED:
            if (left := renamed.get(battery.charger)) and chargers[left].state in UNFINISHED:
                chargers[left] = replace(chargers[left], unknown_since=draft.now)
            battery = draft.move(unverified(battery), Step.EMPTIED)
        location = on_charger_or_in_rack(place) if battery.charger else battery.location
        if handout:
            location = OnTruck(battery.truck, replace(handout, source=fitting(battery, handout.source)))
        moved = replace(battery, location=location, sent_to=fitting(battery, battery.sent_to))
        if moved != battery:
            draft.put(moved)
    trucks = {
        renamed[old]: replace(t, charger=renamed[old]) for old, t in room.trucks.items() if old in renamed
    }
    draft.room = replace(draft.room, chargers=chargers, trucks=trucks)


def address_of(address: tuple[object, ...]) -> str:
    """Return a charger's (host, port, unit, channel) as the text by which the inventory stores it."""
    return "/".join(map(str, address))


def _stock(draft: Draft, kind: BatteryType) -> None:
    """Add to the inventory, as ready, the spares of a type that are new in the site file.

    If the spares of a type that was already stocked have changed, a count is asked for too.
    """
    room = draft.room
    is_new = kind.name not in room.stocked_types
    before = 0 if is_new else room.spares.get(kind.name, kind.spares)
    for label in _new_spares(before, kind, room):
        draft.move(vouch(draft, draft.enrol(kind.name, label), draft.now), Step.RESTED)
    if not is_new and _as_set(before) != _as_set(kind.spares):
        # Ask for a count: new spares may be listed already or not delivered, and removed ones are not named.
        put_rack(draft, kind.name, replace(room.racks.get(kind.name, Rack()), asked_at=draft.now))
    draft.room = replace(
        draft.room,
        stocked_types=(*room.stocked_types, kind.name) if is_new else room.stocked_types,
        spares={**room.spares, kind.name: kind.spares},
    )


def _new_spares(before: int | tuple[str, ...], kind: BatteryType, room: Room) -> Sequence[str | None]:
    more = max(kind.spare_count - (before if isinstance(before, int) else len(before)), 0)
    if isinstance(kind.spares, int):
        return [None] * more
    # Where a number of spares has become a list of labels, the first labels name the existing spares.
    labels = kind.spares[before:] if isinstance(before, int) else [n for n in kind.spares if n not in before]
    return [label for label in labels if label not in room.batteries]


def _as_set(spares: int | tuple[str, ...]) -> int | set[str]:
    return spares if isinstance(spares, int) else set(spares)
