import pytest

from controller.control.engine import Engine
from controller.control.outage import Outage, Stored
from controller.control.restart import RestartedEngine
from controller.errors import BadInput
from controller.forecast.memory import Memory
from controller.protocol.events import Command, Connect
from controller.room.schedule import Band, PlannedCharge, Schedule
from drivers.chargers.reading import Reading, State, Want
from drivers.simulated.charger_physics import Fault
from drivers.units import HOUR
from tests.support.bench import NOON, Bench, charger, kind, make_site


def load_kw(bench):
    return sum(device.power_kw for device in bench.chargers.values())


def test_a_battery_waits_for_its_planned_start_and_no_replan_stops_it():
    bench = Bench()
    bench.plan()
    bench.swap("X")
    bench.plan(X=2)
    bench.wait(hours=1, minutes=55)
    assert load_kw(bench) == 0
    bench.wait(minutes=5)
    bench.plan(X=5)
    assert (load_kw(bench), bench.chargers["C1"].cuts) == (8, 0)


def test_each_waiting_truck_starts_one_charge_and_says_so():
    bench = Bench([kind(spares=1)])
    bench.plan()
    bench.swap("X")
    assert load_kw(bench) == 0
    bench.swap("Y")
    assert {b.id: b.why for b in bench.views.batteries.batteries if b.why} == {"X": "truck_waits"}
    assert load_kw(bench) == 8
    bench.swap("Z")
    assert load_kw(bench) == 16


def test_a_truck_that_will_get_a_resting_battery_starts_nothing():
    bench = Bench([kind(spares=1)])
    bench.swap("X")
    bench.wait(hours=3, minutes=30)
    bench.plan()
    bench.swap("Y")
    assert (bench.stock()[-1], load_kw(bench)) == (1, 0)


def under_a_peak(bench, most_kw, peak_kw, starts, made=None):
    band = Band(bench.now, bench.now + 9 * HOUR, 0.1, 0, 0, 0, {}, most_kw=most_kw, peak_kw=peak_kw)
    charges = tuple(PlannedCharge(name, "A", "C1", at, at, at, "cheapest") for name, at in starts.items())
    bench.engine.adopt(Schedule("optimal", made or bench.now, charges=charges, bands=(band,)), bench.now)
    bench.settle()


@pytest.mark.parametrize(("building_kw", "allowed_kw"), [(2.0, 16), (15.0, 8)])
def test_the_months_peak_is_held_at_the_switch_and_only_an_operator_passes_it(building_kw, allowed_kw):
    bench = Bench([kind(spares=5)], meter={"topic": "meter"})
    bench.engine.hear_power(bench.now, None, building_kw)
    bench.plan()
    for name in "XYZ":
        bench.swap(name)
    under_a_peak(bench, 20, 25, dict.fromkeys("XYZ", bench.now))
    assert (load_kw(bench), bench.views.batteries.batteries[-1].reason) == (allowed_kw, "grid_limit")
    bench.command("charge_now", battery="Z")
    assert (load_kw(bench), bench.room.batteries["Z"].why) == (allowed_kw + 8, "ordered")


def test_a_start_waits_a_minute_for_its_own_bands_plan():
    bench = Bench()
    bench.plan()
    bench.swap("X")
    under_a_peak(bench, None, None, {"X": bench.now + HOUR})
    bench.wait(hours=1)
    assert load_kw(bench) == 0
    bench.wait(minutes=1)
    assert (load_kw(bench), bench.room.batteries["X"].why) == (8, "cheapest")


def test_no_battery_sits_empty_past_its_limit():
    bench = Bench([kind(max_wait_hours=2)])
    bench.plan()
    bench.swap("X")
    bench.plan(X=5)
    bench.wait(hours=2)
    assert load_kw(bench) == 8


def test_a_plan_that_is_not_renewed_is_dropped():
    bench = Bench()
    bench.plan()
    bench.swap("X")
    bench.wait(hours=6)
    assert load_kw(bench) == 8


def test_nothing_is_wanted_of_a_charger_before_it_is_read():
    engine = Engine(make_site(), Memory(), NOON)
    assert engine.wants(NOON) == {}
    engine.sense("C2", Reading(State.CHARGING, enabled=False, power_kw=3), NOON)
    assert engine.wants(NOON) == {"C2": Want.CHARGE}


def limited(limit_kw, fallback=None, **tables):
    return Bench([kind(spares=5)], site={"grid_limit_kw": limit_kw, "fallback": fallback}, **tables)


def test_starts_wait_for_room_under_the_grid_limit():
    bench = limited(16)
    for name in "XYZ":
        bench.swap(name)
    assert (load_kw(bench), bench.views.batteries.batteries[-1].reason) == (16, "grid_limit")
    bench.wait(hours=1)
    assert [device.power_kw for device in bench.chargers.values()] == [4, 4, 8]


def test_a_paused_charge_keeps_its_full_power_although_the_learned_profile_is_lower():
    """Shallow charges end within their first hour, so that hour's learned energy is below their power."""
    bench = Bench([kind(spares=9, profile_kwh=[8])], site={"grid_limit_kw": 15})
    for name in "PQR":
        bench.swap(name, profile=[8])
        bench.chargers[bench.where(name)[1]].pack.drain_by(5)
        bench.wait(hours=3)
    assert bench.engine.memory.profile_kwh(bench.site.battery_types[0])[0] < 6
    paused = bench.chargers[bench.swap("X", profile=[8]).put_on]
    bench.swap("Y", profile=[8])
    paused.pause(120)
    bench.wait(minutes=3, step_s=20)
    assert (paused.power_kw, load_kw(bench)) == (8, 8)


