"""Make a consistent backup of the store while the daemon is running."""

import os
import sqlite3
import tempfile
from contextlib import closing
from pathlib import Path

from controller.errors import CannotDo
from controller.store.database import reading

_ERRORS_OF_WRITING = (
    sqlite3.SQLITE_FULL,
    sqlite3.SQLITE_CANTOPEN,
    sqlite3.SQLITE_IOERR_WRITE,
    sqlite3.SQLITE_IOERR_FSYNC,
    sqlite3.SQLITE_IOERR_TRUNCATE,
)


def back_up(state_dir: Path, target: Path) -> None:
    """Copy the SQLite store to the file `target`, even while the daemon is running, or raise `CannotDo`.

    The copy gets its final name only when it is complete and checked. An existing file is not replaced.
    """
    try:
        if target.exists():
            raise CannotDo(f"{target} is there already, and was left as it is; give another name")
        # These errors are handled outside `reading`, which would blame them on the store.
        with tempfile.TemporaryDirectory(dir=target.parent) as scratch:
            partial = Path(scratch, "copy")
            _copy_store(state_dir, partial, target)
            with partial.open("rb") as file:
                os.fsync(file.fileno())
            partial.rename(target)
    except PermissionError:
        raise CannotDo(
            f"cannot write {target}: this user may not write to {target.parent}; "
            "choose another folder, or give this one to the user"
        ) from None
    except FileNotFoundError:
        raise CannotDo(f"cannot write {target}: there is no folder {target.parent}; create it") from None
    except OSError as error:
        raise CannotDo(f"cannot write {target}: {error.strerror}") from None


def _copy_store(state_dir: Path, partial: Path, target: Path) -> None:
    with reading(state_dir, as_stored=True) as store:
        try:
            with closing(sqlite3.connect(partial)) as copy:
                store.backup(copy)
                # Make the backup a single file, with no WAL file that could be left behind.
                copy.execute("PRAGMA journal_mode = DELETE")
                (verdict,) = copy.execute("PRAGMA quick_check(1)").fetchone()
        except sqlite3.Error as error:
            if getattr(error, "sqlite_errorcode", None) in _ERRORS_OF_WRITING:
                raise CannotDo(f"cannot write {target}: {error}; check the free space there") from None
            raise
    if verdict != "ok":
        raise CannotDo(f"the store in {state_dir} is damaged, so no copy was kept: {verdict}")
