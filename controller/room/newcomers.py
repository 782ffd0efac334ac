"""Identify a battery that a charger shows and the inventory does not have there, and infer any swap."""

from dataclasses import replace

from controller.room.battery import FULL, UNCHARGED, Battery, OnCharger, SeenSwap, Stage
from controller.room.charges import mark_empty, seat, set_zero, unseat
from controller.room.departures import lose_sight_of
from controller.room.draft import Draft, Refusal
from controller.room.gate import conclude, question
from controller.room.observations import Observation
from controller.room.picks import confirm_taken_from, give_to_waiting, hand_out, is_advised_from, out_longest
from controller.room.rack import SWAP_TAKES_S, drivers_report, in_rack, note_slip, note_swaps
from controller.room.state import UNFINISHED, ChargerState
from controller.room.transitions import Step
from controller.timeline.history import Swap, SwapWithdrawn
from drivers.chargers.reading import State


def account_for(draft: Draft, name: str, since: float, *, first_sight: bool = False) -> None:
    """Decide which battery has appeared on the charger `name` at `since`, and record it there.

    The candidates, in order, are: the battery sent there, one swapped for the full battery that just left it,
    another that needs a charger, and one from any unreported swap. If its type cannot be told, no battery is
    added, and only the charger's `unknown_since` is set. `first_sight` means that the charger had never been
    read before.
    """
    room, fitting = draft.room, draft.site.charger_named[name].types
    confirm_taken_from(draft, name)
    loose = [b for b in room.batteries.values() if b.type in fitting and room.is_movable(b)]
    loose = [battery for battery in loose if not _is_still_detected(draft, battery)]
    just_left = [
        battery
        for battery in room.batteries.values()
        if battery.doubt == "left_unasked"
        and battery.left
        and battery.type in fitting
        and since - battery.since < SWAP_TAKES_S
    ]
    from_here = [battery for battery in just_left if battery.left == name]
    kinds = {battery.type for battery in from_here or just_left} or set(fitting)

    if (sent := room.awaited.get(name)) and not _is_still_detected(draft, sent):
        _reseat(draft, sent, name)
    elif loose and not from_here:
        guess = _reseat(draft, min(loose, key=lambda b: (b.charger is not None, b.emptied_at)), name)
        all_are_known = drivers_report(room) and not first_sight
        clear = len(fitting) == 1 or (all_are_known and len({b.type for b in loose}) == 1)
        guess = guess.with_certainty("guessed") if guess.identity.labelled and len(loose) > 1 else guess
        draft.put(guess.with_type_guessed(not clear))
    elif len(kinds) > 1 or not _try_to_record_swap(draft, name, kinds.pop(), since, first_sight):
        _note_unknown(draft, name, since, first_sight=first_sight)


def account_for_full(draft: Draft, before: ChargerState, seen: Observation) -> None:
    """Identify and record the battery on a charger that says "complete" while the inventory has none there.

    `before` is the charger's state before the observation `seen`. A battery that was sent there has its
    charge judged. Otherwise, on a charger for one type, a battery from the rack is guessed, and is put on
    trial unless this is the charger's first reading.

    No battery is recorded if there is no candidate, or if the one that was advised from this charger may not
    have left yet.
    """
    name, fitting = before.name, draft.site.charger_named[before.name].types
    if before.unknown_since is not None or is_advised_from(draft.room, name):
        return
    sent = draft.room.awaited.get(name)
    if before.state in (State.EMPTY, State.IDLE) and sent and not _is_still_detected(draft, sent):
        conclude(draft, _reseat(draft, sent, name), seen.since)
    elif len(fitting) > 1 and before.state is None:
        _note_unknown(draft, name, seen.since, first_sight=True)
    elif len(fitting) == 1 and (candidate := _likeliest_gone(draft, fitting[0])):
        if before.state is None and candidate.stage in FULL:
            # The configured spares are full at the first start, and this charger holds one of them.
            _mark_labels_guessed(draft, candidate.type)
            draft.put(replace(draft.room.batteries[candidate.id], location=OnCharger(name)))
        else:
            question(draft, candidate, name, "unseen")


def replace_occupant(draft: Draft, battery: Battery) -> None:
    """Record an unobserved swap on a charger where `battery`, believed full, is taking a real charge.

    The battery there must be another one. So `battery` is given to a truck that was waiting, or else becomes
    doubtful, and the battery that took its place is identified and recorded on the charger.
    """
    reporting = draft.room.reporting
    were_there = (t for t in draft.room.queue if t.type == battery.type and t.since <= battery.emptied_at)
    if waiting := next(were_there, None):
        give_to_waiting(draft, battery, waiting)
    else:
        lose_sight_of(draft, battery)
    account_for(draft, battery.charger or "", battery.emptied_at)
    # The swap happened in an outage, so it does not count against the drivers' reporting rate.
    draft.room = replace(draft.room, reporting=reporting)


def record_unreported_swap(
    draft: Draft, name: str, kind: str, at: float, *, recorded: bool = True
) -> Battery:
    """Record an unreported swap that left an empty battery on the charger `name`, and return that battery.

    The empty battery is an unlabelled one from a truck, or a new one. The likeliest full battery, if any, is
    handed out. Without `recorded`, the swap is left out of the history and the count of unreported swaps.
    """
    anonymous = [b for b in draft.room.in_service(kind) if not b.identity.labelled and b.truck is None]
    empty = out_longest(draft, anonymous) or draft.enrol(kind, None)
    gone = _likeliest_gone(draft, kind, name)
    swap = SeenSwap(
        at if recorded else None, gone.id if gone else None, gone is not None and gone.stage in FULL
    )
    if gone:
        hand_out(draft, gone, None, confirmed=True)
    if recorded:
        draft.records.append(Swap(at, kind, reported=False))
        note_swaps(draft, unreported=1)
    empty = seat(draft, mark_empty(draft, empty, at), name, was_there=True)
    return draft.put(empty.with_announced(False).with_certainty("guessed").with_seen_swap(swap))


