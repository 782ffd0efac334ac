"""The files of `simulate` and `size`: their options, and the days that they do not cover."""

import datetime as dt
import json

import pytest

from controller.simulation.inputs import read_scenario
from controller.site.load import load_site
from tests.support.cli import chargeroom

SITE = """
[site]
timezone = "UTC"
[meter]
topic = "meter"
[[battery_types]]
name = "A"
profile_kwh = [6]
spares = 2
[[chargers]]
name = "C1"
types = ["A"]
host = "127.0.0.1"
[tariff]
price_per_kwh = 0.1
prices = "http://127.0.0.1/never-called"
"""
MONDAY = dt.date(2024, 6, 3)


@pytest.fixture
def arguments(tmp_path):
    (tmp_path / "site").write_text(SITE)
    (tmp_path / "swaps").write_text("In,Out,Size\n2024-06-10 08:00,2024-06-11 09:00,A\n")
    (tmp_path / "building").write_text(
        "time,flow,amount\n"
        + "".join(f"2024-06-10 0{h}:00,in,{h}0\n2024-06-10 0{h}:00,out,0\n" for h in (8, 9))
    )
    (tmp_path / "prices").write_text("time,price\n2024-06-10 00:00 - 24:00,500\n")
    files = [text for name in ("swaps", "building") for text in (f"--{name}", tmp_path / name)]
    return [tmp_path / "site", *files, "--days", 1, "--policy", "arrival"]


SWAPS = ["--swaps-time-column", "In", "--swaps-column", 3]
BUILDING = ["--building-where", "flow=in", "--building-unit", "kWh", "--building-stamps", "end"]


def test_each_file_takes_the_options_of_preview(arguments, tmp_path):
    assert "--swaps-time-column" in chargeroom("simulate", *arguments).err
    prices = ["--prices", tmp_path / "prices", "--prices-unit", "per_mwh"]
    result = chargeroom("simulate", *arguments, *SWAPS, *BUILDING, *prices, "--json")
    figures = json.loads(result.out)["policies"]["arrival"]
    # The charge from 08:00 meets the 90 kWh that are stamped 09:00.
    assert (figures["peak_grid_kw"], figures["cost_per_kwh"]) == (96, 0.5)
    assert "need --solar FILE" in chargeroom("simulate", *arguments, "--solar-unit", "W").err


@pytest.mark.parametrize("command", [["simulate"], ["size", "--chargers", 1, "--spares", 2]])
def test_the_period_is_stated_and_a_feed_is_left_alone(command, arguments):
    result = chargeroom(*command, *arguments, *SWAPS, *BUILDING)
    assert "Period: 2024-06-10 (1 day, 1 swap)" in result.out
    assert "without --prices FILE its tariff holds" in result.err


@pytest.mark.parametrize(
    ("missing", "first", "calendar", "said"),
    [
        ([], 7, "", None),
        ([9], 7, "", "has a hole, so 1 day is simulated with no swaps: 2024-06-12."),
        (range(7, 20), 8, "", "9 days are simulated with no swaps: 2024-06-11 to 2024-06-21."),
        ([9], 7, "[[calendar]]\ndate = 2024-06-12\nclosed = true", None),
        ([], -1, "", "starts on 2024-06-03, so 1 day is simulated with no swaps: 2024-06-02"),
        ([], 14, "", "ends on 2024-06-28, so 2 days are simulated with no swaps: 2024-06-29 to 2024-06-30"),
    ],
)
def test_days_outside_the_log_or_in_a_hole_are_named_but_weekends_are_no_hole(
    missing, first, calendar, said, tmp_path
):
    days = [MONDAY + dt.timedelta(n) for n in range(28) if n % 7 < 5 and n not in missing]
    (tmp_path / "swaps").write_text("time,type\n" + "".join(f"{day} 08:00,A\n" for day in days))
    (tmp_path / "site").write_text(SITE + calendar)
    warnings = []
    site = load_site(tmp_path / "site")
    read_scenario(site, tmp_path / "swaps", MONDAY + dt.timedelta(first), 14, warnings.append)
    assert [said in text for text in warnings if "no swaps" in text] == [True] * bool(said), warnings
