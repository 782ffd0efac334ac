"""Read battery swaps from the table of a swap log."""

import re
import unicodedata
from itertools import pairwise
from math import isnan

import numpy as np

from controller.errors import BadInput
from controller.files import words
from controller.files.asked import asked_values
from controller.files.conflicting_times import conflicting_time_columns
from controller.files.numbers import read_numbers
from controller.files.options import ReadOptions
from controller.files.spelling import date_and_clock
from controller.files.table import Table, quoted
from controller.files.time_columns import TimeCells, find_time_columns
from controller.files.times import read_times
from controller.timeline.history import Swap
from controller.timeline.series import Floats
from drivers.units import DAY, HOUR

FORMULA_SIGNS = ("=", "+", "-", "@")
"""A spreadsheet runs a cell that begins with one of these, unless an apostrophe comes first."""

_LATEST_ENTRY_S = 6 * HOUR
"""A row that is out of order by less than this was probably just entered late."""
_ID = r"(?: ?(?:id|no|nr|number|nummer|name))?"
_BATTERY = r"battery|batterie|bateria|batteria|batterij|akku"
_SOC = r"(?:battery )?(?:so ?c|state of charge|ladezustand|ladestand)"
_HEADINGS = {
    "type": rf"(?:(?:{_BATTERY}) ?)?(?:type|typ|tipo){_ID}|(?:type|tipo) (?:of |de |di )?(?:{_BATTERY})",
    "truck": rf"(?:truck|forklift|vehicle|stapler|fahrzeug|chariot|carretilla|carrello|heftruck){_ID}",
    "battery": rf"(?:(?:empty|returned) )?(?:{_BATTERY}){_ID}",
    "soc": rf"{_SOC}(?: (?:in )?(?:percent|pct))?",
    "soc on arrival": rf"{_SOC} (?:at |on )?(?:arrival|start)|(?:arrival|start) {_SOC}",
}


def swaps_in(table: Table, options: ReadOptions) -> list[Swap]:
    """Parse a swap log's table into `Swap` records, sorted by time.

    A repeated row that names a truck or a battery counts once. Raises `BadInput` if a row has no battery type
    or no readable time. Doubts, such as unused columns, are added to `table.warnings`.
    """
    time_columns = find_time_columns(table, options, is_series=False)
    type_column = asked_values(table, options)
    type_column = _column(table, "type") if type_column is None else type_column
    if type_column is None:
        raise table.fault(
            f"no column is headed 'type', among {table.names()}. "
            f"Name the column of battery types with {options.spell('column')}."
        )
    columns = {name: _column(table, name) for name in ("truck", "battery", "soc")}
    socs = _states_of_charge(table, columns["soc"], options)
    if columns["soc"] is None:
        try:
            on_arrival = _column(table, "soc on arrival")
            socs, columns["soc"] = _states_of_charge(table, on_arrival, options), on_arrival
        except BadInput as error:  # The column is a guess, so it must not cost the whole log.
            table.warnings.add(f"{str(error).rstrip('.')}. No state of charge is read.")
    used = {type_column, *columns.values(), *time_columns.used}
    if unused := [c for c, heading in enumerate(table.headings) if c not in used and heading != "id"]:
        table.warnings.add(f"{table.source}: columns that are not used: {table.names(unused)}")
    if time_columns.end and not time_columns.start and not options.time_column:
        table.warnings.add(
            f"{table.source}: swaps are timed by {quoted(time_columns.end.heading)}, which is an end. "
            f"If trucks came earlier, name that column with {options.spell('time_column')}."
        )
    times, chosen = read_times(table, time_columns, options, is_series=False), time_columns.start
    if (
        chosen
        and not options.time_column
        and (others := conflicting_time_columns(table, chosen, times.starts, options))
    ):
        table.warnings.add(
            f"{table.source}: swaps are timed by {quoted(chosen.heading)}, and not by "
            f"{table.names(others)}. If that is wrong, name the column with {options.spell('time_column')}."
        )
    moments = times.starts.tolist()
    types, trucks, batteries = (
        names_in(table, c) for c in (type_column, columns["truck"], columns["battery"])
    )
    if chosen:
        _warn_of_lost_times(table, chosen)
    _warn_of_backward_steps(table, times.starts, [types, trucks, batteries])
    swaps: list[Swap] = []
    seen: set[Swap] = set()
    for row, battery_type in enumerate(types):
        if battery_type is None:
            raise table.fault(
                f"the battery type in column {quoted(table.headings[type_column])} is empty", row
            )
        swap = Swap(moments[row], battery_type, batteries[row], trucks[row], socs[row])
        # Two unnamed trucks may well swap in the same minute, but one truck cannot swap twice.
        if (swap.truck or swap.battery) and swap in seen:
            table.warn("again", row, "the same swap stands on an earlier row, and counts once")
        else:
            swaps.append(swap)
            seen.add(swap)
    return sorted(swaps, key=lambda swap: swap.time)


