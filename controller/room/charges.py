"""Update a battery that is not full as it is emptied, connected, charged, interrupted or taken off."""

from dataclasses import replace

from controller.room import care
from controller.room.battery import FULL, Battery, Identity, InRack, OnCharger, Stage, Unproven
from controller.room.draft import Draft
from controller.room.evidence import added, out_of_sight
from controller.room.profiles import (
    energy_until,
    profile_of,
    seconds_for,
    seconds_left,
    share_held,
    skipped_seconds,
)
from controller.room.rack import SWAP_TAKES_S, uncount
from controller.room.starts import needed_now, start_due
from controller.room.state import MeterTotals
from controller.room.transitions import Step
from controller.timeline.history import ChargeRun
from drivers.units import HOUR


def mark_empty(draft: Draft, battery: Battery, at: float, soc: float | None = None) -> Battery:
    """Record a battery as empty since `at` and in the rack, and forget all about its last charge.

    `soc` is its reported state of charge, in percent. Its next charge is marked to equalise if that is due.
    Only its id, type, health, `labelled` and `out_of_service` are kept, so any hold or doubt is cleared.
    """
    kind = draft.kind(battery.type)
    identity = Identity(battery.identity.labelled)
    fresh = Battery(
        battery.id, kind.name, battery.stage, draft.now, InRack(), identity, battery.out_of_service
    )
    progress = Unproven(equalising=care.is_due_to_equalise(kind.care, battery.health, draft.now))
    emptied = replace(fresh, emptied_at=at, progress=progress, health=battery.health)
    return draft.move(with_soc(draft, emptied, soc), Step.EMPTIED)


def with_soc(draft: Draft, battery: Battery, soc: float | None) -> Battery:
    """Return the battery credited with a reported state of charge, in percent, which shortens its charge.

    The caller must write it to the draft. With None, it is returned unchanged.
    """
    if soc is None:
        return battery
    kind = draft.kind(battery.type)
    evidence = replace(battery.evidence, told=share_held(kind, soc))
    return battery.with_evidence(evidence).with_skipped(skipped_seconds(kind, soc))


def seat(draft: Draft, battery: Battery, name: str, *, was_there: bool = False) -> Battery:
    """Record an empty battery as connected to the charger `name`. Any other one there moves to the rack.

    With `was_there`, the battery was connected before it was identified, and so is credited with what the
    charger has measured already. The charger then no longer has an unidentified battery.
    """
    if (other := draft.room.occupant.get(name)) and other.id != battery.id:
        unseat(draft, other)
    if not was_there:
        set_zero(draft, name)
    draft.put_charger(replace(draft.room.chargers[name], unknown_since=None))
    return draft.move(replace(battery, location=OnCharger(name)), Step.SEATED)


def unseat(draft: Draft, battery: Battery) -> Battery:
    """Record a battery as moved from its charger to the rack, interrupting any charge, and return it.

    The charge that an unfinished battery has had becomes unverified. If the battery is full, and a count in
    the last minutes found one more than was listed, that was this battery, so the count's extra entry is
    removed.
    """
    if battery.stage in FULL:
        uncount(draft, battery.type, draft.now - SWAP_TAKES_S)
        return draft.put(replace(battery, location=InRack()))
    if battery.charger is None:
        return battery
    battery = interrupt(draft, battery) if battery.stage is Stage.CHARGING else battery
    lifted = replace(unverified(battery), location=InRack())
    return draft.move(lifted, Step.LIFTED)


def unverified(battery: Battery) -> Battery:
    """Return a copy of the battery in which all its charge so far counts as unverified.

    This is for a battery that comes off its charger, and so may be exchanged unobserved. Its doubt and any
    trial are cleared. Its location and stage are not changed.
    """
    return battery.with_evidence(out_of_sight(battery.evidence)).with_doubt(None)


def begin(draft: Draft, battery: Battery) -> Battery:
    """Move a battery to the stage `charging` because current has begun to flow, and return it.

    The start time and the reason for starting now are recorded. No charger is switched.
    """
    evidence = battery.evidence
    evidence = replace(evidence, began_at=evidence.began_at or draft.now, trial=evidence.trial and "on")
    due = start_due(draft.site, draft.room, draft.schedule, battery, needed_now(draft.room))
    why = battery.why or (due.why if due.at <= draft.now else None)
    return draft.move(replace(battery.with_evidence(evidence), why=why), Step.FLOWED)


