"""Decide whether rows with a single time give the start or the end of their period."""

import re
from datetime import datetime

import numpy as np

from controller.files import words, zones
from controller.files.options import ReadOptions
from controller.files.table import Table, quoted
from controller.files.time_columns import TimeCells
from controller.timeline.series import Floats
from drivers.units import DAY, HOUR


def with_midnight_last(walls: Floats) -> Floats:
    """Return the rows' local times, with a day added to each 00:00 that really means 24:00 of its date.

    Such a row follows one in the last hour of the same date, and the row after it, if any, is in a later day.
    `walls` are the rows' local times in seconds, in file order. They are returned unchanged unless they run
    forward in time.
    """
    if zones.direction(walls) != 1:
        return walls
    back_s = -np.diff(walls, prepend=walls[0])
    closes_day = (back_s >= DAY - HOUR) & (back_s < DAY) & (np.diff(walls, append=np.inf) > DAY)
    return np.where((walls % DAY == 0) & closes_day, walls + DAY, walls)


def are_ends(
    table: Table, written: TimeCells, walls: Floats, offsets_s: Floats, options: ReadOptions
) -> bool:
    """Guess whether a series with one time per row labels each period by its end (true) or its start.

    A heading that names a start gives false. Otherwise the result is true, with a warning, only if midnight
    is always written 24:00. Rows that begin one step after midnight are doubtful: they give a warning, or
    raise `BadInput` if a file's rows are under an hour apart and also stop at midnight. `walls` are the local
    times of the `written` cells, in seconds, and `offsets_s` their UTC offsets or NaN.
    """
    if words.says(written.heading, words.START):
        return False
    walls = with_midnight_last(walls)
    first, last = int(walls.argmin()), int(walls.argmax())
    steps = np.diff(np.unique(walls - np.nan_to_num(offsets_s)))
    step_s = steps[0] if len(steps) else DAY
    midnights = np.flatnonzero(walls % DAY == 0).tolist()
    if midnights and all(re.search(r"[ T]24[:.h]?00", written.cells[row]) for row in midnights):
        table.warn(
            "ends", midnights[0], "no period starts at 24:00, so each time is read as the end of its period"
        )
        return True
    edges = walls[[first, last]]
    clocks = [edges % DAY]
    if (offsets_s[[first, last]] == 0).all() and options.zone:  # A local day may be written in UTC.
        local = [datetime.fromtimestamp(at, options.zone) for at in edges]
        clocks.append(np.array([at.hour * HOUR + at.minute * 60 + at.second for at in local]))
    late_days = [closing for opening, closing in clocks if opening == step_s <= HOUR]
    if not late_days:
        return False
    doubt = f"the rows begin one step after midnight, at {quoted(written.cells[first])}"
    # A day from one zone further west starts at 01:00, as the market's does in Finland.
    # A sender's window starts at any time.
    if 0 in late_days and not options.for_payload and step_s < HOUR:
        raise table.fault(
            f"{doubt}, and stop at midnight, so each time may be the end of its period. "
            f"Say which with {options.spell('stamps', 'start', 'end')}.",
            first,
        )
    remedy = f"If they are ends, set {options.spell('stamps', 'end')}."
    table.warn("ends", first, f"{doubt}. Times are read as the starts of their periods. {remedy}")
    return False
