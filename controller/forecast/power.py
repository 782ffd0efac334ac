"""Forecast solar output and building load from recent days, corrected by the live reading."""

import numpy as np

from controller.forecast.memory import Memory
from controller.forecast.pattern import Shape, like_recent_days
from controller.site.model import Site
from controller.timeline.history import SLOT_S, SLOTS_PER_DAY
from controller.timeline.series import Floats
from drivers.units import HOUR

_SUN_DAYS = 11
_SUN_RANKS = slice(5, 9)
"""The forecast is the mean of these ranks among the days, a little above the median. Unused sun is lost,
while a charge that meets a cloud had to be done anyway."""
_WEATHER_LASTS_S = 4 * HOUR
_BUILDING_DAYS = 14
_WORST_DAYS = 21
_LOAD_LASTS_S = 2 * HOUR


def solar_kw(site: Site, memory: Memory, edges: Floats, live_kw: float | None) -> Floats:
    """Return the solar plant's expected mean output between consecutive `edges`. The first edge is now.

    It is a little above the median of the recent days, since their mean would be too low on clear days. A
    supplied solar forecast replaces them where it has values. `live_kw`, the present output, corrects the
    next few hours. The result is in kW, and is 0 without a plant.
    """
    if site.solar is None:
        return np.zeros(len(edges) - 1)
    now, slots = edges[0], _slot_edges(edges)
    # The sun keeps to UTC's days, whatever the clock face does.
    measured = memory.past(now, _SUN_DAYS).solar_kw[:-1].reshape(_SUN_DAYS, SLOTS_PER_DAY)
    measured = measured[:, np.arange(len(slots) - 1) % SLOTS_PER_DAY]
    by_day, seen = np.fmax(measured, 0), ~np.isnan(measured)
    by_day = np.where(seen, by_day, by_day.sum(axis=0) / np.maximum(seen.sum(axis=0), 1))
    clear = by_day.max(axis=0)
    if len(memory.solar_forecast):
        supplied = memory.solar_forecast.mean_over(slots)
        by_day = np.where(np.isnan(supplied), by_day, np.maximum(supplied, 0))
    if live_kw is not None:
        ahead_s, live_kw = np.maximum(slots[:-1] - now, 0), max(live_kw, 0.0)
        if by_day[:, 0].any() or seen[:, 0].any():
            by_day = _scaled_to_reading(by_day, np.maximum(clear, by_day.max(axis=0)), live_kw, ahead_s)
        else:
            by_day = np.maximum(by_day, live_kw * np.maximum(1 - ahead_s / _WEATHER_LASTS_S, 0))
        by_day[:, 0] = live_kw
    expected = np.sort(by_day, axis=0)[_SUN_RANKS].mean(axis=0)
    return _in_bands(slots, np.minimum(expected, site.solar.peak_kw or np.inf), edges)


def building_kw(site: Site, memory: Memory, edges: Floats, live_kw: float | None) -> Shape:
    """Return the building's expected mean and highest load between consecutive `edges`, from now on.

    `live_kw`, the present load, corrects the next few hours. Without a meter or history, the load is
    constant: the higher of `live_kw` and `Memory.building_kw`, which may be 0.
    """
    past = None if site.meter is None else memory.past(edges[0], _BUILDING_DAYS)
    if past is None or np.isnan(past.building_kw).all():
        level = np.full(len(edges) - 1, max(live_kw or 0.0, memory.building_kw(site, edges[0])))
        return Shape(level, level)
    slots = _slot_edges(edges)
    mean, highest = like_recent_days(site.zone, past.starts, past.building_kw, slots[:-1])
    if live_kw is not None:
        mean = mean + (live_kw - mean[0]) * np.exp(-(slots[:-1] - slots[0]) / _LOAD_LASTS_S)
    mean = np.maximum(mean, 0)
    return Shape(_in_bands(slots, mean, edges), _highest_in_bands(slots, np.maximum(highest, mean), edges))


def worst_import_kw(site: Site, memory: Memory, now: float, edges: Floats) -> Floats:
    """Return the site's worst-case import without its chargers, between consecutive `edges`.

    That is the building's highest recent load at that time of day, less the solar output that has been there
    on every day. It may be negative, but a surplus counts only by the share of the chargers that are solar.
    """
    slots, past = _slot_edges(edges), memory.past(now, _WORST_DAYS)
    worst_kw = np.zeros(len(slots) - 1)
    if site.meter is not None and not np.isnan(past.building_kw).all():
        worst_kw += like_recent_days(site.zone, past.starts, past.building_kw, slots[:-1]).highest
    days = past.solar_kw[:-1].reshape(_WORST_DAYS, SLOTS_PER_DAY)
    if site.solar is not None:
        least_kw = np.fmin.reduce(days) * ((~np.isnan(days)).sum(axis=0) >= _WORST_DAYS / 2)
        # The cloud that came at ten may come at eleven next time.
        least_kw = np.min([np.roll(np.nan_to_num(least_kw), by) for by in range(-4, 5)], axis=0)
        sure_kw = least_kw[((slots[:-1] - past.starts[0]) // SLOT_S % SLOTS_PER_DAY).astype(int)].clip(0)
        solar_share = sum(charger.solar for charger in site.chargers) / len(site.chargers)
        worst_kw = np.maximum(worst_kw - sure_kw, solar_share * (worst_kw - sure_kw))
    return _highest_in_bands(slots, worst_kw, edges)


def _scaled_to_reading(by_day: Floats, clear: Floats, live_kw: float, ahead_s: Floats) -> Floats:
    """Scale each day's solar output towards the live reading, fading over some hours.

    `by_day` is the kW by `[day, quarter hour]` from now on, and `ahead_s` the time until each quarter hour.
    `clear`, a clear day's output, caps the result unless the reading is above it. A reading at dawn or dusk
    has little effect.
    """
    dawn_kw = 0.1 * clear.max() + 1e-9
    ratio = (live_kw + dawn_kw) / (by_day[:, :1] + dawn_kw)
    scaled = by_day * ratio ** np.exp(-((ahead_s / _WEATHER_LASTS_S) ** 1.3))
    capped: Floats = np.minimum(scaled, clear * max(1.0, (live_kw + dawn_kw) / (clear[0] + dawn_kw)))
    return capped


def _slot_edges(edges: Floats) -> Floats:
    return np.arange(edges[0] // SLOT_S, np.ceil(edges[-1] / SLOT_S) + 1) * SLOT_S


def _in_bands(slots: Floats, values: Floats, edges: Floats) -> Floats:
    totals = np.interp(edges, slots, np.concatenate([[0.0], values.cumsum()]))
    means: Floats = (totals[1:] - totals[:-1]) * SLOT_S / (edges[1:] - edges[:-1])
    return means


def _highest_in_bands(slots: Floats, values: Floats, edges: Floats) -> Floats:
    firsts, afters = np.searchsorted(slots, edges[:-1], "right") - 1, np.searchsorted(slots, edges[1:])
    highest: Floats = np.maximum(np.maximum.reduceat(values, firsts), values[afters - 1])
    return highest
