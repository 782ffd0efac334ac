"""Charged batteries leaving: the advice, the queue of trucks, and drivers who take another."""

from dataclasses import replace

from controller.protocol.events import Pick
from controller.room.charges import unseat
from controller.room.draft import Answer, Draft
from controller.room.state import GRACE_S, UNFINISHED, Battery, Handout, Room, Stage, WaitingTruck
from controller.site.fleet import BatteryType
from controller.timeline.history import Wait, WrongPick
from drivers.chargers.reading import State

HANDOUT_S = 3 * GRACE_S
"""How long after the advice a pick is still taken to be that truck's."""
_GONE = (State.EMPTY, *UNFINISHED)


def next_pick(room: Room, kind: BatteryType) -> Battery | None:
    """The longest rested, or with `even_use` the rested one with the fewest cycles."""
    return min(
        (battery for battery in room.in_service(kind.name) if battery.stage is Stage.READY),
        key=lambda battery: (kind.care.even_use and battery.health.cycles, battery.ready_at),
        default=None,
    )


def hand_out(draft: Draft, battery: Battery, truck: str | None, **how: bool) -> Battery:
    handout = Handout(battery.charger, **how)
    return draft.move(unseat(draft, battery), Stage.ON_TRUCK, truck=truck, handout=handout, order=None)


def serve_queue(draft: Draft) -> None:
    exhausted = set()
    for waiting in draft.room.queue:
        if waiting.type in exhausted:
            continue
        if battery := next_pick(draft.room, draft.kind(waiting.type)):
            end_wait(draft, waiting)
            hand_out(draft, battery, waiting.truck, awaited=True)
        else:
            exhausted.add(waiting.type)


def end_wait(draft: Draft, waiting: WaitingTruck) -> None:
    queue = list(draft.room.queue)
    queue.remove(waiting)
    draft.change(queue=tuple(queue))
    draft.records.append(Wait(draft.now, min(waiting.since, draft.now), waiting.type, waiting.truck))


def scan_pick(draft: Draft, event: Pick) -> Answer:
    battery = _identify(draft, event)
    warning = _warning(battery)
    if battery.stage is Stage.ON_TRUCK:
        _confirm_for(draft, battery, event.truck)
    elif advised := _advised(draft, battery.type, event.truck):
        take_instead(draft, battery, advised, event.truck)
        if draft.kind(battery.type).care.warn_wrong_pick:
            warning = warning or f"the advice was to take {advised.id}"
    else:
        queue = [w for w in draft.room.queue if w.type == battery.type and _may_be(w.truck, event.truck)]
        waiting = min(queue, key=lambda waiting: waiting.truck != event.truck, default=None)
        if waiting:
            end_wait(draft, waiting)
        if battery != (best := next_pick(draft.room, draft.kind(battery.type))):
            _record_wrong(draft, battery, best, event.truck)
        truck = event.truck or (waiting.truck if waiting else None)
        hand_out(draft, battery, truck, confirmed=True, early=waiting is None)
    return Answer(warning=warning)


def take_instead(draft: Draft, taken: Battery, advised: Battery, truck: str | None = None) -> None:
    truck = truck or advised.truck
    _record_wrong(draft, taken, advised, truck)
    hand_out(draft, taken, truck, confirmed=True)
    assert advised.handout
    bay = draft.room.chargers.get(advised.handout.source or "")
    still_there = bay is not None and bay.name not in draft.room.occupant and bay.state not in _GONE
    source = advised.handout.source if still_there else None
    draft.move(advised, Stage.READY, charger=source, truck=None, handout=None)


def confirm(draft: Draft, battery: Battery) -> Battery:
    return draft.put(battery, handout=battery.handout and replace(battery.handout, confirmed=True))


def unconfirmed(room: Room, now: float, within_s: float = HANDOUT_S) -> list[Battery]:
    """Batteries that count as taken only because they were advised, the newest first."""
    assumed = [
        battery
        for battery in room.batteries.values()
        if battery.handout and not battery.handout.confirmed and now - battery.since <= within_s
    ]
    return sorted(assumed, key=lambda battery: -battery.since)


def _advised(draft: Draft, kind: str | None, truck: str | None) -> Battery | None:
    advised = [
        battery
        for battery in unconfirmed(draft.room, draft.now)
        if kind in (None, battery.type) and _may_be(battery.truck, truck)
    ]
    return min(advised, key=lambda battery: battery.truck != truck, default=None)


def _may_be(truck: str | None, other: str | None) -> bool:
    return truck is None or other is None or truck == other


def _identify(draft: Draft, event: Pick) -> Battery:
    """A label that is new to us belongs to one of the batteries that we only counted."""
    room = draft.room
    advised = None if event.battery in room.batteries else _advised(draft, None, event.truck)
    if advised is None:
        return draft.battery(event.battery)
    counted = [b for b in (advised, *room.in_service(advised.type)) if b is advised or b.stage is Stage.READY]
    if nameless := next((battery for battery in counted if not battery.labelled), None):
        draft.remove(nameless)
        return draft.put(nameless, id=event.battery, labelled=True)
    return draft.enrol(advised.type, event.battery, Stage.READY)


def _confirm_for(draft: Draft, battery: Battery, truck: str | None) -> None:
    if truck and battery.truck != truck:
        # Two drivers took each other's battery.
        own = _advised(draft, battery.type, truck)
        if own and own.truck == truck:
            draft.put(own, truck=battery.truck)
        battery = draft.put(battery, truck=truck)
    if battery.handout and not battery.handout.confirmed:
        confirm(draft, battery)


def _warning(battery: Battery) -> str | None:
    if battery.out_of_service:
        return f"{battery.id} is out of service"
    if battery.stage in (Stage.READY, Stage.ON_TRUCK):
        return None
    return f"{battery.id} " + ("has not rested" if battery.stage is Stage.RESTING else "is not charged")


def _record_wrong(draft: Draft, taken: Battery, advised: Battery | None, truck: str | None) -> None:
    rested = taken.stage is Stage.READY
    draft.records.append(
        WrongPick(draft.now, taken.type, taken.id, advised.id if advised else None, truck, rested)
    )
