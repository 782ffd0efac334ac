"""Decide from the evidence whether a charge that seems to have ended has left the battery full.

A flat battery on a truck stops a shift, while testing a full one again costs minutes. Batteries do come back
half full, though, so a short charge alone is not a fault.
"""

from collections.abc import Sequence
from dataclasses import replace
from enum import Enum, auto

from controller.room.battery import Evidence
from controller.room.state import MeterTotals
from drivers.units import HOUR, MINUTE

SURE_SHARE = 0.95
"""A battery that has had this share of a whole charge is full without a test."""
LIKELY_SHARE = 0.4
"""The least share of a whole charge that is plausible.

If empty means 20%, a battery that needs less came back over two thirds full.
"""
LIKELY_SHARE_WITH_SOC = 0.75
"""The same where the reported state of charge is counted in. Gauges err, and old batteries hold less."""
LEAST_SHARE = 0.1
"""A smaller share than this is only the top-up of a full battery."""
TAIL_SHARE = 0.15
"""A charge has tapered off if the profile delivers at most this share of its energy at so low a power."""
BULK_SHARE = 0.75
"""A charge is in its bulk phase while it draws at least this share of the profile's highest power."""
TOP_UP_S = 10 * MINUTE
ANSWER_S = MINUTE
"""In a trial, current for less than this means that the charger gave up, and proves nothing."""
_POWER_SLACK = 1.25


class Verdict(Enum):
    FULL = auto()
    GO_ON = auto()
    """Switch the charger on again as a trial: a full battery stops within minutes, and any other charges."""
    DOUBTFUL = auto()


def share_of(totals: MeterTotals, profile: Sequence[float]) -> float:
    """Return the fraction of a whole charge that a charger delivered, going by its meter totals.

    Metered energy counts against the sum of `profile`, the kWh in each hour, and unmetered charging time
    against its length. The result may exceed 1.
    """
    return totals.kwh / sum(profile) + totals.unmetered_s / (len(profile) * HOUR)


def is_a_charge(totals: MeterTotals, profile: Sequence[float]) -> bool:
    """Whether a charger's meter totals show a real charge, and not just a full battery's brief top-up.

    That takes over `TOP_UP_S` of current, and over `LEAST_SHARE` of the energy in `profile`.
    """
    return totals.flowing_s > TOP_UP_S and share_of(totals, profile) > LEAST_SHARE


def added(evidence: Evidence, totals: MeterTotals, profile: Sequence[float]) -> Evidence:
    """Return a battery's evidence with the charge in a charger's meter totals added to it.

    The charge is counted as a fraction of `profile`, the kWh in each hour of a whole one. Time in which the
    charger may have run unobserved is added as unverified.
    """
    return replace(
        evidence,
        seen=evidence.seen + share_of(totals, profile),
        hearsay=evidence.hearsay + totals.unwatched_s / (len(profile) * HOUR),
        flowing_s=evidence.flowing_s + totals.flowing_s,
        level_kw=totals.level_kw if totals.flowing_s >= ANSWER_S else evidence.level_kw,
        was_silent=evidence.was_silent and totals.flowing_s < ANSWER_S,
    )


def credited(evidence: Evidence) -> float:
    """The share of a whole charge that a battery is believed to hold, the unverified part included.

    The sum is not capped at 1.
    """
    return (evidence.told or 0.0) + evidence.seen + evidence.hearsay


def out_of_sight(evidence: Evidence) -> Evidence:
    """Return new evidence for a battery that may have been exchanged: its credited charge, as unverified.

    Every other field is reset, including the charging time, `began_at`, `scanned` and any trial.
    """
    return Evidence(hearsay=credited(evidence))


def is_sure(evidence: Evidence) -> bool:
    """Whether a battery is full beyond doubt: its evidence adds up to `SURE_SHARE` of a whole charge.

    The reported state of charge on arrival and the observed charge count. Unverified charge does not.
    """
    return (evidence.told or 0.0) + evidence.seen >= SURE_SHARE


def weigh(
    before: Evidence, last_run: MeterTotals, profile: Sequence[float], *, said_so: bool, can_try: bool
) -> Verdict:
    """Decide whether a battery whose charge has stopped is full, needs a trial, or is doubtful.

    It is full if it took nearly a whole charge, or a plausible share that ended in a taper or that a trial
    confirmed. Current that stops at nearly full power is suspect. `before` is the evidence without
    `last_run`. `said_so` means that the charger reported "complete", whereas a meter shows only that current
    stopped. `can_try` means that the charger can be switched for a trial.
    """
    evidence = added(before, last_run, profile)
    tapered, abrupt = _ending(evidence.level_kw, profile)
    tried = before.trial == "on" and not is_a_charge(last_run, profile)
    answered = tried and last_run.flowing_s >= ANSWER_S
    enough = LEAST_SHARE if tapered and answered else LIKELY_SHARE
    likely = credited(evidence) >= (enough if evidence.told is None else LIKELY_SHARE_WITH_SOC)

    # Current that stops at nearly full power means a tripped breaker, however much energy has flowed.
    tripped = not said_so and abrupt and (evidence.level_kw or 0.0) >= BULK_SHARE * max(profile)

    if (is_sure(evidence) and not tripped) or (likely and (tapered or answered)):
        return Verdict.FULL
    if can_try and not tried:
        return Verdict.GO_ON
    # Some chargers do not start again on a full battery. Nor does one whose breaker has tripped.
    if not (likely and said_so and not abrupt):
        return Verdict.DOUBTFUL
    # A charger also misses a trial while its watchdog's fallback overrides the enable, so try once more.
    return Verdict.GO_ON if can_try and not before.was_silent else Verdict.FULL


def _ending(level_kw: float | None, profile: Sequence[float]) -> tuple[bool, bool]:
    """Classify the end of a charge by its last power, `level_kw`, as (tapered off, stopped abruptly).

    Tapered means that the power was as low as in the tail of `profile`. Abrupt means that it was well above
    the last hour's. Both are false in between, or if the power was not measured.
    """
    if level_kw is None:
        return False, False
    tail_kwh = sum(kwh for kwh in profile if kwh <= _POWER_SLACK * level_kw)
    tapered = tail_kwh <= TAIL_SHARE * sum(profile)
    return tapered, not tapered and level_kw > _POWER_SLACK * profile[-1]
