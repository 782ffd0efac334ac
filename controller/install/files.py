"""Compare the files of an installation with those on disk, and write them."""

import contextlib
import os
import shutil
import tempfile
from dataclasses import dataclass
from importlib.resources import files
from pathlib import Path
from typing import Literal

from controller.errors import CannotDo

Status = Literal["new", "unchanged", "exposed", "differs"]
"""`exposed` is a secret that has the right content, but a mode that gives other users access."""
SECRET_MODE = 0o600


@dataclass(frozen=True)
class File:
    """A file to be installed: its target path, content, mode and owner. Creating one writes nothing.

    `is_generated` is false for a plain copy of one of the user's files, which a dry run does not print.
    """

    path: Path
    content: bytes
    mode: int = 0o644
    owner: str | None = None
    """The user who gets the file, if root writes it and that user exists."""
    is_generated: bool = True
    """False for a plain copy of one of the user's own files."""

    @property
    def is_secret(self) -> bool:
        return self.mode == SECRET_MODE


def template(name: str) -> str:
    """Return the text of a file in the package's `templates/` folder."""
    return files("controller.install").joinpath("templates", name).read_text(encoding="utf-8")


def read_if_present(path: Path) -> bytes | None:
    """Return a file's content, or None if it does not exist. Raises `CannotDo` if it cannot be read."""
    try:
        return path.read_bytes()
    except FileNotFoundError:
        return None
    except OSError as error:
        raise CannotDo(f"cannot read {path}: {_reason(error)}") from None


def status_of(file: File) -> Status:
    """Return whether a file to be installed is `new`, `unchanged`, or `differs` from the one on disk.

    An unchanged secret to which other users have access is `exposed`. Raises `CannotDo` if it cannot be read.
    """
    present = read_if_present(file.path)
    if present is None and not file.path.is_symlink():
        return "new"
    if present != file.content:
        return "differs"
    return "exposed" if file.is_secret and file.path.stat().st_mode & 0o077 else "unchanged"


def make_folder(path: Path, mode: int = 0o755) -> None:
    """Create a folder and its missing parents, or raise `CannotDo`. A folder that exists is left as it is.

    The folder gets `mode` and new parents get 0o755, whatever the umask, since the service's user must reach
    them.
    """
    try:
        if not path.is_dir():
            make_folder(path.parent)
            path.mkdir(mode)
            path.chmod(mode)
    except OSError as error:
        raise CannotDo(f"cannot create {path}: {_reason(error)}") from None


def write(file: File) -> None:
    """Write a file atomically. A file that it replaces is kept, with `.old` added to its name.

    That overwrites any earlier `.old` copy, and the copy of a secret is made private. Missing folders are
    created. Raises `CannotDo` on failure.
    """
    make_folder(file.path.parent)
    try:
        with tempfile.TemporaryDirectory(dir=file.path.parent) as scratch:
            draft = Path(scratch, "new")
            draft.write_bytes(file.content)
            _set_owner_and_mode(draft, file)
            if file.path.exists():
                old = Path(shutil.copy2(file.path, Path(scratch, "old")))
                if file.is_secret:
                    old.chmod(SECRET_MODE)
                old.replace(file.path.with_name(f"{file.path.name}.old"))
            draft.replace(file.path)
    except OSError as error:
        raise CannotDo(f"cannot write {file.path}: {_reason(error)}") from None


def secure(file: File) -> None:
    """Give the secret on disk its owner and private mode, without rewriting it, or raise `CannotDo`."""
    try:
        _set_owner_and_mode(file.path, file)
    except OSError as error:
        raise CannotDo(f"cannot make {file.path} private: {_reason(error)}") from None


def _set_owner_and_mode(path: Path, file: File) -> None:
    if file.owner and os.geteuid() == 0:
        with contextlib.suppress(LookupError):
            shutil.chown(path, file.owner)
    path.chmod(file.mode)


def _reason(error: OSError) -> str:
    return f"{error.strerror}{'; use sudo' if isinstance(error, PermissionError) else ''}"
