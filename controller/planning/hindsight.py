"""Compute the lowest cost of a long period with perfect foresight, allowing fractional charges.

This is one linear programme. Its variables are cumulative counts of started charges, which keeps the matrix
sparse.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import highspy
import numpy as np
from numpy.typing import NDArray

from controller.planning.problem import Floats, Ints, NoPlan, Peak
from controller.planning.program import Builder

_MOST_ITERATIONS = 1000
"""A limit on the interior point method, far above its usual need. A time limit would vary with the load."""
_NOISE_KWH = 1e-3
_TANGENT_RATIO = 1.4
_SMALLEST_TERMS = 0.1
"""The largest fraction of the squared norm that can lie in terms too small for the flattest tangent."""


@dataclass(frozen=True)
class Stream:
    """The supply of empty batteries of one type and charge profile, as input to the hindsight programme.

    It says how many have arrived by each time step, and what one charge draws and how long it takes.
    """

    type: str
    profile_kwh: Floats
    """The energy that one charge draws in each time step."""
    lead_steps: int
    """The number of steps from the start of a charge until its battery can serve a truck."""
    arrived: Floats
    """The cumulative number of batteries that are available to start by each step."""


@dataclass(frozen=True)
class Need:
    """The cumulative number of one type's charges that should be ready by each time step.

    `delay_cost` is the cost of being one battery short for one step.
    """

    type: str
    wanted: Floats
    """The cumulative number of charges that should be ready by each step."""
    delay_cost: float
    """The cost of being one battery short for one step."""


@dataclass(frozen=True)
class Choice:
    """`count` identical charges, such as parked trucks', for which the hindsight programme picks a start.

    Each has its own charger. Each alternative is one row of `kwh`, whose columns are the time steps from
    `first` on, with its own `penalty`. The programme may split the charges among the alternatives in
    fractions.
    """

    first: int
    kwh: Floats
    """`[way, i]`: the energy that is drawn in step `first + i`."""
    penalty: Floats
    """The cost of each way, apart from that energy."""
    count: float = 1.0


@dataclass(frozen=True)
class MeteredPeak(Peak):
    """A demand charge on the load above the headroom, measured over the supplier's metering intervals.

    `intervals` numbers the interval of each time step. If it is None, each step is an interval. `price` is
    per kWh of the highest interval's excess, or with `counts_each` of the Euclidean norm of all excesses.
    """

    intervals: Ints | None = None
    """The metering interval of each step, in ascending order. Load and headroom are summed per interval."""
    counts_each: bool = False
    """The price is on the Euclidean norm of all intervals' excesses, instead of on the highest."""


@dataclass(frozen=True)
class KnownPeriod:
    """A period whose prices, sun and swaps are all known, as the input to the hindsight programme.

    `cheapest_way` computes its lowest possible cost. Every array has one value for each time step.
    `unfilled_price` is paid for each kWh still uncharged at the end. `chargers` has the types that fit each
    charger, and `taken` counts, by type, the chargers that parked trucks occupy.
    """

    grid_price: Floats
    solar_price: float
    solar_kwh: Floats
    unfilled_price: float
    """The price of each kWh that is still uncharged at the end of the period."""
    streams: Sequence[Stream]
    needs: Sequence[Need]
    chargers: Sequence[Collection[str]]
    """For each charger, the battery types that fit it."""
    peaks: Sequence[MeteredPeak] = ()
    """The demand charges. Their headroom may be negative."""
    limit_kwh: Floats | None = None
    choices: Sequence[Choice] = ()
    taken: Mapping[str, Floats] = field(default_factory=dict)
    """For a battery type, how many of the chargers that it fits are occupied by parked trucks."""


class Hindsight(NamedTuple):
    """The lowest possible cost of a period with perfect foresight, and the peaks that go with it.

    Each peak is given as its excess over the demand charge's headroom, in kWh per interval and not in kW.
    """

    cost: float
    excess_kwh: list[float]
    """For each peak, the kWh above the headroom in its worst metering interval, or step if it has none.

    With `counts_each` it is the mean of the intervals' excesses, weighted by the part of each that the
    chargers cause.
    """


