from contextlib import closing

import pytest

from controller.control.engine import Engine
from controller.forecast.memory import Memory
from controller.protocol.events import Arrival
from controller.report.build import build_report
from controller.store import history
from controller.store.database import connect
from controller.timeline.history import Slot, Usage
from controller.views.alarms import troubles_in_room
from controller.world.glitches import controller_outage, out_of_reach
from drivers.chargers.reading import Reading, State
from drivers.simulated.charger_physics import Fault
from drivers.units import DAY, HOUR, MINUTE
from tests.support.bench import NOON, RELAY, Bench, charger, make_site

TARIFF = {
    "price_per_kwh": 0.1,
    "solar_price_per_kwh": 0.02,
    "periods": [{"from": "13:00", "to": "14:00", "price_per_kwh": 0.5}],
}


def total(bench, name):
    return pytest.approx(sum(getattr(usage, name) for usage in bench.recorded(Usage)))


def test_each_hour_is_booked_at_its_own_price():
    bench = Bench(tariff=TARIFF)
    bench.swap("X")
    bench.wait(hours=4)
    assert (total(bench, "grid_kwh"), total(bench, "grid_cost")) == (14, 0.8 + 2.0 + 0.2)
    assert {(usage.charger, usage.type, usage.metered) for usage in bench.recorded(Usage)} == {
        ("C1", "A", True)
    }
    assert [slot.grid_kw for slot in bench.recorded(Slot)][::4] == pytest.approx([8, 4, 2, 0])


def test_only_solar_chargers_get_the_sun_that_the_building_leaves():
    bench = Bench(None, [charger(1, solar=True), charger(2)], tariff=TARIFF)
    bench.engine.hear_power(bench.now, 10.0, -6.0)
    bench.swap("X")
    bench.swap("Y")
    bench.wait(hours=3)
    assert (total(bench, "solar_kwh"), total(bench, "solar_cost"), total(bench, "grid_kwh")) == (12, 0.24, 16)


def test_a_bare_relay_is_booked_from_its_profile_as_an_estimate():
    bench = Bench(None, [charger(1, **RELAY)])
    bench.swap("X")
    bench.wait(hours=5)
    assert total(bench, "grid_kwh") == 14
    assert not any(usage.metered for usage in bench.recorded(Usage))


@pytest.mark.parametrize("gap", ["daemon", "charger"])
def test_the_counter_makes_up_for_a_gap(gap):
    bench = Bench()
    bench.swap("X")
    bench.wait(minutes=40)
    if gap == "daemon":
        bench.clock.time += HOUR
        bench.restart()
    else:
        bench.chargers["C1"].inject(Fault.OFFLINE)
        bench.wait(hours=1)
        bench.chargers["C1"].clear()
    bench.wait(hours=3)
    assert total(bench, "grid_kwh") == 14


def read_out(readings, every_s=60):
    """The energy booked for a charger that gave these readings, each as state, power and counter."""
    engine = Engine(make_site(), Memory(), NOON)
    engine.handle(Arrival(type="A", charger="C1"), NOON)
    for step, (state, power_kw, counter_kwh) in enumerate(readings):
        engine.sense(
            "C1", Reading(state, state is State.CHARGING, power_kw, counter_kwh), NOON + step * every_s
        )
    draws = [draw for slot in engine.ledger.slots.values() for draw in slot.draws.values()]
    alarms = [trouble.code for trouble in troubles_in_room(engine, NOON)]
    return pytest.approx(sum(draw.energy_kwh for draw in draws), abs=0.01), alarms


@pytest.mark.parametrize("counter_kwh", [3000.0, 12.0])
@pytest.mark.parametrize("meanwhile", [(State.CONNECTED, 0.0, 0.0), (State.OFFLINE, None, None)])
def test_a_counter_that_reads_zero_for_two_hours_books_nothing(counter_kwh, meanwhile):
    right, zero = (State.CONNECTED, 0.0, counter_kwh), (State.CONNECTED, 0.0, 0.0)
    assert read_out([right, zero, *[meanwhile] * 120, right])[0] == 0


