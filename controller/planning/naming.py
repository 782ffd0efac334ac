"""Turn an aggregated plan into charges, by assigning individual batteries and chargers."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import groupby
from operator import attrgetter
from typing import NamedTuple

from controller.planning.layout import Counts, Group, Layout, Member
from controller.planning.problem import Charge

IN_ORDER = attrgetter("start", "charger")


class _Job(NamedTuple):
    held_from: int
    start: int
    end: int
    type: str
    member: Member


def name_charges(layout: Layout, counts: Counts, previous: Sequence[Charge]) -> tuple[Charge, ...]:
    """Assign a battery and a charger to each counted start, and return the charges in start order.

    Where there is a choice, a battery keeps the charger and the start that it had in `previous`.
    """
    slots: dict[int, list[tuple[int, int]]] = defaultdict(list)
    for (index, pool, start), count in counts.items():
        slots[index] += [(start, pool)] * count
    before = {charge.battery: charge for charge in previous if charge.battery is not None}
    jobs: dict[int, list[_Job]] = defaultdict(list)
    for index in sorted(slots):
        group = layout.groups[index]
        name = layout.problem.battery_types[group.kind].name
        for start, pool, member in _pair(layout, group, sorted(slots[index]), before):
            end = start + layout.hold(group, start)
            jobs[pool].append(_Job(group.held_from[start], start, end, name, member))

    previous_by_pool: dict[int, list[Charge]] = defaultdict(list)
    for charge in previous:
        if charge.charger in layout.pool_of:
            previous_by_pool[layout.pool_of[charge.charger]].append(charge)
    pinned = {battery.charger for kind in layout.problem.battery_types for battery in kind.empties}
    charges = []
    for pool, its_jobs in jobs.items():
        free_from = {c.name: c.free_from for c in layout.pools[pool].chargers if c.name not in pinned}
        charges += _assign_chargers(free_from, its_jobs, previous_by_pool[pool])
    return tuple(sorted(charges, key=IN_ORDER))


def _pair(
    layout: Layout, group: Group, slots: list[tuple[int, int]], before: dict[str, Charge]
) -> list[tuple[int, int, Member]]:
    """Choose which of the group's batteries takes each planned (start band, pool) in the sorted `slots`.

    Returns a (start, pool, battery) for each slot. `before` is the previous plan's charge for each battery
    id, which is followed where that costs nothing.
    """
    members, never = group.members, layout.problem.bands + 1
    if not before:
        return [
            (start, pool, member) for (start, pool), member in zip(slots, members[: len(slots)], strict=True)
        ]
    if group.pinned:
        starts = [start for start, _ in slots] + [never] * (len(members) - len(slots))

        def overdue(order: list[Member]) -> int:
            return sum(max(0, start - member.latest) for start, member in zip(starts, order, strict=True))

        as_before = sorted(members, key=lambda m: before[m.battery].start if m.battery in before else never)
        possible = all(member.earliest <= start for start, member in zip(starts, as_before, strict=True))
        if possible and overdue(as_before) <= overdue(members):
            members = as_before

    paired: list[tuple[int, int, Member]] = []
    for start, together in groupby(slots, key=lambda slot: slot[0]):
        pools, others = [pool for _, pool in together], []
        for member in members[len(paired) : len(paired) + len(pools)]:
            pool = layout.pool_of.get(before[member.battery].charger) if member.battery in before else None
            if pool is not None and pool in pools:
                pools.remove(pool)
                paired.append((start, pool, member))
            else:
                others.append(member)
        paired += [(start, pool, member) for pool, member in zip(pools, others, strict=True)]
    return paired


def _assign_chargers(free_from: dict[str, int], jobs: list[_Job], previous: list[Charge]) -> list[Charge]:
    """Give each planned charge in `jobs` one of its pool's chargers, and return the resulting charges.

    This is interval colouring, so it always succeeds if the pool's capacity is never exceeded. `free_from` is
    each charger's first free band, and is updated. A job keeps its charger in `previous` if that is free.
    """
    if len(free_from) == 1 and not any(job.member.charger for job in jobs):
        (only,) = free_from
        return [Charge(job.type, only, job.start, job.member.battery) for job in jobs]
    charges = []

    def give(job: _Job, charger: str) -> None:
        free_from[charger] = job.end
        charges.append(Charge(job.type, charger, job.start, job.member.battery))

    had: dict[object, list[str]] = defaultdict(list)
    for charge in previous:
        had[charge.battery or (charge.type, charge.start)].append(charge.charger)
    loose = []
    for job in jobs:
        if job.member.charger is None:
            loose.append((job, had.get(job.member.battery or (job.type, job.start), [])))
        else:
            give(job, job.member.charger)
    loose.sort(key=lambda entry: entry[0].held_from)
    wanted_until = {charger: job.held_from for job, chargers in loose for charger in chargers}

    for start, together in groupby(loose, key=lambda entry: entry[0].held_from):
        others = []
        for job, chargers in together:
            for charger in chargers:
                if free_from.get(charger, start + 1) <= start:
                    give(job, charger)
                    break
            else:
                others.append(job)
        if not others:
            continue
        # The charger that has been free longest is the likeliest to be clear when the battery comes.
        ranked = sorted(
            [
                (wanted_until.get(name, 0) > start, band, name)
                for name, band in free_from.items()
                if band <= start
            ]
        )
        for job, (_, _, charger) in zip(others, ranked[: len(others)], strict=True):
            give(job, charger)
    return charges
