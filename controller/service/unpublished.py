"""Tell a feed's reply for a day that is not yet published from an error message that came with status 200."""

import json
import re
from collections.abc import Iterator

_Path = tuple[str, ...]


def has_no_rows(reply: bytes, usual: bytes) -> bool:
    """Whether a feed's `reply` only means that the day is not published yet, and is no error message.

    It must be blank, or look like the good reply `usual` without its rows. For CSV, that is the first lines
    of `usual`, in which only digits may differ. For JSON, it is an empty list where `usual` has content, in a
    document that reports no failure.
    """
    text = reply.strip()
    if not text:
        return True
    if not text.startswith((b"{", b"[")):
        lines, usual_lines = _lines_without_digits(text), _lines_without_digits(usual)
        return len(lines) < len(usual_lines) and lines == usual_lines[: len(lines)]
    try:
        document = json.loads(text)
        if document == []:
            return True
        filled = {
            path for path, value in _nodes(json.loads(usual)) if value and isinstance(value, list | dict)
        }
        nodes = list(_nodes(document))
    except (ValueError, RecursionError):
        return False
    if any(path and _reports_failure(path[-1].casefold(), value) for path, value in nodes):
        return False
    return any(value == [] and path in filled for path, value in nodes)


def _lines_without_digits(text: bytes) -> list[bytes]:
    return [re.sub(rb"\d", b"", line).strip() for line in text.strip().splitlines()]


def _nodes(value: object, path: _Path = ()) -> Iterator[tuple[_Path, object]]:
    """Yield each value in a JSON document, with the keys that lead to it. List items have the key `[]`."""
    yield path, value
    if isinstance(value, dict):
        for key, item in value.items():
            yield from _nodes(item, (*path, key))
    elif isinstance(value, list):
        for item in value:
            yield from _nodes(item, (*path, "[]"))


def _reports_failure(key: str, value: object) -> bool:
    """Whether a JSON field says that the request failed. Status 404 only means that there is no such day."""
    if key in ("error", "errors", "fault", "exception"):
        return bool(value)
    if key in ("ok", "success"):
        return value is False
    is_status = re.fullmatch(r"status|(?:status_?)?code", key) is not None
    return is_status and re.fullmatch(r"(?i)error|fail\w*|(?!404)[45]\d\d", str(value)) is not None
