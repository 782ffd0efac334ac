"""Mark a battery as full, on the evidence of a charge or a person's report. No other module does so."""

from dataclasses import replace

from controller.room import care
from controller.room.battery import (
    FULL,
    Battery,
    Doubt,
    Evidence,
    Full,
    FullOfUnknownType,
    OnCharger,
    Stage,
    on_charger_or_in_rack,
)
from controller.room.charges import credit_totals, record_run, totals_since_zero
from controller.room.draft import Draft
from controller.room.evidence import (
    ANSWER_S,
    TOP_UP_S,
    Verdict,
    added,
    is_a_charge,
    is_sure,
    out_of_sight,
    weigh,
)
from controller.room.profiles import profile_of, unmetered_run_s
from controller.room.scans import learn_from_charge, people_scan
from controller.room.state import MeterTotals
from controller.room.transitions import Step
from drivers.chargers.reading import State
from drivers.units import HOUR


def is_proved(draft: Draft, battery: Battery) -> bool:
    """Whether the battery on a charger has received a whole charge, by its meter or by its running time.

    Unverified charge does not count. An unmetered relay must have been on for the whole profile and its
    margin.
    """
    kind, name = draft.kind(battery.type), battery.charger or ""
    evidence = added(battery.evidence, totals_since_zero(draft, name), draft.whole_charge(kind.name))
    if draft.room.chargers[name].state is State.UNKNOWN:
        # With nothing measured, a reported state of charge does not shorten the run.
        return evidence.flowing_s >= unmetered_run_s(
            draft.site.charger_named[name], profile_of(kind, battery)
        )
    return is_sure(evidence)


def conclude(draft: Draft, battery: Battery, at: float) -> Battery:
    """Judge a charge that seems to have ended at `at`, record the verdict, and return the battery.

    By its evidence, the battery is marked full and begins its rest, is put on trial, or becomes doubtful. A
    full one is still doubtful if its type is a guess or a scan is missing. If it took only a top-up on a
    charger that cannot detect a battery, the driver may have swapped at another such charger, so the full
    batteries of its type on those are put on trial too.
    """
    charger, profile = draft.room.chargers[battery.charger or ""], draft.whole_charge(battery.type)
    last_run = totals_since_zero(draft, charger.name)
    said_so = charger.state is State.COMPLETE
    verdict = weigh(
        battery.evidence, last_run, profile, said_so=said_so, can_try=draft.instruments.can_switch
    )
    if charger.state is State.UNKNOWN and is_proved(draft, battery):
        verdict = Verdict.FULL

    first_end = None if is_a_charge(last_run, profile) else battery.evidence.ended_at
    if _was_full_all_along(draft, battery, last_run):
        _test_other_full_batteries(draft, battery)
    ended_at, battery = first_end or at, credit_totals(draft, battery)
    if verdict is Verdict.GO_ON:
        was_silent = battery.evidence.trial == "on" and last_run.flowing_s < ANSWER_S
        evidence = replace(battery.evidence, ended_at=ended_at, trial="off", was_silent=was_silent)
        return draft.move(
            battery.with_evidence(evidence).with_doubt(battery.doubt or "short_charge"), Step.QUESTIONED
        )
    if verdict is Verdict.DOUBTFUL:
        battery = record_run(draft, battery, ended_at, completed=False)
        evidence = replace(battery.evidence, ended_at=None, trial=None)
        return draft.move(
            battery.with_evidence(evidence).with_doubt(battery.doubt or "short_charge"), Step.DOUBTED
        )
    return _mark_full(
        draft, battery, ended_at, charged_before=battery.doubt == "unseen" and first_end is not None
    )


def _was_full_all_along(draft: Draft, battery: Battery, run: MeterTotals) -> bool:
    """Whether a battery that was reported empty took only a top-up, on a charger that detects only current.

    The previous, full battery is then probably still there. `run` is what the charger measured.
    """
    shows_no_swap = draft.site.charger_named[battery.charger or ""].capabilities.detects_only_current
    is_first = not (battery.doubt or battery.evidence.seen or battery.evidence.hearsay)
    return shows_no_swap and is_first and battery.identity.announced and ANSWER_S <= run.flowing_s <= TOP_UP_S


