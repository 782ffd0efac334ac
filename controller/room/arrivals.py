"""Empty batteries coming in: a truck's arrival, and the scan at a charger."""

from dataclasses import replace

from controller.protocol.events import Arrival, Connect
from controller.room import care
from controller.room.charges import finish, mark_empty, seat, unseat
from controller.room.draft import Answer, Draft, Refusal
from controller.room.picks import HANDOUT_S, hand_out, next_pick
from controller.room.placement import free_charger
from controller.room.profiles import skipped_seconds
from controller.room.state import EMPTY, FULL, GRACE_S, UNCHARGED, UNFINISHED, Battery, Stage, WaitingTruck
from controller.site.fleet import Charger
from controller.timeline.history import Swap
from drivers.chargers.reading import State
from drivers.units import DAY, HOUR

LATEST_REPORT_S = 7 * DAY
"""An event that claims to be older than this comes from a sender whose clock is wrong."""
MAX_WAITING_TRUCKS = 5000


def arrive(draft: Draft, event: Arrival) -> Answer:
    kind = draft.kind(_type_of(draft, event))
    if event.charger:
        draft.charger(event.charger, fitting=kind.name)
    at = event.time.timestamp() if event.time else draft.now
    at = at if 0 <= draft.now - at <= LATEST_REPORT_S else draft.now

    empty = _take_in(draft, event, kind.name, at)
    draft.records.append(Swap(at, kind.name, event.battery, event.truck, event.soc))
    charged = _serve(draft, event, kind.name, at)
    source = charged.handout.source if charged and charged.handout else None
    return Answer(
        take=charged.id if charged else None,
        take_from=source,
        put_on=_find_place(draft, empty, event.charger, vacated=source),
        warning=f"{empty.id} is out of service: set it aside" if empty.out_of_service else None,
    )


def scan_connect(draft: Draft, event: Connect) -> Answer:
    charger = draft.charger(event.charger)
    battery = _scanned(draft, event.battery, charger)
    draft.charger(charger.name, fitting=battery.type)
    # A bare relay was timed from our advice, and only this scan tells when the battery really went on.
    blind = charger.sensing == "nothing"
    if blind and battery.charger == charger.name and battery.stage is Stage.CHARGING:
        draft.put(battery, since=draft.now)
    elif battery.charger != charger.name or (blind and battery.stage in FULL):
        if battery.stage not in UNCHARGED:
            # Whatever the books said, people connect a battery because it needs a charge.
            battery = draft.put(mark_empty(draft, battery, draft.now), announced=False)
        _put_on(draft, battery, charger.name)
    usable = draft.room.chargers[charger.name].usable
    return Answer(warning=None if usable else f"{charger.name} cannot charge now: use another charger")


def _scanned(draft: Draft, label: str, charger: Charger) -> Battery:
    """A scan at a charger may be the first word of which battery a press of the button stood for."""
    known = draft.room.batteries.get(label)
    if known and (known.stage in UNCHARGED or known.charger == charger.name):
        return draft.put(draft.battery(label), guessed=False)

    def is_here(battery: Battery) -> bool:
        return charger.name in (battery.charger, battery.sent_to)

    guesses = [
        battery
        for battery in draft.room.batteries.values()
        if battery.guessed
        and battery.stage in UNCHARGED
        and battery.type in ((known.type,) if known else charger.types)
        and (is_here(battery) or (battery.stage in EMPTY and draft.now - battery.emptied_at < GRACE_S))
    ]
    if guess := max(guesses, key=lambda battery: (is_here(battery), battery.emptied_at), default=None):
        battery, displaced = draft.exchange_ids(known or draft.enrol(guess.type, label), guess)
        if known is None and not displaced.labelled:
            draft.remove(displaced)
        return draft.put(battery, guessed=False)
    return draft.battery(label) if known or len(charger.types) > 1 else draft.enrol(charger.types[0], label)


def _type_of(draft: Draft, event: Arrival) -> str:
    known = draft.room.batteries.get(event.battery or "")
    if known and event.type and event.type != known.type:
        raise Refusal(f'battery "{known.id}" is of type "{known.type}", not "{event.type}"')
    if kind := known.type if known else event.type:
        return kind
    raise Refusal(f'battery "{event.battery}" is new to the room; send its "type" too')


def _take_in(draft: Draft, event: Arrival, kind: str, at: float) -> Battery:
    battery = draft.room.batteries.get(event.battery or "")
    scanned = battery is not None and battery.stage is Stage.ON_TRUCK and battery.handout is not None
    run_hours = (at - battery.since) / HOUR if battery and scanned and at > battery.since else None

    if battery and battery.stage in UNCHARGED and not battery.announced:
        battery = draft.put(battery, announced=True, skipped_s=skipped_seconds(draft.kind(kind), event.soc))
    else:
        battery = mark_empty(draft, _off_the_truck(draft, event, battery, kind, at), at, event.soc)
    health = care.after_arrival(draft.kind(kind).care, battery.health, event.soc, run_hours)
    return draft.put(battery, health=health, guessed=event.battery is None)


