"""Query the stored history. Each call opens its own connection, so it can be made from any thread."""

import datetime as dt
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

from controller.errors import BadInput
from controller.protocol.entries import Entry, HistoryPage, HistoryQuery
from controller.site.model import Site
from controller.store.database import reading
from controller.store.lookback import rows_between, trucks_since
from controller.timeline.wall import midnight
from controller.views.entries import csv_lines, entry_of
from drivers.units import DAY

ENTRIES_ON_A_PAGE = 300
MOST_ROWS_DOWNLOADED = 50_000
"""The row limit of a CSV download, which the daemon must hold in memory."""
TRUCKS_KNOWN_S = 28 * DAY
MOST_TRUCKS_OFFERED = 300


class Archive:
    """Read-only access to the history, for the board and `chargeroom history`."""

    def __init__(self, site: Site, state_dir: Path) -> None:
        self._site, self._state_dir = site, state_dir

    def entries(
        self, query: HistoryQuery, *, only_waits: bool = False, newest: int | None = None
    ) -> Iterator[Entry]:
        """Yield the history entries that match `query`, oldest first, or the `newest` few in reverse.

        `only_waits` leaves out all but the waits of trucks for a battery.
        """
        start, end = (midnight(self._site.zone, day) for day in (query.first, query.last + dt.timedelta(1)))
        with reading(self._state_dir) as connection:
            for row in rows_between(connection, start, end, query, only_waits=only_waits, newest=newest):
                yield entry_of(self._site, row)

    def page(self, query: HistoryQuery) -> HistoryPage:
        """Return the newest matching entries and waits, as the board's history page shows them."""
        entries = list(self.entries(query, newest=ENTRIES_ON_A_PAGE + 1))
        return HistoryPage(
            waits=list(self.entries(query, only_waits=True, newest=ENTRIES_ON_A_PAGE)),
            entries=entries[:ENTRIES_ON_A_PAGE],
            cut_short=len(entries) > ENTRIES_ON_A_PAGE,
        )

    def csv(self, query: HistoryQuery) -> str:
        """Return the matching entries as CSV. Raises `BadInput` if there are over `MOST_ROWS_DOWNLOADED`."""
        lines = list(islice(csv_lines(self.entries(query)), MOST_ROWS_DOWNLOADED + 2))
        if len(lines) > MOST_ROWS_DOWNLOADED + 1:
            raise BadInput(
                f"that is more than {MOST_ROWS_DOWNLOADED} rows; choose fewer days, or use chargeroom history"
            )
        return "".join(lines)

    def trucks(self, now: float, *, parked: bool = False) -> list[str]:
        """Return the names of the trucks that recently swapped, or with `parked`, that recently parked.

        The search goes back `TRUCKS_KNOWN_S`, and gives at most `MOST_TRUCKS_OFFERED`, the most frequent
        first.
        """
        with reading(self._state_dir) as connection:
            return trucks_since(connection, now - TRUCKS_KNOWN_S, MOST_TRUCKS_OFFERED, parked=parked)
