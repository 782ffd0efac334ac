"""The same three prices, saved in many ways."""

import contextlib
import io
import json
import zipfile
from datetime import UTC, date, datetime, time, timedelta

import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from controller.errors import BadInput
from controller.files import from_xlsx
from controller.files.read import ReadOptions, read_load, read_prices, read_solar, read_swaps
from controller.files.sources import MAX_FILE_BYTES
from tests.support.times import BERLIN

OPTIONS = ReadOptions(BERLIN)
FIRST = int(datetime(2024, 3, 13, 9, tzinfo=UTC).timestamp())
PRICES = [81.5, -3.25, 1204.75]
EXPECTED = [
    (FIRST + 3600 * n, FIRST + 3600 * (n + 1), value) for n, value in enumerate([0.0815, -0.00325, 1.20475])
]
TIMES = [f"2024-03-13 {hour}:00" for hour in (10, 11, 12)]
HEAD = "time,price [EUR/MWh]\n"


def rows(form="{t},{v}", values=PRICES):
    cells = [
        {"t": TIMES[n], "v": value, "h": 10 + n, "e": 11 + n, "s": FIRST + 3600 * n}
        for n, value in enumerate(values)
    ]
    return "".join(form.format(**row) + "\n" for row in cells)


def workbook(**sheets):
    book, data = openpyxl.Workbook(), io.BytesIO()
    for name, sheet_rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in sheet_rows:
            sheet.append(row)
    book.save(data)
    return data.getvalue()


CSV = {
    "clean": HEAD + rows(),
    "german": "Zeit;Preis (€/MWh)\n" + rows("13.03.2024 {h}:00;{v}", ["81,5", "-3,25", "1.204,75"]),
    "french": "Date\tPrix €/MWh\n"
    + rows("13 mars 2024 {h}h00\t{v}", ["81,5", "\u22123,25", "1\u202f204,75"]),
    "american": HEAD + rows('"Mar 13, 2024 {h}:00",{v}', ["81.5", "(3.25)", '"1,204.75"']),
    "capitals": (HEAD + rows()).upper(),
    "sep line": "sep=|\n" + (HEAD + rows()).replace(",", "|"),
    "titles and footer": "Prices\nExported,2024-03-20 08:00\nRows,3\n\n"
    + HEAD
    + rows()
    + "Total,1283\n3 rows\n",
    "units row": "time,price\n,EUR/MWh\n" + rows(),
    "unit in title": "Day-ahead prices in EUR/MWh\ntime,price\n" + rows(),
    "unit in cells": "time,price\n" + rows("{t},{v} €/MWh"),
    "unit column": "time,value,unit\n" + rows("{t},{v},EUR/MWh"),
    "split unit": "time,Price (EUR/M Wh)\n" + rows(),
    "cents": "time,ct/kWh\n" + rows(values=[8.15, -0.325, 120.475]),
    "value first": "EUR_per_MWh,time\n" + rows("{v},{t}"),
    "unnamed index": ",price [EUR/MWh]\n" + rows(),
    "volume beside": "time,Volume (MWh),Price (EUR/MWh),PriceArea\n" + rows("{t},7,{v},DK1"),
    "date and clocks": "Datum;Anfang;Ende;€/MWh\n" + rows("13.03.2024;{h}:00;{e}:00;{v}"),
    "clock span": "date,hours,EUR/MWh\n" + rows("2024-03-13,{h} - {e},{v}"),
    "inclusive end": "from,to,EUR/MWh\n" + rows("{t},2024-03-13 {h}:59:59,{v}"),
    "stamped at the end": "interval ending,EUR/MWh\n" + rows("2024-03-13 {e}:00,{v}"),
    "utc and local": "HourDK,HourUTC,EUR/MWh\n" + rows("2024-03-13 {e}:00,{s},{v}"),
    "time of export": "updated,time,EUR/MWh\n" + rows("2024-03-12T13:00Z,{t},{v}"),
    "remark below headings": HEAD + "# March\n" + rows(),
    "pipe in a name": '"MTU","Area","EUR/MWh"\n' + rows('"{t} - 2024-03-13 {e}:00","BZN|FR","{v}"'),
    "joined twice": HEAD + rows() + HEAD + rows(),
    "reversed": HEAD + "".join(reversed(rows().splitlines(keepends=True))),
}
RECORDS = [{"start": start, "value": value} for start, value in zip(TIMES, PRICES, strict=True)]
JSON = {
    "own form": {"unit": "per_mwh", "prices": RECORDS},
    "pairs": {
        "unit": "per_mwh",
        "data": [[1000 * row[0], value] for row, value in zip(EXPECTED, PRICES, strict=True)],
    },
    "parallel": {"unix_seconds": [row[0] for row in EXPECTED], "price": PRICES, "unit": "EUR / MWh"},
    "map": {"unit": "per_mwh", "prices": dict(zip(TIMES, PRICES, strict=True))},
    "today and tomorrow": {"unit": "per_mwh", "data": [{"today": RECORDS[:2], "tomorrow": RECORDS[2:]}]},
    "beside the current": [{"info": {"current": RECORDS[0], "unit": "per_mwh", "today": RECORDS}}],
    "own zone": {
        "unit": "per_mwh",
        "timezone": "Europe/Athens",
        "prices": [[f"2024-03-13 {11 + n}:00", v] for n, v in enumerate(PRICES)],
    },
    "own options": {
        "unit": "per_mwh",
        "column": "net",
        "prices": [row | {"net": row["value"], "value": 1} for row in RECORDS],
    },
}


