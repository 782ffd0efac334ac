"""Apply the rules that depend on elapsed time: the ends of charges, and timeouts."""

from collections.abc import Collection
from dataclasses import replace

from controller.room.battery import Battery, Stage
from controller.room.charges import has_run_its_time, interrupt, totals_since_zero
from controller.room.draft import Draft
from controller.room.evidence import is_a_charge
from controller.room.gate import conclude, is_proved, question
from controller.room.newcomers import forget_unknown, replace_occupant
from controller.room.picks import is_still_on_charger, restore, take_instead
from controller.room.placement import direct_empties
from controller.room.profiles import profile_of, unmetered_run_s
from controller.room.rack import in_rack, note_slip
from controller.room.sensing import ask_again
from controller.room.state import ChargerState
from controller.room.transitions import Step
from controller.site.model import Site
from drivers.chargers.reading import State
from drivers.units import DAY, MINUTE

QUIET_S = 15 * MINUTE
"""How long a metered charger must draw nothing before its charge seems to be over."""
TRIAL_QUIET_S = 5 * MINUTE
"""`QUIET_S` during a trial."""
START_S = 10 * MINUTE
"""How long a battery that was reported may take to show, and a charger that was switched on to start."""
LOST_S = 30 * MINUTE
"""How long a charger must be offline before we stop counting on the charge that it was running."""
LEFT_BEHIND_S = 20 * MINUTE
"""How long an advised battery may stay on its charger before it is back in stock."""


def pass_time(draft: Draft) -> None:
    """Apply the rules that depend on elapsed time to the draft.

    They end charges that have gone quiet or run their time, notice chargers that do not start and advised
    batteries that were not taken, forget unidentified batteries, and lift limits that have expired. A day
    after a damaged store, they return the room to planned charging.
    """
    room = draft.room
    for name, battery in room.occupant.items():
        if (charger := room.chargers[name]).wavering:
            continue
        if battery.stage is Stage.CHARGING:
            _watch_charge(draft, charger, battery)
        elif battery.stage is Stage.ON_CHARGER:
            _watch_start(draft, charger, battery)
    for charger in draft.room.chargers.values():
        if (charger.unknown_since is not None or charger.found_on) and not charger.wavering:
            _watch_unknown(draft, charger)
    for advised in draft.room.at_stage[Stage.ON_TRUCK]:
        if advised.handout and advised.handout.source and not advised.handout.confirmed:
            _watch_advised(draft, draft.room.chargers[advised.handout.source], advised)
    if room.limit and room.limit.until is not None and draft.now >= room.limit.until:
        draft.room = replace(draft.room, limit=None)
    if room.books_lost_at is not None and draft.now - room.books_lost_at >= DAY:
        draft.room = replace(draft.room, mode="planned", books_lost_at=None)


def _seen_for_s(draft: Draft, charger: ChargerState, since: float) -> float:
    """The seconds from `since`, or the charger's last change if later, to its last reading.

    Time after the last reading does not count, so that a late poll cannot cause a timeout.
    """
    return draft.instruments.read_at(charger.address) - max(charger.since, since)


def _watch_charge(draft: Draft, charger: ChargerState, battery: Battery) -> None:
    quiet_since = max(charger.since, battery.since)
    if charger.trouble == "offline":
        if draft.now - charger.trouble_since >= LOST_S and has_run_its_time(draft, battery):
            interrupt(draft, battery)
    elif battery.doubt and is_a_charge(
        totals_since_zero(draft, charger.name), draft.kind(battery.type).profile_kwh
    ):
        _end_trial(draft, battery)
    elif charger.state is State.UNKNOWN and charger.enabled:
        if is_proved(draft, battery):
            conclude(draft, battery, draft.now)
    elif charger.state is State.IDLE and charger.enabled:
        quiet_s = _seen_for_s(draft, charger, max(quiet_since, charger.trouble_since))
        on_trial = battery.evidence.trial is not None
        if quiet_s >= (TRIAL_QUIET_S if on_trial else QUIET_S) and not _may_be_pausing(draft, battery):
            conclude(draft, battery, quiet_since)
    elif charger.state is not State.CHARGING and _is_stalled(draft, charger, battery):
        _stall(draft, charger)
        interrupt(draft, battery)


def _end_trial(draft: Draft, battery: Battery) -> None:
    """End the trial of a battery that is taking a real charge, and so was not full.

    If the battery may have been exchanged unobserved, that swap is recorded. Otherwise its doubt is cleared,
    and it goes on as an ordinary charge.
    """
    if battery.doubt == "unseen" and battery.identity.announced:
        replace_occupant(draft, battery)
        return
    hearsay = 0.0 if battery.doubt == "unseen" else battery.evidence.hearsay
    evidence = replace(battery.evidence, hearsay=hearsay, ended_at=None, trial=None)
    draft.put(battery.with_evidence(evidence).with_doubt(None))


