"""Weigh what is known of a charge that seems to be over.

A flat battery on a truck stops a shift, while a full one that is tried again costs minutes. But batteries
do come back half full, so a short charge alone is no fault.
"""

from collections.abc import Sequence
from dataclasses import replace
from enum import Enum, auto

from controller.room.battery import Evidence
from controller.room.state import Tally
from drivers.units import HOUR, MINUTE

SURE_SHARE = 0.95
"""This much of a whole charge needs no second opinion."""
LIKELY_SHARE = 0.4
"""From 20%, a battery that needs less came back over two thirds full."""
LIKELY_SHARE_WITH_SOC = 0.75
"""Gauges err, and old batteries hold less."""
LEAST_SHARE = 0.1
"""Less than this is a top-up, and no charge."""
TAIL_SHARE = 0.15
"""A charge has tapered off once the profile delivers no more than this at so low a power."""
BULK_SHARE = 0.75
"""Of the profile's highest power."""
TOP_UP_S = 10 * MINUTE
ANSWER_S = MINUTE
"""Current for less than this is a charger giving up, and no opinion on the battery."""
_POWER_SLACK = 1.25


class Verdict(Enum):
    FULL = auto()
    GO_ON = auto()
    """Switch the charger on again: a full battery says so in minutes, and another one charges."""
    DOUBTFUL = auto()


def share_of(tally: Tally, profile: Sequence[float]) -> float:
    """By energy where that was measured, and otherwise by the time seen charging."""
    return tally.kwh / sum(profile) + tally.unmetered_s / (len(profile) * HOUR)


def is_a_charge(tally: Tally, profile: Sequence[float]) -> bool:
    """Whether this is more than a full battery would take."""
    return tally.flowing_s > TOP_UP_S and share_of(tally, profile) > LEAST_SHARE


def added(evidence: Evidence, tally: Tally, profile: Sequence[float]) -> Evidence:
    return replace(
        evidence,
        seen=evidence.seen + share_of(tally, profile),
        hearsay=evidence.hearsay + tally.unwatched_s / (len(profile) * HOUR),
        flowing_s=evidence.flowing_s + tally.flowing_s,
        level_kw=tally.level_kw if tally.flowing_s >= ANSWER_S else evidence.level_kw,
    )


def credited(evidence: Evidence) -> float:
    return (evidence.told or 0.0) + evidence.seen + evidence.hearsay


def out_of_sight(evidence: Evidence) -> Evidence:
    return Evidence(hearsay=credited(evidence))


def is_sure(evidence: Evidence) -> bool:
    return (evidence.told or 0.0) + evidence.seen >= SURE_SHARE


def weigh(
    before: Evidence, last_run: Tally, profile: Sequence[float], *, said_so: bool, can_try: bool
) -> Verdict:
    """`said_so` is the charger's own word, where a meter shows only that current has stopped."""
    evidence = added(before, last_run, profile)
    tapered, abrupt = _ending(evidence.level_kw, profile)
    tried = before.trial == "on" and not is_a_charge(last_run, profile)
    answered = tried and last_run.flowing_s >= ANSWER_S
    enough = LEAST_SHARE if tapered and answered else LIKELY_SHARE
    likely = credited(evidence) >= (enough if evidence.told is None else LIKELY_SHARE_WITH_SOC)

    # However much it has had, a meter that falls silent at nearly full power shows a breaker, and no end.
    tripped = not said_so and abrupt and (evidence.level_kw or 0.0) >= BULK_SHARE * max(profile)

    if (is_sure(evidence) and not tripped) or (likely and (tapered or answered)):
        return Verdict.FULL
    if can_try and not tried:
        return Verdict.GO_ON
    # Some chargers do not start again on a full battery. Nor does one whose breaker has tripped.
    return Verdict.FULL if likely and said_so and not abrupt else Verdict.DOUBTFUL


def _ending(level_kw: float | None, profile: Sequence[float]) -> tuple[bool, bool]:
    """Whether the power had tapered off, and whether it was cut short of that. Often neither can be told."""
    if level_kw is None:
        return False, False
    tail_kwh = sum(kwh for kwh in profile if kwh <= _POWER_SLACK * level_kw)
    tapered = tail_kwh <= TAIL_SHARE * sum(profile)
    return tapered, not tapered and level_kw > _POWER_SLACK * profile[-1]
