"""The paper's greedy heuristic: each battery in turn takes the cheapest charger and start still free."""

import math
from collections import Counter
from collections.abc import Iterator
from functools import reduce
from operator import itemgetter, or_
from typing import NamedTuple

from controller.planning.layout import Counts, Layout, Member
from controller.planning.problem import Problem
from controller.planning.quotes import TIE, Quote, Quotes, Starts

_DELAY_PENALTIES = (0, 0.2, 0.7, 1e3)
"""For each pass, the penalty for starting one charge length later, as a multiple of a charge's cost."""
_SHARED_PEAK = 0.2
"""The fraction of a peak increase that one battery pays in some passes, since many charges share the gain."""
_LATE_BANDS = 4
"""Batteries that compete for a charger are compared by the waiting that this many bands of delay cause."""


def is_paper_problem(problem: Problem) -> bool:
    """Whether the problem is as the paper defines it: known requests, no named batteries, none optional."""
    return not any(
        kind.empties or kind.demand is not None or kind.left_empty_cost is not None
        for kind in problem.battery_types
    )


def greedy_counts(layout: Layout, previous: Counts) -> Iterator[Counts]:
    """Yield a plan, as counts by group, pool and start, for each greedy pass that places all it must.

    A battery that waits for a cheap band may take the charger or power that a later battery needs, which a
    single pass cannot foresee. So if batteries competed, a second pass penalises late starts. While some are
    still late or many are left out, further passes raise the penalty, until each battery starts as early as
    it can. A problem of the paper's form gets only the paper's pass, unless that fails. The `previous` plan
    only breaks ties.
    """
    paper = is_paper_problem(layout.problem)
    queue = _queue(layout, by_type=paper)
    starts = [Starts(layout, group) for group in layout.groups]
    for delay_penalty in _DELAY_PENALTIES:
        for peak_share in (1, _SHARED_PEAK) if layout.problem.peak_price or layout.problem.peaks else (1,):
            attempt = _Pass(
                layout, previous, Quotes(layout, starts, delay_penalty, peak_share), by_charger=paper
            )
            if complete := attempt.run(queue):
                yield attempt.counts
        squeezed = attempt.made_late or attempt.left_out > len(queue) / 20
        if complete and (paper or not (squeezed if delay_penalty else attempt.crowded)):
            return
        if paper:
            queue = _queue(layout, by_type=False)


class _QueueEntry(NamedTuple):
    group: int
    member: Member
    rank: int
    """The battery's position in the charging order of its type, from 0."""


def _queue(layout: Layout, *, by_type: bool) -> list[_QueueEntry]:
    """Return the empty batteries in the order in which a greedy pass gives them their starts.

    With `by_type` that is the paper's order: type by type, the highest cost of waiting first. Otherwise
    pinned batteries come first, and then the most urgent.
    """
    keyed: list[tuple[tuple[float, ...], _QueueEntry]] = []
    for number, kind in enumerate(layout.problem.battery_types):
        members = [
            (i, m) for i, group in enumerate(layout.groups) if group.kind == number for m in group.members
        ]
        members.sort(key=lambda entry: (entry[1].earliest, entry[1].charger is None, entry[1].latest))
        if by_type:
            keyed += [((-kind.delay_cost,), _QueueEntry(*entry, rank)) for rank, entry in enumerate(members)]
            continue
        # A request is due once a truck is expected to have waited for a tenth of a band.
        due = (layout.shortage[number].cumsum(axis=1) <= 0.1 * kind.delay_cost).sum(axis=1).tolist()
        for rank, (index, member) in enumerate(members):
            lead = layout.lead(layout.groups[index])
            start_by = min(due[rank] - lead if rank < len(due) else math.inf, member.latest)
            # Among equally urgent batteries, the first is the one whose lateness would cost most.
            ready = member.earliest + lead - 1
            late_cost = float(layout.shortage[number][rank : rank + 1, ready : ready + _LATE_BANDS].sum())
            urgency = (max(start_by, member.earliest), -late_cost, -kind.delay_cost, rank / len(members))
            # Pinned batteries go first, since their chargers are of no use until they have a start.
            key = (member.charger is None, *urgency)
            keyed.append((key, _QueueEntry(index, member, rank)))
    return [turn for _, turn in sorted(keyed, key=itemgetter(0))]


