"""Make a schedule from a `Situation`. This module has no side effects and takes the time as input."""

import math

import numpy as np

from controller import planning, tuning
from controller.forecast.demand import Demand
from controller.planning.budget import BudgetKind, Deadline
from controller.planning.problem import Method
from controller.planning.search import Gaps
from controller.planning.solver import solve_again
from controller.replan.demand_target import demand_targets_kw
from controller.replan.fitting import fit_in
from controller.replan.forecasts import Forecast, make_forecast
from controller.replan.peaks import PeakLevels
from controller.replan.power_caps import demand_caps
from controller.replan.problem import build_problem, without_prices
from controller.replan.room_input import RoomInput
from controller.replan.shared_chargers import closed_bands
from controller.replan.situation import Situation
from controller.replan.translation import Translation
from controller.replan.trucks import TruckPlan, plan_trucks
from controller.replan.trucks_alone import schedule_of_trucks
from controller.room.battery import EMPTY
from controller.room.schedule import Schedule
from controller.timeline.series import Floats

_HURRIED_S, _HURRIED_GAP_IN_CHARGES = 1.0, 6.0
"""With a time limit below the first value, the search stops after its first dive unless the gap exceeds
the cost of this many charges. It skips that dive too if no battery could start now."""


def replan(
    situation: Situation, method: Method, time_limit_s: float, budget_kind: BudgetKind = Deadline
) -> Schedule:
    """Return a new schedule: the last one with the new arrivals added, or else a newly solved plan.

    `method` and `time_limit_s` apply only to solving the swapped batteries' plan, and `budget_kind` says
    whether that limit is real time or counted work.
    """
    return fit_in(situation.of_swap_room) or replan_for(
        situation, make_forecast(situation), method, time_limit_s, budget_kind
    )


def replan_for(
    situation: Situation,
    forecast: Forecast,
    method: Method,
    time_limit_s: float,
    budget_kind: BudgetKind = Deadline,
) -> Schedule:
    """Solve a new plan for this forecast, and return it as a schedule.

    Parked trucks are planned first, and the swapped batteries around them. In `arrival` mode, or if no type
    has a forecast of swaps, batteries start as soon as they can, whatever the `method`.
    """
    targets_kw = demand_targets_kw(situation)
    if not situation.site.swap_room.battery_types:
        return schedule_of_trucks(situation, forecast, targets_kw)
    on_arrival = situation.room.mode == "arrival" or not forecast.demand
    room_input, trucks = _room_around_trucks(situation, forecast, targets_kw, on_arrival=on_arrival)
    situation = situation.of_swap_room
    levels = PeakLevels(situation, forecast, room_input.fixed_kwh, targets_kw)
    problem, previous = build_problem(situation, forecast, room_input, levels), _previous(situation, forecast)
    if on_arrival:
        plan = planning.solve(without_prices(problem), "greedy", time_limit_s, previous)
        priced, excess_kwh = planning.evaluate(problem, plan.charges), None
    else:
        last = situation.previous
        afresh = not last.bands or last.bands[0].start != situation.site.band_start(situation.now)
        gaps = _gaps(problem, time_limit_s)
        plan, priced, excess_kwh = solve_again(
            problem, method, time_limit_s, previous, gaps, afresh, budget_kind
        )
    caps = demand_caps(levels, plan, excess_kwh, trucks).under_limit(_limit_kw(problem, forecast, room_input))
    translation = Translation(situation, forecast, room_input, problem, plan, priced)
    return Schedule(
        method="arrival" if on_arrival else plan.method,
        made=situation.now,
        status="feasible" if on_arrival else plan.status,
        cost=None if on_arrival else plan.cost,
        lower_bound=None if on_arrival else plan.lower_bound,
        solve_seconds=plan.solve_seconds,
        charges=translation.charges(),
        bands=translation.bands(caps),
        truck_starts=trucks.starts if trucks else None,
        unforecast_types=tuple(name for name in room_input.stock if name not in forecast.demand),
        rush_ends=forecast.rush_ends,
        swaps_allowed_for={name: _unsurprising_swaps(demand) for name, demand in forecast.demand.items()},
        peak_aims_kw=targets_kw,
    )


def _room_around_trucks(
    situation: Situation, forecast: Forecast, targets_kw: tuple[float, ...], *, on_arrival: bool
) -> tuple[RoomInput, TruckPlan | None]:
    """Plan the parked trucks, and return the swap room as the planner's input, and the trucks' plan.

    The input counts the trucks' load as fixed, and closes the shared chargers while trucks stand there. The
    trucks' plan is None at a site where none parks. `targets_kw` are the demand targets. `on_arrival` affects
    only the spares: it makes each empty one's deadline its earliest start.
    """
    if not situation.site.parking.types:
        return RoomInput(situation.of_swap_room, forecast, {}, on_arrival=on_arrival), None
    closed = closed_bands(situation, forecast)
    room_input = RoomInput(situation.of_swap_room, forecast, closed, on_arrival=on_arrival)
    trucks = plan_trucks(situation, forecast, room_input.fixed_kwh, targets_kw)
    room_input.add_trucks(trucks)
    return room_input, trucks


def _limit_kw(problem: planning.Problem, forecast: Forecast, room_input: RoomInput) -> Floats | None:
    """Return the kW that the grid limit leaves for all chargers in each band, or None without a limit.

    That is the problem's grid limit plus what was set aside from it, for sun and for the trucks' surges.
    """
    if problem.grid_limit_kwh is None:
        return None
    limit_kw: Floats = np.add(problem.grid_limit_kwh, problem.solar_kwh) / forecast.hours
    return limit_kw + room_input.surge_kw


def _unsurprising_swaps(demand: Demand) -> int:
    """Return how many swaps may come in the first band before the plan must be solved again."""
    expected = float(demand.expected[0])
    if demand.rush and demand.rush.running_swaps:
        # In a shift change, it is known how many trucks have yet to come. One more is extra work.
        return round(expected)
    return math.ceil(expected + tuning.SURPRISE_SPREADS * math.sqrt(expected))


def _gaps(problem: planning.Problem, time_limit_s: float) -> Gaps:
    batteries = max(sum(len(kind.empties) + len(kind.arrivals) for kind in problem.battery_types), 10)
    capped = problem.peaks or problem.grid_limit_kwh is not None
    gap = tuning.GAP_UNDER_A_CAP if capped else tuning.GAP_IN_CHARGES / batteries
    if time_limit_s >= _HURRIED_S:
        return Gaps(gap, gap)
    rough = max(_HURRIED_GAP_IN_CHARGES / batteries, gap)
    can_start = any(battery.earliest == 1 for kind in problem.battery_types for battery in kind.empties)
    return Gaps(gap if can_start else rough, rough)


def _previous(situation: Situation, forecast: Forecast) -> list[planning.Charge]:
    """Return the last schedule's charges of waiting batteries, renumbered to this forecast's bands.

    The planner prefers these among equally cheap plans, so that announced start times stay the same.
    """
    waiting = {battery.id for battery in situation.room.batteries.values() if battery.stage in EMPTY}
    return [
        planning.Charge(charge.type, charge.charger, forecast.band_of(charge.start), charge.battery)
        for charge in situation.previous.charges
        if charge.battery in waiting
    ]
