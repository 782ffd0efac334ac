import pytest

from controller.room.profiles import skipped_seconds
from drivers.units import HOUR
from tests.support.bench import Bench, kind, make_site


def cared_for(**care):
    return Bench([kind(spares=["A1"], care=care)])


def cycle(bench, battery, hours=12, **swap):
    """Bring a battery in, and give back the one that went out."""
    taken = bench.swap(battery, truck="T", **swap).take
    bench.wait(hours=hours, step_s=HOUR)
    return taken


def equalised(bench, charges):
    battery, flags = "X", []
    for _ in range(charges):
        taken = bench.swap(battery, truck="T").take
        if battery == "X":
            flags.append(any(task[:2] == ("equalise", "X") for task in bench.tasks))
        bench.wait(hours=12, step_s=HOUR)
        battery = taken
    return flags


def test_nothing_is_asked_unless_it_is_configured():
    bench, battery = cared_for(), "X"
    for _ in range(30):
        battery = cycle(bench, battery, soc=1)
        assert (bench.tasks, bench.alarms) == ([], set())


def test_every_third_charge_equalises():
    assert equalised(cared_for(equalise_every_cycles=3, equalise_kwh=[1]), 12) == [False, False, True] * 2


def test_equalising_by_the_calendar():
    flags = equalised(cared_for(equalise_every_days=1.5, equalise_kwh=[1]), 10)
    assert flags == [False, False, True, False, True]


def test_an_equalising_charge_is_shown_as_longer():
    bench = cared_for(equalise_every_cycles=1, equalise_kwh=[1, 1])
    bench.swap("X")
    (charge,) = bench.views.schedule.charges
    assert (charge.end - charge.start).total_seconds() == 5 * HOUR


def test_watering_is_asked_after_a_charge_until_it_is_done():
    bench = cared_for(water_every_days=1)
    cycle(bench, cycle(bench, "X"))
    bench.swap("X")
    assert bench.tasks == []
    bench.wait(hours=3)
    assert [task[:2] for task in bench.tasks] == [("water", "X")]
    bench.command("watered", battery="X")
    assert bench.tasks == []


def test_a_deep_discharge_is_flagged_until_a_better_one():
    bench = cared_for(deep_discharge_soc=20)
    other = cycle(bench, "X", soc=12)
    assert bench.alarms == {("deep_discharge", "X")}
    cycle(bench, cycle(bench, other), soc=25)
    assert bench.alarms == set()


def test_wrong_and_unrested_picks_warn_for_a_while():
    bench = Bench([kind(spares=["A1", "A2", "A3"], care={"warn_wrong_pick": True})])
    bench.swap("X")
    assert bench.send("pick", battery="A2").warning == "the advice was to take A1"
    assert bench.alarms == {("wrong_pick", "A2")}
    bench.wait(hours=3)
    bench.arrive("Y")
    assert bench.send("pick", battery="X").warning == "X has not rested"
    assert bench.alarms == {("not_rested", "X")}


@pytest.mark.parametrize(("even_use", "advised"), [(False, "X"), (True, "new")])
def test_even_use_advises_the_least_used(even_use, advised):
    bench = cared_for(even_use=even_use)
    cycle(bench, "X")
    bench.command("set_state", battery="new", type="A", state="ready")
    assert bench.views.stock["A"].next_pick == advised


@pytest.mark.parametrize(
    ("later", "what"), [({"hours": 7}, "run time"), ({"profile": [4, 2, 1]}, "accepted energy")]
)
def test_a_fading_battery_is_flagged_until_it_is_inspected(later, what):
    bench, battery = cared_for(fade_percent=20), "X"
    for _ in range(24):
        battery = cycle(bench, battery)
    assert bench.alarms == set()
    for _ in range(20):
        battery = cycle(bench, battery, **later)
    assert all(what in alarm.text for alarm in bench.views.alarms.alarms)
    bench.command("inspected", battery="X")
    assert bench.alarms == {("battery_fading", "A1")}


def test_lithium_is_ready_as_soon_as_it_is_full():
    bench = Bench([kind(rest_hours=0)])
    bench.swap("X")
    bench.wait(hours=3)
    assert bench.where("X")[0] == "ready"


@pytest.mark.parametrize(("soc", "hours"), [(None, 0), (5, 0), (20, 0), (40, 0.4375), (80, 1.625), (100, 2)])
def test_a_part_full_battery_skips_the_start_of_its_profile(soc, hours):
    assert skipped_seconds(make_site().battery_types[0], soc) == pytest.approx(hours * HOUR)
