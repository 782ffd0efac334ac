"""The grid limit with a meter and a SunSpec inverter on real sockets, judged by the true load.

The test turns the clock and asks for each poll, so nothing depends on the machine's speed.
"""

import contextlib
import math
import random

import pytest

from controller.control.io_settings import IoSettings
from controller.service.daemon import METER_LAG_S
from controller.service.live_inputs import FIRST_READING_S, LiveInputs
from controller.world.meter import GridMeter
from drivers.chargers.link import Link
from drivers.power.gauge import LONGEST_SUN_S
from drivers.simulated.chargers import Fault, SimulatedChargers
from drivers.simulated.site_power import serve_site_power
from tests.support.bench import Bench
from tests.support.site_power import INVERTER_UNIT, METER_UNIT, METERS, modbus_tables

LIMIT_KW, POLL_S = 50, 4


class Sensor:
    """A meter or an inverter that may be late, frozen, without a value, or gone from its gateway."""

    def __init__(self, seed):
        self.meter, self.shown_kw, self.faults = GridMeter(random.Random(seed), noise_kw=0.2), None, set()

    def measure(self, now, true_kw):
        shown_kw = self.meter.read(now, true_kw)
        self.faults = {Fault.OFFLINE} if shown_kw is None else set()
        self.shown_kw = None if shown_kw is None or math.isnan(shown_kw) else shown_kw

    def fail(self, fault):
        if fault == "late":
            self.meter.lag_s = 12
        else:
            self.meter.fail(fault, math.inf)

    def recover(self):
        self.meter.fail("silent", -math.inf)


