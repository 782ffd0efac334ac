"""Aggregate a problem into pools of interchangeable chargers and groups of interchangeable batteries."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import accumulate, groupby
from operator import attrgetter
from typing import NamedTuple, TypeAlias

import numpy as np

from controller.planning.energy import Supply, drawn_kwh
from controller.planning.lateness import charges_needed, left_empty_cost, profile_of, shortage_costs
from controller.planning.loading import held_from
from controller.planning.problem import BatteryType, Charge, Charger, Floats, Problem

Counts: TypeAlias = Counter[tuple[int, int, int]]
"""An aggregated plan: the number of charges for each (group, pool, start band)."""

_WINDOW = attrgetter("earliest", "latest")


class Member(NamedTuple):
    """One empty battery of a group: its earliest and latest start band, its id, and its pinned charger.

    `battery`, the id, is None for a future arrival, and `charger` is None if it may use any.
    """

    earliest: int
    latest: int
    """The last start band without a penalty. It lies after the horizon if there is no deadline."""
    battery: str | None
    charger: str | None


@dataclass(frozen=True)
class Pool:
    """Interchangeable chargers: those with the same types, solar wiring and closed bands.

    `free_chargers[band - 1]` counts those that are open, and have no running charge or pinned battery.
    """

    chargers: list[Charger]
    solar: bool
    free_chargers: list[int]
    """For each band, the number of chargers that have neither a running charge nor a pinned battery."""


@dataclass(frozen=True)
class Group:
    """Empty batteries that are interchangeable in a plan: the same type, profile and usable pools.

    `members` is in ascending order of both `earliest` and `latest`, so it is optimal to give the k-th start
    to the k-th member. `kind` is the index of the type. `held_from[start]` is the band from which a charge
    with that start occupies its charger, which is earlier if nobody is there to connect the battery.
    """

    kind: int
    profile_kwh: tuple[float, ...]
    pools: list[int]
    pinned: bool
    last_start: int
    left_empty_cost: float
    held_from: list[int]
    members: list[Member] = field(default_factory=list)


class Layout:
    """A problem aggregated into charger pools and battery groups.

    If `pooled` is false, each charger forms its own pool. Batteries that cannot be charged within the horizon
    are in no group. The constructor raises `ValueError` for a malformed problem.
    """

    def __init__(self, problem: Problem, *, pooled: bool = True) -> None:
        self.problem = problem
        self.supply = Supply(problem)
        self.needed = [charges_needed(kind) for kind in problem.battery_types]
        self.shortage = [shortage_costs(problem, kind) for kind in problem.battery_types]
        self.pools = _pools(problem, pooled)
        self.chargers = {charger.name: charger for charger in problem.chargers}
        self.pool_of = {c.name: index for index, pool in enumerate(self.pools) for c in pool.chargers}
        self.groups = [
            group for index, kind in enumerate(problem.battery_types) for group in self._groups(index, kind)
        ]

    def hold(self, group: Group, start: int) -> int:
        """Return the number of bands for which a charge occupies its charger, counted from its start."""
        return len(group.profile_kwh) + (start == 1 and self.problem.elapsed > 0)

    def lead(self, group: Group) -> int:
        """Return the number of bands from a charge's start until its battery has rested and is ready."""
        return len(group.profile_kwh) + self.problem.battery_types[group.kind].rest_bands

    def loads(self, group: Group) -> Floats:
        """Return the kWh of one charge as a matrix, where `[start - 1, i]` is drawn in band `start + i`.

        The matrix has one more column than the profile, for a charge that starts partway through band 1.
        """
        kwh = np.zeros((group.last_start, len(group.profile_kwh) + 1))
        kwh[:, :-1] = group.profile_kwh
        kwh[0, : self.hold(group, 1)] = drawn_kwh(group.profile_kwh, 1, self.problem.elapsed)
        return kwh

    def count(self, charges: Iterable[Charge]) -> Counts:
        """Aggregate a plan: return its number of charges for each (group index, pool index, start band).

        Charges whose battery, charger or start is not possible in this problem are dropped.
        """
        group_of = {
            (self.problem.battery_types[group.kind].name, member.battery): index
            for index, group in enumerate(self.groups)
            for member in group.members
        }
        counts: Counts = Counter()
        for charge in charges:
            index, pool = group_of.get((charge.type, charge.battery)), self.pool_of.get(charge.charger)
            if index is not None and pool is not None:
                group = self.groups[index]
                if pool in group.pools and group.members[0].earliest <= charge.start <= group.last_start:
                    counts[index, pool, charge.start] += 1
        return counts

    def _groups(self, index: int, kind: BatteryType) -> list[Group]:
        """Group one type's empty batteries, leaving out those that cannot be charged within the horizon.

        `index` is the position of `kind` among the problem's battery types.
        """
        bands, never = self.problem.bands, self.problem.bands + 1
        fitting = [number for number, pool in enumerate(self.pools) if kind.name in pool.chargers[0].types]
        alike: dict[tuple[tuple[float, ...], int | None, int], list[Member]] = defaultdict(list)
        for battery in kind.empties:
            earliest, pool = max(1, battery.earliest), None
            if battery.charger is not None:
                pool = self.pool_of.get(battery.charger)
                if pool not in fitting:
                    continue
                earliest = max(earliest, self.chargers[battery.charger].free_from)
            latest = never if battery.latest is None else min(battery.latest, never)
            member = Member(earliest, latest, battery.id, battery.charger)
            alike[tuple(profile_of(kind, battery)), pool, battery.brought_in].append(member)
        for band, count in Counter(kind.arrivals).items():
            alike[tuple(kind.profile_kwh), None, 1] += [Member(max(1, band), never, None, None)] * count

        groups: list[Group] = []
        for (profile, pool, brought_in), members in alike.items():
            if not profile:
                raise ValueError(f"a charge profile of {kind.name} is empty")
            last_start = bands - len(profile) + 1
            if not fitting or last_start <= (self.problem.elapsed > 0):
                continue
            pools, cost = fitting if pool is None else [pool], left_empty_cost(kind, profile)
            groups += [
                Group(
                    index,
                    profile,
                    pools,
                    pool is not None,
                    last_start,
                    cost,
                    held_from(self.problem, brought_in),
                    chain,
                )
                for chain in _chains([member for member in members if member.earliest <= last_start])
            ]
        return groups


