"""Save and load the live state as rows of JSON. Only changed rows are written, to limit flash wear."""

import json
import sqlite3
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from pydantic import TypeAdapter

from controller.control.ledger import Ledger
from controller.room.battery import Battery
from controller.room.changes import changed_rows
from controller.room.parked import ParkedTruck
from controller.room.schedule import Schedule
from controller.room.state import ChargerState, RecentSwap, Room
from controller.store.database import Damaged
from controller.timeline.series import Series

_BATTERY, _CHARGER, _LEDGER = TypeAdapter(Battery), TypeAdapter(ChargerState), TypeAdapter(Ledger)
_ROOM, _SCHEDULE, _SWAP = TypeAdapter(Room), TypeAdapter(Schedule), TypeAdapter(RecentSwap)
_TRUCK = TypeAdapter(ParkedTruck)


@dataclass(frozen=True)
class Saved:
    """The live state that is kept across restarts: the room, the schedule, and price and solar series.

    The energy ledger is saved separately.
    """

    room: Room = field(default_factory=Room)
    schedule: Schedule = field(default_factory=Schedule)
    series: Mapping[str, Series] = field(default_factory=dict)
    """The price and forecast series, keyed by their source."""


def load(connection: sqlite3.Connection) -> tuple[Saved, Ledger, float | None]:
    """Return the stored state, the energy ledger, and the epoch time of the last write or None.

    A new store gives an empty state. Raises `Damaged` if the stored JSON is invalid or inconsistent.
    """
    parts: dict[str, dict[str, str]] = {}
    try:
        for part, key, text in connection.execute("SELECT part, key, json FROM state ORDER BY rowid"):
            parts.setdefault(part, {})[key] = text
        single = parts.get("single", {})
        room = replace(
            _ROOM.validate_json(single.get("room", "{}")),
            batteries={key: _BATTERY.validate_json(text) for key, text in parts.get("battery", {}).items()},
            chargers={key: _CHARGER.validate_json(text) for key, text in parts.get("charger", {}).items()},
            trucks={key: _TRUCK.validate_json(text) for key, text in parts.get("truck", {}).items()},
            recent_swaps={key: _SWAP.validate_json(text) for key, text in parts.get("swap", {}).items()},
        )
        schedule = _SCHEDULE.validate_json(single.get("schedule", "{}"))
        series = {key: Series.of(json.loads(text)) for key, text in parts.get("series", {}).items()}
        ledger = _LEDGER.validate_json(single.get("ledger", "{}"))
        written = float(single["written"]) if "written" in single else None
    except (ValueError, TypeError, IndexError) as error:
        raise Damaged(f"its state cannot be read: {str(error).splitlines()[0]}") from error
    if any(battery.charger and battery.charger not in room.chargers for battery in room.batteries.values()):
        raise Damaged("a battery stands on a charger that it does not list")
    if room.trucks.keys() - room.chargers.keys():
        raise Damaged("a truck is parked at a charger that it does not list")
    return Saved(room, schedule, series), ledger, written


def last_written(connection: sqlite3.Connection) -> float | None:
    """Return the epoch time at which the daemon last saved its state, or None if it never has."""
    query = "SELECT CAST(json AS REAL) FROM state WHERE part = 'single' AND key = 'written'"
    return next((float(moment) for (moment,) in connection.execute(query)), None)


def save(
    connection: sqlite3.Connection, before: Saved, after: Saved, ledger: Ledger | None, now: float
) -> None:
    """Write the rows of `after` that differ from `before`, and `now` as the time of the last write.

    `before` must be the state that is stored. A `ledger` of None keeps the stored one. The caller commits.
    """
    old, new = before.room, after.room
    _sync(connection, "battery", old.batteries, new.batteries, _BATTERY.dump_json)
    _sync(connection, "charger", old.chargers, new.chargers, _CHARGER.dump_json)
    _sync(connection, "truck", old.trucks, new.trucks, _TRUCK.dump_json)
    _sync(connection, "swap", old.recent_swaps, new.recent_swaps, _SWAP.dump_json)
    _sync(
        connection, "series", before.series, after.series, lambda series: json.dumps(series.rows()).encode()
    )
    rest_before, rest = (
        replace(room, batteries={}, chargers={}, trucks={}, recent_swaps={}) for room in (old, new)
    )
    if rest != rest_before:
        _put(connection, "single", "room", _ROOM.dump_json(rest))
    if after.schedule is not before.schedule:
        _put(connection, "single", "schedule", _SCHEDULE.dump_json(after.schedule))
    if ledger is not None:
        _put(connection, "single", "ledger", _LEDGER.dump_json(ledger))
    _put(connection, "single", "written", repr(now).encode())


def _sync(
    connection: sqlite3.Connection, part: str, old: Mapping[str, Any], new: Mapping[str, Any], encode: Any
) -> None:
    for key, _, value in changed_rows(old, new):
        if value is None:
            connection.execute("DELETE FROM state WHERE part = ? AND key = ?", (part, key))
        else:
            _put(connection, part, key, encode(value))


def _put(connection: sqlite3.Connection, part: str, key: str, text: bytes) -> None:
    # An update in place keeps the row order, which breaks ties between equally rested batteries.
    connection.execute(
        "INSERT INTO state VALUES (?, ?, ?) ON CONFLICT (part, key) DO UPDATE SET json = excluded.json",
        (part, key, text.decode()),
    )