def interrupt(draft: Draft, battery: Battery) -> Battery:
    """Record that a battery's charge stopped early, and return the battery in the stage `on_charger`.

    Its progress is kept, and the unfinished run is added to the history. Unless it is held, it is ordered to
    resume at once, because a lead-acid battery should get one unbroken charge.
    """
    battery = record_run(draft, advanced(draft, battery), draft.now, completed=False)
    return draft.move(replace(battery, order=battery.order or "now"), Step.STOPPED)


def progress_s(draft: Draft, battery: Battery) -> float:
    """Return the seconds of its charge profile that a battery has covered in its present run.

    This is the larger of the observed charging time and the time that the metered energy takes, both since
    the charger's count was last restarted. It excludes `skipped_s`, the part that was done before.
    """
    profile, totals = draft.kind(battery.type).profile_kwh, totals_since_zero(draft, battery.charger or "")
    by_energy_s = (
        seconds_for(profile, energy_until(profile, battery.skipped_s) + totals.kwh) - battery.skipped_s
    )
    return max(totals.flowing_s, by_energy_s if totals.kwh else 0.0)


def advanced(draft: Draft, battery: Battery) -> Battery:
    """Return a charging battery with its progress added to `skipped_s`, as if the rest started now.

    At least the last hour of the profile always remains. What the charger has measured is added to the
    battery's evidence, and the charger's count restarts in the draft. The caller must write the returned
    battery.
    """
    done_s = max(min(progress_s(draft, battery), duration_s(draft, battery) - HOUR), 0.0)
    return credit_totals(draft, battery).with_skipped(battery.skipped_s + done_s)


def totals_since_zero(draft: Draft, name: str) -> MeterTotals:
    """Return the energy and charging time on the charger `name` that no battery is credited with yet.

    They are the increase of its meter totals since the snapshot in `ChargerState.zero`.
    """
    charger = draft.room.chargers[name]
    return draft.instruments.meter_totals(charger.address).since(charger.zero)


def set_zero(draft: Draft, name: str) -> None:
    """Restart from zero the energy and charging time that are counted on the charger `name`.

    Its present meter totals become the baseline, so whatever was not credited to a battery is discarded.
    """
    charger = draft.room.chargers[name]
    draft.put_charger(replace(charger, zero=draft.instruments.meter_totals(charger.address)))


def credit_totals(draft: Draft, battery: Battery) -> Battery:
    """Return the battery with its charger's uncredited energy and charging time added to its evidence.

    The charger's count restarts in the draft, so nothing is credited twice. The caller must write the
    returned battery.
    """
    name, profile = battery.charger or "", draft.whole_charge(battery.type)
    evidence = added(battery.evidence, totals_since_zero(draft, name), profile)
    set_zero(draft, name)
    return battery.with_evidence(evidence)


def duration_s(draft: Draft, battery: Battery) -> float:
    """The seconds that the battery's charge takes from its start or last resumption, with any equalising."""
    return seconds_left(profile_of(draft.kind(battery.type), battery), battery)


def has_run_its_time(draft: Draft, battery: Battery) -> bool:
    return draft.now - battery.since >= duration_s(draft, battery)


def record_run(draft: Draft, battery: Battery, end: float, *, completed: bool) -> Battery:
    """Add a record of the battery's charge, which ended at `end`, to the draft's history.

    `completed` means that the battery ended full. An incomplete charge that was never seen to begin is not
    recorded. Returns the battery with `began_at` cleared, which the caller must write.
    """
    began_at = battery.evidence.began_at
    if began_at is None and not completed:
        return battery
    # A charge that began and ended unseen is taken to have had its usual length.
    started = began_at or max(battery.emptied_at, end - duration_s(draft, battery))
    unbroken = began_at is not None and not (battery.skipped_s or battery.evidence.hearsay)
    draft.records.append(
        ChargeRun(
            time=end,
            started=min(started, end),
            emptied=battery.emptied_at,
            type=battery.type,
            battery=battery.id,
            charger=battery.charger or "",
            completed=completed,
            from_empty=unbroken and not (battery.equalising or battery.identity.type_guessed),
        )
    )
    return battery.with_evidence(replace(battery.evidence, began_at=None))
