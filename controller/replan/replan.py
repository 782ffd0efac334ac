"""One replan: a situation in, a schedule out. It reads no clock of the room's and changes nothing."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from controller import planning
from controller.planning.energy import SLACK_KWH
from controller.planning.problem import Method
from controller.planning.search import Gaps
from controller.planning.solver import Solved, solve_again
from controller.replan.fitting import fit_in
from controller.replan.outlook import Outlook, forecast
from controller.replan.peaks import PeakLevels
from controller.replan.problem import pose, without_prices
from controller.replan.room_input import RoomInput
from controller.replan.situation import Situation
from controller.replan.translation import Translation
from controller.room.battery import EMPTY
from controller.room.schedule import Schedule

_GAP_IN_CHARGES = 0.6
"""The search may stop this near the bound, counted in charges. Forecasts err by far more."""
_GAP_UNDER_A_CAP = 0.008
"""Whole charges never fill a limit or a peak as well as the bound's fractions do."""
_HURRIED_S, _HURRIED_GAP_IN_CHARGES = 1.0, 6.0
"""With less time than this, a search seldom betters its first dive, and goes on only if that went badly.
It does without that dive too where no battery could start now."""
_SURPRISE_SPREADS = 2.5
"""A plan allows for its first band's expected swaps, and for so many times their spread more."""


def replan(situation: Situation, method: Method, time_limit_s: float) -> Schedule:
    return fit_in(situation) or replan_for(situation, forecast(situation), method, time_limit_s)


def replan_for(situation: Situation, outlook: Outlook, method: Method, time_limit_s: float) -> Schedule:
    """A fresh plan for this outlook."""
    on_arrival = situation.room.mode == "arrival" or not outlook.demand
    room_input = RoomInput(situation, outlook, on_arrival=on_arrival)
    levels = PeakLevels(situation, outlook, room_input.fixed_kwh)
    pose_for = partial(pose, situation, room_input=room_input, levels=levels)
    # A shortage may cost more than its wait: it can set the month's peak, or last until the crew is back.
    is_wary = bool(levels.aims_kw) or situation.depends_on_people
    problem, previous = pose_for(outlook.warily() if is_wary else outlook), _previous(situation, outlook)
    most_kw = peak_kw = np.full(problem.bands, np.inf)
    if on_arrival:
        plan = planning.solve(without_prices(problem), "greedy", time_limit_s, previous)
        priced = planning.evaluate(problem, plan.charges)
    else:
        problem, (plan, priced, excess_kwh) = _solve(
            situation, problem, partial(pose_for, outlook), method, time_limit_s, previous
        )
        most_kw, peak_kw = levels.chargers_kw(excess_kwh), levels.site_kw(excess_kwh)
    if problem.grid_limit_kwh is not None:
        most_kw = np.minimum(most_kw, np.add(problem.grid_limit_kwh, problem.solar_kwh) / outlook.hours)
    translation = Translation(situation, outlook, room_input, problem, plan, priced)
    return Schedule(
        method="arrival" if on_arrival else plan.method,
        made=situation.now,
        status="feasible" if on_arrival else plan.status,
        cost=None if on_arrival else plan.cost,
        lower_bound=None if on_arrival else plan.lower_bound,
        solve_seconds=plan.solve_seconds,
        charges=translation.charges(),
        bands=translation.bands(most_kw, peak_kw),
        unforecast_types=tuple(name for name in room_input.stock if name not in outlook.demand),
        swaps_allowed_for={
            name: math.ceil(demand.expected[0] + _SURPRISE_SPREADS * math.sqrt(demand.expected[0]))
            for name, demand in outlook.demand.items()
        },
        peak_aims_kw=levels.aims_kw,
    )


def _solve(
    situation: Situation,
    problem: planning.Problem,
    pose_plainly: Callable[[], planning.Problem],
    method: Method,
    time_limit_s: float,
    previous: list[planning.Charge],
) -> tuple[planning.Problem, Solved]:
    """Wariness may buy dear energy for a day but no peak for the month, so such a plan is made again."""
    gaps, last = _gaps(problem, time_limit_s), situation.previous
    afresh = not last.bands or last.bands[0].start != situation.site.band_start(situation.now)
    first_s = time_limit_s / 2 if problem.peaks else time_limit_s
    first = solve_again(problem, method, first_s, previous, gaps, afresh)
    if all(kwh <= SLACK_KWH for kwh in first.excess_kwh):
        return problem, first
    problem, spent_s = pose_plainly(), first.plan.solve_seconds
    second = solve_again(problem, method, max(time_limit_s - spent_s, first_s), previous, gaps, afresh)
    plan = replace(second.plan, solve_seconds=spent_s + second.plan.solve_seconds)
    return problem, second._replace(plan=plan)


def _gaps(problem: planning.Problem, time_limit_s: float) -> Gaps:
    batteries = max(sum(len(kind.empties) + len(kind.arrivals) for kind in problem.battery_types), 10)
    capped = problem.peaks or problem.grid_limit_kwh is not None
    gap = _GAP_UNDER_A_CAP if capped else _GAP_IN_CHARGES / batteries
    if time_limit_s >= _HURRIED_S:
        return Gaps(gap, gap)
    rough = max(_HURRIED_GAP_IN_CHARGES / batteries, gap)
    can_start = any(battery.earliest == 1 for kind in problem.battery_types for battery in kind.empties)
    return Gaps(gap if can_start else rough, rough)


def _previous(situation: Situation, outlook: Outlook) -> list[planning.Charge]:
    """The last schedule in these bands, for the batteries that wait: only their starts need be steady."""
    waiting = {battery.id for battery in situation.room.batteries.values() if battery.stage in EMPTY}
    return [
        planning.Charge(charge.type, charge.charger, outlook.band_of(charge.start), charge.battery)
        for charge in situation.previous.charges
        if charge.battery in waiting
    ]
