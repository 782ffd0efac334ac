"""A start that cannot happen is promised to nobody, and the room says why."""

import pytest

from controller.control.io_settings import IoSettings
from drivers.simulated.charger_physics import Fault
from drivers.units import HOUR
from tests.control.test_switching import load_kw, under_a_peak
from tests.support.bench import NOON, RELAY, Bench, charger, kind


def promised_hours(bench, name="A"):
    times = (truck.wait_until for truck in bench.views.stock[name].queue)
    return [time and (time.timestamp() - NOON) / HOUR for time in times]


def alarm_text(bench, code):
    return next(alarm.text for alarm in bench.views.alarms.alarms if alarm.code == code)


def with_one_offline(*types, chargers=None):
    site = {"grid_limit_kw": 10, "fallback": "charge"}
    bench = Bench([kind(spares=0), *types], chargers or [charger(1), charger(2)], site)
    bench.chargers["C2"].inject(Fault.OFFLINE)
    bench.settle()
    return bench


def test_power_reserved_for_an_offline_charger_gives_no_wait_time_and_an_alarm():
    bench = with_one_offline()
    bench.swap("X")
    bench.plan(X=0)
    assert (load_kw(bench), promised_hours(bench), bench.views.stock["A"].next_ready) == (0, [None], None)
    assert ("power_reserved", "C2") in bench.alarms
    assert "8 kW" in alarm_text(bench, "power_reserved")
    assert bench.views.chargers["C1"].decision == "power_reserved"

    bench.wait(hours=2)
    bench.chargers["C2"].clear()
    bench.settle()
    assert (load_kw(bench), promised_hours(bench), bench.alarms) == (8, [6], {("truck_waiting", "A")})


def test_a_start_blocked_by_reserved_power_holds_up_no_smaller_one():
    small = kind("B", spares=0, profile_kwh=[2, 1])
    bench = with_one_offline(small, chargers=[charger(1), charger(2), charger(3, types=["B"])])
    bench.swap("X")
    bench.swap("Y", type="B", profile=[2, 1])
    assert (load_kw(bench), promised_hours(bench, "B")) == (2, [3])


def test_a_start_that_the_limit_refuses_takes_none_of_the_demand_target():
    kinds = [kind(spares=0, profile_kwh=[20, 10]), kind("B", spares=0)]
    bench = Bench(kinds, [charger(1), charger(2, types=["B"])])
    bench.command("set_limit", kw=15)
    under_a_peak(bench, 22, 22, {})
    bench.swap("X", profile=[20, 10])
    bench.swap("Y", type="B")
    assert load_kw(bench) == 8


def test_a_limit_too_low_for_a_waiting_trucks_battery_is_an_alarm_and_counts_until_it_lifts():
    bench = Bench([kind(spares=0)])
    bench.command("set_limit", kw=5)
    bench.swap("X")
    assert (promised_hours(bench), ("limit_too_low", "C1") in bench.alarms) == ([None], True)
    bench.command("set_limit", kw=5, until="2026-03-10T14:00:00Z")
    assert promised_hours(bench) == [6]


def test_a_wait_time_counts_another_type_that_needs_the_same_power():
    kinds = [kind(spares=0), kind("B", spares=0)]
    bench = Bench(kinds, [charger(1), charger(2), charger(3, types=["B"])], {"grid_limit_kw": 8})
    for name, type_name in ("XA", "YB", "ZA"):
        bench.swap(name, type=type_name)
        bench.wait(minutes=15)
    assert (promised_hours(bench), promised_hours(bench, "B")) == ([4, 10], [7])


def after_observing():
    relays = [charger(number, **RELAY, invert=True) for number in (1, 2, 3)]
    bench = Bench(None, relays, io=IoSettings(can_switch=False))
    for name in bench.chargers:
        bench.switch_on(name)
    bench.settle()
    assert (bench.views.chargers["C1"].decision, bench.alarms) == ("found_on", set())
    bench._io = None
    bench.restart()
    bench.plan()
    return bench


def test_a_relay_that_was_found_on_says_why_and_until_when():
    bench = after_observing()
    bench.swap("X")
    view = bench.views.chargers["C1"]
    assert (load_kw(bench), view.decision, f"{view.on_until:%H:%M}") == (8, "found_on", "16:00")
    assert bench.alarms == {("charger_found_on", name) for name in bench.chargers}
    assert "16:00" in alarm_text(bench, "charger_found_on")
    bench.wait(hours=4)
    assert (any(bench.enabled.values()), bench.alarms) == (False, set())


@pytest.mark.parametrize("holds_a_full_one", [False, True])
def test_hold_switches_off_a_relay_that_was_found_on_so_that_the_next_battery_waits(holds_a_full_one):
    bench = after_observing()
    if holds_a_full_one:
        bench.command("set_state", battery="A1", state="ready", charger="C3")
    for name in bench.chargers:
        bench.command("hold", charger=name)
    bench.swap("X")
    assert (any(bench.enabled.values()), load_kw(bench), bench.alarms) == (False, 0, set())
