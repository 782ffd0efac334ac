"""From Python 3.14, `Path.is_file` says False for a file that it may not look at, where it used to raise."""

import errno
import os
from pathlib import Path

import pytest

from drivers.maps.loader import BadMap, load_map
from drivers.mqtt.settings import Broker


@pytest.fixture
def locked(tmp_path, monkeypatch):
    """A folder that is closed even to root, who runs these tests in CI."""
    stat = os.stat

    def guarded(path, **options):
        if str(path).startswith(f"{tmp_path}/locked/"):
            raise PermissionError(errno.EACCES, "Permission denied")
        return stat(path, **options)

    monkeypatch.setattr(os, "stat", guarded)
    monkeypatch.setattr(Path, "is_file", lambda path: os.path.isfile(path))  # noqa: PTH113
    return tmp_path / "locked"


def test_a_secret_that_may_not_be_read_is_not_called_missing(locked):
    assert Broker(username="me", password_file=locked / "password").password_file == locked / "password"


def test_nor_is_a_map(locked):
    with pytest.raises(BadMap, match="Permission denied"):
        load_map("own.toml", locked)
