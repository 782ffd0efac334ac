"""Which end of its period a time marks, which column holds it, and which rows and column are meant."""

import json
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from controller.errors import BadInput
from controller.files.read import ReadOptions, read_prices, read_solar, read_swaps

BERLIN = ZoneInfo("Europe/Berlin")


def moment(text):
    return datetime.fromisoformat(text).timestamp()


@pytest.fixture
def read(saved):
    def read(heading, lines, **options):
        text = f"{heading};kW\n" + "".join(f"{line};{value}\n" for value, line in enumerate(lines))
        return read_solar(saved(text), ReadOptions(BERLIN, **options))

    return read


def day_of_ends(form, minutes=60):
    midnight = datetime(2025, 1, 14, tzinfo=BERLIN)
    return [f"{midnight + timedelta(minutes=n):{form}}" for n in range(minutes, 24 * 60 + 1, minutes)]


@pytest.mark.parametrize(
    "lines",
    [
        day_of_ends("%F %R"),
        day_of_ends("%F %R")[::-1],
        day_of_ends("%F %R%z", 15),
        day_of_ends("2025-01-14 %R"),
    ],
    ids=["hours", "backward", "quarters with offsets", "midnight under the day before"],
)
def test_a_day_from_one_step_past_midnight_to_midnight_needs_the_option(lines, read):
    with pytest.raises(BadInput, match="--stamps start or end"):
        read("time", lines)
    series = read("time", lines, stamps="end").series
    assert (series.starts[0], series.end) == (moment("2025-01-13T23:00Z"), moment("2025-01-14T23:00Z"))


def test_a_start_that_is_stated_is_not_doubted(read):
    for parsed in read("start", day_of_ends("%F %R")), read("time", day_of_ends("%F %R"), stamps="start"):
        assert (parsed.series.starts[0], parsed.warnings) == (moment("2025-01-14T00:00Z"), [])


@pytest.mark.parametrize("lines", [day_of_ends("%F %R%z"), day_of_ends("%F %R", 5)[:3]])
def test_weaker_signs_of_end_stamps_are_a_warning(lines, read):
    parsed = read("time", lines)
    assert parsed.series.starts[0] > moment("2025-01-13T23:00Z")
    assert "--stamps end" in parsed.warnings[0]


def test_a_payload_is_never_refused_for_its_hours_and_may_carry_the_options():
    rows = [{"a": time, "b": "2025-01-01 00:00", "area": "N", "price": 1} for time in day_of_ends("%F %R")]
    document = {"unit": "per_kwh", "time_column": "a", "where": "area=N", "column": 4}
    document["rows"] = [*rows, rows[0] | {"area": "S", "price": 2}]
    starts, ends = (
        read_prices(json.dumps(document | more).encode(), ReadOptions(BERLIN))
        for more in ({}, {"stamps": "end"})
    )
    assert starts.series.starts[0] - ends.series.starts[0] == 3600
    assert '"stamps": "end"' in starts.warnings[0]


@pytest.mark.parametrize("change", ["2024-03-31T01:00Z", "2024-10-27T01:00Z"])
@pytest.mark.parametrize("minutes", [15, 60])
@pytest.mark.parametrize("on_the_periods_clock", [False, True])
def test_end_stamps_across_a_clock_change(change, minutes, on_the_periods_clock, read):
    step = minutes * 60
    starts = [moment(change) + step * n for n in range(-9, 9)]
    ends = [
        datetime.fromtimestamp(start, BERLIN) + timedelta(seconds=step)
        if on_the_periods_clock
        else datetime.fromtimestamp(start + step, BERLIN)
        for start in starts
    ]
    series = read("time", [f"{end:%F %R}" for end in ends], stamps="end").series
    assert series.rows() == [(start, start + step, value) for value, start in enumerate(starts)]


def test_the_dst_suffix_tells_the_repeated_hours_apart(read):
    series = read("time", [f"2024-10-27 {c}" for c in ("01:00 DST", "02:00 DST", "02:00", "03:00")]).series
    assert series.starts.tolist() == [moment("2024-10-26T23:00Z") + 3600 * n for n in range(4)]
    with pytest.raises(BadInput, match="DST needs --timezone"):
        read("time", ["2024-01-27 01:00 DST"])


@pytest.mark.parametrize(("stamps", "first"), [("end", "2025-01-13T23:00Z"), ("start", "2025-01-14T00:00Z")])
def test_the_option_settles_numbered_hours(stamps, first, read):
    assert read("date;hour", ["2025-01-14;1", "2025-01-14;2"], stamps=stamps).series.starts[0] == moment(
        first
    )


@pytest.mark.parametrize(("day", "count", "minutes"), [("2024-10-27", 100, 15), ("2024-03-31", 46, 30)])
def test_periods_numbered_through_the_day(day, count, minutes, read):
    series = read("date;settlement period", [f"{day};{n + 1}" for n in range(count)]).series
    midnight = datetime.fromisoformat(day).replace(tzinfo=BERLIN).timestamp()
    assert series.ends.tolist() == [midnight + 60 * minutes * (n + 1) for n in range(count)]
    with pytest.raises(BadInput, match="how long"):
        read("date;period", [f"{day};{n + 1}" for n in range(30)])


