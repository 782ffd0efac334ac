"""A type's usual week of swaps, learned from the days on which the daemon watched."""

import datetime as dt
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from controller import tuning
from controller.forecast.memory import RECALL_S, Memory
from controller.site.fields import WEEKDAYS
from controller.site.fleet import BatteryType
from controller.site.model import CalendarEntry, Site
from controller.site.shifts import Shift
from controller.timeline.history import SLOT_S, SLOTS_PER_DAY, SLOTS_PER_HOUR
from controller.timeline.series import Floats
from controller.timeline.wall import EPOCH, wall_time, weekday
from drivers.units import DAY, HOUR, MINUTE

_SWAPS_NEEDED = 3
_UNSETTLED_S, _LEARNING_STEP_S = 16 * HOUR, 8 * HOUR
_SWAPS_TO_COMPARE = 20
_BLOCKS = 8
"""Weekdays are compared in this many parts of the day."""


class Usual(NamedTuple):
    """One battery type's expected swaps per quarter hour, with how well known and how variable they are.

    `days_seen` is the number of similar days from which each value was learned. `dispersion` is the variance
    over the mean of the swaps within a lead time, so 1 for purely random swaps.
    """

    swaps: Floats
    """The expected number of swaps in each quarter hour."""
    days_seen: Floats
    """The number of similar days from which each quarter hour's value was learned."""
    dispersion: float
    """The variance of the swaps within a lead time, divided by that of purely random swaps."""
    at_work: NDArray[np.bool_]
    """Whether trucks work in each quarter hour: it is in a shift, or it has swaps."""


@dataclass(frozen=True)
class _LearningInputs:
    """Everything from which the usual week of swaps is learned, in a hashable form that is the cache key."""

    zone: ZoneInfo
    calendar: tuple[CalendarEntry, ...]
    shifts: tuple[Shift, ...]
    kinds: tuple[BatteryType, ...]
    lead_slots: tuple[int, ...]
    first: float
    slots: int
    rows: bytes = field(hash=False)
    """The watched share of each past quarter hour, and then each type's swaps in it. Slow to hash."""


def usual_swaps(
    site: Site, memory: Memory, now: float, starts: Floats, lead_s: Mapping[str, float]
) -> dict[str, Usual]:
    """Return each type's usual swaps in the quarter hours that begin at `starts`, with the calendar applied.

    They are learned from nearly eight weeks, without the last 16 to 24 hours unless the site is new. `lead_s`
    is each type's lead time, over which its dispersion is measured. A type is left out if it has neither a
    day of history with three swaps nor a typical week in the site file.
    """
    until, days = _learning_ends(site, memory, now), RECALL_S // DAY - 2
    kinds = site.battery_types
    rows = np.array(
        [memory.watched(until, days), *(memory.swaps(kind, until, days) for kind in kinds)], np.float32
    )
    first, leads = float(until - days * DAY), tuple(math.ceil(lead_s[kind.name] / SLOT_S) for kind in kinds)
    begin, slots = round((starts[0] - first) / SLOT_S), round((starts[-1] - first) / SLOT_S) + 1
    whole_days = math.ceil(slots / SLOTS_PER_DAY) * SLOTS_PER_DAY
    learned = _learn(
        _LearningInputs(
            site.zone, site.work_calendar, site.shifts, kinds, leads, first, whole_days, rows.tobytes()
        )
    )
    return {
        name: Usual(swaps[begin:slots], days_seen[begin:slots], dispersion, at_work[begin:slots])
        for name, (swaps, days_seen, dispersion, at_work) in learned.items()
    }


def _learning_ends(site: Site, memory: Memory, now: float) -> float:
    """Return the start of the last quarter hour of history from which the usual week is learned.

    That is 16 to 24 hours ago, or a running rush would teach that it is usual. A new site learns up to the
    last whole hour. The result moves in steps, so that many replans share one learned week.
    """
    settled = (now - _UNSETTLED_S) // _LEARNING_STEP_S * _LEARNING_STEP_S - SLOT_S
    is_new = not any(memory.swaps(kind, settled - 7 * DAY, 14).any() for kind in site.battery_types)
    return now // HOUR * HOUR - SLOT_S if is_new else settled


@lru_cache(maxsize=1)
def _learn(inputs: _LearningInputs) -> dict[str, Usual]:
    past = np.frombuffer(inputs.rows, np.float32).reshape(len(inputs.kinds) + 1, -1).astype(float)
    rows = np.pad(past, ((0, 0), (0, inputs.slots - past.shape[1])))
    timeline = _Timeline(inputs, watched=rows[0], swaps=rows[1:].sum(axis=0), past_slots=past.shape[1])
    return {
        kind.name: usual
        for kind, actual, lead_slots in zip(inputs.kinds, rows[1:], inputs.lead_slots, strict=True)
        if (usual := timeline.usual(kind, actual, lead_slots))
    }


