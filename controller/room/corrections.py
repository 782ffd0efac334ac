"""Handle people's corrections: the true state of one battery, or a complaint that the advice was wrong."""

from dataclasses import replace

from controller.protocol.events import Command
from controller.room.arrivals import offer_place, put_on
from controller.room.battery import FULL, UNCHARGED, Battery, Evidence, InRack, Stage
from controller.room.charges import credit_totals, interrupt, mark_empty, seat, unseat
from controller.room.draft import Answer, Draft, Refusal
from controller.room.evidence import out_of_sight
from controller.room.gate import question, vouch
from controller.room.newcomers import record_unreported_swap
from controller.room.picks import hand_out, next_pick, wait_first
from controller.room.rack import ask_for_count, in_rack, note_slip, note_swaps
from controller.room.scans import note_scan
from controller.room.transitions import Step
from drivers.chargers.reading import State
from drivers.units import HOUR

COMPLAINT_S = HOUR
"""How long after the advice a driver may still say that it was wrong."""


def set_state(draft: Draft, event: Command) -> Answer:
    """Carry out the `set_state` command: correct one battery's state and place to what a person says.

    A new battery is added to the inventory, and one that is "gone" is removed. The answer warns if a battery
    is declared full while its charger is still charging. Raises `Refusal` for an unknown type, or a charger
    that is unknown or does not fit.
    """
    battery = _battery_meant(draft, event)
    if battery.identity.type_guessed and battery.charger and event.type not in (None, battery.type):
        battery = _guess_again(draft, battery, draft.kind(event.type or "").name)
    place, was_there = event.charger or battery.charger, battery.charger in (event.charger, None)
    before = interrupt(draft, battery) if battery.stage is Stage.CHARGING else battery
    if event.state == "gone":
        draft.remove(before)
        return Answer()

    kind = draft.kind(event.type or before.type)
    battery = mark_empty(draft, replace(before, type=kind.name), draft.now)
    if event.state == "on_truck":
        draft.move(battery, Step.TAKEN)
        if before.charger and before.doubt in ("short_charge", "unscanned"):
            # It is not on its charger and was not full, so it is likelier in the rack than on a truck.
            ask_for_count(draft, kind.name)
        return Answer()
    if place:
        draft.charger(place, fitting=kind.name)
        if before.stage in UNCHARGED and was_there and before.doubt is None:
            evidence = out_of_sight(before.evidence)
            battery = draft.put(_still_guessed(battery.with_evidence(evidence), before))
        put_on(draft, battery, place)
        if event.battery and (event.charger or before.evidence.scanned or before.doubt):
            note_scan(draft, battery.id)
        battery = draft.room.batteries[battery.id]
    if event.state == "waiting":
        return Answer()
    rest_s = kind.rest_hours * HOUR if event.state == "resting" else 0.0
    vouch(draft, credit_totals(draft, battery) if place else battery, draft.now + rest_s)
    charging = place is not None and draft.room.chargers[place].state is State.CHARGING
    return Answer(
        warning=f"{place} is still charging: make sure that this battery is full" if charging else None
    )


def _still_guessed(battery: Battery, before: Battery) -> Battery:
    """Return `battery` with its id marked as guessed if that of `before` was inferred, and else as known.

    `before` is the same battery before its state was corrected, which does not by itself confirm an id.
    """
    return battery.with_certainty("guessed" if before.identity.is_inferred else "known")


def _guess_again(draft: Draft, guess: Battery, kind: str) -> Battery:
    """Replace the battery that was guessed to be on a charger with one of the type `kind`, and return that.

    The wrongly guessed battery goes back to the rack as empty, and its evidence passes to the new one. That
    is the rack's oldest empty battery of the type, or else one from a newly recorded unreported swap.
    """
    name = draft.charger(guess.charger or "", fitting=kind).name
    guess = interrupt(draft, guess) if guess.stage is Stage.CHARGING else guess
    draft.put(_still_guessed(mark_empty(draft, guess, guess.emptied_at), guess))
    loose = [battery for battery in in_rack(draft.room, kind) if battery.stage is Stage.WAITING]
    if loose:
        battery = seat(draft, min(loose, key=lambda battery: battery.emptied_at), name)
    else:
        battery = record_unreported_swap(draft, name, kind, guess.emptied_at)
    return draft.put(battery.with_evidence(guess.evidence))


