"""The counting model: a MIP with one integer variable for each battery group, charger pool and start band.

Its size does not depend on the number of batteries and chargers.
"""

from collections import Counter
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from controller.planning.lateness import cost_of_no_charges
from controller.planning.layout import Counts, Group, Layout
from controller.planning.problem import Floats, Ints
from controller.planning.program import Builder

_NEGLIGIBLE = 1e-7
"""Shortage costs below this fraction of the largest are dropped.

That only lowers the bound, so it stays valid.
"""

MOST_CELLS = 8_000_000
"""The limit on (group, pool) pairs times bands squared. A larger model would need over half a gigabyte."""


class Level(NamedTuple):
    """Locates one demand charge in the MIP: the `column` that holds its billed excess, and its `rows`.

    The column is in kWh per whole band, not kW. Each band's row keeps it at or above that band's excess kWh
    divided by its entry in `shares`, the fraction of the band that the load covers. If `net_of_solar`, solar
    energy lowers the load and every share is 1.
    """

    column: int
    rows: Ints
    shares: Floats
    net_of_solar: bool


class SupplyRows(NamedTuple):
    """Where the MIP's solar, grid-limit and peak constraints are, as indices of its rows and columns.

    The row arrays have one entry for each band, which is -1 where the band has no such row.
    """

    solar: Ints
    solar_columns: Ints
    """The solar-use variable of each band that has a solar row."""
    limit: Ints
    levels: list[Level]


