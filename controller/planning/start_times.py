"""Choose a start for each of many charges that cannot be paused, under a grid limit and demand charges.

This is greedy list scheduling, followed by local search that takes out one charge at a time and puts it back
at its best start. Unlike a `Problem`, each charge has its own charger and its own deadline.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from controller.planning.problem import Floats

_TIE = 1e-7
_SLACK_KW = 1e-6
_NORMS = (2.0, 4.0, 8.0, 8.0)
"""For each pass, the norm of the excess over a peak that is priced. The bill has the maximum, which no single
move lowers if several steps share it. A norm also keeps an excess that is only forecast from making another
one look free."""


@dataclass(frozen=True, eq=False)
class Job:
    """One charge for the list scheduler to place, with the energy, power and penalty of each possible start.

    Each matrix has a row for each possible start, and a column for each time step from step `first` on.
    `most_kw` counts towards the grid limit, and `usual_kw` towards a peak. `penalty` is the cost of each
    start's lateness. Under a grid limit the last row must draw nothing, so that one always fits.
    """

    first: int
    kwh: Floats
    """The energy that it is expected to draw."""
    most_kw: Floats
    """The power that it needs under the grid limit."""
    usual_kw: Floats
    """The power that counts towards a peak."""
    penalty: Floats
    """The cost of each start's lateness. Under a grid limit, the last row must draw nothing, so it fits."""
    solar: bool

    @property
    def span(self) -> slice:
        return slice(self.first, self.first + self.kwh.shape[1])


class StepPeak(NamedTuple):
    """A demand charge for the list scheduler: its price, and the kW that are free of it in each step."""

    price_per_kw: float
    headroom_kw: Floats


@dataclass(frozen=True, eq=False)
class Steps:
    """The list scheduler's time steps: the price, sun, grid headroom and demand charges in each.

    `wanted_kw` is the part of the headroom `limit_kw` that other charges plan to use. A job pays a penalty
    for taking it.
    """

    price: Floats
    solar_price: float
    sun_kwh: Floats
    limit_kw: Floats
    """The headroom under the grid limit, or infinity."""
    wanted_kw: Floats
    """The part of `limit_kw` that other charges are planned to use. A job takes it only if it must."""
    peaks: Sequence[StepPeak] = ()


class Starts(NamedTuple):
    """The list scheduler's result: the start that it chose for each job.

    `rows` has each start as a row index of the job's matrices. `energy_costs` has, for each job, the cost of
    its energy at every possible start, with the other jobs as chosen.
    """

    rows: list[int]
    """For each job, the index of its chosen start: a row of its matrices, not a time or a step."""
    energy_costs: list[Floats]
    """For each job, the cost of its energy at each start, with the other jobs as chosen."""


def choose_starts(steps: Steps, jobs: Sequence[Job]) -> Starts:
    """Choose a start for each job, at a low cost of energy, peaks and lateness, within the grid limit.

    Returns for each job the index of its chosen start, and the energy cost of each of its starts. The search
    is heuristic and places the jobs in order, so pass the most urgent first.
    """
    best = _Search(steps, jobs, at_once=False)
    if best.penalty() > sum(job.penalty.min() for job in jobs) + _TIE:
        # Charges that waited for cheap hours have crowded others out.
        best = min(best, _Search(steps, jobs, at_once=True), key=_Search.penalty)
    return Starts(best.rows, [best.energy_costs(number) for number in range(len(jobs))])


class _Search:
    """Places each job greedily, and then moves one job at a time to its cheapest start.

    It runs on construction, and leaves the index of each job's chosen start in `rows`. With `at_once`, each
    job is first placed at its earliest start that fits, instead of its cheapest.
    """

    def __init__(self, steps: Steps, jobs: Sequence[Job], *, at_once: bool) -> None:
        self._steps, self._jobs = steps, jobs
        self._most_kw, self._usual_kw, self._solar_kwh = np.zeros((3, len(steps.price)))
        self._grid_costs = [job.kwh @ steps.price[job.span] for job in jobs]
        self._sun_saves = np.maximum(steps.price - steps.solar_price, 0) * (steps.sun_kwh > 0)
        self._is_limited, self._is_sunny = (
            bool(np.isfinite(steps.limit_kw).any()),
            bool(self._sun_saves.any()),
        )
        self._crowding_price = float(np.ptp(steps.price) + np.abs(steps.price).mean()) + 0.01
        self.rows: list[int] = []
        for number in range(len(jobs)):
            costs = jobs[number].penalty + self._barred(number) if at_once else self._costs(number, _NORMS[0])
            self.rows.append(_first_lowest(costs))
            self._add(number, 1)
        if steps.peaks or self._is_limited or self._is_sunny:
            for norm in _NORMS if steps.peaks else _NORMS[-2:]:
                self._improve(norm)

    def penalty(self) -> float:
        return sum(float(job.penalty[row]) for job, row in zip(self._jobs, self.rows, strict=True))

    def energy_costs(self, number: int) -> Floats:
        self._add(number, -1)
        costs = self._energy_costs(number)
        self._add(number, 1)
        return costs

    def _improve(self, norm: float) -> None:
        for number, job in enumerate(self._jobs):
            if len(job.penalty) > 1:
                self._add(number, -1)
                self.rows[number] = _first_lowest(self._costs(number, norm))
                self._add(number, 1)

    def _add(self, number: int, sign: int) -> None:
        job, row = self._jobs[number], self.rows[number]
        self._most_kw[job.span] += sign * job.most_kw[row]
        self._usual_kw[job.span] += sign * job.usual_kw[row]
        self._solar_kwh[job.span] += sign * job.solar * job.kwh[row]

    def _energy_costs(self, number: int) -> Floats:
        job, costs = self._jobs[number], self._grid_costs[number]
        if job.solar and self._is_sunny:
            left_kwh = np.maximum(self._steps.sun_kwh[job.span] - self._solar_kwh[job.span], 0)
            costs = costs - np.minimum(job.kwh, left_kwh) @ self._sun_saves[job.span]
        return costs

    def _barred(self, number: int) -> Floats:
        """Return a cost for each start of job `number`: infinity if it exceeds the grid limit, or else 0.

        The jobs that are placed already count towards the limit.
        """
        job = self._jobs[number]
        free_kw = np.maximum(self._steps.limit_kw[job.span] - self._most_kw[job.span], 0)
        barred: Floats = np.where((job.most_kw > free_kw + _SLACK_KW).any(axis=1), np.inf, 0.0)
        return barred

    def _costs(self, number: int, norm: float) -> Floats:
        job, steps = self._jobs[number], self._steps
        span, costs = job.span, job.penalty + self._energy_costs(number)
        if self._is_limited:
            spare_kw = np.maximum(steps.limit_kw[span] - steps.wanted_kw[span] - self._most_kw[span], 0)
            crowding_kw = np.maximum(job.most_kw - spare_kw, 0).sum(axis=1)
            costs = costs + self._barred(number) + self._crowding_price * crowding_kw
        for price_per_kw, headroom_kw in steps.peaks:
            over_kw = self._usual_kw - headroom_kw
            within = np.maximum(over_kw[span] + job.usual_kw, 0)
            outside = np.maximum(np.append(over_kw[: span.start], over_kw[span.stop :]), 0)
            excess_kw = ((within**norm).sum(axis=1) + (outside**norm).sum()) ** (1 / norm)
            costs = costs + price_per_kw * excess_kw
        return costs


def _first_lowest(costs: Floats) -> int:
    return int((costs <= costs.min() + _TIE).argmax())
