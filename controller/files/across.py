"""Unpivot a table with a row for each day and a column for each time of day, into a row for each period."""

import re
from collections.abc import Sequence
from itertools import groupby
from typing import NamedTuple

from controller.files import units, words
from controller.files.numbers import looks_numeric
from controller.files.spelling import clock_of, date_and_clock, numeric_moment, split_span, without_midnight
from controller.files.table import MAX_COLUMNS, Row, check_extent
from drivers.units import DAY, MINUTE

_HEADED_BY_CLOCK = re.compile(r"[\[(]?(\d\d?:\d\d(?::00)?(?: ?- ?\d\d?:\d\d)?(?: ?[AaPp][Mm])?)[\])]? ?(.*)")


class _Periods(NamedTuple):
    """Where a table has one column for each time of day: those columns' indexes, and their headings' unit."""

    columns: range
    unit: str


def unpivot_days(rows: Sequence[Row], head_rows: int, source: str) -> Sequence[Row]:
    """Unpivot a table with a row for each day and a column for each time of day, into a row for each period.

    The row of time headings is looked for in the first `head_rows` rows. Without one, the rows are returned
    unchanged. Raises `BadInput`, naming the file `source`, if the result would be too large.
    """
    for index, row in enumerate(rows[: min(head_rows, len(rows) - 1)]):
        if periods := _periods(row.cells[:MAX_COLUMNS]):
            return [*rows[:index], *_unpivoted(row, rows[index + 1 :], periods, source)]
    return rows


def _periods(headings: Sequence[str]) -> _Periods | None:
    """Find a run of headings that are evenly spaced times covering a whole day, such as `00:00` to `23:30`.

    Returns their column range and any unit after the time, or None. The times may be the periods' starts or
    ends, and there must be 24, 48, 96, 144 or 288 of them.
    """
    found = [_HEADED_BY_CLOCK.fullmatch(" ".join(heading.split())) for heading in headings]
    for _, group in groupby(enumerate(found), key=lambda pair: pair[1] and pair[1][2]):
        run = [(column, match) for column, match in group if match]
        if len(run) not in (24, 48, 96, 144, 288):
            continue
        try:
            seconds = [clock_of(split_span(match[1])[0]).seconds % DAY for _, match in run]
        except ValueError:
            continue
        if any(seconds == [(n + late) * DAY // len(run) % DAY for n in range(len(run))] for late in (0, 1)):
            return _Periods(range(run[0][0], run[-1][0] + 1), run[0][1][2])
    return None


def _unpivoted(head: Row, days: Sequence[Row], periods: _Periods, source: str) -> list[Row]:
    """Turn rows that each hold a whole day into a new heading row, and then one row for each period.

    Each new row has the day's other cells, such as its date, then the period's start and its value. `head` is
    the old heading row, and `periods` gives the columns of values. Columns of daily totals and repeated
    heading rows are dropped. A row without a date stays a single row.
    """
    first = days[0].cells
    kept = [
        column
        for column, heading in enumerate(head.cells[: len(first)])
        if column not in periods.columns and not (looks_numeric(first[column]) and _is_daily_figure(heading))
    ]
    count = len(periods.columns)
    check_extent(source, len(days) * count, len(days) * count * (len(kept) + 2))
    starts = [
        f"{minute // 60:02}:{minute % 60:02}" for minute in range(0, DAY // MINUTE, DAY // MINUTE // count)
    ]
    rows = [Row(head.line, [*(head.cells[c] for c in kept), "start", f"value {periods.unit}".strip()])]
    for line, written in days:
        cells = [*written, *[""] * (len(head.cells) - len(written))]
        lead = [without_midnight(cells[column]) for column in kept]
        if written == head.cells:
            continue
        if not any(date_and_clock(cell) or numeric_moment(cell) for cell in lead):  # A total or a note.
            rows.append(Row(line, lead if any(lead) else ["-"]))
            continue
        # A stray separator shifts the rest of its row. The cells left over are kept, to be refused.
        extra = cells[len(head.cells) :]
        rows += [
            Row(line, [*lead, start, cells[c], *extra])
            for start, c in zip(starts, periods.columns, strict=True)
        ]
    return rows


def _is_daily_figure(heading: str) -> bool:
    """Whether a heading names a total, price, power or unit, and so a figure for the whole day.

    Such a column of numbers is dropped when a table with a row for each day is unpivoted, so that it is not
    mistaken for the value of each period.
    """
    is_measure = words.says(heading, f"{words.TOTAL}|{words.PRICE}|{words.POWER}|{words.DEMAND}|values?")
    return is_measure or bool(units.power_unit(heading) or units.price_unit(heading))
