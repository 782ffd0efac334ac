"""Hand out full batteries: choose which to advise, serve waiting trucks, and record wrong picks."""

from collections.abc import Iterable
from dataclasses import replace

from controller.room.battery import FULL, Battery, Handout, OnTruck, Stage, on_charger_or_in_rack
from controller.room.charges import interrupt, unseat
from controller.room.draft import Draft
from controller.room.gate import question
from controller.room.placement import free_charger
from controller.room.rack import is_in_doubt
from controller.room.state import UNFINISHED, ChargerState, Room, WaitingTruck
from controller.room.transitions import Step
from controller.site.fleet import BatteryType
from controller.site.model import Site
from controller.timeline.history import Wait, WrongPick
from drivers.chargers.reading import State
from drivers.units import DAY, MINUTE

HANDOUT_S = 30 * MINUTE
"""How long after the advice a pick is still taken to be that truck's."""
_HEAD_START_S = 3 * DAY
"""The ranking bonus of a battery whose pick frees a charger. It is finite, so that all batteries get used."""
_GONE = (State.EMPTY, *UNFINISHED)


def next_pick(site: Site, room: Room, kind: BatteryType, now: float) -> Battery | None:
    """Choose the battery of this type that the next truck should take, or None if none is available.

    This is the ready battery that has rested longest, or with `even_use` the one with the fewest cycles. One
    that may just have left its charger is not offered. Those on a failed charger or in an uncertain rack come
    last. If no charger is free, a battery on a charger is preferred, since freeing that charger saves two
    moves. If none is ready and the rest is not required, it is the full battery that has rested longest.
    """
    full = [b for b in room.in_service(kind.name) if b.stage in FULL and not may_have_left(site, room, b)]
    in_the_rack = sum(battery.charger is None for battery in full)
    rack_in_doubt = is_in_doubt(room, kind.name, in_the_rack)

    ready = [battery for battery in full if battery.stage is Stage.READY]
    needs_a_place = bool(in_the_rack) and free_charger(site, room, kind.name, now) is None

    def rank(battery: Battery) -> tuple[bool, int, float]:
        charger = room.chargers.get(battery.charger or "")
        out_of_sight = charger.trouble in ("offline", "fault") if charger else rack_in_doubt
        if battery.stage is Stage.RESTING:
            return out_of_sight, 0, battery.ready_at
        cycles = battery.health.cycles if kind.care.even_use else 0
        makes_room = needs_a_place and charger is not None and _is_worth_vacating(site, room, charger, now)
        return out_of_sight, cycles, battery.ready_at - _HEAD_START_S * makes_room

    resting = [] if kind.rest_required else [b for b in full if b.stage is Stage.RESTING]
    return min(ready or resting, key=rank, default=None)


def may_have_left(site: Site, room: Room, battery: Battery) -> bool:
    """Whether a battery may just have been taken off its charger, so that it should not be advised yet.

    That is so while the charger is being debounced, or has not been read since the daemon started. Either
    lasts only seconds. The result is false for a battery in the rack, and on a bare relay, which would never
    show whether the battery is still there.
    """
    name = battery.charger
    return (
        name is not None
        and room.chargers[name].wavering
        and not site.charger_named[name].capabilities.is_bare_relay
    )


def _is_worth_vacating(site: Site, room: Room, charger: ChargerState, now: float) -> bool:
    """Whether taking the full battery off this charger would make a useful place for an empty one.

    It would not if the charger is about to be cleared anyway, or cannot detect a battery while someone is in
    the room to load it.
    """
    can_tell = site.charger_named[charger.name].capabilities.detects_battery
    return (
        charger.usable and charger.name not in room.awaited and (can_tell or not site.rota.is_attended(now))
    )


