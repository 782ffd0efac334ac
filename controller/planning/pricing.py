"""Price an aggregated plan, so that only the best candidate needs to be assigned and evaluated."""

from typing import NamedTuple

import numpy as np

from controller.planning.lateness import cost_of_no_charges, delay_cost
from controller.planning.layout import Counts, Layout


class Costed(NamedTuple):
    """A plan, as the number of charges for each (group, pool, start band), and its total cost."""

    counts: Counts
    cost: float


def cost_of(layout: Layout, counts: Counts) -> float:
    """Return the energy, waiting and penalty cost of a plan given as counts by group, pool and start band.

    The plan is not validated. For a valid plan the result equals the evaluator's cost.
    """
    problem = layout.problem
    starts_of: list[list[int]] = [[] for _ in layout.groups]
    started = np.zeros((len(layout.groups), 2, problem.bands))
    for (index, pool, start), count in counts.items():
        starts_of[index] += [start] * count
        started[index, int(layout.pools[pool].solar), start - 1] += count
    # Row 0 is non-solar chargers and row 1 solar ones. The extra band is for `Layout.loads`' last column.
    loads_kwh = np.zeros((2, problem.bands + 1))
    for kwh, of_group in zip(map(layout.loads, layout.groups), started, strict=True):
        for load_kwh, numbers in zip(loads_kwh, of_group[:, : len(kwh)], strict=True):
            if np.count_nonzero(numbers):
                bands = np.arange(len(kwh))[:, None] + np.arange(kwh.shape[1])
                load_kwh += np.bincount(bands.ravel(), (numbers[:, None] * kwh).ravel())

    penalties = sum(cost_of_no_charges(problem, kind) for kind in problem.battery_types)
    ready: list[list[int]] = [[] for _ in problem.battery_types]
    for group, starts in zip(layout.groups, starts_of, strict=True):
        starts.sort()
        lead = layout.lead(group)
        ready[group.kind] += [start + lead for start in starts]
        spared_bands = sum(
            problem.bands + 1 - max(start, member.latest)
            for start, member in zip(starts, group.members, strict=False)
            if member.latest <= problem.bands
        )
        penalties -= len(starts) * group.left_empty_cost + spared_bands * problem.overdue_cost
    energy_cost = layout.supply.bill(loads_kwh[0, :-1] + loads_kwh[1, :-1], loads_kwh[1, :-1]).cost
    return energy_cost + sum(map(delay_cost, layout.shortage, ready)) + penalties
