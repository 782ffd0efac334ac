"""Ways in which a flat battery can pass for a ready one. Each is judged by the simulated world."""

import pytest

from controller.timeline.history import Swap
from controller.world.glitches import breaker_trip, power_cut
from controller.world.injected_faults import InjectedFaults
from drivers.chargers.reading import State
from drivers.simulated.charger_physics import Fault
from drivers.units import HOUR
from tests.support.bench import PROFILE, RELAY, Bench, charger, kind, metered


def one_battery_charging(**wiring):
    """The only spare has left, so the next driver can only be sent to this one."""
    bench = Bench([kind(spares=1, rest_hours=0)], [charger(1, **wiring)])
    bench.driver()
    assert bench.chargers["C1"].power_kw == 8
    return bench


def ready(bench):
    return bench.views.stock["A"].ready


def kinds_of_tasks(bench):
    return [task.kind for task in bench.views.tasks.tasks]


def test_a_charge_goes_on_after_room_and_daemon_lost_power():
    bench = one_battery_charging()
    bench.wait(minutes=15)
    bench.start(power_cut(bench.world, ["C1"], 4 * HOUR, of_controller=True))
    bench.wait(hours=4, minutes=5)
    assert (ready(bench), bench.chargers["C1"].power_kw) == (0, 8)
    bench.wait(hours=3)
    bench.driver()
    assert (bench.flat_advised, bench.world.score.waiting, bench.chargers["C1"].completed) == ([], [], 1)


@pytest.mark.parametrize("after_minutes", [10, 55, 100])
def test_a_tripped_breaker_behind_a_meter_is_no_finished_charge(after_minutes):
    bench = one_battery_charging(**metered(1))
    bench.wait(minutes=after_minutes)
    bench.start(breaker_trip(bench.world, "C1", 5 * HOUR))
    bench.wait(hours=1)
    assert (ready(bench), kinds_of_tasks(bench)) == (0, ["check"])
    assert [code for code, _ in bench.alarms] == ["battery_doubtful"]
    bench.wait(hours=4, minutes=1)
    assert bench.chargers["C1"].power_kw > 0
    bench.wait(hours=4)
    assert (bench.chargers["C1"].is_full, ready(bench), bench.tasks, bench.alarms) == (True, 1, [], set())


@pytest.mark.parametrize("after_seconds", [5, 1.5 * HOUR])
def test_a_charger_that_says_complete_too_soon_is_tried_again(after_seconds):
    bench = one_battery_charging()
    bench.wait(seconds=after_seconds)
    bench.chargers["C1"].end_early()
    bench.linger()
    assert ready(bench) == 0
    bench.wait(hours=3, minutes=10)
    assert (bench.chargers["C1"].is_full, ready(bench), bench.tasks) == (True, 1, [])


def test_a_charger_that_keeps_saying_so_gets_a_check():
    bench = one_battery_charging()
    bench.wait(seconds=5)
    bench.chargers["C1"].end_early(for_good=True)
    bench.wait(minutes=30)
    assert (ready(bench), kinds_of_tasks(bench), bench.chargers["C1"].starts) == (0, ["check"], 2)
    bench.driver()
    bench.attended = True
    bench.wait(hours=4)
    assert (bench.flat_advised, len(bench.world.score.waits)) == ([], 1)


@pytest.mark.parametrize("for_good", [False, True])
def test_a_metered_charger_that_gave_up_before_it_was_read_is_tried_again_and_then_checked(for_good):
    bench = Bench([kind(spares=1, rest_hours=0)], [charger(1, **metered(1))])
    bench.arrive("X")
    device = bench.chargers["C1"]
    device.plug(PROFILE)
    device.end_early(for_good=for_good)
    bench.wait(minutes=15)
    assert kinds_of_tasks(bench) == ["connect"]
    bench.send("connect", battery="X", charger="C1")
    bench.wait(hours=4)
    assert (device.is_full, kinds_of_tasks(bench)) == ((False, ["check"]) if for_good else (True, []))


