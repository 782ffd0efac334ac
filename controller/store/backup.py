"""A consistent copy of the store, made beside a live daemon."""

import os
import sqlite3
import tempfile
from contextlib import closing
from pathlib import Path

from controller.errors import CannotDo
from controller.store.database import reading


def back_up(state_dir: Path, target: Path) -> None:
    """The copy gets its name only once it is whole and checked, and never takes another file's place."""
    if target.exists():
        raise CannotDo(f"{target} is there already, and was left as it is; give another name")
    try:
        with (
            reading(state_dir, as_stored=True) as store,
            tempfile.TemporaryDirectory(dir=target.parent) as scratch,
        ):
            partial = Path(scratch, "copy")
            with closing(sqlite3.connect(partial)) as copy:
                store.backup(copy)
                # One file, with no log beside it to forget.
                copy.execute("PRAGMA journal_mode = DELETE")
                (verdict,) = copy.execute("PRAGMA quick_check(1)").fetchone()
            if verdict != "ok":
                raise CannotDo(f"the store in {state_dir} is damaged, so no copy was kept: {verdict}")
            with partial.open("rb") as file:
                os.fsync(file.fileno())
            partial.rename(target)
    except OSError as error:
        raise CannotDo(f"cannot write {target}: {error.strerror}") from None
