"""The two rooms of the fault run. Their charges are short, so that minutes hold thousands of them."""

import json
from typing import NamedTuple

from drivers.simulated.broker import free_ports

SPEED = 600
POLL_S = 60
"""The daemon's, by its own clock."""
WATCHDOG_S = 2.0
TIMEOUT_S = 0.3
RUN_HOURS = 1.2
COMMANDS_PER_S = 15
ZONE = "Europe/Berlin"


class Kind(NamedTuple):
    profile_kwh: list[float]
    """Never rising, so that a load above the limit can only come from a start."""
    rest_hours: float
    trucks: int
    spares: int


KINDS = {"A": Kind([6, 3], 0.5, 12, 50), "B": Kind([8], 0, 24, 70)}
PARKED, PARKED_PROFILE_KWH = "P", [3]
"""The type that is charged in the truck. It has one charger of each wiring."""
GRID_LIMIT_KW = 230


def spares_of(kind):
    return [f"{kind}{number:03}" for number in range(KINDS[kind].spares)]


def site_text(mqtt_port, *, limited):
    """A limited room starts nothing without the daemon. The other charges unaided, and is wired for it."""
    board, gateway, relays, more_relays, meters, coupler, *own = free_ports(6 + 24 + 4)
    own, (sensing, contacts, metered, bare) = own[:24], own[24:]
    meter = {"model": "eastron-sdm630", "port": meters}
    relay = {"model": "waveshare-relay", "types": ["A", "B"], "count": 4, "counting": "channel"}
    chargers = [
        *(
            {
                "name": f"{'CDE'[number // 8]}{number + 1:02}",
                "types": ["A", "B"] if number % 3 else ["A"],
                "port": port,
            }
            for number, port in enumerate(own)
        ),
        {"name": "G01", "types": ["B"], "count": 10, "port": gateway},
        {**relay, "name": "M01", "port": relays, "meter": meter},
        {**relay, "name": "M05", "port": more_relays, "meter": {**meter, "unit": 5}},
        {**relay, "name": "R01", "port": coupler, "model": "wago-750", "invert": not limited},
        {"name": "P1", "types": [PARKED], "port": sensing},
        {"name": "P2", "types": [PARKED], "port": contacts, "model": "moxa-e1214-contacts"},
        {
            "name": "P3",
            "types": [PARKED],
            "port": metered,
            "model": "waveshare-relay",
            "meter": {"model": "eastron-sdm630", "unit": 2},
        },
        {"name": "P4", "types": [PARKED], "port": bare, "model": "wago-750", "invert": not limited},
    ]
    wiring = {"host": "127.0.0.1", "watchdog_s": WATCHDOG_S, "timeout_s": TIMEOUT_S}
    tables = {
        "site": {"timezone": ZONE, "horizon_hours": 12}
        | ({"grid_limit_kw": GRID_LIMIT_KW} if limited else {}),
        "mqtt": {"port": mqtt_port},
        "board": {"port": board},
        "planner": {"time_limit_s": 0.2},
        "tariff": {"price_per_kwh": 0.1, "periods": [{"from": "17:00", "to": "20:00", "price_per_kwh": 0.3}]},
        "battery_types": [
            {
                "name": name,
                "profile_kwh": kind.profile_kwh,
                "rest_hours": kind.rest_hours,
                "spares": spares_of(name),
                "typical_swaps": [kind.trucks / RUN_HOURS / 2] * 24,
                "typical_days": ["mon", "tue", "wed", "thu", "fri", "sat", "sun"],
            }
            for name, kind in KINDS.items()
        ]
        + [{"name": PARKED, "charging": "in_truck", "profile_kwh": PARKED_PROFILE_KWH, "rest_hours": 0}],
        "chargers": [wiring | charger for charger in chargers],
    }
    return as_toml(tables)


def as_toml(tables):
    def inline(value):
        if isinstance(value, dict):
            return "{" + ", ".join(f"{key} = {inline(item)}" for key, item in value.items()) + "}"
        return f"[{', '.join(map(inline, value))}]" if isinstance(value, list) else json.dumps(value)

    return "".join(f"{name} = {inline(table)}\n" for name, table in tables.items())
