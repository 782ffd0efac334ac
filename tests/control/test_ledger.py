import pytest

from controller.timeline.history import Slot, Usage
from drivers.chargers.reading import Reading, State
from drivers.simulated.charger_physics import Fault
from drivers.units import HOUR
from tests.support.bench import RELAY, Bench, charger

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


@pytest.mark.parametrize("counter_kwh", [0.0, 4e6])
def test_a_counter_that_jumps_books_no_energy(counter_kwh):
    bench = Bench()
    for value in (500.0, counter_kwh):
        bench.engine.sense("C1", Reading(State.EMPTY, power_kw=0.0, energy_kwh=value), bench.now)
    assert not any(slot.draws for slot in bench.engine.ledger.slots.values())