def _may_be_pausing(draft: Draft, battery: Battery) -> bool:
    """Whether a charge that shows no current may still be running, at a power too low to be detected.

    That needs an hour in its profile at or below the charger's threshold. It is false during a trial, and
    once the charge has run its whole time.
    """
    faintest_kw = min(profile_of(draft.kind(battery.type), battery))
    threshold_kw = draft.site.charger_named[battery.charger or ""].charging_above_kw
    return faintest_kw <= threshold_kw and not (battery.evidence.trial or has_run_its_time(draft, battery))


def _watch_start(draft: Draft, charger: ChargerState, battery: Battery) -> None:
    waited_s, evidence = _seen_for_s(draft, charger, battery.since), battery.evidence
    if charger.trouble or waited_s < (TRIAL_QUIET_S if evidence.trial else START_S):
        return
    silent = charger.enabled and charger.state in (State.COMPLETE, State.IDLE)
    surely_there = evidence.seen or evidence.was_silent
    if silent and (evidence.trial == "on" or (surely_there and not evidence.trial)):
        conclude(draft, battery, draft.now)
    elif not evidence.trial and (silent or charger.state in (State.EMPTY, State.COMPLETE)):
        # A meter cannot tell a missing battery from a charger that gave up. If people confirm the battery
        # and there is still no current, the branch above starts a trial.
        ask_again(draft, battery.with_evidence(replace(evidence, was_silent=charger.state is State.IDLE)))
    elif _is_stalled(draft, charger, battery):
        _stall(draft, charger)


def _is_stalled(draft: Draft, charger: ChargerState, battery: Battery) -> bool:
    if charger.trouble or _seen_for_s(draft, charger, max(battery.since, charger.trouble_since)) < START_S:
        return False
    if charger.enabled:
        return charger.state is State.CONNECTED or battery.evidence.trial == "off"
    metered = draft.site.charger_named[charger.name].capabilities.detects_only_current
    dead_meter = metered and charger.state is State.UNKNOWN
    return charger.problem is not None and charger.state is not State.CHARGING and not dead_meter


def _stall(draft: Draft, charger: ChargerState) -> None:
    draft.put_charger(replace(charger, trouble="stalled", trouble_since=draft.now))


def unseen_charge_end(site: Site, charger: ChargerState) -> float:
    """When the charge of an unknown battery must be over, if it began at the charger's last change.

    This allows for the longest profile of the types that fit, and for the charger's margin.
    """
    wiring = site.charger_named[charger.name]
    return charger.since + max(
        unmetered_run_s(wiring, site.type_named[kind].profile_kwh) for kind in wiring.types
    )


def _watch_unknown(draft: Draft, charger: ChargerState) -> None:
    """Forget a charger's unidentified battery once its charge must be over, and offer the charger again.

    A charger that detects batteries keeps its unidentified one until an empty battery needs the place.
    """
    wiring, steady_s = draft.site.charger_named[charger.name], draft.now - charger.since
    if charger.state is State.UNKNOWN:
        over = draft.now >= unseen_charge_end(draft.site, charger)
    else:
        done = charger.state is State.COMPLETE or (charger.state is State.IDLE and charger.enabled)
        over = done and steady_s >= QUIET_S
    # A charger that detects batteries will show this one leaving. Keep it for someone to identify until its
    # place is needed.
    if over and (not wiring.capabilities.detects_battery or _is_needed(draft, wiring.types)):
        forget_unknown(draft, charger)
        direct_empties(draft)


def _is_needed(draft: Draft, fitting: Collection[str]) -> bool:
    room = draft.room
    return any(b.type in fitting and room.is_movable(b) and not b.sent_to for b in room.batteries.values())


def _watch_advised(draft: Draft, charger: ChargerState, advised: Battery) -> None:
    if draft.instruments.read_at(charger.address) - advised.since < LEFT_BEHIND_S:
        return
    # Some chargers say only "connected" of a full battery, once they are switched off.
    unmoved = charger.state is State.CONNECTED and charger.since < advised.since and not charger.wavering
    if is_still_on_charger(draft.room, advised):
        _put_back_in_stock(draft, advised)
    elif unmoved and charger.usable and charger.name not in draft.room.occupant:
        question(draft, advised, charger.name, "unseen")


def _put_back_in_stock(draft: Draft, advised: Battery) -> None:
    """Return to stock an advised battery that stayed on its charger, and infer what its driver did instead.

    If the rack has a battery that is ready, or that left a charger unasked, the driver is taken to have that
    one. If not, the arrival was a mistaken press. Its empty battery, if only inferred and still waiting for a
    charger, then goes back on a truck if it has a label, and is removed if it has none.
    """
    assert advised.handout
    others = [
        b for b in in_rack(draft.room, advised.type) if b.stage is Stage.READY or b.doubt == "left_unasked"
    ]
    brought = draft.room.batteries.get(advised.handout.brought or "")
    never_came = brought is not None and brought.identity.is_inferred and brought.stage is Stage.WAITING
    if others:
        take_instead(draft, min(others, key=lambda b: (b.stage is Stage.READY, b.ready_at)), advised)
        note_slip(draft, advised.type, 1.0 if never_came else 0.0)
        return
    restore(draft, advised)
    if brought and never_came and brought.identity.labelled:
        draft.move(brought, Step.TAKEN)
    elif brought and never_came:
        draft.remove(brought)
