"""Find the data table among the rows of a CSV file or a sheet, skipping titles, totals and notes.

A row's shape is a string with one letter for the kind of each cell (see `shapes`). `usual` is the most common
shape of the rows with a time, and `time_index` is the time column that all data rows fill.
"""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import zip_longest

from controller.errors import BadInput
from controller.files import words
from controller.files.across import unpivot_days
from controller.files.numbers import looks_numeric
from controller.files.spelling import numeric_moment, time_kind
from controller.files.table import MAX_COLUMNS, Row, Table, Warnings, listed, quoted
from controller.files.units import is_only_a_unit

HEAD_ROWS = 150
"""The table must begin within this many rows."""
_STACKED_ROWS = 6


def shapes(rows: Sequence[Row]) -> list[str]:
    """Return a string for each of the first `HEAD_ROWS` rows that classifies its cells, such as `TNW`.

    Each cell gives one letter: T for a time, N for a number, W for words, or a space if it is empty. Trailing
    spaces are left off.
    """
    found = []
    headings: dict[int, str] = {}
    for row in rows[:HEAD_ROWS]:
        shape = ""
        for index, cell in enumerate(row.cells[:MAX_COLUMNS]):
            if not cell:
                shape += " "
            elif time_kind(cell) or is_numeric_time(cell, headings.get(index, "")):
                shape += "T"
            elif looks_numeric(cell):
                shape += "N"
            else:
                shape += "W"
                headings[index] = cell
        found.append(shape.rstrip())
    return found


def is_numeric_time(cell: str, heading: str) -> bool:
    """Whether a cell that holds a plain number is a time, such as epoch seconds or a spreadsheet's date.

    Such a number could as well be watts or a bar code, so the column's heading decides if there is one.
    Without one, the number must begin with ten digits.
    """
    if not numeric_moment(cell):
        return False
    if heading and not re.fullmatch(r"column \d+", heading):
        return words.heads_times(heading)
    return cell[:10].isdigit() and len(cell) >= 10


def find_table(rows: Sequence[Row], source: str, line_word: str) -> Table | None:
    """Find the headings and data among the rows of a CSV file or sheet, and return them as a `Table`.

    Titles, totals and notes are left out, and a table with a column for each time of day is unpivoted.
    Returns None if no early row has a time, or if a day's values stand side by side under other headings than
    times. Raises `BadInput` for a malformed row. Messages name the file as `source`, and call a row
    `line_word`: "line" or "row".
    """
    rows = unpivot_days(rows, HEAD_ROWS, source)
    row_shapes = shapes(rows)
    timed = [shape for shape in row_shapes if "T" in shape]
    if not timed or day_across(rows):
        return None
    counts = Counter(timed)
    usual = max(reversed(timed), key=counts.__getitem__)
    time_index = _time_column(rows, row_shapes, usual)
    first = _first_data_row(rows, row_shapes, usual, time_index)
    headings, titles = _headings(rows[:first], usual, time_index)
    table = Table(source, [], [], [], line_word, titles=titles)
    body = _body(rows[first:], rows[:first], time_index, f"{source}, {line_word}", table.warnings)
    table.lines = [row.line for row in body]
    if max(len(row.cells) for row in body) > MAX_COLUMNS:
        raise table.fault(f"too large: the limit is {MAX_COLUMNS} columns")
    _refuse_stray_cells(table, body, headings)
    _fill(table, body, headings, rows[:first])
    return table


def day_across(rows: Sequence[Row]) -> Row | None:
    """Detect a table with a row for each day and the hours across, and return its first such row, or None.

    Such a row has 23 or more numbers side by side. The result is used to refuse the table and explain why,
    since only one whose columns are headed by times can be unpivoted.
    """
    wide = []
    for row, shape in zip(rows, shapes(rows), strict=False):
        if "N" in shape and "T" in shape and time_kind(row.cells[shape.index("T")]) == "moment":
            return None
        if shape.count("W") > 23 and any(words.matches_whole(cell, words.HOUR_WORDS) for cell in row.cells):
            return None
        if run := re.search("N{23,}", shape):
            lead = [cell for cell in row.cells[: run.start() + 2] if _has_time(cell)]
            is_daily = all(time_kind(cell) == "date" or re.fullmatch(r"\d{8}", cell) for cell in lead)
            if not is_daily or ("T" in shape and not lead):
                return None
            wide.append((row, shape, lead))
    # A date that comes again, with a number after it, is an hour of many meters.
    hours = [(*lead, *row.cells[: shape.index("N")]) for row, shape, lead in wide if "T" in shape[:3]]
    if len(set(hours)) < len(hours):
        return None
    dated = any(lead for _, _, lead in wide)
    return next((row for row, shape, lead in wide if lead or ("W" in shape and not dated)), None)


