"""Handle the reports of empty batteries: a truck's arrival, and a scan at a charger."""

from dataclasses import replace

from controller.protocol.events import Arrival, Connect
from controller.room import care
from controller.room.battery import (
    EMPTY,
    FULL,
    UNCHARGED,
    Battery,
    Certainty,
    Evidence,
    FullOfUnknownType,
    InRack,
    OnTruck,
    Stage,
)
from controller.room.charges import credit_totals, mark_empty, seat, set_zero, unseat, with_soc
from controller.room.draft import Answer, Draft, Refusal
from controller.room.evidence import credited, out_of_sight
from controller.room.gate import conclude, vouch
from controller.room.newcomers import put_back, taken_in, withdraw_swap
from controller.room.picks import hand_out, is_still_on_charger, next_pick, out_longest
from controller.room.placement import free_charger, send
from controller.room.rack import SWAP_TAKES_S, drivers_report, note_hidden_swap, note_slip, note_swaps
from controller.room.scans import note_scan
from controller.room.state import UNFINISHED, WaitingTruck
from controller.room.transitions import Step
from controller.site.fleet import Charger
from controller.timeline.history import Swap
from drivers.chargers.reading import State
from drivers.units import DAY, HOUR, MINUTE

LATEST_REPORT_S = 7 * DAY
"""An event time older than this is ignored, because the sender's clock must be wrong."""
SAME_DRIVER_S = 30.0
"""A report this soon after a charger showed a battery comes from the driver who connected it."""
GONE_ON_S = 2 * MINUTE
"""A report that is delayed by more than this comes from a driver who no longer waits for the answer."""
MAX_WAITING_TRUCKS = 5000


def arrive(draft: Draft, event: Arrival) -> Answer:
    """Record a truck's empty battery, and advise which battery to take and where to put the empty one.

    The advised battery is listed on the truck at once, or the truck joins the queue if none is available. The
    swap is added to the history. If a charger showed it before the report came, the two are merged. Raises
    `Refusal` for an unknown or contradictory type, a charger that does not fit, a second scan of the same
    battery, or a full queue.
    """
    _forget_if_untyped(draft, event.battery)
    kind = draft.kind(_type_of(draft, event))
    if event.charger:
        draft.charger(event.charger, fitting=kind.name)
    at = event.time.timestamp() if event.time else draft.now
    at = at if 0 <= draft.now - at <= LATEST_REPORT_S else draft.now

    early_entry = _detected_before_report(draft, event, kind.name, at)
    swap = early_entry.identity.seen_swap if early_entry else None
    is_same = early_entry is not None and (
        early_entry.id == event.battery or _is_the_same_swap(draft, event, at, early_entry.emptied_at)
    )
    empty = _record_empty(draft, event, kind.name, at, early_entry and withdraw_swap(draft, early_entry))
    draft.records.append(Swap(at, kind.name, event.battery, event.truck, event.soc))
    gone = taken_in(draft, swap) if swap and is_same and swap.recorded_at is not None else None
    full = _claim(draft, gone, event.truck) if gone else _serve(draft, event, empty, at)
    if swap and not gone:
        put_back(draft, swap)
        note_slip(draft, kind.name, 0.0 if is_same else 0.5)

    source = full.handout.source if full and full.handout else None
    place = _find_place(draft, event, draft.room.batteries[empty.id], at, vacated=source)
    if any(name and draft.site.charger_named[name].capabilities.detects_battery for name in (source, place)):
        note_swaps(draft, reported=1)
    else:
        note_hidden_swap(draft, kind.name)
    warning = f"{empty.id} is out of service: set it aside" if empty.out_of_service else None
    return Answer(full.id if full else None, source, place, warning)


