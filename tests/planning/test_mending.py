"""Replans that build on the last plan."""

from dataclasses import replace

import pytest

from benchmarks.planning.problems import live_room
from controller.planning import Charge, EmptyBattery, solve
from controller.planning.solver import solve_again
from tests.planning.rooms import room

FLAT = [0.1] * 8
EXPECTED = [Charge("A", "C1", 5)]


def come(prices=FLAT, **keys):
    keys.setdefault("empties", [EmptyBattery("a", "C1")])
    return room(prices, left_empty_cost=0.5, **keys)


def again(problem, previous=EXPECTED, ceiling=100.0):
    return solve_again(problem, "optimal", 60, previous, 1e-4, ceiling)[0]


def test_a_battery_takes_the_start_of_the_one_that_was_expected():
    plan = again(come())
    assert plan.charges == (Charge("A", "C1", 5, "a"),)
    assert (plan.status, plan.lower_bound) == ("feasible", None)


def test_it_starts_now_where_that_is_cheaper():
    plan = again(come([0.08, *FLAT[1:]]))
    assert (plan.charges, plan.lower_bound) == ((Charge("A", "C1", 1, "a"),), None)


def test_a_start_whose_charger_is_taken_is_put_off():
    problem = come(empties=[EmptyBattery("a", "C1"), EmptyBattery("b")])
    plan = again(problem, [Charge("A", "C1", 2, "b"), Charge("A", "C1", 4, "a")])
    assert plan.charges == (Charge("A", "C1", 4, "a"), Charge("A", "C1", 6, "b"))


@pytest.mark.parametrize(
    ("problem", "previous", "ceiling"),
    [
        pytest.param(come(), [], 100, id="no start to take"),
        pytest.param(come(), EXPECTED, 0.2, id="too dear"),
        pytest.param(come(requests=[3]), EXPECTED, 100, id="a truck would wait"),
        pytest.param(
            come(empties=[EmptyBattery("a", "C1", latest=1)], overdue_cost=1), EXPECTED, 100, id="overdue"
        ),
        pytest.param(
            come([0.08, *FLAT[1:]], empties=[EmptyBattery("a")]), EXPECTED, 100, id="needs a charger now"
        ),
        pytest.param(come(grid_limit_kwh=[9] * 8), EXPECTED, 100, id="a limit"),
        pytest.param(come(peak_price=0.01), EXPECTED, 100, id="a peak"),
    ],
)
def test_where_mending_will_not_do_the_room_is_searched(problem, previous, ceiling):
    plan = again(problem, previous, ceiling)
    assert plan.status == "optimal"
    assert plan.cost == pytest.approx(solve(problem).cost)


@pytest.mark.parametrize("ceiling", [None, 0.0])
@pytest.mark.parametrize("peak_price", [0, 10])
def test_with_no_time_every_greedy_pass_is_made(ceiling, peak_price):
    problem = replace(live_room(0), peak_price=peak_price)
    plan, _ = solve_again(problem, "optimal", 0, (), 1e-4, ceiling)
    assert (plan.method, plan.charges) == ("greedy", solve(problem, "greedy").charges)
