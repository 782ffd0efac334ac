"""The books begin in a room that is already at work, with batteries on its chargers."""

import pytest

from controller.room.state import Room
from controller.timeline.history import Swap
from drivers.simulated.pack import Pack
from tests.support.bench import PROFILE, Bench, charger, kind

TWO_TYPES = [kind(spares=1), kind("B", spares=1)]


def begun_with_a_battery_on_c1(types, *, says_complete=False):
    names = [one["name"] for one in types]
    bench = Bench(types, [charger(n, types=names) for n in (1, 2)])
    pack = Pack(PROFILE, "A")
    pack.fill()
    bench.chargers["C1"].plug(pack)
    if says_complete:
        bench.switch_on("C1")
        bench.clock.time += 600
    bench.engine.room = Room()
    bench.restart()
    bench.settle()
    return bench


@pytest.mark.parametrize("types", [[kind()], TWO_TYPES], ids=["one type", "two types"])
def test_the_first_driver_is_not_sent_to_a_charger_that_is_taken(types):
    bench = begun_with_a_battery_on_c1(types)
    bench.wait(minutes=2)
    assert bench.arrive("X").put_on == "C2"


@pytest.mark.parametrize("says_complete", [False, True])
def test_a_full_battery_of_unknown_type_is_asked_about_until_someone_says(says_complete):
    bench = begun_with_a_battery_on_c1(TWO_TYPES, says_complete=says_complete)
    bench.wait(hours=3)
    assert ("identify", None, "C1") in bench.tasks
    bench.command("set_state", charger="C1", type="A", state="ready")
    assert (bench.stock()[0], bench.arrive("X").take_from) == (1, "C1")
    assert [swap.battery for swap in bench.recorded(Swap)] == ["X"]


def test_only_as_many_give_way_as_chargers_are_needed():
    bench = begun_with_a_battery_on_c1(TWO_TYPES, says_complete=True)
    bench.plug("C2")
    bench.wait(hours=5)
    bench.arrive("X")
    bench.wait(minutes=20)
    moves = [task for task in bench.tasks if task[0] != "count"]
    assert moves == [("connect", "X", "C1"), ("identify", None, "C2")]


@pytest.mark.parametrize("says_complete", [False, True])
def test_no_label_is_sure_while_it_is_unknown_which_spare_stands_on_a_charger(says_complete):
    bench = begun_with_a_battery_on_c1([kind(spares=["A1", "A2", "A3"])], says_complete=says_complete)
    in_stock = [row for row in bench.views.batteries.batteries if row.labelled and row.state == "ready"]
    assert {row.guessed for row in in_stock} == {True}
