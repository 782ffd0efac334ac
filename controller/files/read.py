"""Read prices, power series and swap logs from files, downloads and MQTT payloads.

Ambiguous input raises `BadInput`, which names the place, the cause and the option that settles it. Anything
that is left out or assumed gives a warning.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from controller.errors import BadInput
from controller.files import units, values
from controller.files.energy import mean_power
from controller.files.numbers import read_numbers
from controller.files.options import ReadOptions
from controller.files.parking import stays_in
from controller.files.sources import Download, Source, open_table
from controller.files.spans import to_series, utc_text
from controller.files.swaps import swaps_in
from controller.files.table import Table, quoted
from controller.files.time_columns import find_time_columns
from controller.files.times import read_times
from controller.timeline.history import Stay, Swap
from controller.timeline.series import Floats, Series
from drivers.units import HOUR

__all__ = [
    "Download",
    "Parsed",
    "ReadOptions",
    "Source",
    "Swap",
    "SwapLog",
    "read_load",
    "read_parking",
    "read_prices",
    "read_solar",
    "read_swaps",
]

_STANDBY_KW = 0.1


class Parsed(NamedTuple):
    """A price or power series that was read from a file, feed or payload, with the reader's warnings."""

    series: Series
    warnings: list[str]
    currency: str | None = None
    """The ISO code, where a price file states one."""


class SwapLog(NamedTuple):
    """The swaps that were read from a log, in time order, with the reader's warnings."""

    swaps: list[Swap]
    warnings: list[str]


class ParkingLog(NamedTuple):
    """The stays of parked trucks that were read from a log, in time order, with the reader's warnings."""

    stays: list[Stay]
    warnings: list[str]


def read_prices(source: Source, options: ReadOptions) -> Parsed:
    """Read prices from a file, a download or an MQTT payload, as a series per kWh with any warnings.

    The currency is not converted, and placeholder prices such as -999 are kept. Raises `BadInput` for
    unreadable or ambiguous data.
    """
    _refuse_added_columns(options)
    table, series, currency = _read_series(source, values.PRICE, options)
    return Parsed(series, table.warnings.messages(), currency)


def read_solar(source: Source, options: ReadOptions) -> Parsed:
    """Read solar power or energy from a file, a download or an MQTT payload, as a series in kW.

    Negative values become 0. Raises `BadInput` for unreadable or ambiguous data.
    """
    return _read_power(source, values.POWER, options)


def read_load(source: Source, options: ReadOptions) -> Parsed:
    """Read a building's power or energy use from a file, a download or an MQTT payload, as a series in kW.

    Negative values become 0. Raises `BadInput` for unreadable or ambiguous data.
    """
    return _read_power(source, values.LOAD, options)


def _read_power(source: Source, quantity: values.Measure, options: ReadOptions) -> Parsed:
    table, series, _ = _read_series(source, quantity, options)
    power_kw = series.values
    # An inverter draws a little at night. More than that is a reversed sign or a code for "no reading".
    if power_kw.min() < -max(_STANDBY_KW, 0.05 * power_kw.max()):
        lowest = f"{power_kw.min():g} kW at {utc_text(series.starts[power_kw.argmin()])}"
        table.warnings.add(
            f"{table.source}: {lowest} counts as 0, like all negative power. Is the sign reversed?"
        )
    if (series.ends - series.starts).min() >= 23 * HOUR:
        table.warnings.add(
            f"{table.source}: each row lasts a day or more, so the power is the same by day and by night. "
            "Export a row for each hour or less."
        )
    return Parsed(Series(series.starts, series.ends, np.maximum(power_kw, 0)), table.warnings.messages())


def read_swaps(source: Source, options: ReadOptions) -> SwapLog:
    """Read a log of battery swaps from CSV, JSON or xlsx, and return them in time order with any warnings.

    Raises `BadInput` for unreadable or ambiguous data, and for options that apply only to prices and power.
    """
    _refuse_added_columns(options)
    for name in ("unit", "stamps"):
        if getattr(options, name) is not None:
            raise BadInput(
                f"{options.spell(name)} is for prices and power; a swap log has no periods or units."
            )
    table, options = open_table(source, options)
    return SwapLog(swaps_in(table, options), table.warnings.messages())


