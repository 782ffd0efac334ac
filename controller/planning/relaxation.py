"""Solve the LP relaxation for a lower bound, and round its solution to integers by diving."""

import math
from typing import NamedTuple

import highspy
import numpy as np

from controller.planning.budget import Budget, OutOfTime
from controller.planning.problem import Floats, Ints
from controller.planning.program import Program

_WHOLE = 1e-6


class Solution(NamedTuple):
    """A solution of a program or of its LP relaxation, with its objective value."""

    objective: float
    values: Floats
    """The values of the integer columns."""


class Relaxation:
    """A program's LP relaxation in HiGHS, which can be re-solved with changed bounds."""

    def __init__(self, program: Program, budget: Budget) -> None:
        self._program, self._budget = program, budget
        self.infeasible = False
        # Presolve takes longer than these programs take to solve.
        self._highs = program.load(relaxed=True, presolve="off")

    def solve(self) -> Solution | None:
        """Solve the LP. Return None if it is infeasible, or if HiGHS could not decide.

        Sets `infeasible` to tell the two apart. Raises `OutOfTime` if the budget runs out.
        """
        highs, status = self._highs, self._run()
        if status == highspy.HighsModelStatus.kUnknown:
            # Where many starts cost the same, the dual simplex sometimes stalls just short of the optimum.
            highs.clearSolver()
            highs.setOptionValue("presolve", "on")
            status = self._run()
        if status in (highspy.HighsModelStatus.kTimeLimit, highspy.HighsModelStatus.kIterationLimit):
            raise OutOfTime
        self.infeasible = status == highspy.HighsModelStatus.kInfeasible
        if status != highspy.HighsModelStatus.kOptimal:
            return None
        return Solution(
            highs.getObjectiveValue(), np.array(highs.getSolution().col_value[: self._program.integers])
        )

    def reduced_costs(self) -> Floats:
        return np.array(self._highs.getSolution().col_dual[: self._program.integers])

    def solve_with_fixed(self, columns: Ints, values: Floats) -> Solution | None:
        """Fix these integer `columns` at `values`, release all others, and solve the LP with those bounds.

        Returns None if it is infeasible or undecided, and sets `infeasible` to say which. The LP keeps the
        new bounds. Raises `OutOfTime` if the budget runs out.
        """
        count = self._program.integers
        lower, upper = np.zeros(count), self._program.upper[:count].copy()
        lower[columns] = upper[columns] = values
        self._highs.changeColsBounds(count, np.arange(count, dtype=np.int32), lower, upper)
        return self.solve()

    def row_prices(self) -> Floats:
        return np.array(self._highs.getSolution().row_dual)

    def ray(self) -> Floats:
        """Return the dual ray of an infeasible LP, scaled to a largest entry of 1, or zeros if there is none.

        Moving the row prices along it raises the bound without limit.
        """
        _, found, ray = self._highs.getDualRay()  # type: ignore[attr-defined]
        return np.array(ray) / np.abs(ray).max() if found else np.zeros(len(self._program.row_lower))

    def dive(self, starts: Ints, indifference: float, ceiling: float) -> Solution | None:
        """Find an integer solution by rounding the earliest fractional variable and re-solving, repeatedly.

        Each variable is rounded in the cheaper direction, but rounding down is not tried if rounding up adds
        at most `indifference`. Returns None if the LP becomes infeasible or its cost reaches `ceiling`.
        `starts` is the start band of each integer column. The LP keeps the narrowed bounds.
        """
        lower, upper = np.zeros(len(starts)), self._program.upper[: len(starts)].copy()
        point = self.solve()
        while point is not None and point.objective < ceiling:
            part = fractions(point.values)
            open_columns = np.flatnonzero(part)
            if not len(open_columns):
                return point
            column = int(open_columns[np.argmin(starts[open_columns] - part[open_columns])])
            floor = math.floor(point.values[column])
            up = self._solve_with(column, floor + 1, upper[column])
            if up is None or up.objective > point.objective + indifference:
                down = self._solve_with(column, lower[column], floor)
                if up is None or (down is not None and down.objective <= up.objective):
                    point, upper[column] = down, floor
                    continue
                self._highs.changeColBounds(column, floor + 1, upper[column])
            point, lower[column] = up, floor + 1
        return None

    def sweep(self, starts: Ints, round_up_from: float) -> Solution | None:
        """Find an integer solution by a fast, coarse dive that needs only a few solves per band.

        Band by band, fractions above `round_up_from` are rounded up, and the rest down.
        `starts` is the start band of each integer column. Returns None if the LP becomes infeasible. The LP
        keeps the narrowed bounds.
        """
        upper = self._program.upper
        point = self.solve()
        while point is not None and (part := fractions(point.values)).any():
            band = starts[part > 0].min()
            column = int(np.argmax(part * (starts == band)))
            floors = np.floor(point.values + _WHOLE)
            if part[column] > round_up_from and (
                up := self._solve_with(column, floors[column] + 1, upper[column])
            ):
                point = up
                continue
            settled = np.flatnonzero(starts <= band).astype(np.int32)
            self._highs.changeColsBounds(len(settled), settled, floors[settled], floors[settled])
            point = self.solve()
        return point

    def _run(self) -> highspy.HighsModelStatus:
        self._budget.solve_lp(self._highs, self._program)
        return self._highs.getModelStatus()

    def _solve_with(self, column: int, lower: float, upper: float) -> Solution | None:
        self._highs.changeColBounds(column, lower, upper)
        return self.solve()


def fractions(values: Floats) -> Floats:
    """Return each value's fractional part, or 0 where it is a whole number within the tolerance."""
    part = values - np.floor(values + _WHOLE)
    return np.where(part > _WHOLE, part, 0)
