"""Choose the demand target: the peak that would have given the lowest bill in the last four weeks."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import astuple, replace

import numpy as np

from controller import tuning
from controller.billing.demand import DemandCharge, counts_in, demand_charges
from controller.billing.prices import grid_prices
from controller.forecast.power import worst_import_kw
from controller.forecast.week import Usual, usual_swaps
from controller.parking.expected import expected_trucks, top_up_kw
from controller.parking.needs import remaining_charge
from controller.planning import NoPlan
from controller.planning.hindsight import Choice, KnownPeriod, MeteredPeak, Need, Stream, cheapest_way
from controller.replan.charge_curve import curve_of, in_bands, lead_seconds
from controller.replan.peak_prices import price_for_target
from controller.replan.situation import Situation
from controller.replan.truck_jobs import truck_job
from controller.room import parked
from controller.site.fleet import BatteryType
from controller.timeline.history import SLOTS_PER_HOUR
from controller.timeline.series import Floats
from drivers.units import HOUR

_DAYS = 28
_LEFT_OUT_FACTOR = 100


def demand_targets_kw(situation: Situation) -> tuple[float, ...]:
    """Return the demand target for each demand charge, as the site's grid import in kW.

    The previous schedule's targets are reused if it was made on the same local day. Otherwise a linear
    programme of the last four weeks is solved. If that fails, each target is the contracted power.
    """
    site, last, charges = situation.site, situation.previous, demand_charges(situation.site)
    today = site.local(situation.now).date()
    if not charges or (len(last.peak_aims_kw) == len(charges) and site.local(last.made).date() == today):
        return last.peak_aims_kw[: len(charges)]
    try:
        excess_kw = cheapest_way(_last_weeks(situation)).excess_kwh
    except NoPlan:
        excess_kw = [0.0] * len(charges)
    return tuple(round(charge.free_kw + kw, 2) for charge, kw in zip(charges, excess_kw, strict=True))


def _last_weeks(situation: Situation) -> KnownPeriod:
    """Return the last four weeks as an hourly planning problem with perfect knowledge.

    Where the daemon was not running, the usual week stands in for the swaps.
    """
    site, memory, now = situation.site, situation.memory, situation.now
    past = memory.past(now, _DAYS)
    starts, watched = past.starts[:-1], past.watched[:-1]
    edges = past.starts[::SLOTS_PER_HOUR]
    leads_s = {kind.name: lead_seconds(situation, kind) for kind in site.swap_room.battery_types}
    streams, needs = [], []
    for name, usual in (usual_swaps(site.swap_room, memory, now, starts, leads_s) if leads_s else {}).items():
        kind, lead_hours = site.type_named[name], round(leads_s[name] / HOUR)
        swaps = _hourly(memory.swaps(kind, now, _DAYS)[:-1] + (1 - watched) * usual.swaps).sum(axis=1)
        profile_kwh = np.array(in_bands(curve_of(situation, kind), HOUR))
        streams.append(Stream(name, profile_kwh, lead_hours, swaps.cumsum() - swaps))
        needs.append(_need(situation, kind, swaps, usual, lead_hours))

    prices, worst_kw = grid_prices(site, memory.prices, edges), worst_import_kw(site, memory, now, edges)
    if site.parking.types:
        worst_kw = worst_kw + _hourly(top_up_kw(site, memory.truck_charges, past.starts, -np.inf)).max(axis=1)
    spare_sun_kw = np.maximum(np.nan_to_num(past.solar_kw) - np.nan_to_num(past.building_kw), 0)[:-1]
    limit_kw = site.site.grid_limit_kw
    return KnownPeriod(
        grid_price=prices,
        solar_price=site.tariff.solar_price_per_kwh,
        solar_kwh=_hourly(spare_sun_kw).mean(axis=1) * any(charger.solar for charger in site.chargers),
        unfilled_price=float(prices.mean()),
        streams=streams,
        needs=needs,
        chargers=[charger.types for charger in site.swap_room.chargers],
        choices=list(_usual_trucks(situation, edges)),
        peaks=[
            MeteredPeak(
                price_for_target(situation, charge, _DAYS),
                np.where(
                    _hourly(counts_in(site, _in_season(situation, charge), starts).astype(float)).any(axis=1),
                    charge.free_kw - worst_kw,
                    np.inf,
                ),
                counts_each=charge.counts_each_excess,
            )
            for charge in demand_charges(site)
        ],
        limit_kwh=None if limit_kw is None else np.maximum(limit_kw - np.maximum(worst_kw, 0), 0),
    )


def _usual_trucks(situation: Situation, edges: Floats) -> Iterator[Choice]:
    """Yield the parked trucks' usual charges between the `edges`, as input to the hindsight programme.

    Each `Choice` stands for one type's trucks on one night, with their mean need. Its alternatives are their
    possible starts, and leaving them uncharged at a high penalty.
    """
    site, alike = situation.site, defaultdict(list)
    for truck in expected_trucks(site, situation.memory.truck_charges, edges[0], edges[-1]):
        if truck.needed_at and truck.needed_at <= edges[-1]:
            alike[truck.type, truck.plugged_at].append(truck)
    for trucks in alike.values():
        need = parked.Need(*np.mean([astuple(truck.need) for truck in trucks], axis=0).tolist())
        truck = replace(trucks[0], need=need)
        remaining = remaining_charge(site.type_named[truck.type], truck, truck.plugged_at)
        job = truck_job(
            site, truck, remaining, edges, truck.plugged_at, is_urgent=False, is_limited=False
        ).job
        # A way of leaving the trucks out keeps the programme feasible under any grid limit.
        cost = site.type_named[truck.type].delay_cost_per_hour * need.usual_s / HOUR
        ways_kwh = np.vstack([job.kwh, np.zeros(job.kwh.shape[1])])
        yield Choice(job.first, ways_kwh, np.append(job.penalty, _LEFT_OUT_FACTOR * cost), len(trucks))


def _in_season(situation: Situation, charge: DemandCharge) -> DemandCharge:
    """Return a copy of the demand charge in which the coming days' windows apply in every month.

    Windows of other months are dropped. So past weeks are judged by the season that is about to apply.
    """
    site, all_year = situation.site, tuple(range(1, 13))
    coming = {site.local(situation.now + hours * HOUR).month for hours in (0, site.site.horizon_hours + 24)}
    windows = [w.model_copy(update={"months": all_year}) for w in charge.windows if coming & set(w.months)]
    return replace(charge, windows=tuple(windows))


def _need(situation: Situation, kind: BatteryType, swaps: Floats, usual: Usual, lead_hours: int) -> Need:
    usual_in_lead = np.convolve(_hourly(usual.swaps).sum(axis=1), np.ones(lead_hours))[: len(swaps)]
    margin = kind.min_ready + tuning.TARGET_MARGIN_SPREADS * np.sqrt(usual.dispersion * usual_in_lead)
    come = swaps.cumsum()

    def come_before(hours: int) -> Floats:
        return np.pad(come, (hours, 0))[: len(come)]

    wanted = np.maximum(
        come + margin - situation.in_the_room[kind.name], come_before(round(kind.max_wait_hours) + lead_hours)
    )
    # What not even charging on arrival could have given says nothing about the peak.
    return Need(
        kind.name,
        np.minimum(wanted, come_before(lead_hours + 1)),
        tuning.TARGET_MARGIN_WEIGHT * kind.delay_cost_per_hour,
    )


def _hourly(slots: Floats) -> Floats:
    return slots.reshape(-1, SLOTS_PER_HOUR)
