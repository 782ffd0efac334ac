"""Find integer plans under a tight grid limit or peak, by a beam search through the bands.

Partial plans are extended by one band's starts at a time, and those with the lowest bounds are kept. A plan's
bound is the cost that it has already fixed, plus the highest of several cuts (linear lower bounds) on the
remaining cost. Solving the LP relaxation for the remainder of one plan gives a cut that is valid for all of
them, so a few solves per band rank thousands of plans.
"""

import math
from collections import defaultdict, deque
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from controller.planning.budget import Budget
from controller.planning.model import Model
from controller.planning.problem import Floats, Ints
from controller.planning.program import Program
from controller.planning.relaxation import Relaxation, Solution
from controller.planning.stages import TOLERANCE, Cuts, Stages

_MOST_CELLS = 2_000_000
"""The size limit of any one matrix: rows by integer columns, or either of those by partial plans."""
_MOST_STARTS_IN_A_BAND = 10
"""The highest mean number of starts per band for a beam search.

More have too many combinations, and rounding the relaxation then loses little.
"""
_FEWEST_BANDS = 12
"""The fewest start bands for a beam search. Branch and bound is quicker on a shorter horizon."""
_GROWING, _GROWN, _SETTLED = 10, 30, 2
"""Multiples of the beam width to keep: while extending a band, after that, and until its cuts are added.

More plans are kept at first because wasted headroom shows in a bound only once the band is settled.
"""
_CUTS = 12
"""The maximum number of cuts that are carried from one band to the next."""
_SOLVES_TO_FIND, _SOLVES_TO_PROVE = 2, 6
"""LP solves per band when finding a plan and when proving a bound.

A proof usually ends early in the horizon, so it can afford more.
"""
_RAY_PRICE = 1e4
"""The step along the dual ray when a partial plan is infeasible: about ten charges' scaled cost."""


class _Plans(NamedTuple):
    """The partial plans that the beam search keeps, as matrices of start counts with a column for each plan.

    A plan consists of column `parent` of `earlier`, for the earlier bands, and its own starts in the current
    band in `latest`. `levels` holds its highest excess so far for each demand charge, in kWh per whole band,
    and `settled` the cost that it has fixed.
    """

    earlier: Floats
    parent: Ints
    latest: Floats
    levels: Floats
    settled: Floats

    def only(self, kept: Ints) -> "_Plans":
        latest, levels = self.latest.take(kept, axis=1), self.levels.take(kept, axis=1)
        return _Plans(self.earlier, self.parent[kept], latest, levels, self.settled[kept])

    def counts(self) -> Floats:
        return np.vstack([self.earlier.take(self.parent, axis=1), self.latest])

    def sums(self, weights: Floats) -> Floats:
        first, end = len(self.earlier), len(self.earlier) + len(self.latest)
        earlier: Floats = (weights[..., :first] @ self.earlier).take(self.parent, axis=-1)
        return earlier + weights[..., first:end] @ self.latest

    def bounds(self, cuts: Cuts) -> Floats:
        """Return a lower bound on each partial plan's cost under each cut, as a matrix `[cut, plan]`."""
        return self.sums(cuts.per_charge) + cuts.per_level @ self.levels + cuts.constant + self.settled


def can_pack(model: Model, relaxed: Floats) -> bool:
    """Whether the beam search suits the model: power is scarce, the matrix is small, and starts are few.

    `relaxed` has the LP relaxation's values of the integer columns.
    """
    small = len(model.start) * len(model.program.row_lower) <= _MOST_CELLS
    bands = int(model.start.max())
    coarse = bool(relaxed.sum() <= _MOST_STARTS_IN_A_BAND * bands)
    return model.tight and small and coarse and bands >= _FEWEST_BANDS


