import pytest

from controller.room import draft
from controller.room.draft import Refusal
from controller.timeline.history import Swap, Wait, WrongPick
from drivers.units import HOUR
from tests.support.bench import NOON, Bench, charger, kind


def test_a_battery_goes_round_the_room():
    bench = Bench()
    answer = bench.arrive("X", truck="T1")
    assert (answer.take, answer.take_from, answer.put_on) == ("A1", None, "C1")
    assert (bench.where("A1"), bench.where("X")) == (("on_truck", None), ("waiting", None))
    assert bench.tasks == [("connect", "X", "C1")]
    bench.plug("C1")
    assert (bench.where("X"), bench.tasks, bench.stock()) == (("charging", "C1"), [], (1, 0, 1, 0, 0))
    bench.wait(hours=3)
    assert bench.where("X") == ("resting", "C1")
    assert not bench.enabled["C1"]
    bench.wait(hours=1)
    assert bench.stock() == (2, 0, 0, 0, 0)


def test_the_longest_rested_is_advised_and_its_charger_is_offered_for_the_empty_one():
    bench = Bench([kind(spares=[])], [charger(1), charger(2)])
    for battery, name in (("late", "C2"), ("early", "C1")):
        bench.command("set_state", battery=battery, type="A", state="waiting")
        bench.send("connect", battery=battery, charger=name)
    bench.plug("C1")
    bench.wait(hours=1)
    bench.plug("C2")
    bench.wait(hours=5)
    answer = bench.arrive("X")
    assert (answer.take, answer.take_from, answer.put_on) == ("early", "C1", "C1")


def test_a_truck_waits_and_gets_the_first_battery_that_is_ready():
    bench = Bench([kind(spares=0)])
    assert bench.swap("X", truck="T1").take is None
    assert bench.stock() == (0, 0, 1, 0, 1)
    assert ("truck_waiting", "A") in bench.alarms
    bench.wait(hours=4)
    assert (bench.stock(), bench.tasks, bench.alarms) == ((0, 0, 0, 0, 0), [("hand_over", "X", "C1")], set())
    assert bench.recorded(Wait) == [Wait(NOON + 4 * HOUR, NOON, "A", "T1")]
    bench.unplug("C1")
    assert bench.tasks == []


def test_a_site_with_only_a_button_keeps_its_count_for_weeks():
    bench = Bench([kind(spares=3)])
    for _ in range(60):
        assert bench.swap().take
        bench.wait(hours=3, step_s=HOUR / 2)
        assert sum(bench.stock()) == 3
    assert len(bench.room.batteries) <= 5


def test_counted_spares_get_their_labels_from_scans():
    bench = Bench([kind(spares=2)])
    bench.swap("X", truck="T1")
    bench.send("pick", battery="L1", truck="T1")
    bench.swap("Y", truck="T2")
    bench.wait(hours=5)
    bench.swap("L2", truck="T2")
    assert set(bench.room.batteries) == {"X", "Y", "L1", "L2"}
    assert bench.recorded(WrongPick) == []


def test_a_scanned_wrong_pick_puts_the_advised_battery_back():
    bench = Bench()
    bench.arrive("X", truck="T1")
    bench.send("pick", battery="A2", truck="T1")
    assert (bench.where("A1")[0], bench.room.batteries["A2"].truck) == ("ready", "T1")
    assert [(pick.battery, pick.advised) for pick in bench.recorded(WrongPick)] == [("A2", "A1")]


def test_a_pick_scanned_before_its_arrival_is_one_swap():
    bench = Bench()
    bench.send("pick", battery="A1", truck="T1")
    assert bench.arrive("X", truck="T1").take == "A1"
    assert bench.stock() == (1, 0, 0, 1, 0)


def test_a_connect_scanned_before_its_arrival_is_one_swap():
    bench = Bench()
    bench.send("connect", battery="X", charger="C2")
    bench.plug("C2")
    assert bench.arrive("X").put_on == "C2"
    assert bench.stock() == (1, 0, 1, 0, 0)


@pytest.mark.parametrize("label", ["new", "A1"])
@pytest.mark.parametrize("place", ["C1", "C2"])
def test_a_button_and_then_a_scan_at_the_charger_are_one_swap(label, place):
    bench = Bench([kind(), kind("B", spares=0)], [charger(n, types=["A", "B"]) for n in (1, 2)])
    assert bench.arrive().put_on == "C1"
    bench.send("connect", battery=label, charger=place)
    bench.plug(place)
    assert (bench.where(label), bench.stock(), bench.tasks) == (("charging", place), (1, 0, 1, 0, 0), [])


def two_ready_on_chargers():
    bench = Bench()
    bench.swap("X")
    bench.wait(minutes=30)
    bench.swap("Y")
    bench.wait(hours=5)
    return bench


def test_the_chargers_show_an_unscanned_wrong_pick():
    bench = two_ready_on_chargers()
    assert bench.arrive("Z").take == "X"
    bench.unplug("C2")
    assert (bench.where("X"), bench.where("Y")) == (("ready", "C1"), ("on_truck", None))


def test_an_advised_battery_that_stays_on_its_charger_comes_back_into_stock():
    bench = two_ready_on_chargers()
    bench.unplug("C2")
    assert bench.arrive("Z", charger="C3").take == "X"
    bench.wait(minutes=25)
    assert (bench.where("X"), bench.where("Y")) == (("ready", "C1"), ("on_truck", None))


