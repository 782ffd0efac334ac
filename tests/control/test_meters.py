"""The grid limit under meters that are late, silent, frozen, noisy or absurd, judged by the true load."""

import math
import random

import pytest

from controller.control.io_settings import IoSettings
from controller.service.daemon import METER_LAG_S
from controller.timeline.history import Slot
from controller.world.meter import METER_FAULTS, GridMeter
from tests.support.bench import NOON, Bench, charger, kind

LIMIT_KW = 50


class Metered(Bench):
    """Batteries wait on every charger, held by the plan. The meter publishes at the daemon's pace."""

    def __init__(self, building_kw, chargers=5, limit_kw=LIMIT_KW, every_s=2, **meter):
        rows = [charger(number + 1) for number in range(chargers)]
        tables = {"site": {"grid_limit_kw": limit_kw}, "meter": {"topic": "meter"}}
        super().__init__(
            [kind(spares=chargers)], rows, io=IoSettings(2, meter_lag_s=METER_LAG_S + 6), **tables
        )
        self.building_kw, self.meter, self.every_s = (
            building_kw,
            GridMeter(random.Random(1), **meter),
            every_s,
        )
        self.highest_kw, self.heard_kw = 0.0, None
        self.plan()
        for _ in rows:
            self.swap()

    @property
    def true_kw(self):
        return self.building_kw + sum(device.power_kw for device in self.chargers.values())

    def run(self, seconds):
        for _ in range(seconds // 2):
            self.clock.time += 2
            said_kw = self.meter.read(self.now, self.true_kw)
            is_new = said_kw is not None and self.now % self.every_s == 0
            if is_new:
                self.heard_kw = None if math.isnan(said_kw) else said_kw
            self.engine.hear_power(self.now, None, self.heard_kw, is_new=is_new)
            self.settle()
            self.highest_kw = max(self.highest_kw, self.true_kw)

    def release(self):
        self.command("set_mode", mode="arrival")


@pytest.mark.parametrize(("lag_s", "noise_kw", "every_s"), [(1, 0, 2), (3, 0.5, 2), (10, 1, 2), (10, 1, 30)])
def test_a_late_meter_lets_only_as_many_start_as_fit(lag_s, noise_kw, every_s):
    room = Metered(30, lag_s=lag_s, noise_kw=noise_kw, every_s=every_s)
    room.release()
    room.run(240)
    assert room.highest_kw == 46


@pytest.mark.parametrize("lag_s", [0, 10])
def test_a_waiting_room_fills_to_within_one_charger_in_two_minutes(lag_s):
    room = Metered(30, chargers=30, limit_kw=200, lag_s=lag_s, noise_kw=0.5)
    room.run(30)
    room.release()
    room.run(120)
    assert 200 - 8 < room.true_kw == room.highest_kw <= 200


@pytest.mark.parametrize("fault", METER_FAULTS)
@pytest.mark.parametrize("seconds", [2, 40])
def test_no_fault_of_the_meter_is_evidence_that_the_load_fell(fault, seconds):
    room = Metered(45, lag_s=3, noise_kw=0.2)
    room.engine.memory.remember(Slot(NOON - 86400, 900, 0.1, 0, None, 10, 10))
    room.run(20)
    room.release()
    room.meter.fail(fault, room.now + seconds + 1)
    room.run(130)
    assert room.highest_kw == 45


def test_a_frozen_meter_hides_no_start_and_is_named():
    room = Metered(30, noise_kw=0.2)
    room.run(20)
    room.meter.fail("frozen", math.inf)
    room.release()
    room.run(320)
    assert (room.highest_kw, room.engine.building_kw) == (46, None)
    assert "whatever the chargers draw" in room.engine.building.fault


def test_a_real_fall_of_the_load_is_believed():
    room = Metered(45, noise_kw=0.2)
    room.release()
    room.run(20)
    room.building_kw = 10
    room.run(120)
    assert room.true_kw == 42


@pytest.mark.parametrize("limit_kw", [None, LIMIT_KW])
@pytest.mark.parametrize("fault", ["spike up", "spike down", "zero"])
def test_absurd_readings_reach_neither_the_books_nor_the_forecast(limit_kw, fault):
    room = Metered(20, chargers=1, limit_kw=limit_kw, noise_kw=0.1)
    room.run(20)
    room.meter.fail(fault, room.now + 21)
    room.run(60)
    room.wait(minutes=15)
    (slot,) = room.recorded(Slot)
    assert slot.building_kw == pytest.approx(20, abs=0.2)
    assert room.engine.memory.past(room.now, 32).grid_kw.max() < 20.2
