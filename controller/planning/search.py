"""Solve the counting model, by the cheapest means that closes the gap.

The relaxation is nearly always within a hair of the optimum, so a dive from it is tried first.
Under a tight limit or peak it is not, and the packer finds both the plan and the bound.
Branch and bound starts from the best plan so far, without the columns that the bound rules out.
"""

import contextlib
import math
from collections.abc import Callable, Iterable
from functools import partial
from typing import NamedTuple

import numpy as np

from controller.planning.branching import branch
from controller.planning.layout import Counts
from controller.planning.model import Model
from controller.planning.packing import Packer, can_pack
from controller.planning.pricing import Costed
from controller.planning.problem import Floats, Ints
from controller.planning.relaxation import OutOfTime, Relaxation, Solution, fractions

PROVEN_GAP = 1e-4
PROVEN_COST = 1e-6
"""A plan is optimal if it is within this share of its cost, plus this cost, of the bound."""

_CHARGE_COST = 1e3
"""Costs are scaled so that a charge costs about this, which keeps preferences above HiGHS's tolerances."""
_PREFERENCE_SHARE = 0.1
"""How much of the proven gap preferences may use up."""
_WIDE_GAP = 0.01
"""Branch and bound is slow to close more than this: the packer and windows find better plans sooner."""
_WINDOW_NODES = 30
"""Counting nodes rather than seconds keeps the result the same on any machine."""
_WIDTHS = ((150, 1200), (600, 2500), (2000, 4000))
"""How many plans the packer carries from band to band: to find a better one, and then to prove a bound."""
_FAR = 5
"""A plan is far from the bound at this many times the gap that is allowed."""

_Box = tuple[Floats, Floats]
"""Lower and upper bounds on the integers."""


class SearchResult(NamedTuple):
    counts: Counts | None
    """None where the search neither found a better plan nor closed the gap."""
    bound: float
    """Infinite where no plan exists, and minus infinity where nothing was proven."""
    closed: bool
    relaxed: Floats
    """The relaxation's charges, and none where it was not solved."""


class Gaps(NamedTuple):
    """How near the bound the search may stop, as shares of the cost."""

    at_once: float
    after_a_dive: float


