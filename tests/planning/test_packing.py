"""Whole charges under a limit or a peak: the packer's plans, and its proofs."""

import math
from collections import Counter
from dataclasses import replace

import pytest

from benchmarks.planning.problems import live_room
from controller.planning import evaluate, solve
from controller.planning.branching import branch
from controller.planning.budget import Deadline, OutOfTime, WorkBudget
from controller.planning.drafts import assigned_plan
from controller.planning.layout import Layout
from controller.planning.model import Model
from controller.planning.packing import Packer, can_pack
from controller.planning.relaxation import Relaxation
from tests.planning.rooms import random_room, room

SCALE = 1e3


def packer_for(model, budget=None):
    """And the relaxation's answer."""
    program = model.program.scaled(SCALE)
    relaxation = Relaxation(program, Deadline(math.inf))
    relaxed = relaxation.solve()
    return relaxed and Packer(model, program, relaxation, budget or Deadline(math.inf)), relaxed


@pytest.fixture(scope="module")
def small_rooms():
    """Those whose relaxation is below their optimum: layout, model, and that optimum."""
    rooms = []
    for seed in range(14):
        layout = Layout(random_room(seed, live=seed % 4 > 0, batteries=7, bands=7, chargers=3))
        model = Model(layout, Counter())
        if not (layout.groups and model.tight and (relaxed := packer_for(model)[1])):
            continue
        best, _ = branch(model.program.scaled(SCALE), None, Deadline(math.inf), 0.0)
        if best and best.objective > relaxed.objective + 1:
            rooms.append((layout, model, best.objective))
    assert len(rooms) > 5
    return rooms


def test_even_a_narrow_pass_gives_valid_plans_at_their_true_cost(small_rooms):
    found = 0
    for layout, model, _ in small_rooms:
        if point := packer_for(model)[0].find(2, math.inf):
            plan = assigned_plan(layout, "optimal", model.counts(point.values), ())
            assert evaluate(layout.problem, plan.charges).cost == pytest.approx(point.objective / SCALE)
            found += 1
    assert found > 0.8 * len(small_rooms)


def test_no_proof_passes_the_optimum_and_wide_ones_reach_it(small_rooms):
    reached = 0
    for _, model, optimum in small_rooms:
        wide = max(packer_for(model)[0].prove(500, optimum + SCALE))
        loose = max(packer_for(model.loosened())[0].prove(500, optimum + SCALE))
        assert max(wide, loose) <= optimum + 1e-3
        reached += wide >= optimum - 1e-3
    # Not all: a proof does not count the price of solar that only shaves a peak.
    assert reached > 0.7 * len(small_rooms)


def test_a_room_whose_demand_charge_binds_is_proven_within_a_hundredth():
    problem = replace(live_room(7), peak_price=10, peak_paid_kwh=60)
    model = Model(Layout(problem), Counter())
    plan = solve(problem, time_limit_s=60, gap=0.011)
    assert plan.cost <= 1.011 * plan.lower_bound
    # The relaxation alone could not have shown it.
    packer, relaxed = packer_for(model)
    assert plan.cost > 1.013 * relaxed.objective / SCALE
    # A proof that has to drop plans claims less.
    assert max(packer.prove(1, math.inf)) < plan.cost * SCALE


def test_a_narrow_pass_leaves_room_for_the_charges_that_must_follow():
    # Every start so far is cheapest left out, which only the rest's infeasibility speaks against.
    problem = room([0.4, 0.3, 0.2, 0.1], chargers=3, profile=[2], delay=0, arrivals=[0] * 3, requests=[9] * 3)
    model = Model(Layout(replace(problem, grid_limit_kwh=[3] * 4)), Counter())
    assert packer_for(model)[0].find(2, math.inf).objective == pytest.approx(1.2 * SCALE)


@pytest.mark.real_time
@pytest.mark.parametrize("kind", [Deadline, WorkBudget])
def test_the_packer_keeps_to_its_budget(small_rooms, kind):
    with pytest.raises(OutOfTime):
        packer_for(small_rooms[0][1], kind(0))[0].find(2, math.inf)


@pytest.mark.parametrize(("scale", "peak_price", "packed"), [(1, 10, True), (1, 0, False), (6, 10, False)])
def test_only_tight_rooms_of_modest_size_are_packed(scale, peak_price, packed):
    model = Model(
        Layout(replace(live_room(0, scale), peak_price=peak_price, peak_paid_kwh=60 * scale)), Counter()
    )
    assert can_pack(model, Relaxation(model.program, Deadline(math.inf)).solve().values) == packed
