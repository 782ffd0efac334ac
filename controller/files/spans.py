"""Build a `Series` from a table's times and values: sort, drop repeats, infer lengths and report gaps."""

import re
from datetime import UTC, datetime

import numpy as np
from numpy.typing import NDArray

from controller.files import words
from controller.files.mixed import separation_advice
from controller.files.options import ReadOptions
from controller.files.table import Table, is_missing, quoted
from controller.files.times import Times
from controller.timeline.series import Floats, Series
from drivers.units import HOUR

_DURATION = re.compile(r"PT(?:(\d{1,3})H)?(?:(\d{1,4})M)?|(\d{1,4}) ?min\w*", re.IGNORECASE)
_LENGTH_WORDS = "period|resolution|duration"
Rows = NDArray[np.intp]


def utc_text(moment: float) -> str:
    """A time in seconds since the epoch, as ISO 8601 text in UTC."""
    return datetime.fromtimestamp(moment, UTC).isoformat().replace("+00:00", "Z")


def to_series(
    table: Table, times: Times, columns: list[int], values: Floats, since_previous: bool, options: ReadOptions
) -> Series:
    """Build a `Series` from each table row's times and value, sorted and without rows that have no value.

    A row with no stated length gets it from the spacing of the rows. With `since_previous`, each row's time
    is the end of its period, which began at the previous row's time. `columns` are the indexes of the columns
    that the values came from. Overlaps and conflicting rows raise `BadInput`. Gaps and exact repeats add a
    warning to the table.
    """
    by_end = bool(np.isnan(times.starts).all())
    stamps = np.where(np.isnan(times.starts), times.ends, times.starts)
    stated, *others = (_stated_lengths(table, column, stamps, values) for column in columns)
    if not all(np.array_equal(stated, other, equal_nan=True) for other in others):
        raise table.fault(f"{table.names(columns)} cannot be added, since their periods differ in length")
    if not np.isnan(stated).all():  # Rows with neither length nor value are there for a finer column.
        stamps = np.where(np.isnan(stated) & np.isnan(values), np.nan, stamps)
    lengths = np.where(np.isnan(times.ends - times.starts), stated, times.ends - times.starts)
    rows = _in_order(table, stamps, lengths, values, columns, options)
    stamps, lengths, values = stamps[rows], lengths[rows], values[rows]
    if np.isnan(values).all():
        raise table.fault("no row has a value")
    if np.isnan(lengths).any():
        # Rows stamped at their end are the same problem with time running backward.
        usual = _usual_lengths(table, -stamps[::-1])[::-1] if by_end else _usual_lengths(table, stamps)
        if since_previous:
            usual[1:] = np.diff(stamps)
        lengths = np.where(np.isnan(lengths), usual, lengths)
    starts, ends = np.round((stamps - lengths, stamps) if by_end else (stamps, stamps + lengths), 3)
    _check_overlaps_and_gaps(table, rows, starts, ends)
    known = ~np.isnan(values)
    if not known.all():
        first = int(known.argmin())
        table.warn(
            "empty",
            rows[first],
            f"no value for {utc_text(starts[first])}, which leaves a gap",
            (~known).sum(),
        )
    return Series(starts[known], ends[known], values[known])


def _stated_lengths(table: Table, of_column: int, stamps: Floats, values: Floats) -> Floats:
    """Return each row's length in seconds from the table's duration column, or NaN where it states none.

    `of_column` is the index of the value column that the durations must belong to. ISO durations such as
    `PT30M`, headed period, resolution or duration, are trusted. Any other column, such as one of `30 min`, is
    ignored with a warning unless it matches the spacing of the rows' times, `stamps`, in the rows that have
    `values`. Raises `BadInput` for an unreadable length in a column that is used.
    """
    columns = [
        column
        for column, heading in enumerate(table.headings)
        if words.says(heading, f"{_LENGTH_WORDS}|interval")
        and any(map(_DURATION.fullmatch, table.sample(column)[:1]))
    ]
    for column in table.belonging_to(of_column, columns)[:1]:
        cells = table.columns[column]
        seconds = dict.fromkeys(cells, np.nan)
        for cell in seconds:
            if found := _DURATION.fullmatch(cell):
                seconds[cell] = int(found[1] or 0) * HOUR + int(found[2] or found[3] or 0) * 60
        lengths = np.array([seconds[cell] for cell in cells], dtype=np.float64)
        # Minutes may as well be of sunshine, or between readings. A standard duration is the row's own.
        is_standard = cells[0][:2].upper() == "PT" and words.says(table.headings[column], _LENGTH_WORDS)
        if not is_standard and not _are_steps(lengths[~np.isnan(values)], stamps[~np.isnan(values)]):
            table.warnings.add(
                f"{table.source}: {table.names([column])} is not the time from row to row, and is not used"
            )
            break
        for cell in seconds:
            if not seconds[cell] > 0 and not is_missing(cell):
                raise table.fault(f"{quoted(cell)} is not a length such as PT30M", cells.index(cell))
        return lengths
    return np.full(len(table.lines), np.nan)


