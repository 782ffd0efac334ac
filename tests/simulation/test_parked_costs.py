"""What parked trucks cost under each policy, judged by the simulated world, and the bound on that."""

import datetime as dt
import json
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.parked_sites import THREE_RATES, generated, shift
from controller.simulation.bound import lower_bound
from controller.simulation.parked_work import parked_work
from controller.simulation.run import simulate
from controller.simulation.scenario import Scenario
from controller.simulation.timer import parse_hours
from controller.simulation.timer_search import best_timer
from controller.site.load import parse_site
from controller.timeline.history import Stay
from drivers.units import DAY, HOUR
from tests.support.cli import chargeroom

MONDAY = dt.datetime.fromisoformat("2024-01-08T00:00+01:00").timestamp()


def one_shift(trucks, kwh, days=2, tariff=(), **kind):
    """Trucks that park from 16:00 to 07:00, with two weeks of history. Power costs least from 22:00."""
    tables = {
        "site": {"timezone": "Europe/Berlin"},
        "tariff": THREE_RATES | dict(tariff),
        "shifts": [shift(7, 16) | {"days": ["mon", "tue", "wed", "thu", "fri", "sat", "sun"]}],
        "battery_types": [
            {"name": "A", "charging": "in_truck", "trucks": trucks, "profile_kwh": [6, 6, 6, 4, 2], **kind}
        ],
        "chargers": [{"name": "C01", "truck": "T01", "count": trucks, "types": ["A"]}],
    }
    stays = [
        Stay(MONDAY + day * DAY + 16 * HOUR, MONDAY + day * DAY + 31 * HOUR, kwh, "A", f"T{number + 1:02}")
        for day in range(-14, days - 1)
        for number in range(trucks)
    ]
    return Scenario(parse_site(tables, purpose="simulate"), [], MONDAY, MONDAY + days * DAY, stays=stays)


def test_a_night_is_priced_as_worked_by_hand():
    scenario = one_shift(trucks=1, kwh=18)
    arrival, plan = simulate(scenario, "arrival"), simulate(scenario, "optimal")
    assert arrival.total_cost == pytest.approx(12 * 0.17 + 6 * 0.29, abs=0.01)
    assert plan.total_cost == pytest.approx(18 * 0.10) == pytest.approx(lower_bound(scenario))
    assert (plan.parked_needed_kwh, plan.parked_delivered_kwh, plan.trucks_short) == (18, 18, 0)


def test_a_timer_that_opens_too_late_pays_for_its_short_truck():
    late = simulate(replace(one_shift(trucks=1, kwh=18), timer_hours=parse_hours("12:00-05:00")), "timer")
    assert (late.trucks_short, late.parked_delivered_kwh) == (1, pytest.approx(12))
    assert (late.parked_late_hours, late.parked_late_cost) == (pytest.approx(2), pytest.approx(50))
    assert late.unfilled_kwh == pytest.approx(6)


def test_the_rest_comes_before_the_cheap_hours():
    plan = simulate(one_shift(trucks=1, kwh=18, rest_hours=7), "optimal")
    assert plan.parked_late_hours == 0
    assert plan.energy_cost > 18 * 0.10 + 1


def test_only_the_oracle_knows_that_a_truck_needs_less_than_usual():
    usual = one_shift(trucks=1, kwh=24, rest_hours=6)
    scenario = replace(usual, stays=[*usual.stays[:-1], replace(usual.stays[-1], kwh=6)])
    assert simulate(scenario, "oracle").energy_cost == pytest.approx(6 * 0.10)
    assert simulate(scenario, "optimal").energy_cost > 6 * 0.25


def test_a_demand_charge_makes_the_trucks_take_turns():
    scenario = one_shift(trucks=6, kwh=18, days=3, tariff={"demand_charge_per_kw": 10})
    plan, timer = simulate(scenario, "optimal"), best_timer(scenario).outcome
    assert timer.peak_grid_kw == 36
    assert plan.peak_grid_kw <= 18
    assert (plan.trucks_short, plan.parked_late_hours) == (0, 0)
    assert lower_bound(scenario) <= plan.total_cost < timer.total_cost


