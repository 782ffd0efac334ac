"""Handle the scan of a battery that a driver takes: identify it, and compare it with the advice."""

from dataclasses import replace

from controller.protocol.events import Pick
from controller.room.battery import FULL, UNCHARGED, Battery, OnTruck, Stage
from controller.room.departures import lose_sight_of
from controller.room.draft import Answer, Draft
from controller.room.gate import vouch
from controller.room.picks import (
    confirm,
    end_wait,
    hand_out,
    may_have_left,
    next_pick,
    record_wrong,
    take_instead,
    unconfirmed,
)
from controller.room.rack import SWAP_TAKES_S, in_rack, uncount
from controller.room.transitions import Step


def scan_pick(draft: Draft, event: Pick) -> Answer:
    """Record that a driver scanned a battery as taken, and correct the inventory if another was advised.

    With no open advice, the scan ends a matching truck's wait, or else stands for an arrival that is yet to
    be reported. The answer has only a warning, for example if the battery is not charged. Raises `Refusal`
    for a new label whose type cannot be told.
    """
    if _is_new_after_a_lost_store(draft, event):
        return _take_new_label(draft, event)
    battery = _identify(draft, event)
    if battery.identity.is_inferred and not event.guessed:
        battery = draft.put(battery.with_certainty("known"))
    warning = _warning(battery)
    battery = battery if event.guessed else _correct_guessed_id(draft, battery, event.truck)
    is_untraced = battery.stage is Stage.ON_TRUCK and battery.handout is None
    if battery.handout:
        _confirm_for(draft, battery, event.truck)
    elif advised := _advised(draft, battery.type, event.truck):
        take_instead(draft, battery, advised, event.truck)
        if draft.kind(battery.type).care.warn_wrong_pick:
            warning = warning or f"the advice was to take {advised.id}"
    else:
        queue = [w for w in draft.room.queue if w.type == battery.type and _may_be(w.truck, event.truck)]
        waiting = min(queue, key=lambda waiting: waiting.truck != event.truck, default=None)
        if waiting:
            end_wait(draft, waiting, battery)
        best = next_pick(draft.site, draft.room, draft.kind(battery.type), draft.now)
        warning = None if battery == best else warning
        # Its charger may have shown it leaving before the scan came.
        is_leaving = battery.stage is Stage.READY and may_have_left(draft.site, draft.room, battery)
        has_left = battery.doubt == "left_unasked" or battery.stage is Stage.ON_TRUCK
        if battery != best and not (is_leaving or has_left):
            record_wrong(draft, battery, best, event.truck)
        truck = event.truck or (waiting.truck if waiting else None)
        hand_out(draft, battery, truck, confirmed=True, early=waiting is None)
    if is_untraced:
        _note_untraced(draft, draft.room.batteries[battery.id], [battery.type])
    return Answer(warning=warning)


def _is_new_after_a_lost_store(draft: Draft, event: Pick) -> bool:
    """Whether a pick scans an unknown label within a day of the store being found damaged.

    It is false if recent advice explains which battery was taken. Otherwise the label is to be added as a new
    battery, and not refused.
    """
    room = draft.room
    is_new = event.battery not in room.batteries and _just_advised(draft, None, event.truck) is None
    return is_new and room.books_lost_at is not None and not event.guessed


def _take_new_label(draft: Draft, event: Pick) -> Answer:
    """Add a picked battery whose label is unknown to the inventory, on its truck, and answer with a warning.

    If that truck was waiting, its wait ends and gives the battery's type. Otherwise the type is a guess. A
    full battery in the rack that it may really be becomes doubtful.
    """
    waiting = next((w for w in draft.room.queue if event.truck and w.truck == event.truck), None)
    kinds = [waiting.type] if waiting else list(draft.site.type_named)
    battery = draft.enrol(kinds[0], event.battery)
    if waiting:
        end_wait(draft, waiting, battery)
    battery = hand_out(draft, battery, event.truck, confirmed=True, early=len(kinds) == 1 and not waiting)
    _note_untraced(draft, battery.with_type_guessed(len(kinds) > 1), kinds)
    return Answer(warning=f"{battery.id} was not in the inventory")


