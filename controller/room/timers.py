"""What the room concludes from time passing: charges end, and what should have happened did not."""

from controller.room.charges import finish, has_run_its_time, interrupt
from controller.room.draft import Draft
from controller.room.picks import take_instead, unconfirmed
from controller.room.profiles import profile_of
from controller.room.sensing import is_still_on_charger
from controller.room.state import GRACE_S, Battery, ChargerState, Stage
from controller.site.fleet import Charger
from drivers.chargers.reading import State
from drivers.units import DAY, HOUR, MINUTE

QUIET_S = 15 * MINUTE
"""How long a metered charger must draw nothing before its charge counts as complete."""
LOST_S = 30 * MINUTE
"""How long a charger must be offline before we stop counting on the charge that it was running."""


def pass_time(draft: Draft) -> None:
    room = draft.room
    for name, battery in room.occupant.items():
        if battery.stage is Stage.CHARGING:
            _watch_charge(draft, room.chargers[name], battery)
        elif battery.stage is Stage.ON_CHARGER:
            _watch_start(draft, room.chargers[name], battery)
    for bay in draft.room.chargers.values():
        if bay.unknown_since is not None or bay.unaided:
            _watch_unknown(draft, bay)
    _watch_handouts(draft)
    if room.books_lost_at is not None and draft.now - room.books_lost_at >= DAY:
        draft.change(mode="planned", books_lost_at=None)


def _watch_charge(draft: Draft, bay: ChargerState, battery: Battery) -> None:
    steady_s = draft.now - max(bay.since, battery.since)
    if bay.trouble == "offline":
        if draft.now - bay.trouble_since >= LOST_S and has_run_its_time(draft, battery):
            interrupt(draft, battery, trusted=False)
    elif bay.state is State.UNKNOWN and bay.enabled:
        # With nothing measured, neither a reported state of charge nor a broken run shortens it.
        if steady_s >= blind_run_s(draft.site.charger_named[bay.name], _profile(draft, battery)):
            finish(draft, battery)
    elif bay.state is State.IDLE and bay.enabled:
        if steady_s >= QUIET_S and not _may_be_pausing(draft, bay, battery):
            finish(draft, battery, at=max(bay.since, battery.since))
    elif _is_stalled(draft, bay, battery):
        _stall(draft, bay)
        interrupt(draft, battery, trusted=False)


def blind_run_s(charger: Charger, profile: tuple[float, ...]) -> float:
    return len(profile) * HOUR + charger.margin_minutes * MINUTE


def _profile(draft: Draft, battery: Battery) -> tuple[float, ...]:
    return profile_of(draft.kind(battery.type), battery)


def _may_be_pausing(draft: Draft, bay: ChargerState, battery: Battery) -> bool:
    """Some profiles have hours in which the current is too small for the meter to count as charging."""
    faintest_kw = min(_profile(draft, battery))
    threshold_kw = draft.site.charger_named[bay.name].charging_above_kw
    return faintest_kw <= threshold_kw and not has_run_its_time(draft, battery)


def _watch_start(draft: Draft, bay: ChargerState, battery: Battery) -> None:
    if bay.trouble or draft.now - max(bay.since, battery.since) < GRACE_S:
        return
    if bay.state in (State.EMPTY, State.COMPLETE) or (bay.state is State.IDLE and bay.enabled):
        # It was reported or presumed to be there, and is not.
        draft.move(battery, Stage.WAITING, charger=None, sent_to=bay.name)
    elif _is_stalled(draft, bay, battery):
        _stall(draft, bay)


def _is_stalled(draft: Draft, bay: ChargerState, battery: Battery) -> bool:
    if bay.trouble or draft.now - max(bay.since, battery.since, bay.trouble_since) < GRACE_S:
        return False
    if bay.enabled:
        return bay.state is State.CONNECTED
    dead_meter = bay.state is State.UNKNOWN and draft.site.charger_named[bay.name].sensing == "activity"
    return bay.problem is not None and bay.state is not State.CHARGING and not dead_meter


def _stall(draft: Draft, bay: ChargerState) -> None:
    draft.set_charger(bay, trouble="stalled", trouble_since=draft.now)


def _watch_unknown(draft: Draft, bay: ChargerState) -> None:
    """Forget a battery that no event accounts for, once its charge must be over."""
    charger, steady_s = draft.site.charger_named[bay.name], draft.now - bay.since
    if bay.state is State.UNKNOWN:
        over = steady_s >= max(blind_run_s(charger, draft.kind(name).profile_kwh) for name in charger.types)
    else:
        over = bay.state in (State.COMPLETE, State.IDLE) and steady_s >= QUIET_S
    if over:
        draft.set_charger(bay, unknown_since=None, unaided=False)


def _watch_handouts(draft: Draft) -> None:
    """An advised battery that never left its charger shows that the driver took one from the rack."""
    for advised in unconfirmed(draft.room, draft.now, HOUR):
        if draft.now - advised.since >= 2 * GRACE_S and is_still_on_charger(draft, advised):
            rack = [
                b for b in draft.room.in_service(advised.type) if b.stage is Stage.READY and not b.charger
            ]
            if rack:
                take_instead(draft, min(rack, key=lambda battery: battery.ready_at), advised)
