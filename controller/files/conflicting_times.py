"""Find other columns of a swap log that could hold the swap times, so that the reader can warn of them."""

from dataclasses import replace
from zoneinfo import ZoneInfo

import numpy as np

from controller.errors import BadInput
from controller.files import words
from controller.files.options import ReadOptions
from controller.files.table import Table, Warnings
from controller.files.time_columns import TimeCells, column_kinds, find_time_columns, subject_of
from controller.files.times import read_times
from controller.timeline.series import Floats
from drivers.units import HOUR, MINUTE

_ZONE_STEP_S = 15 * MINUTE
_WIDEST_OFFSET_S = 14 * HOUR


def conflicting_time_columns(
    table: Table, chosen: TimeCells, moments: Floats, options: ReadOptions
) -> list[int]:
    """Return the indexes of a swap log's other time columns that could be the swap time, but differ from it.

    `chosen` is the column that was used, and `moments` its times in epoch seconds. The caller warns that the
    choice may be wrong.
    """
    if not chosen.columns:
        return []
    subject = subject_of(chosen.heading)
    aside = words.NOT_THE_ROWS_TIME if subject else words.RECORD_KEEPING

    def differs(column: int, kind: str) -> bool:
        if any(table.columns[column] == table.columns[each] for each in chosen.columns):
            return False
        if kind == "date":
            return len(chosen.columns) == 2
        try:
            return not _agree(table, column, moments, options)
        except BadInput:
            return subject_of(table.headings[column]) != subject

    return [
        column
        for column, kind in column_kinds(table).items()
        if not words.says(table.headings[column], aside)
        and not words.heads_ends(table.headings[column])
        and differs(column, kind)
    ]


def _agree(table: Table, column: int, moments: Floats, options: ReadOptions) -> bool:
    """Whether the column's times are within a minute of `moments`, in epoch seconds, in every row.

    If the options give no time zone, they may also differ by a UTC offset. Raises `BadInput` if the column
    cannot be read as times.
    """
    asked = replace(options, time_column=f"#{table.number(column)}", zone=options.zone or ZoneInfo("UTC"))
    quiet = replace(table, warnings=Warnings())
    times = read_times(quiet, find_time_columns(quiet, asked, is_series=False), asked, is_series=False)
    apart_s = times.starts - moments
    if options.zone is None:
        apart_s -= np.clip(
            (apart_s / _ZONE_STEP_S).round() * _ZONE_STEP_S, -_WIDEST_OFFSET_S, _WIDEST_OFFSET_S
        )
    return bool((abs(apart_s) < MINUTE).all())