def test_batteries_that_replaced_running_charges_in_an_outage_start_only_within_the_limit():
    """The chargers are still enabled, but their fallback starts nothing until the daemon is back."""
    bench = limited(16)
    for name in "XYZ":
        bench.swap(name)
    bench.wait(hours=1)
    old, now = bench.engine, bench.now + 4 * HOUR
    stored = Stored(old.room, old.schedule, old.ledger, bench.now)
    engine = RestartedEngine(bench.site, old.memory, Outage(stored, now, is_synchronised=True))
    engine.wants(now)
    for name in bench.chargers:
        engine.handle(Connect(battery=f"on {name}", charger=name), now)
    engine.handle(Command(command="set_mode", mode="arrival"), now)
    wants = dict.fromkeys(bench.chargers, Want.CHARGE)
    for moment in (now + 1, now + 20, now + 40):
        for name, want in wants.items():
            engine.sense(name, Reading(State.CONNECTED, enabled=want is Want.CHARGE, power_kw=0), moment)
        wants = engine.wants(moment)
        assert 8 * list(wants.values()).count(Want.CHARGE) <= 16
    assert Want.CHARGE in wants.values()


def test_a_wrong_profile_does_not_trip_the_limit():
    bench = limited(21)
    bench.plan()
    for name in "XYZ":
        bench.swap(name, profile=[12, 12, 2])
    bench.plan(X=0, Y=0, Z=0)
    assert load_kw(bench) == 12


def test_the_building_counts_against_the_limit_and_the_sun_does_not_raise_it():
    bench = limited(20, meter={"topic": "meter"})
    bench.engine.hear_power(bench.now, 30.0, -20.0)
    for name in "XY":
        bench.swap(name)
    assert (bench.engine.building_kw, load_kw(bench)) == (10, 8)


def test_an_unreachable_charger_keeps_its_power():
    bench = limited(12)
    bench.swap("X")
    bench.chargers["C1"].inject(Fault.OFFLINE)
    bench.swap("Y")
    assert bench.where("Y")[0] == "on_charger"


def test_an_unreachable_charger_that_may_start_unaided_keeps_that_power_too():
    bench = limited(12, fallback="charge")
    bench.chargers["C3"].inject(Fault.OFFLINE)
    bench.swap("X")
    assert (load_kw(bench), bench.engine.situation(bench.now).reserved_kw) == (0, 8)


def test_an_interrupted_charge_needs_room_only_for_what_is_left_of_it():
    kinds = [kind(spares=5, profile_kwh=[20, 10, 5]), kind("B", spares=1)]
    chargers = [charger(1), charger(2, types=["B"])]
    bench = Bench(kinds, chargers, site={"grid_limit_kw": 25}, meter={"topic": "meter"})
    bench.swap("X", profile=[20, 10, 5])
    bench.wait(hours=1, minutes=10)
    bench.command("hold", battery="X")
    bench.engine.hear_power(bench.now, None, 10.0)
    bench.command("release", battery="X")
    assert load_kw(bench) == 10


def test_a_start_that_cannot_fit_holds_up_no_smaller_one():
    kinds = [kind(spares=0, profile_kwh=[20, 10]), kind("B", spares=1)]
    chargers = [charger(1), charger(2, types=["B"])]
    bench = Bench(kinds, chargers, site={"grid_limit_kw": 25}, meter={"topic": "meter"})
    bench.engine.hear_power(bench.now, None, 10.0)
    bench.swap("X", profile=[20, 10])
    bench.swap("Y", type="B")
    assert load_kw(bench) == 8


def test_a_charger_that_draws_for_a_moment_by_itself_is_not_thereby_admitted():
    bench = limited(10)
    bench.swap("X")
    bench.swap("Y")
    bench.chargers["C2"].blink(State.CHARGING, 3)
    bench.settle()
    bench.wait(minutes=1)
    assert (load_kw(bench), bench.enabled["C2"]) == (8, False)


@pytest.mark.parametrize("own_limit_kw", [None, 100])
def test_a_limit_from_outside_holds_until_its_time_and_over_a_restart(own_limit_kw):
    bench = limited(own_limit_kw)
    bench.command("set_limit", kw=10, until="2026-03-10T12:30:00Z")
    bench.restart()
    for name in "XYZ":
        bench.swap(name)
    assert (load_kw(bench), bench.views.site.grid_limit_kw, bench.engine.charges_unaided) == (8, 10, False)
    bench.wait(minutes=30)
    assert (load_kw(bench), bench.views.site.grid_limit_kw) == (24, own_limit_kw)


def test_a_limit_from_outside_cuts_nothing_and_never_raises_the_sites_own():
    bench = limited(16)
    assert "16 kW is lower" in bench.command("set_limit", kw=50).warning
    for name in "XYZ":
        bench.swap(name)
    bench.command("set_limit", kw=0)
    bench.wait(hours=1)
    assert (load_kw(bench), bench.alarms) == (8, {("grid_limit", None)})
    bench.command("set_limit", kw=None)
    assert load_kw(bench) == 16
    with pytest.raises(BadInput, match="has passed"):
        bench.command("set_limit", kw=5, until="2026-03-10T12:00:00Z")
    with pytest.raises(BadInput, match='needs "kw"'):
        bench.command("set_limit")
