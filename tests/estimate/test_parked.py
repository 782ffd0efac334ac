"""Estimates for sites whose batteries are charged in the truck."""

import datetime as dt
import json
import re
from dataclasses import replace

import pytest

from controller.errors import BadInput
from controller.estimate import year
from controller.estimate.inputs import inputs_of
from controller.estimate.notices import notices_of
from controller.estimate.weeks import Week, scenario_of, sketch_of
from controller.simulation.quarters import Quarters
from controller.simulation.run import simulate
from controller.simulation.rush import with_emptier_trucks
from controller.simulation.timer import TimerHours
from controller.timeline.wall import midnight
from drivers.units import DAY
from tests.support.cli import chargeroom
from tests.support.nameplates import REACH, WEEK, short_site

BREAKS = [{"from": "10:00", "to": "10:30"}, {"from": "18:00", "to": "18:30"}]
TWO_SHIFTS = [{"from": "06:00", "to": "22:00", "days": WEEK, "breaks": BREAKS}]
ONE_SHIFT = [{"from": "08:00", "to": "16:00", "days": WEEK}]
BOTH = REACH | {"trucks": 2, "run_hours": 9, "charging": "both", "spares": 2, "swap_at": ["14:00"]}
PARKED = REACH | {"trucks": 2, "run_hours": 9, "charging": "in_truck"}
LITHIUM = PARKED | {"name": "Li", "chemistry": "lithium", "charge_hours": 2, "run_hours": 12}


def inputs(*kinds, shifts=TWO_SHIFTS, **tables):
    return inputs_of(
        short_site(battery_types=list(kinds), shifts=shifts, **tables), dt.date(2027, 1, 1), print
    )


def engine_and_sketch(scenario, timer=None):
    """Run both from a Wednesday's midnight until Thursday at 13:00."""
    start = midnight(scenario.site.zone, dt.date(2027, 1, 6))
    days = Week(0, start, start, start + 37 / 24 * DAY)
    ran = simulate(part := scenario_of(scenario, days, timer), "timer" if timer else "arrival")
    return ran, sketch_of(part, Quarters.of(part), timer and dict.fromkeys(scenario.site.type_named, timer))


def test_a_mixed_year_agrees_with_plain_arithmetic():
    found = inputs(BOTH, LITHIUM)
    drawn = sketch_of(found.year, Quarters.of(found.year))
    kwh_per_hour = 48 * 0.62 * 0.8 * (1 / 0.68 / 9 + 1 / 0.855 / 12)
    assert drawn.draw.load_kw.sum() / 4 == pytest.approx(261 * 15 * 2 * kwh_per_hour, rel=0.07)
    assert (drawn.swaps, drawn.delay_cost, list(notices_of(found))) == (261 * 2, 0, [])
    assert found.needed == {"Reach": (2, 2), "Li": (0, 2)} and len(found.year.site.chargers) == 4


def test_one_spare_each_is_enough_for_a_battery_that_usually_lasts_a_shift():
    scenario = inputs(BOTH | {"trucks": 8, "spares": 8, "run_hours": 7.5}).year
    assert sketch_of(scenario, Quarters.of(scenario)).delayed_share < year.TOO_SMALL_SHARE / 2


def test_the_sketch_unplugs_a_spare_for_a_truck_as_the_engine_does():
    ran, drawn = engine_and_sketch(inputs(BOTH | {"swap_at": ["17:00"], "run_hours": 13}, LITHIUM).year)
    assert abs(ran.load_kw.values - drawn.draw.load_kw).mean() < 0.04 * ran.load_kw.values.mean()
    assert drawn.draw.load_kw[31 * 4] > 1, "the spares go on charging at 07:00"


def test_unplugging_a_spare_makes_no_truck_late():
    ran, _ = engine_and_sketch(inputs(BOTH | {"rest_hours": 4}).year)
    assert ran.parked_needed_kwh > 0 and ran.parked_late_hours < 0.01


def test_a_timer_makes_trucks_as_late_in_the_sketch_as_in_the_engine():
    scenario = inputs(PARKED | {"rest_hours": 2}, shifts=ONE_SHIFT).year
    ran, drawn = engine_and_sketch(scenario, TimerHours(15 * 60, 3 * 60))
    assert drawn.draw.load_kw == pytest.approx(ran.load_kw.values, abs=0.05)
    assert drawn.delay_cost == pytest.approx(ran.parked_late_cost, rel=0.01) and drawn.delay_cost > 100
    assert drawn.parked.trucks_short == ran.trucks_short == 2
    assert drawn.parked.missed_kwh == pytest.approx(
        ran.parked_needed_kwh - ran.parked_delivered_kwh, rel=0.01
    )


