"""What differs between two states of one of the room's tables."""

from collections.abc import Mapping
from itertools import compress
from operator import is_not
from typing import TypeVar

_Row = TypeVar("_Row")


def changed_rows(
    before: Mapping[str, _Row], after: Mapping[str, _Row]
) -> list[tuple[str, _Row | None, _Row | None]]:
    """Each key with its old and new row: in the order of `after`, and then those that are gone.

    A row that has not changed is the same object. An event's answer waits for this, so the scan runs in C.
    """
    if after is before:
        return []
    keys = compress(after, map(is_not, after.values(), map(before.get, after)))
    rows: list[tuple[str, _Row | None, _Row | None]] = [(key, before.get(key), after[key]) for key in keys]
    if len(before) + sum(old is None for _, old, _ in rows) > len(after):
        rows += [(key, old, None) for key, old in before.items() if key not in after]
    return rows
