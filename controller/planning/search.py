"""Solve the counting model, trying the quickest methods first until the optimality gap is closed.

The LP relaxation is nearly always very close to the optimum, so a dive from it is tried first. Under a tight
limit or peak it is not close, and the beam search in `packing.py` finds both the plan and the bound. Branch
and bound comes last. It starts from the best plan so far, after reduced-cost fixing.
"""

import contextlib
import math
from collections.abc import Callable, Iterable
from functools import partial
from typing import NamedTuple

import numpy as np

from controller.planning.branching import branch
from controller.planning.budget import Budget, OutOfTime
from controller.planning.layout import Counts
from controller.planning.model import Model
from controller.planning.packing import Packer, can_pack
from controller.planning.pricing import Costed
from controller.planning.problem import Floats, Ints
from controller.planning.relaxation import Relaxation, Solution, fractions

PROVEN_GAP = 1e-4
PROVEN_COST = 1e-6
"""A plan is optimal if it exceeds the bound by at most `PROVEN_GAP` times its cost, plus `PROVEN_COST`."""

_CHARGE_COST = 1e3
"""Costs are scaled so that a charge costs about this, which keeps tie-breaks above HiGHS's tolerances."""
_PREFERENCE_SHARE = 0.1
"""The fraction of `PROVEN_GAP` that the tie-breaking bonuses may use up."""
_WIDE_GAP = 0.01
"""Above this relative gap, beam search and time windows improve a plan sooner than branch and bound."""
_WINDOW_NODES = 30
"""The node limit for one time window. Unlike a time limit, it gives the same result on any machine."""
_WIDTHS = ((150, 1200), (600, 2500), (2000, 4000))
"""The beam widths of successive rounds, each as (width to find a plan, width to prove a bound)."""
_FAR = 5
"""A plan counts as far from the bound if its gap is this many times the allowed gap."""

_Box = tuple[Floats, Floats]
"""Lower and upper bounds on the integers."""


class SearchResult(NamedTuple):
    """What the exact search found: its best plan, if any, a lower bound, and the LP relaxation's solution.

    `counts` is also None if the search neither improved on its starting plans nor closed the gap. `closed` is
    true if the search reached the requested optimality gap, or proved that no plan exists.
    """

    counts: Counts | None
    """The best plan, or None if the search neither improved on the starting plans nor closed the gap."""
    bound: float
    """The lower bound on the cost: infinity if no plan exists, and minus infinity if nothing was proven."""
    closed: bool
    relaxed: Floats
    """The relaxation's values of the integer columns, or zeros if it was not solved."""


class Gaps(NamedTuple):
    """Two relative optimality gaps at which the plan search may stop, as fractions of the plan's cost.

    `at_once` applies until the first dive, a rounding of the LP solution, has been tried. `after_a_dive`
    applies from then on.
    """

    at_once: float
    after_a_dive: float


def search(
    model: Model, start: Costed | None, budget: Budget, gaps: Gaps, reserves: Iterable[Costed] = ()
) -> SearchResult:
    """Search for the cheapest plan and a lower bound, until the gap is closed or the `budget` is used up.

    `start` is a valid plan to improve on. `reserves` are further valid plans, which are read only if the
    quick dives leave a gap. Raises `RuntimeError` if HiGHS cannot solve the relaxation.
    """
    state = _Search(model, start, budget, gaps.at_once)
    with contextlib.suppress(OutOfTime):
        state.run_quick(gaps.after_a_dive)
    if not state.closed():
        for reserve in reserves:
            state.consider(reserve)
    with contextlib.suppress(OutOfTime):
        state.run_thorough()
    best = state.best if state.improved or state.closed() else None
    counts = None if best is None else model.counts(best.values)
    return SearchResult(counts, float(state.bound / state.scale), state.closed(), state.relaxed)


