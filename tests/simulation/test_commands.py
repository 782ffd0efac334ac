import datetime as dt
import json

import pytest

from controller.cli.replay import shown
from controller.simulation import synthetic
from controller.simulation.inputs import read_scenario
from controller.simulation.run import simulate
from controller.simulation.scenario import Scenario
from controller.simulation.sizing import resized, spares_of
from controller.site.load import load_site
from drivers.units import DAY
from tests.support.cli import chargeroom
from tests.support.past import MONDAY, ZONE, small_site, steady_swaps
from tests.support.paths import SHARED, needs_shared

SITE = """
[site]
name = "Dock $1 [red]"
timezone = "Europe/Berlin"
currency = "[b]$"
[tariff]
price_per_kwh = 0.1
periods = [{from = "16:00", to = "22:00", price_per_kwh = 0.3}]
[[battery_types]]
name = "A"
profile_kwh = [6, 3, 1]
rest_hours = 1
spares = 10
[[chargers]]
name = "C1"
count = 5
types = ["A"]
host = "127.0.0.1"
"""


@pytest.fixture
def files(tmp_path):
    swaps = steady_swaps(MONDAY - 14 * DAY, MONDAY + DAY, per_hour=1, hours=range(8, 19))
    local = small_site().local
    (tmp_path / "site.toml").write_text(SITE)
    (tmp_path / "swaps.csv").write_text(
        "time,type\n" + "".join(f"{local(s.time).isoformat()},A\n" for s in swaps)
    )
    return [tmp_path / "site.toml", "--swaps", tmp_path / "swaps.csv", "--days", 1]


def test_simulate_prints_json_alone_on_standard_output(files):
    result = chargeroom(
        "simulate", *files, "--start", "2024-06-10", "--policy", "greedy, arrival", "--json", cores=2
    )
    policies = json.loads(result.out)["policies"]
    assert (result.code, list(policies)) == (0, ["arrival", "greedy"])
    assert {"energy_cost", "truck_wait_hours", "peak_grid_kw", "solar_kwh"} <= policies["greedy"].keys()
    assert (policies["arrival"]["energy_kwh"], policies["arrival"]["saving"]) == (110, 0)
    assert policies["greedy"]["saving"] > 0.2
    assert "simulated greedy" in result.err


def test_the_timer_is_the_best_of_a_few_unless_it_is_set_and_nothing_beats_the_bound(files):
    def run(*options, cores=1):
        result = chargeroom("simulate", *files, "--policy", "arrival,timer", "--json", *options, cores=cores)
        return json.loads(result.out)

    best, given = run(cores=2), run("--timer", "17:30-22:00")
    arrival, timer = (best["policies"][name]["total_cost"] for name in ("arrival", "timer"))
    assert (best["timer_hours"][5:], given["timer_hours"]) == ("-22:00", "17:30-22:00")
    assert 11 <= best["lower_bound"] <= timer < given["policies"]["timer"]["total_cost"] < arrival
    assert best["policies"]["timer"]["bill_saving"] == pytest.approx(1 - timer / arrival, abs=1e-5)


def test_simulate_prints_a_table_and_a_plot_with_the_sites_own_words(files, tmp_path):
    pytest.importorskip("matplotlib")
    result = chargeroom("simulate", *files, "--policy", "arrival", "--plot", tmp_path / "plot.svg")
    assert result.out.index("Total cost, [b]$") < result.out.index("Energy cost, [b]$")
    assert "Dock $1 [red], 2024-06-10" in (tmp_path / "plot.svg").read_text()


def test_trouble_options_reach_the_simulation(files):
    def waiting(*options):
        result = chargeroom("simulate", *files, "--policy", "arrival", "--json", *options)
        return json.loads(result.out)["policies"]["arrival"]["truck_wait_hours"]

    assert waiting() == 0
    assert waiting("--fail", "C1,C2,C3,C4,C5") == 5.5
    assert waiting("--late-minutes", 420) == 1