class Room(Bench):
    """Batteries of 8 kW wait on five chargers, held by the plan until `release`."""

    def __init__(self, model, building_kw, sun_kw):
        tables = modbus_tables({"model": model}, {}, chargers=5, limit_kw=LIMIT_KW)
        super().__init__(io=IoSettings(POLL_S, meter_lag_s=METER_LAG_S + 6), **tables)
        self.building_kw, self.sun_kw, self.highest_import_kw = building_kw, sun_kw, -math.inf
        self.meter, self.inverter = Sensor(1), Sensor(2)
        self.gateway = SimulatedChargers(self.site.charger_named, self.clock)
        shown = (lambda: self.meter.shown_kw), (lambda: self.inverter.shown_kw)
        serve_site_power(self.gateway, self.site.modbus_sources, *shown, self.clock)
        endpoint = self.site.meter.endpoint
        self.gateway.unit_at(endpoint, METER_UNIT, True).faults = lambda: self.meter.faults
        self.gateway.unit_at(endpoint, INVERTER_UNIT, True).faults = lambda: self.inverter.faults
        self.inputs, self.link = LiveInputs(self.site, self.clock), Link(endpoint, self.site.meter.timing)
        self.pollers = self.inputs.pollers({endpoint: self.link})
        self.plan()
        for _ in self.chargers:
            self.swap()

    @property
    def chargers_kw(self):
        return sum(charger.power_kw for charger in self.chargers.values())

    @property
    def import_kw(self):
        return self.building_kw + self.chargers_kw - self.sun_kw

    @property
    def troubles(self):
        return {each.code: each for each in self.inputs.troubles(self.engine, self.now)}

    def release(self):
        self.command("set_mode", mode="arrival")

    async def run(self, seconds):
        for _ in range(seconds // POLL_S):
            self.clock.time += POLL_S
            self.meter.measure(self.now, self.import_kw)
            self.inverter.measure(self.now, self.sun_kw)
            for poller in self.pollers:
                await poller.poll()
            self.inputs.pass_on(self.engine, self.now)
            self.settle()
            self.highest_import_kw = max(self.highest_import_kw, self.import_kw)


@contextlib.asynccontextmanager
async def room_with(model, building_kw=30, sun_kw=0):
    room = Room(model, building_kw, sun_kw)
    async with room.gateway:
        with contextlib.closing(room.link):
            await room.run(20)
            yield room


@pytest.mark.parametrize("model", METERS)
async def test_export_reads_as_negative(model):
    async with room_with(model, building_kw=12, sun_kw=70) as room:
        assert room.engine.solar_kw == pytest.approx(70, abs=0.3)
        assert room.engine.building_kw - room.engine.solar_kw == pytest.approx(-58, abs=0.6)


@pytest.mark.parametrize("fault", ["late", "frozen", "silent", "unavailable"])
@pytest.mark.parametrize("model", METERS)
async def test_the_limit_holds_through_a_fault_of_the_meter(model, fault):
    async with room_with(model, sun_kw=40) as room:
        room.meter.fail(fault)
        room.release()
        await room.run(100)
        room.sun_kw = 0
        await room.run(40)
        assert (room.chargers_kw, room.highest_import_kw) == (16, 46)

        room.meter.recover()
        room.building_kw = 20
        await room.run(160)
        assert (room.chargers_kw, room.highest_import_kw) == (24, 46)


@pytest.mark.parametrize("fault", ["late", "frozen", "silent", "unavailable"])
async def test_sun_that_a_faulty_inverter_hides_makes_no_room_under_the_limit(fault):
    async with room_with("eastron-sdm630", sun_kw=5) as room:
        room.inverter.fail(fault)
        room.release()
        for room.sun_kw in (10, 20, 28):
            await room.run(60)
        room.sun_kw = 0
        await room.run(POLL_S)
        assert (room.chargers_kw, room.highest_import_kw) == (16, 46)

        room.inverter.recover()
        room.building_kw, room.sun_kw = 20, 5
        await room.run(160)
        assert room.chargers_kw == 24


async def test_a_silent_inverter_hides_no_more_than_the_plants_rating():
    async with room_with("eastron-sdm630", building_kw=110, sun_kw=5) as room:
        room.inverter.fail("silent")
        await room.run(20)
        room.building_kw, room.sun_kw = 20, 0
        await room.run(160)
        assert room.engine.building.highest_kw == pytest.approx(20 + 80, abs=0.5)
        room.clock.time += LONGEST_SUN_S
        await room.run(160)
        assert room.engine.building.highest_kw == pytest.approx(20, abs=0.5)


async def test_an_inverter_that_sleeps_at_night_holds_up_no_charge():
    async with room_with("eastron-sdm630", building_kw=45, sun_kw=0.3) as room:
        room.inverter.fail("silent")
        room.release()
        await room.run(20)
        room.building_kw, room.sun_kw = 20, 0
        await room.run(160)
        assert room.chargers_kw == 24


@pytest.mark.parametrize(
    ("model", "fault", "reason"),
    [
        ("eastron-sdm630", "silent", "does not answer its gateway"),
        ("eastron-sdm630", "unavailable", "its power is unavailable"),
        ("carlo-gavazzi-em24", "unavailable", "is impossible here"),
        ("sunspec", "unavailable", "not implemented"),
        ("sunspec", "frozen", "whatever the chargers draw"),
    ],
)
async def test_a_faulty_meter_is_named_until_it_recovers(model, fault, reason):
    async with room_with(model) as room:
        room.clock.time += FIRST_READING_S
        await room.run(20)
        assert not room.troubles
        room.meter.fail(fault)
        room.release()
        await room.run(340 if fault == "frozen" else 2 * POLL_S)
        _, subject, text = room.troubles["meter_silent"][:3]
        assert subject == f"127.0.0.1:{room.site.meter.port} unit 20"
        assert reason in text
        assert list(room.inputs.troubles(room.engine, room.now, has_broker=False))
        room.meter.recover()
        await room.run(2 * POLL_S)
        assert not room.troubles


async def test_a_single_lost_poll_keeps_the_reading():
    async with room_with("eastron-sdm630") as room:
        room.meter.fail("silent")
        await room.run(POLL_S)
        assert room.engine.building_kw == pytest.approx(30, abs=0.5)
        await room.run(POLL_S)
        assert room.engine.building_kw is None
