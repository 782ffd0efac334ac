"""Compute the marginal cost of each start for the next battery, given the load placed by a greedy pass."""

from dataclasses import dataclass

import numpy as np

from controller.planning.energy import SLACK_KWH
from controller.planning.layout import Group, Layout, Member
from controller.planning.problem import Floats

TIE = 1e-9
"""Costs that are closer than this are equal."""


@dataclass
class Quote:
    """What each possible start band would add to a greedy plan's cost for one battery, with their ranking.

    `costs` lists the starts from the battery's earliest, first on a non-solar charger and then on a solar
    one. `order` has its indices, cheapest first, and the first `taken` of them have no free charger.
    """

    costs: list[float]
    """The cost of each start from the battery's earliest: first on a non-solar charger, then on a solar one.

    Infinite where the grid limit forbids the start, or where leaving the battery empty is cheaper.
    """
    order: list[int]
    """The indices of `costs`, cheapest first."""
    lateness: Floats
    """The waiting and overdue cost of each start. The last entry is the whole cost of not charging."""
    charge_cost: float
    taken: int = 0
    """The number of leading entries of `order` that are known to have no free charger."""

    def is_late(self, offset: int | None) -> bool:
        """Return whether starting `offset` bands after the earliest start adds much waiting cost.

        Much means more than the energy cost of one charge. An `offset` of None stands for not charging.
        """
        lateness = self.lateness[-1] - self.charge_cost if offset is None else self.lateness[offset]
        return bool(lateness - self.lateness[0] > self.charge_cost)


class Starts:
    """Precomputes the kWh, grid cost and waiting cost of each start band of one group of batteries.

    These do not depend on the other charges, so all greedy passes share them.
    """

    def __init__(self, layout: Layout, group: Group) -> None:
        supply, self.kwh = layout.supply, layout.loads(group)
        starts = np.arange(1, group.last_start + 1)
        self.bands = starts[:, None] - 1 + np.arange(self.kwh.shape[1])
        self.grid_cost = (self.kwh * np.append(supply.grid_price, 0)[self.bands]).sum(axis=1)
        self.saving = np.append(np.maximum(supply.grid_price - supply.solar_price, 0), 0)[self.bands]
        self.charge_cost = float(np.abs(self.grid_cost).mean()) + 1e-3
        self.starts = np.append(starts, layout.problem.bands + 1)

        # The battery of rank k bears the wait of request k. The last row is for batteries with no request.
        shortage = layout.shortage[group.kind]
        waited = np.zeros((len(shortage) + 1, shortage.shape[1] + 1))
        np.cumsum(shortage, axis=1, out=waited[:-1, 1:])
        lead = layout.lead(group)
        self.delay_cost = waited[:, np.minimum(self.starts + lead, shortage.shape[1])]
        self.delay_cost[:, -1] += group.left_empty_cost
        self.like_ranks = np.append(0, np.diff(self.delay_cost, axis=0).any(axis=1).cumsum()).tolist()


