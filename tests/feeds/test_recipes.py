"""Each recipe of the manual, against a server on loopback that answers in its source's layout."""

import datetime as dt
import json
import re
import tomllib
from urllib.parse import parse_qs, urlsplit

import pytest

from controller.service.fetching import fetch_series
from controller.site.load import parse_site
from controller.site.series import series_sources
from tests.support.paths import ROOT
from tests.support.web import reply

RECIPES = dict(
    re.findall(r"### (.*)\n[^`]*(?:`\w+=?`[^`]*)*```toml\n([^`]*)```", (ROOT / "docs/feeds.md").read_text())
)
MIDNIGHT = dt.datetime.fromisoformat("2026-01-13T23:00Z")
"""In central Europe. It is half an hour later, so that the site's date is not UTC's."""
NOW = MIDNIGHT.timestamp() + 1800
QUARTER = dt.timedelta(minutes=15)


def quarters(day=0, days=1):
    return [(MIDNIGHT + n * QUARTER, 100 + n) for n in range(96 * day, 96 * (day + days))]


def energy_charts(query):
    assert (query["start"], query["end"]) == (["2026-01-14"], ["2026-01-15"])
    times, prices = zip(*((int(at.timestamp()), price) for at, price in quarters(days=2)), strict=True)
    return {
        "license_info": "",
        "unix_seconds": times,
        "price": prices,
        "unit": "EUR / MWh",
        "deprecated": False,
    }


def nord_pool(query, rows=None):
    rows = quarters(["2026-01-14", "2026-01-15"].index(query["date"][0])) if rows is None else rows
    spans = [
        ({"deliveryStart": f"{at:%FT%TZ}", "deliveryEnd": f"{at + QUARTER:%FT%TZ}"}, p) for at, p in rows
    ]
    return {
        "deliveryDateCET": query["date"][0],
        "updatedAt": "2026-01-13T12:00:00.1234567Z",
        "multiAreaEntries": [span | {"entryPerArea": {"SE3": price}} for span, price in spans],
        "blockPriceAggregates": [
            span | {"averagePricePerArea": {"SE3": {"average": 1}}} for span, _ in spans[:2]
        ],
        "currency": "EUR",
    }


def energinet(query):
    assert json.loads(query["filter"][0]) == {"PriceArea": ["DK1"]}
    records = [
        {"TimeUTC": f"{at:%FT%T}", "TimeDK": f"{at + 4 * QUARTER:%FT%T}", "PriceArea": "DK1"}
        | {"DayAheadPriceEUR": price / 7.5, "DayAheadPriceDKK": price}
        for at, price in reversed(quarters(days=2))
    ]
    return {"total": 192, "filters": query["filter"][0], "dataset": "DayAheadPrices", "records": records}


def awattar(_query):
    rows = [(1000 * int(at.timestamp()), price) for at, price in quarters(days=2)]
    data = [
        {"start_timestamp": ms, "end_timestamp": ms + 900_000, "marketprice": price, "unit": "Eur/MWh"}
        for ms, price in rows
    ]
    return {"object": "list", "data": data, "url": "/de/v1/marketdata"}


def forecast_solar(_query):
    times = [f"2026-01-14T{clock}:00+00:00" for clock in ("07:30", "08:00", "09:00", "10:00")]
    lists = {
        "watts": (0, 2, 6, 9),
        "watt_hours_period": (0, 500, 4000, 7500),
        "watt_hours": (0, 500, 4500, 12000),
    }
    result = {name: dict(zip(times, values, strict=True)) for name, values in lists.items()}
    return {"result": result | {"watt_hours_day": {"2026-01-14": 12000}}, "message": {"code": 0}}


def follow(name, server, answer):
    text, moved = re.subn(r"https://[\w.-]+", server.url, RECIPES[name])
    assert moved == 1
    tables = tomllib.loads(text)
    tables["tariff"] = {"price_per_kwh": 0.1, **tables.get("tariff", {})}
    tables["site"] = {"timezone": "Europe/Berlin"}
    tables["battery_types"] = [{"name": "A", "profile_kwh": [1]}]
    tables["chargers"] = [{"name": "C1", "types": ["A"], "host": "127.0.0.1"}]
    [source] = [source for source in series_sources(parse_site(tables)).values() if source.feed]
    server.answer = lambda request: answer(parse_qs(urlsplit(request.path).query))(request)
    parsed, fault, _ = fetch_series(source, source.feed, NOW)
    assert (fault, parsed.warnings) == (None, [])
    return parsed.series


@pytest.mark.parametrize(
    ("name", "source"),
    [
        ("Energy-Charts", energy_charts),
        ("Nord Pool", nord_pool),
        ("Energinet", energinet),
        ("aWATTar", awattar),
    ],
)
def test_prices(name, source, server):
    series = follow(name, server, lambda query: reply(json.dumps(source(query))))
    assert series.rows() == [(at.timestamp(), at.timestamp() + 900, p / 1000) for at, p in quarters(days=2)]


@pytest.mark.parametrize(
    "early",
    [reply(status=204), reply(status=404), reply(json.dumps(nord_pool({"date": ["2026-01-15"]}, [])))],
)
def test_tomorrow_may_not_be_out_yet(early, server):
    def answer(query):
        return early if query["date"] == ["2026-01-15"] else reply(json.dumps(nord_pool(query)))

    assert (len(follow("Nord Pool", server, answer)), len(server.requests)) == (96, 2)


def test_forecast_solar(server):
    series = follow("Forecast.Solar", server, lambda query: reply(json.dumps(forecast_solar(query))))
    eight = MIDNIGHT.timestamp() + 9 * 3600
    assert series.mean_over([eight - 1800, eight, eight + 3600, eight + 7200]).tolist() == [1, 4, 7.5]
