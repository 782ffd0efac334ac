"""A charger that stops answering while it is empty."""

import pytest
from pydantic import ValidationError

from drivers.chargers.probe import probe
from drivers.chargers.reading import Reading, State, Want
from drivers.simulated.chargers import Fault
from tests.support.paths import ROOT

SLEEPER = {"sleeps_when_empty": True, "timeout_s": 0.15, "connect_delay_s": 0.001}
ASLEEP = Reading(State.EMPTY, asleep=True)


async def falls_asleep(bench, room):
    await bench.until(lambda: room.readings["a"][-1:] == [ASLEEP])


@pytest.mark.parametrize("said_by", ["site", "map"])
async def test_it_is_empty_while_it_sleeps_and_charges_when_it_wakes(bench, said_by):
    generic = (ROOT / "drivers/maps/bundled/generic.toml").read_text()
    by_map = {"sleeps_when_empty": False, "model": bench.map("sleeps_when_empty = true\n" + generic)}
    chargers = await bench.serve(a=SLEEPER | (by_map if said_by == "map" else {}))
    chargers.unit_of("a").falls_asleep_after_s = 0.3
    room = bench.control()
    room.want("a", Want.HOLD)
    await falls_asleep(bench, room)
    chargers["a"].plug([8])
    await room.sees("a", State.CONNECTED)
    room.want("a", Want.CHARGE)
    await room.sees("a", State.CHARGING)
    chargers["a"].unplug()
    await falls_asleep(bench, room)
    assert not any(reading.problem for reading in room.readings["a"])


@pytest.mark.parametrize("state", [State.CONNECTED, State.CHARGING, State.COMPLETE])
async def test_one_that_dies_holding_a_battery_is_offline(bench, state):
    charger = (await bench.serve(a=SLEEPER))["a"]
    charger.plug([8])
    room = bench.control()
    room.want("a", Want.HOLD if state is State.CONNECTED else Want.CHARGE)
    await room.sees("a", enabled=state is not State.CONNECTED)
    bench.clock.hours = 2 if state is State.COMPLETE else 0
    await room.sees("a", state)
    charger.inject(Fault.HANG)
    await room.sees("a", State.OFFLINE)
    await room.polls("a", 2)
    assert State.EMPTY not in {reading.state for reading in room.readings["a"]}


async def test_the_books_decide_where_the_driver_cannot(bench):
    """It was never heard, or it fell asleep as soon as its full battery was taken."""
    chargers, booked = await bench.serve(a=SLEEPER), {"a"}
    chargers.unit_of("a").falls_asleep_after_s = 0
    room = bench.control(holds_battery=booked.__contains__)
    room.want("a", Want.CHARGE)
    assert (await room.sees("a")).state is State.OFFLINE
    chargers["a"].plug([8])
    await room.sees("a", State.CHARGING)
    bench.clock.hours = 2
    await room.sees("a", State.COMPLETE)
    chargers["a"].unplug()
    await room.sees("a", State.OFFLINE)
    booked.clear()
    await falls_asleep(bench, room)


@pytest.mark.parametrize("fault", [Fault.OFFLINE, Fault.SHORT_REPLY])
async def test_a_lost_gateway_or_a_garbled_answer_is_not_sleep(bench, fault):
    chargers = await bench.serve(a=SLEEPER)
    chargers.unit_of("a").may_sleep = bool
    room = bench.control()
    await room.sees("a", State.EMPTY)
    chargers["a"].inject(fault)
    await room.sees("a", State.OFFLINE)


async def test_the_probe_asks_for_a_battery(bench, monkeypatch):
    monkeypatch.setattr("drivers.chargers.probe_pace.LONGEST_DELAY_S", 0.1)
    monkeypatch.setattr("drivers.chargers.pace.CONNECT_DELAYS_S", ())
    await bench.serve(a=SLEEPER)
    [finding] = await probe(bench.wirings)
    assert finding.ok
    assert "plug a battery in" in finding.cause


async def test_a_device_that_never_says_empty_cannot_be_a_sleeper(bench):
    with pytest.raises(ValidationError, match="could not be told from failure"):
        bench.wiring(model="victron-gx", **SLEEPER)