@pytest.mark.parametrize("name", CSV)
def test_csv(name, saved):
    assert read_prices(saved(CSV[name]), OPTIONS).series.rows() == EXPECTED


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_csv_from_windows(encoding, saved):
    parsed = read_prices(saved(CSV["german"].replace("\n", "\r\n").encode(encoding)), OPTIONS)
    assert (parsed.series.rows(), parsed.currency) == (EXPECTED, "EUR")


def test_csv_without_headings(saved):
    assert read_prices(saved(rows("{s},{v}")), ReadOptions(unit="per_mwh")).series.rows() == EXPECTED


@pytest.mark.parametrize("name", JSON)
def test_json_as_a_file_and_as_a_payload(name, saved):
    text = json.dumps(JSON[name])
    assert read_prices(saved(text), OPTIONS).series.rows() == EXPECTED
    assert read_prices(text.encode(), ReadOptions(BERLIN, unit="per_kwh")).series.rows() == EXPECTED


def test_xlsx(saved):
    drifting = [datetime.fromisoformat(text) - timedelta(milliseconds=3) for text in TIMES]
    whole = [
        ["Prices"],
        [],
        [None, "time", "EUR/MWh"],
        *([None, t, v] for t, v in zip(drifting, PRICES, strict=True)),
    ]
    split = [
        ["day", "time", "EUR/MWh"],
        *([date(2024, 3, 13), time(10 + n), v] for n, v in enumerate(PRICES)),
    ]
    assert (
        read_prices(saved(workbook(About=[["Made", date(2024, 3, 1)]], A=whole)), OPTIONS).series.rows()
        == EXPECTED
    )
    both = saved(workbook(North=whole[:-1], South=split))
    with pytest.raises(BadInput, match=r"'North', 'South'.*--column"):
        read_prices(both, OPTIONS)
    assert read_prices(both, ReadOptions(BERLIN, column="south")).series.rows() == EXPECTED


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "the file is empty"),
        (HEAD, "no data rows"),
        (HEAD + rows("{t},"), "has no values"),
        ("time,price\n" + rows(), "does not state the unit.*--unit per_kwh or cents_per_kwh or per_mwh"),
        ("time,price EUR/kWh with 2 ct fee\n" + rows(), "does not state the unit"),
        ("time,price (mills/kWh)\n" + rows(), "does not state the unit"),
        ("time,buy EUR/MWh,sell EUR/MWh\n" + rows("{t},{v},1"), "'buy EUR/MWh', 'sell EUR/MWh'.*--column"),
        ("time,consumption (kWh)\n" + rows(), "no price column"),
        (HEAD + rows(values=[1, "#DIV/0!", 3]), "line 3: '#DIV/0!' in column"),
        (HEAD + rows(values=[1, "1e999", 3]), "line 3.*impossibly large"),
        (HEAD + rows(values=[1, "12 ct", 3]), "line 3.*not a number"),
        (HEAD + rows(values=[1, "2 EUR/kWh", 3]), "different units"),
        (HEAD + rows(values=[1, "81,5", 3]), "line 3: more fields than the 2 headings"),
        ("time,EUR/MWh,note\n" + rows("{t},{v},", [1, "81,5", 3]), "line 3: more fields"),
        ("time,EUR/MWh,Currency,zone\n" + rows("{t},81,5,EUR"), "decimal comma"),
        ("time,price per MWh,currency\n" + rows("{t},1,{v}", ["EUR", "SEK", "EUR"]), "different currencies"),
        ("time;EUR/MWh\n" + rows("{t};{v}", ["1,5", "2.5", 3]), "line 3.*decimal mark ','"),
        ("time;EUR/MWh\n" + rows("{t};{v}", [850, "1.204", 3]), "line 3.*--decimal '.' or ','"),
        (HEAD + rows(values=[1, '"2', 3]), "line 3: a quotation mark is not closed"),
        (HEAD + rows().replace(TIMES[0], "soon"), "line 2: 'soon' is not a date"),
        (HEAD + rows().replace(TIMES[1], ""), "line 3: '' is not a date"),
        (HEAD + rows().replace(TIMES[2], "2024-02-30 12:00"), "line 4.*day is out of range"),
        (HEAD + rows() + rows(values=[7]), "line 5.* has 7 here, but 81.5 at line 2"),
        ("a,b,EUR/MWh\n" + rows("{t},2024-03-14 {h}:00,{v}"), "several columns could be the time"),
        ("start,end,EUR/MWh\n" + rows("{t},2024-03-13 14:00,{v}"), "line 2.*overlap"),
        ("<html><body>Sign in</body></html>", "web page"),
        (b"PK\x03\x04 cut short", "not a readable xlsx"),
        ('{"prices": [\n{"start": 1,}]}', "line 2, column 13: not valid JSON"),
        ('{"unit": "per_kwh", "unit": "per_mwh"}', "'unit' stands twice"),
        (json.dumps({"time": TIMES, "price": [1, 2]}), "differ in length"),
        (json.dumps({"unit": "per_mwh", "DK1": RECORDS, "DK2": RECORDS}), "'DK1', 'DK2'.*--column"),
        (json.dumps({"unit": "per_wh", "prices": RECORDS}), "'per_wh' is not a unit of price"),
    ],
)
def test_a_refusal_names_the_cause(content, cause, saved):
    with pytest.raises(BadInput, match=f"export.*{cause}"):
        read_prices(saved(content), OPTIONS)