def _time_column(rows: Sequence[Row], row_shapes: list[str], usual: str) -> int:
    """Return the index of the column that holds a time in the most rows.

    `row_shapes` has a string for each row, with a T for each cell that is a time. Only the T columns of the
    most common string, `usual`, take part. The heading breaks a tie, because a battery number can look like a
    date.
    """
    columns = [index for index, letter in enumerate(usual) if letter == "T"]
    first = row_shapes.index(usual)

    def fitness(column: int) -> tuple[int, bool]:
        filled = sum(shape[column : column + 1] == "T" for shape in row_shapes[first:])
        return filled, any(words.heads_times(_cell(row, column)) for row in rows[:first][-3:])

    return max(columns, key=fitness)


def _fill(table: Table, body: Sequence[Row], headings: Sequence[str], above: Sequence[Row]) -> None:
    """Transpose the data rows `body` into `table`'s columns, in place, and set its headings.

    Columns with neither heading nor content are left out. `above` is the rows over the data. Where several of
    them hold headings, each column's are joined into `table.stacked`.
    """
    stack = [row for row in above[-_STACKED_ROWS:] if sum(map(bool, row.cells)) > 1]
    for index in range(max(len(headings), *(len(row.cells) for row in body))):
        column = [cells[index] if index < len(cells) else "" for _, cells in body]
        heading = headings[index] if index < len(headings) else ""
        if heading or any(column):
            table.headings.append(heading or f"column {index + 1}")
            table.columns.append(column)
            table.numbers.append(index + 1)
            if len(stack) > 1:
                table.stacked.append(" ".join(filter(None, (_cell(row, index) for row in stack))))


def _refuse_stray_cells(table: Table, body: Sequence[Row], headings: Sequence[str]) -> None:
    """Raise `BadInput` for a row with more cells than there are headings, as a decimal comma can cause."""
    fewest = min(len(row.cells) for row in body)
    for index, row in enumerate(body if headings else []):
        extra = row.cells[len(headings) :]
        # A decimal comma may also push a number's tail into an empty last column.
        if any(extra) or (
            extra and len(row.cells) > fewest and re.search(r",-?\d+,\d+,", f",{','.join(row.cells)}")
        ):
            raise table.fault(
                f"more fields than the {len(headings)} headings: {listed(row.cells)}. "
                "Head every column, and put quotes round a number or name that holds the separator.",
                index,
            )


def _first_data_row(rows: Sequence[Row], row_shapes: list[str], usual: str, time_index: int) -> int:
    """Return the index of the first data row, below any titles and headings.

    `row_shapes` has a string for each row that classifies its cells, `usual` is the data rows' most common
    one, and `time_index` is the index of the time column. Rows with a missing value or a bad time count as
    data, so that they are reported and not skipped.
    """
    first = next(
        index
        for index, shape in enumerate(row_shapes)
        if shape == usual
        or (shape[time_index : time_index + 1] == "T" and "N" in shape and shape.lstrip()[0] != "W")
    )
    while first:
        shape, cell = row_shapes[first - 1], _cell(rows[first - 1], time_index)
        is_title = len(shape.strip()) == 1 and shape[time_index : time_index + 1] != "T"
        has_the_numbers = "N" in usual and shape[usual.index("N") :].startswith("N")
        if is_title or not (
            cell[:1].isdigit() or shape[time_index : time_index + 1] == "T" or has_the_numbers
        ):
            break
        first -= 1
    if first > 1 and set(row_shapes[first - 2]) == {"W"} and len(row_shapes[first - 2]) >= len(usual):
        upper, lower = rows[first - 2], rows[first - 1]
        is_heading = words.heads_times(_cell(lower, time_index)) or _is_units_row(
            list(lower.cells), time_index
        )
        if words.heads_times(_cell(upper, time_index)) and _cell(lower, time_index) and not is_heading:
            first -= 1
    return first