def _chains(members: list[Member]) -> list[list[Member]]:
    """Split the batteries into lists, each in ascending order of both earliest and latest start band.

    Within such a list it is optimal to start them in order. Future arrivals have no deadline, so they all
    join the first list.
    """
    chains: list[list[Member]] = []
    for (_, latest), like in groupby(sorted(members, key=_WINDOW), key=_WINDOW):
        chain = next((chain for chain in chains if chain[-1].latest <= latest), [])
        if not chain:
            chains.append(chain)
        chain += like
    return chains


def _pools(problem: Problem, pooled: bool) -> list[Pool]:
    pins = Counter(b.charger for kind in problem.battery_types for b in kind.empties if b.charger is not None)
    alike: dict[object, list[Charger]] = defaultdict(list)
    for charger in problem.chargers:
        if pins.get(charger.name, 0) > 1:
            raise ValueError(f"{pins[charger.name]} batteries are pinned to {charger.name}")
        if charger.closed and charger.name in pins:
            raise ValueError(f"a battery is pinned to {charger.name}, which has closed bands")
        key = frozenset(charger.types), charger.solar, charger.closed
        alike[key if pooled else charger.name].append(charger)
    pools = []
    for chargers in alike.values():
        freed = [0] * problem.bands
        for charger in chargers:
            if charger.name not in pins and charger.free_from <= problem.bands:
                freed[max(0, charger.free_from - 1)] += 1
        free = [count * (band not in chargers[0].closed) for band, count in enumerate(accumulate(freed), 1)]
        pools.append(Pool(chargers, chargers[0].solar, free))
    if pooled:
        # Ties go to the first pool, so this order keeps solar and versatile chargers free the longest.
        pools.sort(key=lambda pool: (pool.solar, len(pool.chargers[0].types)))
    return pools
