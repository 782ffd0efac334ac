"""Compute a lower bound on a scenario's total cost, which holds even with perfect foresight.

The problem is relaxed: charges may be fractional, a battery may start at the beginning of the quarter hour in
which it arrives, the room is always attended, moves are free, and no ratchet applies.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from itertools import groupby, pairwise

import numpy as np

from controller.billing.demand import counts_in, demand_charges, intervals_of, months_between
from controller.billing.prices import grid_prices
from controller.planning.hindsight import KnownPeriod, MeteredPeak, Need, Stream, cheapest_way
from controller.simulation.scenario import Scenario
from controller.simulation.stays import chargers_taken, choice_of
from controller.site.fleet import BatteryType
from controller.site.model import Site
from controller.timeline.history import SLOT_S, SLOTS_PER_HOUR, Swap
from controller.timeline.series import Floats
from controller.timeline.wall import months
from drivers.simulated.pack import Pack
from drivers.units import DAY, HOUR, MINUTE

_LONGEST_SINGLE_SOLVE_S = 45 * DAY


def lower_bound(scenario: Scenario) -> float:
    """Return a lower bound on `Outcome.total_cost` for any policy, from a relaxed problem with hindsight.

    The bound assumes that batteries are used only when full and rested, so it does not hold with injected
    faults. A period of over 45 days is solved month by month. Each month then starts with its spares charged,
    and each but the last pays the period's lowest price for the energy that it leaves uncharged.
    """
    site, start, end = scenario.site, scenario.start, scenario.end
    mean_price = float(grid_prices(site, scenario.prices, [start, end])[0])
    cuts = (
        [start, end]
        if end - start <= _LONGEST_SINGLE_SOLVE_S
        else [start, *(last for _, last in months(site.zone, start, end))]
    )
    parts = [(first, min(last, end)) for first, last in pairwise(cuts)]
    lowest_price = min(mean_price, *(float(_prices(scenario, *part).min()) for part in parts))
    if len(scenario.sun):
        lowest_price = min(lowest_price, site.tariff.solar_price_per_kwh)
    return sum(
        _bound_between(scenario, first, last, mean_price if last == end else lowest_price, lowest_price)
        for first, last in parts
    )


def _bound_between(
    scenario: Scenario, start: float, end: float, unfilled_price: float, lowest_price: float
) -> float:
    site, edges = scenario.site, np.append(np.arange(start, end, SLOT_S), end)
    streams, needs, remainder_kwh = [], [], 0.0
    for kind in site.swap_room.battery_types:
        swaps = [swap for swap in scenario.swaps_between(start, end) if swap.type == kind.name]
        came_at: dict[int, list[float]] = defaultdict(list)
        for swap in swaps:
            slots, kwh = _whole_slots(kind, swap)
            came_at[slots].append(swap.time)
            remainder_kwh += kwh
        nearly_full = np.searchsorted(came_at.pop(0, []), edges[1:])
        for slots, moments in came_at.items():
            profile_kwh = np.repeat(kind.profile_kwh, SLOTS_PER_HOUR)[-slots:]
            lead_steps = slots + math.floor(kind.required_rest_hours * SLOTS_PER_HOUR) - 1
            arrived = np.searchsorted(moments, edges[1:]).astype(float)
            streams.append(Stream(kind.name, profile_kwh / SLOTS_PER_HOUR, lead_steps, arrived))
        swaps_so_far = np.searchsorted([swap.time for swap in swaps], edges[:-1], "right")
        needs.append(
            Need(
                kind.name,
                (swaps_so_far - nearly_full - kind.spare_count).astype(float),
                kind.delay_cost_per_hour * SLOT_S / HOUR,
            )
        )

    spare_sun_kw, building_kw = _sun_and_building(scenario, edges)
    most_kw = {kind.name: max(kind.profile_kwh) for kind in site.battery_types}
    sun_kw = np.minimum(
        spare_sun_kw, sum(max(most_kw[name] for name in c.types) for c in site.chargers if c.solar)
    )
    # The building's load may rise after a start, so only a limit on the chargers alone is sure to hold.
    limit_kw = None if site.meter else site.site.grid_limit_kw
    period = KnownPeriod(
        grid_price=_prices(scenario, start, end),
        solar_price=site.tariff.solar_price_per_kwh,
        solar_kwh=sun_kw / SLOTS_PER_HOUR,
        unfilled_price=unfilled_price,
        streams=streams,
        needs=needs,
        chargers=[charger.types for charger in site.swap_room.chargers],
        choices=[choice_of(site, stay, edges, unfilled_price) for stay in scenario.stays_between(start, end)],
        taken=chargers_taken(site, scenario.stays_between(start, end), edges),
        peaks=list(_peaks(site, edges, building_kw - sun_kw)),
        limit_kwh=None if limit_kw is None else np.full(len(sun_kw), limit_kw / SLOTS_PER_HOUR),
    )
    return cheapest_way(period).cost + remainder_kwh * lowest_price


def _whole_slots(kind: BatteryType, swap: Swap) -> tuple[int, float]:
    """Split the charge that a swap's empty battery needs into (quarter hours, remaining kWh).

    The quarter hours are the end of the type's profile, and the kWh are what the battery lacks before them.
    Each distinct length makes the lower bound's programme larger, so lengths are rounded down to whole hours.
    Types that are also charged in the truck keep quarter hours, since their spares' day on the chargers is so
    short that half an hour matters.
    """
    pack, step = Pack(kind.profile_kwh, empty_soc=kind.empty_soc), 1 if kind.is_parked else SLOTS_PER_HOUR
    pack.drain_to(kind.empty_soc if swap.soc is None else swap.soc)
    skipped = max(math.ceil(pack.done_s / SLOT_S / step), 0) * step
    slots_kwh = np.repeat(kind.profile_kwh, SLOTS_PER_HOUR)[skipped:] / SLOTS_PER_HOUR
    return len(slots_kwh), pack.missing_kwh - float(slots_kwh.sum())


def _prices(scenario: Scenario, start: float, end: float) -> Floats:
    """Return an array of the lowest grid price per kWh within each quarter hour from `start` to `end`."""
    minutes = grid_prices(scenario.site, scenario.prices, np.append(np.arange(start, end, MINUTE), end))
    return np.minimum.reduceat(minutes, np.arange(0, len(minutes), SLOT_S // MINUTE))


def _sun_and_building(scenario: Scenario, edges: Floats) -> tuple[Floats, Floats]:
    """Return two arrays of mean kW for the quarter hours between `edges`, without the chargers.

    The first is the solar power that the building leaves unused. The second is the building's grid import.
    """
    steps = [at for series in (scenario.sun, scenario.building) for at in (series.starts, series.ends)]
    cuts = np.unique(np.clip(np.concatenate([edges, *steps]), edges[0], edges[-1]))
    net_kw = scenario.sun.mean_over(cuts, 0.0) - scenario.building.mean_over(cuts, 0.0)
    slots, shares = edges.searchsorted(cuts[:-1], "right") - 1, np.diff(cuts) / SLOT_S

    def mean_kw(kw: Floats) -> Floats:
        return np.bincount(slots, np.maximum(kw, 0) * shares).astype(float)

    return mean_kw(net_kw), mean_kw(-net_kw)


def _peaks(site: Site, edges: Floats, other_kw: Floats) -> Iterator[MeteredPeak]:
    starts, each_month = edges[:-1], list(months(site.zone, edges[0], edges[-1]))
    each_year = [list(year) for _, year in groupby(each_month, lambda month: site.local(month[0]).year)]
    for charge in demand_charges(site):
        intervals, slots = intervals_of(site, charge, starts), charge.interval_slots
        is_whole = np.bincount(intervals - intervals[0])[intervals - intervals[0]] == slots
        counts = counts_in(site, charge, starts) & is_whole
        headroom_kwh = np.where(counts, (charge.free_kw - other_kw) / SLOTS_PER_HOUR, np.inf)
        for first, last in (
            [(year[0][0], year[-1][1]) for year in each_year] if charge.is_yearly else each_month
        ):
            share = months_between(site, max(first, edges[0]), min(last, edges[-1]))
            weight = math.sqrt(share) if charge.counts_each_excess else share
            yield MeteredPeak(
                charge.price_per_kw * weight * SLOTS_PER_HOUR / slots,
                np.where((first <= starts) & (starts < last), headroom_kwh, np.inf),
                intervals if slots > 1 else None,
                charge.counts_each_excess,
            )