class _Timeline:
    """Learns each type's usual swaps, by mapping past and coming quarter hours to a weekday and time of day.

    It applies the calendar, leaves out idle days, pools similar weekdays, and weighs recent days more.
    """

    def __init__(self, inputs: _LearningInputs, watched: Floats, swaps: Floats, past_slots: int) -> None:
        slots = np.arange(float(inputs.slots))
        self._watched, self._shifts = watched, inputs.shifts
        self._fading = 0.5 ** (np.maximum(past_slots - slots, 0) / SLOTS_PER_DAY / tuning.HALF_LIFE_DAYS)

        dates, seconds = np.divmod(wall_time(inputs.zone, inputs.first + slots * SLOT_S), DAY)
        day = (dates - dates.min()).astype(int)
        like, factor = _calendar(inputs.calendar, int(dates.min()), int(day.max()) + 1)
        self._factor = factor[day]
        self._cell = like[day] * SLOTS_PER_DAY + (seconds // SLOT_S).astype(int)

        exposure = watched * self._factor
        self._is_learned_from = (exposure > 0) & ~_idle_days(day, like, swaps, exposure)[day]
        self._likeness = _likeness(self._by_cell(swaps), self._by_cell(exposure))

    def usual(self, kind: BatteryType, actual: Floats, lead_slots: int) -> Usual | None:
        # The time before a type's first swap only shows that nobody was reporting them yet.
        watched = self._watched * self._is_learned_from * (actual.cumsum() > 0)
        learned = watched.sum() >= SLOTS_PER_DAY and actual.sum() >= _SWAPS_NEEDED
        typical = _typical_week(kind, self._shifts)
        if not learned and typical is None:
            return None
        swaps = self._likeness @ self._by_cell(actual * self._fading)
        exposure = self._likeness @ self._by_cell(watched * self._factor * self._fading)
        seen = self._likeness @ self._by_cell(watched) if learned else np.zeros_like(exposure)
        week = swaps / np.maximum(exposure, 0.1)
        guess = _busiest_day(week, seen) if typical is None else typical
        week += (guess - week) / (1 + seen) ** 3
        usual, days_seen = week.ravel()[self._cell] * self._factor, seen.ravel()[self._cell]
        dispersion = _dispersion(actual * (watched > 0), usual * watched, days_seen, lead_slots)
        in_a_shift = _share_at_work(self._shifts).ravel()[self._cell] * self._factor > 0
        return Usual(usual, days_seen, dispersion, in_a_shift | (usual > 0))

    def _by_cell(self, values: Floats) -> Floats:
        """Sum the values by `[weekday, quarter hour]`, leaving out unwatched times and idle days."""
        sums = np.bincount(self._cell, values * self._is_learned_from, 7 * SLOTS_PER_DAY)
        return np.asarray(sums, dtype=float).reshape(7, SLOTS_PER_DAY)


def _calendar(
    entries: Sequence[CalendarEntry], first_day: int, days: int
) -> tuple[NDArray[np.int64], Floats]:
    """For each day, the weekday that it is worked like and how many times the usual swaps it has.

    The result covers `days` days from `first_day`, which counts days since the epoch. Monday is 0.
    """
    own = weekday(first_day + np.arange(float(days))).astype(np.int64)
    like, factor, first = own.copy(), np.ones(days), EPOCH + dt.timedelta(first_day)
    for entry in entries:
        span = slice(max((entry.date - first).days, 0), max(((entry.to or entry.date) - first).days + 1, 0))
        like[span] = WEEKDAYS.index(entry.like) if entry.like else own[span]
        factor[span] = 0 if entry.closed else entry.factor
    return like, factor


def _idle_days(
    day: NDArray[np.int64], like: NDArray[np.int64], swaps: Floats, exposure: Floats
) -> NDArray[np.bool_]:
    seen = np.bincount(day, exposure, len(like)) / SLOTS_PER_DAY
    totals = np.bincount(day, swaps, len(like)) / np.maximum(seen, 0.1)
    whole, idle = seen > 0.9, np.zeros(len(like), dtype=bool)
    for number in range(7):
        peers = whole & (like == number)
        ranked = sorted(totals[peers].tolist())
        # Among a handful of swaps, a day with none is chance.
        if ranked and (usual := ranked[len(ranked) // 2]) >= 15:
            idle |= peers & (totals < tuning.IDLE_DAY_SHARE * usual)
    return idle


def _likeness(swaps: Floats, exposure: Floats) -> Floats:
    """Return `[a, b]`: the weight of weekday b in weekday a's forecast. Similar weekdays are pooled.

    `swaps` and `exposure`, the number of days observed, are sums by `[weekday, quarter hour]`.
    """
    swaps, days = swaps.reshape(7, _BLOCKS, -1).sum(axis=2), exposure.reshape(7, _BLOCKS, -1).mean(axis=2)
    seen, days = days > 0.5, np.maximum(days, 0.5)
    rate = swaps / days
    variance = (swaps + swaps[:, None]) / (days * days[:, None])
    informative = seen & seen[:, None] & (variance > 0)
    surprise = (informative * (rate - rate[:, None]) ** 2 / np.maximum(variance, 1e-9)).sum(axis=2)
    blocks = informative.sum(axis=2)
    # Where trucks swap at shift changes, all of a day's swaps are in one or two parts of it.
    comparable = (blocks > 2) | ((informative * (swaps + swaps[:, None])).sum(axis=2) >= _SWAPS_TO_COMPARE)
    likeness: Floats = (
        tuning.LIKE_DAY_WEIGHT * np.clip(2.5 - surprise / np.maximum(blocks, 1), 0, 1) * comparable
    )
    np.fill_diagonal(likeness, 1)
    return likeness


def _typical_week(kind: BatteryType, shifts: tuple[Shift, ...]) -> Floats | None:
    """`[weekday, quarter hour]`: the swaps that the site file leads one to expect, if it says."""
    if kind.typical_swaps:
        day = np.repeat(np.array(kind.typical_swaps) / SLOTS_PER_HOUR, SLOTS_PER_HOUR)
        return np.outer([name in kind.typical_days for name in WEEKDAYS], day)
    if kind.trucks and kind.swap_at:
        return _swaps_at_set_times(kind.swap_at, _share_at_work(shifts)) * kind.trucks
    if kind.trucks and kind.run_hours:
        return _share_at_work(shifts) * kind.trucks / kind.run_hours / SLOTS_PER_HOUR
    return None


def _swaps_at_set_times(minutes: Sequence[int], at_work: Floats) -> Floats:
    """`[weekday, quarter hour]`: the share of the trucks that swap, within half an hour around each time.

    `minutes` are the swap times, in minutes after midnight, and `at_work` is the result of `_share_at_work`.
    The trucks that are at work within an hour of that time swap.
    """
    working, swapping = at_work.ravel(), np.zeros(at_work.size)
    for minute in set(minutes):
        slots = np.arange(7) * SLOTS_PER_DAY + minute * MINUTE // SLOT_S
        share = working.take(
            slots[:, None] + np.arange(-SLOTS_PER_HOUR - 1, SLOTS_PER_HOUR + 1), mode="wrap"
        ).max(axis=1)
        swapping[slots - 1] += share / 2
        swapping[slots] += share / 2
    return swapping.reshape(at_work.shape)


@lru_cache(maxsize=1)
def _share_at_work(shifts: tuple[Shift, ...]) -> Floats:
    """Return the share of the trucks at work, by `[weekday, quarter hour]`.

    Shifts that overlap add up, to at most 1. Without shifts, all trucks always work. A night shift runs into
    the next day, and Sunday's into Monday.
    """
    minutes = np.full(7 * DAY // MINUTE, 0.0 if shifts else 1.0)
    for shift in shifts:
        for day in set(shift.days):
            first = WEEKDAYS.index(day) * DAY // MINUTE + shift.from_minute
            minutes[np.arange(first, first + shift.minutes) % len(minutes)] += shift.busy
    share: Floats = np.minimum(minutes, 1).reshape(7, SLOTS_PER_DAY, -1).mean(axis=2)
    return share


def _busiest_day(week: Floats, days_seen: Floats) -> Floats:
    """Return the swaps to assume in each quarter hour of a day that has not been seen yet.

    `week` and `days_seen` are by `[weekday, quarter hour]`. The result is the busiest working day seen, or
    else the busiest hours of any day.
    """
    day = np.full(SLOTS_PER_DAY, week.reshape(7, _BLOCKS, -1).mean(axis=2).max())
    for number in np.argsort(week[:5].sum(axis=1)):
        np.copyto(day, week[number], where=days_seen[number] > 0.5)
    return day


def _dispersion(actual: Floats, usual: Floats, days_seen: Floats, slots: int) -> float:
    errors = np.cumsum(actual - usual)
    # The usual week was fitted to these same days, and so hides a part of their errors.
    chance = np.cumsum(usual * np.maximum(1 - 1 / np.maximum(days_seen, 1), 0.2))
    errors, chance = errors[slots:] - errors[:-slots], chance[slots:] - chance[:-slots]
    # A slack day strands nobody, so it may widen the spread only so far.
    errors = np.maximum(errors, -2 * np.sqrt(chance))
    prior = tuning.RANDOM_UNTIL_SWAPS * slots
    return max(float((errors @ errors + prior) / (chance.sum() + prior)), tuning.LEAST_DISPERSION)