def scan_connect(draft: Draft, event: Connect) -> Answer:
    """Record a scanned battery as connected to a charger, and as empty if it was listed elsewhere.

    On a bare relay, the scan restarts the charge's timing. A full battery that was doubtful only for its type
    is marked full. The answer warns if the charger is not usable. Raises `Refusal` if the battery does not
    fit, or if its label is new and its type cannot be told.
    """
    charger = draft.charger(event.charger)
    _forget_if_untyped(draft, event.battery)
    battery = draft.battery(event.battery) if event.guessed else _scanned(draft, event.battery, charger)
    draft.charger(charger.name, fitting=battery.type)
    bare_relay, is_there = charger.capabilities.is_bare_relay, battery.charger == charger.name
    if bare_relay and is_there and battery.stage is Stage.CHARGING:
        # A bare relay's charge was timed from the advice. The scan gives the real start, so time it again.
        set_zero(draft, charger.name)
        draft.put(replace(battery.with_evidence(Evidence(began_at=draft.now)), since=draft.now))
    elif is_there and not event.guessed and _lacked_only_its_type(draft, battery):
        vouch(draft, battery, battery.ready_at)
    elif not is_there or (bare_relay and battery.stage in FULL) or battery.stage is Stage.DOUBTFUL:
        if battery.stage not in UNCHARGED:
            # Whatever the inventory said, people connect a battery because it needs a charge.
            announced = battery.stage is Stage.DOUBTFUL
            battery = draft.put(mark_empty(draft, battery, draft.now).with_announced(announced))
        put_on(draft, battery, charger.name)
    if not event.guessed:
        note_scan(draft, battery.id)
    usable = draft.room.chargers[charger.name].usable
    return Answer(warning=None if usable else f"{charger.name} cannot charge now: use another charger")


def _forget_if_untyped(draft: Draft, label: str | None) -> None:
    """Remove the battery `label` if it is listed on a truck and its type is only a guess.

    Such a battery is known only from a pick. The report being handled then adds it with its real type.
    """
    battery = draft.room.batteries.get(label or "")
    if battery and battery.stage is Stage.ON_TRUCK and battery.identity.type_guessed:
        draft.remove(battery)


def _lacked_only_its_type(draft: Draft, battery: Battery) -> bool:
    """Whether a battery is doubtful only because its type was guessed, and its charger says "complete"."""
    charger = draft.room.chargers[battery.charger or ""]
    is_full = charger.state is State.COMPLETE and not charger.wavering
    return isinstance(battery.progress, FullOfUnknownType) and is_full


def _scanned(draft: Draft, label: str, charger: Charger) -> Battery:
    """Return the battery whose label was scanned at a charger, correcting or adding to the inventory.

    An arrival that named no battery was given an inferred id. The scan may be the first event to show which
    battery that really was. Raises `Refusal` if the label is new and its type cannot be told.
    """
    known = draft.room.batteries.get(label)
    if known and (known.stage in UNCHARGED or known.charger == charger.name):
        return draft.put(_as_scanned(draft.battery(label)))

    def is_here(battery: Battery) -> bool:
        return charger.name in (battery.charger, battery.sent_to)

    guesses = [
        battery
        for battery in draft.room.batteries.values()
        if battery.identity.is_inferred
        and battery.stage in UNCHARGED
        and battery.type in ((known.type,) if known else charger.types)
        and (is_here(battery) or (battery.stage in EMPTY and draft.now - battery.emptied_at < SWAP_TAKES_S))
    ]
    if guess := max(guesses, key=lambda battery: (is_here(battery), battery.emptied_at), default=None):
        battery, displaced = draft.exchange_ids(known or draft.enrol(guess.type, label), guess)
        if (
            not displaced.identity.labelled
            and (known is None or guess.identity.seen_swap)
            and displaced.stage is Stage.ON_TRUCK
        ):
            draft.remove(displaced)
        return draft.put(_as_scanned(battery))
    return draft.battery(label) if known or len(charger.types) > 1 else draft.enrol(charger.types[0], label)


def _as_scanned(battery: Battery) -> Battery:
    return battery.with_certainty("known").with_type_guessed(False)


def _type_of(draft: Draft, event: Arrival) -> str:
    known = draft.room.batteries.get(event.battery or "")
    if known and event.type and event.type != known.type:
        raise Refusal(f'battery "{known.id}" is of type "{known.type}", not "{event.type}"')
    if kind := known.type if known else event.type:
        return kind
    raise Refusal(f'battery "{event.battery}" is new to the room; send its "type" too')


