"""The simulation judges the controller, so its own counters are checked without the driver."""

import time

import pytest

from drivers.chargers.reading import State
from drivers.simulated.chargers import CannotServe, Fault, SimulatedChargers

ON, OFF = "0600000001", "0600000000"


async def test_a_charge_follows_its_profile_pauses_and_resumes(bench):
    charger = (await bench.serve(a={}))["a"]
    charger.plug([8, 4, 2])
    bench.clock.hours = 10
    before = time.time()
    await bench.exchange(ON)
    assert before <= charger.enabled_at <= time.time()
    bench.clock.hours = 11.5
    assert (charger.power_kw, charger.energy_kwh) == (4, 10)
    await bench.exchange(OFF)
    bench.clock.hours = 20
    assert (charger.state, charger.power_kw, charger.energy_kwh) == (State.CONNECTED, 0, 10)
    await bench.exchange(ON)
    bench.clock.hours = 30
    assert (charger.completed, charger.is_full, charger.energy_kwh) == (1, True, 14)
    await bench.exchange(OFF)
    assert charger.state is State.COMPLETE
    assert (charger.starts, charger.cuts, charger.writes) == (2, 1, 4)
    charger.unplug()
    assert (charger.state, charger.has_battery, charger.energy_kwh) == (State.EMPTY, False, 14)


async def test_faults_reboots_and_unplugging_are_not_cuts(bench):
    charger = (await bench.serve(a={}))["a"]
    for stop in (
        lambda: charger.inject(Fault.FAULT_CODE),
        lambda: charger.inject(Fault.REBOOT),
        charger.unplug,
    ):
        charger.unplug()
        charger.clear()
        charger.plug([8])
        await bench.exchange(ON)
        assert charger.power_kw == 8
        stop()
        assert (charger.power_kw, charger.cuts) == (0, 0)


async def test_a_careless_heartbeat_cuts_a_charge_begun_unaided(bench):
    charger = (await bench.serve(a={}))["a"]
    charger.plug([8])
    await bench.exchange("0600030001")
    await bench.exchange("0600010001")
    await bench.until(lambda: charger.starts)
    assert await bench.exchange("0300000001") == "03020000"
    await bench.exchange("0600020001")
    assert (charger.state, charger.cuts) == (State.CONNECTED, 1)


async def test_a_watchdog_that_switches_off_is_a_cut(bench):
    charger = (await bench.serve(a={"model": "wago-750"}))["a"]
    charger.plug([8])
    await bench.exchange("050000ff00")
    await bench.exchange("0610000001")
    await bench.exchange("0610010020")
    await bench.until(lambda: charger.cuts)
    assert await bench.exchange("0102000001") == "8104"
    assert await bench.exchange("0310060001") == "8304"


@pytest.mark.parametrize(
    ("request_", "answer"),
    [
        ("0400060001", "8402"),
        ("0400000000", "8403"),
        ("0600090001", "8602"),
        ("2b0e0100", "ab01"),
        ("0300", "8303"),
    ],
)
async def test_bad_requests_are_refused(bench, request_, answer):
    await bench.serve(a={})
    assert await bench.exchange(request_) == answer


@pytest.mark.parametrize(
    "keys",
    [{"host": "0.0.0.0"}, {"host": "plc"}, {"meter": {"model": "eastron-sdm120", "host": "192.0.2.1"}}],
)
async def test_only_loopback_is_served(bench, keys):
    with pytest.raises(CannotServe, match="loopback only"):
        SimulatedChargers({"a": bench.wiring(**keys)}, bench.clock)


async def test_a_port_in_use_is_named(bench):
    await bench.serve(a={})
    with pytest.raises(CannotServe, match=f"{bench.port}: Address already in use"):
        await bench.serve(a={})
