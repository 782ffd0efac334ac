"""Compute when and where the recorded charges would have run if the room charged on arrival."""

import heapq
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from controller.timeline.history import ChargeRun


@dataclass(frozen=True, slots=True)
class ParkedRun(ChargeRun):
    """A parked truck's charge in the form of a `ChargeRun`, so that the report prices it like a spare's.

    `emptied` is when the truck was plugged in, and `flowing_s` how long current flowed. The truck had its
    charger to itself, so it never queues.
    """

    flowing_s: float = 0.0
    """For how long current flowed, without any pause."""


class ChargerPool(NamedTuple):
    """The key of a pool of interchangeable chargers: the battery types that fit, and the use of solar."""

    types: frozenset[str]
    solar: bool


class Placement(NamedTuple):
    """When a charge starts, in epoch seconds, and whether its charger can use solar energy."""

    start: float
    solar: bool


def place_on_arrival(
    runs: Sequence[ChargeRun], pools: Sequence[ChargerPool], chargers: Iterable[ChargerPool]
) -> list[Placement]:
    """Return when each recorded charge would have started with charging on arrival, and whether on solar.

    The result is in the order of `runs`. Batteries get a free charger in the order in which they came in
    empty, with no grid limit, and a parked truck starts when it is plugged in. `pools` holds the pool that
    each run really used, and `chargers` the pool of each charger. A charge stays in its real pool unless
    another is free sooner, so that the choice of a solar charger is not counted as a saving.
    """
    free_at: dict[ChargerPool, list[float]] = defaultdict(list)
    for pool in chargers:
        free_at[pool].append(0.0)
    fitting = {kind: [pool for pool in free_at if kind in pool.types] for kind in {run.type for run in runs}}
    busy_until: dict[str, float] = {}
    placed: dict[int, Placement] = {}
    for index, run in sorted(enumerate(runs), key=lambda item: (item[1].emptied, item[1].started)):
        if isinstance(run, ParkedRun):
            placed[index] = Placement(run.emptied, pools[index].solar)
            continue
        # The second part of an interrupted charge cannot run beside the first.
        earliest = max(run.emptied, busy_until.get(run.battery, 0.0))
        pool = pools[index]
        if free_at[pool][0] > earliest:
            pool = min([pool, *fitting[run.type]], key=lambda other: max(free_at[other][0], earliest))
        start = max(free_at[pool][0], earliest)
        busy_until[run.battery] = start + run.time - run.started
        heapq.heapreplace(free_at[pool], busy_until[run.battery])
        placed[index] = Placement(start, pool.solar)
    return [placed[index] for index in range(len(runs))]
