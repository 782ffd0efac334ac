"""Read CSV text into a `Table`, detecting its separator."""

import csv
import re
from collections.abc import Iterator
from itertools import islice

from controller.errors import BadInput
from controller.files.grid import HEAD_ROWS, day_across, find_table, shapes
from controller.files.table import Row, Table, check_extent, listed, quoted

# The comma is last because it loses ties: in a file with another separator it is the decimal mark.
_SEPARATORS = "\t;|,"
_HEAD_CHARACTERS = 60_000
_DECIMAL = re.compile(r"-?\d+[.,]?(?P<decimals>\d*)")
_CELLS_COMPARED = 100


def csv_table(text: str, source: str) -> Table:
    """Parse CSV text into a table, detecting its separator. Raises `BadInput`, naming the file `source`."""
    if declared := re.match(r'"?sep=([^"\w\n ])"?[,;\t]*\n', text, re.IGNORECASE):
        separator, text = declared[1], text[declared.end() - 1 :]
    else:
        separator = max(
            _SEPARATORS, key=lambda candidate: _separator_score(text[:_HEAD_CHARACTERS], candidate)
        )
    check_extent(source, text.count("\n"), text.count(separator))
    rows = list(_rows(text, separator, source))
    table = find_table(rows, source, "line")
    if table is None:
        raise no_times_error(rows, source, "line")
    table.usual_decimal = "." if separator == "," else None
    if not text.endswith("\n") and table.lines[-1] == rows[-1].line:
        _check_last_number(table)
    return table


def _check_last_number(table: Table) -> None:
    """Warn if a file without a final line end has fewer decimals in its last cell than in those above.

    Such a file may be partly written. A number that ends in its decimal mark surely is, and is emptied.
    """
    *above, last = [_DECIMAL.fullmatch(cell) for cell in table.columns[-1][-_CELLS_COMPARED:]]
    decimals = [len(number["decimals"]) if number else 0 for number in above]
    if last is None or len(last["decimals"]) >= min(decimals, default=0):
        return
    is_cut = last[0].endswith((".", ","))
    if is_cut:
        table.columns[-1] = [*table.columns[-1][:-1], ""]
    outcome = "is left out" if is_cut else "is read as it stands"
    table.warn(
        "cut off", len(table.lines) - 1, f"the file seems cut off in {quoted(last[0])}, which {outcome}"
    )


def no_times_error(rows: list[Row], source: str, line_word: str) -> BadInput:
    """Return, without raising it, the `BadInput` for a file in which no table with times was found.

    The message names the file `source` and the likely cause, and calls a row `line_word`: "line" or "row".
    """
    if not rows:
        return BadInput(f"{source}: the file is empty")
    if day := day_across(rows):
        return BadInput(
            f"{source}, {line_word} {day.line}: a row for each day, with the hours across, is a layout that "
            "cannot be read unless each column is headed by its time, such as 00:30. "
            "Export a row for each period."
        )
    shown = rows[min(1, len(rows) - 1)]
    return BadInput(
        f"{source}: no data rows: none of the first {HEAD_ROWS} has a date and time such as 2024-10-27 14:00 "
        f"in a column of its own; {line_word} {shown.line} holds {listed(shown.cells)}"
    )


def _separator_score(head: str, separator: str) -> int:
    """Count the CSV rows that `separator` splits into several cells, one of them a time. Higher is better.

    `head` is the start of the file's text. The score is 0 if it cannot be parsed with this separator.
    """
    try:
        rows = list(islice(_rows(head, separator, "", strict=False), HEAD_ROWS))
    except BadInput:
        return 0
    return sum("T" in shape and len(row.cells) > 1 for row, shape in zip(rows, shapes(rows), strict=True))


def _rows(text: str, separator: str, source: str, strict: bool = True) -> Iterator[Row]:
    """Parse CSV text, and yield each row that is not blank, with its line number and its stripped cells.

    Raises `BadInput` for malformed CSV. With `strict`, a cell that spans lines and holds the separator is
    refused too, as an unclosed quotation.
    """
    lines = (line[0] for line in re.finditer(r".*\n|.+", text))
    # Not the csv module's strict mode, which refuses a space after a closing quote.
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for fields in reader:
            cells = tuple(map(str.strip, fields))
            if (
                strict
                and reader.line_num > line
                and any(separator in cell and "\n" in cell for cell in fields)
            ):
                raise BadInput(
                    f"{source}, line {line}: a quotation mark is not closed, and hides the next rows"
                )
            if any(cells):
                yield Row(line, cells)
            line = reader.line_num + 1
    except csv.Error as error:
        raise BadInput(f"{source}, line {line}: {error}. Is a quotation mark left open?") from None