def read_parking(source: Source, options: ReadOptions, complete: Callable[[Stay], Stay]) -> ParkingLog:
    """Read a log of trucks' stays at chargers, and return them in order of plug-in time with any warnings.

    The callback `complete` checks each stay against the site and returns it with its type filled in. A
    `ValueError` from it becomes a `BadInput` that names the row. Unreadable data, and options that choose a
    column, a unit or `stamps`, raise `BadInput` too.
    """
    _refuse_added_columns(options)
    for name in ("unit", "stamps", "column", "time_column"):
        if getattr(options, name) is not None:
            raise BadInput(f"{options.spell(name)} is not for a parking log, whose columns have fixed names.")
    table, options = open_table(source, options)
    stays = []
    for row, stay in stays_in(table, options):
        try:
            stays.append(complete(stay))
        except ValueError as error:
            raise table.fault(str(error), row) from None
    return ParkingLog(stays, table.warnings.messages())


def _refuse_added_columns(options: ReadOptions) -> None:
    if options.added_columns:
        raise BadInput(f"Give {options.spell('column')} once. Only columns of power or energy can be added.")


def _read_series(
    source: Source, quantity: values.Measure, options: ReadOptions
) -> tuple[Table, Series, str | None]:
    """Read prices or power. Returns the table, the series in prices per kWh or in kW, and any currency."""
    if options.unit not in (None, *quantity.unit_options):
        choices = options.spell("unit", *quantity.unit_options)
        raise BadInput(f"{quoted(str(options.unit))} is not a unit of {quantity.noun}. Use {choices}.")
    table, options = open_table(source, options)
    time_columns = find_time_columns(table, options, is_series=True)
    numbers, unit = {}, {}
    for asked in (options.column, *options.added_columns):
        column = values.value_column(table, time_columns, quantity, replace(options, column=asked))
        numbers[column] = read_numbers(table, column, options)
        if np.isnan(numbers[column].values).all() and not options.added_columns:
            raise table.fault(f"column {quoted(table.headings[column])} has no values")
        unit[column] = values.unit_of(table, column, numbers[column], time_columns, quantity, options)
    columns = list(numbers)
    first = columns[0]
    currency = values.currency_of(table, first, numbers[first]) if quantity is values.PRICE else None
    known = units.convention(table.headings[first])
    if since_previous := bool(known and known.since_previous):
        options = replace(options, stamps="end")
    times = read_times(table, time_columns, options, is_series=True)
    total = _added(table, {column: numbers[column].values for column in columns}, unit)
    series = to_series(table, times, columns, total, since_previous, options)
    # Rounding sheds the binary noise of scaling, and adding zero turns -0.0 into 0.0.
    series = Series(series.starts, series.ends, np.round(series.values * units.SCALE[unit[first]], 10) + 0.0)
    if unit[first] in units.ENERGY_UNITS:
        series = Series(series.starts, series.ends, mean_power(table, first, series))
    return table, series, currency


def _added(table: Table, numbers: dict[int, Floats], unit: dict[int, str]) -> Floats:
    """Sum several value columns row by row, and return the sums in the first column's unit.

    `numbers` and `unit` are keyed by column index. A row is NaN if all its cells are empty. Otherwise an
    empty cell counts as 0, with a warning. Raises `BadInput` for a mix of power and energy.
    """
    if len({each in units.ENERGY_UNITS for each in unit.values()}) > 1:
        raise table.fault(f"{table.names(numbers)} cannot be added: some hold power and some energy")
    first_scale = units.SCALE[next(iter(unit.values()))]
    parts = np.array([part * (units.SCALE[unit[column]] / first_scale) for column, part in numbers.items()])
    empty = np.isnan(parts)
    if (partly := empty.any(axis=0) & ~empty.all(axis=0)).any():
        text = "only some of the added columns have a value, and the others count as 0"
        table.warn("partly empty", int(partly.argmax()), text, int(partly.sum()))
    return np.where(empty.all(axis=0), np.nan, np.nansum(parts, axis=0))