def _detected_before_report(draft: Draft, event: Arrival, kind: str, at: float) -> Battery | None:
    """Return the inventory's entry for an arrival's empty battery, if a charger detected it first.

    That happens when a driver connects the battery before reporting the swap, which was then inferred as
    unreported. `at` is the time of the arrival. Returns None if no such entry matches.
    """
    if (known := draft.room.batteries.get(event.battery or "")) and known.identity.seen_swap:
        return known if known.stage in UNCHARGED or known.emptied_at >= at - SWAP_TAKES_S else None

    def fits(battery: Battery) -> bool:
        recent = battery.emptied_at >= at - SWAP_TAKES_S
        if event.charger:
            return battery.charger == event.charger and (recent or battery.stage in UNCHARGED)
        came_in_a_swap = (
            battery.identity.seen_swap is not None and battery.identity.seen_swap.recorded_at is not None
        )
        return recent and came_in_a_swap and (battery.identity.is_inferred or not event.battery)

    seen = [b for b in draft.room.in_service(kind) if b.identity.seen_swap and fits(b)]
    return min(seen, key=lambda battery: abs(battery.emptied_at - at), default=None)


def _is_the_same_swap(draft: Draft, event: Arrival, at: float, seen_at: float) -> bool:
    """Whether an arrival reported at `at` is the swap that a charger detected at `seen_at`.

    It is if the report names a charger, was delayed or followed within seconds, or if drivers here report
    nearly every swap. Otherwise it comes from a second driver, just after one who reported nothing.
    """
    told = event.charger is not None or draft.now - at > GONE_ON_S
    return told or at - seen_at <= SAME_DRIVER_S or drivers_report(draft.room, but_for=1)


def _record_empty(draft: Draft, event: Arrival, kind: str, at: float, early_entry: Battery | None) -> Battery:
    """Record the arriving battery as empty since `at`, update its health, and return it.

    `early_entry` is the entry that was made for it if a charger detected it before the report came.
    The two are then merged, and the battery stays on that charger.
    """
    battery = draft.room.batteries.get(event.battery or "")
    scanned = battery is not None and battery.stage is Stage.ON_TRUCK and battery.handout is not None
    run_hours = (at - battery.since) / HOUR if battery and scanned and at > battery.since else None

    certainty: Certainty = "guessed"
    if early_entry and (early_entry.id == event.battery or not early_entry.identity.is_inferred):
        battery = early_entry
    elif not (battery and battery.stage in UNCHARGED and not battery.identity.announced and not early_entry):
        battery = _identify_arrived(draft, event, battery, kind, at)
        if (
            not early_entry
            and event.truck
            and battery.truck == event.truck
            and not battery.identity.label_is_a_guess
        ):
            certainty = "traced"
        battery = mark_empty(draft, battery, at)
        if early_entry:
            battery, stand_in = draft.exchange_ids(battery, draft.room.batteries[early_entry.id])
            draft.remove(stand_in)
    battery = with_soc(draft, battery, event.soc) if battery.stage in UNCHARGED else battery
    health = care.after_arrival(draft.kind(kind).care, battery.health, event.soc, run_hours)
    if event.battery is not None or (early_entry and not early_entry.identity.is_inferred):
        certainty = "known"
    return draft.put(replace(battery, health=health).with_announced(True).with_certainty(certainty))


def _identify_arrived(draft: Draft, event: Arrival, known: Battery | None, kind: str, at: float) -> Battery:
    """Return the battery that arrived, correcting the inventory if that had another one on the truck.

    `known` is the inventory's entry for the id that the event names. If it was listed in the room, it
    exchanges ids with the one presumed on the truck. A battery that is new is added. Raises `Refusal` if
    `known` has only just arrived.
    """
    if known and known.stage is Stage.ON_TRUCK:
        return known
    presumed = _presumed_on(draft, kind, event.truck)
    if known:
        if known.stage in UNCHARGED and not known.doubt and abs(at - known.emptied_at) < SWAP_TAKES_S:
            raise Refusal(f'battery "{known.id}" has just arrived; this looks like a second scan')
        # The inventory had this battery in the room, so it was confused with the one listed on the truck.
        if presumed is None or (
            presumed.handout and presumed.handout.confirmed and presumed.identity.labelled
        ):
            presumed = draft.enrol(kind, None)
        return draft.exchange_ids(known, presumed)[0]
    if event.battery is None:
        return presumed or draft.enrol(kind, None)
    if presumed and not presumed.identity.labelled:
        draft.remove(presumed)
    return draft.enrol(kind, event.battery)


