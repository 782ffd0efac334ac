"""A room of any size, and its history."""

import datetime as dt
from contextlib import closing

from benchmarks.faults.rooms import as_toml
from controller.store.database import connect
from controller.store.upkeep import DETAILED_DAYS, REMEMBERED_EVENTS
from controller.timeline.history import SLOT_S
from drivers.simulated.broker import free_ports
from drivers.units import DAY

START = dt.datetime(2025, 6, 3, 14, 1, tzinfo=dt.UTC).timestamp()
"""An hour before the dear evening, so that some batteries charge and others wait."""
PROFILES_KWH = {"A": [9, 6, 4, 2, 1, 1], "B": [12, 10, 3], "P": [6, 6]}
PROBES = [f"P{number:02}" for number in range(1, 11)]
"""Chargers for type P, whose batteries may not wait, so that each arrival must lead to a write."""
SWAPS_PER_CHARGER_DAY = 2
_PER_GATEWAY = 20


def site_text(chargers, mqtt_port):
    rows = (chargers - len(PROBES)) // _PER_GATEWAY
    ports = free_ports(rows + 2)
    sizes = [_PER_GATEWAY] * (rows - 1) + [chargers - len(PROBES) - _PER_GATEWAY * (rows - 1)]
    wired = [{"name": PROBES[0], "count": len(PROBES), "types": ["P"], "port": ports.pop()}] + [
        {"name": f"C{row * _PER_GATEWAY + 1:03}", "count": size, "types": ["A", "B"], "port": ports.pop()}
        for row, size in enumerate(sizes)
    ]
    usual = {"spares": chargers * 3 // 4, "typical_swaps": [chargers * SWAPS_PER_CHARGER_DAY / 48] * 24}
    keys = {"A": usual, "B": usual, "P": {"spares": 2 * len(PROBES), "max_wait_hours": 0}}
    evening = {"from": "17:00", "to": "22:00", "price_per_kwh": 0.3}
    return as_toml(
        {
            "site": {"timezone": "Europe/Berlin", "grid_limit_kw": 12 * chargers},
            "mqtt": {"port": mqtt_port},
            "board": {"port": ports.pop()},
            "tariff": {"price_per_kwh": 0.1, "periods": [evening]},
            "battery_types": [
                {"name": name, "profile_kwh": profile, "rest_hours": 1, **keys[name]}
                for name, profile in PROFILES_KWH.items()
            ],
            "chargers": [{"host": "127.0.0.1", **row} for row in wired],
        }
    )


def write_history(state_dir, chargers, first_day, last_day):
    """The days from `first_day` to `last_day` before the start, as a daemon would have left them."""
    swap_s = DAY / (chargers * SWAPS_PER_CHARGER_DAY)
    kind, charger = "iif(n % 2, 'A', 'B')", f"printf('C%03d', n % {chargers})"
    profile = f"iif(n % 2, '{PROFILES_KWH['A']}', '{PROFILES_KWH['B']}')"
    began = "time - iif(n % 2, 6, 3) * 3600"
    usage = f"time, {charger}, {kind}, 1, 0, 0.1, 0, 1"
    events_days = REMEMBERED_EVENTS * swap_s / DAY
    tables = [
        ("slots", SLOT_S, 0, first_day, f"time - time % {SLOT_S}, {SLOT_S}, 0.1, 0, NULL, NULL, 100"),
        ("swaps", swap_s, 0, first_day, f"time, {kind}, NULL, 'T' || (n % {chargers}), NULL, 1"),
        (
            "charges",
            swap_s,
            0,
            first_day,
            f"time, {began}, {began}, {kind}, 'X', {charger}, 1, 1, {profile}, 1",
        ),
        ("usage", DAY / chargers, DETAILED_DAYS, first_day, usage),
        ("usage", SLOT_S / (0.4 * chargers), 0, DETAILED_DAYS, usage),
        ("events", swap_s, 0, events_days, "'arrival', 'old ' || time, time, '{\"ok\": true}'"),
    ]
    with closing(connect(state_dir)) as store, store:
        for table, every_s, newest_day, oldest_day, columns in tables:
            start, end = (
                START - day * DAY for day in (min(oldest_day, first_day), max(newest_day, last_day))
            )
            if start < end:
                store.execute(
                    "WITH RECURSIVE row (n, time) AS "
                    "(SELECT 0, ?1 UNION ALL SELECT n + 1, time + ?2 FROM row WHERE time + ?2 < ?3) "
                    f"INSERT INTO {table} SELECT {columns} FROM row",
                    (start, every_s, end),
                )