@pytest.mark.parametrize(
    ("command", "options", "message"),
    [
        ("simulate", ["--policy", "optimum"], 'did you mean "optimal"'),
        ("simulate", ["--timer", "14:00"], "such as 14:00-22:00"),
        ("simulate", ["--timer", "14-25"], "such as 14:00-22:00"),
        ("simulate", ["--timer", "14-22", "--policy", "arrival"], "add that to --policy"),
        ("simulate", ["--fail", "X"], "--fail: there is no 'X'"),
        ("simulate", ["--start", "2020-01-01"], "run from 2024-05-27 to 2024-06-10"),
        ("simulate", ["--start", "9999-12-31"], "not between the years"),
        ("simulate", ["--start", "soon"], "--start"),
        ("simulate", ["--days", 0], "--days"),
        ("simulate", ["--late-minutes", "nan"], "--late-minutes must be from 0"),
        ("simulate", ["--ignore-percent", 101], "--ignore-percent must be from 0 to 100"),
        ("simulate", ["--solar", "sun.csv"], "needs a [solar] table"),
        ("simulate", ["--building", "load.csv"], "needs a [meter] table"),
        ("simulate", ["--plot", "plot.doc"], ".png or .svg"),
        ("simulate", ["--swaps", "missing.csv"], "missing.csv"),
        ("size", ["--chargers", "9-3"], "neither a count"),
        ("size", ["--spares", "1-500"], "use a step"),
        ("size", ["--target", 120], "--target must be"),
    ],
)
def test_bad_input_is_named_before_any_work(files, command, options, message):
    result = chargeroom(command, *files, *options)
    assert (result.code, result.out) == (2, "")
    assert message in result.err
    assert "simulated" not in result.err


def test_an_unknown_type_in_the_log_is_refused_and_thin_files_are_warned_of(files, tmp_path):
    files[2].write_text("time,type\n2024-06-10T08:00,a\n")
    assert 'no battery type "a"; did you mean "A"?' in chargeroom("simulate", *files).err
    files[2].write_text("time,type\n2024-06-10T08:00,A\n")
    files[0].write_text(SITE + '[solar]\ntopic = "sun"\n')
    (tmp_path / "sun.csv").write_text("time,kw\n2024-06-10T08:00,1\n2024-06-10T09:00,2\n")
    result = chargeroom("simulate", *files, "--solar", tmp_path / "sun.csv", "--policy", "arrival")
    assert result.code == 0
    assert "lacks 22 hours" in result.err and "less than a week" in result.err


def test_size_names_the_smallest_room_that_serves_every_truck(files):
    options = ["--chargers", "2-4", "--spares", "3,4,5", "--policy", "arrival", "--target", 100]
    found = json.loads(chargeroom("size", *files, *options, "--json", cores=2).out)
    # One swap an hour, three hours on a charger, and four until the battery is ready.
    assert (found["smallest"]["chargers"], found["smallest"]["spares"], len(found["rooms"])) == (3, 4, 9)
    assert "3 chargers and 4 spares (4 of A)" in chargeroom("size", *files, *options).out


def test_size_shows_its_table_and_fails_where_no_room_will_do(files):
    result = chargeroom("size", *files, "--chargers", 1, "--spares", 2)
    assert result.code == 1
    assert "Waiting, h" in result.out and "No room tried" in result.err


def test_a_resized_room_keeps_its_mix():
    site = synthetic.site(
        [synthetic.Fleet("A", 15), synthetic.Fleet("B", 5)], chargers_per_truck=1, solar_share=0.25
    )
    assert site.charger_named and site.type_named
    larger = resized(Scenario(site, [], 0, 1), chargers=40, spares=20).site
    assert sum(charger.solar for charger in larger.charger_named.values()) == 10
    assert len({charger.address for charger in larger.chargers}) == 40
    assert spares_of(larger) == {"A": 15, "B": 5}
    assert larger.zone == ZONE


@needs_shared
def test_charging_on_arrival_at_spot_prices_costs_what_an_independent_model_found():
    folder = SHARED / "scenarios" / "spot"
    site, first_day = load_site(folder / "site.toml"), dt.date(2023, 5, 29)
    scenario = read_scenario(site, folder / "swaps.csv", first_day, 14, print, folder / "solar.csv")
    assert simulate(scenario, "arrival").cost_per_kwh == pytest.approx(0.1106, rel=0.01)


def test_a_buildings_load_is_read_and_an_open_unit_names_its_option(files, tmp_path):
    (tmp_path / "site.toml").write_text(SITE + '[meter]\ntopic = "meter"\n')
    rows = "".join(f"2024-06-10T{hour:02}:00+02:00,100\n" for hour in range(24))
    arguments = "simulate", *files, "--policy", "arrival", "--json", "--building", tmp_path / "load.csv"
    (tmp_path / "load.csv").write_text("time,load (kW)\n" + rows)
    assert json.loads(chargeroom(*arguments).out)["policies"]["arrival"]["peak_grid_kw"] == 110
    (tmp_path / "load.csv").write_text("time,power\n" + rows)
    result = chargeroom(*arguments)
    assert (result.code, "--building-unit W or kW" in result.err) == (2, True)


def test_a_figure_that_rounds_to_zero_has_no_minus_sign():
    figures = [(-0.0003, ".1%"), (-0.001, ",.2f"), (-0.03, ".1%"), (1200, ",d")]
    assert [shown(*figure) for figure in figures] == ["0.0%", "0.00", "-3.0%", "1,200"]
