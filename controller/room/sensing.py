"""Update the inventory from the debounced observations of a charger."""

import math
from dataclasses import replace
from typing import Literal

from controller.room.battery import FULL, UNCHARGED, Battery, InRack, Stage
from controller.room.charges import advanced, begin, interrupt, progress_s, set_zero
from controller.room.departures import depart
from controller.room.draft import Draft
from controller.room.gate import conclude, question
from controller.room.newcomers import account_for, account_for_full
from controller.room.observations import Observation
from controller.room.picks import HANDOUT_S, confirm_taken_from, unconfirmed, wait_first
from controller.room.placement import send
from controller.room.state import UNFINISHED, ChargerState
from controller.room.transitions import Step
from drivers.chargers.reading import State
from drivers.units import MINUTE

SWITCHED_OFF_S = MINUTE
"""For this long after being switched off, a charger may stop reporting "complete" without any swap."""
SCAN_AHEAD_S = 5 * MINUTE
_BEHIND_S = MINUTE


def sense(draft: Draft, seen: Observation) -> None:
    """Record a charger's debounced state, and update the inventory for what it implies.

    A battery may have left, appeared, finished or had its charge interrupted, and an unreported swap may be
    inferred.
    """
    before = draft.room.chargers[seen.charger]
    charger = draft.put_charger(noted(draft, before, seen))
    battery = draft.room.occupant.get(charger.name)
    if seen.state is State.FAULT and battery and battery.stage is Stage.CHARGING:
        interrupt(draft, battery)
    if seen.state in (None, State.OFFLINE, State.FAULT):
        return
    if charger.state is not before.state:
        _on_change(draft, before, seen, battery)
    if seen.after_gap and (battery := draft.room.occupant.get(charger.name)):
        if battery.stage in FULL and charger.state is State.CONNECTED:
            question(draft, battery, charger.name, "unseen")
        _catch_up(draft, battery)


def follow(draft: Draft, charger: ChargerState, battery: Battery) -> None:
    """Start or interrupt a battery's recorded charge, or advance its trial, to match its charger's state.

    Nothing changes while the charger is debouncing, offline or in a fault. A charge is interrupted here only
    if an operator or the inhibit has stopped it.
    """
    if charger.wavering or charger.trouble in ("offline", "fault"):
        return
    evidence, unmetered = battery.evidence, charger.state is State.UNKNOWN
    if battery.stage is Stage.CHARGING:
        flowing = charger.state is State.CHARGING or (unmetered and charger.enabled)
        if not flowing and draft.room.is_halted(charger):
            interrupt(draft, battery)
    elif charger.state is State.CHARGING:
        begin(draft, battery)
    elif battery.stage is Stage.DOUBTFUL:
        return
    elif unmetered and charger.enabled:
        begin(draft, battery)
    elif evidence.trial == ("due" if charger.enabled else "off"):
        trial: Literal["on", "due"] = "on" if charger.enabled else "due"
        draft.put(replace(battery.with_evidence(replace(evidence, trial=trial)), since=draft.now))


def noted(draft: Draft, charger: ChargerState, seen: Observation) -> ChargerState:
    """Return the charger's record with an observation's state, enable and trouble. Nothing is written.

    An observation that is still being debounced only marks the charger as `wavering`. Going offline or into a
    fault sets `trouble`, and keeps the last state.
    """
    if seen.state is None:
        if charger.trouble == "offline":
            charger = replace(charger, trouble=None, problem=None, trouble_since=draft.now)
        return replace(charger, wavering=True)
    trouble: Literal["offline", "fault", "stalled"] | None = None
    is_as_before = (seen.state, seen.enabled, seen.problem) == (
        charger.state,
        charger.enabled,
        charger.problem,
    )
    if seen.state is State.OFFLINE:
        trouble = "offline"
    elif seen.state is State.FAULT:
        trouble = "fault"
    elif charger.trouble == "stalled" and is_as_before:
        trouble = "stalled"
    if trouble in (None, "stalled") and (seen.state, seen.enabled) != (charger.state, charger.enabled):
        battery = draft.room.occupant.get(charger.name)
        # It was found switched on, or it was on and has lost its meter.
        found_on = (
            seen.state is State.UNKNOWN and seen.enabled and not (battery and battery.stage in UNCHARGED)
        )
        charger = replace(
            charger, state=seen.state, enabled=seen.enabled, since=seen.since, found_on=found_on
        )
    if trouble != charger.trouble or (trouble is None and seen.problem != charger.problem):
        charger = replace(charger, trouble_since=draft.now)
    return replace(charger, trouble=trouble, problem=seen.problem, wavering=False)


