"""Open a file, a download or an MQTT payload, detect its format from the content, and select one table."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from controller.errors import BadInput
from controller.files import units, words
from controller.files.asked import asked_rows, columns_called, matching
from controller.files.from_csv import csv_table
from controller.files.from_json import json_tables, looks_like_json
from controller.files.from_xlsx import xlsx_tables
from controller.files.options import ReadOptions
from controller.files.split_times import with_times_repaired
from controller.files.table import Table, listed, quoted
from controller.files.text import check_size, decode, read_bytes
from controller.files.time_columns import column_kinds

MAX_FILE_BYTES = 50_000_000
MAX_PAYLOAD_BYTES = 1_000_000
_CHOICES = {"date_order": ("dmy", "mdy"), "decimal": (".", ","), "stamps": ("start", "end")}


class Download(NamedTuple):
    """The body of a web response, to be parsed like a file."""

    name: str
    """The name by which warnings and errors refer to the download."""
    data: bytes


Source = Path | Download | bytes
"""A file, a download, or the bytes of an MQTT payload."""


def open_table(source: Source, options: ReadOptions) -> tuple[Table, ReadOptions]:
    """Parse a CSV, JSON or xlsx source into one table of text cells, filtered by the option `where`.

    Also returns the options to use from then on. In those, any that a JSON document sets override the given
    ones, and `column` is cleared if it only named the sheet or list. A `bytes` source is an MQTT payload: it
    must be JSON, and clears `prefix`. Raises `BadInput` if there is no clear table.
    """
    notices: list[str] = []
    if isinstance(source, bytes):
        name, options = "payload", replace(options, prefix="")
        check_size(len(source), MAX_PAYLOAD_BYTES, name)
        tables = json_tables(decode(source, name), name)
    elif isinstance(source, Download):
        name, tables = source.name, _file_tables(source.data, source.name, notices)
    else:
        name = str(source)
        tables = _file_tables(read_bytes(source, MAX_FILE_BYTES), name, notices)
    options = _with_own_options(tables[0], options)
    table = with_times_repaired(_choose(tables, name, options))
    for notice in notices:
        table.warnings.add(notice)
    if (
        options.column
        and matching(options.column, [table.name])
        and not matching(options.column, table.headings)
    ):
        options = replace(options, column=None)
    return asked_rows(table, options), options


def _file_tables(data: bytes, name: str, notices: list[str]) -> list[Table]:
    if data.startswith(b"PK\x03\x04"):
        return xlsx_tables(data, name)
    text = decode(data, name, notices.append)
    if re.match(r"\s*<[?!a-zA-Z]", text) and not re.match(r"\s*<\w+>[,;\t]", text):
        raise BadInput(f"{name}: this is XML or a web page. The data must be CSV, JSON or xlsx.")
    return json_tables(text, name) if looks_like_json(text) else [csv_table(text, name)]


def _with_own_options(table: Table, options: ReadOptions) -> ReadOptions:
    """Return `options`, overridden by any parsing options, such as `"column"`, in the table's JSON document.

    Raises `BadInput` if one of those has an invalid value.
    """
    keys = ("column", "time_column", *_CHOICES)
    own: dict[str, Any] = {key: table.stated[key] for key in keys if key in table.stated}
    if "=" in table.stated.get("where", ""):  # Any other "where" is a place.
        own["where"] = (table.stated["where"],)
    for key, choices in _CHOICES.items():
        if own.get(key, choices[0]) not in choices:
            raise table.fault(f'"{key}" is {quoted(own[key])}, but must be one of {listed(choices)}')
    return replace(options, **own)


def _choose(tables: list[Table], source: str, options: ReadOptions) -> Table:
    """Select one of several sheets or JSON lists: the one that the options name, or else the likeliest.

    Raises `BadInput` if several are equally likely. `source` is the file's name, for that message.
    """
    if options.column is not None:
        by_name = [tables[index] for index in matching(options.column, [table.name for table in tables])]
        tables = by_name or tables
    for asked in (options.column, options.time_column, *(text.partition("=")[0] for text in options.where)):
        tables = [table for table in tables if asked and columns_called(table, asked)] or tables
    for is_likely in (_has_times_of_day, _is_no_summary, _has_customary_column):
        if len(tables) > 1:
            tables = [table for table in tables if is_likely(table)] or tables
    if len(tables) > 1:
        raise BadInput(
            f"{source}: several sheets or lists hold times: {listed(table.name for table in tables)}. "
            f"Name one with {options.spell('column')}."
        )
    return tables[0]


def _has_times_of_day(table: Table) -> bool:
    kinds = set(column_kinds(table).values())
    return bool(kinds - {"date"}) or any(
        words.matches_whole(heading, words.HOUR_WORDS) for heading in table.headings
    )


def _is_no_summary(table: Table) -> bool:
    return not words.says(table.name, "aggregates?|averages?|summary|totals?|notes?|info|about|meta ?data")


def _has_customary_column(table: Table) -> bool:
    """Whether any heading is a field name of a known data provider, such as Solcast's `pv_estimate`."""
    return any(map(units.convention, table.headings))
