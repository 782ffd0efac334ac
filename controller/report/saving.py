"""Estimate what planning saved, compared with charging on arrival.

The same charges are priced twice by the same method: at the times when they ran, and at the times when they
would have run on arrival. So meter errors, a busy month or a charge across midnight cannot bias it.
"""

import math
from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from controller.billing.demand import demand_cost
from controller.report.at_once import ChargerPool, ParkedRun, Placement, place_on_arrival
from controller.report.pricing import Conditions, PowerCurves, PricedCharges, bill
from controller.site.model import Site
from controller.timeline.history import SLOT_S, ChargeRun, Slot
from controller.timeline.series import Series
from controller.views.report import Comparison
from drivers.units import HOUR

LONGEST_EMPTY_S = 31 * 24 * HOUR
"""A battery that was empty for longer than this was out of use, and not waiting for a cheap price."""


class Compared(NamedTuple):
    """The costs and grid loads of the charges as they ran and with charging on arrival, for part of a report.

    The costs are for energy alone. The function `total` adds demand charges, which need whole months.
    """

    figures: Comparison
    as_run_kw: Series
    at_once_kw: Series


def compare(
    site: Site,
    runs: Sequence[ChargeRun],
    slots: Sequence[Slot],
    used_solar: Collection[str],
    start: float,
    end: float,
) -> Compared:
    """Price the charges that ended from `start` to `end` twice: as they ran, and with charging on arrival.

    Returns both energy costs, peaks and grid loads. Runs that ended outside the period are not counted, but
    still compete for chargers and solar power. A run that lacks a price or an energy counts as `left_out`.
    `slots` gives the recorded prices and sun. `used_solar` names the chargers that drew solar energy, which
    matters for those that the site file no longer has.
    """
    asked = sum(start <= run.time < end for run in runs)
    runs = [run for run in (_with_gaps_filled(site, run) for run in runs) if run.hourly_kwh]
    if runs:
        conditions, real, other = _priced_twice(site, runs, slots, used_solar, start, end)
    else:
        conditions = Conditions.of(slots, start, end)
        real = other = PricedCharges(np.empty(0), conditions.building_kw)
    counted = np.array([start <= run.time < end for run in runs], bool) & np.isfinite(
        real.costs + other.costs
    )
    moments = conditions.origin + conditions.edges[:-1]
    within = (start <= moments) & (moments < end) & (conditions.known > 0)
    figures = Comparison(
        charges=counted.sum(),
        left_out=asked - counted.sum(),
        energy_kwh=np.array([sum(run.hourly_kwh) for run in runs])[counted].sum(),
        cost_as_run=real.costs[counted].sum(),
        cost_at_once=other.costs[counted].sum(),
        peak_as_run_kw=real.grid_kw[within].max(initial=0.0),
        peak_at_once_kw=other.grid_kw[within].max(initial=0.0),
    )
    spans = moments[within], moments[within] + SLOT_S
    return Compared(figures, Series(*spans, real.grid_kw[within]), Series(*spans, other.grid_kw[within]))


def total(site: Site, parts: Sequence[Compared], recorded_kw: Series, start: float, end: float) -> Comparison:
    """Combine consecutive `parts` into one comparison of the real charging with charging on arrival.

    Costs and counts are summed, peaks take the maximum, and each side gets the demand charges for its own
    load. Both sides inherit the ratchet and the yearly peak from `recorded_kw`, the recorded grid load, of
    which only the part before `start` is used. Neither is back-charged for earlier months, or each week's
    report would claim the same year's saving again.
    """
    figures: dict[str, float] = dict.fromkeys(Comparison.model_fields, 0)
    before_kw = recorded_kw.between(-math.inf, start)
    for part in parts:
        for name, value in part.figures:
            figures[name] = max(figures[name], value) if name.startswith("peak") else figures[name] + value
    as_run_kw = _joined([before_kw, *(part.as_run_kw for part in parts)])
    at_once_kw = _joined([before_kw, *(part.at_once_kw for part in parts)])
    figures["demand_cost_as_run"] = demand_cost(site, as_run_kw, start, end, charge_back=False)
    figures["demand_cost_at_once"] = demand_cost(site, at_once_kw, start, end, charge_back=False)
    return Comparison.model_validate(figures)


def _joined(parts: Sequence[Series]) -> Series:
    columns = zip(*((part.starts, part.ends, part.values) for part in parts), strict=True)
    return Series(*map(np.concatenate, columns))


def _priced_twice(
    site: Site,
    runs: Sequence[ChargeRun],
    slots: Sequence[Slot],
    used_solar: Collection[str],
    start: float,
    end: float,
) -> tuple[Conditions, PricedCharges, PricedCharges]:
    pool_of = _chargers(site, runs, used_solar)
    pools = [pool_of[run.charger] for run in runs]
    seconds = [run.flowing_s if isinstance(run, ParkedRun) else run.time - run.started for run in runs]
    as_run = [Placement(run.started, pool.solar) for run, pool in zip(runs, pools, strict=True)]
    at_once = place_on_arrival(runs, pools, pool_of.values())
    last_start = max(placement.start for placement in (*as_run, *at_once))
    curves = PowerCurves([run.hourly_kwh for run in runs], seconds)
    last_end = last_start + curves.offset_s.max() + HOUR
    # The whole period, since the building may set a peak while nothing charges.
    conditions = Conditions.of(slots, min(start, *(run.emptied for run in runs)), max(last_end, end))
    return conditions, bill(curves, as_run, conditions), bill(curves, at_once, conditions)


def _with_gaps_filled(site: Site, run: ChargeRun) -> ChargeRun:
    """Return a recorded charge with its missing or implausible fields repaired for pricing.

    Missing `hourly_kwh` is estimated from the type's profile, and an implausible `emptied` is set to
    `started`. A run of implausible length gets no energy, which excludes it from the comparison.
    """
    seconds = run.time - run.started
    if not 0 < seconds <= LONGEST_EMPTY_S:
        return replace(run, hourly_kwh=())
    if not 0 <= run.started - run.emptied <= LONGEST_EMPTY_S:
        run = replace(run, emptied=run.started)
    if run.hourly_kwh or run.type not in site.type_named:
        return run
    profile = site.type_named[run.type].profile_kwh
    hours = min(seconds / HOUR, len(profile))
    # A part-full battery skips the start of the profile, and an interrupted one misses its end.
    skipped = len(profile) - hours if run.completed and not run.from_empty else 0.0
    marks = skipped + np.minimum(np.arange(math.ceil(hours) + 1), hours)
    drawn = np.interp(marks, np.arange(len(profile) + 1), np.cumsum([0.0, *profile]))
    return replace(run, hourly_kwh=tuple(np.diff(drawn).tolist()))


def _chargers(site: Site, runs: Sequence[ChargeRun], used_solar: Collection[str]) -> dict[str, ChargerPool]:
    """Return the pool (battery types and solar wiring) of each charger that existed during the runs, by name.

    These are the site file's chargers. But if a run's charger is not in the site file, only the chargers in
    the runs are used, because the current ones may be the same chargers under new names. A charger that is
    not in the site file counts as solar if it is in `used_solar`.
    """
    types_on: dict[str, set[str]] = {}
    for run in runs:
        types_on.setdefault(run.charger, set()).add(run.type)
    known = site.charger_named
    pools = {}
    for name in known if types_on.keys() <= known.keys() else types_on:
        types, solar = (known[name].types, known[name].solar) if name in known else ((), name in used_solar)
        pools[name] = ChargerPool(frozenset({*types, *types_on.get(name, ())}), solar)
    return pools
