"""The wall timer, the bound, and running on all cores."""

import os
from dataclasses import replace
from functools import partial

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from controller.errors import CannotDo
from controller.simulation import bound, synthetic
from controller.simulation.bound import lower_bound
from controller.simulation.cores import run_in_parallel
from controller.simulation.run import simulate
from controller.simulation.scenario import Scenario
from controller.simulation.timer import NO_TIMER, parse_hours
from controller.simulation.timer_search import best_timer
from controller.timeline.history import Swap
from controller.timeline.series import Series
from controller.world.injected_faults import InjectedFaults
from drivers.units import DAY, HOUR
from tests.support.past import MONDAY, ZONE, small_site, steady_swaps


def from_monday(site, *hours, days=1, **more):
    return Scenario(
        site, [Swap(MONDAY + at * HOUR, "A") for at in hours], MONDAY, MONDAY + days * DAY, **more
    )


def test_the_timer_starts_nothing_in_its_hours_unless_a_truck_waits():
    def first_load(site, *hours):
        load = simulate(from_monday(site, *hours, timer_hours=parse_hours("14:00-21:45")), "timer").load_kw
        return (load.starts[load.values > 0][0] - MONDAY) / HOUR

    assert first_load(small_site(), 13) == 13
    assert first_load(small_site(), 14) == first_load(small_site(), 15) == 21.75
    assert first_load(small_site(kind={"spares": 1}), 15, 17) == 17


def test_the_best_timer_may_block_many_hours_before_the_most_expensive_ones():
    periods = [
        {"from": "07:00", "to": "22:00", "price_per_kwh": 0.17},
        {"from": "18:00", "to": "22:00", "price_per_kwh": 0.29},
    ]
    site = small_site(kind={"spares": 2}, tariff={"periods": periods})
    hours, outcome = best_timer(from_monday(site, 8.5, 12, days=2))
    assert str(hours) == "08:00-22:00" and outcome.total_cost == pytest.approx(20 * 0.10)


def test_the_best_timer_counts_waiting():
    scenario = from_monday(small_site(kind={"spares": 1}), 9, 19, days=2)
    hours, outcome = best_timer(scenario)
    assert outcome.truck_wait_hours == 0 and not hours.blocks(scenario.site, MONDAY + 12 * HOUR)
    assert outcome.total_cost < simulate(scenario, "arrival").total_cost


def test_no_timer_is_chosen_where_none_can_pay():
    assert best_timer(from_monday(small_site(tariff={"periods": []}), 9, 19)).hours == NO_TIMER
    assert best_timer(from_monday(small_site())).hours == NO_TIMER


def test_a_shorter_timer_is_tried_where_injected_faults_make_trucks_wait():
    """The sketch knows of no faults. One charger is left for three batteries that come at 17:00."""
    failing = InjectedFaults(failing_chargers=("C02", "C03", "C04"))
    scenario = from_monday(
        small_site(kind={"spares": 3}), 17, 17.1, 17.2, 27, 27.1, 27.2, days=2, faults=failing
    )
    blind_choice = simulate(replace(scenario, timer_hours=parse_hours("17-22")), "timer")
    assert blind_choice.truck_wait_hours > 5
    assert best_timer(scenario).outcome.truck_wait_hours < 1


def test_the_best_timer_keeps_out_of_a_demand_charges_hours():
    site = small_site(tariff={"periods": [], "demand": [{"price_per_kw": 9, "from": "23:00", "to": "02:00"}]})
    hours, outcome = best_timer(from_monday(site, 22.5, days=2))
    assert (str(hours), outcome.demand_cost) == ("22:00-02:00", 0)


def test_the_bound_as_worked_out_by_hand():
    assert lower_bound(from_monday(small_site(), 18, days=2)) == pytest.approx(10 * 0.10)
    # The truck waits from 18:00 for its own battery, less the quarter hour that the bound forgives.
    waiting = lower_bound(from_monday(small_site(kind={"spares": 0}), 18, days=2))
    assert waiting == pytest.approx(10 * 0.29 + 3.75 * 25)


@settings(max_examples=8, deadline=None, derandomize=True)
@given(
    st.lists(st.tuples(st.integers(0, 86_000), st.sampled_from([None, 5, 47, 100])), min_size=1, max_size=7),
    st.integers(1, 3),
    st.integers(0, 4),
    st.sampled_from([0, 20]),
    st.sampled_from([0.0, -0.1]),
)
def test_no_run_costs_less_than_the_bound(came, chargers, spares, demand_charge, lowered):
    tables = {"solar": {"topic": "sun"}, "meter": {"topic": "meter"}}
    tariff = {"demand_charge_per_kw": demand_charge, "surcharge_per_kwh": lowered}
    span = ZONE, MONDAY, MONDAY + DAY
    scenario = Scenario(
        small_site(chargers, {"spares": spares, "delay_cost_per_hour": 1}, tariff=tariff, **tables),
        [Swap(MONDAY + at, "A", soc=soc) for at, soc in sorted(came, key=lambda swap: swap[0])],
        *span[1:],
        sun=synthetic.sun(9, *span),
        prices=synthetic.spot_prices(*span),
        building=Series.of([(MONDAY + 5000, MONDAY + 50_000, 3)]),
        timer_hours=parse_hours("17-23"),
    )
    assert lower_bound(scenario) <= min(simulate(scenario, p).total_cost for p in ("arrival", "timer")) + 1e-6


@pytest.mark.parametrize(
    ("rule", "month_cost"),
    [
        ({}, 40),
        ({"interval_minutes": 30}, 25),
        ({"interval_minutes": 60}, 12.5),
        ({"per": "year"}, 40 / 12),
        ({"excess": "each"}, (30 * (40**2 + 10**2)) ** 0.5),
    ],
)
def test_the_bound_follows_each_rule_of_a_demand_charge(rule, month_cost):
    """Only the building draws, so every policy has the same bill."""
    site = small_site(tariff={"demand": [{"price_per_kw": 30, **rule}]}, meter={"topic": "meter"})
    building = Series.of([(MONDAY, MONDAY + 900, 40), (MONDAY + 900, MONDAY + 1800, 10)])
    scenario = from_monday(site, building=building)
    assert simulate(scenario, "arrival").total_cost == pytest.approx(month_cost)
    assert 0.98 * month_cost <= lower_bound(scenario) <= month_cost + 1e-5


def test_a_long_period_is_bounded_month_by_month(monkeypatch):
    start, end = MONDAY + 17 * DAY, MONDAY + 25 * DAY
    swaps = steady_swaps(start, end, per_hour=1, days=range(7))
    scenario = replace(from_monday(small_site()), swaps=swaps, start=start, end=end)
    whole = lower_bound(scenario)
    monkeypatch.setattr(bound, "_LONGEST_SINGLE_SOLVE_S", DAY)
    assert 0.93 * whole < lower_bound(scenario) < whole + 1e-3


def process_of(number, on_progress):
    on_progress(0.5)
    return os._exit(1) if number < 0 else (number, os.getpid())


@pytest.mark.skipif(len(os.sched_getaffinity(0)) < 2, reason="needs two cores")
def test_jobs_run_in_other_processes_and_a_killed_one_is_an_error():
    shares = []
    results = dict(run_in_parallel([partial(process_of, n) for n in range(3)], shares.append))
    assert [results[n][0] for n in range(3)] == [0, 1, 2]
    assert os.getpid() not in {process for _, process in results.values()}
    assert shares[-1] == 1
    with pytest.raises(CannotDo, match="killed"):
        list(run_in_parallel([partial(process_of, -1)] * 2, shares.append))
