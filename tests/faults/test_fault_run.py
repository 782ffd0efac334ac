"""The short form of the fault run, and proof that its checks can fail."""

import sqlite3
import time
from contextlib import closing

import pytest

from benchmarks.faults.audit import audit
from benchmarks.faults.rooms import KINDS, WATCHDOG_S
from benchmarks.faults.run import EVERY_KIND, SOLVER_KINDS, play
from benchmarks.faults.stage import staged
from controller.store.database import FILE_NAME
from tests.support.mosquitto import eventually


@pytest.mark.longest
async def test_the_promises_hold_through_every_kind_of_fault(tmp_path):
    async with staged(tmp_path, seed=1, limited=True, commands_per_s=3) as stage:
        for fault in SOLVER_KINDS:
            await fault(stage, stage.chance("solver"))
        stage.daemon.needs_solver = False  # Starting its process would take a second at every restart.
        await play(stage, kinds=[kind for kind in EVERY_KIND if kind not in SOLVER_KINDS])
    assert stage.breaches == []
    assert len(stage.faults) >= 27
    assert stage.tally["trucks that waited through an outage"] >= 4
    assert min(stage.tally[count] for count in ("arrival", "connect", "repeated answers")) > 50


async def test_the_checks_notice_broken_promises(tmp_path):
    async with staged(tmp_path, seed=2, limited=True) as stage:

        def arrivals():
            events = stage.interface.scanner.events.values()
            return [
                event
                for event in events
                if event.kind == "arrival" and event.replies and event.replies[0]["ok"]
            ]

        await eventually(lambda: len(arrivals()) > 5)
        await stage.rest()
        lost, doubled, forgotten = arrivals()[:3]
        stage.kill()
        with closing(sqlite3.connect(stage.daemon.state_dir / FILE_NAME)) as store, store:
            store.execute("DELETE FROM swaps WHERE battery = ?", [lost.fields["battery"]])
            store.execute(
                "INSERT INTO swaps SELECT * FROM swaps WHERE battery = ?", [doubled.fields["battery"]]
            )
            store.execute("DELETE FROM events WHERE id = ?", [forgotten.fields["id"]])
            store.execute("DELETE FROM state WHERE part = 'battery' AND key = 'A049'")
        stage.start()
        await stage.up()
        answers = len(forgotten.replies)
        stage.interface.scanner.transmit(forgotten)
        await eventually(lambda: len(forgotten.replies) > answers)
        await audit(stage)

        for pack in stage.world.charged_side:
            pack.drain_to(20)
        stage.staff.working = True
        await eventually(lambda: any(kind == "flat" for kind, _ in stage.breaches))
        await stage.rest()

        for charger in stage.chargers.values():
            charger.unplug()
            charger.plug(KINDS["B"].profile_kwh)
            charger.drive(True)
        await eventually(lambda: any(kind == "limit" for kind, _ in stage.breaches))
        await eventually(lambda: time.time() > charger.started_at + WATCHDOG_S)
        for charger in stage.chargers.values():
            charger.drive(False)
        stage.patience_s = 0.1
        await stage.raised("store_damaged")
    found = {kind for kind, _ in stage.breaches}
    assert found == {"lost", "doubled", "answers", "batteries", "limit", "cut", "alarm", "flat"}
