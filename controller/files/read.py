"""The one reader of prices, solar series and swap logs, from files, downloads and MQTT payloads.

Whatever it cannot be sure of is a `BadInput` that names the place, the cause and the option that settles it.
Whatever it leaves out or assumes is a warning.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from controller.errors import BadInput
from controller.files import units, values
from controller.files.numbers import read_numbers
from controller.files.options import ReadOptions
from controller.files.sources import Download, Source, open_table
from controller.files.spans import to_series, utc_text
from controller.files.swaps import swaps_in
from controller.files.table import Table, quoted
from controller.files.time_columns import find_time_columns
from controller.files.times import read_times
from controller.timeline.history import Swap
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
    "read_prices",
    "read_solar",
    "read_swaps",
]

_STANDBY_KW = 0.1


class Parsed(NamedTuple):
    series: Series
    warnings: list[str]
    currency: str | None = None
    """The ISO code, where a price file states one."""


class SwapLog(NamedTuple):
    swaps: list[Swap]
    warnings: list[str]


def read_prices(source: Source, options: ReadOptions) -> Parsed:
    """Prices per kWh."""
    table, series, _, currency = _read_series(source, values.PRICE, options)
    return Parsed(series, table.warnings.messages(), currency)


def read_solar(source: Source, options: ReadOptions) -> Parsed:
    """Solar power in kW, never below zero."""
    return _read_power(source, values.POWER, options)


def read_load(source: Source, options: ReadOptions) -> Parsed:
    """What a building draws, in kW. Unlike solar, it may be headed `load` or `consumption`."""
    return _read_power(source, values.LOAD, options)


def _read_power(source: Source, quantity: values.Measure, options: ReadOptions) -> Parsed:
    table, series, unit, _ = _read_series(source, quantity, options)
    power_kw = _mean_power(table, series) if unit in units.ENERGY_UNITS else series.values
    # An inverter draws a little at night. More than that is a reversed sign or a code for "no reading".
    if power_kw.min() < -max(_STANDBY_KW, 0.05 * power_kw.max()):
        lowest = f"{power_kw.min():g} kW at {utc_text(series.starts[power_kw.argmin()])}"
        table.warnings.add(
            f"{table.source}: {lowest} counts as 0, like all negative power. Is the sign reversed?"
        )
    return Parsed(Series(series.starts, series.ends, np.maximum(power_kw, 0)), table.warnings.messages())


def read_swaps(source: Source, options: ReadOptions) -> SwapLog:
    """Swaps, sorted by time."""
    for name in ("unit", "stamps"):
        if getattr(options, name) is not None:
            raise BadInput(
                f"{options.spell(name)} is for prices and power; a swap log has no periods or units."
            )
    table, options = open_table(source, options)
    return SwapLog(swaps_in(table, options), table.warnings.messages())


def _read_series(
    source: Source, quantity: values.Measure, options: ReadOptions
) -> tuple[Table, Series, str, str | None]:
    if options.unit not in (None, *quantity.unit_options):
        choices = options.spell("unit", *quantity.unit_options)
        raise BadInput(f"{quoted(str(options.unit))} is not a unit of {quantity.noun}. Use {choices}.")
    table, options = open_table(source, options)
    time_columns = find_time_columns(table, options, is_series=True)
    column = values.value_column(table, time_columns, quantity, options)
    numbers = read_numbers(table, column, options)
    if np.isnan(numbers.values).all():
        raise table.fault(f"column {quoted(table.headings[column])} has no values")
    unit = values.unit_of(table, column, numbers, time_columns, quantity, options)
    currency = values.currency_of(table, column, numbers) if quantity is values.PRICE else None
    known = units.convention(table.headings[column])
    if since_previous := bool(known and known.since_previous):
        options = replace(options, stamps="end")
    times = read_times(table, time_columns, options, is_series=True)
    series = to_series(table, times, column, numbers.values, since_previous, options)
    # Rounding sheds the binary noise of scaling, and adding zero turns -0.0 into 0.0.
    scaled = np.round(series.values * units.SCALE[unit], 10) + 0.0
    return table, Series(series.starts, series.ends, scaled), unit, currency


def _mean_power(table: Table, energy_kwh: Series) -> Floats:
    """Energy in a period rises and falls with the sun. A counter only rises, or drops back to nothing."""
    steps = np.diff(energy_kwh.values)
    only_resets = (energy_kwh.values[1:][steps < 0] == 0).all()
    stays_up = ((steps == 0) & (energy_kwh.values[1:] > 0)).any() or not (steps < 0).any()
    if (
        only_resets
        and stays_up
        and (steps > 0).sum() > 3
        and energy_kwh.ends[-1] - energy_kwh.starts[0] > 12 * HOUR
    ):
        raise table.fault("the energy is a running total. Give power, or the energy in each period.")
    return np.round(energy_kwh.values * HOUR / (energy_kwh.ends - energy_kwh.starts), 10)
