"""Read times that are given as a date plus the number of an hour, half hour or quarter hour in that day."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from controller.files import words
from controller.files.numbers import read_numbers
from controller.files.options import ReadOptions
from controller.files.spelling import split_span
from controller.files.table import Table, quoted
from drivers.units import HOUR

_PERIOD = r"period[eo]?|interval|quarter|viertelstunde"
_PER_HOUR = (1, 2, 4, 12)


class PeriodNumbers(NamedTuple):
    """The parsed period numbers of a table whose rows have a date and a number, such as hour 1 to 24.

    It holds each row's number, the indexes of the columns that give it, and a period's length in seconds.
    """

    columns: set[int]
    numbers: list[int]
    length_s: float
    by_clock: bool = False
    """Whether the numbers are clock hours. Otherwise they count the periods since midnight, from 1."""
    from_spans: bool = False
    """Whether the numbers are the ends of spans such as `02-03`.

    Those are read as clock hours, unless the rows of a DST day show that they are counted.
    """


def numbered_periods(
    table: Table, dates: int, free: Sequence[int], asked: int | None, options: ReadOptions
) -> PeriodNumbers:
    """Read each row's hour or period number, in a table whose rows have a date but no time of day.

    Returns the numbers with the inferred length of a period. `dates` is the index of the date column, `free`
    are the columns to search, and `asked` is the one that the option `time_column` names, if any. Raises
    `BadInput` if no column has such numbers, or if their meaning is unclear.
    """
    days = table.columns[dates]
    hour = next((c for c in free if words.says(table.headings[c], words.HOUR_WORDS)), None)
    period = next(
        (
            c
            for c in free
            if words.says(table.headings[c], _PERIOD) and re.fullmatch(r"\d+(?:[.,]0+)?", table.columns[c][0])
        ),
        None,
    )
    if asked is not None:
        hour, period = (asked, None) if words.says(table.headings[asked], words.HOUR_WORDS) else (hour, asked)
    hours = [] if hour is None else _numbers(table, hour, options)
    used = {column for column in (hour, period) if column is not None}
    if period is not None and len(set(zip(days, hours, strict=False))) < len(days):
        numbers = _numbers(table, period, options)
        if per_hour := _per_hour(numbers, hours):
            if not hours:
                length = f"goes up to {max(numbers)}, so each lasts {60 // per_hour} minutes"
                table.warnings.add(f"{table.source}: {table.names([period])} {length}")
            return PeriodNumbers(used, numbers, HOUR / per_hour)
        if not hours:
            raise table.fault(
                f"{table.names([period])} does not number whole days from 1, to show how long a period is"
            )
    if hour is None:
        raise table.fault(
            f"{quoted(days[0])} is a date with no time of day, and no column gives one. "
            "Each row must be one period or one swap.",
            0,
        )
    if min(hours) == 0 or options.stamps == "start":
        return PeriodNumbers(used, hours, HOUR, by_clock=True)
    if max(hours) < 24 and not options.stamps and not words.heads_ends(table.headings[hour]):
        raise table.fault(
            f"column {quoted(table.headings[hour])} has neither hour 0 nor hour 24, so hour 1 may start or "
            f"end at 01:00. Say which with {options.spell('stamps', 'start', 'end')}."
        )
    return PeriodNumbers(used, hours, HOUR)


def hour_spans(table: Table, column: int) -> PeriodNumbers | None:
    """Read a column of hour spans, `00-01` up to `24-25`, as period numbers from 1 to 25.

    Returns None if any cell is something else.
    """
    ends = {}
    for cell in set(table.columns[column]):
        first, last = split_span(cell)
        if not (
            first.isdecimal() and last.isdecimal() and (int(last) - int(first)) % 24 == 1 and int(first) < 25
        ):
            return None
        ends[cell] = int(first) + 1
    return PeriodNumbers({column}, [ends[cell] for cell in table.columns[column]], HOUR, from_spans=True)


def _numbers(table: Table, column: int, options: ReadOptions) -> list[int]:
    values = read_numbers(table, column, options).values
    for row in np.flatnonzero(~np.isin(values, np.arange(1000)))[:1].tolist():
        raise table.fault(
            f"{quoted(table.columns[column][row])} is not the number of an hour or a period", row
        )
    return [int(value) for value in values]


def _per_hour(numbers: list[int], hours: list[int]) -> int | None:
    """Infer how many periods make an hour (1, 2, 4 or 12) from each row's period number within its day.

    `hours` has each row's hour. If it is empty, the highest number decides: 96 gives 4. Returns None if the
    answer is unclear.
    """
    if hours:
        pairs, first = set(zip(numbers, hours, strict=True)), min(min(hours), 1)
        fitting = [count for count in _PER_HOUR if all((n - 1) // count == h - first for n, h in pairs)]
    else:
        fitting = [count for count in _PER_HOUR if max(numbers) / count in (23, 24, 25)]
    return fitting[0] if len(fitting) == 1 and min(numbers) > 0 else None
