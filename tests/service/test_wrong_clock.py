"""A box without a clock battery boots with a wrong time, which may or may not be corrected."""

import math

import pytest

from controller.control.restart import CORRECTABLE_S, HOLD_S
from controller.timeline.history import Happening, Swap, Usage, Wait
from controller.world.glitches import WrongClock
from drivers.units import DAY, HOUR, MINUTE
from tests.support.bench import NOON, charger, kind, metered
from tests.support.boots import BootingBench

YEAR = 365 * DAY
NEVER = math.inf


def one_relay(folder, **keys):
    """Its only spare stands charged on a metered relay, which is off."""
    bench = BootingBench(folder, [kind(spares=1)], [charger(1, **metered(1))], **keys)
    bench.driver()
    bench.wait(hours=5)
    assert bench.stock() == (1, 0, 0, 0, 0)
    return bench


@pytest.mark.parametrize("lasts_s", [10, NEVER])
@pytest.mark.parametrize("ahead_s", [-7 * HOUR, YEAR])
@pytest.mark.parametrize("comes_after_s", [0, 11])
def test_no_driver_is_sent_to_a_battery_that_was_swapped_in_the_outage(
    tmp_path, ahead_s, lasts_s, comes_after_s
):
    with one_relay(tmp_path) as bench:
        bench.go_down(7 * HOUR, WrongClock(ahead_s, lasts_s))
        bench.driver()
        bench.wait(hours=7, seconds=comes_after_s, step_s=HOUR)
        bench.driver(truck="T1")
        assert (bench.flat_advised, len(bench.world.score.waiting)) == ([], 1)
        bench.wait(hours=8, step_s=HOUR)
        assert (bench.flat_advised, bench.room.queue) == ([], ())


def test_an_outage_of_over_a_month_also_tries_the_full_batteries(tmp_path):
    with one_relay(tmp_path) as bench:
        bench.go_down(40 * DAY)
        bench.clock.time += 40 * DAY
        bench.settle()
        assert bench.room.occupant["C1"].doubt == "unseen"


def test_a_quick_restart_on_a_synchronised_clock_tries_nothing(tmp_path):
    with one_relay(tmp_path) as bench:
        bench.go_down(MINUTE)
        bench.wait(minutes=1)
        assert bench.stock() == (1, 0, 0, 0, 0)


@pytest.mark.parametrize("ahead_s", [-7 * HOUR, 5 * HOUR, -YEAR, YEAR])
def test_a_charge_that_ended_in_the_outage_is_booked_in_its_own_hours(tmp_path, ahead_s):
    with BootingBench(tmp_path) as bench:
        bench.driver()
        bench.wait(minutes=30)
        bench.go_down(7 * HOUR, WrongClock(ahead_s, 70))
        bench.wait(hours=8)
        usage = bench.stored(Usage)
        assert sum(row.grid_kwh for row in usage) == pytest.approx(14)
        assert NOON <= usage[0].time <= usage[-1].time <= NOON + 3 * HOUR
        assert (bench.room.occupant["C1"].stage, bench.tasks) == ("ready", [("count", None, None)])
        starts = [(h.time, h.facts) for h in bench.stored(Happening) if h.kind == "started"]
        assert starts == [(NOON, "{}"), (NOON + 7.5 * HOUR, '{"seconds": 25200.0}')]


def test_a_clock_that_is_ahead_ends_no_rest_and_no_grid_limit_for_good(tmp_path):
    with BootingBench(tmp_path, [kind(spares=1, rest_hours=6)]) as bench:
        bench.driver()
        bench.wait(hours=4)
        bench.submit("command", command="set_limit", kw=5, until="2026-03-10T20:00:00Z")
        resting, limit = bench.room.occupant["C1"], bench.room.limit
        bench.go_down(MINUTE, WrongClock(2 * DAY, MINUTE))
        bench.wait(minutes=3)
        assert (bench.room.occupant["C1"], bench.room.limit) == (resting, limit)
        assert (resting.stage, limit.until) == ("resting", NOON + 8 * HOUR)


def test_a_truck_that_was_told_to_wait_is_called_after_the_correction_and_its_wait_is_true(tmp_path):
    with BootingBench(tmp_path, [kind(spares=1, rest_hours=6)]) as bench:
        bench.driver()
        bench.wait(hours=4)
        bench.go_down(7 * HOUR, WrongClock(-7 * HOUR, 5 * MINUTE))
        bench.wait(hours=7, minutes=1)
        reply = bench.submit("arrival", id="e1", type="A", truck="T1")
        assert reply.take is None
        bench.wait(minutes=5, step_s=MINUTE)
        came_at = NOON + 11 * HOUR + MINUTE
        assert bench.stored(Wait) == [Wait(came_at + 4 * MINUTE, came_at, "A", "T1")]
        assert [h.time for h in bench.stored(Happening) if h.kind == "waiting"] == [came_at]
        assert ("hand_over", "A-2", "C1") in bench.tasks
        assert bench.submit("arrival", id="e1", type="A", truck="T1") == reply


def test_the_advice_that_was_given_stands_though_the_right_time_would_give_another(tmp_path):
    with BootingBench(tmp_path, [kind(spares=["A1"], rest_hours=6)]) as bench:
        bench.swap("X")
        bench.wait(minutes=5)
        bench.wait(minutes=235)
        bench.go_down(MINUTE, WrongClock(DAY, 9 * MINUTE))
        bench.wait(minutes=8)
        assert bench.submit("arrival", type="A", battery="Y", truck="T1").take == "X"
        bench.wait(minutes=5)
        assert (bench.room.batteries["X"].truck, bench.room.queue) == ("T1", ())
        assert [(swap.battery, swap.time) for swap in bench.stored(Swap)] == [
            ("X", NOON),
            ("Y", NOON + 4 * HOUR + 8 * MINUTE),
        ]


