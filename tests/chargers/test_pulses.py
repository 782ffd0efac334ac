"""A charger that draws for a moment by itself, as many do at plug-in, has not been admitted."""

import asyncio

import pytest

from drivers.chargers.reading import State, Want

EXPIRING = """[enable]\naddress = 0\nexpires_s = 1.5
[state]\naddress = 1\nvalues = { idle = [0], charging = [1] }"""


def pulse(charger):
    """It lasts until the bench's clock is moved."""
    charger.plug([8])
    charger.blink(State.CHARGING, 5)


async def stays_off(bench, room, charger):
    bench.clock.hours += 1
    await room.polls("a")
    assert State.CHARGING in {reading.state for reading in room.readings["a"]}
    assert (charger.starts, charger.enabled_at) == (0, None)


@pytest.mark.parametrize("expiring", [False, True])
async def test_a_pulse_that_spans_heartbeats_switches_nothing_on(bench, expiring):
    charger = (await bench.serve(a={"model": bench.map(EXPIRING)} if expiring else {"watchdog_s": 1.5}))["a"]
    room = bench.control()
    room.want("a", Want.HOLD)
    await room.polls("a")
    pulse(charger)
    await asyncio.sleep(2)
    await stays_off(bench, room, charger)


@pytest.mark.parametrize("model", ["generic", "moxa-e1214-contacts"])
async def test_nor_does_one_that_meets_the_controllers_start(bench, model):
    charger = (await bench.serve(a={"model": model}))["a"]
    pulse(charger)
    room = bench.control()
    room.want("a", Want.HOLD)
    await room.polls("a", 10)
    await stays_off(bench, room, charger)


async def test_a_charge_that_lasts_is_taken_over(bench, monkeypatch):
    monkeypatch.setattr("drivers.chargers.rules.LONGEST_PULSE_S", 0.3)
    charger = (await bench.serve(a={}))["a"]
    pulse(charger)
    room = bench.control()
    room.want("a", Want.HOLD)
    await room.sees("a", State.CHARGING, enabled=True)
    assert [reading.enabled for reading in room.readings["a"][:2]] == [False, False]


async def test_a_charge_begun_when_an_enable_expired_is_not_cut(bench):
    """This device goes on reading back the value that it no longer obeys."""
    pulse((await bench.serve(a={"model": bench.map(EXPIRING)}))["a"])
    tap = await bench.tap()
    bench.control().want("a", Want.HOLD)
    await bench.until(lambda: len(tap.writes) >= 2)
    assert set(tap.writes) == {"0600000001"}


async def test_a_blink_while_the_driver_waits_to_be_sure_does_not_cut_an_unaided_charge(bench, monkeypatch):
    monkeypatch.setattr("drivers.chargers.rules.LONGEST_PULSE_S", 2)
    charger = (await bench.serve(a={}))["a"]
    charger.plug([8])
    await bench.exchange("0600030001")
    await bench.exchange("0600010001")
    await bench.until(lambda: charger.starts)
    room = bench.control()
    room.want("a", Want.HOLD)
    await room.sees("a", State.CHARGING, enabled=False)
    charger.blink(State.EMPTY, 2)
    await room.sees("a", State.EMPTY)
    await room.polls("a", 2)
    bench.clock.hours += 0.01
    await room.sees("a", State.CHARGING, enabled=True)
    assert charger.cuts == 0
