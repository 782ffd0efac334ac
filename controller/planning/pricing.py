"""What a plan costs before it has names, so that only the best of several need be named and checked."""

from typing import NamedTuple

import numpy as np

from controller.planning.lateness import cost_of_no_charges, delay_cost
from controller.planning.layout import Counts, Layout


class Costed(NamedTuple):
    counts: Counts
    cost: float


def costed(layout: Layout, counts: Counts) -> Costed:
    """As the evaluator would price these charges, which must be valid."""
    problem = layout.problem
    starts = np.zeros((len(layout.groups), 2, problem.bands), dtype=np.int64)  # on plain and solar chargers
    for (index, pool, start), count in counts.items():
        starts[index, int(layout.pools[pool].solar), start - 1] += count

    cost = sum(cost_of_no_charges(problem, kind) for kind in problem.battery_types)
    load_kwh = np.zeros((2, problem.bands + 1))
    ready: list[list[int]] = [[] for _ in problem.battery_types]
    for group, started in zip(layout.groups, starts, strict=True):
        kwh = layout.loads(group)
        for offset in range(kwh.shape[1]):
            load_kwh[:, offset : offset + len(kwh)] += started[:, : len(kwh)] * kwh[:, offset]
        in_order = np.arange(1, problem.bands + 1).repeat(started.sum(axis=0)).tolist()
        lead = len(group.profile_kwh) + problem.battery_types[group.kind].rest_bands
        ready[group.kind] += [start + lead for start in in_order]
        spared_bands = sum(
            problem.bands + 1 - max(start, member.latest)
            for start, member in zip(in_order, group.members, strict=False)
        )
        cost -= len(in_order) * group.left_empty_cost + spared_bands * problem.overdue_cost
    cost += sum(map(delay_cost, layout.shortage, ready))
    bill = layout.supply.bill(load_kwh[:, :-1].sum(axis=0), load_kwh[1, :-1])
    return Costed(counts, cost + bill.cost)
