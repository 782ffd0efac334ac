"""Site files that are wrong, chargers with other habits, and answers that people get wrong."""

import pytest

from controller.errors import BadInput
from controller.world.glitches import breaker_trip, out_of_reach
from drivers.chargers.reading import State
from drivers.simulated.charger_physics import Fault
from drivers.units import HOUR
from tests.support.bench import PROFILE, Bench, charger, kind, metered

LARGER = [8, 8, 4, 2]


def test_a_breaker_that_trips_at_full_power_is_no_end_though_the_profile_is_too_low():
    bench = Bench([kind(spares=1)], [charger(1, **metered(1))])
    bench.swap("X", profile=LARGER)
    bench.wait(minutes=105)
    bench.start(breaker_trip(bench.world, "C1", 9 * HOUR))
    bench.wait(hours=2)
    assert bench.tasks == [("check", "X", "C1")]


def test_a_charge_is_weighed_against_metered_ones_where_those_take_more():
    bench = Bench([kind(spares=1)], [charger(1)])
    for _ in range(3):
        bench.swap(profile=LARGER)
        bench.wait(hours=6, step_s=HOUR)
    bench.swap(profile=LARGER)
    bench.wait(minutes=105)
    bench.chargers["C1"].end_early()
    bench.wait(hours=4)
    assert (bench.chargers["C1"].is_full, bench.stock()[0]) == (True, 1)


@pytest.fixture
def forgetful():
    """Its charger says "connected" of the full battery X, since it was switched off."""
    bench = Bench([kind(spares=1)], [charger(1), charger(2)])
    wire, read = bench.wires["C1"], bench.wires["C1"]._state
    wire._state = lambda: State.CONNECTED if read() is State.COMPLETE and not wire.enabled else read()
    bench.swap("X")
    bench.wait(hours=5)
    assert (bench.where("X"), bench.chargers["C1"].starts) == (("ready", "C1"), 1)
    return bench


def test_a_charger_that_forgets_is_tried_after_a_gap(forgetful):
    forgetful.start(out_of_reach(forgetful.world, "C1", HOUR))
    forgetful.chargers["C1"].unplug()
    forgetful.chargers["C1"].plug(PROFILE)
    forgetful.wait(hours=2)
    assert (forgetful.stock()[0], forgetful.chargers["C1"].power_kw) == (0, 8)


def test_a_stray_press_loses_no_battery_on_a_charger_that_forgets(forgetful):
    forgetful.arrive()
    forgetful.wait(hours=1)
    assert forgetful.where("X") == ("ready", "C1")


@pytest.mark.parametrize("minutes", [1, 10])
def test_a_count_never_clears_a_label_that_a_driver_found_flat(minutes):
    bench = Bench([kind(spares=["A1", "A2", "A3"])])
    bench.swap("X")
    bench.command("not_full", battery="A1")
    bench.wait(minutes=minutes)
    bench.command("count", type="A", ready=2, empty=1)
    assert bench.where("A1") == ("waiting", None)


def test_a_count_that_is_corrected_at_once_is_replaced():
    bench = Bench([kind(spares=3)])
    for empty in (11, 1):
        bench.command("count", type="A", ready=3, empty=empty)
        bench.wait(minutes=1)
    assert bench.stock() == (3, 0, 0, 1, 0)


def test_a_battery_that_has_worked_for_hours_cannot_be_called_not_full():
    bench = Bench()
    taken = bench.swap("X").take
    bench.wait(hours=7, step_s=HOUR)
    with pytest.raises(BadInput, match="in the last hour"):
        bench.command("not_full", battery=taken)


def test_a_limit_until_the_year_9999_has_no_end():
    bench = Bench(site={"timezone": "Europe/Berlin"})
    bench.command("set_limit", kw=50, until="9999-12-31T23:59:59Z")
    assert (bench.views.site.grid_limit_kw, bench.views.site.limit_until) == (50, None)


def test_a_count_that_finds_a_battery_just_taken_off_its_charger_does_not_double_it():
    bench = Bench([kind(spares=2)], [charger(1)])
    bench.swap()
    bench.swap()
    bench.wait(hours=5)
    bench.chargers["C1"].unplug()
    bench.command("count", type="A", ready=1, empty=1)
    bench.linger()
    assert bench.stock() == (1, 0, 0, 1, 0)


def test_a_relay_that_would_not_switch_off_for_a_second_try_is_used_again_once_it_does():
    bench = Bench([kind(spares=1)], [charger(1, **metered(1))])
    bench.swap("X", profile=[8])
    bench.chargers["C1"].inject(Fault.IGNORED_WRITE)
    bench.wait(hours=2)
    assert bench.alarms == {("charger_stalled", "C1")}
    bench.chargers["C1"].unplug()
    bench.command("set_state", battery="X", state="on_truck")
    bench.chargers["C1"].clear()
    bench.wait(minutes=1)
    assert bench.alarms == set()
