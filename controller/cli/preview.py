"""`chargeroom preview`: a file as it is understood."""

import csv
import io
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Annotated, Literal

import typer

from controller.cli.file_options import with_read_options
from controller.files.read import ReadOptions, Swap, read_load, read_prices, read_solar, read_swaps
from controller.files.spans import utc_text
from controller.files.swaps import FORMULA_SIGNS

_READERS = {"prices": read_prices, "solar": read_solar, "load": read_load}


@with_read_options("")
def command(
    kind: Annotated[Literal["prices", "solar", "load", "swaps"], typer.Argument(help="What the file holds.")],
    file: Annotated[Path, typer.Argument(help="A CSV, JSON or xlsx file.")],
    *,
    reading: dict[str, ReadOptions],
) -> None:
    """Show prices, solar power, a building's load or a swap log as it is understood, as CSV in UTC."""
    options = reading[""]
    if kind == "swaps":
        swaps, warnings = read_swaps(file, options)
        _write(("time", "type", "truck", "battery", "soc"), map(_swap_row, swaps))
        summary = f"{len(swaps):,} swaps from {utc_text(swaps[0].time)} to {utc_text(swaps[-1].time)}"
    else:
        series, warnings, currency = _READERS[kind](file, options)
        rows = ((utc_text(start), utc_text(end), _number(value)) for start, end, value in series.rows())
        _write(("start", "end", "value"), rows)
        summary = (
            f"{len(series):,} periods from {utc_text(series.starts[0])} to {utc_text(series.ends[-1])}, "
            f"with values from {_number(series.values.min())} to {_number(series.values.max())} "
            + ("kW" if kind != "prices" else f"{currency or ''} per kWh".lstrip())
        )
    for warning in warnings:
        print(f"warning: {warning}", file=sys.stderr)
    print(summary, file=sys.stderr)


def _write(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8")  # Whatever the locale, so that the output can be read again.
    writer = csv.writer(sys.stdout, lineterminator="\n")
    writer.writerow(headings)
    writer.writerows(rows)
    sys.stdout.flush()


def _swap_row(swap: Swap) -> list[str]:
    names = [name or "" for name in (swap.type, swap.truck, swap.battery)]
    inert = [f"'{name}" if name.startswith(FORMULA_SIGNS) else name for name in names]
    return [utc_text(swap.time), *inert, "" if swap.soc is None else _number(swap.soc)]


def _number(value: float) -> str:
    return f"{value:.10f}".rstrip("0").removesuffix(".")
