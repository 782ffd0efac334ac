"""Find the tables in JSON: lists of records or rows, parallel lists, and maps from time to value."""

import json
import re
from collections.abc import Iterator
from itertools import islice
from typing import Any

from controller.errors import BadInput
from controller.files import words
from controller.files.grid import is_numeric_time
from controller.files.spelling import time_kind
from controller.files.table import MAX_COLUMNS, NumberText, Table, check_extent, quoted

MAX_DEPTH = 12
MAX_TABLES = 1_000
MAX_SEARCHED = 50_000
"""The most keys and items that a document may have outside its tables."""
_METADATA_KEYS = {
    "unit": words.UNIT,
    "currency": words.CURRENCY,
    "timezone": words.ZONE,
    "column": "column",
    "date_order": "date order",
    "decimal": "decimal",
    "stamps": "stamps",
    "time_column": "time column",
    "where": "where",
}
Record = dict[str, str]


def looks_like_json(text: str) -> bool:
    """Whether the text begins like JSON, and not like a CSV heading such as `[time],[kW]`."""
    return re.match(r'\s*(?:\{|\[\s*(?:[\[\]{"\d]|$)|//|/\*|```json)', text) is not None


def json_tables(text: str, source: str) -> list[Table]:
    """Parse JSON text, and return a `Table` for each list or map of timed rows in it, at any depth.

    Lists that continue one another, such as `today` and `tomorrow`, are merged into one table. Raises
    `BadInput`, naming the file `source`, if the JSON is invalid or has no such table.
    """
    # An object or a list takes far more memory than a cell does.
    check_extent(source, text.count("{") + text.count("["), text.count(","))
    finder = _TableFinder(source)
    try:
        document = _parse(text, source)
        finder.search(document, "", {}, 0)
        if not finder.tables and isinstance(document, dict):
            finder.search([document], "", {}, 0)
        if not finder.tables:  # The lists within the items hold no times, so the items may be the rows.
            finder = _TableFinder(source, looks_within=False)
            finder.search(document, "", {}, 0)
    except RecursionError:
        raise _too_deep(source) from None
    if not finder.tables:
        raise BadInput(
            f"{source}: no data rows: found no list whose items have a date and time, "
            'such as [{"start": "2024-10-27T14:00:00+01:00", ...}]'
        )
    for table in finder.tables:
        if len(finder.zones) == 1:
            table.stated.setdefault("timezone", *finder.zones)
    return _joined(finder.tables)