def test_an_event_that_waited_at_the_broker_gets_the_time_that_it_states(tmp_path):
    with BootingBench(tmp_path) as bench:
        bench.go_down(7 * HOUR, WrongClock(-7 * HOUR, 10))
        bench.wait(hours=7)
        bench.submit("arrival", type="A", time="2026-03-10T15:00:00Z")
        bench.wait(minutes=1)
        assert [swap.time for swap in bench.stored(Swap)] == [NOON + 3 * HOUR]


def test_a_clock_that_is_set_in_two_steps_ends_right(tmp_path):
    with BootingBench(tmp_path) as bench:
        bench.driver()
        bench.wait(minutes=30)
        bench.go_down(7 * HOUR, WrongClock(-NOON, 3 * MINUTE))
        bench.wait(hours=7, minutes=1)
        bench.submit("arrival", type="A")
        bench.step_clock_to(-7 * HOUR)
        bench.wait(hours=1)
        assert [swap.time for swap in bench.stored(Swap)] == [NOON, NOON + 7.5 * HOUR + MINUTE]
        assert sum(row.grid_kwh for row in bench.stored(Usage)) == pytest.approx(14)


PEAK = {"price_per_kwh": 0.1, "periods": [{"from": "12:00", "to": "22:00", "price_per_kwh": 0.9}]}


def planned(folder):
    """An empty battery waits for the cheap hours, from 22:00."""
    types = [kind(spares=6, typical_swaps=[0.02] * 24, max_wait_hours=12)]
    bench = BootingBench(
        folder, types, site={"horizon_hours": 24, "fallback": "finish"}, tariff=PEAK, plans=True
    )
    bench.driver()
    bench.wait(hours=1, step_s=HOUR)
    return bench


@pytest.mark.parametrize("ahead_s", [11 * HOUR, -11 * HOUR])
def test_no_charge_starts_in_an_hour_that_is_cheap_only_by_the_wrong_clock(tmp_path, ahead_s):
    with planned(tmp_path) as bench:
        bench.go_down(MINUTE, WrongClock(ahead_s, HOLD_S - 1))
        bench.wait(hours=1, step_s=MINUTE)
        assert bench.chargers["C1"].starts == 0


def test_without_a_time_server_planned_starts_wait_ten_minutes_however_often_it_restarts(tmp_path):
    with planned(tmp_path) as bench:
        bench.go_down(11 * HOUR, WrongClock(0, NEVER))
        bench.wait(hours=11, step_s=HOUR)
        for _ in range(3):
            bench.wait(minutes=3)
            bench.restart()
        assert bench.chargers["C1"].starts == 0
        bench.wait(minutes=2, step_s=MINUTE)
        assert (bench.chargers["C1"].starts, list(bench.persistence.troubles(bench.now))) == (1, [])


def test_a_step_long_after_the_start_keeps_the_history_and_the_length_of_a_wait(tmp_path):
    with BootingBench(tmp_path, [kind(spares=0)], [charger(1)]) as bench:
        bench.go_down(MINUTE, WrongClock(0, NEVER))
        bench.wait(seconds=CORRECTABLE_S + HOUR, step_s=HOUR)
        bench.submit("arrival", type="A", truck="T1")
        came_at = bench.now
        bench.step_clock_to(YEAR)
        assert [swap.time for swap in bench.stored(Swap)] == [came_at]
        assert [truck.since for truck in bench.room.queue] == [came_at + YEAR]
        assert sum(happening.kind == "waiting" for happening in bench.stored(Happening)) == 1


@pytest.mark.parametrize(("ahead_s", "for_good"), [(YEAR, False), (-YEAR, True)])
def test_the_store_is_not_pruned_while_the_time_is_in_doubt(tmp_path, ahead_s, for_good):
    with BootingBench(tmp_path) as bench:
        assert not bench.persistence.clock_is_suspect
        bench.go_down(MINUTE, WrongClock(ahead_s, NEVER))
        bench.wait(hours=1, step_s=HOUR)
        assert bench.persistence.clock_is_suspect
        bench.wait(seconds=CORRECTABLE_S, step_s=HOUR)
        assert bench.persistence.clock_is_suspect == for_good


def test_a_correction_keeps_the_load_that_a_silent_inverter_may_hide(tmp_path):
    with BootingBench(tmp_path) as bench:
        bench.go_down(HOUR, WrongClock(-YEAR, 5 * MINUTE))
        bench.wait(hours=1, seconds=1)
        for meter_kw in (50, 51, 45, 39, 33, 27, 21, 20, 19, 20):
            bench.engine.hear_power(bench.controller_now, None, meter_kw, unseen_solar_kw=40)
            bench.wait(seconds=20)
        assert (bench.controller_now < NOON, bench.engine.building.highest_kw) == (True, 51)
        bench.wait(minutes=2)
        assert (bench.controller_now > NOON, bench.engine.building.highest_kw) == (True, 51)


def test_a_crash_in_a_chargers_first_quarter_hour_loses_no_energy(tmp_path):
    with BootingBench(tmp_path) as bench:
        bench.driver()
        bench.wait(minutes=8, step_s=30)
        bench.go_down(10)
        bench.wait(hours=5)
        assert sum(row.grid_kwh for row in bench.stored(Usage)) == pytest.approx(14)