def _headings(above: Sequence[Row], usual: str, time_index: int) -> tuple[list[str], list[str]]:
    """Return (column headings, title lines) from the rows above a table's data.

    A row of units is joined to the headings. `usual` has a letter for the kind of each cell in a typical data
    row, and `time_index` is the index of the time column.
    """
    rows = [list(row.cells[:MAX_COLUMNS]) for row in above]
    units: list[str] = []
    if len(rows) > 1 and _is_units_row(rows[-1], time_index) and sum(map(bool, rows[-2])) > 1:
        units = rows.pop()
    names = (
        rows.pop() if rows and (sum(map(bool, rows[-1])) > 1 or _heads_lone_column(rows[-1], usual)) else []
    )
    headings = [" ".join(f"{name} {unit}".split()) for name, unit in zip_longest(names, units, fillvalue="")]
    # The time may be headed only in the upper of two rows.
    while (
        headings
        and not headings[-1]
        and not (len(headings) == time_index + 1 and rows and any(rows[-1][time_index:]))
    ):
        headings.pop()
    return headings, [" ".join(filter(None, row)) for row in rows]


def _heads_lone_column(cells: list[str], usual: str) -> bool:
    """Whether the row just above the data, which has only one filled cell, is a heading and not a title.

    It is if the table has one column, or if its first column holds times and has no heading. `usual` has a
    letter for the kind of each cell in a typical data row, with T for a time.
    """
    return len(usual.strip()) == 1 or (not cells[0] and usual[0] == "T")


def _is_units_row(cells: list[str], time_index: int) -> bool:
    at_time = cells[time_index] if time_index < len(cells) else ""
    if (
        words.says(at_time, words.TIME)
        and not re.match(r"[\[(]", at_time)
        and not words.matches_whole(at_time, "utc")
    ):
        return False
    return any(map(is_only_a_unit, cells)) or all(re.fullmatch(r"[\[(].*[\])]|-|", cell) for cell in cells)


def _body(
    rows: Sequence[Row], above: Sequence[Row], time_index: int, place: str, warnings: Warnings
) -> list[Row]:
    """Return the data rows among `rows`, without repeated headings, totals, comments and footers.

    Any other row without a time raises `BadInput` if data follows it. At the end of the file it is left out,
    with an entry in `warnings` if it looks like data. `above` is the title and heading rows, `time_index` the
    index of the time column, and `place` the start of each message.
    """
    repeated = {tuple(row.cells) for row in above}
    body: list[Row] = []
    strays: list[Row] = []
    for row in rows:
        cell = _cell(row, time_index)
        if (
            cell[:1].isdigit() and len(row.cells) > 1 and row.cells[time_index - 1 if time_index else 1]
        ) or _has_time(cell):
            if heads := next((each for each in strays if _heads_a_table(each, time_index)), None):
                raise BadInput(
                    f"{place} {heads.line}: a second table begins, headed {listed(heads.cells)}. "
                    "Keep only the table that is meant."
                )
            if strays:
                raise BadInput(
                    f"{place} {strays[0].line}: {quoted(_cell(strays[0], time_index))} "
                    f"is not a date and time, in the row {listed(strays[0].cells)}"
                )
            body.append(row)
        elif not (tuple(row.cells) in repeated or _is_remark(row)):
            strays.append(row)
    for row in strays:
        if sum(map(bool, row.cells)) > 1 or _cell(row, time_index)[:1].isdigit():
            warnings.add(f"{place} {row.line}: left out, as it has no time: {listed(row.cells)}", "footer")
    return body


def _heads_a_table(row: Row, time_index: int) -> bool:
    """Whether the row looks like another table's headings: all words, with a time word at `time_index`."""
    letters = shapes([row])[0].replace(" ", "")
    return len(letters) > 1 and set(letters) == {"W"} and words.says(_cell(row, time_index), words.TIME)


def _has_time(cell: str) -> bool:
    return bool(time_kind(cell) or numeric_moment(cell))


def _is_remark(row: Row) -> bool:
    """Whether the row is a comment, or a summary such as a total or an average."""
    label = next(filter(None, row.cells))
    is_comment = label.startswith(("# ", "##", "```")) or label == "#"
    return is_comment or any(
        words.matches_whole(cell, rf"(?:grand )?(?:{words.TOTAL})(?: .*)?") for cell in row.cells[:9]
    )


def _cell(row: Row, index: int) -> str:
    return row.cells[index] if index < len(row.cells) else ""