class Model:
    """Builds the planner's MIP, whose integers count the charges of each group, pool and start band.

    It also converts between the values of those variables and plans.

    The arrays `group`, `kind`, `pool` and `start` describe the integer columns. Each (group, pool, start) of
    the previous plan has a duplicate column at the end, bounded by that plan's count. `preference` is a
    tie-breaking bonus for those duplicates and for early starts. The search scales it to a tiny amount and
    subtracts it from the costs.

    The constructor raises `MemoryError` if the model would exceed `MOST_CELLS`.
    """

    def __init__(self, layout: Layout, previous: Counts) -> None:
        self._layout, self._builder = layout, Builder()
        self._bands = layout.problem.bands
        if sum(len(group.pools) for group in layout.groups) * self._bands**2 > MOST_CELLS:
            raise MemoryError("too many kinds of battery and charger for so many bands; use longer bands")
        cells = [
            (index, pool, start)
            for index, group in enumerate(layout.groups)
            for pool in group.pools
            for start in range(group.members[0].earliest, group.last_start + 1)
        ]
        self._column_of = {cell: column for column, cell in enumerate(cells)}
        self._previous = sorted(previous.items())
        self._cells = cells + [cell for cell, _ in self._previous]
        self.group, self.pool, self.start = np.array(self._cells, dtype=np.int64).reshape(-1, 3).T
        self.kind = np.array([group.kind for group in layout.groups], dtype=np.int64)[self.group]
        integers = len(self._cells)
        self.preference = 0.5 * (1 - (self.start - 1) / self._bands) + (np.arange(integers) >= len(cells))
        self.grid_cost = np.zeros(integers)
        """For each integer column, the cost of one charge on grid energy alone."""
        self.charge_bands = max((len(group.profile_kwh) for group in layout.groups), default=1)
        self.tight = layout.supply.tight
        self.sunk_cost = 0.0
        """The waiting and overdue cost that no plan can avoid."""

        self._cost, self._upper = np.zeros(integers), np.full(integers, np.inf)
        self._upper[len(cells) :] = [count for _, count in self._previous]
        self._builder.columns(self._cost, self._upper)
        self._add_supply()
        self._add_pools()
        for index, group in enumerate(layout.groups):
            columns = np.flatnonzero(self.group == index)
            self._add_loads(group, columns)
            self._add_occupancy(group, columns)
            self._add_arrivals(group, columns)
            self._add_deadlines(group, columns)
        for number in range(len(layout.needed)):
            self._add_type(number)
        program = self._builder.build(integers)
        self.program = replace(
            program,
            offset=program.offset + self.sunk_cost,
            cost=np.concatenate([self._cost, program.cost[integers:]]),
            upper=np.concatenate([self._upper, program.upper[integers:]]),
        )

    def loosened(self) -> "Model":
        """Return a relaxed model without pinned batteries, deadlines and unattended bands.

        No plan costs more in it, so its bounds are valid here. It has fewer groups, and so fewer distinct
        plans to search.
        """
        problem = self._layout.problem
        kinds = [
            replace(kind, empties=[replace(e, charger=None, latest=None, brought_in=1) for e in kind.empties])
            for kind in problem.battery_types
        ]
        return Model(Layout(replace(problem, battery_types=kinds, attended=None)), Counter())

    def counts(self, values: Floats) -> Counts:
        """Convert the integer columns' values into a plan: the charges for each (group, pool, start)."""
        counts: Counts = Counter()
        for column in np.flatnonzero(values > 0.5).tolist():
            counts[self._cells[column]] += round(values[column])
        return counts

    def load_kwh(self, values: Floats) -> Floats:
        """Return the kWh that the planned charges draw in each band, without the running ones.

        `values` has the number of charges for each integer column, and may be fractional.
        """
        load_kwh = np.zeros(self._bands + 1)
        for index, group in enumerate(self._layout.groups):
            columns = np.flatnonzero((self.group == index) & (values > 0))
            kwh = self._layout.loads(group)[self.start[columns] - 1] * values[columns, None]
            np.add.at(load_kwh, self.start[columns, None] - 1 + np.arange(kwh.shape[1]), kwh)
        return load_kwh[:-1]

    def values(self, counts: Counts) -> Floats:
        """Convert a plan's charges for each (group, pool, start) into the integer columns' values."""
        values = np.zeros(self.program.integers)
        for cell, count in counts.items():
            values[self._column_of[cell]] = count
        for column, (cell, count) in enumerate(self._previous, len(self._column_of)):
            values[column] = min(count, counts[cell])
            values[self._column_of[cell]] -= values[column]
        return values

    def _band_rows(self, wanted: NDArray[np.bool_], upper: Floats) -> Ints:
        """Add an empty MIP row, bounded by `upper`, for each `wanted` band, and return each band's row index.

        The index is -1 for the other bands, and for one extra band after the horizon.
        """
        rows = np.full(self._bands + 1, -1)
        rows[:-1][wanted] = self._builder.rows(int(wanted.sum()), upper=upper[wanted])
        return rows

    def _add_supply(self) -> None:
        """Add the solar, grid-limit and peak constraints.

        All load is priced at the grid price, and one variable per band replaces grid energy with solar.
        """
        supply, builder = self._layout.supply, self._builder
        limited, peaked = np.isfinite(supply.limit_kwh), np.full(self._bands, bool(supply.peak_price))
        premium = supply.solar_price - supply.grid_price
        sunny = (supply.sun_kwh > 0) & ((premium < 0) | limited | peaked)
        self._solar_rows = self._band_rows(sunny, supply.sun_kwh - supply.spare_sun_kwh)
        self._limit_rows = self._band_rows(limited, supply.limit_kwh - supply.fixed_kwh)
        self._peak_rows = self._band_rows(
            peaked, supply.peak_paid_kwh - supply.fixed_kwh - supply.other_grid_kwh
        )
        builder.offset += float(supply.fixed_kwh @ supply.grid_price)
        solar = builder.columns(premium[sunny], supply.sun_kwh[sunny])
        for rows, value in ((self._solar_rows, 1), (self._limit_rows, -1), (self._peak_rows, -1)):
            builder.put(rows[:-1][sunny], solar, value)
        levels = []
        if supply.peak_price:
            levels.append(
                Level(builder.column(supply.peak_price), self._peak_rows[:-1], np.ones(self._bands), True)
            )
        self._headroom_rows = [
            self._band_rows(np.isfinite(peak.headroom_kwh), peak.headroom_kwh) for peak in supply.peaks
        ]
        for rows, peak in zip(self._headroom_rows, supply.peaks, strict=True):
            levels.append(Level(builder.column(peak.price), rows[:-1], supply.shares, False))
        for level in levels:
            builder.put(level.rows, level.column, -level.shares)
        self.supply_rows = SupplyRows(self._solar_rows[:-1], solar, self._limit_rows[:-1], levels)

    def _add_pools(self) -> None:
        pools = self._layout.pools
        shared = {pool for group in self._layout.groups if not group.pinned for pool in group.pools}
        self._solar_pool = np.array([pool.solar for pool in pools], dtype=bool)
        self._pool_rows = np.array(
            [
                self._band_rows(
                    np.full(self._bands, index in shared), np.array(pool.free_chargers, dtype=float)
                )
                for index, pool in enumerate(pools)
            ]
        )

    def _add_loads(self, group: Group, columns: Ints) -> None:
        supply, builder = self._layout.supply, self._builder
        kwh = self._layout.loads(group)[self.start[columns] - 1]
        bands = self.start[columns, None] - 1 + np.arange(kwh.shape[1])
        self.grid_cost[columns] = (kwh * np.append(supply.grid_price, 0)[bands]).sum(axis=1)
        self._cost[columns] += self.grid_cost[columns] - group.left_empty_cost
        each = columns.repeat(kwh.shape[1])
        if supply.limited:
            builder.put(self._limit_rows[bands].ravel(), each, kwh.ravel())
        if supply.peak_price:
            builder.put(self._peak_rows[bands].ravel(), each, kwh.ravel())
        for rows in self._headroom_rows:
            builder.put(rows[bands].ravel(), each, kwh.ravel())
        # One charge can use no more sun than there is. Saying so tightens the relaxation of small rooms.
        solar_kwh = np.minimum(kwh, np.append(supply.spare_sun_kwh, 0)[bands])
        solar_kwh *= self._solar_pool[self.pool[columns], None]
        builder.put(self._solar_rows[bands].ravel(), each, -solar_kwh.ravel())

    def _add_occupancy(self, group: Group, columns: Ints) -> None:
        starts, bands = self.start[columns, None], np.arange(1, self._bands + 1)
        ends = starts + np.where(starts == 1, self._layout.hold(group, 1), len(group.profile_kwh))
        # A pinned battery's charger is not counted among the pool's free chargers until the charge ends.
        firsts = np.array(group.held_from)[starts]
        place, band = np.nonzero(bands >= ends if group.pinned else (bands >= firsts) & (bands < ends))
        rows = self._pool_rows[self.pool[columns[place]], band]
        self._builder.put(rows, columns[place], -1 if group.pinned else 1)

    def _add_arrivals(self, group: Group, columns: Ints) -> None:
        earliest, starts = np.array([member.earliest for member in group.members]), self.start[columns]
        arrived = np.searchsorted(earliest, starts, side="right")
        self._upper[columns] = np.minimum(self._upper[columns], arrived)
        # Cumulative starts never decrease, so one constraint just before each arrival is enough.
        bands = np.append(np.unique(earliest)[1:] - 1, group.last_start)
        most = np.searchsorted(earliest, bands, side="right")
        needed = self._layout.needed[group.kind]
        if needed is not None:
            bands, most = bands[most < needed], most[most < needed]
        place, row = np.nonzero(starts[:, None] <= bands)
        self._builder.put(self._builder.rows(len(bands), upper=most)[row], columns[place], 1)

    def _add_deadlines(self, group: Group, columns: Ints) -> None:
        latest = np.array([member.latest for member in group.members if member.latest <= self._bands])
        if not len(latest):
            return
        costs = self._layout.problem.overdue_cost * (latest[:, None] <= np.arange(self._bands + 1)).astype(
            float
        )
        # `_add_type` charges each battery for never starting, which is the sum of its row.
        self._builder.offset -= float(costs.sum())
        self._add_shortfall(
            costs, [member.earliest for member in group.members], columns, self.start[columns]
        )

    def _add_type(self, number: int) -> None:
        layout, builder = self._layout, self._builder
        problem, kind = layout.problem, layout.problem.battery_types[number]
        builder.offset += cost_of_no_charges(problem, kind)
        groups = [index for index, group in enumerate(layout.groups) if group.kind == number]
        columns = np.flatnonzero(self.kind == number)
        if (needed := layout.needed[number]) is not None:
            builder.put(builder.rows(1, lower=needed, upper=needed).repeat(len(columns)), columns, 1)
        lead = np.array([layout.lead(group) for group in layout.groups], dtype=np.int64)
        soonest = sorted(m.earliest + int(lead[i]) for i in groups for m in layout.groups[i].members)
        ready = self.start[columns] + lead[self.group[columns]]
        self._add_shortfall(layout.shortage[number], soonest[:needed], columns, ready)

    def _add_shortfall(self, costs: Floats, soonest: list[int], columns: Ints, counts_from: Ints) -> None:
        """Add to the MIP the cost of charges that are ready late or start late.

        `costs[k, band]` is paid if at most k of the charges in `columns` count by that band. A charge counts
        from its column's band in `counts_from`: when it is ready for waiting costs, or when it starts for
        deadlines. `soonest` holds the first band from which each battery could count. The cost that no plan
        can avoid goes to `sunk_cost`.
        """
        if not costs.any():
            return
        builder, bands = self._builder, np.arange(costs.shape[1])
        most = np.searchsorted(soonest, bands, side="right")
        avoidable = np.arange(len(costs))[:, None] < most
        self.sunk_cost += float(costs[~avoidable].sum())
        costs = np.where(avoidable & (costs > _NEGLIGIBLE * costs.max()), costs, 0)
        wanted = np.count_nonzero(costs, axis=0)

        # Where every battery that can count is worth the same, the cost is linear and needs no row.
        linear = (wanted == most) & (costs[np.maximum(wanted - 1, 0), bands] == costs[0])
        worth = np.append(np.cumsum((costs[0] * linear)[::-1])[::-1], 0)
        builder.offset += float(costs[:, linear].sum())
        self._cost[columns] -= worth[np.minimum(counts_from, len(bands))]

        bands = bands[~linear & (wanted > 0)]
        if not len(bands):
            return
        rows = builder.rows(len(bands), lower=wanted[bands])
        place, row = np.nonzero(counts_from[:, None] <= bands)
        builder.put(rows[row], columns[place], 1)
        # One slack column for each run of equal costs. The costs are convex, so the cheapest fill first.
        row, k = costs.T[bands].nonzero()
        values = costs[k, bands[row]]
        breaks = np.ones(len(row) + 1, dtype=bool)
        breaks[1:-1] = (row[1:] != row[:-1]) | (values[1:] != values[:-1])
        (edges,) = breaks.nonzero()
        heads = edges[:-1]
        builder.put(rows[row[heads]], builder.columns(values[heads], edges[1:] - heads), 1)
