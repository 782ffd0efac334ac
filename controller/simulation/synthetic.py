"""Generate synthetic swaps, solar output, prices and sites. The same seed gives the same values."""

import datetime as dt
import math
import random
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from controller.billing.prices import grid_prices
from controller.simulation.trucks import Fleet as Fleet
from controller.simulation.trucks import Stint, swaps_during
from controller.site.fields import WEEKDAYS
from controller.site.load import parse_site
from controller.site.model import Site
from controller.site.shifts import Shift
from controller.timeline.history import SLOT_S, Record, Slot, Swap
from controller.timeline.series import Floats, Series
from controller.timeline.wall import midnight, wall_time, weekday
from drivers.units import DAY, HOUR, MINUTE

WORKING_DAYS = (0, 1, 2, 3, 4)
EVERY_DAY = tuple(range(7))


def shift(start_hour: float, hours: float, days: Sequence[int] = WORKING_DAYS, share: float = 1.0) -> Shift:
    """Return a shift that starts on these `days` (0 is Monday), worked by this `share` of the trucks.

    It begins at the local time `start_hour`, where 6.5 is 06:30, and lasts `hours`.
    """
    first, last = (
        f"{m // 60 % 24}:{m % 60:02}" for m in (round(start_hour * 60), round((start_hour + hours) * 60))
    )
    return Shift.model_validate(
        {"from": first, "to": last, "days": [WEEKDAYS[d] for d in days], "busy": share}
    )


ONE_SHIFT = (shift(7, 10),)
TWO_SHIFTS = (shift(6, 8), shift(14, 8), shift(22, 8, share=0.2), shift(6, 8, days=(5,)))
THREE_SHIFTS = (shift(6, 8, EVERY_DAY), shift(14, 8, EVERY_DAY), shift(22, 8, EVERY_DAY, share=0.6))


def swaps(
    fleets: Sequence[Fleet], shifts: Sequence[Shift], zone: ZoneInfo, start: float, end: float, seed: int = 0
) -> list[Swap]:
    """Generate the fleets' swaps in these shifts, with random variation between days.

    Each truck swaps when its battery is empty, or at its fleet's `swap_at` times.
    """
    found = swaps_during(fleets, list(_stints(shifts, zone, start, end)), zone, seed)
    return [swap for swap in found if start <= swap.time < end]


def sun(peak_kw: float, zone: ZoneInfo, start: float, end: float, seed: int = 0) -> Series:
    """Generate solar output in kW per quarter hour, with random daily weather and short-lived clouds.

    `peak_kw` is the panels' rating, of which a clear day reaches 85%. The sun is up from 06:00 to 20:00 local
    time in every season.
    """
    edges = _edges(start, end, SLOT_S)
    day, hour = _day_and_hour(zone, edges[:-1] + SLOT_S / 2)
    clear = np.maximum(np.cos((hour - 13) * math.pi / 14), 0) ** 1.5 * (np.abs(hour - 13) < 7)
    sky = 0.72 + 0.22 * drift(day, 0.5, seed) + 0.12 * drift(np.arange(len(hour)), 0.85, seed + 1)
    return Series(edges[:-1], edges[1:], 0.85 * peak_kw * clear * np.clip(sky, 0.1, 1))


def spot_prices(zone: ZoneInfo, start: float, end: float, seed: int = 0) -> Series:
    """Generate hourly prices per kWh with a morning and an evening peak, a dip at noon and cheaper weekends.

    `seed` draws the variation between days and hours. A price may be negative.
    """
    edges = _edges(start, end, HOUR)
    day, hour = _day_and_hour(zone, edges[:-1])

    def bump(at: float, width: float) -> Floats:
        return np.exp(-(((hour - at) / width) ** 2))

    weekend = weekday(day) >= 5
    prices = (
        0.085 + 0.03 * bump(8, 1.8) + 0.05 * bump(20, 2.2) - 0.025 * weekend + 0.015 * drift(day, 0.6, seed)
    )
    prices -= bump(13.5, 3) * (0.03 + 0.03 * weekend + 0.02 * drift(day, 0.4, seed + 1))
    return Series(edges[:-1], edges[1:], prices + 0.004 * drift(np.arange(len(hour)), 0.5, seed + 2))


