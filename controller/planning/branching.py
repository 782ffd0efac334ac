"""Run HiGHS's branch and bound on the whole counting model, or on one time window of it."""

import math

import highspy
import numpy as np

from controller.planning.budget import Budget
from controller.planning.problem import Floats
from controller.planning.program import Program
from controller.planning.relaxation import Solution

_LEAN = {
    "mip_allow_cut_separation_at_nodes": False,
    "mip_allow_restart": False,
    "mip_detect_symmetry": False,
    "mip_find_analytic_centre": False,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_pscost_minreliable": 0,
}
"""Options that turn off HiGHS features which cost more time than they save on this model."""


def branch(
    program: Program, start: Floats | None, budget: Budget, allowance: float, **options: int
) -> tuple[Solution | None, float]:
    """Solve the MIP from the warm start `start`, and return the best solution and a lower bound.

    The solution is None if none was found. Like `start`, it has values only for the integer columns. The
    search stops when the `budget` is used up, or when the absolute gap is within `allowance`. The bound is
    infinite if the program is infeasible. `options` are passed to HiGHS. Raises `OutOfTime` if the budget is
    already used up.
    """
    highs = program.load(relaxed=False, mip_rel_gap=0.0, mip_abs_gap=allowance, **_LEAN, **options)
    if start is not None:
        highs.setSolution(len(start), np.arange(len(start), dtype=np.int32), start)
    budget.solve_mip(highs, program)
    if highs.getModelStatus() == highspy.HighsModelStatus.kInfeasible:
        return None, math.inf
    solution, bound = highs.getSolution(), float(highs.getInfo().mip_dual_bound)
    if not solution.value_valid:
        return None, bound
    return Solution(highs.getObjectiveValue(), np.round(solution.col_value[: program.integers])), bound
