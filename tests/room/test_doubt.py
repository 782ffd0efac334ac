"""The gate into "full", and the answers that people give where it cannot decide."""

import datetime as dt
import json

import pytest

from controller.errors import BadInput
from controller.room.battery import FULL, Evidence, Stage
from controller.room.evidence import Verdict, weigh
from controller.room.state import MeterTotals
from controller.room.transitions import TRANSITIONS, Step
from controller.timeline.history import ChargeRun
from controller.world.glitches import power_cut
from controller.world.injected_faults import InjectedFaults
from drivers.units import HOUR
from tests.support.bench import RELAY, Bench, charger, kind, metered
from tests.support.paths import ROOT

LEAD = (8, 3, 3, 2, 1, 1)


def test_only_the_gate_and_a_persons_word_make_a_battery_full():
    into_full = {
        (stage, step) for stage, steps in TRANSITIONS.items() for step, then in steps.items() if then in FULL
    }
    others = {(stage, step) for stage, step in into_full if step not in (Step.PROVED, Step.VOUCHED)}
    assert others == {(Stage.RESTING, Step.RESTED), (Stage.ON_TRUCK, Step.RETURNED)}
    users = {
        path.name
        for path in (ROOT / "controller").rglob("*.py")
        if any(step in path.read_text() for step in ("Step.PROVED", "Step.VOUCHED"))
    }
    assert users == {"gate.py", "transitions.py"}


def test_the_manual_shows_the_table_as_it_is():
    page = (ROOT / "docs/inference.md").read_text()
    for stage, steps in TRANSITIONS.items():
        cells = [
            steps[step].value if step in steps else "" for step in Step if step not in TRANSITIONS_OF_ALL
        ]
        assert f"| **{stage.value}** | {' | '.join(cells)} |" in page


TRANSITIONS_OF_ALL = [step for step in Step if all(step in steps for steps in TRANSITIONS.values())]


@pytest.mark.parametrize(
    ("before", "kwh", "minutes", "level_kw", "said_so", "verdict"),
    [
        (Evidence(), 17.5, 340, 1, True, Verdict.FULL),
        (Evidence(), 9, 280, 1, False, Verdict.FULL),
        (Evidence(), 9, 80, 3, True, Verdict.GO_ON),
        (Evidence(), 4, 180, 1, True, Verdict.GO_ON),
        (Evidence(told=0.0), 9, 280, 1, True, Verdict.GO_ON),
        (Evidence(told=0.8), 3.6, 180, 1, True, Verdict.FULL),
        (Evidence(seen=0.22, trial="on"), 0.05, 3, 1, True, Verdict.FULL),
        (Evidence(seen=0.0, trial="on"), 0.05, 3, 1, True, Verdict.DOUBTFUL),
        (Evidence(seen=0.5, level_kw=3, trial="on"), 0, 0, 3, True, Verdict.DOUBTFUL),
        (Evidence(seen=0.5, trial="on"), 0, 0, None, True, Verdict.GO_ON),
        (Evidence(seen=0.5, trial="on", was_silent=True), 0, 0, None, True, Verdict.FULL),
        (Evidence(seen=0.5, trial="on"), 0, 0, None, False, Verdict.DOUBTFUL),
        (Evidence(seen=0.1, trial="on"), 5, 40, 8, True, Verdict.GO_ON),
    ],
)
def test_the_evidence_is_weighed(before, kwh, minutes, level_kw, said_so, verdict):
    run = MeterTotals(kwh, minutes * 60, level_kw=level_kw)
    assert weigh(before, run, LEAD, said_so=said_so, can_try=True) is verdict


