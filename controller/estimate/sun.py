"""Model a solar roof's output from its latitude, using the sun's true path and a typical climate."""

import datetime as dt
import math
import re
from importlib.resources import files
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from controller.simulation.synthetic import drift
from controller.timeline.history import SLOT_S
from controller.timeline.series import Floats, Series
from drivers.units import DAY, DAYS_PER_YEAR, HOUR

TILT_DEGREES = 15
DELIVERED_SHARE = 0.80
"""The output after losses: PVWatts' 14% for the system, and 7% for heat, reflection and the inverter."""
_LATITUDES = (0, 12, 25, 35, 42, 47, 52, 60, 90)
_SKY = (0.70, 0.74, 0.80, 0.80, 0.76, 0.66, 0.58, 0.56, 0.50)
"""The yearly mean irradiance at each of `_LATITUDES`, as a fraction of that of a clear sky."""
_WINTER_DULLNESS = (0, 0, 0.02, 0.06, 0.10, 0.12, 0.12, 0.14, 0.10)
_OVERCAST_SKY, _CLEAR_BEAM_SHARE = 0.3, 0.85


class City(NamedTuple):
    latitude: float
    longitude: float


def city_of(zone: ZoneInfo) -> City | None:
    """Return the latitude and longitude in degrees of a time zone's namesake city, or None if it has none."""
    table = files("tzdata.zoneinfo").joinpath("zone.tab").read_text(encoding="utf-8")
    angles = r"([+-])(\d\d)(\d\d)(?:\d\d)?([+-])(\d{3})(\d\d)(?:\d\d)?"
    if not (found := re.search(rf"\t{angles}\t{re.escape(zone.key)}\s", table)):
        return None
    return City(*(float(f"{found[n]}1") * (int(found[n + 1]) + int(found[n + 2]) / 60) for n in (1, 4)))


def roof_output(
    peak_kw: float, latitude: float, zone: ZoneInfo, start: float, end: float, seed: int = 0
) -> Series:
    """Return the output in kW per quarter hour of panels that are tilted towards the equator.

    `peak_kw` is the panels' rating, `zone` gives the longitude, and `seed` draws the weather.
    """
    edges = np.arange(start // SLOT_S, math.ceil(end / SLOT_S) + 1.0) * SLOT_S
    # Days in local solar time, so that whole numbers fall at solar midnight.
    days = (edges[:-1] + SLOT_S / 2) / DAY + _longitude(zone, start) / 360
    tilt = math.copysign(min(TILT_DEGREES, abs(latitude)), latitude)
    height, facing = _sun_over(latitude, days), _sun_over(latitude - tilt, days)
    sky = _sky(latitude, days, seed)
    # Haurwitz's clear-sky model, in kW per square metre of level ground.
    level = sky * 1.098 * height * np.exp(-0.059 / np.maximum(height, 1e-3))
    beam_share = _CLEAR_BEAM_SHARE * np.clip((sky - _OVERCAST_SKY) / (1 - _OVERCAST_SKY), 0, 1)
    light = level * (1 - beam_share + beam_share * facing / np.maximum(height, 0.1))
    return Series(edges[:-1], edges[1:], peak_kw * DELIVERED_SHARE * light)


def _longitude(zone: ZoneInfo, moment: float) -> float:
    if city := city_of(zone):
        return city.longitude
    half_years = (dt.datetime.fromtimestamp(moment + n * 182 * DAY, zone) for n in (0, 1))
    return min((at.utcoffset() or dt.timedelta()).total_seconds() for at in half_years) / HOUR * 15


def _season(days: Floats) -> Floats:
    """Return the season as a cosine: 1 at the June solstice, and -1 at the December one.

    `days` counts days since the epoch.
    """
    return -np.cos(2 * math.pi * (days + 10) / DAYS_PER_YEAR)


def _sun_over(latitude: float, days: Floats) -> Floats:
    """Return the sine of the sun's elevation at this latitude, or 0 at night.

    `days` counts days since the epoch in local solar time, so its fraction is the time of day.
    """
    declination, place = math.radians(23.44) * _season(days), math.radians(latitude)
    noon = -np.cos(2 * math.pi * days)
    height: Floats = math.sin(place) * np.sin(declination) + math.cos(place) * np.cos(declination) * noon
    return np.maximum(height, 0)


def _sky(latitude: float, days: Floats, seed: int) -> Floats:
    """Return the fraction of clear-sky sunlight at each quarter hour, for this latitude's climate and season.

    `days` holds the times, in days since the epoch. `seed` draws the daily weather and short-lived clouds.
    """
    mean, swing = (np.interp(abs(latitude), _LATITUDES, table) for table in (_SKY, _WINTER_DULLNESS))
    usual = mean + swing * math.copysign(1, latitude) * _season(days)
    weather = 0.24 * drift(days // 1, 0.45, seed) + 0.12 * drift(np.arange(len(days)), 0.85, seed + 1)
    sky: Floats = np.clip(usual + weather, 0.08, 1.03)
    return sky
