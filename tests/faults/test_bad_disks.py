"""A store that is damaged, cannot be written or cannot be read."""

import json
import random
import resource
import shutil
import sqlite3
from contextlib import contextmanager

import pytest
from structlog.testing import capture_logs

from controller.room.rules import Inhibited
from controller.service.persistence import Persistence
from controller.store import database
from controller.store.database import FILE_NAME
from controller.views.viewer import Today, Viewer
from drivers.clock import FastClock
from tests.support.intake import intake_for
from tests.support.past import MONDAY, small_site

SITE = small_site()
LOG = f"{FILE_NAME}-wal"


class Desk:
    def __init__(self, folder):
        self.persistence = Persistence(SITE, folder, FastClock(1, MONDAY + 600))
        self.intake, self.replies = intake_for(self.persistence), []

    def arrive(self, event_id):
        self.intake.take("arrival", json.dumps({"id": event_id, "type": "A"}).encode(), self.replies.append)

    @property
    def room(self):
        return self.persistence.engine.room


@pytest.fixture
def crashed(tmp_path):
    """The files as a kill leaves them, with one answered event in the store and one in its log."""
    (tmp_path / "live").mkdir()
    desk = Desk(tmp_path / "live")
    desk.arrive("first")
    desk.persistence.store.close()
    desk.arrive("second")
    shutil.copytree(tmp_path / "live", tmp_path / "crashed")
    desk.persistence.store.close()
    return tmp_path / "crashed", desk


@contextmanager
def full_disk():
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (0, limits[1]))
    try:
        with capture_logs():
            yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


def contents(folder):
    return {name: (folder / name).read_bytes() for name in (FILE_NAME, LOG)}


def fail_to_read(*_):
    error = sqlite3.OperationalError("disk I/O error")
    error.sqlite_errorcode = sqlite3.SQLITE_IOERR_READ
    raise error


@pytest.mark.parametrize("kept_bytes", [0, 50, 100])
@pytest.mark.parametrize("noise", [True, False])
def test_a_damaged_store_and_its_log_are_set_aside_unchanged(crashed, kept_bytes, noise):
    folder, _ = crashed
    for name, sound in contents(folder).items():
        rest = random.Random(name).randbytes(len(sound)) if noise or name == LOG else b""
        (folder / name).write_bytes(sound[: 100 if name == LOG else kept_bytes] + rest)
    damaged = contents(folder)
    Desk(folder).persistence.store.close()
    assert contents(folder / "damaged-1") == damaged
    assert Desk(folder).room.books_lost_at is not None


def test_no_damage_keeps_the_daemon_from_answering(crashed, tmp_path):
    sound = (tmp_path / "live" / FILE_NAME).read_bytes()
    used = [place for place, byte in enumerate(sound) if byte]
    chance, set_aside = random.Random(1), 0
    for attempt in range(60):
        folder, damaged = tmp_path / str(attempt), bytearray(sound)
        # The header's last fields say which program and version wrote it, which is not taken for damage.
        for place in chance.sample([place for place in used if not 60 <= place < 64], 2):
            damaged[place] = chance.randrange(256)
        folder.mkdir()
        (folder / FILE_NAME).write_bytes(damaged)
        desk = Desk(folder)
        for event_id in ("first", "third"):
            desk.arrive(event_id)
        desk.intake.work_through()
        desk.persistence.engine.tick(MONDAY + 700)
        Viewer().look(desk.persistence.engine, [], Today(), MONDAY + 700)
        assert len(desk.replies) == 2, (attempt, desk.persistence.store.failure)
        set_aside += (folder / "damaged-1").exists()
        desk.persistence.store.close()
    assert set_aside > 10


@pytest.mark.parametrize("stop", ["crashed", "live"])
def test_a_daemon_that_starts_on_a_full_disk_knows_its_room(crashed, stop):
    folder, before = crashed
    with full_disk():
        desk = Desk(folder.with_name(stop))
        assert desk.room.batteries == before.room.batteries
        desk.arrive("second")
        desk.arrive("third")
        assert desk.replies == []
        assert [trouble.code for trouble in desk.persistence.troubles(MONDAY)] == ["store_failing"]
    desk.intake.work_through()
    assert desk.replies[0] == before.replies[1]
    assert desk.replies[1].take not in (None, *(reply.take for reply in before.replies))
    assert list(desk.persistence.troubles(MONDAY)) == []


def test_an_event_waits_while_nobody_can_tell_whether_it_is_a_repeat(crashed, monkeypatch):
    folder, before = crashed
    desk = Desk(folder)
    desk.persistence.store.close()
    with monkeypatch.context() as broken:
        broken.setattr(database, "_read_only", fail_to_read)
        desk.arrive("first")
    desk.intake.work_through()
    assert desk.replies == before.replies[:1]
    assert desk.room.batteries == before.room.batteries


def test_an_inhibit_that_came_before_the_store_could_be_read_still_holds(crashed, monkeypatch):
    folder, before = crashed
    with monkeypatch.context() as broken:
        broken.setattr(database, "_read_only", fail_to_read)
        desk = Desk(folder)
    desk.persistence.engine.handle(Inhibited(True), MONDAY)
    desk.persistence.retry_loading()
    assert desk.room.inhibited
    assert desk.room.batteries.keys() == before.room.batteries.keys()
