"""`chargeroom preview`: show how a file or feed is parsed."""

import csv
import io
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from datetime import UTC
from pathlib import Path
from typing import Annotated, Literal

import typer

from controller.cli.file_options import with_read_options
from controller.errors import BadInput, CannotDo
from controller.files.read import ReadOptions, Source, Swap, read_load, read_prices, read_solar, read_swaps
from controller.files.spans import utc_text
from controller.files.swaps import FORMULA_SIGNS
from controller.service.fetching import Read, fetch, joined
from controller.site.series import Feed
from drivers.web.address import WebAddress, is_address, key_header
from drivers.web.failure import DownloadFailed

_READERS = {"prices": read_prices, "solar": read_solar, "load": read_load}


@with_read_options("")
def command(
    kind: Annotated[Literal["prices", "solar", "load", "swaps"], typer.Argument(help="What the file holds.")],
    file: Annotated[str, typer.Argument(help="A CSV, JSON or xlsx file, or its web address.")],
    key_file: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The API key that replaces {key} in the address.")
    ] = None,
    header: Annotated[
        str | None, typer.Option(metavar="TEXT", help='A header with the key, such as "x-api-key: {key}".')
    ] = None,
    ca_file: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The authority that signed the server's certificate.")
    ] = None,
    *,
    reading: dict[str, ReadOptions],
) -> None:
    """Parse a file or feed of prices, solar power, building load or swaps, and print it as CSV in UTC.

    Use it to see how the data is understood. Warnings and a summary go to standard error.
    """
    options = reading[""]
    source = _feed(file, options, key_file, header, ca_file) if is_address(file) else Path(file)
    if kind == "swaps":
        logs = _read(source, read_swaps, options)
        swaps, warnings = [s for log in logs for s in log.swaps], [w for log in logs for w in log.warnings]
        _write(("time", "type", "truck", "battery", "soc"), map(_swap_row, swaps))
        summary = f"{len(swaps):,} swaps from {utc_text(swaps[0].time)} to {utc_text(swaps[-1].time)}"
    else:
        series, warnings, currency = joined(_read(source, _READERS[kind], options))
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


def _feed(
    written: str, options: ReadOptions, key_file: Path | None, header: str | None, ca_file: Path | None
) -> Feed:
    try:
        address = WebAddress(written.strip())
        header = header and key_header(header)
    except ValueError as error:
        raise BadInput(str(error)) from None
    if (address.has("key") or bool(header)) != (key_file is not None):
        raise BadInput("--key-file and {key} in the address or in --header go together; add the other")
    return Feed(address, options.zone or UTC, key_file, ca_file, header=header)


def _read(
    source: Path | Feed, reader: Callable[[Source, ReadOptions], Read], options: ReadOptions
) -> list[Read]:
    if isinstance(source, Path):
        return [reader(source, options)]
    try:
        return list(fetch(source, reader, options, time.time()))
    except DownloadFailed as failure:
        raise CannotDo(str(failure)) from None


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
