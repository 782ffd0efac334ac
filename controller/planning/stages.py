"""Split the counting model into bands, to give the beam search each partial plan's cost and bounds.

In arrays that describe many plans, each column is one plan.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from controller.planning.model import Model
from controller.planning.problem import Floats, Ints
from controller.planning.program import Program

TOLERANCE = 1e-7
"""HiGHS's feasibility tolerance for the bounds of a row."""

Activity = Callable[[Ints], Floats]
"""A function from row indices to each plan's activity in them: the sum of its starts' coefficients."""


class Cuts(NamedTuple):
    """The coefficients of linear lower bounds on a partial plan's remaining cost, one bound in each row.

    A bound is `constant`, plus `per_charge` times the plan's start counts, plus `per_level` times its peaks.
    """

    constant: Floats
    per_charge: Floats
    per_level: Floats


class Stages:
    """Computes the costs, slack and lower bounds of the beam search's partial plans, one band at a time.

    It holds the MIP as a dense matrix, with the integer columns sorted by start band (`order`). A constraint
    closes in the last band that has a start in it. After that band it can no longer change.
    """

    def __init__(self, model: Model, program: Program) -> None:
        self._program, self._supply, self._reach = program, model.supply_rows, model.charge_bands
        supply, integers = model.supply_rows, program.integers
        self.order = np.lexsort((model.kind, model.start))
        self._start, self.most = model.start[self.order], program.upper[self.order]
        self.last = int(self._start[-1])
        self._kind = model.kind[self.order]

        # One more row, empty and unbounded, stands for row -1.
        self._lower, self._upper = np.append(program.row_lower, -np.inf), np.append(program.row_upper, np.inf)
        levels = np.array([level.column for level in supply.levels], dtype=np.int64)
        self._dense = np.concatenate([self.order, supply.solar_columns, levels])
        place = np.full(len(program.cost), -1)
        place[self._dense] = np.arange(len(self._dense))
        dense = place[program.columns] >= 0
        self._matrix = np.zeros((len(self._upper), len(self._dense)))
        self._matrix[program.rows[dense], place[program.columns[dense]]] = program.values[dense]
        self.charges = self._matrix[:, :integers]

        self._band_closes = np.minimum(np.arange(1, len(supply.solar) + 1), self.last)
        self._closes = np.where(self.charges != 0, self._start, 1).max(axis=1)
        self._relieved_until = np.where(self.charges < 0, self._start, 0).max(axis=1)
        self._is_supply = np.zeros(len(self._upper), dtype=bool)
        for rows in (supply.solar, supply.limit, *(level.rows for level in supply.levels)):
            self._closes[rows], self._is_supply[rows] = self._band_closes, True
        sunny = supply.solar >= 0
        self._settles = np.concatenate([self._start, self._band_closes[sunny]])
        self._sun_kwh, self._premium = np.zeros((2, len(sunny)))
        self._sun_kwh[sunny] = program.upper[supply.solar_columns]
        self._premium[sunny] = program.cost[supply.solar_columns]
        self._capacity = np.where(self._is_supply, np.inf, self._upper)
        self._capacity[supply.limit] = self._upper[supply.limit] + self._sun_kwh

        # Every remaining column is a slack variable for the shortfall of one row.
        self._short_rows, self._short_columns = program.rows[~dense], program.columns[~dense]
        self._shortfall_cost = {}
        for row in np.unique(self._short_rows).tolist():
            columns = self._short_columns[self._short_rows == row]
            cheapest_first = np.sort(program.cost[columns].repeat(program.upper[columns].astype(int)))
            self._shortfall_cost[row] = np.append(np.cumsum(cheapest_first)[::-1], 0)
        weights = np.random.default_rng(0).random(len(self._upper) + self._kind.max() + 1)
        self._row_weights, self._kind_weights = np.split(weights, [len(self._upper)])

    def columns(self, band: int) -> slice:
        """Return the positions in `order` of the integer columns that start in `band`."""
        return slice(*np.searchsorted(self._start, [band, band + 1]))

    def cuts(self, prices: Floats, band: int) -> Cuts:
        """Return linear lower bounds on the remaining cost of plans whose starts are fixed up to `band`.

        There is one Lagrangian cut for each row of `prices`, which has a dual price for each constraint. Any
        prices give a valid bound.
        """
        program, priced = self._program, len(self._settles)
        side = np.where(prices > 0, program.row_lower, program.row_upper)
        counted = (self._closes[:-1] > band) & np.isfinite(side)
        prices = prices * counted
        reduced = program.cost[self._dense] - prices @ self._matrix[:-1]
        constant = program.offset + (prices * np.where(counted, side, 0)).sum(axis=1)
        free = program.upper[self._dense[:priced]] * (self._settles > band)
        constant += np.minimum(reduced[:, :priced], 0) @ free
        short = program.cost[self._short_columns] - prices[:, self._short_rows]
        constant += np.minimum(short, 0) @ program.upper[self._short_columns]
        return Cuts(constant[:, None], reduced[:, : program.integers], reduced[:, priced:])

    def signature(self, band: int, *, exact: bool) -> Floats:
        """Return hash weights for the starts, to detect equivalent partial plans.

        Plans with the same weighted sum leave the same choices after this band. If not `exact`, it is enough
        that they leave the same load and have charged the same number of each type.
        """
        weights = self._row_weights * (self._closes > band)
        signature: Floats = (weights if exact else weights * self._is_supply) @ self.charges
        return signature if exact else signature + self._kind_weights[self._kind]

    def slack(self, band: int, earlier: Floats) -> tuple[Floats, Floats]:
        """Return what a start in `band` uses of each hard constraint, and what each partial plan has left.

        The two matrices are `[constraint, start column]` and `[constraint, plan]`. `earlier` holds each
        plan's counts of the starts before `band`.
        """
        takes = self.charges[:, self.columns(band)]
        rows = np.flatnonzero(np.isfinite(self._capacity) & (self._relieved_until < band) & takes.any(axis=1))
        # Among rows with the same coefficients for these starts, only the one with the least slack matters.
        rows = rows[np.lexsort(takes[rows].T)]
        firsts = np.flatnonzero(np.diff(takes[rows], axis=0, prepend=np.inf).any(axis=1))
        left = self._capacity[rows, None] - self.charges[rows, : len(earlier)] @ earlier
        return takes[rows[firsts]], np.minimum.reduceat(left, firsts)

    def excess(self, band: int, earlier: Floats) -> tuple[Floats, Floats]:
        """Return what a start in `band` adds to each peak there, and each partial plan's excess without it.

        The two matrices are `[peak, start column]` and `[peak, plan]`, in kWh per whole band. The excess
        assumes that all the sun is used, and is negative where headroom is left. `earlier` holds each plan's
        counts of the starts before `band`.
        """
        levels, index = self._supply.levels, band - 1
        rows = np.array([level.rows[index] for level in levels], dtype=np.int64)
        shares = np.array([level.shares[index] for level in levels])[:, None]
        slack = self._upper[rows] + [self._sun_kwh[index] * level.net_of_solar for level in levels]
        excess = self.charges[rows, : len(earlier)] @ earlier - slack[:, None]
        return self.charges[rows, self.columns(band)] / shares, excess / shares

    def settle(self, band: int, activity: Activity, levels: Floats) -> tuple[Floats, Floats]:
        """Return each partial plan's peaks, and the cost that becomes final with its starts in `band`.

        That is the solar and waiting cost of the constraints that no later start can change, and is infinite
        for a plan that violates one. `activity` gives each plan's sum in given rows, and `levels` its peaks
        so far. A peak is a demand charge's highest excess, in kWh per whole band.
        """
        levels, cost = self._settle_supply(band, activity, levels)
        rows = np.flatnonzero((self._closes == band) & ~self._is_supply)
        for row, sums in zip(rows.tolist(), activity(rows), strict=True):
            if row in self._shortfall_cost:
                cost += self._shortfall_cost[row].take(sums.astype(int), mode="clip")
            else:
                cost[(sums > self._upper[row] + TOLERANCE) | (sums < self._lower[row] - TOLERANCE)] = np.inf
        return levels, cost

    def _settle_supply(self, band: int, activity: Activity, levels: Floats) -> tuple[Floats, Floats]:
        """Return each partial plan's peaks after `band`, and what solar energy adds to that band's cost.

        That cost is negative where sun is cheaper than the grid, and infinite for a plan over the grid limit.
        Solar energy that costs more than the grid shaves a peak for free here, so the cost is a lower bound.
        """
        supply = self._supply
        bands = np.arange(band - 1, len(supply.solar))[: self._reach if band < self.last else None]

        def over(rows: Ints) -> Floats:
            over_kwh: Floats = activity(rows[bands]) - self._upper[rows[bands], None]
            return over_kwh

        sun_kwh = np.minimum(self._sun_kwh[bands, None], -over(supply.solar))
        levels = levels.copy()
        for reached, level in zip(levels, supply.levels, strict=True):
            excess_kwh = over(level.rows) - sun_kwh if level.net_of_solar else over(level.rows)
            np.maximum(reached, (excess_kwh / level.shares[bands, None]).max(axis=0), out=reached)
        premium = self._premium[bands] * (self._band_closes[bands] == band)
        cost = np.minimum(premium, 0) @ sun_kwh
        if (supply.limit[bands] >= 0).any():
            needed_kwh = np.maximum(over(supply.limit), 0)
            cost += np.maximum(premium, 0) @ needed_kwh
            cost[(needed_kwh - sun_kwh).max(axis=0) > TOLERANCE] = np.inf
        return levels, cost
