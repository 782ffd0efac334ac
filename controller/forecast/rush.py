"""What a rush looks like: the extra swaps that it would bring, and the test for one that has begun."""

from functools import lru_cache
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from controller import tuning
from controller.timeline.history import SLOT_S, SLOTS_PER_DAY
from controller.timeline.series import Floats
from controller.timeline.wall import wall_time
from drivers.units import DAY, HOUR

SHIFT_S = 8 * HOUR
"""The length of one shift, which is also the longest that a battery is taken to work."""
_EXTRA_SWAPS_EARLY_S = np.linspace(0, SHIFT_S / 2, 5)[:, None]
"""A truck that needs an extra battery comes up to half a shift of work before its usual swap."""
_CACHED_TYPES = 32
RECENT_S = np.array([2.0, 4.0, 8.0, 16.0]) * HOUR
"""A rush is looked for in each of these times before now."""


class Workload:
    """Computes the extra swaps of one battery type that a given fraction more work than usual would bring.

    The rush margin is sized from them. `usual` has the usual swaps in each quarter hour of `starts`, and
    `at_work` says whether trucks work in it.
    """

    def __init__(self, starts: Floats, usual: Floats, at_work: NDArray[np.bool_]) -> None:
        self._starts, self._at_work = starts, at_work
        self._swaps = usual.cumsum() - usual
        self._worked_s = (at_work.cumsum() - at_work) * float(SLOT_S)
        self._worked_until_break_s = np.maximum.accumulate(np.where(at_work, 0, self._worked_s))

    def extra_swaps(self, share: float, begins: Floats, moments: Floats) -> Floats:
        """Return the extra swaps by each of `moments`, with `share` more work from its time in `begins` on.

        A `share` of 0.3 means 30% more. More work brings either more swaps or the same swaps sooner. The
        result is the larger of the two.
        """
        more = share * (self._swaps_ahead(moments) - self._swaps_ahead(begins)).max(axis=0)
        extra: Floats = np.maximum(more, self._brought_forward(share, moments))
        return extra

    def _swaps_ahead(self, moments: Floats) -> Floats:
        """Return the cumulative usual swaps up to 0, 1, 2, 3 and 4 working hours after each of `moments`.

        The result is a matrix `[hours ahead, moment]`.
        """
        worked_s = np.interp(moments, self._starts, self._worked_s)
        return np.interp(worked_s + _EXTRA_SWAPS_EARLY_S, self._worked_s, self._swaps)

    def _brought_forward(self, share: float, moments: Floats) -> Floats:
        """Return, for each moment, how many later swaps would already have come if trucks worked harder.

        With the fraction `share` more work since the last break, batteries run down sooner.
        """
        slots = self._starts.searchsorted(moments, "right") - 1
        since_break_s = (self._worked_s[slots] - self._worked_until_break_s[slots]) * self._at_work[slots]
        ahead_s = share * np.minimum(since_break_s, SHIFT_S / (1 + share))
        by_then, by_later = np.interp([moments, moments + ahead_s], self._starts, self._swaps)
        sooner: Floats = by_later - by_then
        return sooner


class ExtraShift:
    """Computes the swaps of a shift that may be worked without notice on a day that usually has no work.

    The shift is like the first eight hours of the busiest day. `usual` has the swaps of each quarter hour of
    `starts`, which cover more than a week.
    """

    def __init__(self, zone: ZoneInfo, starts: Floats, usual: Floats) -> None:
        dates, seconds = np.divmod(wall_time(zone, starts), DAY)
        day, slot = (dates - dates.min()).astype(int), (seconds // SLOT_S).astype(int)
        by_day = np.zeros((day.max() + 1, SLOTS_PER_DAY))
        by_day[day, slot] = usual
        so_far = by_day.cumsum(axis=1)
        busiest = so_far[so_far[:, -1].argmax()]
        # The extra shift is like the first shift of the busiest day. Stray swaps do not begin that.
        last_slot = min(
            int((busiest > tuning.STRAY_SHARE * busiest[-1]).argmax()) + SHIFT_S // SLOT_S, SLOTS_PER_DAY
        )
        is_idle = so_far[:, -1:] < tuning.IDLE_DAY_SHARE * busiest[-1]
        extra = np.maximum(np.minimum(busiest, busiest[last_slot - 1]) - so_far, 0) * is_idle
        self._starts, self._extra = starts, extra[day, slot]
        self._in_a_week = float(usual[-7 * SLOTS_PER_DAY :].sum())

    def extra_swaps(self, share: float, moments: Floats) -> Floats:
        """Return, for each moment, the extra swaps that an unannounced shift would bring so far that day.

        That is 0 on a usual working day, and is capped at the fraction `share` of a usual week's swaps.
        """
        slots = self._starts.searchsorted(moments) - 1
        extra: Floats = np.minimum(self._extra[slots], share * self._in_a_week)
        return extra

    def swaps_between(self, share: float, begins: Floats, end: float) -> Floats:
        """Return the swaps that an extra shift would bring from each of `begins` to `end`.

        The shift may be two hours early or late. The result is capped at `share` of a usual week's swaps.
        """
        so_far = np.maximum(np.diff(self._extra, prepend=0), 0).cumsum()
        by_end, by_begins = (
            np.interp(at, self._starts, so_far) for at in (end + 2 * HOUR, begins - 2 * HOUR)
        )
        swaps: Floats = np.minimum(by_end - by_begins, share * self._in_a_week)
        return swaps


def extra_shift_of(zone: ZoneInfo, starts: Floats, usual: Floats) -> ExtraShift:
    """Return an `ExtraShift`, which computes the swaps of an unannounced shift on a usually idle day.

    `usual` has the usual swaps in the quarter hours at `starts`. The result is cached, so all replans within
    a quarter hour share one.
    """
    return _cached_extra_shift(zone, float(starts[0]), usual.tobytes())


@lru_cache(maxsize=_CACHED_TYPES)
def _cached_extra_shift(zone: ZoneInfo, first: float, usual_bytes: bytes) -> ExtraShift:
    usual = np.frombuffer(usual_bytes)
    return ExtraShift(zone, first + SLOT_S * np.arange(float(len(usual))), usual)


class Pace(NamedTuple):
    """How many more swaps than usual came in the last 2, 4, 8 and 16 hours, for detecting a rush.

    `spread` is the standard deviation of each excess on ordinary days.
    """

    excess: Floats
    """How many more came than usual."""
    spread: Floats
    """The standard deviation of that excess on ordinary days."""

    def passes(self, allowed: Floats | float, spreads: float) -> bool:
        """Whether the swaps above the usual number exceed `allowed` plus `spreads` standard deviations.

        It is enough that they do so in one of the recent periods. `allowed` is one number, or one for each.
        """
        return bool((self.excess > allowed + spreads * self.spread).any())


def pace_of(actual: Floats, due: Floats, dispersion: float) -> Pace:
    """Return how many more swaps came than usual in the last 2, 4, 8 and 16 hours, with standard deviations.

    `actual` has the swaps that came and `due` the usual ones, for each quarter hour up to now. `dispersion`
    is the swaps' variance over their mean.
    """
    slots = (RECENT_S // SLOT_S).astype(int)
    came, usual = actual[::-1].cumsum()[slots], due[::-1].cumsum()[slots]
    return Pace(came - usual, np.sqrt(dispersion * usual))
