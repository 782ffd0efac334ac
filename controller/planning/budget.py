"""Limits on the effort of a search: real time for a live room, and counted work for a simulation."""

import time
from collections.abc import Callable
from typing import Protocol

import highspy

from controller.planning.program import Program

# What each kind of work takes on a small computer, in seconds. They were fitted to timed searches, and are
# right within a factor of about three.
_LP_S, _LP_S_PER_ENTRY, _LP_ITERATION_S_PER_ENTRY = 1.4e-4, 3e-8, 3.5e-9
_MIP_ROUND_S_PER_ENTRY, _MIP_SETUP_ROUNDS = 1.6e-6, 4
_BEAM_STEP_S, _BEAM_S_PER_CELL = 2.3e-4, 1.4e-8
_MOST_ITERATIONS = 2**31 - 1


class OutOfTime(Exception):
    """The search has used up its budget."""


class Budget(Protocol):
    """The interface through which a plan search runs its solver, so that its time or work is limited.

    Each method uses up some of the budget, and raises `OutOfTime` if none is left.
    """

    def solve_lp(self, highs: highspy.Highs, program: Program) -> None:
        """Run the simplex method on `highs`, which holds `program`, until it ends or the budget does."""

    def solve_mip(self, highs: highspy.Highs, program: Program) -> None:
        """Run branch and bound on `highs`, which holds `program`, until it ends or the budget does."""

    def take_beam_step(self, cells: int) -> None:
        """Charge the budget for one beam search step on a matrix of `cells` entries, or raise `OutOfTime`."""


BudgetKind = Callable[[float], Budget]
"""Makes a budget from a number of seconds: `Deadline` or `WorkBudget`."""


class Deadline:
    """A solver `Budget` that runs out a given number of real seconds after it is created.

    How far a search gets within it depends on the machine and its load.
    """

    def __init__(self, seconds: float) -> None:
        self._end = time.monotonic() + seconds

    def solve_lp(self, highs: highspy.Highs, program: Program) -> None:
        # HiGHS compares its time limit with the total time of all runs of this instance.
        highs.setOptionValue("time_limit", highs.getRunTime() + self._seconds_left())
        highs.run()

    solve_mip = solve_lp

    def take_beam_step(self, cells: int) -> None:
        self._seconds_left()

    def _seconds_left(self) -> float:
        if (left := self._end - time.monotonic()) <= 0:
            raise OutOfTime
        return left


class WorkBudget:
    """A solver `Budget` that counts work, such as simplex iterations, instead of reading a clock.

    It allows about the work that a small computer does in the given seconds, and then raises `OutOfTime`. So
    a search gets equally far on every run, and simulations are repeatable.
    """

    def __init__(self, seconds: float) -> None:
        self._left_s = seconds

    def solve_lp(self, highs: highspy.Highs, program: Program) -> None:
        entries = len(program.values) + 1
        self._spend(_LP_S + _LP_S_PER_ENTRY * entries)
        iteration_s = _LP_ITERATION_S_PER_ENTRY * entries
        iterations = int(min(self._left_s / iteration_s, _MOST_ITERATIONS))
        highs.setOptionValue("simplex_iteration_limit", iterations)
        highs.run()
        self._left_s -= iteration_s * max(highs.getInfo().simplex_iteration_count, 0)

    def solve_mip(self, highs: highspy.Highs, program: Program) -> None:
        round_s = _MIP_ROUND_S_PER_ENTRY * (len(program.values) + 1)
        self._spend(_MIP_SETUP_ROUNDS * round_s)

        def count_round(event: highspy.HighsCallbackEvent) -> None:
            self._left_s -= round_s
            event.interrupt(self._left_s <= 0)

        # HiGHS calls back between rounds of cuts and between nodes, but not within these heuristics.
        for heuristic in ("rins", "rens", "root_reduced_cost"):
            highs.setOptionValue(f"mip_heuristic_run_{heuristic}", False)
        highs.cbMipInterrupt.subscribe(count_round)
        highs.run()

    def take_beam_step(self, cells: int) -> None:
        self._spend(_BEAM_STEP_S + _BEAM_S_PER_CELL * cells)

    def _spend(self, seconds: float) -> None:
        self._left_s -= seconds
        if self._left_s <= 0:
            raise OutOfTime