def _battery_meant(draft: Draft, event: Command) -> Battery:
    """Return the battery that a `set_state` command refers to, adding it to the inventory if it is new.

    A command without `battery` means the one on `charger`. An unidentified battery there is taken to have
    come in an unreported swap. Raises `Refusal` if a new battery's type cannot be told.
    """
    if event.battery is None:
        name = draft.charger(event.charger or "").name
        if there := draft.room.occupant.get(name):
            return there
        fitting = draft.site.charger_named[name].types
        if event.type is None and len(fitting) > 1:
            raise Refusal(f'charger "{name}" has no known battery on it; send its "type" too')
        kind = draft.kind(event.type or fitting[0]).name
        draft.charger(name, fitting=kind)
        charger = draft.room.chargers[name]
        if charger.unknown_since is None:
            return seat(draft, mark_empty(draft, draft.enrol(kind, None), draft.now), name)
        return record_unreported_swap(
            draft, name, kind, charger.unknown_since, recorded=not charger.predates_the_books
        )
    known = draft.room.batteries.get(event.battery)
    if known is None and event.type:
        return draft.enrol(draft.kind(event.type).name, event.battery)
    return known if known and (event.type or event.state == "gone") else draft.battery(event.battery)


def not_full(draft: Draft, event: Command) -> Answer:
    """Handle a driver's report that a battery was flat or missing: mark it as in doubt, and advise another.

    If the first had been handed out, its truck gets the other or goes to the head of the queue, and the
    answer says again where to put the empty battery. Raises `Refusal` unless the first is listed as full or
    was advised in the last hour.
    """
    battery = _battery_complained_of(draft, event)
    kind, handout, truck = draft.kind(battery.type), battery.handout, battery.truck
    brought = draft.room.batteries.get(handout.brought or "") if handout else None
    place = handout.source if handout else battery.charger
    if brought and place and _was_to_go_on(draft, brought, place):
        # That charger was to be vacated, so the driver still has his empty battery.
        brought = draft.put(replace(unseat(draft, brought), sent_to=None, asked_at=None))
    _distrust(draft, battery, place)

    other = next_pick(draft.site, draft.room, kind, draft.now)
    source = other.charger if other else None
    if handout and other:
        hand_out(draft, other, truck, brought=handout.brought)
    elif handout:
        wait_first(draft, battery)
    target = None
    if brought and brought.stage in UNCHARGED:
        brought = draft.room.batteries[brought.id]
        target = brought.charger or brought.sent_to or offer_place(draft, brought, vacated=source)
    return Answer(other.id if other else None, source, target)


def _was_to_go_on(draft: Draft, empty: Battery, name: str) -> bool:
    """Whether `empty` was sent to the charger `name`, or is assumed to be there for lack of detection."""
    presumed = empty.charger == name and not draft.site.charger_named[name].capabilities.detects_battery
    return empty.stage in UNCHARGED and (empty.sent_to == name or presumed)


def _battery_complained_of(draft: Draft, event: Command) -> Battery:
    if event.battery:
        battery = draft.battery(event.battery)
    else:
        name = draft.charger(event.charger or "").name
        advised = [
            battery
            for battery in draft.room.batteries.values()
            if battery.handout and battery.handout.source == name and draft.now - battery.since <= COMPLAINT_S
        ]
        there = draft.room.occupant.get(name)
        newest = max(advised, key=lambda battery: battery.since, default=None)
        found = there if there and there.stage in FULL else newest
        if found is None:
            raise Refusal(f'no battery on charger "{name}" has been advised, or is taken to be full')
        battery = draft.battery(found.id)
    if battery.stage not in FULL and not (battery.handout and draft.now - battery.since <= COMPLAINT_S):
        raise Refusal(
            f'battery "{battery.id}" has not been advised in the last hour, and is not taken to be full'
        )
    return battery


def _distrust(draft: Draft, battery: Battery, place: str | None) -> None:
    """Mark as in doubt a battery that a driver found flat or missing, and count one unreported swap.

    If it may still be on the charger `place`, it is put on trial there. Otherwise it is listed in the rack as
    doubtful, and one more battery is expected to be missing from that rack.
    """
    charger, there = draft.room.chargers.get(place or ""), draft.room.occupant.get(place or "")
    if charger and charger.state is not State.EMPTY and there in (None, battery):
        question(draft, battery, charger.name, "reported")
    else:
        gone = replace(battery, location=InRack()).with_evidence(Evidence()).with_doubt("reported")
        draft.move(gone, Step.DOUBTED)
        note_slip(draft, battery.type)
    note_swaps(draft, unreported=1)