@pytest.mark.parametrize("seed", [2, 3])
def test_no_policy_beats_the_bound_and_the_plan_beats_arrival(seed):
    scenario = generated(seed, days=2).scenario
    arrival, plan = simulate(scenario, "arrival"), simulate(scenario, "optimal")
    assert lower_bound(scenario) <= plan.total_cost < arrival.total_cost
    assert (plan.trucks_short, plan.truck_wait_hours, plan.flat_advised, plan.checks_asked) == (0, 0, 0, 0)
    assert plan.battery_moves <= 3 * plan.swaps


def test_simulate_takes_a_parking_log_alone_and_says_nothing_of_swaps(tmp_path):
    (tmp_path / "site.toml").write_text(
        'site = { timezone = "UTC", grid_limit_kw = 7 }\ntariff = { price_per_kwh = 0.1 }\n'
        'battery_types = [{ name = "A", charging = "in_truck", profile_kwh = [6, 6, 6] }]\n'
        'chargers = [{ name = "C1", count = 3, types = ["A"] }]\n'
    )
    # The truck that comes last has the least time to spare, so it must overtake the second.
    (tmp_path / "log.csv").write_text(
        "plugged_in,unplugged,kwh,charger,needed_at\n"
        "2024-01-08 08:00,2024-01-08 18:00,6,C1,2024-01-08 18:00\n"
        "2024-01-08 08:10,2024-01-08 18:00,12,C2,2024-01-08 18:00\n"
        "2024-01-08 08:20,2024-01-08 10:30,6,C3,2024-01-08 10:30\n"
    )
    command = ["simulate", str(tmp_path / "site.toml"), "--parking", str(tmp_path / "log.csv"), "--days", "1"]
    command += ["--policy", "optimal"]
    figures = json.loads(chargeroom(*command, "--json").out)["policies"]["optimal"]
    assert (figures["parked_needed_kwh"], figures["parked_delivered_kwh"]) == (24, pytest.approx(24))
    assert (figures["trucks_short"], figures["peak_grid_kw"]) == (0, 6)
    table = chargeroom(*command, "--plot", tmp_path / "plot.svg").out
    assert "Trucks that left short" in table
    assert not any(word in table.lower() for word in ("swap", "battery moves", "waited"))


def test_a_spare_that_was_left_for_the_morning_starts_as_soon_as_a_truck_leaves():
    tables = {
        "site": {"timezone": "Europe/Berlin", "rush_percent": 0},
        "tariff": THREE_RATES,
        "shifts": [shift(6, 22)],
        "battery_types": [
            {"name": "A", "charging": "both", "trucks": 4, "spares": 4, "profile_kwh": [9, 9, 6, 3, 2, 1]}
            | {"run_hours": 9, "swap_at": ["14:00"]}
        ],
        "chargers": [{"name": "C1", "count": 4, "types": ["A"]}],
    }
    site = parse_site(tables, purpose="simulate")
    work = parked_work(site, MONDAY - 14 * DAY, MONDAY + 3 * DAY, seed=0)
    plan = simulate(Scenario(site, work.swaps, MONDAY, MONDAY + 2 * DAY, stays=work.stays), "optimal")
    at_half_past_six = plan.load_kw.mean_over(MONDAY + DAY + np.array([6.5, 6.75]) * HOUR)[0]
    assert at_half_past_six >= 3 * 9
    assert plan.truck_wait_hours == 0


def test_the_best_timer_counts_the_moves_of_spares_that_it_leaves_for_the_morning():
    scenario = generated(5, days=2).scenario
    assert scenario.site.site.move_cost
    assert best_timer(scenario).outcome.total_cost <= simulate(scenario, "arrival").total_cost