def hand_out(
    draft: Draft,
    battery: Battery,
    truck: str | None,
    *,
    confirmed: bool = False,
    awaited: bool = False,
    early: bool = False,
    brought: str | None = None,
) -> Battery:
    """Record a battery as being on `truck`, and return it. Any charge is interrupted and any doubt dropped.

    `confirmed`: a scan or its charger showed it leaving. `awaited`: the truck had to wait for it. `early`: it
    was taken before the truck's arrival was reported. `brought` is the id of the truck's empty battery. The
    queue is not changed.
    """
    handout = Handout(battery.charger, confirmed, awaited, early, brought)
    battery = interrupt(draft, battery) if battery.stage is Stage.CHARGING else battery
    taken = replace(battery, location=OnTruck(truck, handout), order=None)
    return draft.move(taken.with_seen_swap(None).with_type_guessed(False), Step.TAKEN)


def give_to_waiting(draft: Draft, battery: Battery, waiting: WaitingTruck) -> None:
    """Record that a waiting driver took this battery without advice, and remove the truck from the queue.

    A wrong pick is added to the history unless the battery was ready.
    """
    end_wait(draft, waiting, battery)
    if battery.stage is not Stage.READY:
        record_wrong(draft, battery, None, waiting.truck)
    hand_out(draft, battery, waiting.truck, confirmed=True)


def wait_first(draft: Draft, advised: Battery) -> None:
    """Put a truck at the head of the queue, because it cannot have the battery that was advised.

    The truck is the one that `advised` is listed on. The battery's own record is not changed.
    """
    waiting = WaitingTruck(advised.type, advised.truck, draft.now)
    draft.room = replace(draft.room, queue=(waiting, *draft.room.queue))


def out_longest(draft: Draft, batteries: Iterable[Battery], at_least_s: float = HANDOUT_S) -> Battery | None:
    """Return the battery that has been on a truck longest, or None if none has been for over `at_least_s`."""
    out = [b for b in batteries if b.stage is Stage.ON_TRUCK and draft.now - b.since > at_least_s]
    return min(out, key=lambda battery: battery.since, default=None)


def serve_queue(draft: Draft) -> None:
    """Hand out available batteries to the waiting trucks, in the order of the queue.

    Each truck that is served leaves the queue, and its wait is added to the history. A type with no battery
    available does not hold up the others.
    """
    exhausted = set()
    for waiting in draft.room.queue:
        if waiting.type in exhausted:
            continue
        if battery := next_pick(draft.site, draft.room, draft.kind(waiting.type), draft.now):
            end_wait(draft, waiting, battery)
            hand_out(draft, battery, waiting.truck, awaited=True)
        else:
            exhausted.add(waiting.type)


def end_wait(draft: Draft, waiting: WaitingTruck, battery: Battery | None = None) -> None:
    """Remove a truck from the queue, and add its wait to the history.

    `battery` is the one that ends the wait, if any. It is noted for an undo, but not handed out.
    """
    queue, recent = list(draft.room.queue), draft.room.recent_swaps
    queue.remove(waiting)
    for event_id, swap in recent.items():
        if swap.waiting == waiting and swap.waited_until is None and not swap.undone:
            ended = replace(swap, waited_until=draft.now, called_to=battery.id if battery else None)
            recent = {**recent, event_id: ended}
            break
    draft.room = replace(draft.room, queue=tuple(queue), recent_swaps=recent)
    draft.records.append(Wait(draft.now, min(waiting.since, draft.now), waiting.type, waiting.truck))


def take_instead(draft: Draft, taken: Battery, advised: Battery, truck: str | None = None) -> None:
    """Record as a wrong pick that a driver took `taken` instead of `advised`.

    `taken` is listed on the truck, and `advised` returns to stock. The latter is put on trial instead if it
    may be on a charger that cannot detect it, and removed if it was only a count's stand-in for `taken`.
    `truck` defaults to that of `advised`.
    """
    truck = truck or advised.truck
    record_wrong(draft, taken, advised, truck)
    hand_out(draft, taken, truck, confirmed=True)
    if taken.charger and _was_counted_in(draft, advised):
        # `advised` was the extra battery of a count, which was really `taken` after a move to the rack.
        draft.remove(advised)
    elif name := _relay_that_may_hold(draft, advised):
        if presumed := draft.room.occupant.get(name):
            unseat(draft, presumed)
        question(draft, advised, name, "unseen")
    else:
        restore(draft, advised)