def _presumed_on(draft: Draft, kind: str, truck: str | None) -> Battery | None:
    """Guess which battery of the type `kind` an arriving truck brings back, without changing anything.

    This is the one listed on that truck, or else the one that has been out longest. The guess passes over
    batteries that left recently or are on another named truck, so it may be None.
    """
    room = draft.room
    out = [
        battery
        for battery in room.batteries.values()
        if battery.stage is Stage.ON_TRUCK
        and battery.type == kind
        and not battery.identity.type_guessed
        and not (_was_picked_early(draft, battery) or is_still_on_charger(room, battery))
    ]
    if own := [battery for battery in out if truck and battery.truck == truck]:
        return min(own, key=lambda battery: battery.since)
    on_no_other = (b for b in out if not (truck and b.truck) or draft.now - b.since > LATEST_REPORT_S)
    return out_longest(draft, (battery for battery in on_no_other if not battery.out_of_service))


def _was_picked_early(draft: Draft, battery: Battery) -> bool:
    return bool(battery.handout and battery.handout.early and draft.now - battery.since < SWAP_TAKES_S)


def _serve(draft: Draft, event: Arrival, empty: Battery, at: float) -> Battery | None:
    """Hand out and return a full battery in exchange for `empty`, or queue the truck and return None.

    A battery that the driver scanned before the arrival was reported is returned instead of a new one. Raises
    `Refusal` if the queue is full.
    """
    room = draft.room
    for battery in room.batteries.values():
        same_truck = not (battery.truck and event.truck) or battery.truck == event.truck
        if battery.type == empty.type and same_truck and _was_picked_early(draft, battery):
            return _claim(draft, battery, event.truck)
    if ready := next_pick(draft.site, room, draft.kind(empty.type), draft.now):
        return hand_out(draft, ready, event.truck, brought=empty.id)
    if len(room.queue) >= MAX_WAITING_TRUCKS:
        raise Refusal(f"{len(room.queue)} trucks are waiting, which is the limit; use cancel_wait")
    draft.room = replace(room, queue=(*room.queue, WaitingTruck(empty.type, event.truck, at)))
    return None


def _claim(draft: Draft, battery: Battery, truck: str | None) -> Battery:
    """Assign to the arriving `truck` a full battery that its driver has already taken, and return it.

    The handout's charger is cleared, so the reply names no place to fetch it from. A truck that the battery
    is already listed on is kept.
    """
    handout = battery.handout and replace(battery.handout, early=False, source=None)
    return draft.put(replace(battery, location=OnTruck(battery.truck or truck, handout)))


def _find_place(draft: Draft, event: Arrival, battery: Battery, at: float, vacated: str | None) -> str | None:
    """Record and return the charger that the arriving battery is on or should go on. None means the rack.

    `at` is the time of the arrival, and `vacated` the charger from which the driver takes a full battery.
    Unless the event or the inventory names its charger, one that holds an unidentified battery is taken to
    hold this one, and only failing that is a free one advised.
    """
    if name := event.charger or battery.charger:
        if name != battery.charger:
            put_on(draft, battery, name)
        if event.charger and event.battery:
            note_scan(draft, battery.id)
        return name
    if unknown := _chargers_with_unidentified(draft, battery):
        name = min(unknown, key=unknown.__getitem__)
        clear = len(draft.site.charger_named[name].types) == 1 or _is_sure_match(draft, battery, at, unknown)
        if not clear:
            note_slip(draft, battery.type, 0.5)
        put_on(draft, draft.put(battery.with_type_guessed(not clear)), name)
        return name
    return offer_place(draft, battery, vacated)