def cheapest_way(period: KnownPeriod) -> Hindsight:
    """Return the lowest cost of the period's charging with perfect foresight, and each peak's excess.

    It solves one linear programme, so charges may be fractional. The excess over a demand charge's headroom
    is in kWh per metering interval or step, not in kW. Raises `NoPlan` if the programme is not solved.
    """
    model = _Model(period)
    # The simplex method is several times slower on such long chains.
    highs = model.builder.build(0).load(
        relaxed=True, ipm_iteration_limit=_MOST_ITERATIONS, solver="ipm", run_crossover="off"
    )
    highs.run()
    if highs.getModelStatus() == highspy.HighsModelStatus.kUnknown:
        # With very large prices, the interior point alone may miss the tolerances.
        highs.setOptionValue("run_crossover", "on")
        highs.run()
    if highs.getModelStatus() == highspy.HighsModelStatus.kModelEmpty:
        return Hindsight(model.builder.offset, [])
    if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
        raise NoPlan(f"The period was not solved: {highs.modelStatusToString(highs.getModelStatus())}.")
    values = np.array(highs.getSolution().col_value)
    return Hindsight(highs.getObjectiveValue(), [excess.typical_kwh(values) for excess in model.excess])


class _Excess(NamedTuple):
    """The LP columns that hold the kWh above one demand charge's headroom, for reading the solution.

    There is one column for the highest excess, or one for each metering interval where each excess is billed.
    `unavoidable_kwh` is each interval's excess without any charging.
    """

    columns: Ints
    unavoidable_kwh: Floats | float = 0.0

    def typical_kwh(self, values: Floats) -> float:
        """Return the mean excess in the solution `values`, weighted by the part that the chargers cause."""
        kwh = values[self.columns]
        weights = np.maximum(kwh - self.unavoidable_kwh, 0)
        return float(kwh @ weights / weights.sum()) if weights.sum() > _NOISE_KWH else 0.0