def _relay_that_may_hold(draft: Draft, advised: Battery) -> str | None:
    """Return the name of the charger on which an advised battery that was not taken may still be, or None.

    This applies only to a charger that cannot detect a battery, and that is charging or is assumed to hold
    the driver's empty battery instead.
    """
    assert advised.handout
    name = advised.handout.source
    if name is None or draft.site.charger_named[name].capabilities.detects_battery:
        return None
    if there := draft.room.occupant.get(name):
        return name if there.id == advised.handout.brought and not there.evidence.scanned else None
    return name if draft.room.chargers[name].state is State.CHARGING else None


def _was_counted_in(draft: Draft, advised: Battery) -> bool:
    rack, from_rack = draft.room.racks.get(advised.type), advised.handout and not advised.handout.source
    return bool(rack and from_rack and not advised.identity.labelled and advised.ready_at == rack.counted_at)


def restore(draft: Draft, advised: Battery) -> Battery:
    """Return to stock an advised battery that was never taken: on its charger, or else in the rack.

    It comes back as `resting`, with its earlier `ready_at`.
    """
    assert advised.handout
    charger = draft.room.chargers.get(advised.handout.source or "")
    still_there = charger and charger.name not in draft.room.occupant and charger.state not in _GONE
    source = advised.handout.source if still_there else None
    return draft.move(replace(advised, location=on_charger_or_in_rack(source)), Step.RETURNED)


def confirm(draft: Draft, battery: Battery) -> Battery:
    """Record that a battery that was handed out has really been taken, and return it."""
    assert battery.handout
    return draft.put(
        replace(battery, location=OnTruck(battery.truck, replace(battery.handout, confirmed=True)))
    )


def confirm_taken_from(draft: Draft, charger: str) -> None:
    """Record that any battery that was advised from this charger has really been taken."""
    for battery in draft.room.batteries.values():
        if _is_advised_from(battery, charger):
            confirm(draft, battery)


def is_advised_from(room: Room, charger: str) -> bool:
    """Whether a driver was told to take a battery from this charger, and nothing has confirmed the pick."""
    return any(_is_advised_from(battery, charger) for battery in room.batteries.values())


def _is_advised_from(battery: Battery, charger: str) -> bool:
    return battery.handout is not None and battery.handout.source == charger and not battery.handout.confirmed


def is_still_on_charger(room: Room, advised: Battery) -> bool:
    """Whether an advised battery has not been taken yet, since its charger still reports "complete"."""
    handout = advised.handout
    charger = room.chargers.get(handout.source or "") if handout and not handout.confirmed else None
    if charger is None or charger.wavering or charger.name in room.occupant:
        return False
    return charger.state is State.COMPLETE and charger.usable


def unconfirmed(room: Room, now: float, within_s: float = HANDOUT_S) -> list[Battery]:
    """Return the batteries that drivers were told to take, but that no scan or charger has shown leaving.

    Only advice from the last `within_s` seconds counts. The newest comes first.
    """
    assumed = [
        battery
        for battery in room.at_stage[Stage.ON_TRUCK]
        if battery.handout and not battery.handout.confirmed and now - battery.since <= within_s
    ]
    return sorted(assumed, key=lambda battery: -battery.since)


def record_wrong(draft: Draft, taken: Battery, advised: Battery | None, truck: str | None) -> None:
    """Add to the history that a driver took `taken`, when `advised` or no battery was the advice."""
    rested = taken.stage is Stage.READY or (taken.doubt == "left_unasked" and taken.ready_at <= draft.now)
    draft.records.append(
        WrongPick(draft.now, taken.type, taken.id, advised.id if advised else None, truck, rested)
    )