@pytest.mark.parametrize(("decimal", "value"), [(".", 1.204), (",", 1204)])
def test_the_decimal_option_settles_a_doubt(decimal, value, saved):
    path = saved("time;kW\n" + rows("{t};1.204"))
    assert read_solar(path, ReadOptions(BERLIN, decimal=decimal)).series.values[0] == value


def test_spaces_between_thousands_show_the_decimal_mark(saved):
    path = saved("time;kW\n" + rows("{t};{v}", ["1,125", "1 250,500"]))
    assert read_solar(path, OPTIONS).series.values.tolist() == [1.125, 1250.5]


def test_options_are_spelt_as_the_caller_writes_them(saved):
    with pytest.raises(BadInput, match=r'tariff\.prices_unit = "per_kwh" or'):
        read_prices(saved(json.dumps(RECORDS)), ReadOptions(BERLIN, prefix="tariff.prices_"))
    with pytest.raises(BadInput, match='"unit": "per_kwh" or'):
        read_prices(json.dumps(RECORDS).encode(), OPTIONS)
    with pytest.raises(BadInput, match="means per_mwh, against --unit per_kwh"):
        read_prices(saved(CSV["clean"]), ReadOptions(BERLIN, unit="per_kwh"))


def test_a_missing_value_is_a_gap_and_zero_is_a_price(saved):
    series, warnings, _ = read_prices(saved(HEAD + rows(values=[0, "n/a", 1204.75])), OPTIONS)
    assert series.rows() == [(*EXPECTED[0][:2], 0), EXPECTED[2]]
    assert "line 3: no value" in warnings[0]