def offer_place(draft: Draft, battery: Battery, vacated: str | None) -> str | None:
    """Choose a free charger for an empty battery, record the choice, and return it. None means the rack.

    `vacated` is the charger from which the same driver takes a full battery. A charger that detects batteries
    then awaits this one. On any other, the battery is recorded as connected at once. An unlabelled battery
    that goes to the rack has its charge marked as unverified.
    """
    site, room = draft.site, draft.room
    name = None if battery.out_of_service else free_charger(site, room, battery.type, draft.now, vacated)
    if name is None and not battery.identity.labelled and battery.stage in UNCHARGED:
        # In the rack, any empty battery of its type can be mistaken for it.
        draft.put(battery.with_evidence(out_of_sight(battery.evidence)))
    elif name and site.charger_named[name].capabilities.detects_battery:
        send(draft, battery, name)
    elif name:
        # This charger cannot detect a battery, so assume that the driver follows the advice.
        seat(draft, battery, name)
    return name


def _chargers_with_unidentified(draft: Draft, battery: Battery) -> dict[str, float]:
    """Return the usable chargers that hold an unidentified battery which may be `battery`.

    The result maps each charger's name to the time at which its battery appeared.
    """
    return {
        charger.name: charger.unknown_since
        for charger in draft.room.chargers.values()
        if charger.unknown_since is not None
        and charger.unknown_since >= battery.emptied_at - SWAP_TAKES_S
        and charger.usable
        and not charger.predates_the_books
        and battery.type in draft.site.charger_named[charger.name].types
    }


def _is_sure_match(draft: Draft, battery: Battery, at: float, unknown: dict[str, float]) -> bool:
    """Whether the first unidentified battery to appear on a charger must be `battery`, reported at `at`.

    `unknown` maps chargers to the times at which one appeared on each. The first must have come when the
    reporting driver would connect it, and no other unidentified one about then. The drivers' record of
    reporting is ignored, since any site has an unreported swap some day.
    """
    first, *later = sorted(unknown.values())
    guessed_meanwhile = any(
        other.identity.type_guessed and other.id != battery.id and abs(other.emptied_at - at) < SWAP_TAKES_S
        for other in draft.room.occupant.values()
    )
    is_ambiguous = guessed_meanwhile or any(since <= at + SWAP_TAKES_S for since in later)
    return at - SAME_DRIVER_S <= first <= at + SWAP_TAKES_S and not is_ambiguous


def put_on(draft: Draft, battery: Battery, name: str) -> None:
    """Record a person's report that this empty battery is on the charger `name`.

    Another battery listed there goes to the rack, or is removed with its swap if that was only inferred. If
    the charger has already finished an unidentified battery, that charge is judged as this one's.
    """
    charger, there = draft.room.chargers[name], draft.room.occupant.get(name)
    battery = unseat(draft, battery)
    if there and there.identity.seen_swap and there.identity.is_inferred and there.stage in UNCHARGED:
        # The unreported swap that was inferred there was only this battery being moved.
        put_back(draft, there.identity.seen_swap)
        draft.remove(withdraw_swap(draft, there))
        seat(draft, battery, name, was_there=True)
    elif there and there.stage in UNCHARGED and not there.doubt and charger.state in UNFINISHED:
        # The charger's battery had been identified wrongly. Its charge continues under the right id.
        there = credit_totals(draft, there)
        hearsay, began_at = credited(there.evidence), there.evidence.began_at
        draft.move(
            replace(there, location=InRack()).with_evidence(Evidence()).with_type_guessed(False), Step.EMPTIED
        )
        battery = battery.with_evidence(replace(battery.evidence, began_at=began_at))
        if there.stage is Stage.CHARGING:
            battery = battery.with_evidence(replace(battery.evidence, hearsay=hearsay))
        seat(draft, battery, name)
    else:
        battery = seat(draft, battery, name, was_there=charger.unknown_since is not None)
        if charger.unknown_since is not None and charger.state is State.COMPLETE:
            conclude(draft, battery, max(charger.since, battery.emptied_at))