def _warn_of_lost_times(table: Table, times: TimeCells) -> None:
    """Add a warning to the table if every swap is at midnight, as when an export keeps only the dates.

    A log of one or two swaps gives no warning.
    """
    clocks = ((date_and_clock(cell) or ("", "unknown"))[1] for cell in times.cells)
    if len(times.cells) > 2 and all(re.match(r"$|0?0:00(?!:(?!00))|12:00(:00)? ?[Aa]", c) for c in clocks):
        table.warnings.add(
            f"{table.source}: every swap is at 00:00 in {quoted(times.heading)}. "
            "Export the log with its times of day."
        )


def _warn_of_backward_steps(table: Table, moments: Floats, labels: list[list[str | None]]) -> None:
    """Add a warning to the table if a mostly ascending swap log steps back by 6 to 24 hours.

    That suggests misread times, such as a missing PM. `moments` are the rows' epoch times. `labels` are the
    columns of types, trucks and batteries: a log that is grouped by one of them steps back at each new group,
    and gives no warning.
    """
    steps_s = np.diff(moments)
    backward = (steps_s < -_LATEST_ENTRY_S) & (steps_s > -DAY)
    if not backward.any() or (steps_s > 0).sum() < 2 * (steps_s < 0).sum():
        return
    for names in labels:
        changes = np.array([a != b for a, b in pairwise(names)])
        if changes[backward].all() and changes[~backward].mean() < 0.5:
            return
    step = int(backward.argmax())
    text = (
        f"the time goes back by {-steps_s[step] / HOUR:.0f} hours, and is read as it stands. "
        "A swap after midnight needs the new day's date, and one after noon needs PM or a 24-hour clock."
    )
    table.warn("backward", step + 1, text, int(backward.sum()))


def _column(table: Table, name: str) -> int | None:
    """The index of the column whose heading marks it as `name`, such as "truck", or None.

    `name` is a key of `_HEADINGS`. Raises `BadInput` if several columns match.
    """
    found = [
        column
        for column, heading in enumerate(table.headings)
        if words.matches_whole(heading, _HEADINGS[name])
    ]
    if len(found) > 1:
        raise table.fault(f"several columns could be the {name}: {table.names(found)}. Rename all but one.")
    return found[0] if found else None


def names_in(table: Table, column: int | None) -> list[str | None]:
    """Return the name or id in each row of a column, such as the trucks of a log, or None where it has none.

    An empty cell, `-`, `n/a` and `null` give None, as do all rows if `column` is None. Names are normalised
    to Unicode NFC, and lose an apostrophe that escapes a formula sign. Raises `BadInput` for a spreadsheet
    error or a control character.
    """
    if column is None:
        return [None] * len(table.lines)
    cells = table.columns[column]
    names: dict[str, str | None] = {}
    for cell in dict.fromkeys(cells):
        if re.search(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff]|^#(?:N/A|[A-Z/0]+[!?])$", cell):
            cause = "is a spreadsheet error, or holds a control character"
            raise table.fault(
                f"{quoted(cell)} in column {quoted(table.headings[column])} {cause}", cells.index(cell)
            )
        name = cell[1:] if cell.startswith("'") and cell[1:].startswith(FORMULA_SIGNS) else cell
        names[cell] = (
            None if cell.lower() in ("", "-", "n/a", "null") else unicodedata.normalize("NFC", str(name))
        )
    return [names[cell] for cell in cells]


def _states_of_charge(table: Table, column: int | None, options: ReadOptions) -> list[float | None]:
    """Return each row's state of charge in percent, or None for an empty cell or if `column` is None.

    Raises `BadInput` for a value outside 0 to 100%. The column is read as fractions and multiplied by 100,
    with a warning, if it has a value between 0 and 1, none above 1, and no percent sign in its cells.
    """
    if column is None:
        return [None] * len(table.lines)
    values, beside = read_numbers(table, column, options)
    cells = table.columns[column]
    wrong = np.flatnonzero((values < 0) | (values > 100)).tolist() + [
        r for unit, r in beside.items() if unit != "%"
    ]
    if wrong:
        raise table.fault(f"{quoted(cells[wrong[0]])} is not a state of charge from 0 to 100%", wrong[0])
    small = [row for row in np.flatnonzero((values > 0) & (values < 1)).tolist() if "%" not in cells[row]]
    # A spreadsheet stores 25% as 0.25, whatever the heading says.
    if small and not beside and not (values > 1).any():
        table.warn(
            "soc", small[0], f"no state of charge is above 1, so {cells[small[0]]} counts as a fraction"
        )
        values = np.round(values * 100, 10)
    elif small:
        table.warn(
            "soc", small[0], f"{quoted(cells[small[0]])} counts as percent, like other rows", len(small)
        )
    return [None if isnan(soc) else soc for soc in values.tolist()]