@pytest.mark.parametrize(
    ("heading", "kw"),
    [("Power (k W)", 45000), ("Power to grid [W]", 45), ("PV kW h", 90000), ("yield_Wh", 90), ("MW", 45e6)],
)
def test_solar_units(heading, kw, saved):
    text = f"time,{heading}\n2024-03-13 10:00,45000\n2024-03-13 10:30,45000\n2024-03-13 11:00,-2\n"
    series, warnings, _ = read_solar(saved(text), OPTIONS)
    assert (series.values.tolist(), warnings) == ([kw, kw, 0], [])


def test_the_size_of_the_plant_is_no_unit(saved):
    with pytest.raises(BadInput, match="does not state the unit"):
        read_solar(saved("time,60 kW roof\n" + rows()), OPTIONS)


def test_solar_and_load_each_find_their_column(saved):
    path = saved("time,load (kW),PV (kW)\n" + rows("{t},40,7"))
    assert [read(path, OPTIONS).series.values[0] for read in (read_solar, read_load)] == [7, 40]


def test_a_reversed_sign_is_a_warning(saved):
    assert "sign reversed" in read_solar(saved("time,kW\n" + rows(values=[0, -20, -30])), OPTIONS).warnings[0]


def test_an_energy_counter_is_refused(saved):
    counter = "".join(f"2024-03-13 {hour}:00,{min(max(hour - 6, 0), 10)}\n" for hour in range(24))
    with pytest.raises(BadInput, match="running total"):
        read_solar(saved("time,yield kWh\n" + counter), OPTIONS)


@pytest.mark.parametrize(
    ("payload", "cause"),
    [
        (b"[" * 100_000, "nested"),
        (b'{"a":' * 50 + b"1" + b"}" * 50, "nested"),
        (b" " * 1_000_001, "too large"),
        (json.dumps([{"a": "b"}] * 60_000).encode(), "too large"),
        (json.dumps([RECORDS[0], *({str(key): 1} for key in range(600))]).encode(), "too large"),
        (b"", "no data rows"),
        (b"12.5", "not valid JSON"),
    ],
    ids=range(7),
)
def test_hostile_payloads(payload, cause):
    with pytest.raises(BadInput, match=f"payload.*{cause}"):
        read_prices(payload, OPTIONS)


def test_size_limits(saved, monkeypatch):
    huge = saved("")
    with huge.open("wb") as file:
        file.truncate(MAX_FILE_BYTES + 1)
    with pytest.raises(BadInput, match="too large: 50,000,001 bytes"):
        read_prices(huge, OPTIONS)
    monkeypatch.setattr(from_xlsx, "MAX_UNPACKED_BYTES", 10_000)
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("sheet.xml", " " * 10_001)
    with pytest.raises(BadInput, match="unpacked: too large"):
        read_prices(saved(packed.getvalue()), OPTIONS)


@settings(max_examples=150)
@given(
    text=st.sampled_from([*CSV.values(), *map(json.dumps, JSON.values())]),
    at=st.integers(0, 200),
    cut=st.integers(0, 20),
    put=st.text('0123456789,;.:-"\n []{}Te²', max_size=4),
)
def test_damage_never_gives_another_error(tmp_path_factory, text, at, cut, put):
    path = tmp_path_factory.getbasetemp() / "damaged"
    path.write_bytes((text[:at] + put + text[at + cut :]).encode())
    for read in (read_prices, read_solar, read_swaps):
        with contextlib.suppress(BadInput):
            assert len(read(path, OPTIONS)[0]) > 0


@pytest.mark.parametrize(
    ("ending", "last_price", "is_warned_of"),
    [("0.", 0.125, True), ("0", 0.0, True), ("0.1", 0.1, True), ("0.126", 0.126, False), ("0\n", 0.0, False)],
)
def test_a_file_that_was_cut_off_in_its_last_number_is_noticed(tmp_path, ending, last_price, is_warned_of):
    whole = "".join(f"2024-03-13 1{hour}:00,0.12{hour}\n" for hour in range(6))
    (tmp_path / "prices.csv").write_text(f"time,price [EUR/kWh]\n{whole}2024-03-13 16:00,{ending}")
    parsed = read_prices(tmp_path / "prices.csv", OPTIONS)
    assert parsed.series.values[-1] == last_price
    assert any("line 8" in text and "cut off" in text for text in parsed.warnings) == is_warned_of
