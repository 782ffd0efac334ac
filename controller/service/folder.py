"""The daemon's state folder: only one daemon may use it, and it holds the board's tokens."""

import fcntl
import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from controller.errors import CannotDo
from drivers.secrets import read_secret

TOKEN_FILE = "board-token"
DRIVER_TOKEN_FILE = "driver-token"


@contextmanager
def claimed(state_dir: Path) -> Iterator[None]:
    """Create and lock the state folder, or raise `CannotDo` if it is in use or not writable.

    The lock is on the folder itself, so it needs no disk space and ends with the process.
    """
    try:
        state_dir.mkdir(parents=True, exist_ok=True)
        descriptor = os.open(state_dir, os.O_RDONLY)
    except OSError as error:
        raise CannotDo(f"cannot use {state_dir}: {error.strerror}; choose another --state-dir") from None
    try:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise CannotDo(f"another chargeroom is already running on {state_dir}") from None
        if not os.access(state_dir, os.W_OK) and not os.statvfs(state_dir).f_flag & os.ST_RDONLY:
            raise CannotDo(f"this user may not write to {state_dir}; choose another --state-dir")
        yield
    finally:
        os.close(descriptor)


def board_token(given: Path | None, usual: Path) -> str:
    """Read a token from the file `given`, or without that from `usual`.

    If `usual` is needed and is missing or empty, a new random token is first written to it. A bad `given`
    does not fall back to `usual`. Raises `SecretError` or `OSError`.
    """
    path = given or usual
    if given is None and not (path.exists() and path.stat().st_size):
        path.touch(0o600)
        path.write_text(secrets.token_urlsafe(18) + "\n")
    return read_secret(path)
