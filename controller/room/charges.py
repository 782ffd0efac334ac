"""The steps in a battery's stay: emptied, connected, charged or interrupted, and taken off."""

from controller.room import care
from controller.room.draft import Draft
from controller.room.profiles import profile_of, seconds_left, skipped_seconds
from controller.room.state import EMPTY, FULL, Battery, Stage
from controller.timeline.history import ChargeRun
from drivers.units import HOUR


def mark_empty(draft: Draft, battery: Battery, at: float, soc: float | None = None) -> Battery:
    kind = draft.kind(battery.type)
    return draft.move(
        battery,
        Stage.WAITING,
        charger=None,
        truck=None,
        handout=None,
        order=None,
        announced=True,
        guessed=False,
        emptied_at=at,
        skipped_s=skipped_seconds(kind, soc),
        equalising=care.is_due_to_equalise(kind.care, battery.health, draft.now),
    )


def seat(draft: Draft, battery: Battery, charger: str) -> Battery:
    """Put an empty battery on a charger. Whatever the books had there has been taken off."""
    if (other := draft.room.occupant.get(charger)) and other.id != battery.id:
        unseat(draft, other)
    draft.set_charger(draft.room.chargers[charger], unknown_since=None)
    return draft.move(battery, Stage.ON_CHARGER, charger=charger)


def unseat(draft: Draft, battery: Battery) -> Battery:
    """Take a battery off its charger and into the rack."""
    if battery.stage is Stage.CHARGING:
        battery = finish(draft, battery) if has_run_its_time(draft, battery) else interrupt(draft, battery)
    if battery.stage in FULL:
        return draft.put(battery, charger=None)
    return draft.move(battery, Stage.WAITING, charger=None)


def duration_s(draft: Draft, battery: Battery) -> float:
    return seconds_left(profile_of(draft.kind(battery.type), battery), battery)


def has_run_its_time(draft: Draft, battery: Battery) -> bool:
    return draft.now - battery.since >= duration_s(draft, battery)


def finish(draft: Draft, battery: Battery, at: float | None = None) -> Battery:
    kind, at = draft.kind(battery.type), draft.now if at is None else at
    _record(draft, battery, at, completed=True)
    return draft.move(
        battery,
        Stage.RESTING,
        ready_at=at + kind.rest_hours * HOUR,
        health=care.after_charge(kind.care, battery, at),
        order=None,
        equalising=False,
        skipped_s=0.0,
    )


def interrupt(draft: Draft, battery: Battery, trusted: bool = True) -> Battery:
    """A charge stopped short. It goes on as soon as it can, for lead-acid wants one unbroken charge."""
    _record(draft, battery, draft.now, completed=False)
    done_s = min(draft.now - battery.since, duration_s(draft, battery) - HOUR) if trusted else 0.0
    return draft.move(
        battery,
        Stage.ON_CHARGER,
        skipped_s=battery.skipped_s + max(done_s, 0.0),
        order=battery.order or "now",
    )


def _record(draft: Draft, battery: Battery, end: float, completed: bool) -> None:
    # A charge that began and ended unseen is taken to have had its usual length.
    unseen = battery.stage in EMPTY
    started = max(battery.emptied_at, end - duration_s(draft, battery)) if unseen else battery.since
    draft.records.append(
        ChargeRun(
            time=end,
            started=min(started, end),
            emptied=battery.emptied_at,
            type=battery.type,
            battery=battery.id,
            charger=battery.charger or "",
            completed=completed,
            from_empty=not (unseen or battery.skipped_s or battery.equalising),
        )
    )
