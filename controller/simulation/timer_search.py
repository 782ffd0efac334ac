"""Find the best hours for a wall timer to block, so that planning is compared with a fair baseline.

The queue model in `sketch.py` prices some 150 windows in less time than one run of the engine takes. The
engine then decides among the cheapest few.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from controller.billing.demand import demand_charges, demand_cost
from controller.simulation.cores import OnProgress, report_overall_progress
from controller.simulation.outcome import Outcome
from controller.simulation.quarters import Quarters
from controller.simulation.run import simulate
from controller.simulation.scenario import Scenario
from controller.simulation.sketch import sketch
from controller.simulation.timer import NO_TIMER, TimerHours
from controller.timeline.history import SLOT_S
from controller.timeline.series import Series

_GRID_HOURS = 2
_LONGEST_HOURS = 22
_LOCAL_SEARCHES = 3
_ENGINE_RUNS = 3
_SKETCH_ERROR_SHARE = 0.03
"""The sketch's relative error. A window that costs this much more than its best is not simulated."""


class BestTimer(NamedTuple):
    """A wall timer's daily window, and the outcome of simulating a scenario with it."""

    hours: TimerHours
    """The hours to block, or `NO_TIMER` if no window saves anything."""
    outcome: Outcome


def best_timer(scenario: Scenario, on_progress: OnProgress | None = None) -> BestTimer:
    """Search for the daily window in which a wall timer best blocks starts, and return it with its outcome.

    The queue model ranks the windows, and the engine simulates up to three. The window is in whole hours, or
    `NO_TIMER` if none pays. It is chosen with hindsight, by total cost including truck waiting.
    """
    sketched, tried = _sketched_costs(scenario), list[BestTimer]()
    while len(tried) < _ENGINE_RUNS and (hours := _next_to_try(sketched, tried)):
        progress = (
            partial(report_overall_progress, on_progress, len(tried), _ENGINE_RUNS) if on_progress else None
        )
        tried.append(BestTimer(hours, simulate(replace(scenario, timer_hours=hours), "timer", progress)))
    return min(tried, key=lambda timer: timer.outcome.total_cost)


def _sketched_costs(scenario: Scenario) -> dict[TimerHours, float]:
    """Search timer windows with the queue model, and return the total cost of each tried, cheapest first.

    If no window beats charging on arrival, the result is only `NO_TIMER`, with a placeholder cost of 0.
    """
    start, end = scenario.start, scenario.end
    if scenario.swaps_between(start, end) or scenario.stays_between(start, end):
        quarters = Quarters.of(scenario)
        if np.ptp(quarters.blended_price) > 1e-9 or demand_charges(scenario.site):
            costs = screen(partial(_sketched_cost, scenario, quarters))
            if next(iter(costs)) != NO_TIMER:
                return costs
    return {NO_TIMER: 0.0}


def _next_to_try(sketched: dict[TimerHours, float], tried: list[BestTimer]) -> TimerHours | None:
    """Return the next timer window to simulate with the engine, or None if no other is promising.

    `sketched` holds the queue model's costs, cheapest first, and `tried` the engine's runs so far. Normally
    the result is the best untried window, if its cost is close to the lowest. But the queue model knows no
    injected faults. So if trucks waited a lot in the last run, the next window is the best that is at most
    half as long, and the final run has no timer.
    """
    untried = [hours for hours in sketched if all(hours != timer.hours for timer in tried)]
    if tried and tried[-1].outcome.delay_cost > _SKETCH_ERROR_SHARE * abs(tried[-1].outcome.total_cost):
        longest = tried[-1].hours.minutes / 2 if len(tried) < _ENGINE_RUNS - 1 else 0
        return next((hours for hours in untried if hours.minutes <= longest), None)
    best = min(sketched.values())
    return next((h for h in untried if sketched[h] <= best + _SKETCH_ERROR_SHARE * abs(best)), None)


def screen(cost_of: Callable[[TimerHours], float]) -> dict[TimerHours, float]:
    """Search for the timer window with the lowest `cost_of`: a two-hour grid, and then a local search.

    Returns the windows that were tried and their costs, cheapest first. `NO_TIMER` is always among them.
    Of several windows with the same cost only the shortest is kept, since it is the safest on a busy day.
    """
    costs: dict[TimerHours, float] = {}

    @cache
    def rank(hours: TimerHours) -> tuple[float, int]:
        costs[hours] = round(cost_of(hours), 6)
        return costs[hours], hours.minutes

    lengths = range(_GRID_HOURS, _LONGEST_HOURS + 1, _GRID_HOURS)
    grid = [NO_TIMER, *(_window(first, length) for length in lengths for first in range(0, 24, _GRID_HOURS))]
    for origin in _distinct(sorted(grid, key=rank), costs)[:_LOCAL_SEARCHES]:
        descend(origin, rank)
    return {hours: costs[hours] for hours in _distinct(sorted(costs, key=rank), costs)}


def descend(hours: TimerHours, rank: Callable[[TimerHours], tuple[float, int]]) -> TimerHours:
    """Return the timer window at a local minimum of `rank`, moving the ends of `hours` an hour at a time."""
    while (better := min(hours, *_neighbours(hours), key=rank)) != hours:
        hours = better
    return hours


def _distinct(ranked: list[TimerHours], costs: dict[TimerHours, float]) -> list[TimerHours]:
    """Return the timer windows of `ranked` in order, without any whose cost equals an earlier one's."""
    firsts: dict[float, TimerHours] = {}
    for hours in ranked:
        firsts.setdefault(costs[hours], hours)
    return list(firsts.values())


def _window(first_hour: int, hours: int) -> TimerHours:
    """Return the timer window of `hours` hours from `first_hour`, or `NO_TIMER` unless it lasts 1 to 22."""
    if not 0 < hours <= _LONGEST_HOURS:
        return NO_TIMER
    return TimerHours(first_hour % 24 * 60, (first_hour + hours) % 24 * 60)


def _neighbours(hours: TimerHours) -> list[TimerHours]:
    """Return the nine timer windows whose start and end are each within an hour of those of `hours`.

    They include `hours` itself. One that would be empty or too long is `NO_TIMER`.
    """
    first, length = hours.from_minute // 60, hours.minutes // 60
    return [_window(first + begin, length - begin + end) for begin in (-1, 0, 1) for end in (-1, 0, 1)]


def _sketched_cost(scenario: Scenario, quarters: Quarters, hours: TimerHours) -> float:
    """Return the queue model's estimate of `Outcome.total_cost` with this timer window."""
    site, start, end = scenario.site, scenario.start, scenario.end
    stays = scenario.stays_between(start, end)
    drawn = sketch(
        site, quarters, scenario.swaps_between(start, end), dict.fromkeys(site.type_named, hours), stays
    )
    sums, (load_kw, solar_kw) = quarters.sums(drawn.draw), drawn.draw
    grid_kw = Series(quarters.starts, quarters.starts + SLOT_S, load_kw - solar_kw + quarters.other_import_kw)
    return (
        sums.cost
        + demand_cost(site, grid_kw, start, end)
        + drawn.wait_cost
        + drawn.parked.late_cost
        + drawn.extra_moves * site.site.move_cost
        + (drawn.needed_kwh - sums.kwh) * float(quarters.price.mean())
    )
