"""Correct the forecast of swaps by each named truck's last swap, as a renewal process.

Time is measured in the type's usual swaps, so that it stands still while nobody works.
"""

from collections.abc import Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from controller.timeline.series import Floats
from drivers.units import HOUR

_STEPS = 12
"""The number of time steps in a truck's mean run between two swaps."""
_SPAN = 3 * _STEPS
_RUNS_NEEDED = 30
_MOST_UNEVEN = 0.6
"""Runs whose spread is more than this share of their mean are too random to tell anything."""
_TRIAL_STEP_S = 2 * HOUR
_APART_S = 1e11
"""An offset between trucks that exceeds any moment, so that one sorted array can hold all their swaps."""


class Due(NamedTuple):
    """A correction to a type's usual swaps, from the time at which each of its trucks last swapped.

    `extra` has the swaps to add in each quarter hour, and may be negative. `explained` is the amount to
    subtract from the type's dispersion.
    """

    extra: Floats
    """For each quarter hour, how many more swaps than usual are due. It may be negative."""
    explained: float
    """The part of the dispersion that this removes."""


class _Trucks:
    """Indexes the trucks' past swaps, to look up how much work each had done since its last swap at any time.

    Work is measured by `clock`, the type's cumulative usual swaps at `starts`. `runs` has the work between
    each two consecutive swaps of a truck.
    """

    def __init__(self, logs: Sequence[Sequence[float]], starts: Floats, clock: Floats) -> None:
        self._starts, self._clock, self._count = starts, clock, len(logs)
        moments = np.fromiter(chain.from_iterable(logs), float)
        known = moments >= starts[0]
        self._truck = np.repeat(np.arange(len(logs)), [len(log) for log in logs])[known]
        self._keys = self._truck * _APART_S + moments[known]
        self._swapped = np.interp(moments[known], starts, clock)
        self.runs = np.diff(self._swapped)[np.diff(self._truck) == 0]

    def ages_at(self, origins: Floats) -> Floats:
        """Return `[truck, origin]`: the work that each truck had done since its last swap, at each time.

        Work is counted in the type's usual swaps, not in seconds. It is infinite where no earlier swap is
        known.
        """
        trucks = np.arange(self._count)[:, None]
        last = self._keys.searchsorted(trucks * _APART_S + origins, "right") - 1
        ages = np.interp(origins, self._starts, self._clock) - self._swapped[last]
        return np.where((last >= 0) & (self._truck[last] == trucks), ages, np.inf)


def trucks_due(
    logs: Sequence[Sequence[float]], starts: Floats, usual: Floats, actual: Floats, now: float, lead_s: float
) -> Due | None:
    """Return how many more or fewer swaps than usual are due in each quarter hour, given each truck's last.

    `logs` has each truck's recent swap times. `usual` has the usual swaps in the quarter hours at `starts`.
    `actual` has the real swaps in those up to now, and NaN where the daemon was not running. The correction
    is scaled by how well it would have predicted `actual`, `lead_s` ahead. Returns None if the trucks swap
    too irregularly, or if the logs are too short to test that.
    """
    clock = usual.cumsum() - usual
    trucks = _Trucks(logs, starts, clock)
    if len(runs := trucks.runs) < _RUNS_NEEDED or runs.std() >= _MOST_UNEVEN * runs.mean():
        return None
    longest = max(map(len, logs))
    complete_from = max(starts[0], *(log[0] for log in logs if len(log) == longest))
    origins, surprises = np.arange(now - lead_s, complete_from, -_TRIAL_STEP_S), actual - usual[: len(actual)]

    def within(span_s: float, totals: Floats) -> Floats:
        at = starts[: len(totals)]
        return np.interp(origins + span_s, at, totals) - np.interp(origins, at, totals)

    origins = origins[within(lead_s, np.isnan(surprises).cumsum() * 1.0) < 2]
    if len(origins) * _TRIAL_STEP_S < 4 * lead_s:
        return None
    step, surprised = runs.mean() / _STEPS, np.append(0, np.nancumsum(surprises))
    table = _beyond_usual(runs / step)
    ages = np.minimum(trucks.ages_at(np.append(origins, now)) / step, _SPAN).round().astype(int)

    def trial(span_s: float) -> tuple[Floats, Floats]:
        """Return the past corrections over this span, and the real deviations from the usual swaps."""
        ahead = np.minimum((within(span_s, clock) / step).round().astype(int), _SPAN - 1)
        return table[ages[:, :-1], ahead].sum(axis=0), within(span_s, surprised)

    (predicted_soon, came_soon), (predicted, came) = trial(lead_s / 2), trial(lead_s)
    chance = float(within(lead_s, clock).sum()) + 1e-9
    squares = float(predicted_soon @ predicted_soon + predicted @ predicted)
    trust = min(
        max(float(predicted_soon @ came_soon + predicted @ came) / (squares + 0.01 * chance), 0.0), 1.0
    )
    ahead = np.maximum(clock + usual - np.interp(now, starts, clock), 0) / step
    due = table[ages[:, -1]].sum(axis=0)
    extra = np.diff(np.interp(ahead, np.arange(_SPAN), due - due[0]), prepend=0)
    return Due(trust * extra, max(float(came @ came - np.sum((came - trust * predicted) ** 2)), 0.0) / chance)


def _beyond_usual(runs: Floats) -> Floats:
    """Return `[age, ahead]`: the extra swaps expected of a truck within `ahead` steps.

    A step is an amount of work, a twelfth of the mean between two swaps of a truck, and `runs` are the
    observed numbers of steps between them. `age` is the steps since its last swap, and extra means above a
    truck of unknown age. The last row is for a truck that has not swapped for a long time.
    """
    lengths = np.bincount(np.clip(runs.round().astype(int), 1, _SPAN - 1), minlength=2 * _SPAN) / len(runs)
    places = np.arange(_SPAN)
    later = places - places[:, None]
    # `[a, b]`: the chance of a swap in step b, given one in step a, after any number of runs.
    renewals = np.linalg.inv(np.eye(_SPAN) - np.triu(lengths[later]))
    first = lengths[places[:, None] + places]
    first[:, 0] /= 2
    seen = first.sum(axis=1) > 1 / len(runs)
    swaps = first[seen] / first[seen].sum(axis=1, keepdims=True) @ renewals
    table = np.zeros((_SPAN + 1, _SPAN))
    table[:-1][seen] = swaps.cumsum(axis=1) - swaps / 2 - places / _STEPS
    return table
