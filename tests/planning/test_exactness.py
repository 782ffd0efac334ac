"""The counting model against brute force, and what must hold for any problem."""

from dataclasses import replace

import highspy
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.planning.problems import live_room
from controller.planning import NoPlan, evaluate, solve
from controller.planning.layout import Layout
from controller.planning.pricing import cost_of
from controller.planning.search import Gaps
from controller.planning.solver import solve_again
from tests.planning.rooms import brute_force, random_room, seeds


def plan_or_none(problem, method, **options):
    try:
        return solve(problem, method, **options)
    except NoPlan:
        return None


@settings(max_examples=45)
@given(seeds, st.booleans())
def test_the_optimum_is_that_of_brute_force(seed, live):
    problem = random_room(seed, live=live, batteries=3, bands=5, chargers=2)
    least, plan = brute_force(problem), plan_or_none(problem, "optimal")
    if least is None:
        assert plan is None
    else:
        assert plan.status == "optimal"
        assert plan.cost == pytest.approx(least, rel=1e-4, abs=1e-6)
        assert plan.lower_bound <= least + 1e-6


@settings(max_examples=25)
@given(seeds, st.booleans())
def test_plans_are_valid_and_ordered_and_stay_put(seed, live):
    problem = random_room(seed, live=live, batteries=8, bands=11, chargers=4)
    greedy, best = plan_or_none(problem, "greedy"), plan_or_none(problem, "optimal", time_limit_s=60)
    if greedy:
        assert evaluate(problem, greedy.charges).cost == greedy.cost
        assert best.cost <= greedy.cost + 1e-9
    if best:
        assert evaluate(problem, best.charges).cost == best.cost
        assert (best.method, best.status) == ("optimal", "optimal")
        assert best.lower_bound <= best.cost
        assert solve(problem, time_limit_s=60).charges == best.charges


@settings(max_examples=12)
@given(seeds, seeds)
def test_optional_charges_always_have_a_plan_whatever_the_previous_one_was(seed, other_seed):
    def optional(seed):
        problem = random_room(seed, live=True, batteries=8, bands=9, chargers=3)
        return replace(problem, battery_types=[replace(t, left_empty_cost=4) for t in problem.battery_types])

    problem, previous = optional(seed), solve(optional(other_seed), "greedy").charges
    greedy, best = solve(problem, "greedy", previous=previous), solve(problem, previous=previous)
    assert best.cost <= greedy.cost + 1e-9
    assert best.cost == pytest.approx(solve(problem).cost, rel=2e-4, abs=2e-6)


@settings(max_examples=100)
@given(seeds, st.booleans())
def test_a_plan_costs_the_same_without_its_names(seed, live):
    problem = random_room(seed, live=live, batteries=10, bands=14, chargers=4)
    if plan := plan_or_none(problem, "greedy"):
        layout = Layout(problem)
        assert cost_of(layout, layout.count(plan.charges)) == pytest.approx(plan.cost)


@pytest.mark.parametrize("afresh", [False, True])
@pytest.mark.parametrize("peak_price", [0, 10])
def test_a_replan_with_no_time_makes_every_greedy_pass(afresh, peak_price):
    problem = replace(live_room(0), peak_price=peak_price)
    plan = solve_again(problem, "optimal", 0, (), Gaps(1e-4, 1e-4), afresh).plan
    assert (plan.method, plan.charges) == ("greedy", solve(problem, "greedy").charges)


def test_a_relaxation_that_stalls_is_solved_again(monkeypatch):
    stalls, status = [highspy.HighsModelStatus.kUnknown], highspy.Highs.getModelStatus
    monkeypatch.setattr(
        highspy.Highs, "getModelStatus", lambda highs: stalls.pop() if stalls else status(highs)
    )
    assert solve(live_room(0), gap=0.01).method == "optimal"
