"""History records as rows: each kind of record is a table, with its fields as columns."""

import json
import sqlite3
from collections.abc import Iterable, Iterator
from dataclasses import asdict, fields
from typing import Any, TypeVar

from controller.store.repricing import reprice
from controller.timeline.history import (
    ChargeRun,
    Happening,
    Record,
    Repriced,
    Slot,
    Swap,
    SwapWithdrawn,
    TruckCharge,
    Usage,
    Wait,
    WaitWithdrawn,
    WrongPick,
)
from drivers.units import DAY

R = TypeVar("R", bound=Record)
Row = tuple[str, int | None]
"""A reference to a stored row: its table and its rowid."""

TABLES: dict[type, str] = {
    Swap: "swaps",
    Wait: "waits",
    WrongPick: "wrong_picks",
    ChargeRun: "charges",
    TruckCharge: "truck_charges",
    Usage: "usage",
    Slot: "slots",
    Happening: "happenings",
}
_COLUMNS = {kind: [field.name for field in fields(kind)] for kind in TABLES}


def write(connection: sqlite3.Connection, records: Iterable[Record]) -> list[Row]:
    """Write history records to their tables, and return the (table, rowid) of each inserted row.

    A withdrawal deletes its swap or wait instead, and a price correction updates its slot. A parked truck's
    charge replaces any earlier record of the same stay. The caller commits.
    """
    rows = []
    for record in records:
        if isinstance(record, SwapWithdrawn):
            _delete_one(connection, "swaps", **asdict(record))
        elif isinstance(record, Repriced):
            reprice(connection, record)
        elif isinstance(record, WaitWithdrawn):
            _delete_one(connection, "waits", **asdict(record))
            began = {"time": record.since, "type": record.type, "truck": record.truck}
            _delete_one(connection, "happenings", kind="waiting", **began)
        else:
            if isinstance(record, TruckCharge):
                _delete_same_stay(connection, record)
            rows.append(_insert(connection, record))
    return rows


def delete(connection: sqlite3.Connection, rows: Iterable[Row]) -> None:
    """Delete history rows, each given as (table, rowid). The caller commits."""
    for table, number in rows:
        connection.execute(f"DELETE FROM {table} WHERE rowid = ?", (number,))


def _insert(connection: sqlite3.Connection, record: Record) -> Row:
    columns = _COLUMNS[type(record)]
    values = [getattr(record, column) for column in columns]
    marks = ", ".join("?" * len(columns))
    cursor = connection.execute(
        f"INSERT INTO {TABLES[type(record)]} ({', '.join(columns)}) VALUES ({marks})",
        [json.dumps(value) if isinstance(value, tuple) else value for value in values],
    )
    return TABLES[type(record)], cursor.lastrowid


def _delete_same_stay(connection: sqlite3.Connection, charge: TruckCharge) -> None:
    """Delete any stored truck charge with the same charger and plug-in time as `charge`.

    A charge that goes on after a pause is recorded again as a whole, and would otherwise count twice.
    """
    connection.execute(
        # The bound on `time` lets SQLite use the index.
        "DELETE FROM truck_charges WHERE time >= ? AND charger = ? AND plugged_at = ?",
        (charge.plugged_at - DAY, charge.charger, charge.plugged_at),
    )


def _delete_one(connection: sqlite3.Connection, table: str, **values: object) -> None:
    alike = " AND ".join(f"{column} IS :{column}" for column in values)
    connection.execute(
        f"DELETE FROM {table} WHERE rowid = (SELECT max(rowid) FROM {table} WHERE {alike})", values
    )


def read(connection: sqlite3.Connection, kind: type[R], start: float, end: float) -> Iterator[R]:
    """Yield the stored history records of the class `kind` with `start <= time < end`, oldest first."""
    decoders: dict[int, Any] = {
        index: bool if field.type is bool else lambda text: tuple(json.loads(text))
        for index, field in enumerate(fields(kind))
        if field.type in (bool, tuple[float, ...])
    }
    query = (
        f"SELECT {', '.join(_COLUMNS[kind])} FROM {TABLES[kind]} WHERE time >= ? AND time < ? ORDER BY time"
    )
    build: Any = kind
    for row in connection.execute(query, (start, end)):
        values = list(row)
        for index, decode in decoders.items():
            values[index] = decode(values[index])
        yield build(*values)


def rename_type(connection: sqlite3.Connection, old: str, new: str) -> None:
    for kind, table in TABLES.items():
        if "type" in _COLUMNS[kind]:
            connection.execute(f"UPDATE {table} SET type = ? WHERE type = ?", (new, old))
