"""Add unannounced extra work to a scenario, to measure how a policy copes with it."""

import random
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Literal, get_args

from controller.forecast.rush import SHIFT_S
from controller.simulation.parked_work import deepest_share
from controller.simulation.scenario import Scenario
from controller.simulation.stays import is_top_up
from controller.site.model import Site
from controller.timeline.history import Stay, Swap
from drivers.units import DAY, HOUR

RushShape = Literal["more", "earlier", "one type", "extra shift"]
RUSH_SHAPES: tuple[RushShape, ...] = get_args(RushShape)


def with_rush(scenario: Scenario, shape: RushShape, percent: float, first_day: int, days: int) -> Scenario:
    """The scenario with a rush on `days` days, from `first_day`, where 0 is the scenario's first day.

    - `more`: `percent` more swaps, each up to half a shift before one of the usual swaps.
    - `earlier`: the same swaps, but batteries run down `percent` faster, so each swap comes sooner.
    - `one type`: as `more`, for only the type with the fewest swaps.
    - `extra shift`: the first eight hours of swaps on `first_day` are repeated on the next day that has
      no swaps, whatever `percent` and `days` are. A site that works every day gets no extra shift.
    """
    start = scenario.start + first_day * DAY
    usual = scenario.swaps_between(start, start + days * DAY)
    if not usual:
        return scenario
    swaps, share = list(scenario.swaps), percent / 100
    if shape == "earlier":
        moved = set(usual)
        swaps = [_sooner(scenario.site, swap, share) if swap in moved else swap for swap in swaps]
    elif shape == "extra shift":
        swaps += _extra_shift(scenario, usual[0].time, start)
    else:
        rarest = Counter(swap.type for swap in usual).most_common()[-1][0]
        chosen = [swap for swap in usual if shape == "more" or swap.type == rarest]
        swaps += _extra_swaps(scenario.site, chosen, share)
    return replace(scenario, swaps=sorted(swaps, key=lambda swap: swap.time))


def with_emptier_trucks(scenario: Scenario, percent: float, first_day: int, days: int) -> Scenario:
    """Return a copy of the scenario in which parked trucks need `percent` more energy, to simulate a rush.

    The need is capped at a battery's deepest discharge. The change applies on `days` days from `first_day`,
    where 0 is the scenario's first day. Top-ups and swaps stay as they are.
    """
    site, start = scenario.site, scenario.start + first_day * DAY

    def emptier(stay: Stay) -> Stay:
        if not start <= stay.plugged_in < start + days * DAY or is_top_up(site, stay):
            return stay
        kind = site.type_named[stay.type]
        return replace(
            stay, kwh=min(stay.kwh * (1 + percent / 100), deepest_share(kind) * sum(kind.profile_kwh))
        )

    return replace(scenario, stays=[emptier(stay) for stay in scenario.stays])


def _worked_s(site: Site, moment: float) -> float:
    """Return the seconds of continuous shift work before this moment, up to eight hours.

    A site without shifts always gets eight hours. The result limits how much earlier a rush brings a swap.
    """
    if not site.shifts:
        return SHIFT_S
    began = moment
    for turn in reversed(list(site.rota.turns(moment - SHIFT_S, moment))):
        # A swap at the end of the last shift may come a little after it.
        if turn.end >= began - HOUR:
            began = min(began, turn.start)
    return min(moment - began, SHIFT_S)


def _sooner(site: Site, swap: Swap, share: float) -> Swap:
    return replace(swap, time=swap.time - round(_worked_s(site, swap.time) * share / (1 + share)))


def _extra_swaps(site: Site, usual: Sequence[Swap], share: float) -> list[Swap]:
    """Return the additional swaps of a rush: `share` times as many as `usual`, and at least one unless 0.

    They are copies of evenly spread usual swaps, each up to four hours earlier and with no truck's name.
    """
    chance, count = random.Random(0), max(round(share * len(usual)), int(share > 0))
    extra = []
    for number in range(count):
        swap = usual[int((number + chance.random()) * len(usual) / count)]
        sooner_s = chance.random() * min(_worked_s(site, swap.time), SHIFT_S / 2)
        extra.append(replace(swap, time=swap.time - round(sooner_s), truck=None))
    return extra


def _extra_shift(scenario: Scenario, first_swap: float, midnight: float) -> list[Swap]:
    for later_s in range(DAY, round(scenario.end - midnight), DAY):
        if not scenario.swaps_between(first_swap + later_s, midnight + later_s + DAY):
            shift = scenario.swaps_between(first_swap, first_swap + SHIFT_S)
            return [replace(swap, time=swap.time + later_s) for swap in shift]
    return []
