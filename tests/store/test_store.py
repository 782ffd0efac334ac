import sqlite3
from contextlib import closing

import pytest

from controller.errors import CannotDo
from controller.protocol.events import Arrival
from controller.service.persistence import Persistence
from controller.store import database, history, upkeep
from controller.store.schema import MIGRATIONS
from controller.store.store import Store
from controller.timeline.history import SLOT_S, ChargeRun, Slot, Swap, Usage, Wait, WrongPick
from drivers.units import DAY
from tests.support.bench import NOON, HandClock, make_site
from tests.support.cli import chargeroom

RECORDS = [
    Swap(NOON, "A", "'); DROP TABLE swaps; --", None, 12.5),
    Wait(NOON, NOON - 60, "A", "T1"),
    WrongPick(NOON, "A", "X", None, "T1", rested=False),
    ChargeRun(NOON, NOON - 7200, NOON - 9000, "A", "X", "C1", True, False, (8.0, 4.5), metered=True),
    Usage(NOON, "C1", None, 1.0, 2.0, -0.1, 0.06, metered=False),
    Slot(NOON, 900, 0.0, 0.03, None, 3.0, 4.0),
]


def stored(folder, kind):
    with database.reading(folder) as connection:
        return list(history.read(connection, kind, 0, 2 * NOON))


def write(folder, records):
    store = Store(folder)
    store.add_records(records)
    assert store.commit(store.saved, None, NOON)
    return store


@pytest.mark.parametrize("record", RECORDS, ids=lambda record: type(record).__name__)
def test_a_record_comes_back_as_it_went_in(tmp_path, record):
    write(tmp_path, [record]).close()
    assert [repr(found).replace(".0", "") for found in stored(tmp_path, type(record))] == [
        repr(record).replace(".0", "")
    ]


def test_a_newer_store_is_refused_untouched(tmp_path):
    write(tmp_path, RECORDS).close()
    database.connect(tmp_path, [*MIGRATIONS, "CREATE TABLE later (x)"]).close()
    before = (tmp_path / database.FILE_NAME).read_bytes()
    with pytest.raises(CannotDo, match="newer chargeroom"):
        Store(tmp_path)
    result = chargeroom("backup", "site.toml", tmp_path / "copy.db", "--state-dir", tmp_path)
    assert (result.code, "newer chargeroom" in result.err) == (1, True)
    assert (tmp_path / database.FILE_NAME).read_bytes() == before
    assert not list(tmp_path.glob("damaged*"))


def test_a_migration_keeps_the_data_and_one_that_fails_changes_nothing(tmp_path):
    write(tmp_path, RECORDS).close()
    with pytest.raises(sqlite3.Error):
        database.connect(tmp_path, [*MIGRATIONS, "DELETE FROM swaps; SELECT * FROM absent"])
    with closing(
        database.connect(tmp_path, [*MIGRATIONS, "ALTER TABLE swaps ADD dock DEFAULT 1"])
    ) as connection:
        assert connection.execute("SELECT soc, dock FROM swaps").fetchall() == [(12.5, 1)]


def foreign(path):
    path.unlink()
    with closing(sqlite3.connect(path)) as connection:
        connection.execute("CREATE TABLE recipes (x)")


def garbled_state(path):
    with closing(sqlite3.connect(path)) as connection, connection:
        connection.execute("UPDATE state SET json = '{' WHERE part = 'battery'")


@pytest.mark.parametrize(
    "damage",
    [
        lambda path: path.write_bytes(b"\x55" * 8192),
        lambda path: path.write_bytes(path.read_bytes()[:5000]),
        lambda path: path.write_bytes(path.read_bytes()[:4096].ljust(path.stat().st_size, b"\xff")),
        foreign,
        garbled_state,
    ],
)
def test_a_damaged_store_is_set_aside_and_the_room_charges_on_arrival(tmp_path, damage):
    path = tmp_path / database.FILE_NAME
    for number in (1, 2):
        persistence = Persistence(make_site(), tmp_path, HandClock())
        persistence.commit(NOON)
        persistence.store.close()
        damage(path)
        before = path.read_bytes()
        persistence = Persistence(make_site(), tmp_path, HandClock())
        assert persistence.commit(NOON)
        persistence.store.close()
        assert (tmp_path / f"damaged-{number}" / database.FILE_NAME).read_bytes() == before
        assert (persistence.engine.room.mode, persistence.engine.room.books_lost_at) == ("arrival", NOON)
        assert {b.stage for b in persistence.engine.room.batteries.values()} == {"doubtful", "on_truck"}


def test_a_room_in_which_nothing_happens_is_written_once_a_quarter_hour(tmp_path):
    clock = HandClock()
    persistence = Persistence(make_site(), tmp_path, clock)
    persistence.engine.handle(Arrival(type="A"), clock.now())
    writes = set()
    for _ in range(3600 // 2):
        clock.time += 2
        persistence.engine.tick(persistence.now())
        persistence.commit(persistence.now())
        writes.add(persistence.store.written_at - NOON)
    persistence.store.close()
    assert writes == {2, 900, 1800, 2700, 3600}


def days_of_history(first, days):
    for slot in range(days * DAY // SLOT_S):
        time = first + slot * SLOT_S
        yield Slot(time, SLOT_S, 0.1, 0.0, None, None, 4.0)
        yield Usage(time, "C1", "A", 1.0, 0.0, 0.1, 0.0, metered=True)


def test_old_usage_is_rolled_up_by_day_and_older_history_is_dropped(tmp_path):
    midnight = NOON - DAY / 2
    store = write(tmp_path, days_of_history(midnight, 80))
    for _ in range(20):
        store.tidy(make_site(site={"keep_days": 70}))
    store.close()
    usage = stored(tmp_path, Usage)
    assert usage[0] == Usage(midnight + 9 * DAY, "C1", "A", 96.0, 0.0, pytest.approx(9.6), 0.0, True)
    assert (len(usage), sum(row.grid_kwh for row in usage)) == (5 + 66 * 96, 71 * 96)


def test_a_clock_that_leaps_ahead_drops_nothing(tmp_path):
    store = write(tmp_path, [*days_of_history(NOON, 3), *days_of_history(NOON + 3650 * DAY, 1)])
    store.tidy(make_site(site={"keep_days": 70}))
    store.close()
    assert len(stored(tmp_path, Usage)) == 4 * 96


def test_only_the_newest_event_ids_are_kept(tmp_path, monkeypatch):
    monkeypatch.setattr(upkeep, "REMEMBERED_EVENTS", 2)
    store = Store(tmp_path)
    for name in "abc":
        store.add_reply("arrival", name, NOON, {"ok": True})
    store.commit(store.saved, None, NOON)
    store.tidy(make_site())
    assert [bool(store.reply_to("arrival", name)) for name in "abc"] == [False, True, True]
    store.close()
