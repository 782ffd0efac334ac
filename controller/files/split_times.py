"""Repair times that an export has split badly over columns, before the time columns are chosen."""

import re
from dataclasses import replace

from controller.files import words
from controller.files.spelling import time_kind, without_midnight
from controller.files.table import Table

_DATE_WORDS = "date|datum|day|tag|fecha|data|dato"
_TIME_OF_DAY = (
    rf"(?:(?:swap|local|{words.START}) )?(?:time|(?:uhr)?zeit|tijd|tid)(?: (?:of day|local|utc|ces?t))?"
    rf"|{words.START}|{words.HOUR_WORDS}"
)
_TWELVE_HOUR_CLOCK = re.compile(r"(?:.* )?(?:0?[1-9]|1[0-2]):\d\d(?::\d\d)?")


def with_times_repaired(table: Table) -> Table:
    """Return a copy of the table with two common export faults in its time columns repaired.

    A separate AM/PM column is merged into the times on its left. Dates that are written with 00:00 lose it,
    if another column gives the time of day.
    """
    for column in reversed(range(1, len(table.headings))):
        if _is_am_pm_column(table, column):
            table = _joined_to_the_left(table, column)
    return replace(table, columns=[_plain_dates(table, c) or cells for c, cells in enumerate(table.columns)])


def _plain_dates(table: Table, column: int) -> list[str] | None:
    """Return a date column's cells without their meaningless 00:00, or None if the column needs no repair.

    It needs it if each date is written with 00:00 and another column gives the time of day. Databases and
    data frames export a date column that way.
    """
    cells = table.columns[column]
    if not words.says(table.headings[column], _DATE_WORDS) or without_midnight(cells[0]) == cells[0]:
        return None
    dates = {cell: without_midnight(cell) for cell in set(cells)}
    if any(time_kind(date) != "date" for date in dates.values()):
        return None
    for other, heading in enumerate(table.headings):
        first = table.columns[other][0]
        # With one row for each date, a number of hours is a duration.
        is_numbered = first.isdecimal() and len(dates) < len(cells)
        if words.matches_whole(heading, _TIME_OF_DAY) and (time_kind(first) == "clock" or is_numbered):
            return [dates[cell] for cell in cells]
    return None


def _is_am_pm_column(table: Table, column: int) -> bool:
    """Whether the column holds only AM and PM, and the column on its left holds twelve-hour clock times.

    A column that is headed shift, crew or team does not count.
    """
    return (
        all(cell.lower() in ("am", "pm") for cell in table.columns[column])
        and not words.says(table.headings[column], "shift|crew|team")
        and all(map(_TWELVE_HOUR_CLOCK.fullmatch, table.columns[column - 1]))
    )


def _joined_to_the_left(table: Table, column: int) -> Table:
    """Return a copy of the table with this column merged into the one on its left, as in `2:30 PM`."""
    columns = list(table.columns)
    columns[column - 1] = [" ".join(pair) for pair in zip(columns[column - 1], columns[column], strict=True)]
    kept = [c for c in range(len(columns)) if c != column]
    return replace(
        table,
        headings=[table.headings[c] for c in kept],
        columns=[columns[c] for c in kept],
        stacked=table.stacked and [table.stacked[c] for c in kept],
        numbers=[table.number(c) for c in kept],
    )
