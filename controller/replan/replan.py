"""One replan: a situation in, a schedule out. It reads no clock of the room's and changes nothing."""

from collections.abc import Sequence

import numpy as np

from controller import planning
from controller.planning.problem import Method
from controller.planning.solver import solve_again
from controller.replan.outlook import Outlook, forecast
from controller.replan.problem import pose, without_prices
from controller.replan.room_input import RoomInput
from controller.replan.situation import Situation
from controller.room.schedule import Band, PlannedCharge, Schedule
from controller.room.state import EMPTY
from drivers.units import HOUR

_GAP_IN_CHARGES = 0.6
"""The search may stop this near the bound, counted in charges. Forecasts err by far more."""
_WORTH_MENDING = 30
"""With fewer batteries in the horizon, a fresh plan is as quick, and proves its cost."""
_MENDING_IN_CHARGES = 25
"""A mended plan may cost this much more than the last one. Beyond that, more has happened than a swap."""


def replan(situation: Situation, method: Method, time_limit_s: float) -> Schedule:
    return replan_for(situation, forecast(situation), method, time_limit_s)


def replan_for(situation: Situation, outlook: Outlook, method: Method, time_limit_s: float) -> Schedule:
    """`replan`, with the outlook given."""
    on_arrival = situation.room.mode == "arrival" or not outlook.demand
    room_input = RoomInput(situation, outlook, on_arrival=on_arrival)
    problem, previous = pose(situation, outlook, room_input), _previous(situation, outlook)
    if on_arrival:
        plan = planning.solve(without_prices(problem), "greedy", time_limit_s, previous)
        priced = planning.evaluate(problem, plan.charges)
    else:
        batteries = sum(len(kind.empties) + len(kind.arrivals) for kind in problem.battery_types)
        gap = _GAP_IN_CHARGES / max(batteries, 10)
        ceiling = _mending_ceiling(situation, problem, method) if batteries >= _WORTH_MENDING else None
        plan, priced = solve_again(problem, method, time_limit_s, previous, gap, ceiling)
    return Schedule(
        method="arrival" if on_arrival else plan.method,
        made=situation.now,
        status="feasible" if on_arrival else plan.status,
        cost=None if on_arrival else plan.cost,
        lower_bound=None if on_arrival else plan.lower_bound,
        solve_seconds=plan.solve_seconds,
        charges=tuple(_timed(situation, outlook, room_input, charge) for charge in plan.charges),
        bands=_bands(situation, outlook, problem, plan.charges, priced),
        unforecast_types=tuple(name for name in room_input.stock if name not in outlook.demand),
    )


def _mending_ceiling(situation: Situation, problem: planning.Problem, method: Method) -> float | None:
    """The most that the last plan may cost once mended. None where a plan must be made afresh."""
    last = situation.previous
    if last.method != method or last.cost is None or situation.room.queue or len(last.bands) != problem.bands:
        return None
    same_band = last.bands[0].start == situation.site.band_start(situation.now)
    if (
        not same_band
        or np.abs(np.subtract([band.price_per_kwh for band in last.bands], problem.grid_price)).max() > 1e-9
    ):
        return None
    dearest_charge = max(abs(kind.left_empty_cost or 0.0) for kind in problem.battery_types)
    return last.cost + _MENDING_IN_CHARGES * dearest_charge


def _previous(situation: Situation, outlook: Outlook) -> list[planning.Charge]:
    """The last schedule in this problem's bands, less what has started or did not come."""
    waiting = {battery.id for battery in situation.room.batteries.values() if battery.stage in EMPTY}
    return [
        planning.Charge(charge.type, charge.charger, outlook.band_of(charge.start), charge.battery)
        for charge in situation.previous.charges
        if charge.battery in waiting or (charge.battery is None and charge.start > situation.now)
    ]


def _timed(
    situation: Situation, outlook: Outlook, room_input: RoomInput, charge: planning.Charge
) -> PlannedCharge:
    start = outlook.moments[charge.start - 1]
    curve = room_input.curves[charge.battery] if charge.battery else room_input.stock[charge.type].curve
    end = start + curve.seconds
    ready = end + situation.site.type_named[charge.type].rest_hours * HOUR
    return PlannedCharge(charge.battery, charge.type, charge.charger, start, end, ready)


def _bands(
    situation: Situation,
    outlook: Outlook,
    problem: planning.Problem,
    charges: Sequence[planning.Charge],
    priced: planning.Evaluation,
) -> tuple[Band, ...]:
    hours = outlook.hours
    edges = [situation.site.band_start(situation.now), *outlook.moments[1:]]
    stock = {kind.name: _ready_stock(situation, outlook, kind, charges) for kind in problem.battery_types}
    load_kw, grid_kw = (priced.solar_kwh + priced.grid_kwh) / hours, priced.grid_kwh / hours
    rows = np.column_stack([edges[:-1], edges[1:], outlook.prices, outlook.spare_sun_kw, load_kw, grid_kw])
    return tuple(
        Band(start, end, price, sun, load, grid, {name: ready[band] for name, ready in stock.items()})
        for band, (start, end, price, sun, load, grid) in enumerate(rows.tolist())
    )


def _ready_stock(
    situation: Situation, outlook: Outlook, kind: planning.BatteryType, charges: Sequence[planning.Charge]
) -> list[float]:
    """At the end of each band."""
    bands = {
        battery.id: len(battery.profile_kwh) for battery in kind.empties if battery.profile_kwh is not None
    }
    ready_in = [
        charge.start + bands.get(charge.battery or "", len(kind.profile_kwh)) + kind.rest_bands
        for charge in charges
        if charge.type == kind.name
    ]
    matured = np.sort([*ready_in, *kind.maturing]).searchsorted(np.arange(len(outlook.prices)) + 1, "right")
    taken = outlook.demand[kind.name].expected if kind.name in outlook.demand else 0.0
    waiting = sum(truck.type == kind.name for truck in situation.room.queue)
    ready: list[float] = (kind.charged - waiting + matured - taken).tolist()
    return ready
