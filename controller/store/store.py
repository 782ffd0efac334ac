"""The daemon's access to the store. If a write fails, the data stays in memory until one succeeds."""

import json
import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from controller.control.ledger import Ledger
from controller.site.model import Site
from controller.store import database, history, state, upkeep
from controller.store.grid_load import read_grid_load
from controller.store.state import Saved
from controller.timeline.history import ChargeRun, Record, Slot, Swap, TruckCharge
from controller.timeline.series import Series

MAX_UNWRITTEN_RECORDS = 200_000
"""The most history records kept in memory while writes fail. Beyond this, the oldest are dropped."""
_FAILURES = (sqlite3.Error, database.Damaged, OSError, UnicodeDecodeError)


class Unreadable(Exception):
    """Raised when the store cannot be read to find out whether an event was already answered."""


class Store:
    """The daemon's access to the SQLite store: it loads and saves the state, event replies and history.

    Replies and history records are buffered in memory until a `commit` succeeds. A failed write is noted in
    `failure` instead of being raised, and a damaged file is moved aside and replaced.
    """

    def __init__(self, state_dir: Path) -> None:
        """Open the store and load its state. Raises `CannotDo` if a newer version wrote it.

        Other failures raise nothing. A damaged store is set aside and replaced by an empty one, and an
        unreadable one leaves `is_loaded` false.
        """
        self.state_dir = state_dir
        self.failure: str | None = None
        """Why the last write failed, until one succeeds."""
        self.set_aside: Path | None = None
        """The folder to which a damaged store has just been moved, if any."""
        self.saved, self.ledger = Saved(), Ledger()
        self.written_at: float | None = None
        self._connection: sqlite3.Connection | None = None
        self._records: list[Record] = []
        self._replies: dict[tuple[str, str], tuple[float, dict[str, Any]]] = {}
        self._provisional: list[Record] | None = None
        self._provisional_rows: list[history.Row] = []
        self._retracted_rows: list[history.Row] = []
        self.is_loaded = False
        """False while an undamaged file cannot be read, as on a failing disk. Nothing is written then."""
        self.load()

    def load(self) -> None:
        """Read the stored state into `saved`, `ledger` and `written_at`, or note the error in `failure`.

        Success sets `is_loaded`, and drops the buffered history records. A damaged store is set aside, and
        the empty state then counts as loaded.
        """
        try:
            self.failure = None
            with self._reader() as connection:
                self.saved, self.ledger, self.written_at = state.load(connection)
            self.is_loaded, self._records = True, []
        except _FAILURES as error:
            self._fail(error)
            self.close()
            self.is_loaded = not self._has_content()

    def recall(self, start: float, end: float) -> list[Record]:
        """Read the slots, swaps and charges from `start` to `end`, which the forecasts learn from.

        The charges include those of parked trucks. The records come by kind, each kind oldest first, and only
        committed ones are read. If reading fails the list is empty, and a damaged store is set aside.
        """
        try:
            kinds: tuple[type[Record], ...] = (Slot, Swap, ChargeRun, TruckCharge)
            with self._reader() as connection:
                return [record for kind in kinds for record in history.read(connection, kind, start, end)]
        except (*_FAILURES, ValueError) as error:
            self._fail(database.Damaged(error) if isinstance(error, ValueError) else error)
            return []

    def recall_grid_load(self, start: float, end: float) -> Series:
        """Read the period's grid load in kW by quarter hour.

        If reading fails, the series is empty and the failure is recorded. A damaged file is set aside.
        """
        try:
            with self._reader() as connection:
                return read_grid_load(connection, start, end)
        except (*_FAILURES, ValueError) as error:
            self._fail(database.Damaged(error) if isinstance(error, ValueError) else error)
            return Series.empty()

    def reply_to(self, kind: str, event_id: str) -> dict[str, Any] | None:
        """Look up the reply already given to the event with this kind and id. None if the event is new.

        Raises `Unreadable` if the store cannot be read. If it proves damaged, it is set aside and the event
        counts as new.
        """
        if unwritten := self._replies.get((kind, event_id)):
            return unwritten[1]
        try:
            query = "SELECT reply FROM events WHERE kind = ? AND id = ?"
            with self._reader() as connection:
                row = connection.execute(query, (kind, event_id)).fetchone()
            return json.loads(row[0]) if row else None
        except (*_FAILURES, ValueError) as error:
            self._fail(database.Damaged(error) if isinstance(error, ValueError) else error)
            if self.set_aside is None:
                raise Unreadable from error
            return None

    def add_reply(self, kind: str, event_id: str, now: float, reply: dict[str, Any]) -> None:
        """Buffer an event's reply for the next `commit`. `reply_to` finds it at once."""
        self._replies[kind, event_id] = now, reply

    def add_records(self, records: Iterable[Record]) -> None:
        """Buffer history records for the next `commit`. If the buffer is full, the oldest are dropped."""
        records = list(records)
        self._records += records
        del self._records[:-MAX_UNWRITTEN_RECORDS]
        if self._provisional is not None:
            self._provisional += records

    def set_provisional(self, is_provisional: bool) -> None:
        """Start or stop tracking new history records, so that `retract` can delete them again.

        Such provisional records are written like any others. Either call makes those tracked so far
        permanent.
        """
        self._provisional, self._provisional_rows = [] if is_provisional else None, []

    def retract(self) -> list[Record]:
        """Take back the history records added since `set_provisional(True)`, and return them.

        The next commit deletes those that were already written. All other records that are not yet written
        are dropped too. Records added afterwards are provisional again.
        """
        records, self._provisional, self._records = self._provisional or [], [], []
        self._retracted_rows += self._provisional_rows
        self._provisional_rows = []
        return records

    @property
    def has_unwritten(self) -> bool:
        return bool(self._records or self._replies or self.failure)

    def commit(self, saved: Saved, ledger: Ledger | None, now: float) -> bool:
        """Write the state and the buffered replies and records in one transaction. Return whether it worked.

        If `ledger` is None, the stored ledger stays. After a failure, the replies and records remain pending,
        and a damaged store is set aside. Nothing is written until `is_loaded`.
        """
        if not self.is_loaded:
            return False
        try:
            connection = self._open()
            with connection:
                state.save(connection, self.saved, saved, ledger, now)
                history.delete(connection, self._retracted_rows)
                rows = history.write(connection, self._records)
                connection.executemany(
                    "INSERT OR IGNORE INTO events VALUES (?, ?, ?, ?)",
                    [(*key, at, json.dumps(reply)) for key, (at, reply) in self._replies.items()],
                )
        except _FAILURES as error:
            self._fail(error)
            return False
        self.saved, self.written_at, self.failure = saved, now, None
        self._records, self._replies, self._retracted_rows = [], {}, []
        if self._provisional is not None:
            self._provisional_rows += rows
        return True

    def tidy(self, site: Site) -> None:
        """Prune and aggregate one batch of old rows. An error is noted in `failure`, and not raised."""
        try:
            with self._open() as connection:
                upkeep.tidy(connection, site)
        except _FAILURES as error:
            self._fail(error)

    def rename_types(self, site: Site) -> None:
        """Update the stored history from each battery type's former name, its `was` key, to its new name.

        Call this before the room is saved with the new names, because it acts only while the old are stored.
        The change is committed at once. An error is noted in `failure`, and not raised.
        """
        try:
            with self._open() as connection:
                for kind in site.battery_types:
                    if kind.was and kind.was in self.saved.room.stocked_types:
                        history.rename_type(connection, kind.was, kind.name)
        except _FAILURES as error:
            self._fail(error)

    def close(self) -> None:
        if self._connection:
            self._connection.close()
            self._connection = None

    def _open(self) -> sqlite3.Connection:
        self._connection = self._connection or database.connect(self.state_dir)
        return self._connection

    @contextmanager
    def _reader(self) -> Iterator[sqlite3.Connection]:
        """Yield a connection to read from, which is read-only if the disk does not allow writing."""
        try:
            writer = self._open()
        except sqlite3.OperationalError as error:
            if database.is_damage(error):
                raise
            self.failure = str(error)
            with database.reading_without_writes(self.state_dir) as connection:
                yield connection
        else:
            yield writer

    def _has_content(self) -> bool:
        path = self.state_dir / database.FILE_NAME
        return path.exists() and path.stat().st_size > 0

    def _fail(self, error: Exception) -> None:
        self.failure = str(error)
        if not database.is_damage(error):
            return
        try:
            # Move it before closing it, because closing would checkpoint the WAL into the damaged file.
            self.set_aside = database.set_aside(self.state_dir)
        except OSError as obstacle:
            self.failure = f"{error}, and it cannot be set aside: {obstacle.strerror}"
            return
        self.close()
        self.saved, self._provisional_rows, self._retracted_rows = Saved(), [], []