def _off_the_truck(draft: Draft, event: Arrival, known: Battery | None, kind: str, at: float) -> Battery:
    """The battery that arrived, after putting the books right where they had another on that truck."""
    if known and known.stage is Stage.ON_TRUCK:
        return known
    presumed = _presumed_on(draft, kind, event.truck)
    if known:
        if known.stage in UNCHARGED and abs(at - known.emptied_at) < GRACE_S:
            raise Refusal(f'battery "{known.id}" has just arrived; this looks like a second scan')
        # We had it in the room, so what stands in its place is the one that we had on the truck.
        if presumed is None or (presumed.handout and presumed.handout.confirmed and presumed.labelled):
            presumed = draft.enrol(kind, None)
        return draft.exchange_ids(known, presumed)[0]
    if event.battery is None:
        return presumed or draft.enrol(kind, None)
    if presumed and not presumed.labelled:
        draft.remove(presumed)
    return draft.enrol(kind, event.battery)


def _presumed_on(draft: Draft, kind: str, truck: str | None) -> Battery | None:
    """The battery that this truck took, else the one that has been out longest on no particular truck."""
    out = [
        battery
        for battery in draft.room.batteries.values()
        if battery.stage is Stage.ON_TRUCK and battery.type == kind and not _was_picked_early(draft, battery)
    ]
    own = [battery for battery in out if truck and battery.truck == truck]
    others = [
        battery
        for battery in out
        if draft.now - battery.since > (7 * DAY if truck and battery.truck else HANDOUT_S)
        and not battery.out_of_service
    ]
    return min(own or others, key=lambda battery: battery.since, default=None)


def _was_picked_early(draft: Draft, battery: Battery) -> bool:
    return bool(battery.handout and battery.handout.early and draft.now - battery.since < GRACE_S)


def _serve(draft: Draft, event: Arrival, kind: str, at: float) -> Battery | None:
    room = draft.room
    for battery in room.batteries.values():
        same_truck = not (battery.truck and event.truck) or battery.truck == event.truck
        if battery.handout and battery.type == kind and same_truck and _was_picked_early(draft, battery):
            handout = replace(battery.handout, early=False, source=None)
            return draft.put(battery, truck=battery.truck or event.truck, handout=handout)
    if ready := next_pick(room, draft.kind(kind)):
        return hand_out(draft, ready, event.truck)
    if len(room.queue) >= MAX_WAITING_TRUCKS:
        raise Refusal(f"{len(room.queue)} trucks are waiting, which is the limit; use cancel_wait")
    draft.change(queue=(*room.queue, WaitingTruck(kind, event.truck, at)))
    return None


def _find_place(draft: Draft, battery: Battery, reported: str | None, vacated: str | None) -> str | None:
    if charger := reported or battery.charger or _stranger_like(draft, battery):
        if charger != battery.charger:
            _put_on(draft, battery, charger)
        return charger
    charger = None if battery.out_of_service else free_charger(draft.site, draft.room, battery.type, vacated)
    if charger and draft.site.charger_named[charger].sensing == "presence":
        draft.put(battery, sent_to=charger)
    elif charger:
        # This charger cannot tell us, so the advice counts as followed.
        seat(draft, battery, charger)
    return charger


def _stranger_like(draft: Draft, battery: Battery) -> str | None:
    """A charger that got an unknown battery just before this report, or before a late one came through."""
    strangers = {
        bay.name: bay.unknown_since
        for bay in draft.room.chargers.values()
        if bay.unknown_since is not None
        and bay.unknown_since >= battery.emptied_at - GRACE_S
        and battery.type in draft.site.charger_named[bay.name].types
    }
    return min(strangers, key=strangers.__getitem__, default=None)


def _put_on(draft: Draft, battery: Battery, charger: str) -> None:
    """People say that this battery is on this charger."""
    bay, there = draft.room.chargers[charger], draft.room.occupant.get(charger)
    if there and there.type == battery.type and there.stage in UNCHARGED and bay.state in UNFINISHED:
        # The charger's battery was matched by a guess. It keeps charging, under its right name.
        mine, theirs = draft.exchange_ids(battery, there)
        own = ("emptied_at", "announced", "guessed", "skipped_s", "equalising", "order")
        draft.put(mine, **{name: getattr(battery, name) for name in own})
        draft.put(theirs, **{name: getattr(there, name) for name in own})
        return
    if battery.charger:
        battery = unseat(draft, battery)
        if battery.stage in FULL:
            battery = mark_empty(draft, battery, draft.now)
    battery = seat(draft, battery, charger)
    if bay.unknown_since is not None and bay.state is State.COMPLETE:
        finish(draft, battery, at=max(bay.since, battery.emptied_at))