@pytest.mark.parametrize(
    "wiring", [{}, metered(1), {"model": "victron-gx"}], ids=["sensing", "meter", "victron"]
)
@pytest.mark.parametrize("profile", [[8, 4, 2], [8, 8]], ids=["tapering", "even"])
def test_a_battery_that_came_back_half_full_needs_no_check_and_counts_as_one_charge(wiring, profile):
    bench = Bench([kind(profile_kwh=profile)], [charger(1, **wiring)], faults=InjectedFaults(depths=(60, 60)))
    bench.driver()
    bench.wait(hours=4)
    assert (bench.stock(), bench.tasks, bench.alarms) == ((2, 0, 0, 0, 0), [], set())
    assert [run.completed for run in bench.recorded(ChargeRun)] == [True]


def test_a_full_battery_is_tried_after_a_power_cut_and_keeps_its_rest_and_cycles():
    bench = Bench([kind(spares=1)])
    bench.swap("X")
    bench.wait(hours=5)
    bench.start(power_cut(bench.world, bench.chargers, HOUR, of_controller=False))
    bench.wait(hours=1, minutes=1)
    assert (bench.stock()[0], bench.views.batteries.batteries[-1].doubt) == (0, "unseen")
    bench.wait(minutes=4)
    assert (bench.where("X"), bench.room.batteries["X"].health.cycles) == (("ready", "C1"), 1)


def test_doubt_is_left_out_of_the_payload_where_there_is_none():
    bench = Bench()
    bench.command("not_full", battery="A1")
    rows = json.loads(bench.views.batteries.model_dump_json())["batteries"]
    assert [(row["state"], row.get("doubt", "absent")) for row in rows] == [
        ("waiting", "reported"),
        ("ready", "absent"),
    ]


@pytest.mark.parametrize("wiring", [{}, metered(1)], ids=["sensing", "meter"])
@pytest.mark.parametrize("subject", [{"battery": "X"}, {"charger": "C1"}])
def test_not_full_names_another_and_has_the_first_charged_again(wiring, subject):
    bench = Bench([kind(spares=["A1"])], [charger(1, **wiring), charger(2)])
    bench.swap("X")
    bench.wait(hours=5)
    bench.command("set_state", battery="N", type="A", state="ready")
    bench.chargers["C1"].pack.drain_to(20)
    assert bench.arrive("Y", truck="T1").put_on == "C1"
    answer = bench.command("not_full", **subject)
    assert (answer.take, answer.put_on, bench.room.batteries["N"].truck) == ("N", "C2", "T1")
    bench.wait(hours=5)
    assert (bench.where("X"), bench.chargers["C1"].is_full) == (("ready", "C1"), True)


def test_not_full_on_a_bare_relay_asks_a_person_and_puts_the_truck_first_in_the_queue():
    bench = Bench([kind(spares=["A1"])], [charger(1, **RELAY)])
    bench.swap("X")
    bench.wait(hours=6)
    bench.arrive("Y", truck="T1")
    bench.arrive("Z", truck="T2")
    assert bench.command("not_full", battery="X").take is None
    assert ([truck.truck for truck in bench.room.queue], bench.tasks) == (
        ["T1", "T2"],
        [("check", "X", "C1")],
    )


def test_a_count_finds_the_battery_that_was_reported_flat():
    bench = Bench()
    bench.command("not_full", battery="A1")
    bench.command("count", type="A", ready=1, empty=1)
    assert (set(bench.room.batteries), bench.where("A1"), bench.where("A2")[0]) == (
        {"A1", "A2"},
        ("waiting", None),
        "ready",
    )


@pytest.mark.parametrize(("ready", "empty"), [(0, 0), (1, 4), (7, 2)])
def test_a_count_sets_the_rack_and_leaves_the_chargers_alone(ready, empty):
    bench = Bench([kind(spares=4)], [charger(1)])
    bench.swap()
    bench.swap()
    bench.wait(minutes=5)
    bench.command("count", type="A", ready=ready, empty=empty)
    assert bench.stock() == (ready, 0, 1, empty, 0)