@pytest.mark.parametrize("said", [State.EMPTY, State.CONNECTED, State.CHARGING, State.FAULT])
def test_a_blink_changes_nothing(said):
    bench = Bench([kind(spares=2, rest_hours=0)], [charger(1)])
    bench.driver()
    bench.driver()
    bench.wait(hours=4)
    before, tasks = bench.room.batteries, bench.tasks
    assert (bench.stock(), len(tasks)) == ((1, 0, 0, 1, 0), 1)
    bench.chargers["C1"].blink(said, 2.5)
    bench.settle()
    bench.wait(minutes=1)
    assert (bench.room.batteries, bench.tasks, bench.alarms) == (before, tasks, set())


def test_time_offline_is_not_charging_time_on_a_bare_relay():
    bench = one_battery_charging(**RELAY, invert=True)
    bench.wait(minutes=15)
    bench.start(power_cut(bench.world, ["C1"], 2.5 * HOUR, of_controller=False))
    for _ in range(14):
        bench.wait(minutes=30)
        assert ready(bench) <= bench.chargers["C1"].is_full
    assert (ready(bench), bench.chargers["C1"].cuts) == (1, 0)


def test_with_unreported_swaps_the_books_stay_near_the_truth_for_a_month():
    chargers = [charger(number) for number in range(1, 5)]
    bench = Bench([kind(spares=9)], chargers, faults=InjectedFaults(unreported_share=0.03))
    bench.attended, too_many = True, []
    for _ in range(30):
        for _ in range(4):
            for _ in range(6):
                bench.driver()
                bench.wait(minutes=10, step_s=HOUR)
            bench.wait(hours=5, step_s=HOUR)
        too_many.append(sum(bench.stock()[:2]) - sum(pack.is_full for pack in bench.world.packs()))
    assert sum(too_many) <= 30
    assert max(too_many[-10:]) <= 2
    assert len(bench.flat_advised) <= 2
    assert bench.world.score.checks_asked <= 720 / 10


def test_a_nearly_full_battery_that_a_waiting_driver_takes_is_his():
    bench = Bench([kind(spares=1)], [charger(1), charger(2)], faults=InjectedFaults(impatient_share=1))
    bench.attended = True
    bench.driver(truck="T1")
    bench.wait(hours=2.5)
    bench.driver(truck="T2")
    bench.wait(hours=48, step_s=HOUR)
    assert [seconds for _, seconds in bench.world.score.waits] == [600]
    assert (bench.stock(), bench.tasks) == ((1, 0, 0, 0, 0), [])
    bench.driver(truck="T1")
    assert (bench.flat_advised, bench.world.score.waiting) == ([], [])


@pytest.mark.parametrize("truck", [None, "T1"])
def test_a_second_press_loses_no_battery_and_reserves_no_charger(truck):
    bench = Bench([kind(spares=2)], [charger(1), charger(2)])
    bench.driver()
    bench.driver()
    bench.wait(hours=5)
    bench.driver(truck=truck)
    bench.wait(seconds=2)
    bench.arrive(truck=truck)
    bench.wait(hours=48, step_s=HOUR)
    assert (bench.stock(), bench.tasks) == ((2, 0, 0, 0, 0), [])
    bench.driver()
    bench.driver()
    assert (bench.flat_advised, bench.world.score.waiting) == ([], [])


def test_a_faulted_charger_that_lost_its_battery_is_not_offered():
    bench = Bench()
    bench.attended = True
    bench.driver()
    bench.chargers["C1"].inject(Fault.FAULT_CODE)
    bench.wait(minutes=2, step_s=10)
    assert bench.chargers["C2"].power_kw == 8
    assert bench.arrive().put_on == "C3"


@pytest.mark.parametrize("types", [["A"], ["A", "B"]])
def test_an_unreported_battery_behind_a_meter_goes_on_after_the_inhibit(types):
    chargers = [charger(1, **metered(1), types=types), charger(2, types=["B"])]
    bench = Bench([kind(), kind("B", spares=0)], chargers, inhibit={"topic": "fan"})
    bench.switch_on("C1")
    bench.plug("C1")
    bench.wait(minutes=30)
    bench.inhibit(True)
    bench.wait(minutes=20)
    assert bench.chargers["C1"].power_kw == 0
    bench.inhibit(False)
    bench.wait(hours=3)
    assert bench.chargers["C1"].is_full