def _are_steps(lengths: Floats, stamps: Floats) -> bool:
    """Whether at least half of the rows have a stated length that equals the time to the next row.

    `lengths` are in seconds, and `stamps` are the rows' times. Any length of 0 makes it false.
    """
    stamps, rows = np.unique(stamps, return_index=True)
    fits = np.diff(stamps) == lengths[rows][:-1]
    return bool(2 * fits.sum() >= len(fits) and not (lengths == 0).any())


def _in_order(
    table: Table, stamps: Floats, lengths: Floats, values: Floats, columns: list[int], options: ReadOptions
) -> Rows:
    """Return the row indexes sorted by their times, `stamps`, with one row for each time.

    Of repeated rows, one with a value is kept, with a warning. Raises `BadInput` if they disagree in value or
    length. Rows without a time are left out. `columns` are the value columns, for the message.
    """
    stamps = np.round(stamps, 2)
    rows = np.lexsort((np.isnan(values), stamps))
    rows = rows[~np.isnan(stamps[rows])]
    again = np.flatnonzero(np.diff(stamps[rows]) == 0) + 1
    for earlier, row in zip(rows[again - 1].tolist(), rows[again].tolist(), strict=True):
        if not np.isnan(values[row]) and (
            values[row] != values[earlier] or abs(lengths[row] - lengths[earlier]) > 0
        ):
            raise table.fault(
                f"{utc_text(stamps[row])} has {values[row]:g} here, but {values[earlier]:g} at "
                f"{table.line_word} {table.lines[earlier]}. "
                + separation_advice(table, stamps, (earlier, row), columns, options),
                row,
            )
    if len(again):
        row = rows[again[0]]
        table.warn("again", row, f"{utc_text(stamps[row])} is repeated, and counts once", len(again))
    return np.delete(rows, again)


def _usual_lengths(table: Table, starts: Floats) -> Floats:
    """Infer each row's length in seconds from the sorted start times.

    A row lasts until the next one, unless that is 1.5 usual steps away or more: rows are then missing, and it
    lasts one step. The step may change along the file, as it did when markets went from hours to quarter
    hours. Raises `BadInput` for a single row, or for rows that are hours apart and unevenly spaced.
    """
    steps = np.diff(starts)
    if not len(steps):
        raise table.fault("one row alone does not show how long it lasts. Give it an 'end'.")
    typical = np.sort(steps)[(len(steps) - 1) // 2]
    if typical > HOUR and 2 * (steps == typical).sum() <= len(steps):
        raise table.fault("the rows are unevenly spaced, so their lengths are not clear. Add a column 'end'.")
    steady = np.zeros(len(steps), dtype=bool)
    three_alike = (steps[:-2] == steps[1:-1]) & (steps[:-2] == steps[2:]) & (steps[:-2] <= max(typical, HOUR))
    for shift in range(3):
        steady[shift : shift + len(three_alike)] |= three_alike
    last_steady = np.maximum.accumulate(np.where(steady, np.arange(len(steps)), -1))
    step = np.where(last_steady >= 0, steps[last_steady], steps[steady.argmax()] if steady.any() else typical)
    lengths = np.where(steps < 1.5 * step, steps, step)
    return np.append(lengths, min(step[-1], lengths[-1]))


def _check_overlaps_and_gaps(table: Table, rows: Rows, starts: Floats, ends: Floats) -> None:
    """Raise `BadInput` if consecutive rows overlap, and warn of gaps between them.

    `starts` and `ends` are in order of time, and `rows` gives the table's row for each.
    """
    for index in np.flatnonzero((starts[1:] < ends[:-1]) | (ends[:-1] <= starts[:-1]))[:1].tolist():
        raise table.fault(
            f"the row lasts until {utc_text(ends[index])}, but {table.line_word} "
            f"{table.lines[rows[index + 1]]} starts at {utc_text(starts[index + 1])}. Rows overlap.",
            rows[index],
        )
    gaps = np.flatnonzero(starts[1:] > ends[:-1]).tolist()
    for index in gaps[:3]:
        gap = f"a gap follows, from {utc_text(ends[index])} to {utc_text(starts[index + 1])}"
        table.warn(f"gap {index}", rows[index], gap, max(1, len(gaps) - 2) if index == gaps[:3][-1] else 1)