def withdraw_swap(draft: Draft, empty: Battery) -> Battery:
    """Cancel the unreported swap that was inferred when `empty` appeared on a charger, and return `empty`.

    This is for when a report replaces or disproves that swap. It is withdrawn from the history and from the
    count of unreported swaps, and any trial of `empty` for an `unseen` doubt ends. The swap's full battery is
    not put back.
    """
    if empty.identity.seen_swap and empty.identity.seen_swap.recorded_at is not None:
        draft.records.append(SwapWithdrawn(empty.identity.seen_swap.recorded_at, empty.type))
        note_swaps(draft, unreported=-1)
    if empty.doubt == "unseen" and empty.stage in UNCHARGED:
        evidence = replace(empty.evidence, hearsay=0.0, ended_at=None, trial=None)
        empty = empty.with_evidence(evidence).with_doubt(None)
    return draft.put(empty.with_seen_swap(None))


def taken_in(draft: Draft, swap: SeenSwap) -> Battery | None:
    """Return the full battery that an inferred, unreported swap is believed to have taken out of the room.

    Returns None if there was none, or if it is no longer listed on an unnamed truck.
    """
    taken = draft.room.batteries.get(swap.taken or "")
    return taken if taken and taken.stage is Stage.ON_TRUCK and taken.handout and not taken.truck else None


def put_back(draft: Draft, swap: SeenSwap) -> None:
    """Return to the rack the full battery that a wrongly inferred swap had listed on a truck.

    It is full stock again if it was only assumed to have left the rack, and doubtful if a charger showed it
    leaving. Nothing changes unless it is still listed on an unnamed truck.
    """
    if (taken := taken_in(draft, swap)) and swap.from_rack:
        draft.move(taken, Step.RETURNED)
    elif taken:
        lose_sight_of(draft, taken)


def forget_unknown(draft: Draft, charger: ChargerState) -> None:
    """Give up on the unidentified battery that a charger may hold, so that the charger counts as free.

    A bare relay that was found on is no longer kept on for it. A full battery of any fitting type may have
    left in exchange, so the expected number missing from those racks rises.
    """
    if charger.unknown_since is not None:
        _doubt_racks_of(draft, charger.name)
    draft.put_charger(replace(charger, unknown_since=None, found_on=False))
    if charger.name not in draft.room.occupant:
        set_zero(draft, charger.name)


def _note_unknown(draft: Draft, name: str, since: float, *, first_sight: bool) -> None:
    if first_sight:
        # The battery may be a spare that the inventory has in the rack.
        _doubt_racks_of(draft, name)
    draft.put_charger(replace(draft.room.chargers[name], unknown_since=since, predates_the_books=first_sight))


def _doubt_racks_of(draft: Draft, name: str) -> None:
    fitting = draft.site.charger_named[name].types
    for kind in fitting:
        note_slip(draft, kind, 1 / len(fitting))


def _mark_labels_guessed(draft: Draft, kind: str) -> None:
    """Mark the ids of a rack's labelled full batteries as guessed, until a scan confirms them.

    This is for when one of them has turned up on a charger, and nothing shows which.
    """
    for battery in in_rack(draft.room, kind):
        if battery.identity.labelled and battery.stage in FULL:
            draft.put(battery.with_certainty("guessed"))


def _try_to_record_swap(draft: Draft, name: str, kind: str, at: float, first_sight: bool) -> bool:
    try:
        empty = record_unreported_swap(draft, name, kind, at, recorded=not first_sight)
    except Refusal:
        return False  # The inventory is at its size limit.
    if first_sight:
        # The battery was there before the daemon's first start, so it is probably one of the full spares.
        draft.put(replace(question(draft, empty, name, "unseen"), ready_at=at))
        _mark_labels_guessed(draft, kind)
    return True


def _likeliest_gone(draft: Draft, kind: str, charger: str | None = None) -> Battery | None:
    """Guess which full battery of the type `kind` was taken without a report, or None if the rack has none.

    One that left a charger without advice comes first, preferably from `charger`. Otherwise it is the one in
    the rack that has rested longest.
    """
    racked = in_rack(draft.room, kind)
    lost = [battery for battery in racked if battery.doubt == "left_unasked"]
    if lost:
        return max(lost, key=lambda battery: (battery.left == charger, battery.since))
    return min((b for b in racked if b.stage in FULL), key=lambda battery: battery.ready_at, default=None)


def _is_still_detected(draft: Draft, battery: Battery) -> bool:
    """Whether a battery's charger still detects it, so that it cannot be the one that appeared elsewhere."""
    charger = draft.room.chargers.get(battery.charger or "")
    if charger is None or charger.wavering or charger.trouble in ("offline", "fault"):
        return False
    return charger.state in UNFINISHED


def _reseat(draft: Draft, battery: Battery, name: str) -> Battery:
    if battery.charger:
        # Mark the old charger as empty, so that any battery that it shows later counts as a new one.
        left = draft.room.chargers[battery.charger]
        battery = unseat(draft, battery)
        if left.state in UNFINISHED and draft.site.charger_named[left.name].capabilities.detects_battery:
            draft.put_charger(replace(left, state=State.EMPTY))
    elif battery.sent_to != name:
        battery = battery.with_evidence(replace(battery.evidence, scanned=False))
    return seat(draft, battery, name, was_there=True)