def search(
    model: Model, start: Costed | None, deadline: float, gaps: Gaps, reserves: Iterable[Costed] = ()
) -> SearchResult:
    """`start` is a valid plan. So are `reserves`, which are drawn on only if the quick dives leave a gap."""
    state = _Search(model, start, deadline, gaps.at_once)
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
    """Preferences only ever lower the objective, so its bound is a bound on the true cost too."""

    def __init__(self, model: Model, start: Costed | None, deadline: float, gap: float) -> None:
        self.model, self.deadline, self.gap = model, deadline, gap
        typical = float(np.median(np.abs(model.grid_cost))) if len(model.grid_cost) else 0.0
        self.scale = _CHARGE_COST / (typical if typical > 1e-6 else 1)
        self.bound, self.improved = -math.inf, False
        self.best = None if start is None else Solution(start.cost * self.scale, model.values(start.counts))
        self.bonus = np.zeros(model.program.integers)
        self.reduced_costs = self.relaxed = self.bonus
        self.relaxed_bound = -math.inf
        self.to_pack: Relaxation | None = None
        """The solved relaxation, kept only where the packer can use it."""
        self._prefer(_PREFERENCE_SHARE * PROVEN_GAP * _CHARGE_COST / 2)

    def run_quick(self, gap_after_a_dive: float) -> None:
        if not self.program.integers:
            self.bound = math.inf if self.best is None else self.best.objective
            return
        self._relax()
        self._until_closed(self._dive_near)
        self.gap = gap_after_a_dive
        if not self._beyond_rounding():
            self._until_closed(self._dive_narrow)

    def run_thorough(self) -> None:
        # Without a relaxation, either time has run out or there is nothing to choose.
        if self.relaxed_bound == -math.inf:
            return
        sweeps = partial(self._sweep, 0.75), partial(self._sweep, 0.25)
        self._until_closed(
            *((self._pack, *sweeps) if self._beyond_rounding() else (*sweeps, self._pack)),
            self._dive_wide,
            self._solve_windows,
            self._branch,
            self._branch_plain,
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
        """How far above the bound a plan like this one may be."""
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
        relaxation = Relaxation(self.program, self.deadline)
        point = relaxation.solve()
        if point is None:
            if not relaxation.infeasible:
                raise RuntimeError("HiGHS could not solve the relaxation")
            self.bound = math.inf
            return
        used = float(self.bonus @ point.values)
        allowed = _PREFERENCE_SHARE * (PROVEN_GAP * abs(point.objective + used) + PROVEN_COST * self.scale)
        if used > 4 * allowed:
            # The plan costs next to nothing, as when negative prices cancel the rest.
            self._prefer(self.unit * allowed / used)
            self._relax()
            return
        self.relaxed_bound, self.bound = point.objective, max(self.bound, point.objective)
        self.relaxed, self.reduced_costs = point.values, relaxation.reduced_costs()
        self.to_pack = relaxation if can_pack(self.model, point.values) else None
        if not fractions(point.values).any():
            self._offer(Solution(point.objective, point.values.round()))

    def _box(self, slack: float = math.inf) -> _Box:
        """Bounds that hold for every plan within `slack` of the relaxation and no dearer than the best."""
        slack = min(slack, self._ceiling() - self.relaxed_bound)
        upper = self.program.upper[: self.program.integers]
        steps = np.floor((slack + 1e-6) / np.maximum(np.abs(self.reduced_costs), 1e-9))
        lower = np.where(self.reduced_costs < 0, np.maximum(upper - steps, 0), 0)
        return lower, np.where(self.reduced_costs > 0, np.minimum(upper, steps), upper)

    def _allowance(self) -> float:
        """How far above the bound the search may stop."""
        return max(0.0, self._tolerance(Solution(self.bound, self.relaxed)))

    def _dive_near(self) -> None:
        """Only round what is a fraction. In a large room that is close enough."""
        part = fractions(self.relaxed)
        lower = np.round(self.relaxed - part)
        self._dive((lower, lower + (part > 0)), self._ceiling())

    def _dive_narrow(self) -> None:
        """Among the few columns that are as good as those that the relaxation uses."""
        self._dive(self._box(self._allowance() / 50), self.bound + self._allowance())

    def _beyond_rounding(self) -> bool:
        """Under a priced peak, one rounding misses by much the same as another."""
        if self.to_pack is None or not self.model.supply_rows.levels:
            return False
        return self._ceiling() - self.bound > _FAR * self._allowance()

    def _gap_is_wide(self) -> bool:
        return self.best is None or self.best.objective - self.bound > _WIDE_GAP * abs(self.best.objective)

    def _pack(self) -> None:
        """Wider and wider passes, each followed by a proof: fractions leave the bound far too low."""
        if self.to_pack is None or not self._gap_is_wide():
            return
        packer, prover = Packer(self.model, self.program, self.to_pack, self.deadline), None
        for width, proof_width in _WIDTHS:
            self._offer(packer.find(width, self._ceiling()))
            if self.best is None or self.closed():
                return
            prover = prover or packer.loosened(self.scale, self.relaxed_bound, self.best.objective)
            for bound in prover.prove(proof_width, self._worth_proving(self.best)):
                self.bound = max(self.bound, bound)
            if self.closed():
                return

    def _worth_proving(self, best: Solution) -> float:
        """The nearer the best plan, the more a proof takes, so a wide gap is narrowed before it is closed."""
        wide = _WIDE_GAP * abs(best.objective) if self._gap_is_wide() else 0.0
        return best.objective - 0.99 * max(wide, self._tolerance(best))

    def _sweep(self, round_up_from: float) -> None:
        """Ten times as fast as a wide dive, so that a tight grid limit gains from even a short search."""
        self._round(self._box(), lambda relaxation, starts: relaxation.sweep(starts, round_up_from))

    def _dive_wide(self) -> None:
        self._dive(self._box(), self._ceiling())

    def _dive(self, box: _Box, ceiling: float) -> None:
        self._round(box, lambda relaxation, starts: relaxation.dive(starts, self._allowance() / 10, ceiling))

    def _round(self, box: _Box, rounding: Callable[[Relaxation, Ints], Solution | None]) -> None:
        program, kept = self.program.within(*box)
        self._offer_within(box[0], kept, rounding(Relaxation(program, self.deadline), self.model.start[kept]))

    def _solve_windows(self) -> None:
        """Solve again for the starts in one window after another, and widen them when that stops helping."""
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
        # Every plan outside the box is dearer than the best one.
        self.bound = max(self.bound, min(bound, self._ceiling()))

    def _branch_plain(self) -> None:
        """Where the optimum is close to zero, even the preferences stand in the way of its proof."""
        self._prefer(0)
        self._relax()
        self._branch()

    def _solve_within(self, lower: Floats, upper: Floats, **options: int) -> float:
        """Branch and bound inside these bounds. Returns the bound that holds there."""
        program, kept = self.program.within(lower, upper)
        if not len(kept):
            return self._ceiling()
        start = None if self.best is None else (self.best.values - lower)[kept]
        point, bound = branch(program, start, self.deadline, 0.8 * self._allowance(), **options)
        self._offer_within(lower, kept, point)
        return bound