def site(
    fleets: Sequence[Fleet],
    *,
    spares_per_truck: float = 1.8,
    chargers_per_truck: float = 0.9,
    solar_share: float = 1.0,
    **tables: Any,
) -> Site:
    """Generate a site for these fleets, with a three-rate tariff.

    `tables` add to or replace keys of its site file.
    `solar_share` is the fraction of the chargers that can use solar power.
    """
    count = math.ceil(chargers_per_truck * sum(fleet.trucks for fleet in fleets))
    periods = [
        {"from": "08:00", "to": "18:00", "price_per_kwh": 0.17},
        {"from": "18:00", "to": "22:00", "price_per_kwh": 0.29},
    ]
    written: dict[str, Any] = {
        "site": {"timezone": "Europe/Berlin", "currency": "EUR"},
        "tariff": {"price_per_kwh": 0.10, "solar_price_per_kwh": 0.04, "periods": periods},
        "battery_types": [
            {
                "name": fleet.type,
                "profile_kwh": fleet.profile_kwh,
                "rest_hours": fleet.rest_hours,
                "swap_at": [f"{minute // 60}:{minute % 60:02}" for minute in fleet.swap_at],
                "spares": math.ceil(spares_per_truck * fleet.trucks),
            }
            for fleet in fleets
        ],
        "chargers": [
            {
                "name": f"C{number + 1:02}",
                "types": [fleet.type for fleet in fleets],
                "solar": number < solar_share * count,
                "host": "127.0.0.1",
                "port": 5020 + number // 200,
                "unit": 1 + number % 200,
            }
            for number in range(count)
        ],
    }
    for name, table in tables.items():
        written[name] = {**written.get(name, {}), **table} if isinstance(table, dict) else table
    return parse_site(written)


def history(
    site: Site,
    swaps: Sequence[Swap],
    sun: Series,
    start: float,
    end: float,
    prices: Series | None = None,
    building: Series | None = None,
) -> list[Record]:
    """Return synthetic history: the swaps, and a `Slot` of prices, sun and load for each quarter hour.

    The records are in order of time, from `start` to `end`. They are what a running daemon would have
    recorded, except that there are no charges and every slot's `grid_kw` is 0.
    """
    if end <= start:
        return []
    edges = np.clip(_edges(start, end, SLOT_S), start, end)
    solar_price = site.tariff.solar_price_per_kwh
    grid_price = grid_prices(site, prices or Series.empty(), edges).tolist()
    solar_kw, building_kw = (
        [None if math.isnan(kw) else kw for kw in series.mean_over(edges).tolist()]
        for series in (sun, building or Series.empty())
    )
    records: list[Record] = [swap for swap in swaps if start <= swap.time < end]
    records += [
        Slot(since // SLOT_S * SLOT_S, until - since, price, solar_price, solar, load, 0.0)
        for (since, until), price, solar, load in zip(
            pairwise(edges.tolist()), grid_price, solar_kw, building_kw, strict=True
        )
    ]
    return sorted(records, key=lambda record: record.time)


def _stints(shifts: Sequence[Shift], zone: ZoneInfo, start: float, end: float) -> Iterator[Stint]:
    date = dt.datetime.fromtimestamp(start - DAY, zone).date()
    while midnight(zone, date) < end:
        for each in sorted(shifts, key=lambda each: each.from_minute):
            if WEEKDAYS[date.weekday()] in each.days:
                begins = dt.datetime.combine(date, dt.time(), zone) + dt.timedelta(minutes=each.from_minute)
                yield Stint(date, begins.timestamp(), each.minutes * MINUTE, each.busy)
        date += dt.timedelta(1)


def _edges(start: float, end: float, step_s: float) -> Floats:
    return np.arange(start // step_s, math.ceil(end / step_s) + 1.0) * step_s


def _day_and_hour(zone: ZoneInfo, moments: Floats) -> tuple[Floats, Floats]:
    day, seconds = np.divmod(wall_time(zone, moments), DAY)
    return day, seconds / HOUR


def drift(steps: Any, autocorrelation: float, seed: int) -> Floats:
    """Return AR(1) noise of unit variance for each step number, with this autocorrelation between steps.

    `steps` is an ascending array. Equal numbers get the same value, and the first gets 0.
    """
    chance, values = random.Random(seed), [0.0]
    places = (steps - steps[0]).astype(int)
    for _ in range(places.max()):
        values.append(autocorrelation * values[-1] + math.sqrt(1 - autocorrelation**2) * chance.gauss(0, 1))
    found: Floats = np.array(values)[places]
    return found