class Packer:
    """A beam search through the bands, which finds plans and proves lower bounds where power is scarce.

    It starts from a solved LP relaxation, and each pass reuses the earlier passes' cuts. Ceilings and bounds
    are in the scaled cost of `program`. `find` and `prove` change the relaxation's bounds, and raise
    `OutOfTime` when the budget runs out.
    """

    def __init__(self, model: Model, program: Program, relaxation: Relaxation, budget: Budget) -> None:
        self._model, self._relaxation, self._budget = model, relaxation, budget
        self._stages, self._levels = Stages(model, program), len(model.supply_rows.levels)
        in_a_band = _GROWN * max(int(np.bincount(model.start).max()), model.charge_bands, _CUTS)
        self._widest = max(1, _MOST_CELLS // max(program.integers, len(program.row_lower), in_a_band))
        self._first_prices = relaxation.row_prices()
        self._prices: dict[int, list[Floats]] = defaultdict(list)
        self._random = np.random.default_rng(0)
        self._ceiling, self._proving = math.inf, False

    def loosened(self, scale: float, bound: float, best: float) -> "Packer":
        """Return a beam search on the model without pinned batteries, deadlines and unattended bands.

        That proves lower bounds faster. Returns `self` instead if that model is no smaller, or its LP bound
        is much weaker than `bound`. `bound` is this model's LP bound and `best` the best plan's cost, both
        multiplied by the cost `scale`.
        """
        model = self._model.loosened()
        if not 0 < len(model.start) < len(self._model.start):
            return self
        program = model.program.scaled(scale)
        relaxation = Relaxation(program, self._budget)
        point = relaxation.solve()
        if point is None or point.objective < bound - (best - bound) / 10:
            return self
        return Packer(model, program, relaxation, self._budget)

    def find(self, width: int, ceiling: float) -> Solution | None:
        """Search with a beam of `width` plans, and return the best plan cheaper than `ceiling`, or None."""
        self._ceiling, self._proving = ceiling, False
        ((plans, _),) = deque(self._bands(width, _SOLVES_TO_FIND), maxlen=1)
        if not len(plans.parent):
            return None
        return self._relaxation.solve_with_fixed(self._stages.order, plans.counts()[:, 0])

    def prove(self, width: int, ceiling: float) -> Iterator[float]:
        """Yield a proven lower bound on the optimum after each band, capped at `ceiling`.

        No plan below the ceiling is dropped. If they overflow the beam, the ceiling is lowered instead.
        """
        self._ceiling, self._proving = ceiling, True
        for _, lowest in self._bands(width, _SOLVES_TO_PROVE):
            yield lowest

    def _bands(self, width: int, solves: int) -> Iterator[tuple[_Plans, float]]:
        """Run one beam search, and yield after each band the surviving partial plans and their lowest bound.

        At most `width` plans survive, best first, and the search ends early if none does. `solves` is the
        most LP solves for each band.
        """
        stages, width, none = self._stages, min(width, self._widest), np.zeros((0, 1))
        plans = _Plans(none, np.zeros(1, dtype=np.int64), none, np.zeros((self._levels, 1)), np.zeros(1))
        prices = self._first_prices[None]
        for band in range(1, stages.last + 1):
            plans = self._grow(plans, band, prices, width)
            prices = np.vstack([prices, *self._prices[band]])
            plans, bounds = self._settle(plans, band, prices, _SETTLED * width)
            if band < stages.last:
                prices, bounds = self._add_cuts(plans, band, prices, bounds, width, solves)
            highest = bounds.max(axis=0)
            plans = plans.only(self._lowest(highest, width))
            yield plans, float(highest.min(initial=self._ceiling))
            if not len(plans.parent):
                return
            uses = np.bincount(bounds.argmax(axis=0), minlength=len(prices))
            prices = prices[np.argsort(-uses, kind="stable")[:_CUTS]]

    def _lowest(self, bounds: Floats, count: int, signatures: Floats | None = None) -> Ints:
        """Return the indices of up to `count` partial plans whose `bounds` are below the cost ceiling.

        The lowest bound comes first. Of plans with equal `signatures`, which are equivalent, only the best is
        kept. When proving a bound, it also lowers the ceiling to the bound of the first plan that is left
        out.
        """
        order = np.flatnonzero(bounds < self._ceiling)
        order = order[np.argsort(bounds[order], kind="stable")]
        if signatures is not None:
            order = order[np.sort(np.unique(signatures[order].round(9), return_index=True)[1])]
        if self._proving and len(order) > count:
            self._ceiling = float(bounds[order[count]])
        return order[:count]

    def _signatures(self, plans: _Plans, weights: Floats) -> Floats:
        signatures: Floats = plans.sums(weights) + np.exp(np.arange(self._levels) / 7) @ plans.levels
        return signatures

    def _grow(self, plans: _Plans, band: int, prices: Floats, width: int) -> _Plans:
        """Return the partial plans extended by the feasible combinations of charges that start in `band`.

        Only the `width * _GROWN` with the lowest bounds are kept. `prices` has the row prices (LP duals) from
        which those bounds are computed, one vector for each cut.
        """
        stages, columns, earlier = self._stages, self._stages.columns(band), plans.counts()
        latest = np.zeros((columns.stop - columns.start, len(plans.parent)))
        plans = plans._replace(earlier=earlier, parent=np.arange(len(plans.parent)), latest=latest)
        if not len(latest):
            return plans
        cuts, weights = stages.cuts(prices, band - 1), stages.signature(band - 1, exact=self._proving)
        bounds, signatures = plans.bounds(cuts), self._signatures(plans, weights)
        (takes, left), (adds, excess) = stages.slack(band, earlier), stages.excess(band, earlier)
        excess -= plans.levels
        for place, column in enumerate(range(columns.start, columns.stop)):
            self._budget.take_beam_step(bounds.size)
            take, add, slope = takes[:, place, None], adds[:, place, None], cuts.per_charge[:, column, None]
            # Until this column was fixed, each cut assumed the count that made the cut lowest.
            bounds -= np.minimum(slope, 0) * stages.most[column]
            filled = take[:, 0] > 0
            most = ((left[filled] + TOLERANCE) / take[filled]).min(axis=0, initial=stages.most[column])
            source, number, lowest = self._choices(bounds, slope, excess, add, cuts.per_level, most)
            signatures = signatures[source] + number * weights[column]
            last = place == len(latest) - 1
            if len(source) > (count := width * (_GROWN if last else _GROWING)):
                kept = self._lowest(lowest, count, signatures)
                source, number, signatures = source[kept], number[kept], signatures[kept]
            plans = plans.only(source)
            plans.latest[place] = number
            if last:
                break
            bounds = bounds.take(source, axis=1) + slope * number
            left, excess = left.take(source, axis=1) - take * number, excess[:, source] + add * number
        return plans

    def _choices(
        self, bounds: Floats, slope: Floats, excess: Floats, add: Floats, per_level: Floats, most: Floats
    ) -> tuple[Ints, Ints, Floats]:
        """Try 0, 1, 2 and more charges of one (group, pool, start) in each partial plan of the beam.

        Returns three parallel arrays, of plan index, number of charges and lower bound, for the tries that
        stay below the cost ceiling. `bounds` and the peak `excess` are the plans' with no such charge, and
        each charge adds `slope` and `add` to them. `per_level` prices the excess, and `most` is each plan's
        highest number.
        """
        found: list[tuple[Ints, Ints, Floats]] = []
        plans, before = np.arange(len(most)), np.full(len(most), np.inf)
        while not found or len(plans):
            number = len(found)
            each = bounds.take(plans, axis=1)
            each += number * slope
            for price, over in zip(per_level.T, excess.take(plans, axis=1) + number * add, strict=True):
                each += price[:, None] * np.maximum(over, 0)
            lowest = each.max(axis=0)
            below = lowest < self._ceiling
            found.append((plans[below], np.full(np.count_nonzero(below), number), lowest[below]))
            # The bound is convex in the number, so once it has risen past the ceiling it stays there.
            more = (below | (lowest < before)) & (most[plans] >= number + 1)
            plans, before = plans[more], lowest[more]
        source, numbers, lowest = map(np.concatenate, zip(*found, strict=True))
        return source, numbers, lowest

    def _settle(self, plans: _Plans, band: int, prices: Floats, count: int) -> tuple[_Plans, Floats]:
        stages = self._stages
        levels, cost = stages.settle(band, lambda rows: plans.sums(stages.charges[rows]), plans.levels)
        settled = plans._replace(levels=levels, settled=plans.settled + cost)
        bounds = settled.bounds(stages.cuts(prices, band))
        signatures = self._signatures(settled, stages.signature(band, exact=self._proving))
        kept = self._lowest(bounds.max(axis=0), count, signatures)
        return settled.only(kept), bounds[:, kept]

    def _add_cuts(
        self, plans: _Plans, band: int, prices: Floats, bounds: Floats, width: int, solves: int
    ) -> tuple[Floats, Floats]:
        """Tighten the plans' lower bounds with new cuts, from the LP of the best and a random plan in turn.

        Returns the row prices and the bounds, both extended by the new cuts. At most `solves` plans are
        tried, from among the best `width`. The new cuts are also kept for later passes.
        """
        stages, relaxation, highest = self._stages, self._relaxation, bounds.max(axis=0)
        untried = np.ones(len(highest), dtype=bool)
        for turn in range(solves):
            order = np.argsort(highest, kind="stable")[:width]
            order = order[untried[order] & (highest[order] < self._ceiling)]
            if not len(order):
                break
            chosen = order[[self._random.integers(len(order)) if turn % 2 else 0]]
            untried[chosen] = False
            counts = plans.only(chosen).counts()[:, 0]
            if relaxation.solve_with_fixed(stages.order[: len(counts)], counts):
                new = relaxation.row_prices()
            elif relaxation.infeasible:
                new = self._first_prices + _RAY_PRICE * relaxation.ray()
            else:
                continue
            (bound,) = plans.bounds(stages.cuts(new[None], band))
            if bound[chosen] > highest[chosen] + 1e-3:
                self._prices[band].append(new)
                prices, bounds = np.vstack([prices, new]), np.vstack([bounds, bound])
                highest = np.maximum(highest, bound)
        return prices, bounds
