"""The planner's entry points. They make a greedy plan, and replace it only with a verified better one."""

import logging
import math
import time
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from controller.planning.budget import Budget, BudgetKind, Deadline
from controller.planning.causes import crowding_cause, obvious_cause
from controller.planning.drafts import Drafts, Priced, assigned_plan
from controller.planning.evaluator import Evaluation
from controller.planning.excess import justified_excess
from controller.planning.greedy import is_paper_problem
from controller.planning.layout import Layout
from controller.planning.model import Model
from controller.planning.problem import Charge, Floats, Method, NoPlan, Plan, Problem
from controller.planning.quotes import TIE
from controller.planning.search import PROVEN_COST, PROVEN_GAP, Gaps, search

_log = logging.getLogger(__name__)


class Solved(NamedTuple):
    """The result of a replan's solve: the plan, its costs and loads, and how far it may exceed each peak.

    `excess_kwh` has, for each of `Problem.peaks`, the kWh per band by which the headroom may be exceeded.
    """

    plan: Plan
    price: Evaluation
    excess_kwh: list[float]
    """For each of the problem's `peaks`, the excess over the headroom that is worth its price, per band."""


class _Effort(NamedTuple):
    began: float
    """In monotonic seconds."""
    limit_s: float
    budget: Budget


class _Best(NamedTuple):
    priced: Priced | None
    bound: float = -math.inf
    relaxed_kwh: Floats | None = None
    """The load in each band in the LP relaxation's solution."""
    closed: bool = False


def solve(
    problem: Problem,
    method: Method = "optimal",
    time_limit_s: float = 10.0,
    previous: Sequence[Charge] = (),
    gap: float = PROVEN_GAP,
) -> Plan:
    """Plan the charges, or raise `NoPlan` with the cause.

    `previous` is the last plan, renumbered to this problem's bands, and may be partly invalid. Among plans of
    equal cost it is preferred, and then the earlier start. `gap` is the relative optimality gap at which the
    search may stop. It is a fraction of the cost without the waiting that no plan can avoid.

    At the time limit, the best plan so far is returned. The greedy passes run first, and are never cut short.
    A malformed problem or an unknown `method` raises `ValueError`.
    """
    effort = _Effort(time.monotonic(), time_limit_s, Deadline(time_limit_s))
    layout = _checked_layout(problem, method)
    return _plan(Drafts(layout, previous, passes=None), method, effort, Gaps(gap, gap)).plan


def solve_again(
    problem: Problem,
    method: Method,
    time_limit_s: float,
    previous: Sequence[Charge],
    gaps: Gaps,
    afresh: bool,
    budget_kind: BudgetKind = Deadline,
) -> Solved:
    """Plan the charges of a room that is replanned often, starting from the `previous` plan.

    Returns the plan, its evaluation, and the excess over each demand charge's headroom that is worth its
    price. Raises `NoPlan` if there is none. Unlike `solve`, the optimal method saves time on greedy passes,
    except on a problem of the paper's form: it runs one before the search only with `afresh` or under a limit
    or peak, and the others only if quick rounding leaves a gap. `gaps` says when the search may stop, and
    `budget_kind` how `time_limit_s` is measured.
    """
    effort = _Effort(time.monotonic(), time_limit_s, budget_kind(time_limit_s))
    layout = _checked_layout(problem, method)
    # A tight limit or peak may use up the time in the first dives, and they need a plan to beat.
    passes = None if method == "greedy" or is_paper_problem(problem) else int(afresh or layout.supply.tight)
    return _plan(Drafts(layout, previous, passes), method, effort, gaps)


def _checked_layout(problem: Problem, method: Method) -> Layout:
    if method not in ("optimal", "greedy"):
        raise ValueError(f"the method is 'optimal' or 'greedy', not {method!r}")
    layout = Layout(problem, pooled=not is_paper_problem(problem))
    if cause := obvious_cause(layout):
        raise NoPlan(cause)
    return layout


def _plan(drafts: Drafts, method: Method, effort: _Effort, gaps: Gaps) -> Solved:
    if method == "greedy":
        found = _Best(drafts.best())
    else:
        problem = drafts.layout.problem
        pooled = Layout(problem) if is_paper_problem(problem) else drafts.layout
        found = _improve(pooled, drafts, effort.budget, gaps)
    best, bound = found.priced, found.bound
    if best is None:
        raise NoPlan(
            "The greedy method could not place every charge. Try the optimal method."
            if method == "greedy"
            else f"No plan was found in {effort.limit_s:g} s, though one may exist. Allow more time."
        )
    price = best.price
    plan = Plan(
        method=best.method,
        status="optimal" if price.cost - bound <= _proven_within(price.cost) else "feasible",
        cost=price.cost,
        energy_cost=price.energy_cost,
        delay_cost=price.delay_cost,
        lower_bound=min(bound, price.cost) if math.isfinite(bound) else None,
        solve_seconds=time.monotonic() - effort.began,
        charges=best.charges,
    )
    planned_kwh = price.solar_kwh + price.grid_kwh - drafts.layout.supply.fixed_kwh
    relaxed_kwh = planned_kwh if found.relaxed_kwh is None else found.relaxed_kwh
    open_cost = price.cost - bound if found.closed else None
    return Solved(plan, price, justified_excess(drafts.layout, planned_kwh, relaxed_kwh, open_cost))


def _proven_within(cost: float) -> float:
    return PROVEN_GAP * abs(cost) + PROVEN_COST


def _improve(layout: Layout, drafts: Drafts, budget: Budget, gaps: Gaps) -> _Best:
    """Run the exact search from the starting plans, and return the best plan with a lower bound.

    If the search fails, the error is logged and the greedy plan is returned. Raises `NoPlan` if the problem
    is proven infeasible.
    """
    try:
        model = Model(layout, layout.count(drafts.previous))
        found = search(model, drafts.cheapest_in(layout), budget, gaps, drafts.further())
        counts, bound = found.counts, found.bound
        relaxed_kwh = model.load_kwh(found.relaxed) if layout.supply.peaks else None
        start = drafts.cheapest_in(layout)
        if counts is None:
            best = drafts.best()
        elif start and counts == start.counts:
            best = drafts.best("optimal")
        else:
            best = assigned_plan(layout, "optimal", counts, drafts.previous)
            if start and best.price.cost > start.cost + TIE:
                best = drafts.best()
        if best and bound > best.price.cost + _proven_within(best.price.cost):
            raise RuntimeError(f"its bound of {bound} is above the cost of a valid plan")
    except Exception as error:
        # A failure of the solver must only lose the improvement, and never the greedy plan.
        _log.error("The exact solver failed, so the greedy plan is used: %r", error)
        drafts.make()
        return _Best(drafts.best())
    if best is None:
        # The search finds nothing if it has no variables or no time, so try the remaining greedy passes.
        drafts.make()
        best = drafts.best()
    if bound == math.inf and best:
        return _Best(best, best.price.cost)
    if bound == math.inf:
        raise NoPlan(crowding_cause(layout, fits_without_limit=_fits_without_limit(layout, budget)))
    return _Best(best, bound, relaxed_kwh, found.closed)


def _fits_without_limit(layout: Layout, budget: Budget) -> bool:
    if not layout.supply.limited:
        return False
    unlimited = Layout(replace(layout.problem, grid_limit_kwh=None))
    return search(Model(unlimited, Counter()), None, budget, Gaps(1.0, 1.0)).bound < math.inf
