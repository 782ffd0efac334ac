"""Apply a late price to the stored records of a quarter hour."""

import sqlite3
from dataclasses import asdict

from controller.timeline.history import Repriced


def reprice(connection: sqlite3.Connection, record: Repriced) -> None:
    """Rewrite one stored quarter hour's grid price, and its chargers' grid costs, at a corrected price.

    Only rows that were recorded at `record.booked_price` change. Others come from an earlier tariff. The
    caller commits.
    """
    connection.execute(
        "UPDATE usage SET grid_cost = grid_kwh * :grid_price "
        "WHERE time = :time AND abs(grid_cost - grid_kwh * :booked_price) <= 1e-9 * abs(grid_cost)",
        asdict(record),
    )
    connection.execute(
        "UPDATE slots SET grid_price = :grid_price "
        "WHERE time = :time AND abs(grid_price - :booked_price) <= 1e-9 * abs(grid_price)",
        asdict(record),
    )
