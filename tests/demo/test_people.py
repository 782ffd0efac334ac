import asyncio
import contextlib
import datetime as dt
import io
import json
import math
from types import SimpleNamespace

import pytest
from rich.console import Console

from controller.demo.clock import CRAWL_SPEED, LONGEST_STRIDE_S, DemoClock
from controller.demo.mqtt_interface import MqttInterface
from controller.demo.past_week import replace_past
from controller.demo.rig import Rig
from controller.demo.screen import picture
from controller.demo.staff import Staff
from controller.demo.warehouse import demo_scenario
from controller.report.build import build_report
from controller.store.database import reading
from controller.store.store import Store
from controller.world.agenda import Agenda, Pause
from drivers.power.payload import read_power_kw
from drivers.power.presets import PRESETS
from drivers.power.source import PowerSource
from drivers.simulated import scanner
from drivers.simulated.inverter import payload_for
from drivers.units import DAY
from tests.support.bench import Bench, HandClock, kind
from tests.support.mosquitto import Mosquitto, eventually


async def test_an_event_is_resent_under_its_id_until_it_is_answered(monkeypatch):
    monkeypatch.setattr(scanner, "RESEND_AFTER_S", 0.02)
    sent = []
    sender = scanner.Scanner(lambda topic, payload: sent.append((topic, json.loads(payload))))
    answered, lost = sender.send("pick", battery="A1"), sender.send("arrival", type="A", truck=None)
    sender.hear({"id": answered["id"], "ok": True})
    await eventually(
        lambda: sender.resend() or sent.count(("in/arrival", {"id": lost["id"], "type": "A"})) >= 3
    )
    assert sent.count(("in/pick", answered)) == 1
    assert list(sender.unanswered) == [lost["id"]]


def test_the_people_make_a_swap_that_was_recorded_on_the_board_once(monkeypatch):
    monkeypatch.setattr("controller.demo.staff.REAL_UNDO_S", 0)
    bench = Bench()
    interface = MqttInterface(bench.site.mqtt)
    Staff(bench.world, interface)
    reply = {"id": "b1", "ok": True, "take": "A1", "put_on": "C1"}
    for _ in range(2):
        interface.on_message("reply", {**reply, "from_board": {"kind": "arrival", "type": "A"}})
    bench.settle()
    bench.wait(minutes=5)
    assert (bench.chargers["C1"].has_battery, len(bench.world.charged_side)) == (True, 1)


def test_a_swap_from_the_board_waits_so_that_it_can_be_undone(monkeypatch):
    monkeypatch.setattr("controller.demo.staff.REAL_UNDO_S", math.inf)
    bench = Bench()
    interface = MqttInterface(bench.site.mqtt)
    staff = Staff(bench.world, interface)
    reply = {"id": "b1", "ok": True, "take": "A1", "put_on": "C1"}
    interface.on_message("reply", {**reply, "from_board": {"kind": "arrival", "type": "A"}})
    bench.wait(minutes=5)
    assert staff.awaits_undo
    undo = {"kind": "command", "command": "undo", "event": "b1"}
    interface.on_message("reply", {"id": "b2", "ok": True, "from_board": undo})
    bench.wait(minutes=5)
    assert (staff.awaits_undo, bench.chargers["C1"].has_battery) == (False, False)
    assert len(bench.world.charged_side) == 2


@pytest.mark.parametrize("accepted", [True, False])
def test_the_people_reverse_a_swap_if_its_undo_is_accepted(accepted):
    bench = Bench()
    interface = MqttInterface(bench.site.mqtt)
    Staff(bench.world, interface)
    interface.on_message("in/arrival", {"id": "1", "type": "A"})
    interface.on_message("reply", {"id": "1", "ok": True, "take": "A1", "put_on": "C1"})
    bench.wait(minutes=5)
    interface.on_message("in/command", {"id": "2", "command": "undo", "event": "1"})
    interface.on_message("reply", {"id": "2", "ok": accepted})
    bench.wait(minutes=1)
    found = bench.chargers["C1"].has_battery, len(bench.world.charged_side)
    assert found == ((False, 2) if accepted else (True, 1))


async def test_the_demos_past_has_energy_for_its_swaps_and_a_saving(tmp_path):
    scenario = demo_scenario(dt.date(2025, 6, 11), 1)
    with contextlib.closing(Store(tmp_path)) as store:
        store.add_records(scenario.swaps_between(0, scenario.start))
        store.commit(store.saved, None, scenario.start)
    await replace_past(scenario, tmp_path, DAY)
    with reading(tmp_path) as connection:
        report = build_report(connection, scenario.site, dt.date(2025, 5, 1), dt.date(2025, 6, 11))
    assert report.swaps == len(scenario.swaps_between(scenario.start - DAY, scenario.start))
    assert report.watched_hours == 24 and report.saving > 0


@pytest.mark.parametrize("preset", PRESETS)
def test_the_inverter_speaks_each_preset(preset):
    source = PowerSource(preset=preset, topic="N/1/power", unit="kW")
    assert read_power_kw(source, payload_for(source, 12.5).encode()) == 12.5


def test_the_stage_clock_waits_for_its_beats_and_can_crawl(monkeypatch):
    real = [0]
    monkeypatch.setattr("controller.demo.clock.time", SimpleNamespace(monotonic=lambda: real[0]))
    clock = DemoClock(1000, start=50, end=5000)

    def after(seconds):
        real[0] += seconds
        return clock.now()

    assert after(1) == 50
    clock.beat()
    assert (after(0.125), after(60)) == (175, 50 + LONGEST_STRIDE_S)
    clock.beat(crawl=True)
    assert after(0.5) == 50 + LONGEST_STRIDE_S + CRAWL_SPEED / 2
    clock.beat(real_time=True)
    assert after(2) == 50 + LONGEST_STRIDE_S + CRAWL_SPEED / 2 + 2


async def test_the_picture_fits_a_small_terminal(tmp_path):
    scenario = demo_scenario(dt.date(2025, 6, 11), 2)
    with Mosquitto() as broker:
        rig = Rig(scenario, 3600, tmp_path, broker.port)
        running = asyncio.create_task(rig.run())
        await eventually(lambda: rig.clock.now() == scenario.end or running.done(), 90)
        console = Console(file=io.StringIO(), width=80)
        console.print(picture(rig))
        await running
    text = console.file.getvalue()
    assert len(text.splitlines()) <= 24
    assert all(part in text for part in ("Wed 18:00", "C36", "Forklift", "#token=", f"-p {broker.port}"))


def test_a_turn_ends_although_every_pause_is_over_at_once():
    agenda, turns = Agenda(HandClock()), []

    def restless(name):
        while True:
            turns.append(name)
            yield Pause(0)

    for name in "ab":
        agenda.start(restless(name))
    agenda.turn()
    agenda.turn()
    assert turns == ["a", "b", "a", "b"]


@pytest.mark.parametrize(("made_ago_s", "followed"), [(0, True), (3600, False)])
def test_a_driver_does_not_follow_a_call_from_before_he_came(monkeypatch, made_ago_s, followed):
    bench = Bench([kind(spares=0)])
    bench.driver(truck="T1")
    due = dt.datetime.fromtimestamp(bench.now - made_ago_s, dt.UTC).isoformat()
    call = {"kind": "hand_over", "type": "A", "truck": "T1", "battery": "A1", "charger": "C3", "due": due}
    monkeypatch.setattr(bench.interface, "tasks", lambda: [call])
    bench.wait(minutes=1)
    assert bool(bench.flat_advised) == followed
