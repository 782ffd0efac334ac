"""Read the visible sheets of an xlsx workbook into tables."""

import io
import warnings
import zipfile
from collections.abc import Iterable
from datetime import datetime, time, timedelta

from controller.errors import BadInput
from controller.files.from_csv import no_times_error
from controller.files.grid import find_table
from controller.files.table import NumberText, Row, Table, check_extent, quoted
from controller.files.text import check_size

MAX_UNPACKED_BYTES = 150_000_000


def xlsx_tables(data: bytes, source: str) -> list[Table]:
    """Return a table for each visible sheet that has times. Raises `BadInput` if there is none."""
    sheets = _sheets(data, source)
    tables = []
    for name, rows in sheets.items():
        if table := find_table(rows, f"{source}, sheet {quoted(name)}", "row"):
            table.name = name
            tables.append(table)
    if not tables:
        raise no_times_error(max(sheets.values(), key=len, default=[]), source, "row")
    return tables


def _sheets(data: bytes, source: str) -> dict[str, list[Row]]:
    import openpyxl  # Slow to import, and most sites never need it.

    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            check_size(
                sum(part.file_size for part in archive.infolist()), MAX_UNPACKED_BYTES, f"{source}, unpacked"
            )
        with warnings.catch_warnings(
            action="ignore"
        ):  # about styles and extensions, which do not matter here
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            sheets = {}
            for sheet in book.worksheets:
                if sheet.sheet_state == "visible":
                    # Some programs state too small a size, which would cut the sheet short.
                    sheet.reset_dimensions()
                    sheets[sheet.title] = _rows(sheet.iter_rows(values_only=True), source)
            return sheets
    except BadInput:
        raise
    except Exception as error:  # A damaged workbook fails in zip, XML or openpyxl code, each in its own way.
        raise BadInput(
            f"{source}: not a readable xlsx workbook ({quoted(str(error))}). Save it as xlsx or CSV."
        ) from None


def _rows(values: Iterable[tuple[object, ...]], source: str) -> list[Row]:
    rows, cell_count = [], 0
    for line, row in enumerate(values, 1):
        cell_count += len(row)
        check_extent(source, line, cell_count)
        cells = tuple(map(_text, row))
        if any(cells):
            rows.append(Row(line, cells))
    return rows


def _text(value: object) -> str:
    """Return a spreadsheet cell's value as text, as a CSV export would write it. An empty cell gives ""."""
    if value is None:
        return ""
    if isinstance(value, datetime) and value.year > 1904:
        # A day count is a float, so a filled-down time is often a hair short of the hour.
        moment = (value + timedelta(milliseconds=500)).replace(microsecond=0)
        return moment.isoformat(" ").removesuffix(" 00:00:00")
    if isinstance(value, datetime):  # 24:00 is stored as the first day of the calendar
        return "24:00" if value.time() == time(0) and value.day <= 2 and value.month == 1 else str(value)
    if isinstance(value, time):
        value = timedelta(
            hours=value.hour, minutes=value.minute, seconds=value.second + value.microsecond / 1e6
        )
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    if isinstance(value, int | float) and not isinstance(value, bool):
        return NumberText(repr(value).removesuffix(".0"))
    return str(value).strip()