class _Pass:
    """Builds one plan, by giving each battery in turn the cheapest start and charger pool still free.

    Ties go to the `previous` plan, and then to the first pool if `by_charger`, or else to the earliest start.
    Sets of pools are bit masks, so that a thousand chargers are searched as fast as one.
    """

    def __init__(self, layout: Layout, previous: Counts, quotes: Quotes, *, by_charger: bool) -> None:
        self.layout, self.quotes, self.by_charger = layout, quotes, by_charger
        self.counts: Counts = Counter()
        self.crowded = layout.supply.tight
        self.made_late, self.left_out = False, 0
        self.previous_pools: dict[tuple[int, int], list[int]] = {}
        for group, pool, start in previous.elements():
            self.previous_pools.setdefault((group, start), []).append(pool)
        self.free_chargers = [pool.free_chargers.copy() for pool in layout.pools]
        self.full = [0] * layout.problem.bands
        for pool, free_chargers in enumerate(self.free_chargers):
            for band, count in enumerate(free_chargers):
                if not count:
                    self.full[band] |= 1 << pool
        solar = sum(1 << index for index, pool in enumerate(layout.pools) if pool.solar)
        fitting = [sum(1 << pool for pool in group.pools) for group in layout.groups]
        self.fitting = [(pools & ~solar, pools & solar) for pools in fitting]

    def run(self, queue: list[_QueueEntry]) -> bool:
        """Give each battery of the queue its cheapest free start, and record the plan in `self.counts`.

        A battery with no worthwhile start is skipped. Returns whether every required charge was placed.
        """
        needed = self.layout.needed
        placed, skipped = [0] * len(needed), [0] * len(needed)
        for index, member, rank in queue:
            kind = self.layout.groups[index].kind
            if placed[kind] == needed[kind]:
                continue
            quote = self.quotes.ask(index, member, max(0, rank - skipped[kind]))
            choice = self._cheapest(index, member.earliest, quote)
            if choice is None:
                skipped[kind] += 1
                self.left_out += quote.costs[quote.order[0]] < math.inf
            else:
                placed[kind] += 1
                self._take(index, *choice)
            if not (self.made_late or self.by_charger):
                self.made_late = quote.is_late(None if choice is None else choice[1] - member.earliest)
        return all(need in (None, count) for need, count in zip(needed, placed, strict=True))

    def _cheapest(self, index: int, earliest: int, quote: Quote) -> tuple[int, int] | None:
        """Return the cheapest (pool, start band) with a free charger for a battery of group `index`, or None.

        `quote` has the cost of each start from band `earliest` on. Ties go to the previous plan, and then to
        the first pool if `by_charger`, or else to the first band. Also advances `quote.taken` past starts
        that have no free charger, and sets `crowded` if it meets one.
        """
        group, pools, width = self.layout.groups[index], self.fitting[index], len(quote.costs) // 2
        ceiling = 1e300  # under infinity, which marks the starts that are ruled out
        ties: list[tuple[bool, int, int, int]] = []
        for place in quote.order[quote.taken :]:
            if quote.costs[place] > ceiling:
                break
            start, free = earliest + place % width, pools[place >= width]
            if free and not group.pinned:
                end = start - 1 + self.layout.hold(group, start)
                free &= ~reduce(or_, self.full[group.held_from[start] - 1 : end])
                self.crowded |= not free
            if not free:
                # Pools only get fuller while a quote is valid, so the next identical battery can skip this.
                quote.taken += not ties
            else:
                ceiling = min(ceiling, quote.costs[place] + TIE)
                preferred = [pool for pool in self.previous_pools.get((index, start), ()) if free >> pool & 1]
                pool = preferred[0] if preferred else (free & -free).bit_length() - 1
                ties.append((not preferred, pool if self.by_charger else start, pool, start))
        return min(ties)[2:] if ties else None

    def _take(self, index: int, pool: int, start: int) -> None:
        group, free_chargers = self.layout.groups[index], self.free_chargers[pool]
        self.counts[index, pool, start] += 1
        if pool in self.previous_pools.get((index, start), ()):
            self.previous_pools[index, start].remove(pool)
        end = start - 1 + self.layout.hold(group, start)
        if group.pinned:
            for band in range(end, len(free_chargers)):
                free_chargers[band] += 1
                self.full[band] &= ~(1 << pool)
        else:
            for band in range(group.held_from[start] - 1, end):
                free_chargers[band] -= 1
                if not free_chargers[band]:
                    self.full[band] |= 1 << pool
        self.quotes.add_load(index, start, solar=self.layout.pools[pool].solar)