def test_a_battery_that_the_books_had_in_the_room_arrives():
    bench = Bench()
    bench.swap("X", truck="T1")
    bench.wait(hours=1)
    answer = bench.arrive("A2", truck="T1")
    assert answer.take == "A1"
    assert bench.stock() == (0, 0, 1, 1, 0)


def test_the_books_follow_a_battery_to_another_charger():
    bench = Bench()
    assert bench.arrive("X").put_on == "C1"
    bench.plug("C3")
    assert (bench.where("X"), bench.tasks) == (("charging", "C3"), [])


def test_a_scan_corrects_a_guess_without_touching_the_charge():
    bench = Bench()
    bench.arrive("X")
    bench.arrive("Y")
    bench.plug("C1")
    bench.send("connect", battery="Y", charger="C1")
    assert (bench.where("Y"), bench.where("X")) == (("charging", "C1"), ("waiting", None))
    assert (bench.chargers["C1"].cuts, bench.tasks) == (0, [("connect", "X", "C2")])


def test_a_battery_connected_before_the_button_is_pressed_is_the_one_that_arrived():
    bench = Bench()
    bench.plug("C2")
    bench.wait(minutes=2)
    assert bench.arrive("X").put_on == "C2"
    assert bench.where("X") == ("charging", "C2")


def test_a_battery_of_no_clear_type_that_nobody_reports_is_charged_with_an_alarm():
    bench = Bench([kind(), kind("B", spares=0)], [charger(n, types=["A", "B"]) for n in (1, 2)])
    bench.plan()
    bench.plug("C2")
    bench.wait(minutes=10)
    assert (bench.chargers["C2"].power_kw, bench.alarms) == (8, {("unknown_battery", "C2")})
    bench.wait(hours=4)
    assert (bench.chargers["C2"].completed, bench.alarms) == (1, set())


def test_with_every_charger_taken_people_are_asked_to_clear_one():
    bench = Bench(None, [charger(1)])
    bench.swap("X")
    assert bench.swap("Y").put_on is None
    bench.wait(hours=3)
    assert [task.text for task in bench.views.tasks.tasks] == ["Take X off C1. Put Y from the rack on C1."]
    bench.unplug("C1")
    bench.plug("C1")
    assert (bench.where("X"), bench.where("Y")) == (("resting", None), ("charging", "C1"))


def test_a_battery_pulled_in_mid_charge_needs_a_charger_again():
    bench = Bench()
    bench.swap("X")
    bench.wait(hours=1)
    bench.unplug("C1")
    assert (bench.where("X"), bench.tasks) == (("waiting", None), [("connect", "X", "C1")])


def test_the_least_versatile_solar_charger_is_offered_first():
    types = [kind(), kind("B", spares=1)]
    bench = Bench(types, [charger(1), charger(2, types=["A", "B"], solar=True), charger(3, solar=True)])
    assert [bench.arrive().put_on for _ in range(4)] == ["C3", "C2", "C1", None]


@pytest.mark.parametrize(
    ("claimed", "recorded"),
    [
        ("2026-03-10T10:00:00Z", NOON - 2 * HOUR),
        ("1970-01-01T00:00:00Z", NOON),
        ("2027-01-01T00:00:00Z", NOON),
    ],
)
def test_a_late_event_keeps_its_time_unless_that_is_absurd(claimed, recorded):
    bench = Bench()
    bench.arrive("X", time=claimed)
    assert bench.recorded(Swap)[0].time == recorded


@pytest.mark.parametrize(
    ("topic", "fields", "fault"),
    [
        ("arrival", {"type": "Z"}, 'no battery type "Z"; there are A, B'),
        ("arrival", {"battery": "new"}, 'send its "type" too'),
        ("arrival", {"battery": "A2", "type": "B"}, 'is of type "A"'),
        ("arrival", {"battery": "X"}, "second scan"),
        ("arrival", {"type": "A", "charger": "C9"}, 'no charger "C9"'),
        ("arrival", {"type": "B", "charger": "C1"}, "does not fit"),
        ("connect", {"battery": "X", "charger": "C2"}, "does not fit"),
        ("pick", {"battery": "new", "truck": "T9"}, 'no battery "new"'),
        ("command", {"command": "hold", "battery": "A2"}, "is ready"),
        ("command", {"command": "charge_now", "charger": "C2"}, "no known battery"),
        ("command", {"command": "cancel_wait", "truck": "T1"}, "not waiting"),
    ],
)
def test_an_impossible_event_is_refused_and_changes_nothing(topic, fields, fault):
    bench = Bench([kind(), kind("B", spares=1)], [charger(1), charger(2, types=["B"])])
    bench.arrive("X", truck="T1")
    before = bench.room
    with pytest.raises(Refusal, match=fault):
        bench.send(topic, **fields)
    assert bench.room is before
    assert bench.engine.take_records() == []


def test_unknown_batteries_are_limited(monkeypatch):
    monkeypatch.setattr(draft, "MAX_UNKNOWN_BATTERIES", 3)
    bench = Bench()
    for name in "XYZ":
        bench.arrive(name)
    with pytest.raises(Refusal, match="knows 5 batteries"):
        bench.arrive("W")
    assert bench.arrive("A1").put_on is None