def test_a_task_that_nobody_does_is_overdue_and_its_charger_is_offered_again():
    bench = Bench([kind(spares=3)], [charger(1)])
    assert bench.arrive("X").put_on == "C1"
    assert bench.arrive("Y").put_on is None
    bench.wait(hours=4)
    (task,) = [task for task in bench.views.tasks.tasks if task.kind == "connect"]
    assert bench.views.stock["A"].next_put_on == "C1"
    assert (task.battery, task.overdue) == ("X", True)
    assert bench.swap("Z").put_on == "C1"
    assert bench.where("Z") == ("charging", "C1")


def metered_room(spares, *numbers):
    bench = Bench([kind(spares=spares, rest_hours=0)], [charger(n, **metered(n)) for n in numbers])
    bench.attended = True
    return bench


def test_a_driver_who_swaps_at_the_wrong_dark_charger_leaves_no_flat_battery_as_ready():
    bench = metered_room(2, 1, 2)
    for _ in range(2):
        bench.driver()
    bench.wait(hours=5)
    (other,) = {"C1", "C2"} - {bench.arrive().take_from}
    bench.unplug(other)
    bench.plug(other)
    bench.wait(hours=1)
    for _ in range(ready(bench)):
        bench.driver()
    assert (bench.flat_advised, bench.chargers[other].power_kw > 0) == ([], True)


def test_a_battery_that_was_pulled_from_a_relay_in_mid_charge_is_found_and_charged():
    bench = metered_room(1, 1)
    bench.driver()
    bench.wait(minutes=61)
    pack = bench.unplug("C1")
    bench.world.shelve(pack, as_charged=False)
    bench.wait(hours=6)
    assert (pack.is_full, ready(bench), bench.tasks) == (True, 1, [])


def test_a_battery_that_was_cleared_off_a_relay_is_charged_once_it_is_back_in_service():
    bench = metered_room(1, 1)
    bench.driver()
    bench.wait(minutes=30)
    name, pack = bench.room.occupant["C1"].id, bench.chargers["C1"].pack
    bench.command("out_of_service", battery=name)
    bench.wait(hours=1)
    assert (bench.chargers["C1"].pack, bench.tasks) == (None, [])
    bench.command("in_service", battery=name)
    bench.wait(hours=5)
    assert (pack.is_full, ready(bench)) == (True, 1)


def test_what_the_last_battery_took_while_its_charger_was_out_of_reach_is_no_credit_to_the_next():
    bench = one_battery_charging()
    device = bench.chargers["C1"]
    device.inject(Fault.OFFLINE)
    bench.wait(hours=3.5)
    device.unplug()
    bench.plug("C1")
    bench.arrive("NEXT", charger="C1")
    bench.wait(minutes=5)
    device.clear()
    bench.wait(minutes=15)
    device.end_early()
    bench.wait(minutes=10)
    assert (device.pack.is_flat, bench.where("NEXT")) == (True, ("charging", "C1"))
    bench.wait(hours=3)
    assert (device.pack.is_full, bench.where("NEXT")[0]) == (True, "ready")


def test_what_a_charger_holds_when_it_comes_back_is_not_taken_for_a_battery_sent_there_since():
    types = [kind(spares=1, rest_hours=0), kind("B", spares=1, rest_hours=0)]
    bench = Bench(types, [charger(1, types=["A", "B"])])
    device = bench.chargers["C1"]
    device.inject(Fault.OFFLINE)
    bench.wait(minutes=5)
    bench.arrive("EMPTY B", type="B")
    bench.arrive("EMPTY A")
    device.plug(bench.world.off_the_truck(Swap(bench.now, "A"), None))
    bench.switch_on("C1")
    device.clear()
    bench.wait(minutes=20)
    assert kinds_of_tasks(bench) == ["check"]


def test_a_battery_is_not_taken_to_have_moved_while_its_charger_still_holds_it():
    bench = Bench([kind(spares=["A1", "A2"])], [charger(1), charger(2)])
    bench.swap("X")
    bench.chargers["C1"].pause(HOUR)
    bench.wait(minutes=15)
    assert bench.tasks == [("connect", "X", "C2")]
    bench.plug("C2")
    assert bench.where("X") == ("on_charger", "C1")
    assert bench.room.occupant["C2"].id != "X"
