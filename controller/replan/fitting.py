"""Add newly arrived batteries to the last schedule, without solving a new plan.

Within a band, a plan decides only what starts now, since the rest is planned again at the boundary.
So each battery takes the first start that was reserved for an expected arrival, or starts now where that
is cheaper.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from controller.protocol.payloads import Why
from controller.replan.charge_curve import curve_of
from controller.replan.situation import Situation
from controller.room.battery import EMPTY, Battery
from controller.room.schedule import PlannedCharge, Schedule
from controller.timeline.series import Floats
from drivers.units import HOUR

_WORTH_FITTING = 12
"""With fewer charges than this in the horizon, a new plan is quick enough, and it also gives a bound."""


class _Option(NamedTuple):
    start: float
    load_kw: Floats


def fit_in(situation: Situation) -> Schedule | None:
    """Return the last schedule with the new arrivals added, or None if a new plan must be solved.

    Each new battery takes the place of a charge that was planned for an expected arrival, and starts then, or
    now if that costs no more. That needs a last plan of many charges that is still in its first band, no
    waiting truck, and no change but a usual number of arrivals. The result keeps the last schedule's `cost`,
    and has no lower bound.
    """
    last, room = situation.previous, situation.room
    if situation.newcomers is None or last.cost is None or room.queue or len(last.charges) < _WORTH_FITTING:
        return None
    if not last.bands[0].start <= situation.now < last.bands[0].end:
        return None
    schedule: Schedule | None = replace(
        last, made=situation.now, status="feasible", lower_bound=None, solve_seconds=0.0
    )
    for name in situation.newcomers:
        battery = room.batteries.get(name)
        if schedule is None or battery is None or battery.stage not in EMPTY or name in last.charge_of:
            return None
        schedule = _with_battery(situation, schedule, battery)
    return schedule


def _with_battery(situation: Situation, schedule: Schedule, battery: Battery) -> Schedule | None:
    site, now, kind = situation.site, situation.now, situation.site.type_named[battery.type]
    kept = next((c for c in schedule.charges if c.battery is None and c.type == kind.name), None)
    more_swaps = schedule.swaps_allowed_for.get(kind.name, 0)
    if kept is None or not more_swaps or kept.start > battery.emptied_at + kind.max_wait_hours * HOUR:
        return None
    charger = site.charger_named.get(battery.charger or battery.sent_to or "")
    curve, rest_s = curve_of(situation, kind, battery, charger), kind.rest_hours * HOUR
    edges = np.array([now, *(band.end for band in schedule.bands)])
    hours = np.diff(edges) / HOUR
    price, sun_kw, load_kw, grid_kw, most_kw, risk = np.array(
        [
            (
                b.price_per_kwh,
                b.solar_kw,
                b.load_kw,
                b.grid_kw,
                np.inf if b.most_kw is None else b.most_kw,
                b.risk[kind.name],
            )
            for b in schedule.bands
        ]
    ).T
    others_kw = np.maximum(load_kw - curve_of(situation, kind).energy_between(edges - kept.start) / hours, 0)
    others_sun_kw = np.minimum(load_kw - grid_kw, others_kw)
    spare_sun_kw = (sun_kw - others_sun_kw) * (charger or site.charger_named[kept.charger]).solar

    def option(start: float) -> _Option:
        return _Option(start, curve.energy_between(np.maximum(edges - start, 0)) / hours)

    def energy_cost(chosen: _Option) -> float:
        saved = np.minimum(chosen.load_kw, spare_sun_kw) * np.maximum(
            price - site.tariff.solar_price_per_kwh, 0
        )
        return float((chosen.load_kw * price - saved) @ hours)

    def cost(chosen: _Option) -> float:
        unready_hours = np.diff(np.minimum(edges, chosen.start + curve.seconds + rest_s)) / HOUR
        return energy_cost(chosen) + kind.delay_cost_per_hour * float(risk @ unready_hours)

    chosen, at_once = option(kept.start), option(now)
    fits = ((others_kw + at_once.load_kw <= most_kw + 1e-6) | (at_once.load_kw <= chosen.load_kw)).all()
    if charger and fits and not situation.room.inhibited and cost(at_once) <= cost(chosen) + 1e-9:
        # The risk is what one more battery removes. Only a new plan knows how many are worth a higher price.
        if kept.start > edges[2] and energy_cost(at_once) > energy_cost(chosen) + 1e-9:
            return None
        chosen = at_once
    end, band = chosen.start + curve.seconds, int(edges.searchsorted(chosen.start, "right")) - 1
    is_cheap = price[band] <= price[band:].min() + 1e-9
    why: Why = (
        "solar" if spare_sun_kw[band] > chosen.load_kw[band] / 4 else "cheapest" if is_cheap else "needed"
    )
    own = PlannedCharge(
        battery.id, kind.name, charger.name if charger else kept.charger, chosen.start, end, end + rest_s, why
    )
    load_kw = others_kw + chosen.load_kw
    grid_kw = load_kw - others_sun_kw - np.minimum(chosen.load_kw, spare_sun_kw)
    return replace(
        schedule,
        charges=tuple(sorted((own if c is kept else c for c in schedule.charges), key=lambda c: c.start)),
        bands=tuple(
            band if abs(band.load_kw - load) < 1e-9 else replace(band, load_kw=load, grid_kw=grid)
            for band, load, grid in zip(schedule.bands, load_kw.tolist(), grid_kw.tolist(), strict=True)
        ),
        swaps_allowed_for={**schedule.swaps_allowed_for, kind.name: more_swaps - 1},
    )
