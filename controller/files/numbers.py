"""Read a column of numbers, allowing either decimal mark, thousands marks, any form of minus, and units."""

import re
import unicodedata
from math import nan
from typing import NamedTuple

import numpy as np

from controller.files.options import ReadOptions
from controller.files.table import NumberText, Table, is_missing, quoted
from controller.files.units import is_only_a_unit
from controller.timeline.series import Floats

LARGEST = 1e9
_SIMPLE = re.compile(r"-?[0-9]+(?:[.,][0-9]+)?")
_NUMBER_WITH_UNIT = re.compile(
    r"(?P<sign>[-+]?) ?(?P<before>[€£$]|[A-Z]{3} )? ?(?P<late_sign>-?)"
    r"(?P<digits>(?:[0-9]+(?:[.,' ][0-9]+)*[.,]?|[.,][0-9]+)(?:[eE][-+]?[0-9]{1,3})?)"
    r"(?P<last_sign>-?) ?(?P<after>[^\d]*)"
)
_SAME_SIGNS = str.maketrans("\u2212\u2013\u2019", "--'")
_WRITTEN_WITH = {
    mark: re.compile(
        rf"-?(?:\d*|[1-9]\d{{0,2}}([{other}' ])\d{{3}}(?:\1\d{{3}})*)(?:[{mark}]\d*)?(?:[eE][-+]?\d+)?"
    )
    for mark, other in (".,", ",.")
}


class Numbers(NamedTuple):
    """A parsed column: each row's number, and the units that were written in its cells."""

    values: Floats
    """NaN where a cell is empty."""
    units: dict[str, int]
    """Each unit that is written beside a number, with the first row in which it appears."""


def looks_numeric(cell: str) -> bool:
    """Whether the cell is a number, with either decimal mark and perhaps a unit."""
    return _digits_and_unit(cell) is not None


def read_numbers(table: Table, column: int, options: ReadOptions) -> Numbers:
    """Parse a column's cells as numbers, inferring the decimal mark unless the options give it.

    An empty cell, or one such as `n/a`, gives NaN. Units are collected but not applied. Raises `BadInput` for
    a cell that is no number, ambiguous or too large.
    """
    cells, heading = table.columns[column], quoted(table.headings[column])
    values = np.full(len(cells), nan)
    units: dict[str, int] = {}
    written: dict[int, str] = {}
    for row, cell in enumerate(cells):
        if is_missing(cell):
            continue
        parts = _digits_and_unit(cell)
        if parts is None:
            raise table.fault(f"{quoted(cell)} in column {heading} is not a number", row)
        if isinstance(cell, NumberText):
            values[row] = float(cell)
        else:
            written[row] = parts[0]
            if parts[1]:
                units.setdefault(parts[1], row)
    mark = options.decimal or _decimal_mark(table, column, written, options)
    to_python = str.maketrans(mark, ".", "' " + ("," if mark == "." else "."))
    for row, digits in written.items():
        if not _WRITTEN_WITH[mark].fullmatch(digits):
            raise table.fault(
                f"{quoted(cells[row])} in column {heading} is not a number with the decimal mark '{mark}', "
                + (
                    f"which {options.spell('decimal')} asks for"
                    if options.decimal
                    else "which other rows use"
                ),
                row,
            )
        values[row] = float(digits.translate(to_python))
    for row in np.flatnonzero(np.abs(values) > LARGEST)[:1].tolist():
        raise table.fault(f"{quoted(cells[row])} in column {heading} is impossibly large", row)
    return Numbers(values, units)


def _digits_and_unit(cell: str) -> tuple[str, str] | None:
    """Split a cell into its number as text and its unit, or return None if it is no number.

    `-1,5 kW` gives `("-1,5", "kW")`. Decimal and thousands marks stay as written, and the unit may be empty.
    """
    if len(cell) > 60:
        return None
    if _SIMPLE.fullmatch(cell):
        return cell, ""
    if re.search("[²³¹¼½¾]", cell):  # These would be normalised into more digits.
        return None
    text = unicodedata.normalize("NFKC", cell).translate(_SAME_SIGNS)
    found = _NUMBER_WITH_UNIT.fullmatch(re.sub(r"^\((.+?)\)", r"-\1", text))
    if not found:
        return None
    signs = found["sign"] + found["late_sign"] + found["last_sign"]
    unit = f"{found['before'] or ''}{found['after']}".strip()
    if len(signs) > 1 or (unit and unit != "%" and not is_only_a_unit(unit)):
        return None
    return signs.strip("+") + found["digits"], unit


def _decimal_mark(table: Table, column: int, written: dict[int, str], options: ReadOptions) -> str:
    """Infer a column's decimal mark, "." or ",", from the first number that can be read in only one way.

    `written` maps row indexes to their numbers as text. Rows that the `where` filter left out count too. If
    no number settles it, the mark is a point, but an ambiguous number such as `1,204` raises `BadInput`
    unless its mark is the file format's usual one.
    """
    doubtful = None
    for row, digits in written.items():
        if "." in digits or "," in digits:
            marks = _possible_marks(digits)
            if len(marks) == 1:
                return marks[0]
            if marks and doubtful is None and table.usual_decimal not in set(digits):
                doubtful = row
    if table.whole:  # The rows that were not asked for are written the same way.
        for parts in map(
            _digits_and_unit, (c for c in table.whole.columns[column] if not isinstance(c, NumberText))
        ):
            if parts and len(marks := _possible_marks(parts[0])) == 1:
                return marks[0]
    if doubtful is not None:
        raise table.fault(
            f"{quoted(written[doubtful])} may have a decimal mark or a thousands mark. "
            f"Say which the decimal mark is with {options.spell('decimal', '.', ',')}.",
            doubtful,
        )
    return "."


def _possible_marks(digits: str) -> list[str]:
    return [mark for mark, form in _WRITTEN_WITH.items() if form.fullmatch(digits)]
