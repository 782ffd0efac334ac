"""Limit a forecast to the swaps that the trucks can physically make.

A truck swaps at most once at a shift change, so the swaps at a shift change are far more certain
than the same number of swaps spread over a day.
"""

import numpy as np

from controller.site.fleet import BatteryType
from controller.timeline.history import SLOT_S, SLOTS_PER_DAY
from controller.timeline.series import Floats
from drivers.units import HOUR

_SHIFT_CHANGE_S = 2 * HOUR
"""The swaps of one shift change come within this time, and no truck swaps twice within it."""
_SHARE_OF_FLEET = 0.5
_SHARE_OF_SURROUNDINGS = 0.6
"""A shift change has more than these shares of the fleet, and of the swaps in three times its length."""
_FEWEST_SWAPS = 2
"""A shift change has more swaps than this, since so few gather by chance, unless the fleet is as small."""
_RUSH_DAYS = 3
"""A rush of two days touches this many periods of 24 hours."""
_EXTRA_SWAPS_S = 4 * HOUR
"""Work beyond one battery for each truck brings its swaps within this time before the shift change."""


def fleet_size(kind: BatteryType, named_trucks: int, actual: Floats) -> int:
    """Return a type's number of trucks: the site file's, or else `named_trucks`, those named in swaps.

    If more swaps than that came within two hours, their number is returned instead. Up to three of the
    busiest days are ignored for this. `actual` is the swaps in each past quarter hour. The result is 0 where
    nothing is known.
    """
    at_one_time = _sums_around(actual, _SHIFT_CHANGE_S)
    daily_most = np.sort(at_one_time[len(actual) % SLOTS_PER_DAY :].reshape(-1, SLOTS_PER_DAY).max(axis=1))
    # The busiest days are left out once there are enough others, or a rush would pass for a larger fleet.
    left_out = min(_RUSH_DAYS, int(np.count_nonzero(daily_most)) // 3)
    return max(kind.trucks or named_trucks, round(float(daily_most[-1 - left_out])))


def most_swaps(kind: BatteryType, trucks: int, ahead_s: Floats) -> Floats:
    """Return the most swaps that a fleet of `trucks` can physically make within each of `ahead_s` seconds.

    Each truck may swap now, and again after every half of a battery's usual run. If `trucks` is 0, for
    unknown, the result is infinite.
    """
    # Under the heaviest work, a battery lasts half as long as usual.
    shortest_run_s = kind.run_hours * HOUR / 2 if kind.run_hours else _SHIFT_CHANGE_S
    most: Floats = (trucks or np.inf) * (1 + ahead_s // shortest_run_s)
    return most


class ShiftChanges:
    """Finds the times at which most trucks of one type swap together, and forecasts the swaps at them.

    The times come from the usual swaps, not from the site's shifts. The object is false if there are none.
    `usual` has the swaps of each quarter hour with these `starts`. `actual` has those that came in the first
    of them, and ends with the quarter hour of `now`.
    """

    def __init__(self, starts: Floats, usual: Floats, actual: Floats, trucks: int, now: float) -> None:
        self._starts, self._actual, self._trucks = starts, actual, trucks
        near, around = _sums_around(usual, _SHIFT_CHANGE_S), _sums_around(usual, 3 * _SHIFT_CHANGE_S)
        fewest = max(_SHARE_OF_FLEET * trucks, min(_FEWEST_SWAPS, 0.75 * (trucks or np.inf)))
        inside = near > np.maximum(_SHARE_OF_SURROUNDINGS * around, fewest)
        steps: list[int] = np.flatnonzero(np.diff(inside, prepend=False, append=False)).tolist()
        self._spans = list(zip(steps[::2], steps[1::2], strict=True))
        """The first quarter hour of each shift change, and the one after its last."""
        self.other_usual: Floats = usual * ~inside
        """The usual swaps that are not at a shift change."""
        self.expected: Floats = usual * inside
        """The usual swaps at shift changes. A running one expects only the trucks that have yet to come."""
        self.running = slice(0)
        """The quarter hours of the shift change that is running now."""
        slot = len(actual) - 1
        self._passed = (now - starts[slot]) / SLOT_S
        for first, after in self._spans:
            if trucks and (surplus := usual[first:after].sum() - trucks) > 0:
                # A calendar entry can ask for more swaps than one shift change can bring.
                self.expected[first:after] *= trucks / (trucks + surplus)
                before = self.other_usual[max(first - _EXTRA_SWAPS_S // SLOT_S, 0) : first]
                before += surplus / max(len(before), 1)
            if first <= slot < after:
                self.running = slice(first, after)
                missing = max(self.expected[first:after].sum() - actual[first:].sum(), 0)
                # A truck that is late may come at any time that is left.
                shape = usual[slot:after] + 0.01
                self.expected[slot:after] = missing * shape / (shape.sum() - self._passed * shape[0])

    def __bool__(self) -> bool:
        return bool(self._spans)

    def other_actual(self) -> Floats:
        """Return the recorded swaps in each past quarter hour that do not belong to a shift change.

        Around each shift change, the first swaps, up to one for each truck of the fleet, are taken out.
        """
        others, slack = self._actual.copy(), _SHIFT_CHANGE_S // SLOT_S
        for first, after in self._spans:
            if (span := others[max(first - slack, 0) : after + slack]).any():
                span[:] = np.diff(np.maximum(span.cumsum() - self._trucks, 0), prepend=0)
        return others

    def most_by(self, opens: Floats, ends: Floats) -> Floats:
        """Return an upper limit on the swaps that shift changes bring from now until each time in `ends`.

        `opens` has, for each end, the last moment at which a charge could start for it. A shift change that
        is over by then counts with its expected swaps, and any other with every truck that has yet to come.
        """
        most, slot = np.zeros(len(ends)), len(self._actual) - 1
        for first, after in self._spans:
            if after > slot and self._starts[first] < ends[-1]:
                expected = self.expected[max(first, slot) : after].sum()
                expected -= self._passed * self.expected[slot] * (first <= slot)
                possible = max(self._trucks - self._actual[first:].sum(), 0)
                is_over = self._starts[after - 1] + SLOT_S <= opens
                most += np.where(is_over, expected, possible) * (self._starts[first] < ends)
        return most.round()


def _sums_around(swaps: Floats, span_s: float) -> Floats:
    """For each quarter hour, the swaps within the span that is centred on it."""
    reach = round(span_s / SLOT_S / 2)
    sums: Floats = np.convolve(swaps, np.ones(2 * reach + 1))[reach:-reach]
    return sums