class _Model:
    """Builds the linear programme of a `KnownPeriod`, in `builder`."""

    def __init__(self, period: KnownPeriod) -> None:
        self.builder, self._period, self._steps = Builder(), period, len(period.grid_price)
        self._started = [self._add_stream(stream) for stream in period.streams]
        self._chosen_kwh = self._add_choices() if period.choices else None
        self.excess = [self._add_peak(peak) for peak in period.peaks]
        if period.limit_kwh is not None:
            self._limit_load(period.limit_kwh)
        self._add_sun()
        self._add_chargers()
        for need in period.needs:
            self._add_need(need)

    def _add_stream(self, stream: Stream) -> Ints:
        builder, period, changes = self.builder, self._period, _changes(stream)
        premium = np.pad(period.grid_price - period.unfilled_price, (0, len(changes) - 1))
        builder.offset += float(stream.arrived[-1] * stream.profile_kwh.sum() * period.unfilled_price)
        started = builder.columns(np.correlate(premium, changes), stream.arrived)
        rising = builder.rows(self._steps - 1, lower=0)
        builder.put(rising, started[1:], 1)
        builder.put(rising, started[:-1], -1)
        return started

    def _add_choices(self) -> Ints:
        """Add the period's `Choice`s to the LP, and return the columns of their total kWh in each step.

        The constraints link each step's load to that of the step before, which keeps the matrix sparse.
        """
        builder = self.builder
        load, changes = (
            builder.columns(self._period.grid_price, np.inf),
            builder.rows(self._steps, lower=0, upper=0),
        )
        builder.put(changes, load, -1)
        builder.put(changes[1:], load[:-1], 1)
        for choice in self._period.choices:
            ways = builder.columns(choice.penalty, np.inf)
            builder.put(builder.rows(1, lower=choice.count, upper=choice.count).repeat(len(ways)), ways, 1)
            steps_kwh = np.diff(choice.kwh, prepend=0, append=0)[:, : self._steps - choice.first]
            way, step = np.nonzero(np.abs(steps_kwh) > 1e-9)
            builder.put(changes[choice.first + step], ways[way], steps_kwh[way, step])
        return load

    def _add_peak(self, peak: MeteredPeak) -> _Excess:
        builder, headroom_kwh = self.builder, np.asarray(peak.headroom_kwh, dtype=float)
        counts, billed = np.isfinite(headroom_kwh), builder.column(peak.price)
        if peak.intervals is None:
            rows, headroom_kwh = self._limit_load(headroom_kwh)[counts], headroom_kwh[counts]
        else:
            loads = builder.columns(np.zeros(counts.sum()), np.inf)
            builder.put(self._limit_load(np.where(counts, 0.0, np.inf))[counts], loads, -1)
            interval = np.unique(peak.intervals[counts], return_inverse=True)[1]
            headroom_kwh = np.bincount(interval, headroom_kwh[counts]).astype(float)
            rows = builder.rows(len(headroom_kwh), upper=headroom_kwh)
            builder.put(rows[interval], loads, 1)
        if not peak.counts_each:
            builder.put(rows, billed, -1)
            return _Excess(np.array([billed]))
        excesses = builder.columns(np.zeros(len(rows)), np.inf)
        builder.put(rows, excesses, -1)
        _require_at_least_norm(builder, billed, excesses)
        return _Excess(excesses, np.maximum(-headroom_kwh, 0))

    def _add_sun(self) -> None:
        period = self._period
        sunny = (period.solar_kwh > 0) & (period.solar_price < period.grid_price)
        rows = self._rows(sunny, lower=np.zeros(self._steps))
        self._put_load(rows)
        used = self.builder.columns(period.solar_price - period.grid_price[sunny], period.solar_kwh[sunny])
        self.builder.put(rows[sunny], used, -1)

    def _add_chargers(self) -> None:
        """Add LP constraints so that no step has more running charges than chargers that fit them.

        There is one for each set of types that a charger serves, and one for all types together. Chargers
        that parked trucks occupy are not available.
        """
        chargers, streams = self._period.chargers, self._period.streams
        sets = {frozenset(types) for types in chargers} | {frozenset(stream.type for stream in streams)}
        for types in sorted(sets, key=sorted):
            if not types:
                continue
            fitting = sum(not types.isdisjoint(fits) for fits in chargers)
            taken = np.max([self._period.taken.get(name, np.zeros(self._steps)) for name in types], axis=0)
            rows = self.builder.rows(self._steps, upper=np.maximum(fitting - taken, 0))
            for stream, started in zip(streams, self._started, strict=True):
                if stream.type in types:
                    self._put_lagged(rows, started, 0, 1)
                    self._put_lagged(rows, started, len(stream.profile_kwh), -1)

    def _add_need(self, need: Need) -> None:
        wants = need.wanted > 0
        rows = self._rows(wants, lower=need.wanted)
        self.builder.put(rows[wants], self.builder.columns(np.full(wants.sum(), need.delay_cost), np.inf), 1)
        for stream, started in zip(self._period.streams, self._started, strict=True):
            if stream.type == need.type:
                self._put_lagged(rows, started, stream.lead_steps, 1)

    def _limit_load(self, most_kwh: Floats) -> Ints:
        rows = np.full(self._steps, -1)
        counts = np.isfinite(most_kwh)
        rows[counts] = self.builder.rows(int(counts.sum()), upper=most_kwh[counts])
        self._put_load(rows)
        return rows

    def _rows(self, wanted: NDArray[np.bool_], lower: Floats) -> Ints:
        """Add an empty LP row with the lower bound `lower[step]` for each step where `wanted` is true.

        Returns each step's row index, or -1 where it has none.
        """
        rows = np.full(self._steps, -1)
        rows[wanted] = self.builder.rows(int(wanted.sum()), lower=lower[wanted])
        return rows

    def _put_load(self, rows: Ints) -> None:
        if self._chosen_kwh is not None:
            self.builder.put(rows, self._chosen_kwh, 1)
        for stream, started in zip(self._period.streams, self._started, strict=True):
            changes = _changes(stream)
            for steps in np.flatnonzero(changes).tolist():
                self._put_lagged(rows, started, steps, changes[steps])

    def _put_lagged(self, rows: Ints, started: Ints, steps: int, value: float) -> None:
        """Add the term `value * started[t - steps]` to the LP row `rows[t]`, for each time step t.

        `started` has the columns that count the charges started by each step.
        """
        self.builder.put(rows[steps:], started[: len(rows[steps:])], value)


def _require_at_least_norm(builder: Builder, norm: int, columns: Ints) -> None:
    """Add LP rows that keep the column `norm` at or above the Euclidean norm of `columns`, within 2%.

    That holds if the terms `column² / norm` add up to at most `norm`. Each term is convex, so its tangents `2
    a column - a² norm` bound it from below, and the programme's cost is never too high.
    """
    terms, total = builder.columns(np.zeros(len(columns)), np.inf), builder.rows(1, upper=0)
    builder.put(total.repeat(len(terms)), terms, 1)
    builder.put(total, norm, -1)
    slope = 1.0
    while slope**2 * len(columns) > _SMALLEST_TERMS:
        rows = builder.rows(len(columns), lower=0)
        builder.put(rows, terms, 1)
        builder.put(rows, columns, -2 * slope)
        builder.put(rows, norm, slope**2)
        slope /= _TANGENT_RATIO


def _changes(stream: Stream) -> Floats:
    """Return the step-to-step differences of the charge profile, including its rise from and fall to zero."""
    return np.diff(stream.profile_kwh, prepend=0, append=0)
