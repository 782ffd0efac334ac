"""Looking for a file that a site names."""

import stat
from pathlib import Path


def is_file(path: Path) -> bool:
    """Raises OSError where it cannot tell. From Python 3.14, `Path.is_file` says False instead."""
    try:
        return stat.S_ISREG(path.stat().st_mode)
    except (FileNotFoundError, NotADirectoryError, ValueError):
        return False
