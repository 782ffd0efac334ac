"""A waiting truck is called to its battery, and something fails before the driver gets there."""

import pytest

from controller.world.glitches import controller_outage, power_cut
from drivers.units import HOUR, MINUTE
from tests.support.bench import RELAY, Bench, charger, kind, metered

CALL = ("hand_over", "X", "C1")


def called(**wiring):
    """The truck's own battery goes on C2, and is held."""
    bench = Bench([kind(spares=1, rest_hours=0)], [charger(1, **wiring), charger(2)])
    bench.arrive("X", charger="C1")
    bench.plug("C1")
    bench.swap("Y", truck="T2")
    bench.command("hold", battery="Y")
    for _ in range(60):
        bench.wait(minutes=5)
        if CALL in bench.tasks:
            return bench
    raise AssertionError("the truck was never called")


@pytest.mark.parametrize("wiring", [{}, RELAY, metered(1)], ids=["sensing", "bare", "metered"])
def test_a_call_outlasts_an_outage(wiring):
    bench = called(**wiring)
    bench.start(controller_outage(bench.world, 30 * MINUTE))
    bench.wait(minutes=32)
    assert CALL in bench.tasks


def test_it_is_not_shown_again_if_the_battery_has_gone():
    bench = called()
    bench.start(controller_outage(bench.world, HOUR))
    bench.chargers["C1"].unplug()
    bench.wait(hours=1, seconds=1)
    assert CALL not in bench.tasks
    bench.wait(minutes=1)
    assert (bench.tasks, bench.stock()[0]) == ([], 0)


@pytest.mark.parametrize("of_controller", [False, True])
def test_a_charger_that_tops_the_battery_up_after_a_power_cut_shows_no_swap(of_controller):
    bench = called()
    bench.start(power_cut(bench.world, ["C1"], MINUTE, of_controller=of_controller))
    bench.wait(minutes=8, step_s=30)
    assert bench.tasks == [CALL]
    assert (bench.room.batteries["X"].truck, len(bench.room.batteries)) == ("T2", 3)


def test_the_truck_has_its_battery_if_another_turns_out_to_stand_there():
    bench = called()
    bench.start(power_cut(bench.world, ["C1"], 5 * MINUTE, of_controller=True))
    bench.chargers["C1"].unplug()
    bench.plug("C1")
    bench.wait(minutes=40)
    assert (bench.room.queue, bench.room.batteries["X"].truck, bench.tasks) == ((), "T2", [])


def test_a_count_does_not_book_a_battery_anew_while_its_truck_is_being_called():
    bench = Bench([kind(spares=0)], [charger(1)])
    bench.swap("X", truck="T1")
    bench.command("count", type="A", ready=1, empty=0)
    bench.wait(minutes=6)
    bench.command("count", type="A", ready=1, empty=0)
    assert ([task[0] for task in bench.tasks], bench.stock()[0]) == (["hand_over"], 0)


def test_a_battery_that_was_never_fetched_keeps_its_label_through_a_long_power_cut():
    bench = called()
    bench.start(power_cut(bench.world, ["C1"], HOUR, of_controller=False))
    bench.wait(minutes=70)
    assert (bench.where("X"), bench.tasks) == (("ready", "C1"), [])
