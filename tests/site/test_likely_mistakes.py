"""Site files with a slip in a percentage, in a key's table or in `swap_at`."""

import datetime as dt

import pytest

from controller.site.load import load_site
from tests.support.cli import chargeroom

TWO_SHIFTS = '[[shifts]]\nfrom = "06:00"\nto = "22:00"\ndays = ["mon", "tue", "wed", "thu", "fri"]'
NIGHT_SHIFT = '[[shifts]]\nfrom = "22:00"\nto = "06:00"\ndays = ["sun"]'
FLEET = "trucks = 4\nrun_hours = 9"


def write_site(folder, site="", tariff="", kind="", shifts=""):
    path = folder / "site.toml"
    path.write_text(
        f'[site]\ntimezone = "UTC"\n{site}\n[tariff]\nprice_per_kwh = 0.1\n{tariff}\n'
        f'[[battery_types]]\nname = "A"\nprofile_kwh = [8, 3]\nspares = 4\n{kind}\n'
        f'[[chargers]]\nname = "C1"\ncount = 4\ntypes = ["A"]\nhost = "127.0.0.1"\n{shifts}\n'
    )
    return path


def simulate(path):
    (path.parent / "swaps.csv").write_text("time,type\n2027-01-04 10:00,A\n")
    options = "--swaps", path.parent / "swaps.csv", "--days", 1, "--policy", "arrival"
    return chargeroom("simulate", path, *options)


@pytest.mark.parametrize(
    "tables",
    [{"site": 'rush_percent = "30%"'}, {"tariff": 'tax_percent = "21 %"'}, {"kind": 'empty_soc = "20%"'}],
)
def test_the_remedy_for_a_percent_sign_does_not_suggest_a_fraction(tmp_path, tables):
    result = chargeroom("check", write_site(tmp_path, **tables))
    assert result.code == 2 and "30 for 30%" in result.err and "0.08" not in result.err


@pytest.mark.parametrize(
    ("tables", "key", "meant"),
    [
        ({"site": "rush_percent = 0.3"}, "site.rush_percent", 30),
        ({"tariff": "tax_percent = 0.21"}, "tariff.tax_percent", 21),
        (
            {"tariff": "demand = [{ price_per_kw = 9, ratchet_percent = 0.8 }]"},
            "tariff.demand[1].ratchet_percent",
            80,
        ),
        ({"kind": "empty_soc = 0.2"}, 'battery_types["A"].empty_soc', 20),
        ({"kind": "care = { fade_percent = 0.15 }"}, 'battery_types["A"].care.fade_percent', 15),
        ({"kind": "care = { deep_discharge_soc = 0.2 }"}, 'battery_types["A"].care.deep_discharge_soc', 20),
    ],
)
def test_a_fraction_in_place_of_a_percentage_gets_a_warning(tmp_path, tables, key, meant):
    path = write_site(tmp_path, **tables)
    for result in (chargeroom("check", path), simulate(path)):
        assert result.code == 0 and f"warning: {key} is" in result.err and f"write {meant}\n" in result.err


def test_small_percentages_that_are_real_get_no_warning(tmp_path):
    assert not chargeroom("check", write_site(tmp_path, "rush_percent = 0", "tax_percent = 0.5")).err


@pytest.mark.parametrize(
    ("tables", "home"),
    [
        ({"tariff": "rush_percent = 50"}, "[site]"),
        ({"shifts": "rush_percent = 50"}, "[site]"),
        ({"site": "rest_required = false"}, "[[battery_types]]"),
        ({"shifts": f'{TWO_SHIFTS}\nswap_at = ["14:00"]'}, "[[battery_types]]"),
    ],
)
def test_a_key_in_the_wrong_table_is_sent_to_its_own(tmp_path, tables, home):
    result = chargeroom("check", write_site(tmp_path, **tables))
    assert result.code == 2 and result.err.endswith(f"unknown key here; move it under {home}\n")


def test_a_swap_at_the_end_of_the_day_is_one_at_midnight(tmp_path):
    path = write_site(tmp_path, kind=f'{FLEET}\nswap_at = ["16:00", "24:00", "08:00", "00:00", "8:00"]')
    assert simulate(path).code == 0
    times = [dt.timedelta(minutes=minute) for minute in load_site(path).battery_types[0].swap_at]
    assert times == [dt.timedelta(hours=hour) for hour in (0, 8, 16)]


@pytest.mark.parametrize(
    ("kind", "shifts", "words"),
    [
        (f'{FLEET}\nswap_at = ["14:00", "22:30"]', TWO_SHIFTS, None),
        (f'{FLEET}\nswap_at = ["05:30", "14:00"]', TWO_SHIFTS, None),
        (f'{FLEET}\nswap_at = ["06:00", "14:00", "22:00"]', "", None),
        (f'{FLEET}\nswap_at = ["06:00"]', NIGHT_SHIFT, None),
        ('swap_at = ["14:00"]', TWO_SHIFTS, "has no effect without `trucks` and `run_hours`"),
        (
            f'{FLEET}\nswap_at = ["02:00", "14:00", "22:00"]',
            TWO_SHIFTS,
            "no truck works within an hour of 02:00",
        ),
        (f'{FLEET}\nswap_at = ["02:00"]', TWO_SHIFTS, "no truck works within an hour of 02:00"),
        (f'{FLEET}\nswap_at = ["14:00"]', TWO_SHIFTS, "work up to 16 hours"),
        (f'{FLEET}\nswap_at = ["06:00", "14:00"]', "", "work up to 16 hours"),
    ],
)
def test_check_warns_of_swap_times_that_do_not_fit_the_work(tmp_path, kind, shifts, words):
    result = chargeroom("check", write_site(tmp_path, kind=kind, shifts=shifts))
    assert result.code == 0
    assert (words in result.err and result.err.count("warning") == 1) if words else not result.err
