"""Carry the room over a change of the site file, or a step of the clock."""

from dataclasses import replace
from typing import Any

from controller.room.draft import Draft
from controller.room.picks import end_wait
from controller.room.state import UNCHARGED, UNFINISHED, Battery, ChargerState, Room, Stage
from drivers.chargers.reading import State


def fit_to_site(draft: Draft) -> None:
    _rename_types(draft)
    _fit_chargers(draft)
    for waiting in draft.room.queue:
        if waiting.type not in draft.site.type_named:
            end_wait(draft, waiting)
    _stock_new_types(draft)


def _rename_types(draft: Draft) -> None:
    room = draft.room
    names = {kind.was: kind.name for kind in draft.site.battery_types if kind.was}
    for battery in room.batteries.values():
        if battery.type in names:
            draft.put(battery, type=names[battery.type])
    draft.change(
        queue=tuple(replace(truck, type=names.get(truck.type, truck.type)) for truck in room.queue),
        stocked_types=tuple(dict.fromkeys(names.get(name, name) for name in room.stocked_types)),
    )


def _fit_chargers(draft: Draft) -> None:
    """A charger is known by its address first, so one that is only renamed keeps its battery."""
    site, room = draft.site, draft.room
    addresses = {charger.name: address_of(charger.address) for charger in site.chargers}
    at_address = {bay.address: bay for bay in room.chargers.values()}
    kept = set(addresses.values())
    bays, renamed = {}, {}
    for name, address in addresses.items():
        old = at_address.get(address)
        if old is None and name in room.chargers and room.chargers[name].address not in kept:
            old = room.chargers[name]
        bays[name] = (
            replace(old, name=name, address=address) if old else ChargerState(name, address, since=draft.now)
        )
        if old:
            renamed[old.name] = name

    def fitting(battery: Battery, old_name: str | None) -> str | None:
        name = renamed.get(old_name or "")
        return name if name and battery.type in site.charger_named[name].types else None

    for battery in room.batteries.values():
        charger, stage, handout = fitting(battery, battery.charger), battery.stage, battery.handout
        if charger is None and stage in UNCHARGED:
            stage = Stage.WAITING
            if (left := renamed.get(battery.charger or "")) and bays[left].state in UNFINISHED:
                bays[left] = replace(bays[left], unknown_since=draft.now)
        handout = handout and replace(handout, source=fitting(battery, handout.source))
        sent_to = fitting(battery, battery.sent_to)
        if (
            moved := replace(battery, charger=charger, stage=stage, sent_to=sent_to, handout=handout)
        ) != battery:
            draft.add(moved)
    draft.change(chargers=bays)


def address_of(address: tuple[object, ...]) -> str:
    return "/".join(map(str, address))


def _stock_new_types(draft: Draft) -> None:
    for kind in draft.site.battery_types:
        if kind.name in draft.room.stocked_types:
            continue
        for label in [None] * kind.spares if isinstance(kind.spares, int) else kind.spares:
            if label not in draft.room.batteries:
                draft.put(draft.enrol(kind.name, label, Stage.READY), ready_at=draft.now)
        draft.change(stocked_types=(*draft.room.stocked_types, kind.name))


def after_downtime(room: Room, seconds: float) -> Room:
    """A bare relay's run is timed only while we watch: the gap may be no more than a step of the clock."""
    timed = {
        name: replace(bay, since=bay.since + seconds)
        for name, bay in room.chargers.items()
        if bay.state is State.UNKNOWN and bay.enabled
    }
    return replace(room, chargers={**room.chargers, **timed}) if timed else room


def shifted(room: Room, seconds: float) -> Room:
    """The same room after the clock stepped: every charge, rest and wait keeps its true length."""

    def shift(item: Any, *names: str) -> Any:
        moments = {name: getattr(item, name) for name in names}
        return replace(item, **{name: at + seconds for name, at in moments.items() if at is not None})

    def shift_battery(battery: Battery) -> Battery:
        health = shift(battery.health, "equalised_at", "watered_at")
        moved: Battery = shift(battery, "since", "emptied_at", "ready_at")
        return replace(moved, health=health)

    rest: Room = shift(room, "books_lost_at")
    return replace(
        rest,
        batteries={name: shift_battery(battery) for name, battery in room.batteries.items()},
        chargers={
            name: shift(bay, "since", "trouble_since", "unknown_since") for name, bay in room.chargers.items()
        },
        queue=tuple(shift(truck, "since") for truck in room.queue),
    )
