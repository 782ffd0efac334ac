"""Warn about `swap_at` times that do not fit the shifts, and would mislead a new room's forecast."""

from collections.abc import Iterator, Sequence

import numpy as np

from controller.site.fields import WEEKDAYS
from controller.site.fleet import BatteryType
from controller.site.model import Site
from controller.site.shifts import Shift
from controller.timeline.series import Floats
from drivers.units import MINUTES_PER_DAY

_WEEK_MINUTES = 7 * MINUTES_PER_DAY
_WITHIN_AN_HOUR = np.arange(-61, 61)
"""The minutes around a swap time in which a truck must be at work to come then."""


def swap_time_warnings(site: Site) -> Iterator[str]:
    """Yield a warning for each way in which a type's `swap_at` times do not fit the shifts or `run_hours`."""
    at_work = _share_at_work(site.shifts)
    for kind in site.battery_types:
        if kind.swap_at:
            yield from (f'battery_types["{kind.name}"].swap_at: {text}' for text in _misfits(kind, at_work))


def _misfits(kind: BatteryType, at_work: Floats) -> Iterator[str]:
    if kind.run_hours is None:
        yield "this has no effect without `trucks` and `run_hours`; add them"
        return
    times = [day * MINUTES_PER_DAY + minute for day in range(7) for minute in kind.swap_at]
    used = [time for time in times if at_work.take(time + _WITHIN_AN_HOUR, mode="wrap").any()]
    for minute in sorted(set(kind.swap_at) - {time % MINUTES_PER_DAY for time in used}):
        yield f"no truck works within an hour of {minute // 60:02}:{minute % 60:02}; check it and the shifts"
    renewed = sorted({*used, *_ends_of_work(at_work)}) if kind.is_parked else used
    if used and (hours := _longest_run_hours(renewed, at_work)) > kind.run_hours:
        yield (
            f"trucks work up to {hours:g} hours between these times, but run_hours is {kind.run_hours:g}; "
            "list every time at which they swap"
        )


def _ends_of_work(at_work: Floats) -> list[int]:
    """Return the minutes of the week at which the share of trucks at work falls to under half its highest.

    Trucks park then. `at_work` has that share for each minute of the week, from Monday 00:00.
    """
    is_quiet = at_work < at_work.max() / 2
    return np.flatnonzero(is_quiet & ~np.roll(is_quiet, 1)).tolist()


def _longest_run_hours(times: Sequence[int], at_work: Floats) -> float:
    """Return the most hours that a truck works between two consecutive `times`, wrapping round the week.

    `times` are the sorted minutes of the week at which it gets a full battery. `at_work` has the share of the
    trucks at work in each minute of the week, which weights that minute.
    """
    worked = np.append(0, np.tile(at_work, 2).cumsum())
    return round(float(np.diff(worked[[*times, times[0] + _WEEK_MINUTES]]).max()) / 60, 1)


def _share_at_work(shifts: Sequence[Shift]) -> Floats:
    """Return the share of the trucks at work in each minute of the week, from Monday.

    Breaks and the calendar are ignored. Without shifts, all trucks always work.
    """
    share = np.full(_WEEK_MINUTES, 0.0 if shifts else 1.0)
    for shift in shifts:
        for day in set(shift.days):
            first = WEEKDAYS.index(day) * MINUTES_PER_DAY + shift.from_minute
            share[np.arange(first, first + shift.minutes) % _WEEK_MINUTES] += shift.busy
    return share.clip(max=1)
