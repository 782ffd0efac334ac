"""Recognise time zones in text, and convert local times to moments across clock changes.

A wall time is a local time, counted in seconds since 1970 as if the zone were UTC.
"""

import re
from collections import defaultdict
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from controller.files import words
from controller.files.options import find_zone
from controller.timeline.series import Floats
from drivers.units import DAY, HOUR

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
# Market exports say "CET" for the legal time of central Europe, in summer too.
_NAMED = {
    "ces?t|mes?z": "Europe/Brussels",
    "ees?t": "Europe/Athens",
    "wet": "Europe/Lisbon",
    "utc|gmt": "UTC",
}


def zone_named_in(text: str) -> tzinfo | None:
    """The time zone that the text mentions, such as `UTC+1`, `Europe/Paris` or `CET`, or None.

    `CET`, `EET` and `WET` give a zone with summer time, as market exports mean them, and not a fixed offset.
    """
    if found := re.search(r"(?i)(?:UTC|GMT) ?([-+])(1[0-4]|0?\d)(?::?([0-5]\d))?(?!\d)", text):
        offset = timedelta(hours=int(found[2]), minutes=int(found[3] or 0))
        return timezone(offset if found[1] == "+" else -offset)
    for name in re.findall(r"\b[A-Z][A-Za-z]{1,10}(?:/[A-Z][\w+-]{1,30}){1,2}", text[:300]):
        if zone := find_zone(name):
            return zone
    if words.says(text, "gmt bst"):
        return find_zone("Europe/London")
    return next((find_zone(zone) for names, zone in _NAMED.items() if words.says(text, names)), None)


def on_clock(wall_s: float, zone: tzinfo, fold: int = 0) -> datetime:
    """Convert local seconds since 1970 to a datetime in the zone that shows that same clock time.

    `fold=1` selects the second occurrence of a time in the hour that DST repeats.
    """
    return (_EPOCH + timedelta(seconds=wall_s)).replace(tzinfo=zone, fold=fold)


def candidate_moments(walls: Floats, zone: tzinfo) -> tuple[Floats, Floats]:
    """Convert local times, in seconds since 1970, to two arrays of epoch seconds.

    The first uses the UTC offset before a clock change, and the second the offset after it. So the first is
    the earlier for a repeated time, and the later for a skipped one. For all other times the two are equal.
    """
    days, day_of_row = np.unique(walls // DAY * DAY, return_inverse=True)
    at_dawn = np.array([day - on_clock(day, zone).timestamp() for day in days.tolist()])
    at_dusk = np.array([day - on_clock(day, zone, 1).timestamp() for day in (days + DAY).tolist()])
    before = walls - at_dawn[day_of_row]
    after = before.copy()
    for row in np.flatnonzero((at_dawn != at_dusk)[day_of_row]):
        before[row], after[row] = (on_clock(walls[row], zone, fold).timestamp() for fold in (0, 1))
    return before, after


def direction(walls: Floats) -> int:
    """1 if the rows run forward in time, -1 if backward, and 0 if they are in no order.

    A direction needs at least four in five of the steps, ignoring equal times. With no steps it is 1.
    """
    steps = np.diff(walls)
    forward, backward = int((steps > 0).sum()), int((steps < 0).sum())
    return 1 if forward >= 4 * backward else -1 if backward >= 4 * forward else 0


def second_pass(walls: Floats, repeated: NDArray[np.bool_], order: int, one_row_each: bool) -> list[int]:
    """Return the indexes of the rows that lie in the second occurrence of the hour that DST repeats.

    The row order decides. `walls` are the rows' local times, and `repeated` marks those in such an hour.
    `order` is 1 if the file runs forward in time, -1 if backward, and 0 if neither. With `one_row_each`, as
    in a series, a time that occurs again is the second occurrence. In a log it may be two simultaneous
    events.
    """
    nights: defaultdict[float, list[int]] = defaultdict(list)
    for row in np.flatnonzero(repeated).tolist()[:: order or 1]:
        nights[(walls[row] + 12 * HOUR) // DAY].append(row)
    later: list[int] = []
    for rows in nights.values():
        turns = [index for index, (a, b) in enumerate(pairwise(rows), 1) if walls[b] < walls[a]]
        if order and len(turns) == 1:
            later += rows[turns[0] :]
        elif one_row_each:
            first_rows = {walls[row]: row for row in reversed(rows)}
            later += [row for row in rows if first_rows[walls[row]] != row]
    return later