@pytest.mark.parametrize(
    ("heading", "line", "asked", "start"),
    [
        ("time;read", "2025-01-14 {0}:00;2025-01-15 {0}:00", "read", "2025-01-15T09:00Z"),
        ("updated;time", "2025-01-14 {0}:00;2025-01-15 {0}:00", "updated", "2025-01-14T09:00Z"),
        ("start;end", "2025-01-14 {0}:00;2025-01-15 {0}:00", "end", "2025-01-15T08:00Z"),
        ("date;a;b", "2025-01-14;{0}:00;{0}:30", "b", "2025-01-14T09:30Z"),
        ("a;b;time", "2025-01-14;2025-01-15;{0}:00", "b", "2025-01-15T09:00Z"),
    ],
)
def test_the_time_column_can_be_named(heading, line, asked, start, read):
    series = read(heading, [line.format(10), line.format(11)], time_column=asked).series
    assert series.starts[0] == moment(start)


@pytest.mark.parametrize("headings", ["Arrival,Departure time", "created,closed (UTC)"])
def test_a_log_is_not_timed_by_a_guess(headings, saved):
    path = saved(f"{headings},type\n2025-01-14 08:10,2025-01-14 11:30,A\n")
    with pytest.raises(BadInput, match="--time-column"):
        read_swaps(path, ReadOptions(BERLIN))


def test_where_keeps_rows_by_whole_value_else_by_words(read):
    cells = [
        "10:00;In Day;1",
        "10:00;In Day;2",
        "10:00;Out;1",
        "11:00;In Night;1",
        "11:00;Out;1",
        "12:00;Out 2;1",
    ]
    lines = [f"2025-01-14 {cell}" for cell in cells]

    def kept(*where):
        return read("time;flow;meter", lines, where=where).series.values.tolist()

    assert kept("flow=in", "meter=1") == [0, 3]
    assert kept("flow = OUT") == [2, 4]
    assert kept("flow=Out", "2=Out 2") == [2, 4, 5]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"where": ("area",)}, "--where 'area' is not COLUMN=VALUE"),
        ({"where": ("zone=N",)}, "--where 'zone' fits none of these"),
        ({"where": ("area=W",)}, "no row has 'W' in column 'area', which holds 'N', 'S'"),
        ({"where": ("area=S",)}, "line 5: 'x' in column"),
        ({"time_column": "area"}, "'area' holds no dates or times"),
        ({"column": "9"}, "--column '9' fits none"),
        ({"column": "1"}, "'time' holds the times"),
    ],
)
def test_an_option_that_does_not_fit_is_refused(options, cause, saved):
    text = "time,area,kW\n" + "".join(
        f"2025-01-14 {cells}\n" for cells in ("10:00,N,1", "10:00,S,2", "11:00,N,3", "11:00,S,x")
    )
    with pytest.raises(BadInput, match=cause):
        read_solar(saved(text), ReadOptions(BERLIN, **options))


def test_a_number_counts_empty_columns_and_yields_to_a_heading_that_has_it(saved):
    path = saved("time,,PV 4 (kW),PV 5 (kW),Sum (kW)\n2025-01-14 10:00 - 11:00,,4,5,9\n")
    read = {asked: read_solar(path, ReadOptions(BERLIN, column=asked)) for asked in ("3", "4", "#4")}
    assert [parsed.series.values[0] for parsed in read.values()] == [4, 4, 5]
    assert "'#4'" in read["4"].warnings[0]


@pytest.mark.parametrize(
    ("heading", "options", "kw"),
    [
        ("PV1 W", {}, 0.005),
        ("Meter 2 Wh", {}, 0.02),
        ("10 kWh store (kW)", {}, 5),
        ("PV", {"unit": "kWh"}, 20),
    ],
)
def test_units_beside_digits_and_energy_by_option(heading, options, kw, saved):
    path = saved(f"time,{heading}\n2025-01-14 10:00 - 10:15,5\n")
    assert read_solar(path, ReadOptions(BERLIN, **options)).series.values[0] == kw


def test_passing_over_an_empty_column_is_a_warning(saved):
    path = saved("time,buy EUR/MWh,sell EUR/MWh\n2025-01-14 10:00 - 11:00,,5\n")
    assert "'buy EUR/MWh' is empty" in read_prices(path, ReadOptions(BERLIN)).warnings[0]


def test_many_columns_are_not_hours_across(read):
    numbers = ";".join(map(str, range(1, 31)))
    lines = [f"2025-01-14;{hour};{numbers}" for hour in range(2)]
    assert len(read(f"date;hour;{numbers.replace(';', 'a;')}a", lines).series) == 2
    with pytest.raises(BadInput, match="hours across"):
        read(f"date;{numbers}", [f"2025-01-1{day};{numbers}" for day in (4, 5)])
