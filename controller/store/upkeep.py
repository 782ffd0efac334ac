"""Prune and aggregate old rows, so that the store does not grow without limit.

Age is counted in days that have data and not by the clock, so a clock that jumps ahead deletes nothing.
"""

import datetime as dt
import sqlite3

from controller.site.model import Site
from controller.store.history import TABLES
from controller.timeline.history import SLOTS_PER_DAY
from controller.timeline.wall import midnight

DETAILED_DAYS = 65
"""Usage is kept by the quarter hour for this long, and by the day after that."""
REMEMBERED_EVENTS = 200_000
"""The number of recent events whose replies are kept, so that a repeat of one is recognised."""
_ROWS_AT_ONCE = 5000


def tidy(connection: sqlite3.Connection, site: Site) -> None:
    """Prune and aggregate one small batch of the store's old rows. A small batch never stalls the daemon.

    This drops the oldest replies, sums one old day of usage into daily rows, and deletes a batch of history
    older than `keep_days`. Age is counted in days that have data, and not by the clock. The caller commits.
    One call per hour removes rows faster than any room adds them.
    """
    connection.execute(
        "DELETE FROM events WHERE rowid <= (SELECT max(rowid) FROM events) - ?", (REMEMBERED_EVENTS,)
    )
    if (detailed_from := _start_of_last(connection, site, DETAILED_DAYS)) is not None:
        _roll_up_one_day(connection, site, detailed_from)
    if (kept_from := _start_of_last(connection, site, site.site.keep_days)) is not None:
        for table in TABLES.values():
            connection.execute(
                f"DELETE FROM {table} WHERE rowid IN (SELECT rowid FROM {table} WHERE time < ? LIMIT ?)",
                (kept_from, _ROWS_AT_ONCE),
            )


def _start_of_last(connection: sqlite3.Connection, site: Site, days: int) -> float | None:
    row = connection.execute(
        "SELECT DISTINCT time FROM slots ORDER BY time DESC LIMIT 1 OFFSET ?", (days * SLOTS_PER_DAY,)
    ).fetchone()
    return midnight(site.zone, site.local(row[0]).date()) if row else None


def _roll_up_one_day(connection: sqlite3.Connection, site: Site, before: float) -> None:
    done = connection.execute("SELECT json FROM state WHERE part = 'upkeep' AND key = 'rolled_up'").fetchone()
    (oldest,) = connection.execute(
        "SELECT min(time) FROM usage WHERE time >= ? AND time < ?", (float(done[0]) if done else 0.0, before)
    ).fetchone()
    if oldest is None:
        return
    date = site.local(oldest).date()
    day = midnight(site.zone, date), midnight(site.zone, date + dt.timedelta(1))
    sums = connection.execute(
        "SELECT ?1, charger, type, sum(grid_kwh), sum(solar_kwh), sum(grid_cost), sum(solar_cost), metered "
        "FROM usage WHERE time >= ?1 AND time < ?2 GROUP BY charger, type, metered",
        day,
    ).fetchall()
    connection.execute("DELETE FROM usage WHERE time >= ? AND time < ?", day)
    connection.executemany("INSERT INTO usage VALUES (?, ?, ?, ?, ?, ?, ?, ?)", sums)
    connection.execute("INSERT OR REPLACE INTO state VALUES ('upkeep', 'rolled_up', ?)", (repr(day[1]),))
