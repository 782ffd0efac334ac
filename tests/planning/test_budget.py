"""A budget of work ends a search at the same point on every run."""

import itertools
import time
from collections import Counter
from dataclasses import replace

import pytest

from benchmarks.planning.problems import live_room
from controller.planning.branching import branch
from controller.planning.budget import Deadline, WorkBudget
from controller.planning.layout import Layout
from controller.planning.model import Model
from controller.planning.search import Gaps
from controller.planning.solver import solve_again

PEAK_TO_RAISE = replace(live_room(0), peak_price=10, peak_paid_kwh=60)


def plan_within(seconds, kind):
    return solve_again(PEAK_TO_RAISE, "optimal", seconds, (), Gaps(1e-4, 1e-4), True, kind).plan


@pytest.fixture(scope="module")
def usual():
    return plan_within(0.5, WorkBudget)


@pytest.mark.real_time
def test_only_a_deadline_gets_less_far_on_a_starved_machine(usual, monkeypatch):
    monkeypatch.setattr(time, "monotonic", itertools.count(0, 100).__next__)
    by_work, by_deadline = plan_within(0.5, WorkBudget), plan_within(0.5, Deadline)
    assert (by_work.charges, by_work.lower_bound) == (usual.charges, usual.lower_bound)
    assert (by_deadline.method, by_deadline.cost > usual.cost) == ("greedy", True)


def test_more_work_gives_a_cheaper_plan_and_no_work_gives_the_greedy_one(usual):
    none = plan_within(0, WorkBudget)
    assert (none.method, none.lower_bound) == ("greedy", None)
    assert usual.lower_bound < usual.cost < none.cost
    assert usual.status == "feasible"


def test_branch_and_bound_stops_when_the_work_is_spent():
    model = Model(Layout(PEAK_TO_RAISE), Counter())
    (best, bound), again = (branch(model.program, None, WorkBudget(0.5), 0.0) for _ in range(2))
    assert again[1] == bound
    assert best is None or bound < best.objective - 1e-3