def _note_untraced(draft: Draft, taken: Battery, kinds: list[str]) -> None:
    """Handle a pick of `taken`, which the inventory did not have in the room, by doubting its likely double.

    The inventory probably holds it under another id, which must not be advised. So in the rack of each type
    in `kinds`, one full battery with an unknown label becomes doubtful until a count. `taken` is marked as
    untraced, so that `depart` doubts the double if it stood on a charger instead.
    """
    assert taken.handout
    draft.put(replace(taken, location=OnTruck(taken.truck, replace(taken.handout, untraced=True))))
    for kind in kinds:
        suspects = [b for b in in_rack(draft.room, kind) if b.stage in FULL and b.identity.label_is_unknown]
        if suspects:
            lose_sight_of(draft, min(suspects, key=lambda battery: battery.ready_at))


def _identify(draft: Draft, event: Pick) -> Battery:
    """Return the scanned battery, adding it to the inventory if its label is new.

    A new label replaces a generated id of the advised type, if there is one. Raises `Refusal` for a new label
    if no recent advice gives its type.
    """
    room = draft.room
    advised = None if event.battery in room.batteries else _just_advised(draft, None, event.truck)
    if advised is None:
        return draft.battery(event.battery)
    counted = [b for b in (advised, *room.in_service(advised.type)) if b is advised or b.stage is Stage.READY]
    if nameless := next((battery for battery in counted if not battery.identity.labelled), None):
        labelled, displaced = draft.exchange_ids(draft.enrol(advised.type, event.battery), nameless)
        draft.remove(displaced)
        return draft.put(replace(labelled, health=nameless.health))
    return draft.move(vouch(draft, draft.enrol(advised.type, event.battery), draft.now), Step.RESTED)


def _correct_guessed_id(draft: Draft, scanned: Battery, truck: str | None) -> Battery:
    """Correct the inventory if a scan shows that the advised battery's id was a wrong guess.

    The scanned battery and the advised one then exchange ids. Return the scanned battery.
    """
    advised = _just_advised(draft, scanned.type, truck)
    if advised is None or scanned.handout:
        return scanned
    was_lost = scanned.stage is Stage.ON_TRUCK
    was_mistaken = (
        advised.identity.certainty == "guessed"
        and scanned.stage in UNCHARGED
        and not scanned.evidence.scanned
    )
    if not (was_mistaken or (was_lost and advised.identity.label_is_unknown)):
        return scanned
    scanned, displaced = draft.exchange_ids(scanned, advised)
    # A made-up id that takes an empty battery's place stays, since the number of empty ones was right.
    if displaced.identity.labelled or was_mistaken:
        draft.put(displaced.with_certainty("guessed"))
    else:
        draft.remove(displaced)
    return draft.put(scanned.with_certainty("known"))


def _confirm_for(draft: Draft, battery: Battery, truck: str | None) -> None:
    if truck and battery.truck != truck:
        # Two drivers took each other's battery.
        own = _advised(draft, battery.type, truck)
        if own and own.truck == truck:
            draft.put(replace(own, location=OnTruck(battery.truck, own.handout)))
        battery = draft.put(replace(battery, location=OnTruck(truck, battery.handout)))
    if battery.handout and not battery.handout.confirmed:
        confirm(draft, battery)
        uncount(draft, battery.type, battery.since)


def _advised(draft: Draft, kind: str | None, truck: str | None) -> Battery | None:
    advised = [
        battery
        for battery in unconfirmed(draft.room, draft.now)
        if kind in (None, battery.type) and _may_be(battery.truck, truck)
    ]
    return min(advised, key=lambda battery: battery.truck != truck, default=None)


def _just_advised(draft: Draft, kind: str | None, truck: str | None) -> Battery | None:
    """Return the battery that `truck` was recently advised to take, or None.

    Only a battery whose pick is unconfirmed, or whose label is unknown, counts. A `kind` or a `truck` of None
    matches any.
    """
    lifted = [
        battery
        for battery in draft.room.at_stage[Stage.ON_TRUCK]
        if battery.handout
        and draft.now - battery.since <= SWAP_TAKES_S
        and battery.identity.label_is_unknown
        and kind in (None, battery.type)
        and _may_be(battery.truck, truck)
    ]
    newest = max(lifted, key=lambda battery: (battery.truck == truck, battery.since), default=None)
    return _advised(draft, kind, truck) or newest


def _may_be(truck: str | None, other: str | None) -> bool:
    return truck is None or other is None or truck == other


def _warning(battery: Battery) -> str | None:
    if battery.out_of_service:
        return f"{battery.id} is out of service"
    if battery.stage in (Stage.READY, Stage.ON_TRUCK) or battery.doubt == "left_unasked":
        return None
    if battery.doubt:
        return f"{battery.id} may not be charged"
    return f"{battery.id} " + ("has not rested" if battery.stage is Stage.RESTING else "is not charged")
