"""How many trucks will have come by each band, as chances rather than one number."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from controller.forecast.memory import Memory
from controller.forecast.trucks import trucks_due
from controller.forecast.week import Usual, usual_swaps
from controller.site.model import Site
from controller.timeline.history import SLOT_S, SLOTS_PER_DAY
from controller.timeline.series import Floats
from drivers.units import DAY, HOUR

_UNSEEN_DOUBT = 0.3
"""How far the level of a time that has not been seen may be off, as a share. Each like day shrinks it."""
_LEAST_CHANCE = 2e-3
_TODAY_S = 8 * HOUR
"""How far back "today" reaches. Its trend is carried on for twice as long."""
_TODAY_PRIOR_SWAPS = 10.0
_TRUCK_DAYS = 14
_SHORT_SHARE = 0.7
"""A time with less than this share of a lead time's usual swaps counts as short."""
_STEADIEST = 0.12
"""The least dispersion, however well the trucks have been foretold."""
_RUSH_S = 2 * HOUR
_RUSH_LASTS_S = 6 * HOUR

Spans = Sequence[tuple[float, float]]


@dataclass(frozen=True, eq=False)
class Demand:
    """The swaps of one type from now on."""

    chances: Floats
    """`[k, band]`: the share of that band for which more than k trucks are expected to have come."""
    expected: Floats
    """The mean number that have come by the end of each band."""
    arrivals: Floats
    """The moments at which empty batteries are expected."""


def certain_demand(moments: Floats, edges: Floats) -> Demand:
    """Demand where the coming swaps are known."""
    come = np.searchsorted(moments, edges[1:]).astype(float)
    return Demand((np.arange(come[-1])[:, None] < come).astype(float), come, moments[moments < edges[-1]])


def forecast_demand(
    site: Site, memory: Memory, edges: Floats, lead_s: Mapping[str, float], stuck: Spans = ()
) -> dict[str, Demand]:
    """Demand between the edges, of which the first is now, for each type whose demand can be told.

    `lead_s` is how long each type takes from the start of a charge until it is ready.
    `stuck` are the times in which no further charge could be started, however many trucks had come.
    """
    now = float(edges[0])
    running = now // SLOT_S * SLOT_S
    starts = np.arange(running - _TRUCK_DAYS * DAY, edges[-1] + SLOT_S, SLOT_S)
    known = usual_swaps(site, memory, now, starts, lead_s)
    if not known:
        return {}
    # The running quarter hour has no record yet, and whoever asks is watching it.
    watched = memory.watched(now, _TRUCK_DAYS)
    watched[-1] = (now - running + 1) / SLOT_S
    actual = np.array([memory.swaps(site.type_named[name], now, _TRUCK_DAYS) for name in known]) * (
        watched > 0
    )
    usual = np.array([of_type.swaps for of_type in known.values()])
    dispersion = np.array([of_type.dispersion for of_type in known.values()])
    recent = slice(len(watched) - SLOTS_PER_DAY - 1, None)
    expected = _as_today_goes(
        actual[:, recent], usual[:, recent], watched[recent], dispersion, now - starts[recent]
    )
    demand = {}
    for row, (name, of_type) in enumerate(known.items()):
        logs, seen = memory.truck_swaps(site.type_named[name]), np.where(watched > 0.5, actual[row], np.nan)
        swaps, spread = expected[row], of_type.dispersion
        if due := trucks_due(logs, starts, usual[row], seen, now, lead_s[name]):
            swaps, spread = (
                np.maximum(swaps + due.extra[recent], 0),
                max(spread - due.explained, _STEADIEST),
            )
        coming = Usual(swaps, of_type.days_seen[recent], spread)
        typical = _typical_window(usual[row], lead_s[name])
        demand[name] = _with_spread(starts[recent], coming, typical, edges, lead_s[name], stuck)
    return demand


