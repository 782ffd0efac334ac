"""Query the history tables as one chronological list of entries."""

import json
import sqlite3
from collections.abc import Iterator
from typing import Any

from controller.protocol.entries import HistoryQuery

_IN_PERIOD = "time >= :start AND time < :end"
_SAME_WAIT = "h.kind = 'waiting' AND h.time = w.since AND h.type = w.type AND h.truck IS w.truck"
_COLUMNS = "time, kind, code, type, battery, truck, charger, seconds, facts"

# Each query selects `_COLUMNS`, followed by two numbers that order rows with the same time.
_WAITS = (
    f"""SELECT w.since, 'wait', h.code, w.type, h.battery, w.truck, h.charger, w.time - w.since,
        coalesce(h.facts, '{{}}'), 4, w.rowid
    FROM waits AS w LEFT JOIN happenings AS h
        ON h.rowid = (SELECT h.rowid FROM happenings AS h WHERE {_SAME_WAIT})
    WHERE w.time >= :start AND w.since < :end AND w.since >= :start - :longest_wait_s""",
    f"""SELECT time, 'wait', code, type, battery, truck, charger, NULL, facts, 4, rowid FROM happenings AS h
    WHERE {_IN_PERIOD} AND kind = 'waiting' AND NOT EXISTS (SELECT 1 FROM waits AS w WHERE {_SAME_WAIT})""",
)
_OTHERS = (
    f"""SELECT time, 'swap', CASE WHEN reported THEN 'reported' ELSE 'seen' END, type, battery, truck,
        NULL, NULL, json_object('soc', soc), 1, rowid FROM swaps WHERE {_IN_PERIOD}""",
    f"""SELECT time, 'charge', CASE WHEN completed THEN 'completed' ELSE 'interrupted' END, type, battery,
        NULL, charger, time - started,
        json_object('energy_kwh', (SELECT sum(value) FROM json_each(hourly_kwh))), 0, rowid
    FROM charges WHERE {_IN_PERIOD}""",
    f"""SELECT time, 'charge', CASE WHEN completed THEN 'completed' ELSE 'interrupted' END, type, NULL,
        truck, charger, CASE WHEN started IS NOT NULL THEN coalesce(charging_s, time - started) END,
        json_object(
            'energy_kwh', energy_kwh, 'parked', json('true'), 'top_up', json(iif(top_up, 'true', 'false')),
            'plugged_at', plugged_at, 'needed_at', needed_at
        ), 0, rowid
    FROM truck_charges WHERE {_IN_PERIOD}""",
    f"""SELECT time, 'wrong_pick', CASE WHEN rested THEN 'rested' ELSE 'not_rested' END, type, battery, truck,
        NULL, NULL, json_object('advised', advised), 2, rowid FROM wrong_picks WHERE {_IN_PERIOD}""",
    f"""SELECT time, kind, code, type, battery, truck, charger, NULL, facts, 3, rowid FROM happenings
    WHERE {_IN_PERIOD} AND kind != 'waiting'""",
)
_LONGEST_WAIT_S = 31 * 24 * 3600
"""How far before a period a wait may have begun, and still be found in it."""


def rows_between(
    connection: sqlite3.Connection,
    start: float,
    end: float,
    names: HistoryQuery,
    *,
    only_waits: bool = False,
    newest: int | None = None,
) -> Iterator[dict[str, Any]]:
    """Yield the stored swaps, charges, waits and other events from `start` to `end`, as dictionaries.

    They are filtered by the battery, truck and charger in `names`, ignoring letter case, but not by its
    dates. `only_waits` leaves out all but truck waits. A wait is dated by its start, and one that began up to
    31 days before the period and ended in or after it is included. The order is oldest first. With `newest`,
    only that many of the latest are yielded, newest first. The keys are `_COLUMNS`.
    """
    named = {key: name for key in ("battery", "truck", "charger") if (name := getattr(names, key))}
    matches = " AND ".join([*(f"{key} = :{key} COLLATE NOCASE" for key in named), "1"])
    way = "DESC" if newest else "ASC"
    query = (
        f"WITH entries ({_COLUMNS}, source, number) AS "
        f"({' UNION ALL '.join(_WAITS if only_waits else (*_WAITS, *_OTHERS))}) "
        f"SELECT {_COLUMNS} FROM entries WHERE {matches} "
        f"ORDER BY time {way}, source {way}, number {way} LIMIT :most"
    )
    values = {"start": start, "end": end, "longest_wait_s": _LONGEST_WAIT_S, "most": newest or -1, **named}
    for *cells, facts in connection.execute(query, values):
        yield dict(zip(_COLUMNS.split(", "), (*cells, json.loads(facts)), strict=True))


def trucks_since(connection: sqlite3.Connection, start: float, most: int, *, parked: bool) -> list[str]:
    """Return the names of up to `most` trucks in the stored swaps since `start`, the most frequent first.

    With `parked`, the stored charges of parked trucks are searched instead of the swaps.
    """
    query = (
        f"SELECT truck FROM {'truck_charges' if parked else 'swaps'} WHERE time >= ? AND truck IS NOT NULL "
        "GROUP BY truck ORDER BY count(*) DESC LIMIT ?"
    )
    return [truck for (truck,) in connection.execute(query, (start, most))]
