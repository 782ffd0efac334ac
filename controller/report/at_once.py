"""When and where the same charges would have run in a room that charges on arrival."""

import heapq
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from controller.timeline.history import ChargeRun


class LikeChargers(NamedTuple):
    """Chargers that can stand in for each other."""

    types: frozenset[str]
    solar: bool


class Placing(NamedTuple):
    start: float
    solar: bool


def place_at_once(
    runs: Sequence[ChargeRun], pools: Sequence[LikeChargers], chargers: Iterable[LikeChargers]
) -> list[Placing]:
    """First come, first served, on as many chargers as there are. `pools` has the one that each run used.

    A charge keeps to the pool that it really used unless another is free sooner, so that the choice of a
    solar charger is not counted as a saving.
    """
    free_at: dict[LikeChargers, list[float]] = defaultdict(list)
    for pool in chargers:
        free_at[pool].append(0.0)
    fitting = {kind: [pool for pool in free_at if kind in pool.types] for kind in {run.type for run in runs}}
    busy_until: dict[str, float] = {}
    placed: dict[int, Placing] = {}
    for index, run in sorted(enumerate(runs), key=lambda item: (item[1].emptied, item[1].started)):
        # The second part of an interrupted charge cannot run beside the first.
        earliest = max(run.emptied, busy_until.get(run.battery, 0.0))
        pool = pools[index]
        if free_at[pool][0] > earliest:
            pool = min([pool, *fitting[run.type]], key=lambda other: max(free_at[other][0], earliest))
        start = max(free_at[pool][0], earliest)
        busy_until[run.battery] = start + run.time - run.started
        heapq.heapreplace(free_at[pool], busy_until[run.battery])
        placed[index] = Placing(start, pool.solar)
    return [placed[index] for index in range(len(runs))]
