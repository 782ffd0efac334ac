"""What a plan costs before it has names, so that only the best of several need be named and checked."""

from typing import NamedTuple

import numpy as np

from controller.planning.lateness import cost_of_no_charges, delay_cost
from controller.planning.layout import Counts, Layout
from controller.planning.problem import Floats


class Costed(NamedTuple):
    counts: Counts
    cost: float


class RunningCost:
    """The load and the ready batteries of valid charges. `cost` is what the evaluator would say."""

    def __init__(self, layout: Layout, counts: Counts) -> None:
        self._layout, problem = layout, layout.problem
        self._kwh = [layout.loads(group) for group in layout.groups]
        self._starts: list[list[int]] = [[] for _ in layout.groups]
        started = np.zeros((len(layout.groups), 2, problem.bands))
        for (index, pool, start), count in counts.items():
            self._starts[index] += [start] * count
            started[index, int(layout.pools[pool].solar), start - 1] += count
        # On plain chargers and on solar ones, with a band more for the last column of `Layout.loads`.
        self._load_kwh = np.zeros((2, problem.bands + 1))
        for kwh, of_group in zip(self._kwh, started, strict=True):
            for load_kwh, numbers in zip(self._load_kwh, of_group[:, : len(kwh)], strict=True):
                if np.count_nonzero(numbers):
                    bands = np.arange(len(kwh))[:, None] + np.arange(kwh.shape[1])
                    load_kwh += np.bincount(bands.ravel(), (numbers[:, None] * kwh).ravel())

        penalties = sum(cost_of_no_charges(problem, kind) for kind in problem.battery_types)
        self._ready: list[list[int]] = [[] for _ in problem.battery_types]
        for group, starts in zip(layout.groups, self._starts, strict=True):
            starts.sort()
            lead = layout.lead(group)
            self._ready[group.kind] += [start + lead for start in starts]
            spared_bands = sum(
                problem.bands + 1 - max(start, member.latest)
                for start, member in zip(starts, group.members, strict=False)
                if member.latest <= problem.bands
            )
            penalties -= len(starts) * group.left_empty_cost + spared_bands * problem.overdue_cost
        self._energy_cost = self._bill(self._load_kwh)
        self._delay_costs = list(map(delay_cost, layout.shortage, self._ready))
        self.cost = self._energy_cost + sum(self._delay_costs) + penalties

    def saving_now(self, index: int, pool: int, start: int) -> float:
        """What it would save if one of these charges began in the first band instead."""
        layout, group, kwh = self._layout, self._layout.groups[index], self._kwh[index]
        load_kwh, solar = self._load_kwh.copy(), int(layout.pools[pool].solar)
        load_kwh[solar, start - 1 : start - 1 + kwh.shape[1]] -= kwh[start - 1]
        load_kwh[solar, : kwh.shape[1]] += kwh[0]
        ready = [*self._ready[group.kind], 1 + layout.lead(group)]
        ready.remove(start + layout.lead(group))
        sooner = [1, *self._starts[index]]
        sooner.remove(start)
        overdue_bands = sum(
            max(was, member.latest) - max(moved, member.latest)
            for was, moved, member in zip(self._starts[index], sooner, group.members, strict=False)
        )
        before = self._energy_cost + self._delay_costs[group.kind]
        after = self._bill(load_kwh) + delay_cost(layout.shortage[group.kind], ready)
        return before - after + overdue_bands * layout.problem.overdue_cost

    def _bill(self, load_kwh: Floats) -> float:
        return self._layout.supply.bill(load_kwh[0, :-1] + load_kwh[1, :-1], load_kwh[1, :-1]).cost
