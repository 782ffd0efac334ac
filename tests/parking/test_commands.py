"""`in/parked`, commands, the inhibit, observing, and a site file or clock that changes while trucks stand."""

import datetime as dt
from dataclasses import replace

import pytest

from controller.control.engine import Engine
from controller.control.io_settings import IoSettings
from controller.forecast.memory import Memory
from controller.protocol import events
from controller.room.commands import ONLY_OBSERVING
from controller.room.rules import Inhibited
from drivers.chargers.reading import Reading, State
from drivers.units import HOUR, MINUTE
from tests.support.depot import PROFILE_KWH, SHIFT, SHOW_CURRENT, Depot, at, chargers, night, site_of

NOT_READY = "truck_not_ready", "C1"


def stamp(moment):
    return dt.datetime.fromtimestamp(moment, dt.UTC).isoformat()


def test_an_announced_truck_is_full_by_the_time_that_it_states(wiring):
    stay = replace(night(1, kwh=5), unplugged=at(0, "20:00"), needed_at=at(0, "20:00"))
    depot = Depot(site_of(wiring, 1), [stay]).until(0, "16:30")
    assert depot.trucks()["C1"]["needed_at"].timestamp() == at(0, "20:00")
    assert (depot.until(1, "07:00").short, depot.late_s, depot.cuts, depot.alarms) == ([], 0, 0, {})


@pytest.mark.parametrize(("told", "hours"), [({"kwh": 6}, 2), ({"soc": 20}, 4), ({"soc": 20, "kwh": 2}, 1)])
def test_the_stated_need_sets_when_the_truck_will_be_ready(told, hours):
    depot = Depot(site_of("sensing", 1), [night(1)]).until(0, "17:00")
    assert depot.send("parked", charger="C1", truck="X9", **told)["ok"]
    row = depot.trucks()["C1"]
    assert (row["truck"], row["ready_at"] - row["start"]) == ("X9", dt.timedelta(hours=hours))


def test_a_truck_that_is_announced_away_from_its_place_gets_a_warning():
    depot = Depot(site_of("metered")).until(0, "17:00")
    reply = depot.send("parked", charger="C1", truck="TC2")
    assert (reply["ok"], reply.get("warning")) == (True, 'truck "TC2" usually parks at charger "C2"')
    assert not depot.send("parked", charger="C2", truck="TC2").get("warning")


def test_a_truck_that_is_announced_at_a_bare_relay_that_is_on_gets_a_whole_charge():
    stay = replace(
        night(1, 1, came="02:00", kwh=18, days=0), unplugged=at(1, "09:00"), needed_at=at(1, "09:00")
    )
    depot = Depot(site_of("bare", 1), [stay]).until(1, "10:00")
    assert (depot.began("C1"), depot.short, depot.cuts) == (at(1, "02:00"), [], 0)


@pytest.mark.parametrize("wiring", SHOW_CURRENT)
def test_an_announced_truck_that_never_shows_is_missed_during_a_shift(wiring):
    depot = Depot(site_of(wiring, 1), start=at(0, "07:00"))
    depot.send("parked", charger="C1", kwh=12, needed_at=stamp(at(0, "11:00")))
    assert list(depot.until(0, "07:20").warnings()) == [("not_plugged_in", "C1")]
    assert depot.until(0, "11:15").warnings() == {}


@pytest.mark.parametrize(
    ("kind", "fields", "error"),
    [
        ("parked", {"charger": "C9"}, "C9"),
        ("parked", {"charger": "C1", "type": "Z"}, '"Z"'),
        ("parked", {"charger": "C1", "type": "B"}, 'type "B" cannot be charged in a truck at charger "C1"'),
        ("parked", {"charger": "S1"}, 'charger "S1" fits no type with charging'),
        ("parked", {"charger": "C1", "needed_at": stamp(at(0, "11:00"))}, "within the next 60 days"),
        ("parked", {"charger": "C1", "needed_at": stamp(at(70, "11:00"))}, "within the next 60 days"),
        ("parked", {"charger": "C1", "needed_at": "2024-06-11T06:00"}, "a time with an offset, such as"),
        ("parked", {"charger": "C1", "needed_at": "06:00"}, "a time with an offset, such as"),
        ("parked", {"charger": "C1", "kwh": -1}, "kwh"),
        ("arrival", {"type": "A"}, "is never swapped"),
        ("arrival", {"type": "B", "charger": "C1"}, "only for parked trucks"),
        ("command", {"command": "charge_now", "charger": "C1"}, 'no truck is plugged in at charger "C1"'),
    ],
)
def test_an_event_that_cannot_be_true_is_refused_and_changes_nothing(kind, fields, error):
    types = [{"name": "A", "charging": "in_truck"}, {"name": "B", "spares": 1}]
    rows = [*chargers("sensing", 1), *chargers("sensing", 1, "B", "S", 5030, named=False)]
    site = site_of("sensing", battery_types=[t | {"profile_kwh": PROFILE_KWH} for t in types], chargers=rows)
    depot = Depot(site).until(0, "12:00")
    room = depot.engine.room
    assert error in depot.interface.send(kind, **fields)()["error"]
    assert depot.engine.room is room


