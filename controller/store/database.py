"""Open the SQLite file: refuse a newer one, migrate an older one, and set a damaged one aside."""

import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager, nullcontext
from itertools import count
from pathlib import Path

from controller.errors import CannotDo
from controller.store.schema import APPLICATION_ID, MIGRATIONS
from drivers.files import is_file

FILE_NAME = "chargeroom.db"
_COMPANIONS = ("", "-wal", "-shm")


class Damaged(Exception):
    """The error for a store file that is corrupt, or is not a chargeroom store."""


def is_damage(error: Exception) -> bool:
    """Whether an error from the store means that its file is corrupt, rather than a full or failing disk."""
    if isinstance(error, sqlite3.OperationalError) and not hasattr(error, "sqlite_errorcode"):
        return True  # Python's own complaint, about text that is not UTF-8.
    code = getattr(error, "sqlite_errorcode", 0) & 0xFF
    # A plain SQLITE_ERROR from our own fixed statements means that a table or column is gone.
    return isinstance(error, Damaged | UnicodeDecodeError) or code in (
        sqlite3.SQLITE_CORRUPT,
        sqlite3.SQLITE_NOTADB,
        sqlite3.SQLITE_ERROR,
    )


def connect(state_dir: Path, migrations: Sequence[str] = MIGRATIONS) -> sqlite3.Connection:
    """Open the store for writing, creating or migrating it if needed. Only the daemon may call this.

    Raises `CannotDo` if a newer version wrote it. A bad file raises `Damaged` or an SQLite error, and is not
    set aside here.
    """
    path = state_dir / FILE_NAME
    if path.exists():
        # Check it read-only first, because even closing a writable connection may rewrite the file.
        if (
            not path.stat().st_size
            and (log := state_dir / f"{FILE_NAME}-wal").exists()
            and log.stat().st_size
        ):
            raise Damaged("it is empty, though its log is not")
        with closing(_read_only(path)) as connection:
            _version_of(connection, path, migrations)
            connection.execute("SELECT * FROM sqlite_schema").fetchall()
    connection = sqlite3.connect(path, timeout=1)
    try:
        connection.execute("PRAGMA journal_mode = WAL")
        # An answered event must survive a power cut, not only a crash.
        connection.execute("PRAGMA synchronous = FULL")
        connection.execute("PRAGMA journal_size_limit = 8388608")
        _migrate(connection, path, migrations)
    except BaseException:
        connection.close()
        raise
    return connection


@contextmanager
def reading_without_writes(state_dir: Path) -> Iterator[sqlite3.Connection]:
    """Yield a read-only connection to the store that creates no files, and so works when the disk is full.

    It takes no lock, so only the daemon, which is the only writer, may use it. An older format is migrated in
    a copy in memory.
    """
    path = state_dir / FILE_NAME
    with closing(_read_only(path, "&vfs=unix-none")) as connection:
        # This keeps the WAL index in memory, instead of in a file.
        connection.execute("PRAGMA locking_mode = EXCLUSIVE")
        with _up_to_date(connection, path, ":memory:") as current:
            yield current


@contextmanager
def reading(state_dir: Path, *, as_stored: bool = False) -> Iterator[sqlite3.Connection]:
    """Open a consistent, read-only snapshot of the store. This is safe while the daemon is running.

    An older format is migrated in a temporary copy, unless `as_stored` is true. Raises `CannotDo` if the
    store is missing, newer or unreadable, also for an SQLite error inside the `with` block.
    """
    path = state_dir / FILE_NAME
    try:
        if not is_file(path):
            raise CannotDo(f"there is no store at {path}; give the daemon's folder as --state-dir")
        with closing(_read_only(path)) as connection:
            connection.execute("BEGIN")
            _version_of(connection, path, MIGRATIONS)
            with nullcontext(connection) if as_stored else _up_to_date(connection, path, "") as current:
                yield current
    except (sqlite3.Error, Damaged, PermissionError) as error:
        raise CannotDo(f"cannot read {path}: {error}") from error


def set_aside(state_dir: Path) -> Path:
    """Move a damaged store into a new `damaged-N` folder, and return that folder."""
    folder = next(path for n in count(1) if not (path := state_dir / f"damaged-{n}").exists())
    folder.mkdir()
    # Move the WAL file first. If it stayed beside a new store, it would be replayed into that store.
    for name in reversed([FILE_NAME + ending for ending in _COMPANIONS]):
        if (state_dir / name).exists():
            (state_dir / name).rename(folder / name)
    return folder


@contextmanager
def _up_to_date(connection: sqlite3.Connection, path: Path, scratch: str) -> Iterator[sqlite3.Connection]:
    """Yield `connection` if the store has the current format, or else a connection to a migrated copy.

    The store itself is not changed. `scratch` is the copy's SQLite name: `:memory:`, or an empty string for a
    temporary file. `path` is for error messages.
    """
    if _version_of(connection, path, MIGRATIONS) == len(MIGRATIONS):
        yield connection
        return
    with closing(sqlite3.connect(scratch)) as copy:
        connection.backup(copy)
        _migrate(copy, path, MIGRATIONS)
        yield copy


def _migrate(connection: sqlite3.Connection, path: Path, migrations: Sequence[str]) -> None:
    for version in range(_version_of(connection, path, migrations), len(migrations)):
        connection.executescript(
            f"BEGIN; {migrations[version]}; PRAGMA user_version = {version + 1};"
            f"PRAGMA application_id = {APPLICATION_ID}; COMMIT;"
        )


def _read_only(path: Path, options: str = "") -> sqlite3.Connection:
    return sqlite3.connect(f"{path.resolve().as_uri()}?mode=ro{options}", uri=True, isolation_level=None)


def _version_of(connection: sqlite3.Connection, path: Path, migrations: Sequence[str]) -> int:
    version: int = connection.execute("PRAGMA user_version").fetchone()[0]
    ours = connection.execute("PRAGMA application_id").fetchone()[0] == APPLICATION_ID
    if ours and version > len(migrations):
        raise CannotDo(
            f"{path} was written by a newer chargeroom (format {version}; this one knows {len(migrations)}). "
            "It was left untouched: upgrade, or restore a backup from this version."
        )
    if version < 0 or (
        not ours and (version or connection.execute("SELECT 1 FROM sqlite_schema").fetchone())
    ):
        raise Damaged("it is not a chargeroom store")
    return version
