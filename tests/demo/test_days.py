"""Whole days of the real daemon against Mosquitto, judged by the simulated devices and people."""

import datetime as dt
import tomllib
from dataclasses import replace

import pytest

from controller.demo.warehouse import SITE_FILE, demo_scenario
from controller.site.load import parse_site
from tests.support.days import rig_for

METER = {"model": "eastron-sdm630", "unit": 1}


def row(name, model, port, count, counting="channel", **keys):
    wiring = {"model": model, "host": "127.0.0.1", "port": port, "count": count, "counting": counting}
    return {"name": name, "types": ["Pallet", "Reach", "Forklift"], "solar": True, **wiring, **keys}


MIXED = [
    row("C1", "generic", 1, 6, "unit"),
    row("X1", "victron-gx", 2, 4, "unit"),
    row("M1", "moxa-e1214", 3, 4, meter={**METER, "port": 4}),
    row("G1", "wago-750", 5, 6, invert=True),
    row("V1", "waveshare-relay", 6, 4, meter={**METER, "model": "eastron-sdm120", "port": 7}),
    row("N1", "moxa-e1214", 8, 6),
    row("W1", "waveshare-relay", 9, 6),
]


async def play(scenario, folder):
    with rig_for(scenario, folder) as rig:
        summary = await rig.run()
    print(summary)
    arrivals = sum(scenario.start <= swap.time < scenario.end for swap in scenario.swaps)
    assert summary.swaps == arrivals > 60
    assert summary.charges_cut == 0
    assert (rig.world.score.flat_advised, rig.world.score.misfits) == ([], [])
    assert all(reply["ok"] for event in rig.interface.scanner.events.values() for reply in event.replies)
    assert summary.charges_completed > arrivals / 2
    assert summary.truck_wait_hours == 0
    assert summary.booked_kwh == pytest.approx(summary.energy_kwh, rel=0.03)
    assert summary.solar_kwh > 0

    unfinished = sum(charger.has_battery and not charger.is_full for charger in rig.chargers.values())
    in_the_rack = len(rig.world.empty_side) + len(rig.world.in_hand)
    assert summary.charges_completed + unfinished + in_the_rack == arrivals
    stock = rig.daemon.views.stock.values()
    assert sum(kind.ready + kind.resting + kind.charging + kind.waiting for kind in stock) == sum(
        kind.spare_count for kind in rig.site.battery_types
    )
    return rig


async def test_a_room_of_mixed_models_runs_the_demo_day(tmp_path):
    site = parse_site({**tomllib.loads(SITE_FILE.read_text()), "chargers": MIXED})
    rig = await play(replace(demo_scenario(dt.date(2025, 6, 11), 24), site=site), tmp_path)
    rows_used = {name[0] for name, charger in rig.chargers.items() if charger.completed}
    assert rows_used == {table["name"][0] for table in MIXED}