@pytest.mark.parametrize("time", ["12:30", "17:00"])
def test_charge_now_starts_a_truck_at_once(wiring, time):
    depot = Depot(site_of(wiring, 1), [night(1, came="12:20" if time == "12:30" else "16:05")]).until(0, time)
    assert depot.send("command", command="charge_now", charger="C1")["ok"]
    assert (depot.until(1, "07:00").began("C1"), depot.short, depot.cuts) == (at(0, time), [], 0)
    assert depot.alarms == {}


@pytest.mark.parametrize("time", ["17:00", "23:00"], ids=["waiting", "charging"])
@pytest.mark.parametrize("how", ["hold", "inhibit"])
def test_a_truck_that_is_held_or_inhibited_is_warned_of_and_charges_afterwards(wiring, time, how):
    def halt(active):
        if how == "inhibit":
            depot.engine.handle(Inhibited(active), depot.now)
        else:
            assert depot.send("command", command="hold" if active else "release", charger="C1")["ok"]
        depot.until(depot.now)

    depot = Depot(site_of(wiring, 1), [night(1, kwh=18)], learned=False).until(0, time)
    halt(True)
    assert depot.warnings()[NOT_READY].endswith("is held." if how == "hold" else "is inhibited.")
    assert depot.until(1, "01:00").began("C1", at(0, time)) is None
    halt(False)
    assert depot.until(1, "01:01").warnings() == {}
    assert (depot.began("C1", at(0, time)), depot.until(1, "07:00").short) == (at(1, "01:00"), [])


def test_a_hold_ends_with_the_stay(wiring):
    depot = Depot(site_of(wiring, 1), [night(1), night(1, 1)]).until(0, "17:00")
    depot.send("command", command="hold", charger="C1")
    depot.until(2, "07:00")
    assert [left.is_short for left in depot.world.score.departures] == [True, False]
    assert depot.judge.unwarned() == []


def test_a_truck_at_a_charger_that_is_out_of_service_is_warned_of(wiring):
    depot = Depot(site_of(wiring, 1), [night(1)])
    depot.send("command", command="out_of_service", charger="C1")
    assert depot.until(1, "07:00").short == ["TC1"]
    assert depot.judge.unwarned() == []


def test_a_daemon_that_only_observes_follows_a_truck_and_says_that_it_cannot_start_one():
    now = at(0, "16:05")
    engine = Engine(site_of("sensing", 1), Memory(), now, io=IoSettings(can_switch=False))
    engine.sense("C1", Reading(State.CHARGING, True, 6.0, 0.0), now)
    order = events.parse("command", {"command": "hold", "charger": "C1"})[0]
    assert (engine.room.trucks["C1"].stage, engine.handle(order, now).warning) == ("charging", ONLY_OBSERVING)


@pytest.mark.parametrize("time", ["18:00", "23:00"], ids=["waiting", "charging"])
@pytest.mark.parametrize("begins", ["04:00", "08:00"])
def test_a_reload_with_other_shifts_and_names_keeps_the_trucks_and_moves_their_need(wiring, time, begins):
    depot = Depot(site_of(wiring, 1), [replace(night(1), unplugged=at(1, begins))]).until(0, time)
    rows = [row | {"types": ["New"]} for row in chargers(wiring, 1)]
    site = site_of(wiring, 1, {"name": "New", "was": "A"}, shifts=[{**SHIFT, "from": begins}], chargers=rows)
    depot.engine.load_site(site, depot.now)
    depot.world.touch("C1")
    row = depot.until(depot.now + MINUTE).trucks()["C1"]
    assert (row["type"], row["needed_at"].timestamp()) == ("New", at(1, begins))
    assert (depot.until(1, "09:00").short, depot.cuts, depot.alarms) == ([], 0, {})


def test_a_place_that_a_reload_adds_in_the_evening_charges_its_truck(wiring):
    depot = Depot(site_of(wiring, 2), [night(1), night(2)])
    depot.engine.load_site(site_of(wiring, 1), depot.now)
    depot.until(0, "18:00").engine.load_site(site_of(wiring, 2), depot.now)
    depot.world.touched.update(depot.chargers)
    assert (depot.until(1, "07:00").short, depot.alarms) == ([], {})


def test_a_reload_that_makes_the_type_swapped_cuts_no_charge(wiring):
    depot = Depot(site_of(wiring, 1), [night(1)]).until(0, "23:00")
    site = site_of(
        wiring, 1, {"charging": "swapped", "trucks": None}, chargers=chargers(wiring, 1, named=False)
    )
    depot.engine.load_site(site, depot.now)
    depot.world.touch("C1")
    assert (depot.until(1, "03:00").trucks(), depot.cuts) == ({}, 0)


@pytest.mark.parametrize("step_s", [-HOUR, HOUR, 9 * HOUR, -365 * 24 * HOUR])
def test_a_step_of_the_clock_cuts_no_charge(wiring, step_s):
    depot = Depot(site_of(wiring, 1), [night(1)]).until(0, "23:00")
    depot.world.controller_clock_error_s = step_s
    depot.engine.step_clock(step_s, depot.controller_now)
    depot._clock_error_s = step_s
    assert (depot.until(1, "07:00").short, depot.cuts) == ([], 0)
