"""The `Table` of text cells that CSV, JSON and xlsx are all read into, and helpers for its messages."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from controller.errors import BadInput

MAX_ROWS = 1_100_000
MAX_CELLS = 8_000_000
MAX_COLUMNS = 500
_NO_VALUE = frozenset(
    ["", "-", "--", "---", "\u2013", "\u2014", "n/a", "n.a.", "#n/a", "#nv", "n/e", "na", "nan", "null",
     "none", "unavailable", "unknown"]
)  # fmt: skip


class Row(NamedTuple):
    """One row of a CSV file or sheet: its line number in the file, and its cells as text."""

    line: int
    cells: Sequence[str]


class NumberText(str):
    """A string that marks a cell which JSON or xlsx stored as a number, so its decimal mark is a point."""

    __slots__ = ()


def is_missing(cell: str) -> bool:
    """Whether the cell is empty, or holds a placeholder such as `-`, `n/a` or `null`."""
    return cell.lower() in _NO_VALUE


def quoted(text: str) -> str:
    """Quote text from a file for a message, shortened and with control characters escaped."""
    return repr(text if len(text) <= 70 else text[:67] + "...")


def listed(texts: Iterable[str]) -> str:
    """Quote the first 30 texts and join them with commas, with a count of any others, for a message."""
    return _joined([quoted(text) for text in texts])


def _joined(names: list[str]) -> str:
    return ", ".join(names[:30]) + (f" and {len(names) - 30} more" if len(names) > 30 else "")


def check_extent(source: str, rows: int, cells: int) -> None:
    """Raise `BadInput` if a table has more rows or cells than the limits allow.

    `source` is the file's name, for the message.
    """
    if rows > MAX_ROWS or cells > MAX_CELLS:
        raise BadInput(f"{source}: too large: the limits are {MAX_ROWS:,} rows and {MAX_CELLS:,} cells")


class Warnings:
    """Collects the warnings from parsing one file.

    It keeps the first message of each kind and counts the rest, so that a long file gives a short list.
    """

    def __init__(self) -> None:
        self._first: dict[str, str] = {}
        self._counts: Counter[str] = Counter()

    def add(self, message: str, kind: str = "", count: int = 1) -> None:
        """Record `count` occurrences of a warning. Without a `kind`, only identical messages are merged."""
        self._first.setdefault(kind or message, message)
        self._counts[kind or message] += count

    def messages(self) -> list[str]:
        return [
            message + (f" ({self._counts[kind] - 1:,} more like it)" if self._counts[kind] > 1 else "")
            for kind, message in self._first.items()
        ]


@dataclass
class Table:
    """The data of a CSV file, sheet or JSON list as columns of text cells, with the warnings about it."""

    source: str
    headings: list[str]
    columns: list[Sequence[str]]
    lines: Sequence[int]
    """Each row's line, row or item number in the file, for messages."""
    line_word: str = "line"
    name: str = ""
    """The sheet or JSON key that holds the table."""
    titles: list[str] = field(default_factory=list)
    """The text above the headings."""
    stacked: list[str] = field(default_factory=list)
    """Where there are several heading rows, each column's headings joined from top to bottom."""
    numbers: list[int] = field(default_factory=list)
    """Each column's position in the file, from 1. Empty if the columns are simply numbered in order."""
    whole: "Table | None" = None
    """The unfiltered table, if this one holds only the rows that `where` selected."""
    stated: dict[str, str] = field(default_factory=dict)
    """The metadata that a JSON document gives beside its rows, such as `unit`, `currency` and `timezone`."""
    usual_decimal: str | None = None
    """The decimal mark that the file format implies, used for ambiguous numbers such as `1.204`."""
    warnings: Warnings = field(default_factory=Warnings)

    def place(self, row: int) -> str:
        """Return the file name and line number of the row with this index, for a message."""
        return f"{self.source}, {self.line_word} {self.lines[row]}"

    def fault(self, cause: str, row: int | None = None) -> BadInput:
        """Return, without raising it, a `BadInput` with the file's name, any `row`'s line, and `cause`."""
        return BadInput(f"{self.source if row is None else self.place(row)}: {cause}")

    def warn(self, kind: str, row: int, text: str, count: int = 1) -> None:
        """Add `text` to the table's warnings, after the file name and the line of the row with index `row`.

        `count` is the number of rows affected. Only the first warning of each `kind` is shown, with a count
        of the others.
        """
        self.warnings.add(f"{self.place(row)}: {text}", kind, count)

    def sample(self, column: int) -> list[str]:
        """Up to about 60 cells from all over the column, without empty ones and those such as `n/a`."""
        cells = self.columns[column]
        spread = [cell for cell in (*cells[:10], *cells[10 :: len(cells) // 50 + 1]) if not is_missing(cell)]
        return spread or [cell for cell in dict.fromkeys(cells) if not is_missing(cell)][:50]

    def number(self, column: int) -> int:
        """Convert a column's index in this table to its position in the original file, counted from 1."""
        return self.numbers[column] if self.numbers else column + 1

    def names(self, columns: Iterable[int] | None = None) -> str:
        """Return the headings of these columns, or of all, quoted and joined with commas for a message.

        A repeated heading gets its upper heading rows or its column number added.
        """
        repeats = len(set(self.headings)) < len(self.headings)
        names = self.stacked if repeats and self.stacked else self.headings
        return _joined(
            [
                quoted(names[c]) + f" (#{self.number(c)})" * (names.count(names[c]) > 1)
                for c in (range(len(names)) if columns is None else columns)
            ]
        )

    def belonging_to(self, values: int, columns: list[int]) -> list[int]:
        """Return those of the `columns`, such as unit columns, that belong to the value column `values`.

        All are column indexes. With repeated headings such as `Usage,Unit,Usage,Unit`, the nth value column
        gets only the nth of `columns`. If there are not equally many of each, all of `columns` are returned.
        """
        twins = [column for column, heading in enumerate(self.headings) if heading == self.headings[values]]
        return [columns[twins.index(values)]] if len(twins) == len(columns) else columns
