"""Read the stays of parked trucks from the table of a parking log."""

import re
from dataclasses import replace
from math import isnan

from controller.files.numbers import read_numbers
from controller.files.options import ReadOptions
from controller.files.swaps import names_in
from controller.files.table import Table, quoted
from controller.files.time_columns import TimeCells, TimeColumns
from controller.files.times import read_times
from controller.timeline.history import Stay

_REQUIRED = ("plugged_in", "unplugged", "kwh")
_OPTIONAL = ("truck", "charger", "type", "needed_at")
_MOST_KWH = 10_000


def stays_in(table: Table, options: ReadOptions) -> list[tuple[int, Stay]]:
    """Parse a parking log's table into (row index, `Stay`) pairs, sorted by plug-in time.

    `Stay.type` is empty where the log has none. A repeated row that names a truck or a charger counts once,
    with a warning. Other repeats are each moved a millisecond later. Raises `BadInput` for a missing column,
    or an impossible time or energy.
    """
    headings = [_column_name(heading) for heading in table.headings]
    columns = {name: headings.index(name) for name in (*_REQUIRED, *_OPTIONAL) if name in headings}
    if missing := [name for name in _REQUIRED if name not in columns]:
        raise table.fault(
            f"no column is headed {quoted(missing[0])}, among {table.names()}. "
            f"A parking log needs {', '.join(_REQUIRED)}, and may have {', '.join(_OPTIONAL)}."
        )
    if unused := [column for column in range(len(headings)) if column not in columns.values()]:
        table.warnings.add(f"{table.source}: columns that are not used: {table.names(unused)}")
    came, left, needed = (
        _times(table, columns.get(name), options) for name in ("plugged_in", "unplugged", "needed_at")
    )
    trucks, chargers, types = (names_in(table, columns.get(name)) for name in ("truck", "charger", "type"))
    energies, units = read_numbers(table, columns["kwh"], options)
    for unit, row in units.items():
        if unit.lower() != "kwh":
            raise table.fault(f"the energy is in {quoted(unit)}; write it in kWh", row)

    stays: dict[Stay, int] = {}
    for row, kwh in enumerate(energies.tolist()):
        start, end, needed_at = came[row], left[row], needed[row]
        if start is None or end is None:
            raise table.fault(f"{quoted('unplugged' if start else 'plugged_in')} is empty", row)
        if end <= start or (needed_at is not None and needed_at <= start):
            raise table.fault(
                f"{quoted('unplugged' if end <= start else 'needed_at')} is not after 'plugged_in'", row
            )
        if isnan(kwh) or not 0 <= kwh <= _MOST_KWH:
            cell = table.columns[columns["kwh"]][row]
            raise table.fault(
                f"{quoted(cell) if cell else 'an empty cell'} is not an energy from 0 to {_MOST_KWH:,} kWh",
                row,
            )
        stay = Stay(start, end, kwh, types[row] or "", trucks[row], chargers[row], needed_at)
        if stay in stays and (stay.truck or stay.charger):
            table.warn("again", row, "the same stay stands on an earlier row, and counts once")
        else:
            # Two unnamed trucks may be alike in every column, so the second comes a moment later.
            while stay in stays:
                stay = replace(stay, plugged_in=stay.plugged_in + 1e-3)
            stays[stay] = row
    return sorted(((row, stay) for stay, row in stays.items()), key=lambda pair: pair[1].plugged_in)


def _column_name(heading: str) -> str:
    """Normalise a parking log's heading: "Plugged in" gives `plugged_in`, and "Energy (kWh)" gives `kwh`."""
    name = "_".join(re.findall(r"[^\W_]+", heading.lower()))
    return "kwh" if name == "energy_kwh" else name


def _times(table: Table, column: int | None, options: ReadOptions) -> list[float | None]:
    """Parse a column into each row's time in epoch seconds, or None for an empty cell.

    All are None if `column` is None. Raises `BadInput` for an unreadable time.
    """
    cells = [""] * len(table.lines) if column is None else table.columns[column]
    if column is None or not any(cells):
        return [None] * len(cells)
    # An empty cell borrows its neighbour's time, so that a fault in another row keeps its line number.
    last, filled = next(filter(None, cells)), []
    for cell in cells:
        filled.append(last := cell or last)
    written = TimeColumns(TimeCells(table.headings[column], filled, (column,)), None, {column})
    moments = read_times(table, written, options, is_series=False).starts.tolist()
    return [moment if cell else None for moment, cell in zip(moments, cells, strict=True)]
