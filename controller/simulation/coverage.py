"""Find the days of a simulated period that a log does not cover."""

import datetime as dt
from collections.abc import Iterator, Sequence
from itertools import groupby

from controller.site.model import Site

_MOST_HOLES = 5
_SATURDAY = 5


def uncovered(
    site: Site, logged: set[dt.date], period: Sequence[dt.date], what: str = "swaps"
) -> Iterator[str]:
    """Yield up to three warnings about days of `period` that a log lacks: before, after and within it.

    `logged` holds the days that have rows, and `what` names the rows, such as "swaps". The caller puts the
    log's file name before each warning. Days that the calendar closes are not missing, nor are days within
    the log whose weekday is usually not worked.
    """
    first, last = min(logged), max(logged)
    days = [day for day in period if not _is_closed(site, day)]
    idle = f"simulated with no {what}"
    if early := [day for day in days if day < first]:
        yield f"starts on {first}, so {_count(early)} {idle}: {span(early)}"
    if late := [day for day in days if day > last]:
        yield f"ends on {last}, so {_count(late)} {idle}: {span(late)}"
    within = [day for day in days if first <= day <= last]
    gaps = [list(run) for has_swaps, run in groupby(within, logged.__contains__) if not has_swaps]
    holes = [worked for gap in gaps if (worked := [day for day in gap if _is_worked(day, logged)])]
    if holes:
        named = ", ".join(map(span, holes[:_MOST_HOLES]))
        more = f" and {len(holes) - _MOST_HOLES} more" * (len(holes) > _MOST_HOLES)
        yield (
            f"has a hole, so {_count([day for hole in holes for day in hole])} {idle}: {named}{more}. "
            "If the site was closed, say so under [[calendar]]."
        )


def span(days: Sequence[dt.date]) -> str:
    """Format sorted days as "first to last", or as one date if there is only one."""
    return str(days[0]) if len(days) == 1 else f"{days[0]} to {days[-1]}"


def _count(days: Sequence[dt.date]) -> str:
    return "1 day is" if len(days) == 1 else f"{len(days)} days are"


def _is_closed(site: Site, day: dt.date) -> bool:
    entries = [entry for entry in site.work_calendar if entry.date <= day <= (entry.to or entry.date)]
    return bool(entries) and entries[-1].closed


def _is_worked(day: dt.date, logged: set[dt.date]) -> bool:
    """Guess whether `day` was a working day, from the same weekday in a log's other weeks.

    It was if at least half of those have rows. `logged` holds the days that have rows. Weeks with no rows at
    all are ignored. With no other week to go by, Monday to Friday are working days.
    """
    first, last = min(logged), max(logged)
    alike = {other + dt.timedelta(day.weekday() - other.weekday()) for other in logged} - {day}
    seen = [other in logged for other in alike if first <= other <= last]
    return 2 * sum(seen) >= len(seen) if seen else day.weekday() < _SATURDAY