def _as_today_goes(
    actual: Floats, usual: Floats, watched: Floats, dispersion: Floats, ago_s: Floats
) -> Floats:
    """`[type, quarter hour]`: the usual swaps, scaled by how busy the site is, plus any rush of one type."""
    due, ahead_s = usual[:, : len(watched)] * watched, np.maximum(-ago_s, 0)
    today, lately = (np.exp(-ago_s[: len(watched)] / span_s) for span_s in (_TODAY_S, _RUSH_S))
    # A fleet that has just swapped is not due again soon, so only what is beyond chance carries on.
    chance = math.sqrt(dispersion @ due @ today**2)
    excess = float((actual - due).sum(axis=0) @ today)
    # Trucks that have not come may only be late, so a slow day counts for little.
    beyond = max(excess - chance, 0) + 0.25 * min(excess + chance, 0)
    busier = beyond / (due.sum(axis=0) @ today + _TODAY_PRIOR_SWAPS)
    rush = np.maximum((actual - due * (1 + busier)) @ lately - 1.5 * np.sqrt(due @ lately + 0.5), 0)
    expected: Floats = usual * (1 + busier * np.exp(-ahead_s / (2 * _TODAY_S)))
    return expected + np.outer(rush * SLOT_S / _RUSH_S, np.exp(-ahead_s / _RUSH_LASTS_S))


def _typical_window(usual: Floats, lead_s: float) -> float:
    """The swaps within a lead time, at the times from which the dispersion was mostly learned."""
    totals, slots = usual.cumsum(), math.ceil(lead_s / SLOT_S)
    swaps = totals[slots:] - totals[:-slots]
    return float(swaps @ swaps + 1e-9) / float(swaps.sum() + 1e-9)


def _with_spread(
    starts: Floats, usual: Usual, typical: float, edges: Floats, lead_s: float, stuck: Spans
) -> Demand:
    """Only the swaps within a band's lead time are uncertain.

    Earlier ones will be known while there is still time to charge for them, and each brings its own empty.
    """
    within = (edges[:-1] + edges[1:]) / 2

    def since_now(per_slot: Floats, moments: Floats) -> Floats:
        totals = np.interp(np.append(edges[0], moments), starts, per_slot.cumsum() - per_slot)
        since: Floats = np.maximum(totals[1:] - totals[0], 0)
        return since

    opens = within - lead_s
    for start, end in sorted(stuck, key=lambda span: -span[1]):
        opens[(start <= opens) & (opens <= end)] = start
    opens, guesses = np.maximum(opens, edges[0]), usual.swaps / (1 + usual.days_seen)
    come, settled = since_now(usual.swaps, edges), since_now(usual.swaps, opens)
    mean = since_now(usual.swaps, within) - settled
    mean_guessed = since_now(guesses, within) - since_now(guesses, opens)
    # A fleet is steady only over whole runs. Which few trucks come within a short time is chance.
    steady = min(usual.dispersion, 1.0)
    dispersion = np.maximum(
        usual.dispersion, steady / (steady + (1 - steady) * mean / (_SHORT_SHARE * typical))
    )
    variance = dispersion * (mean + mean_guessed) + (_UNSEEN_DOUBT * mean_guessed) ** 2 + 0.05
    # A truck may wait at any moment of the band. In a busy, steady fleet that is much of the spread.
    variance += np.diff(come) ** 2 / 12
    chances = _chances(settled, mean, np.sqrt(variance), skew=min(max(2 * usual.dispersion - 1, 0), 1))
    return Demand(chances, come[1:], np.interp(np.arange(0.5, come[-1]), come, edges))


def _chances(settled: Floats, mean: Floats, spread: Floats, skew: float) -> Floats:
    """Regular swaps give a normal curve. Swaps that come at random lean to the right, by `skew`."""
    beyond = np.arange(math.ceil((settled + mean + 6 * spread + 4 * skew).max()))[:, None] + 0.5 - settled
    excess = beyond - mean
    if skew:
        # On this scale, random counts are near normal.
        by_roots = 2 * np.sqrt(mean + 0.3) * (np.sqrt(np.maximum(beyond + 0.3, 0)) - np.sqrt(mean + 0.3))
        excess = np.where(excess > 0, skew * by_roots + (1 - skew) * excess, excess)
    excess /= spread
    # The logistic function of this cubic is the normal curve's tail, which numpy lacks.
    chances: Floats = (1 - np.tanh(excess * (0.7988 + 0.03528 * excess * excess))) / 2
    # Nearly sure is sure, which keeps the problem small.
    chances[chances < _LEAST_CHANCE], chances[chances > 0.99] = 0, 1
    return chances
