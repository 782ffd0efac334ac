"""Follow what a charger reports. The room is the truth, and the books are put right to match it."""

from controller.room.charges import finish, has_run_its_time, interrupt, seat, unseat
from controller.room.draft import Draft
from controller.room.picks import confirm, take_instead, unconfirmed
from controller.room.state import EMPTY, FULL, GRACE_S, UNCHARGED, UNFINISHED, Battery, ChargerState, Stage
from drivers.chargers.reading import Reading, State


def sense(draft: Draft, name: str, reading: Reading) -> None:
    before = draft.room.chargers[name]
    bay = _note(draft, before, reading)
    battery = draft.room.occupant.get(name)
    if bay.trouble == "fault" and battery and battery.stage is Stage.CHARGING:
        interrupt(draft, battery)
    elif bay.state is not before.state:
        _on_change(draft, bay, before.state, battery)


def _note(draft: Draft, bay: ChargerState, reading: Reading) -> ChargerState:
    changes: dict[str, object] = {}
    trouble = None
    if reading.state in (State.OFFLINE, State.FAULT):
        trouble = reading.state.value
    else:
        blinked = reading.state is State.UNKNOWN and draft.site.charger_named[bay.name].sensing == "presence"
        state = bay.state if blinked else reading.state
        if bay.trouble == "stalled" and state is bay.state and reading.problem == bay.problem:
            trouble = "stalled"
        if (state, reading.enabled) != (bay.state, bay.enabled):
            battery = draft.room.occupant.get(bay.name)
            for_nobody = battery is None or battery.stage in FULL
            # It was found switched on, or it was on and has lost its meter.
            unaided = state is State.UNKNOWN and reading.enabled and for_nobody
            changes.update(state=state, enabled=reading.enabled, since=draft.now, unaided=unaided)
    if (trouble, reading.problem) != (bay.trouble, bay.problem):
        changes.update(trouble=trouble, problem=reading.problem)
        if trouble != bay.trouble or trouble is None:
            changes.update(trouble_since=draft.now)
    return draft.set_charger(bay, **changes)


def _on_change(draft: Draft, bay: ChargerState, was: State | None, battery: Battery | None) -> None:
    if bay.state is State.EMPTY:
        draft.set_charger(bay, unknown_since=None)
        _on_emptied(draft, bay, was, battery)
    elif bay.state is State.COMPLETE:
        if battery is None and was is State.EMPTY and (sent := _sent_to(draft, bay.name)):
            battery = _reseat(draft, sent, bay.name)
        if battery and battery.stage in UNCHARGED:
            finish(draft, battery)
    elif bay.state in UNFINISHED and battery and _is_another(draft, bay, was, battery):
        unseat(draft, battery)
    if was is State.COMPLETE:
        for advised in unconfirmed(draft.room, draft.now):
            if advised.handout and advised.handout.source == bay.name:
                confirm(draft, advised)


def _is_another(draft: Draft, bay: ChargerState, was: State | None, battery: Battery) -> bool:
    """Whether batteries were changed between two polls, or while the daemon was down."""
    if draft.site.charger_named[bay.name].sensing != "presence":
        # A full battery may take a top-up, so current alone does not show a new one.
        return battery.stage in FULL and _sent_to(draft, bay.name) is not None
    if battery.stage is Stage.CHARGING:
        return (
            bay.state is State.CONNECTED
            and has_run_its_time(draft, battery)
            and not draft.room.is_halted(bay)
        )
    return battery.stage in FULL and was is State.COMPLETE


def _on_emptied(draft: Draft, bay: ChargerState, was: State | None, battery: Battery | None) -> None:
    if battery is None:
        return
    if battery.stage is Stage.ON_CHARGER and was not in UNFINISHED:
        # It was scanned before the full one came off, and is about to go on.
        draft.move(battery, Stage.WAITING, charger=None, sent_to=bay.name)
    elif battery.stage in FULL and (advised := _passed_over(draft, battery)):
        take_instead(draft, battery, advised)
    else:
        unseat(draft, battery)


def _passed_over(draft: Draft, gone: Battery) -> Battery | None:
    """The battery that a driver was just told to take, if it is still there while `gone` left unasked."""
    if _sent_to(draft, gone.charger or ""):
        return None
    for advised in unconfirmed(draft.room, draft.now, GRACE_S):
        if advised.type == gone.type and is_still_on_charger(draft, advised):
            return advised
    return None


def is_still_on_charger(draft: Draft, advised: Battery) -> bool:
    bay = draft.room.chargers.get(advised.handout.source or "") if advised.handout else None
    return (
        bay is not None and bay.state is State.COMPLETE and bay.usable and bay.name not in draft.room.occupant
    )


def follow(draft: Draft, bay: ChargerState) -> None:
    """Make the battery on a charger agree with the charger's present state."""
    if bay.trouble in ("offline", "fault"):
        return
    battery = draft.room.occupant.get(bay.name)
    if battery is None and bay.state in UNFINISHED and bay.unknown_since is None:
        battery = _account_for(draft, bay)
    if battery is None:
        return
    flowing = bay.state is State.CHARGING or (bay.state is State.UNKNOWN and bay.enabled)
    if flowing and battery.stage is Stage.ON_CHARGER:
        draft.move(battery, Stage.CHARGING)
        draft.set_charger(draft.room.chargers[bay.name], unaided=False)
    elif not flowing and battery.stage is Stage.CHARGING and draft.room.is_halted(bay):
        interrupt(draft, battery)


def _account_for(draft: Draft, bay: ChargerState) -> Battery | None:
    """The battery that was sent there, else the longest-waiting one that fits."""
    room, fitting = draft.room, draft.site.charger_named[bay.name].types
    loose = [
        battery for battery in room.batteries.values() if room.is_movable(battery) and battery.type in fitting
    ]
    longest = min(loose, key=lambda battery: (battery.charger is not None, battery.emptied_at), default=None)
    if battery := _sent_to(draft, bay.name) or longest:
        return _reseat(draft, battery, bay.name)
    draft.set_charger(bay, unknown_since=draft.now)
    return None


def _reseat(draft: Draft, battery: Battery, charger: str) -> Battery:
    if battery.charger:
        # Unless that charger says otherwise, it may still hold a battery; it must not claim this one back.
        left = draft.room.chargers[battery.charger]
        draft.set_charger(left, unknown_since=draft.now if left.state in UNFINISHED else None)
    return seat(draft, battery, charger)


def _sent_to(draft: Draft, charger: str) -> Battery | None:
    return next((b for b in draft.room.batteries.values() if b.sent_to == charger and b.stage in EMPTY), None)