COUNTERS = {
    "resets": lambda kwh: 3000 + kwh if kwh < 4 else kwh - 4,
    "wraps": lambda kwh: (65.5 + kwh) % 68,
    "jumps": lambda kwh: kwh if kwh < 4 else 500 + kwh,
    "is torn once": lambda kwh: 4e6 if kwh == 4 else 100 + kwh,
    "reads zero once": lambda kwh: 0 if kwh == 4 else 100 + kwh,
    "counts whole kWh": lambda kwh: kwh // 1,
    "moves each quarter hour": lambda kwh: kwh // 2 * 2,
    "stands still for a while": lambda kwh: min(kwh, 1) if kwh < 4 else kwh,
}


@pytest.mark.parametrize("counter", COUNTERS)
def test_an_hour_at_8_kw_is_8_kwh_whatever_the_counter_does(counter):
    assert read_out([(State.CHARGING, 8.0, COUNTERS[counter](8 * minute / 60)) for minute in range(61)]) == (
        8,
        [],
    )


@pytest.mark.parametrize(("power_kw", "counter_kwh"), [(8.0, 77.0), (0.0, None), (0.0, 0.0)])
def test_reversed_clamps_or_a_charger_that_reports_no_power_raise_an_alarm(power_kw, counter_kwh):
    assert read_out([(State.CHARGING, power_kw, counter_kwh)] * 61) == (8, ["energy_unmetered"])


def test_a_charge_while_the_daemon_was_away_is_placed_by_its_profile_and_teaches_nothing():
    dear_later = {"price_per_kwh": 0.9, "periods": [{"from": "12:00", "to": "15:00", "price_per_kwh": 0.15}]}
    bench = Bench(tariff=dear_later)
    for _ in range(3):
        bench.records.clear()
        bench.swap()
        bench.start(controller_outage(bench.world, 20 * HOUR))
        bench.wait(hours=24, step_s=DAY)
        assert sum(usage.grid_cost for usage in bench.recorded(Usage)) == pytest.approx(14 * 0.15, abs=0.1)
        assert not any(usage.metered for usage in bench.recorded(Usage) if usage.grid_kwh > 0.2)
    assert bench.engine.memory.profile_kwh(bench.site.type_named["A"]) == (8, 4, 2)


@pytest.mark.parametrize("invert", [False, True])
def test_a_bare_relay_that_was_offline_is_booked_once(invert):
    bench = Bench(None, [charger(1, **RELAY, invert=invert)])
    bench.swap("X")
    bench.wait(minutes=30)
    bench.start(out_of_reach(bench.world, "C1", 3.5 * HOUR))
    bench.wait(hours=10, step_s=HOUR)
    assert (total(bench, "grid_kwh"), bench.chargers["C1"].is_full) == (14, True)


def test_the_peak_includes_a_charger_that_was_offline(tmp_path):
    bench = Bench()
    bench.swap("X")
    bench.swap("Y")
    bench.wait(minutes=5)
    bench.start(out_of_reach(bench.world, "C2", 55 * MINUTE))
    bench.wait(hours=4)
    with closing(connect(tmp_path)) as store:
        history.write(store, bench.records)
        day = bench.site.local(NOON).date()
        assert build_report(store, bench.site, day, day).peak_grid_kw == pytest.approx(16)


def test_a_charger_that_was_offline_gets_the_sun_that_there_was():
    bench = Bench(None, [charger(1, solar=True)], tariff=TARIFF)
    bench.engine.hear_power(bench.now, 10.0, None)
    bench.swap("X")
    bench.start(out_of_reach(bench.world, "C1", 4 * HOUR))
    bench.wait(hours=5)
    assert (total(bench, "solar_kwh"), total(bench, "grid_kwh")) == (14, 0)
