"""Which columns say when a row is, and their cells joined into one text for its start and one for its end."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from controller.files import words
from controller.files.grid import is_numeric_time
from controller.files.spelling import halves, kind_of, numeric_moment
from controller.files.table import Table, quoted
from controller.files.zones import zone_named_in
from drivers.units import DAY


class Written(NamedTuple):
    heading: str
    cells: Sequence[str]


class TimeColumns(NamedTuple):
    start: Written | None
    end: Written | None
    used: set[int]
    """Every column that holds times, so that none is taken for values."""
    hour_numbers: list[int] | None = None
    """Where rows have a date and the number of the hour in that day, from 1."""


def column_kinds(table: Table) -> dict[int, str]:
    """For each column of times, whether it holds a `moment`, a `date` or a `clock` time."""
    kinds = {}
    for column, heading in enumerate(table.headings):
        sample = table.sample(column)
        counts = Counter(kind_of(cell) or _numeric_kind(cell, heading) for cell in sample)
        if not sample or 2 * counts[None] > len(sample):
            continue
        # Spreadsheets leave out the time at midnight, so moments may have bare dates among them.
        if counts["moment"] or counts["date"]:
            kinds[column] = "moment" if counts["moment"] else "date"
        elif words.heads_times(heading) or ":" in "".join(sample):
            kinds[column] = "clock"
    return kinds


def _numeric_kind(cell: str, heading: str) -> str | None:
    moment = numeric_moment(cell) if is_numeric_time(cell, heading) else None
    return moment and ("date" if moment[1] is None and moment[0] % DAY == 0 and len(cell) < 10 else "moment")


def find_time_columns(table: Table) -> TimeColumns:
    kinds = column_kinds(table)
    used = set(kinds)
    own = {
        c: kind for c, kind in kinds.items() if not words.says(table.headings[c], words.NOT_THE_ROWS_TIME)
    } or kinds
    ending = {c: kind for c, kind in own.items() if _is_end(table.headings[c])}
    starting = {c: kind for c, kind in own.items() if c not in ending}
    start = _written(table, starting, None)
    end = _written(table, ending, None if start else _one(table, starting, "date"))
    if start and any(halves(cell)[1] for cell in start.cells[:20]):
        firsts, seconds = [], []
        for first, second in map(halves, start.cells):
            firsts.append(first)
            seconds.append(second)
        start, end = Written(start.heading, firsts), Written(start.heading, seconds)
    if start or (end and "clock" not in map(kind_of, end.cells[:1])):
        return TimeColumns(start, end, used)
    dates = _one(table, own, "date")
    if dates is None:
        raise table.fault(f"no column holds dates. The columns are {table.names()}.")
    return _numbered_hours(table, dates, used)


def _is_end(heading: str) -> bool:
    return words.says(heading, words.END) and not words.says(heading, words.START)


def _written(table: Table, kinds: dict[int, str], other_dates: int | None) -> Written | None:
    if (whole := _one(table, kinds, "moment")) is not None:
        return Written(table.headings[whole], table.columns[whole])
    clocks = _one(table, kinds, "clock")
    if clocks is None:
        return None
    dates = _one(table, kinds, "date")
    dates = other_dates if dates is None else dates
    if dates is None:
        return (
            Written(table.headings[clocks], table.columns[clocks])
            if _is_end(table.headings[clocks])
            else None
        )
    cells = []
    for row, (day, clock) in enumerate(zip(table.columns[dates], table.columns[clocks], strict=True)):
        if not clock:
            raise table.fault(f"column {quoted(table.headings[clocks])} has no time of day", row)
        cells.append(f"{day} {' - '.join(filter(None, halves(clock)))}")
    return Written(f"{table.headings[dates]} {table.headings[clocks]}", cells)


def _one(table: Table, kinds: dict[int, str], kind: str) -> int | None:
    """Of several columns for the same time, such as UTC and local, the one that leaves the least doubt."""
    columns = [column for column in kinds if kinds[column] == kind]
    if len(columns) > 1:
        columns = [c for c in columns if words.heads_times(table.headings[c])] or columns
        columns = [c for c in columns if words.says(table.headings[c], words.START)] or columns
        in_utc = [c for c in columns if str(zone_named_in(table.headings[c])) == "UTC"]
        columns = in_utc or [c for c in columns if _has_offset(table.sample(c)[0])] or columns
        columns = [c for c in columns if words.is_just(table.headings[c], "time|start")] or columns
    if any(table.columns[column] != table.columns[columns[0]] for column in columns[1:]):
        raise table.fault(
            f"several columns could be the time of a row: {table.names(columns)}. "
            "Head the right one 'start', and the end of its period 'end'."
        )
    return columns[0] if columns else None


def _has_offset(cell: str) -> bool:
    return re.search(r":\d\d(?:\.\d+)?(?:Z|[-+]\d\d:?\d\d)$|^\d{10}(?:\d{3})?$", cell) is not None


def _numbered_hours(table: Table, dates: int, used: set[int]) -> TimeColumns:
    days = Written(table.headings[dates], table.columns[dates])
    hours = next(
        (c for c, name in enumerate(table.headings) if c not in used and words.says(name, words.HOUR_WORDS)),
        None,
    )
    if hours is None:
        raise table.fault(
            f"{quoted(days.cells[0])} is a date with no time of day, and no column gives one. "
            "Each row must be one period or one swap.",
            0,
        )
    for row, cell in enumerate(table.columns[hours]):
        if not re.fullmatch(r"[0-9]{1,2}", cell):
            raise table.fault(f"{quoted(cell)} is not the number of an hour", row)
    numbers = [int(cell) for cell in table.columns[hours]]
    if min(numbers) == 0:
        cells = [f"{day} {hour}:00" for day, hour in zip(days.cells, numbers, strict=True)]
        return TimeColumns(Written(days.heading, cells), None, used | {hours})
    if max(numbers) < 24 and not _is_end(table.headings[hours]):
        raise table.fault(
            f"column {quoted(table.headings[hours])} has neither hour 0 nor hour 24, so hour 1 may begin at "
            "00:00 or at 01:00. Give whole days, or times such as 01:00."
        )
    return TimeColumns(days, None, used | {hours}, numbers)