def _parse(text: str, source: str) -> Any:
    """Parse JSON text. Several documents in a row (JSON Lines) are returned as a list.

    Numbers are not converted, but kept as strings of the class `NumberText`. Raises `BadInput` for invalid
    JSON, and for a key that an object repeats with a different value.
    """

    def once_each(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        found = dict(pairs)
        for key, value in pairs if len(found) < len(pairs) else []:
            if found[key] != value:
                raise BadInput(
                    f"{source}: the key {quoted(key)} stands twice in one object, with different values"
                )
        return found

    decoder = json.JSONDecoder(
        parse_float=NumberText, parse_int=NumberText, parse_constant=NumberText, object_pairs_hook=once_each
    )
    documents, position, something = [], 0, re.compile(r"\S")
    try:
        while ahead := something.search(text, position):
            document, position = decoder.raw_decode(text, ahead.start())
            if not isinstance(document, dict | list):
                raise json.JSONDecodeError("Extra data", text, ahead.start())
            documents.append(document)
    except json.JSONDecodeError as error:
        near = text[max(0, error.pos - 20) : error.pos + 20].strip()
        raise BadInput(
            f"{source}, line {error.lineno}, column {error.colno}: not valid JSON near {quoted(near)}: "
            f"{error.msg}. JSON allows no comments, and no comma after the last item."
        ) from None
    return documents[0] if len(documents) == 1 else documents


def _too_deep(source: str) -> BadInput:
    return BadInput(f"{source}: the JSON is nested more than {MAX_DEPTH} levels deep")


class _TableFinder:
    """Searches a parsed JSON document for lists and maps of timed rows, and collects them in `tables`.

    With `looks_within`, an item that contains a nested list of rows is searched, and is not itself a row.
    """

    def __init__(self, source: str, looks_within: bool = True) -> None:
        self.source = source
        self._holds_rows = _holds_rows if looks_within else lambda _: False
        self.tables: list[Table] = []
        self.zones: set[str] = set()
        self.searched = 0

    def search(self, node: Any, name: str, stated: Record, depth: int) -> None:
        """Search a JSON value recursively, adding its tables to `self.tables` and time zones to `self.zones`.

        `name` is the key that holds `node`, and `stated` is the metadata of the enclosing objects, such as
        unit, currency and time zone. Raises `BadInput` if the document is too deep or too large.
        """
        if depth > MAX_DEPTH:
            raise _too_deep(self.source)
        if not node or not isinstance(node, dict | list):
            return
        if isinstance(node, dict):
            stated = stated | _metadata(node)
            self.zones.update([stated["timezone"]] if "timezone" in stated else [])
        if records := self._records(node, name):
            self._keep(records, name, stated)
            return
        self.searched += 0 if _is_column(node) else len(node)
        if self.searched > MAX_SEARCHED:
            raise BadInput(f"{self.source}: too large: over {MAX_SEARCHED:,} items are not rows with a time")
        for key, child in node.items() if isinstance(node, dict) else ((name, item) for item in node):
            self.search(child, key, stated, depth + 1)

    def _records(self, node: dict[str, Any] | list[Any], name: str) -> list[Record]:
        """Return a JSON value's rows as dictionaries from heading to text, or [] if it is no timed table.

        A table is a list of rows, a map from time to value, or an object of parallel lists. `name` is the key
        that holds `node`. Raises `BadInput` for parallel lists of different lengths.
        """
        if isinstance(node, list):
            rows = [self._record(item) for item in node[:5] if not self._holds_rows(item)]
            timed = any(
                _is_time(cell, key)
                for row in rows
                if len(row) > 1
                for key, cell in islice(row.items(), MAX_COLUMNS)
            )
            return [self._record(item) for item in node] if timed else []
        if 2 * sum(_is_time(key, "") for key in list(node)[:20]) > min(len(node), 20):
            if any(map(self._holds_rows, node.values())):
                return []
            return [
                {"time": key} | self._record(value if isinstance(value, dict) else {name or "value": value})
                for key, value in node.items()
                if key not in _METADATA_KEYS
            ]
        lists = {key: value for key, value in islice(node.items(), MAX_COLUMNS) if _is_column(value)}
        times = [key for key, value in lists.items() if _is_time(_text(value[0]), key)]
        if not times or len(lists) < 2:
            return []
        if len({len(value) for value in lists.values()}) > 1:
            sizes = ", ".join(f"{quoted(key)} has {len(value)}" for key, value in list(lists.items())[:9])
            raise BadInput(f"{self.source}: the lists differ in length: {sizes}")
        return [dict(zip(lists, map(_text, row), strict=True)) for row in zip(*lists.values(), strict=True)]

    def _record(self, item: Any) -> Record:
        if isinstance(item, list):
            item = {f"column {index}": value for index, value in enumerate(item, 1)}
        return dict(self._fields(item, "", 0)) if isinstance(item, dict) else {}

    def _fields(self, item: dict[str, Any], path: str, depth: int) -> Iterator[tuple[str, str]]:
        """Flatten a JSON object into (key, value as text) pairs, with nested keys joined by dots.

        `path` is the prefix for the keys. A list is not flattened, but becomes the text `[...]`. Raises
        `BadInput` if the object is nested too deeply.
        """
        if depth > MAX_DEPTH:
            raise _too_deep(self.source)
        for key, value in item.items():
            if isinstance(value, dict):
                yield from self._fields(value, f"{path}{key[:100]}.", depth + 1)
            else:
                yield path + key, _text(value)

    def _keep(self, records: list[Record], name: str, stated: Record) -> None:
        """Build a `Table` from JSON rows, and append it to `self.tables`. Raises `BadInput` if too large.

        `name` is the JSON key that held the rows, and `stated` is their metadata, such as the unit.
        """
        headings = list(dict.fromkeys(key for record in records for key in record))
        if len(headings) > MAX_COLUMNS or len(self.tables) >= MAX_TABLES:
            raise BadInput(
                f"{self.source}: too large: the limits are {MAX_COLUMNS} keys and {MAX_TABLES:,} lists"
            )
        check_extent(self.source, len(records), len(records) * len(headings))
        table = Table(self.source, headings, [], range(1, len(records) + 1), name=name, stated=dict(stated))
        table.columns = [[record.get(key, "") for record in records] for key in headings]
        table.line_word = f"{quoted(name)} item" if name else "item"
        table.usual_decimal = "."
        self.tables.append(table)


def _metadata(node: dict[str, Any]) -> Record:
    """Return a JSON object's entries that describe its data, keyed by standard names such as `unit`.

    For example, `{"tz": "UTC", "rows": [...]}` gives `{"timezone": "UTC"}`.
    """
    texts = [
        (key, value)
        for key, value in islice(node.items(), 100)
        if (type(value) is str or (key.endswith("column") and type(value) is NumberText))
        and value
        and len(key) < 12
    ]
    return {
        topic: value
        for key, value in texts
        for topic, said in _METADATA_KEYS.items()
        if words.matches_whole(key, said)
    }


def _holds_rows(item: Any) -> bool:
    """Whether a JSON value is, or has nested in its objects, a list of two or more objects or lists.

    An example is a day's object with a list of its hours.
    """
    if isinstance(item, dict):
        return any(map(_holds_rows, item.values()))
    return isinstance(item, list) and len(item) > 1 and isinstance(item[0], dict | list)


def _is_column(value: Any) -> bool:
    """Whether a JSON value is a non-empty list of scalars, judged by its first item."""
    return isinstance(value, list) and bool(value) and not isinstance(value[0], dict | list)


def _is_time(cell: str, key: str) -> bool:
    return time_kind(cell) in ("moment", "date") or is_numeric_time(cell, key)


def _text(value: Any) -> str:
    if isinstance(value, str):
        return value if isinstance(value, NumberText) else value.strip()
    if isinstance(value, dict | list):
        return "[...]"
    return "" if value is None else json.dumps(value)


def _joined(tables: list[Table]) -> list[Table]:
    """Return the tables, with those that continue one another, such as `today` and `tomorrow`, merged.

    Tables are merged if they have the same headings and metadata, and no time in common. The first table of
    each merged group is extended in place.
    """
    alike: dict[object, list[Table]] = {}
    for table in tables:
        alike.setdefault((frozenset(table.headings), frozenset(table.stated.items())), []).append(table)
    return [table for group in alike.values() for table in _concatenated(group)]


def _concatenated(tables: list[Table]) -> list[Table]:
    """Append the rows of tables with the same headings to the first, and return a list of that one table.

    The first table is changed in place. If any time would occur twice, all tables are returned unchanged.
    """
    first = tables[0]
    if len(tables) == 1:
        return tables
    times = [index for index, key in enumerate(first.headings) if _is_time(first.columns[index][0], key)]
    columns = [[cell for t in tables for cell in t.columns[t.headings.index(key)]] for key in first.headings]
    moments = list(zip(*(columns[index] for index in times), strict=True))
    if not moments or len(set(moments)) < len(moments):
        return tables
    first.columns, first.lines, first.line_word = list(columns), range(1, len(moments) + 1), "item"
    first.name = " + ".join(dict.fromkeys(table.name for table in tables))
    return [first]