def test_a_count_does_not_bring_back_a_battery_that_a_driver_is_about_to_take():
    bench = Bench([kind(spares=4)])
    bench.arrive()
    bench.command("count", type="A", ready=4, empty=0)
    assert bench.stock() == (3, 0, 0, 1, 0)


def test_a_check_that_finds_another_type_mends_the_guess_and_retypes_nothing():
    bench = Bench([kind(), kind("B", spares=1)], [charger(n, types=["A", "B"]) for n in (1, 2, 3)])
    bench.arrive("X")
    bench.arrive("Y", type="B")
    bench.plug("C3")
    bench.wait(minutes=10)
    assert ("check", "X", "C3") in bench.tasks
    bench.command("set_state", battery="X", type="B", charger="C3", state="waiting")
    assert (bench.where("X"), bench.where("Y")) == (("waiting", None), ("charging", "C3"))
    assert bench.room.batteries["X"].type == "A"


def test_an_unknown_battery_can_be_identified_without_a_label():
    bench = Bench([kind(), kind("B", spares=2)], [charger(1, types=["A", "B"])])
    bench.plug("C1")
    bench.wait(minutes=15)
    bench.command("set_state", charger="C1", type="B", state="waiting")
    assert (bench.stock("B"), bench.tasks, bench.alarms) == ((1, 0, 1, 0, 0), [], set())


def test_calling_a_battery_full_while_it_charges_gets_a_warning():
    bench = Bench()
    bench.swap("X")
    assert "still charging" in bench.command("set_state", battery="X", state="ready").warning


@pytest.mark.parametrize(
    ("fields", "fault"),
    [
        ({"command": "count", "type": "A", "ready": 1}, 'needs "empty"'),
        ({"command": "count", "type": "A", "ready": -1, "empty": 0}, '"ready"'),
        ({"command": "count", "type": "Z", "ready": 1, "empty": 0}, 'no battery type "Z"'),
        ({"command": "not_full", "charger": "C2"}, "has been advised"),
        ({"command": "not_full", "battery": "X"}, "has not been advised in the last hour"),
    ],
)
def test_an_answer_that_cannot_be_right_is_refused(fields, fault):
    bench = Bench()
    bench.swap("X")
    with pytest.raises(BadInput, match=fault):
        bench.send("command", **fields)


def two_types_on_shared_chargers():
    return Bench([kind(), kind("B", spares=2)], [charger(n, types=["A", "B"]) for n in (1, 2, 3)])


@pytest.mark.parametrize("late_minutes", [0, 3], ids=["prompt", "late"])
def test_an_unreported_battery_is_not_given_the_type_of_the_next_report_for_certain(late_minutes):
    bench = two_types_on_shared_chargers()
    bench.plug("C1")
    bench.wait(minutes=4)
    pressed = dt.datetime.fromtimestamp(bench.now, dt.UTC).isoformat()
    bench.wait(minutes=late_minutes)
    bench.arrive("Y", type="B", time=pressed)
    bench.wait(hours=5)
    assert ("check", "Y", "C1") in bench.tasks and bench.stock("B")[0] == 1


def test_a_report_that_fits_two_unknown_batteries_leaves_the_type_a_guess():
    bench = two_types_on_shared_chargers()
    pressed = dt.datetime.fromtimestamp(bench.now, dt.UTC).isoformat()
    for name in ("C1", "C2"):
        bench.wait(minutes=1)
        bench.plug(name)
    bench.wait(minutes=3)
    bench.arrive("Y", type="B", time=pressed)
    bench.arrive("X", time=pressed)
    assert [bench.room.batteries[label].identity.type_guessed for label in "XY"] == [True, True]


def test_a_driver_who_connects_and_reports_at_once_needs_no_check():
    bench = two_types_on_shared_chargers()
    bench.plug("C1")
    bench.arrive("Y", type="B")
    bench.wait(hours=5)
    assert (bench.where("Y"), bench.tasks) == (("ready", "C1"), [])
