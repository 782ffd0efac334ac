"""Where people scan each battery onto its charger, a missing scan is a sign that it is not there."""

import pytest

from tests.support.bench import RELAY, Bench, charger, kind

WIRINGS = pytest.mark.parametrize("wiring", [{}, RELAY], ids=["sensing", "bare relay"])


def next_label(bench):
    return "A1" if bench.room.batteries["A1"].stage == "on_truck" else "X"


def swap_and_charge(bench, *, scanned):
    """Gives the tasks that stood while it charged."""
    label = next_label(bench)
    bench.swap(label)
    if scanned:
        bench.send("connect", battery=label, charger="C1")
    bench.wait(minutes=15)
    tasks = bench.tasks
    if tasks:
        bench.command("set_state", battery=label, state="waiting")
    bench.wait(hours=5, step_s=1800)
    return tasks


def used_to(wiring, *, scanned):
    bench = Bench([kind(spares=["A1"], rest_hours=0)], [charger(1, **wiring)])
    assert not any(swap_and_charge(bench, scanned=scanned) for _ in range(22))
    return bench


def test_a_battery_that_never_reached_its_bare_relay_is_not_advised():
    bench = used_to(RELAY, scanned=True)
    label = next_label(bench)
    assert bench.arrive(label).put_on == "C1"
    bench.chargers["C1"].unplug()
    bench.wait(minutes=15)
    assert [task.text for task in bench.views.tasks.tasks] == [
        f"Check {label} on C1: is it there, and is it full?"
    ]
    bench.wait(hours=6)
    assert (bench.arrive("Y").take, bench.tasks[0]) == (None, ("check", label, "C1"))


def test_a_label_that_was_only_guessed_onto_a_charger_is_not_advised():
    bench = used_to({}, scanned=True)
    label = next_label(bench)
    bench.swap(label)
    bench.wait(hours=5)
    doubts = {row.id: row.doubt for row in bench.views.batteries.batteries}
    assert (bench.stock()[0], doubts[label]) == (0, "unscanned")
    bench.command("set_state", battery=label, state="ready")
    assert (bench.stock()[0], bench.tasks) == (1, [])


@WIRINGS
def test_a_late_scan_settles_it_and_the_charge_runs_on(wiring):
    bench = used_to(wiring, scanned=True)
    label = next_label(bench)
    bench.swap(label)
    bench.wait(minutes=5)
    assert bench.tasks == []
    bench.wait(minutes=25)
    assert bench.tasks == [("check", label, "C1")]
    bench.send("connect", battery=label, charger="C1")
    assert bench.tasks == []
    bench.wait(hours=5)
    assert (bench.where(label), bench.chargers["C1"].cuts) == (("ready", "C1"), 0)


@WIRINGS
def test_nobody_is_asked_where_only_arrivals_are_scanned(wiring):
    assert used_to(wiring, scanned=False).stock()[0] == 1


@WIRINGS
def test_the_asking_ends_soon_after_people_give_up_scanning(wiring):
    bench = used_to(wiring, scanned=True)
    asked = [bool(swap_and_charge(bench, scanned=False)) for _ in range(6)]
    assert asked == [True, True, False, False, False, False]


def test_a_battery_that_is_not_there_is_looked_for_in_the_rack():
    bench = used_to(RELAY, scanned=True)
    label = next_label(bench)
    bench.arrive(label)
    bench.wait(minutes=15)
    bench.command("set_state", battery=label, state="on_truck")
    bench.wait(minutes=1)
    assert bench.tasks == [("count", None, None)]