def _test_other_full_batteries(draft: Draft, battery: Battery) -> None:
    """Put on trial every full battery of this one's type that is on a charger which detects only current.

    This is for a battery that was reported empty and proved to be full. The driver may have swapped at one of
    those chargers instead, which then holds the empty battery.
    """
    for name, other in draft.room.occupant.items():
        shows_no_swap = draft.site.charger_named[name].capabilities.detects_only_current
        if shows_no_swap and other.type == battery.type and other.stage in FULL and not other.out_of_service:
            question(draft, other, name, "unseen")


def vouch(draft: Draft, battery: Battery, ready_at: float) -> Battery:
    """Mark a battery as full without evidence of a charge, because a person or the site file says so.

    It is returned in the stage `resting`, which lasts until `ready_at`. Any doubt, guessed type, `hold` or
    `now` is cleared. No charge is added to the history or to its health.
    """
    return draft.move(_as_full(battery.with_type_guessed(False), ready_at), Step.VOUCHED)


def question(draft: Draft, battery: Battery, charger: str, doubt: Doubt) -> Battery:
    """Put on trial a battery that was believed full, for the reason `doubt`, and return it.

    The battery is recorded on `charger` as emptied now, so that the charger is switched on to see whether it
    takes a charge. A bare relay can test nothing, so there the battery becomes doubtful until a person checks
    it.
    """
    evidence = Evidence() if doubt == "reported" else out_of_sight(Evidence(seen=1.0))
    evidence = replace(evidence, ended_at=draft.now, trial="off" if doubt == "reported" else "due")
    battery = replace(battery, location=OnCharger(charger), emptied_at=draft.now)
    # The battery came hours ago, so an arrival that is reported now must not be matched to that swap.
    battery = battery.with_seen_swap(None) if battery.identity.announced else battery
    bare_relay = draft.site.charger_named[charger].capabilities.is_bare_relay
    return draft.move(
        battery.with_evidence(Evidence() if bare_relay else evidence).with_doubt(doubt),
        Step.DOUBTED if bare_relay else Step.QUESTIONED,
    )


def _mark_full(draft: Draft, battery: Battery, at: float, *, charged_before: bool) -> Battery:
    """Record that a charge ended full at `at`, and return the battery, which now begins its rest.

    It becomes doubtful instead if its type is a guess, or if it lacks the usual scan on a charger that
    measures nothing. The charge is added to the history, the battery's health and the score of how regularly
    people scan. `charged_before` means that a trial only confirmed an earlier charge, so none of that is
    added and the earlier rest stands. Where scans are usual and a charger that does measure lacks one, the id
    is marked as guessed.
    """
    kind, ready_at = draft.kind(battery.type), battery.ready_at
    if not charged_before:
        battery = record_run(draft, battery, at, completed=True)
        battery = replace(battery, health=care.after_charge(kind.care, battery, at))
        ready_at = at + kind.rest_hours * HOUR
        learn_from_charge(draft, battery)
    full = _as_full(battery, ready_at)
    if battery.identity.type_guessed:
        return draft.move(replace(full, progress=FullOfUnknownType()), Step.DOUBTED)
    if battery.identity.labelled and not (charged_before or battery.evidence.scanned):
        shows_nothing = draft.room.chargers[battery.charger or ""].state is State.UNKNOWN
        if shows_nothing and people_scan(draft.room):
            return draft.move(full.with_doubt("unscanned"), Step.DOUBTED)
        if people_scan(draft.room) or draft.room.books_lost_at is not None:
            # A full battery stands there, but nothing has shown which.
            full = full.with_certainty("guessed")
    return draft.move(full, Step.PROVED)


def _as_full(battery: Battery, ready_at: float) -> Battery:
    return replace(
        battery.with_announced(True),
        ready_at=ready_at,
        progress=Full(),
        location=on_charger_or_in_rack(battery.charger),
        order=None,
    )


def close_run(draft: Draft, battery: Battery) -> Battery:
    """Mark a battery that has left its charger as full, if it had received a whole charge by then.

    Return the battery, changed or not. It is still listed on the charger.
    """
    unfinished = battery.stage in (Stage.ON_CHARGER, Stage.CHARGING)
    if not (unfinished and is_proved(draft, battery)):
        return battery
    return _mark_full(draft, credit_totals(draft, battery), draft.now, charged_before=False)