class _Search:
    """Runs the steps of one exact plan search, and keeps its best solution and its lower bound.

    The steps are the LP relaxation, dives, beam search, and branch and bound. Costs are multiplied by
    `scale`. Tie-breaking bonuses only lower the objective, so its bound is also a bound on the true cost.
    """

    def __init__(self, model: Model, start: Costed | None, budget: Budget, gap: float) -> None:
        self.model, self.budget, self.gap = model, budget, gap
        typical = float(np.median(np.abs(model.grid_cost))) if len(model.grid_cost) else 0.0
        self.scale = _CHARGE_COST / (typical if typical > 1e-6 else 1)
        self.bound, self.improved = -math.inf, False
        self.best = None if start is None else Solution(start.cost * self.scale, model.values(start.counts))
        self.bonus = np.zeros(model.program.integers)
        self.reduced_costs = self.relaxed = self.bonus
        self.relaxed_bound = -math.inf
        self.to_pack: Relaxation | None = None
        """The solved relaxation, kept only if the model is suitable for the beam search."""
        self._prefer(_PREFERENCE_SHARE * PROVEN_GAP * _CHARGE_COST / 2)

    def run_quick(self, gap_after_a_dive: float) -> None:
        if not self.program.integers:
            self.bound = math.inf if self.best is None else self.best.objective
            return
        self._relax()
        self._until_closed(self._dive_near)
        self.gap = gap_after_a_dive
        if not self._needs_beam_search():
            self._until_closed(self._dive_narrow)

    def run_thorough(self) -> None:
        # Without a relaxation, either time has run out or there is nothing to choose.
        if self.relaxed_bound == -math.inf:
            return
        sweeps = partial(self._sweep, 0.75), partial(self._sweep, 0.25)
        self._until_closed(
            *((self._pack, *sweeps) if self._needs_beam_search() else (*sweeps, self._pack)),
            self._dive_wide,
            self._solve_windows,
            self._branch,
            self._branch_without_bonuses,
        )

    def consider(self, plan: Costed) -> None:
        values = self.model.values(plan.counts)
        objective = plan.cost * self.scale - float(self.bonus @ values)
        if objective < self._ceiling():
            self.best, self.improved = Solution(objective, values), False

    def _until_closed(self, *steps: Callable[[], None]) -> None:
        for step in steps:
            if self.closed():
                return
            step()

    def _prefer(self, unit: float) -> None:
        program, bonus = self.model.program, unit * self.model.preference
        if self.best is not None:
            self.best = Solution(
                self.best.objective - float((bonus - self.bonus) @ self.best.values), self.best.values
            )
        self.unit, self.bonus, self.program = unit, bonus, program.scaled(self.scale)
        self.program.cost[: program.integers] -= bonus

    def _tolerance(self, point: Solution) -> float:
        """Return how far `point` may lie above the lower bound, in scaled cost, for the search to stop."""
        proven = PROVEN_GAP * abs(point.objective) + PROVEN_COST * self.scale
        asked = self.gap * abs(point.objective - self.model.sunk_cost * self.scale)
        return 0.99 * max(proven, asked) - float(self.bonus @ point.values)

    def closed(self) -> bool:
        if self.best is None:
            return self.bound == math.inf
        return self.best.objective - self.bound <= self._tolerance(self.best)

    def _ceiling(self) -> float:
        return math.inf if self.best is None else self.best.objective

    def _offer(self, point: Solution | None) -> None:
        if point and point.objective < self._ceiling() - 1e-7:
            self.best, self.improved = point, True

    def _offer_within(self, lower: Floats, kept: Ints, point: Solution | None) -> None:
        if point:
            values = lower.copy()
            values[kept] += point.values.round()
            self._offer(Solution(point.objective, values))

    def _relax(self) -> None:
        relaxation = Relaxation(self.program, self.budget)
        point = relaxation.solve()
        if point is None:
            if not relaxation.infeasible:
                raise RuntimeError("HiGHS could not solve the relaxation")
            self.bound = math.inf
            return
        used = float(self.bonus @ point.values)
        allowed = _PREFERENCE_SHARE * (PROVEN_GAP * abs(point.objective + used) + PROVEN_COST * self.scale)
        if used > 4 * allowed:
            # The total cost is nearly zero, as with negative prices, so the bonuses must be made smaller.
            self._prefer(self.unit * allowed / used)
            self._relax()
            return
        self.relaxed_bound, self.bound = point.objective, max(self.bound, point.objective)
        self.relaxed, self.reduced_costs = point.values, relaxation.reduced_costs()
        self.to_pack = relaxation if can_pack(self.model, point.values) else None
        if not fractions(point.values).any():
            self._offer(Solution(point.objective, point.values.round()))

    def _box(self, slack: float = math.inf) -> _Box:
        """Return the (lower, upper) bounds of the integer variables that reduced-cost fixing gives.

        They hold for every plan that costs at most `slack` more than the relaxation, and no more than the
        best plan so far.
        """
        slack = min(slack, self._ceiling() - self.relaxed_bound)
        upper = self.program.upper[: self.program.integers]
        steps = np.floor((slack + 1e-6) / np.maximum(np.abs(self.reduced_costs), 1e-9))
        lower = np.where(self.reduced_costs < 0, np.maximum(upper - steps, 0), 0)
        return lower, np.where(self.reduced_costs > 0, np.minimum(upper, steps), upper)

    def _allowance(self) -> float:
        """Return the absolute gap above the bound, in scaled cost, at which the search may stop.

        It is the `_tolerance` at the lower bound, so it needs no plan, and is never negative.
        """
        return max(0.0, self._tolerance(Solution(self.bound, self.relaxed)))

    def _dive_near(self) -> None:
        """Look for a better plan by rounding each value of the LP solution up or down, and keep it if found.

        In a large room that usually closes the gap.
        """
        part = fractions(self.relaxed)
        lower = np.round(self.relaxed - part)
        self._dive((lower, lower + (part > 0)), self._ceiling())

    def _dive_narrow(self) -> None:
        """Look for a near-optimal plan by rounding the LP, and keep it if it is the best so far.

        Only the few variables whose reduced cost is nearly zero may change, which makes this quick.
        """
        self._dive(self._box(self._allowance() / 50), self.bound + self._allowance())

    def _needs_beam_search(self) -> bool:
        """Return whether the beam search should run before any more attempts to round the LP solution.

        That is so if the model suits it, has a demand charge, and the best plan is still far above the lower
        bound, because all roundings then miss by a similar amount.
        """
        if self.to_pack is None or not self.model.supply_rows.levels:
            return False
        return self._ceiling() - self.bound > _FAR * self._allowance()

    def _gap_is_wide(self) -> bool:
        return self.best is None or self.best.objective - self.bound > _WIDE_GAP * abs(self.best.objective)

    def _pack(self) -> None:
        """Improve the best plan and the lower bound by ever wider beam searches, until the gap is closed.

        Does nothing if the gap is already narrow, or if the model does not suit the beam search.
        """
        if self.to_pack is None or not self._gap_is_wide():
            return
        packer, prover = Packer(self.model, self.program, self.to_pack, self.budget), None
        for width, proof_width in _WIDTHS:
            self._offer(packer.find(width, self._ceiling()))
            if self.best is None or self.closed():
                return
            prover = prover or packer.loosened(self.scale, self.relaxed_bound, self.best.objective)
            for bound in prover.prove(proof_width, self._proof_target(self.best)):
                self.bound = max(self.bound, bound)
            if self.closed():
                return

    def _proof_target(self, best: Solution) -> float:
        """Return the lower bound that the next proof should aim for.

        A bound nearer the best plan takes longer to prove, so a wide gap is narrowed before it is closed.
        """
        wide = _WIDE_GAP * abs(best.objective) if self._gap_is_wide() else 0.0
        return best.objective - 0.99 * max(wide, self._tolerance(best))

    def _sweep(self, round_up_from: float) -> None:
        """Look for a better plan by rounding the LP band by band, and keep it if found.

        Fractions above `round_up_from` are rounded up, and the rest down. This is ten times as fast as a full
        dive, so it helps even in a short search.
        """
        self._round(self._box(), lambda relaxation, starts: relaxation.sweep(starts, round_up_from))

    def _dive_wide(self) -> None:
        self._dive(self._box(), self._ceiling())

    def _dive(self, box: _Box, ceiling: float) -> None:
        self._round(box, lambda relaxation, starts: relaxation.dive(starts, self._allowance() / 10, ceiling))

    def _round(self, box: _Box, rounding: Callable[[Relaxation, Ints], Solution | None]) -> None:
        program, kept = self.program.within(*box)
        self._offer_within(box[0], kept, rounding(Relaxation(program, self.budget), self.model.start[kept]))

    def _solve_windows(self) -> None:
        """Improve the best plan by branch and bound on one time window after another, with the rest fixed.

        The windows widen when a round brings no gain. It ends once the gap is narrow or they span the
        horizon.
        """
        starts, width = self.model.start, max(2, self.model.charge_bands - 1)
        while self.best is not None and width < starts.max() and self._gap_is_wide():
            before = self.best.objective
            for first in range(1, starts.max() - width // 2 + 1, width // 2):
                inside, values = (starts >= first) & (starts < first + width), self.best.values
                box = np.where(inside, self._box(), values)
                self._solve_within(box[0], box[1], mip_max_nodes=_WINDOW_NODES)
                if self.closed():
                    return
            if self.best.objective >= before - PROVEN_GAP * abs(before):
                width += width // 2

    def _branch(self) -> None:
        bound = self._solve_within(*self._box())
        # Every plan outside these bounds costs more than the best one.
        self.bound = max(self.bound, min(bound, self._ceiling()))

    def _branch_without_bonuses(self) -> None:
        """Remove the tie-breaking bonuses, and run branch and bound again to improve the plan and the bound.

        Where the total cost is near zero, the bonuses prevent a proof of optimality.
        """
        self._prefer(0)
        self._relax()
        self._branch()

    def _solve_within(self, lower: Floats, upper: Floats, **options: int) -> float:
        """Run branch and bound with the integers between `lower` and `upper`, and keep any better plan.

        Returns a lower bound on the scaled cost of the plans within those limits. `options` go to HiGHS.
        """
        program, kept = self.program.within(lower, upper)
        if not len(kept):
            return self._ceiling()
        start = None if self.best is None else (self.best.values - lower)[kept]
        point, bound = branch(program, start, self.budget, 0.8 * self._allowance(), **options)
        self._offer_within(lower, kept, point)
        return bound
