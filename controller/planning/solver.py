"""`solve`: the greedy plan first, and a better one only where the evaluator confirms it."""

import logging
import math
import time
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Literal, TypeAlias

from controller.planning.causes import crowding_cause, plain_cause
from controller.planning.drafts import Drafts, Priced, named
from controller.planning.evaluator import Evaluation
from controller.planning.greedy import is_paper_problem
from controller.planning.layout import Layout
from controller.planning.model import Model
from controller.planning.problem import Charge, Method, NoPlan, Plan, Problem
from controller.planning.quotes import TIE
from controller.planning.search import PROVEN_COST, PROVEN_GAP, search

_log = logging.getLogger(__name__)

Basis: TypeAlias = Literal["every pass", "first pass", "last plan"]
"""How much of the greedy method comes before the search. The rest follows if the first dives leave a gap."""
_PASSES: dict[Basis, int | None] = {"every pass": None, "first pass": 1, "last plan": 0}


def solve(
    problem: Problem,
    method: Method = "optimal",
    time_limit_s: float = 10.0,
    previous: Sequence[Charge] = (),
    gap: float = PROVEN_GAP,
) -> Plan:
    """Plan the charges, or raise `NoPlan` with the cause.

    `previous` is the last plan in this problem's bands, and may be partly invalid. Among equal plans
    it is preferred, then the earlier start. The search may stop within `gap` of the bound,
    as a share of the cost without the lateness that no plan can avoid.
    """
    return solve_from("every pass", problem, method, time_limit_s, previous, gap)[0]


def solve_from(
    basis: Basis, problem: Problem, method: Method, time_limit_s: float, previous: Sequence[Charge], gap: float
) -> tuple[Plan, Evaluation]:
    """`solve` with a choice of what to build on, and the plan's evaluation too."""
    began = time.monotonic()
    if method not in ("optimal", "greedy"):
        raise ValueError(f"the method is 'optimal' or 'greedy', not {method!r}")
    paper = is_paper_problem(problem)
    layout = Layout(problem, pooled=not paper)
    if cause := plain_cause(layout):
        raise NoPlan(cause)
    drafts = Drafts(layout, previous)
    drafts.make(None if method == "greedy" or paper else _PASSES[basis])
    if method == "greedy":
        best, bound = drafts.best(), -math.inf
    else:
        best, bound = _improve(Layout(problem) if paper else layout, drafts, began + time_limit_s, gap)
    if best is None:
        raise NoPlan(
            "The greedy method found no room for every charge. The optimal method may."
            if method == "greedy"
            else f"No plan was found in {time_limit_s:g} s, though one may exist. Allow more time."
        )
    price = best.price
    plan = Plan(
        method=best.method,
        status="optimal" if price.cost - bound <= _proven_within(price.cost) else "feasible",
        cost=price.cost,
        energy_cost=price.energy_cost,
        delay_cost=price.delay_cost,
        lower_bound=min(bound, price.cost) if math.isfinite(bound) else None,
        solve_seconds=time.monotonic() - began,
        charges=best.charges,
    )
    return plan, price


def _proven_within(cost: float) -> float:
    return PROVEN_GAP * abs(cost) + PROVEN_COST


def _improve(layout: Layout, drafts: Drafts, deadline: float, gap: float) -> tuple[Priced | None, float]:
    """The better of the drafts and the exact model's plan, and a lower bound."""
    try:
        model = Model(layout, layout.count(drafts.previous))
        counts, bound = search(model, drafts.cheapest_in(layout), deadline, gap, drafts.further())
        start = drafts.cheapest_in(layout)
        if counts is None:
            best = drafts.best()
        elif start and counts == start.counts:
            best = drafts.best("optimal")
        else:
            best = named(layout, "optimal", counts, drafts.previous)
            if start and best.price.cost > start.cost + TIE:
                best = drafts.best()
        if best and bound > best.price.cost + _proven_within(best.price.cost):
            raise RuntimeError(f"its bound of {bound} is above the cost of a valid plan")
    except Exception as error:
        # Whatever goes wrong in the solver must cost no more than the improvement.
        _log.error("The exact solver failed, so the greedy plan stands: %r", error)
        drafts.make()
        return drafts.best(), -math.inf
    if bound == math.inf:
        raise NoPlan(crowding_cause(layout, fits_without_limit=_fits_without_limit(layout, deadline)))
    return best, bound


def _fits_without_limit(layout: Layout, deadline: float) -> bool:
    if not layout.supply.limited:
        return False
    unlimited = Layout(replace(layout.problem, grid_limit_kwh=None))
    return search(Model(unlimited, Counter()), None, deadline, gap=1.0).bound < math.inf