class Quotes:
    """Prices each battery's possible starts in one greedy pass, and tracks the sun and headroom left.

    `delay_penalty` is the added cost of starting one charge length later, as a multiple of a charge's cost.
    `peak_share` is the fraction of a peak increase that one battery pays. Arrays have one more band than the
    horizon, for the last column of `Layout.loads`.
    """

    def __init__(self, layout: Layout, starts: list[Starts], delay_penalty: float, peak_share: float) -> None:
        supply = layout.supply
        self._layout, self._delay_penalty, self._peak_price = (
            layout,
            delay_penalty,
            peak_share * supply.peak_price,
        )
        self._starts = starts
        self._delay_penalties = [
            delay_penalty * its.charge_cost / len(group.profile_kwh) * its.starts[:-1]
            for group, its in zip(layout.groups, starts, strict=True)
        ]
        self._sun_kwh = np.append(supply.spare_sun_kwh, 0)
        self._grid_kwh = np.append(supply.fixed_grid_kwh, 0)
        self._limit_kwh = np.append(supply.limit_kwh, 0) + SLACK_KWH / 2
        self._other_kwh = np.append(supply.other_grid_kwh, 0)
        self._watch_grid = supply.limited or bool(supply.peak_price)
        self._peak_share, self._shares = peak_share, np.append(supply.shares, 1)
        self._headrooms_kwh = [np.append(peak.headroom_kwh, np.inf) for peak in supply.peaks]
        self._energy: dict[int, Floats] = {}
        self._last: tuple[tuple[int, ...], Quote] | None = None

    def ask(self, index: int, member: Member, rank: int) -> Quote:
        """Return the cost of each start for `member`, a battery of group `index`, given the load so far.

        `rank` is the battery's position in its type's charging order, which decides the request that it
        serves.
        """
        problem, group, starts = self._layout.problem, self._layout.groups[index], self._starts[index]
        first, rank = member.earliest - 1, min(rank, len(starts.like_ranks) - 1)
        asked = (index, first, member.latest, starts.like_ranks[rank])
        if self._last and self._last[0] == asked:
            return self._last[1]
        if index not in self._energy:
            self._energy[index] = self._energy_costs(starts)
        lateness = starts.delay_cost[rank, first:]
        if member.latest <= problem.bands:
            lateness = lateness + problem.overdue_cost * np.maximum(starts.starts[first:] - member.latest, 0)
        costs = self._energy[index][:, first:] + lateness[:-1]
        if self._layout.needed[group.kind] is None:
            costs[costs > lateness[-1] + TIE] = np.inf
        if self._delay_penalty:
            costs += self._delay_penalties[index][first:]
        costs = costs.ravel()
        self._last = asked, Quote(costs.tolist(), costs.argsort().tolist(), lateness, starts.charge_cost)
        return self._last[1]

    def add_load(self, index: int, start: int, *, solar: bool) -> None:
        """Take one placed charge of group `index` off the solar energy and the headroom that are left.

        It starts in band `start`, and uses sun only if `solar`, which means that it is on a solar charger.
        """
        span = slice(start - 1, start + len(self._layout.groups[index].profile_kwh))
        solar = solar and any(self._sun_kwh[span].tolist())
        if not (solar or self._layout.supply.tight):
            return
        kwh, sun_kwh = self._starts[index].kwh[start - 1], self._sun_kwh[span]
        solar_kwh = np.minimum(kwh, sun_kwh) if solar else 0.0
        if self._layout.supply.tight:
            self._grid_kwh[span] += kwh - solar_kwh
            for headroom_kwh in self._headrooms_kwh:
                headroom_kwh[span] -= kwh
        elif not np.count_nonzero(solar_kwh):
            return
        sun_kwh -= solar_kwh
        self._energy.clear()
        self._last = None

    def _energy_costs(self, starts: Starts) -> Floats:
        """Return the marginal energy and peak cost of each start, indexed `[is solar charger, start - 1]`.

        The cost is infinite where the start would exceed the grid limit.
        """
        kwh, bands = starts.kwh, starts.bands
        solar_kwh = np.minimum(kwh, self._sun_kwh[bands])
        costs = np.empty((2, len(kwh)))
        costs[0] = starts.grid_cost
        costs[1] = starts.grid_cost - np.add.reduce(solar_kwh * starts.saving, axis=1)
        for peak, headroom_kwh in zip(self._layout.supply.peaks, self._headrooms_kwh, strict=True):
            paid_kwh = max(-(headroom_kwh / self._shares).min(), 0.0)
            excess_kwh = ((kwh - headroom_kwh[bands]) / self._shares[bands]).max(axis=1)
            costs += self._peak_share * peak.price * np.maximum(excess_kwh - paid_kwh, 0)
        if self._watch_grid:
            grid_kwh = np.empty((2, *kwh.shape))
            grid_kwh[:] = self._grid_kwh[bands] + kwh
            grid_kwh[1] -= solar_kwh
            if self._peak_price:
                paid_kwh = max(self._layout.supply.peak_paid_kwh, (self._grid_kwh + self._other_kwh).max())
                peak_kwh = (grid_kwh + self._other_kwh[bands]).max(axis=2)
                costs += self._peak_price * np.maximum(peak_kwh - paid_kwh, 0)
            costs[(grid_kwh > self._limit_kwh[bands]).any(axis=2)] = np.inf
        return costs
