"""Carry the last plan over to a room that has changed a little, without a search.

Within a band, a plan decides only what starts now: all else is planned again at the boundary.
So the batteries take over the last plan's starts, and one starts now instead where that is cheaper.
"""

from collections import Counter, defaultdict
from collections.abc import Sequence
from operator import itemgetter

from controller.planning.layout import Counts, Layout, Member
from controller.planning.pricing import RunningCost
from controller.planning.problem import Charge
from controller.planning.quotes import TIE

_NEGLIGIBLE = 0.01
"""A saving below this share of a charge's cost is not worth a change of plan."""
_TELLING = 0.15
"""One above this share shows that the plan no longer fits the room."""


def mend(layout: Layout, previous: Sequence[Charge], ceiling: float) -> Counts | None:
    """None where a search is due: a battery of the room is left out, or the cost is over `ceiling`, say."""
    # Under a limit or a peak, one start moves the others, which no test of single starts can see.
    if layout.supply.limited or layout.supply.peak_price or any(n is not None for n in layout.needed):
        return None
    floor = _Vacancies(layout)
    if not floor.take_over(previous):
        return None
    while (tally := RunningCost(layout, floor.counts)).cost <= ceiling:
        savings = {cell: tally.saving_now(*cell) / _charge_cost(layout, cell[0]) for cell in floor.waiting()}
        best = max(savings, key=savings.__getitem__, default=None)
        if best is None or savings[best] < _NEGLIGIBLE:
            return floor.counts
        if savings[best] > _TELLING or not floor.start_now(*best):
            break
    return None


def _charge_cost(layout: Layout, index: int) -> float:
    """What a charge costs later on is the price of leaving its battery empty."""
    return abs(layout.groups[index].left_empty_cost) + TIE


class _Vacancies:
    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._room = [pool.room.copy() for pool in layout.pools]
        self.counts: Counts = Counter()

    def take_over(self, previous: Sequence[Charge]) -> bool:
        """False if a battery that is in the room finds no start.

        A pinned battery keeps its own start. The type's other starts go to its other batteries in turn.
        """
        layout = self._layout
        pinned = {m.battery for group in layout.groups if group.pinned for m in group.members}
        own = {charge.battery: charge for charge in previous if charge.battery in pinned}
        spare: dict[str, list[Charge]] = defaultdict(list)
        for charge in sorted(previous, key=lambda charge: -charge.start):
            if charge.battery not in own:
                spare[charge.type].append(charge)
        members = [
            ((not group.pinned, member.earliest, member.latest), index, member)
            for index, group in enumerate(layout.groups)
            for member in group.members
        ]
        turns: list[tuple[tuple[bool, int], int, Member, Charge]] = []
        for (loose, _, _), index, member in sorted(members, key=itemgetter(0)):
            left = spare[layout.problem.battery_types[layout.groups[index].kind].name]
            if taken := own.get(member.battery) or (left.pop() if left else None):
                turns.append(((loose, max(taken.start, member.earliest)), index, member, taken))
            elif member.battery is not None:
                return False
        # Pinned batteries go first, since their chargers are of no use until they have a start.
        return all(
            self._place(index, start, layout.pool_of.get(charge.charger)) or member.battery is None
            for (_, start), index, member, charge in sorted(turns, key=itemgetter(0))
        )

    def waiting(self) -> list[tuple[int, int, int]]:
        """The later charges of groups that have both a battery and a charger to spare in the first band."""
        layout, started = self._layout, Counter[int]()
        for (index, _, start), count in self.counts.items():
            started[index] += count * (start == 1)
        cells = []
        for index, pool, start in self.counts:
            group = layout.groups[index]
            waits = start > 1 and group.members[started[index]].earliest == 1
            if waits and (group.pinned or self._room[pool][0]):
                cells.append((index, pool, start))
        return cells

    def start_now(self, index: int, pool: int, start: int) -> bool:
        """Bring one such charge forward. Only a pinned battery can be, without taking another's charger."""
        group, room = self._layout.groups[index], self._room[pool]
        if not group.pinned:
            return False
        for band in range(self._layout.hold(group, 1), start - 1 + self._layout.hold(group, start)):
            room[band] += 1
        self.counts -= Counter([(index, pool, start)])
        self.counts[index, pool, 1] += 1
        return True

    def _place(self, index: int, first: int, wished: int | None) -> bool:
        """At the first start from there on for which a charger is free."""
        group = self._layout.groups[index]
        pools = sorted(group.pools, key=lambda pool: pool != wished) if len(group.pools) > 1 else group.pools
        for start in range(first, group.last_start + 1):
            end = start - 1 + self._layout.hold(group, start)
            for pool in pools:
                room = self._room[pool]
                if group.pinned:
                    room[end:] = [free + 1 for free in room[end:]]
                elif all(held := room[start - 1 : end]):
                    room[start - 1 : end] = [free - 1 for free in held]
                else:
                    continue
                self.counts[index, pool, start] += 1
                return True
        return False
