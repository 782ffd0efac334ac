"""Find the columns and rows that the options `column`, `time_column` and `where` select."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import replace

from controller.files.numbers import looks_numeric
from controller.files.options import ReadOptions
from controller.files.table import Table, listed, quoted
from controller.files.words import plain


def matching(asked: str, names: Sequence[str]) -> list[int]:
    """Return the indexes of the `names` that best match the text `asked`, or an empty list.

    The first test that any name passes decides: equal; equal ignoring case and punctuation; equal up to the
    name's first bracket; containing `asked` as whole words.
    """
    wanted = plain(asked)
    for fits in (
        [name == asked for name in names],
        [plain(name) == wanted for name in names],
        [plain(re.split(r"[\[(]", name)[0]) == wanted for name in names],
        [f" {wanted} " in f" {plain(name)} " for name in names],
    ):
        if any(fits):
            return [index for index, fit in enumerate(fits) if fit]
    return []


def columns_called(table: Table, asked: str) -> list[int]:
    """Return the indexes of all columns that the user's text `asked` may mean, which may be none.

    `asked` is a position in the file, counted from 1, such as `3` or `#3`, a heading or part of one, or words
    from the upper rows of a heading that has several.
    """
    if asked not in table.headings and re.fullmatch(r"#?[0-9]{1,4}", asked):
        return [c for c in range(len(table.headings)) if table.number(c) == int(asked.lstrip("#"))]
    found = matching(asked, table.headings)
    return found if len(found) == 1 else matching(asked, table.stacked) or found


def asked_column(table: Table, asked: str, option: str) -> int:
    """Return the index of the column that the user's text `asked` names, by position or by heading.

    Raises `BadInput` if none or several fit. `option` is the option's name, for that message.
    """
    found = columns_called(table, asked)
    if len(found) != 1:
        raise table.fault(
            f"{option} {quoted(asked)} fits "
            + (f"several columns: {table.names(found)}" if found else f"none of these: {table.names()}")
        )
    return found[0]


def asked_values(table: Table, options: ReadOptions) -> int | None:
    """The index of the column that the option `column` selects, or None if the option is not set.

    A bare number is first looked for in the headings, so `2` selects `Inverter 2` if there is such a column.
    `#2` selects the second column, unless that holds no numbers and one heading contains `#2`. An ambiguous
    choice adds a warning to the table. Raises `BadInput` if no single column fits.
    """
    asked, option = options.column, options.spell("column")
    if asked is None:
        return None
    if re.fullmatch(r"#[0-9]+", asked):
        headed = [c for c, heading in enumerate(table.headings) if re.search(rf"{asked}\b", heading)]
        numbered = columns_called(table, asked)
        if len(headed) == 1 and not any(looks_numeric(cell) for c in numbered for cell in table.sample(c)):
            return headed[0]
        if headed not in ([], numbered):
            table.warnings.add(
                f"{table.source}: {option} {asked} is taken as the column of that number, "
                f"{table.names(numbered)}. For {table.names(headed)}, write the heading."
            )
    if not re.fullmatch(r"[0-9]+", asked) or len(named := matching(asked, table.headings)) != 1:
        return asked_column(table, asked, option)
    if columns_called(table, asked) not in ([], named):
        table.warnings.add(
            f"{table.source}: {option} {asked} is taken as {table.names(named)}. "
            f"For the column of that number, write '#{asked}'."
        )
    return named[0]


def asked_rows(table: Table, options: ReadOptions) -> Table:
    """Return the table with only the rows that meet the `COLUMN=VALUE` conditions in `options.where`.

    Conditions on the same column are alternatives. Conditions on different columns must all hold. Raises
    `BadInput` for a malformed condition, an unknown column or value, or if no row is left.
    """
    option = options.spell("where")
    wanted: dict[int, set[str]] = {}
    for condition in options.where:
        name, sign, value = map(str.strip, condition.partition("="))
        if not name or not sign:
            raise table.fault(f"{option} {quoted(condition)} is not COLUMN=VALUE")
        column = asked_column(table, name, option)
        wanted.setdefault(column, set()).update(_cells_like(table, column, value))
    if not wanted:
        return table
    rows = [r for r in range(len(table.lines)) if all(table.columns[c][r] in wanted[c] for c in wanted)]
    if not rows:
        raise table.fault(f"no row meets all of {option} {listed(options.where)}")
    columns: list[Sequence[str]] = [[cells[row] for row in rows] for cells in table.columns]
    return replace(table, columns=columns, lines=[table.lines[row] for row in rows], whole=table)


def _normalised(text: str) -> str:
    return unicodedata.normalize("NFKC", text).casefold().rstrip(".")


def _cells_like(table: Table, column: int, value: str) -> list[str]:
    """The column's distinct cells that equal `value`, ignoring case, or else those that contain its words.

    Raises `BadInput` if there is none. Adds a warning to the table if similar cells are left out, or if
    several match by their words alone.
    """
    held, heading = list(dict.fromkeys(table.columns[column])), quoted(table.headings[column])
    found = [cell for cell in held if _normalised(cell) == _normalised(value)]
    # By its words alone, 1 would fit -1 and 1.5.
    near = [c for c in held if f" {plain(value)} " in f" {plain(c)} "] if any(map(str.isalpha, value)) else []
    if found and (others := [cell for cell in near if cell not in found]):
        table.warnings.add(f"{table.source}: {quoted(value)} in {heading} leaves out {listed(others)}")
    elif not found and len(near) > 1:
        table.warnings.add(f"{table.source}: {quoted(value)} in {heading} stands for {listed(near)}")
    found = found or near
    if not found:
        raise table.fault(f"no row has {quoted(value)} in column {heading}, which holds {listed(held)}")
    return found
