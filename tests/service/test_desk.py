"""What drivers and supervisors are told, and what each may do."""

import pytest

from controller.control.io_settings import IoSettings
from controller.protocol.payloads import NeedsSupervisor
from controller.report.build import build_report
from controller.service.persistence import FIRST_PLAN_S
from controller.store.database import reading
from tests.support.bench import NOON, Bench, charger, kind, make_site
from tests.support.recorded import TUESDAY, RecordedBench


@pytest.fixture
def room(tmp_path):
    benches = []

    def room(*site, **tables):
        benches.append(RecordedBench(tmp_path, *site, **tables))
        return benches[-1]

    yield room
    for bench in benches:
        bench.persistence.store.close()


def test_an_undone_swap_is_in_no_report_and_no_forecast_even_after_a_restart(room):
    bench = room([kind(spares=["A1"])])

    def counted():
        with reading(bench.folder) as connection:
            report = build_report(connection, bench.site, TUESDAY, TUESDAY)
        learned = bench.engine.memory.swaps(bench.site.type_named["A"], bench.now, 1).sum()
        return report.swaps, report.trucks_waited, learned, len(bench.room.queue)

    bench.swap("X", id="real", truck="T1")
    first = bench.arrive(id="slip", truck="T2")
    bench.arrive(id="cancelled", truck="T3")
    bench.wait(minutes=2)
    bench.command("cancel_wait", truck="T3")
    assert counted() == (3, 1, 3, 1)
    bench.restart()
    assert bench.command("undo", event="slip").ok and bench.command("undo", event="cancelled").ok
    assert counted() == (1, 0, 1, 0)
    assert bench.arrive(id="slip", truck="T2") == first
    bench.restart()
    assert counted() == (1, 0, 1, 0)
    assert [(e.kind, e.truck) for e in bench.history() if e.kind in ("swap", "wait")] == [("swap", "T1")]


@pytest.mark.parametrize("limit_kw", [None, 17])
def test_ten_waiting_trucks_each_get_the_time_at_which_they_are_served(room, limit_kw):
    bench = room([kind(spares=0)], site={"grid_limit_kw": limit_kw})
    bench.attended = True
    for number in range(10):
        bench.driver(truck=f"T{number}")
    told = bench.views.stock["A"].queue
    assert [(waiting.truck, waiting.place) for waiting in told] == [(f"T{n}", n + 1) for n in range(10)]
    bench.wait(hours=20, step_s=600)
    served = {swap.truck: swap.time + waited_s for swap, waited_s in bench.world.score.waits}
    errors_min = [(served[waiting.truck] - waiting.wait_until.timestamp()) / 60 for waiting in told]
    assert max(map(abs, errors_min)) <= 30, errors_min
    assert served["T9"] - served["T0"] > 8 * 3600


def test_the_reply_tells_a_truck_its_own_place_and_time(room):
    bench = room([kind(spares=0), kind("B", spares=0)], [charger(1), charger(2, types=["B"])])
    replies = [bench.arrive(type=name).payload() for name in "ABA"]
    assert [(reply["place"], reply["wait_until"][11:16]) for reply in replies] == [
        (1, "16:00"),
        (1, "16:00"),
        (2, "19:00"),
    ]


def test_a_truck_for_which_nothing_is_coming_gets_a_place_and_no_time(room):
    bench = room([kind(spares=["A1"])], [charger(1)])
    bench.swap("X")
    bench.command("hold", battery="X")
    assert bench.arrive("Y").payload() == {"id": None, "ok": True, "place": 1}
    assert bench.command("not_full", battery="A1").place == 1
    assert [waiting.place for waiting in bench.views.stock["A"].queue] == [1, 2]