def _on_change(draft: Draft, before: ChargerState, seen: Observation, battery: Battery | None) -> None:
    """Infer from a charger's change of state that a battery left, appeared or finished, and record that."""
    name, was = before.name, before.state
    switched_off = not seen.enabled and (before.enabled or seen.since - before.since < SWITCHED_OFF_S)
    forgot = was is State.COMPLETE and switched_off and not seen.after_gap
    # A charger that cannot sense a battery may still have a contact that says "finished".
    opened = seen.state is State.IDLE and was is State.COMPLETE and not (forgot or seen.after_gap)
    woke = was is State.COMPLETE and seen.state in UNFINISHED and not forgot
    if woke and battery is None and (called := _called_from(draft, name)):
        # The charger has not been seen empty, so it may only be topping that battery up.
        if draft.now - called.since <= HANDOUT_S:
            wait_first(draft, called)
        question(draft, called, name, "unseen")
        return
    if was is State.COMPLETE and not seen.after_gap:
        confirm_taken_from(draft, name)

    if seen.state is State.EMPTY or (opened and (battery is None or battery.stage in FULL)):
        if battery:
            _on_emptied(draft, battery, was, seen.since)
        confirm_taken_from(draft, name)
        set_zero(draft, name)
        draft.put_charger(replace(draft.room.chargers[name], unknown_since=None))
    elif seen.state is State.IDLE and was is State.COMPLETE and seen.after_gap:
        if battery and battery.stage in FULL:
            question(draft, battery, name, "unseen")
    elif seen.state is State.COMPLETE and battery is None:
        account_for_full(draft, before, seen)
    elif seen.state is State.COMPLETE and battery and battery.stage in UNCHARGED:
        conclude(draft, battery, seen.since)
    elif seen.state in UNFINISHED:
        _on_unfinished(draft, before, seen, battery, forgot=forgot and seen.state is State.CONNECTED)


def _called_from(draft: Draft, name: str) -> Battery | None:
    """Return the battery that a waiting truck was called to fetch from the charger `name`, or None.

    It is None too if the pick has been confirmed, or if another battery has been sent to that charger.
    """
    calls = () if name in draft.room.awaited else unconfirmed(draft.room, draft.now, math.inf)
    return next((b for b in calls if b.handout and b.handout.awaited and b.handout.source == name), None)


def _on_emptied(draft: Draft, battery: Battery, was: State | None, since: float) -> None:
    just_reported = battery.stage in UNCHARGED and since - battery.since < SCAN_AHEAD_S
    never_shown = battery.stage is Stage.ON_CHARGER and was not in UNFINISHED
    if (just_reported or never_shown) and not battery.evidence.trial:
        # The battery was scanned before the previous one came off, and is about to be connected.
        ask_again(draft, interrupt(draft, battery) if battery.stage is Stage.CHARGING else battery)
    else:
        depart(draft, battery)


def _on_unfinished(
    draft: Draft, before: ChargerState, seen: Observation, battery: Battery | None, *, forgot: bool
) -> None:
    """Update the inventory for a charger that has begun to report a connected or charging battery.

    If none is listed there, the battery is identified and recorded. A full or doubtful one that is listed
    there is put on trial, unless it was to make way for another. `forgot` means that the charger stopped
    reporting "complete" only because it was switched off, which implies no new battery.
    """
    name = before.name
    if battery and battery.stage in FULL and name in draft.room.awaited and not seen.after_gap:
        depart(draft, battery)
        battery = None
    if battery is None:
        if before.unknown_since is None and not (forgot and name not in draft.room.awaited):
            account_for(draft, name, seen.since, first_sight=before.state is None)
    elif battery.stage in FULL and not forgot:
        # It has rebooted, is topping the battery up, or has another one. Only current can tell which.
        question(draft, battery, name, "unseen")
    elif battery.stage is Stage.DOUBTFUL and seen.state is State.CONNECTED and not forgot:
        evidence = replace(battery.evidence, trial="due")
        draft.move(battery.with_evidence(evidence).with_doubt(battery.doubt or "unseen"), Step.QUESTIONED)


def ask_again(draft: Draft, battery: Battery) -> None:
    """Move to the rack a battery that is not on its listed charger, and ask people again to connect it."""
    send(draft, draft.move(replace(battery, location=InRack()), Step.LIFTED), battery.charger or "")


def _catch_up(draft: Draft, battery: Battery) -> None:
    """After a gap in a charger's readings, re-time a running charge that is behind its profile.

    The rest of the charge counts as starting now, which moves its expected end later.
    """
    if battery.stage is Stage.CHARGING and draft.now - battery.since > progress_s(draft, battery) + _BEHIND_S:
        draft.put(replace(advanced(draft, battery), since=draft.now))
