"""A bare relay's charge is ended by a timer alone, so nothing may make that timer run out early."""

import pytest

from controller.control.engine import Engine
from controller.forecast.memory import Memory
from controller.protocol.events import Arrival, Connect
from controller.service.persistence import Persistence
from controller.simulation import synthetic
from drivers.chargers.reading import Reading, State, Want
from drivers.clock import FastClock
from drivers.units import HOUR
from tests.support.past import MONDAY

RELAY = {"name": "R1", "types": ["A"], "model": "waveshare-relay", "host": "127.0.0.1"}
SITE = synthetic.site([synthetic.Fleet("A", 1, profile_kwh=(6, 3, 1))], chargers=[RELAY])


@pytest.fixture
def persistence(tmp_path):
    """Its relay was switched on at `MONDAY`, for three hours and one of margin."""
    persistence = Persistence(SITE, tmp_path, FastClock(1, MONDAY))
    persistence.engine.sense("R1", Reading(State.UNKNOWN), MONDAY)
    persistence.engine.handle(Arrival(type="A", battery="X"), MONDAY)
    persistence.engine.sense("R1", Reading(State.UNKNOWN, enabled=True), MONDAY)
    assert persistence.commit(MONDAY)
    return persistence


def want_after(engine, hours):
    """It is polled every few minutes until then."""
    (mark,), until = engine.ledger.marks.values(), MONDAY + hours * HOUR
    for now in [*range(int(mark.time), int(until), 180), until]:
        engine.sense("R1", Reading(State.UNKNOWN, enabled=True), now)
        engine.tick(now)
    return engine.wants(until)["R1"]


def test_a_clock_that_gains_hours_across_a_restart_cuts_nothing(persistence, tmp_path):
    persistence.store.close()
    engine = Persistence(SITE, tmp_path, FastClock(1, MONDAY + 5 * HOUR)).engine
    engine.sense("R1", Reading(State.UNKNOWN, enabled=True), MONDAY + 5 * HOUR)
    assert [want_after(engine, hours) for hours in (5.1, 8.9, 9.1)] == [Want.CHARGE, Want.CHARGE, Want.HOLD]


@pytest.mark.parametrize("late_hours", [2, 5])
def test_the_run_counts_from_a_scan_that_comes_long_after_the_advice(persistence, late_hours):
    engine = persistence.engine
    want_after(engine, late_hours)
    engine.handle(Connect(battery="X", charger="R1"), MONDAY + late_hours * HOUR)
    assert [want_after(engine, late_hours + hours) for hours in (3.9, 4.1)] == [Want.CHARGE, Want.HOLD]


def test_a_relay_that_loses_its_meter_goes_on_with_a_battery_that_nobody_reported():
    metered = {**RELAY, "meter": {"model": "eastron-sdm630", "unit": 2}}
    engine = Engine(synthetic.site([synthetic.Fleet("A", 1)], chargers=[metered]), Memory(), MONDAY)
    engine.sense("R1", Reading(State.CHARGING, enabled=True, power_kw=9), MONDAY)
    assert [want_after(engine, hours) for hours in (1, 6.9, 7.1)] == [Want.CHARGE, Want.CHARGE, Want.HOLD]