def test_a_driver_records_swaps_and_answers_tasks_and_no_more(room):
    bench = room()

    def refused(name, **fields):
        before, reply = bench.room, bench.command(name, role="driver", **fields)
        assert reply.ok or bench.room is before
        assert reply.ok or isinstance(reply, NeedsSupervisor)
        return not reply.ok

    assert bench.swap("X", role="driver").ok
    for name in ("charge_now", "hold", "release", "out_of_service", "in_service", "inspected"):
        assert refused(name, battery="X")
    assert refused("set_mode", mode="arrival") and refused("set_limit", kw=0)
    assert refused("set_state", battery="X", state="ready") and refused("count", type="A", ready=9, empty=0)
    assert refused("set_state", charger="C2", state="ready")
    assert not refused("watered", battery="A2") and not refused("not_full", battery="A2")
    bench.wait(minutes=11)
    assert refused("set_state", battery="A2", state="gone")
    assert refused("set_state", battery="A2", state="waiting", charger="C1")
    for _ in range(2):  # The repeat comes when the task is gone.
        assert not refused("set_state", id="answer", battery="A2", state="ready")
    assert not refused("count", type="A", ready=1, empty=0)
    # A refusal is not remembered, so a supervisor can send the same event again.
    assert refused("hold", id="same", battery="X")
    assert bench.command("hold", role="supervisor", id="same", battery="X").ok


def test_a_swap_before_the_first_plan_waits_for_it(room):
    bench = room()
    bench.swap("X")
    assert bench.where("X") == ("on_charger", "C1")
    bench.plan(X=3)
    bench.wait(hours=1)
    assert bench.where("X") == ("on_charger", "C1")


def test_nor_does_a_plan_that_aged_while_the_daemon_was_down_start_it(room):
    bench = room()
    bench.plan()
    bench.swap("X")
    bench.clock.time += 7 * 3600
    bench.restart()
    assert bench.where("X") == ("on_charger", "C1")
    bench.wait(seconds=FIRST_PLAN_S)
    assert bench.where("X") == ("charging", "C1")


def test_the_room_charges_if_no_plan_ever_comes_however_often_it_restarts(room):
    bench = room()
    bench.swap("X")
    while bench.now < NOON + FIRST_PLAN_S:
        assert bench.where("X") == ("on_charger", "C1")
        bench.wait(minutes=1)
        bench.restart()
    assert bench.where("X") == ("charging", "C1")


def test_a_waiting_truck_does_not_wait_for_the_first_plan_too(room):
    bench = room([kind(spares=0)])
    bench.swap("X")
    assert bench.where("X") == ("charging", "C1")


@pytest.mark.parametrize(
    ("before", "after", "gained"),
    [
        (2, 4, {"A-3", "A-4"}),
        (["A1"], ["A1", "A2"], {"A2"}),
        (1, ["A1", "A2"], {"A2"}),
        (3, 2, set()),
    ],
)
def test_changed_spares_are_booked_once_and_a_count_is_asked_for(before, after, gained):
    bench = Bench([kind(spares=before)])
    known = set(bench.room.batteries)
    bench.restart()
    assert bench.tasks == []
    for _ in range(2):
        bench.restart(make_site([kind(spares=after)]))
    assert (set(bench.room.batteries) - known, bench.tasks) == (gained, [("count", None, None)])


def test_a_spare_that_was_scrapped_does_not_come_back_with_a_new_one():
    bench = Bench()
    bench.command("set_state", battery="A1", state="gone")
    bench.restart(make_site([kind(spares=["A1", "A2", "A3"])]))
    assert set(bench.room.batteries) == {"A2", "A3"}


def test_an_override_says_that_an_observer_switches_nothing():
    bench = Bench(io=IoSettings(can_switch=False))
    bench.arrive("X")
    assert "only observes" in bench.command("charge_now", battery="X").warning
    assert bench.command("watered", battery="X").warning is None


def test_a_label_in_the_wrong_case_is_warned_of(room):
    assert room().arrive("a2").warning == '"a2" is new to the room, and is not taken for "A2"'


def test_a_guessed_label_is_called_a_guess_until_someone_reads_it():
    bench = Bench()
    bench.swap("X")
    bench.swap("Y", truck="T2")
    bench.wait(hours=1)
    bench.arrive()
    bench.arrive(truck="T2")

    def shown():
        rows = bench.views.batteries.model_dump()["batteries"]
        return {row["id"]: row["guessed"] for row in rows if "guessed" in row}

    assert bench.views.tasks.tasks[0].text == "Put the empty A battery (probably A1) from the rack on C3."
    bench.send("connect", battery="A1", charger="C3", guessed=True)
    assert shown() == {"A1": True}
    bench.send("connect", battery="A1", charger="C3")
    assert shown() == {}