def test_a_tight_grid_limit_leaves_trucks_short():
    scenario = inputs(PARKED | {"trucks": 4}, shifts=ONE_SHIFT, site={"grid_limit_kw": 7}).year
    drawn = sketch_of(scenario, Quarters.of(scenario))
    assert drawn.draw.load_kw.max() <= 7 and drawn.parked.short_share > 0.2


def test_a_rush_empties_parked_trucks_further_but_not_past_their_capacity():
    scenario = inputs(PARKED, shifts=ONE_SHIFT).year
    scenario = replace(scenario, stays=scenario.stays_between(scenario.start, scenario.start + 5 * DAY))
    usual, more, most = ([s.kwh for s in with_emptier_trucks(scenario, p, 0, 1).stays] for p in (0, 5, 200))
    assert more == pytest.approx([kwh * 1.05 for kwh in usual[:2]] + usual[2:])
    assert most[0] == pytest.approx(48 * 0.62 * 0.95 / 0.68, abs=0.1)


@pytest.mark.parametrize(
    ("kind", "expected"),
    [
        (REACH | {"chemistry": "lithium"}, r'assumes \d+ spares\. Most lithium .*charging = "in_truck"'),
        (REACH | {"spares": 0}, r'has no spares.*charging = "in_truck"'),
        (PARKED, r"flat for \d\d% .*top_ups = true"),
    ],
)
def test_a_doubtful_fleet_is_told_which_key_to_write(kind, expected):
    (notice,) = notices_of(inputs(kind))
    assert re.search(expected, notice)


def test_parked_trucks_need_shifts_and_a_charger_each():
    with pytest.raises(BadInput, match="add `shifts`"):
        inputs(PARKED, shifts=[])
    with pytest.raises(BadInput, match="these 2 have 1"):
        inputs(PARKED, chargers=[{"name": "C1", "types": ["Reach"]}])


def test_a_site_with_no_swaps_reads_nothing_of_them(tmp_path, monkeypatch):
    monkeypatch.setattr(year, "_MOST_WEEKS", 1)
    site, page = tmp_path / "site.toml", tmp_path / "page.html"
    site.write_text("""
        shifts = [{ from = "08:00", to = "16:00", days = ["thu", "fri"] }]
        battery_types = [{ name = "A", profile_kwh = [9], trucks = 1, run_hours = 10, charging = "in_truck" }]
        site = { timezone = "UTC", horizon_hours = 24 }
        tariff = { price_per_kwh = 0.1, periods = [{ from = "12:00", to = "22:00", price_per_kwh = 0.3 }] }
    """)
    result = chargeroom("estimate", site, "--start", "2027-01", "--json", "--html", page, cores=2)
    ways = json.loads(result.out)["year"]
    assert [way["cost_per_kwh"] for way in ways.values()] == pytest.approx([0.3, 0.1, 0.1], abs=0.005)
    for way in ways.values():
        assert way["parked_delivered_kwh"] == pytest.approx(way["energy_kwh"], rel=0.02)
    assert not re.findall(r"(?i)swap|spare|\brack|\bmove", page.read_text())

    wired = chargeroom("wire", site, "contacts")
    assert "spare" not in wired.out + site.read_text() and chargeroom("check", site).err == ""


def test_size_finds_the_chargers_that_parked_trucks_need(tmp_path):
    site, log = tmp_path / "site.toml", tmp_path / "parking.csv"
    site.write_text("""
        shifts = [{ from = "08:00", to = "16:00" }]
        battery_types = [{ name = "A", profile_kwh = [5, 5], charging = "in_truck" }]
        chargers = [{ name = "C1", truck = "T1", count = 3, types = ["A"] }]
        site = { timezone = "UTC" }
        tariff = { price_per_kwh = 0.1 }
    """)
    rows = (f"2024-06-10 16:00,2024-06-11 08:00,8,{charger}" for charger in ("C1", "C3"))
    log.write_text("\n".join(["plugged_in,unplugged,kwh,charger", *rows]))
    size = "size", site, "--parking", log, "--start", "2024-06-10", "--days", 2, "--policy", "arrival"
    out = chargeroom(*size, "--chargers", "1,2,4").out
    assert "50.00%" in out and "has 2 chargers." in out and "pare" not in out
    assert "stays in its truck" in chargeroom(*size, "--spares", 2).err
