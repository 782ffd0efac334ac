"""The charging policies that a simulation compares."""

from dataclasses import replace
from typing import Literal, get_args

import numpy as np

from controller.billing.prices import grid_prices
from controller.forecast.demand import certain_demand
from controller.forecast.pattern import Shape
from controller.planning.budget import WorkBudget
from controller.replan.forecasts import make_forecast
from controller.replan.replan import replan, replan_for
from controller.replan.situation import Situation
from controller.room.schedule import Schedule, TruckStart
from controller.simulation.scenario import Scenario

Policy = Literal["arrival", "timer", "greedy", "optimal", "oracle"]
POLICIES: tuple[Policy, ...] = get_args(Policy)


def plan(policy: Policy, situation: Situation, scenario: Scenario) -> Schedule:
    """Return the charging schedule that a simulated policy makes in this situation.

    `arrival` starts every charge at once, and so does `timer` outside the scenario's `timer_hours`. Within
    those hours, top-ups and types with a waiting truck may still start. `greedy` and `optimal` plan from
    forecasts, with a `WorkBudget` of the scenario's `time_limit_s`. Only `oracle` plans from the scenario's
    true future swaps, prices, sun and building load.
    """
    site, now, timer = situation.site, situation.now, scenario.timer_hours
    if policy == "timer" and timer and timer.blocks(site, now):
        # An empty plan blocks all starts. Types with a waiting truck are exempt, and so are top-ups.
        opens = now + timer.seconds_to_next_edge(site, now)
        trucks = {name: TruckStart(t.plugged_at, opens, opens) for name, t in situation.room.trucks.items()}
        exempt = tuple({truck.type for truck in situation.room.queue})
        return Schedule("greedy", now, truck_starts=trucks, unforecast_types=exempt)
    if policy in ("arrival", "timer"):
        return Schedule("arrival", situation.now)
    if policy != "oracle":
        return replan(
            situation, "greedy" if policy == "greedy" else "optimal", scenario.time_limit_s, WorkBudget
        )
    forecast = make_forecast(situation)
    edges, coming = forecast.edges, scenario.swaps_between(situation.now, float(forecast.edges[-1]))
    building_kw = scenario.building.mean_over(edges, 0.0)
    truth = replace(
        forecast,
        prices=grid_prices(situation.site, scenario.prices, edges),
        solar_kw=scenario.sun.mean_over(edges, 0.0),
        building_kw=Shape(building_kw, np.maximum(building_kw, forecast.building_kw.highest)),
        demand={
            name: certain_demand(
                np.array([s.time for s in coming if s.type == name and s.time > edges[0]]), edges
            )
            for name in site.swap_room.type_named
        },
    )
    return replan_for(situation, truth, "optimal", scenario.time_limit_s, WorkBudget)
