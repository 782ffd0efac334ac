"""A piecewise constant time series, such as prices per kWh or solar power in kW."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]


@dataclass(frozen=True, eq=False)
class Series:
    """An immutable piecewise constant time series, such as prices or power: one value for each time span.

    Spans are in epoch seconds, sorted and disjoint, and may have gaps. The constructor raises `ValueError`
    for spans that are empty, unsorted or overlapping, and for numbers that are not finite.
    """

    starts: Floats
    ends: Floats
    values: Floats

    def __post_init__(self) -> None:
        for name in ("starts", "ends", "values"):
            column = np.array(getattr(self, name), dtype=np.float64)
            if column.shape != (len(self.starts),) or not np.isfinite(column).all():
                raise ValueError(f"a series needs one finite number in {name} for each span")
            column.flags.writeable = False
            object.__setattr__(self, name, column)
        if (self.ends <= self.starts).any() or (self.starts[1:] < self.ends[:-1]).any():
            raise ValueError("the spans of a series must have a length, be sorted and not overlap")

    @classmethod
    def empty(cls) -> Self:
        return cls.of([])

    @classmethod
    def of(cls, rows: Iterable[Sequence[float]]) -> Self:
        """Build a series from `(start, end, value)` rows in any order. An overlap raises `ValueError`."""
        table = np.array(list(rows) or np.empty((0, 3)), dtype=np.float64)
        return cls(*table[np.argsort(table[:, 0])].T)

    def rows(self) -> list[tuple[float, float, float]]:
        """Return `(start, end, value)` for each span, in order."""
        return list(zip(self.starts.tolist(), self.ends.tolist(), self.values.tolist(), strict=True))

    @property
    def end(self) -> float | None:
        return float(self.ends[-1]) if len(self) else None

    def __len__(self) -> int:
        return len(self.starts)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Series) and all(map(np.array_equal, self._columns(), other._columns()))

    def __hash__(self) -> int:
        return hash((len(self), self.end))

    def __reduce__(self) -> tuple[type[Self], tuple[Floats, Floats, Floats]]:
        # Unpickle through the constructor, so that a copy is read-only too.
        return type(self), self._columns()

    def between(self, start: float, end: float) -> "Series":
        """The part from `start` to `end`, with the spans at either edge clipped."""
        if end <= start:
            return Series.empty()
        part = slice(np.searchsorted(self.ends, start, "right"), np.searchsorted(self.starts, end, "left"))
        return Series(
            np.maximum(self.starts[part], start), np.minimum(self.ends[part], end), self.values[part]
        )

    def mean_over(
        self, edges: Floats | Sequence[float], fill: float | Floats | Sequence[float] = np.nan
    ) -> Floats:
        """Return the series' time-weighted mean in each interval between consecutive `edges`.

        `edges` are rising epoch seconds, so n edges give n - 1 means. Time that the series does not cover
        counts as `fill`: a number, or one for each interval. Where that is NaN the result is the mean of the
        covered part, and NaN if nothing is covered.
        """
        bounds = np.asarray(edges, dtype=np.float64)
        count = len(bounds) - 1
        if count < 1:
            return np.empty(0)
        near = self.between(bounds[0], bounds[-1])
        cuts = np.unique(np.concatenate([bounds, near.starts, near.ends]))
        span = np.searchsorted(bounds, cuts[:-1], "right") - 1
        values = near._at(cuts[:-1])
        fills = np.broadcast_to(np.asarray(fill, dtype=np.float64), count)
        values = np.where(np.isnan(values), fills[span], values)
        known = ~np.isnan(values)
        span, values, seconds = span[known], values[known], np.diff(cuts)[known]
        covered = np.bincount(span, seconds, count)
        # Weight by fractions instead of using running totals, so that a constant price comes out exactly.
        means = np.bincount(span, values * (seconds / covered[span]), count)
        return np.where(covered > 0, means, fills)

    def overlaid(self, newer: "Series") -> "Series":
        """Return a new series that has `newer`'s values wherever it has any, and this one's elsewhere."""
        cuts = np.unique(np.concatenate([self.starts, self.ends, newer.starts, newer.ends]))
        starts, ends = cuts[:-1], cuts[1:]
        older_shows = np.isnan(newer._at(starts)) & ~np.isnan(self._at(starts))
        starts, ends = starts[older_shows], ends[older_shows]
        older = np.stack([starts, ends, self._at(starts)])
        both = np.concatenate([older, np.stack(newer._columns())], axis=1)
        return Series(*both[:, np.argsort(both[0])])

    def _columns(self) -> tuple[Floats, Floats, Floats]:
        return self.starts, self.ends, self.values

    def _at(self, moments: Floats) -> Floats:
        """The value at each moment, or NaN in a gap."""
        if not len(self):
            return np.full(len(moments), np.nan)
        index = np.searchsorted(self.starts, moments, "right") - 1
        return np.where((index >= 0) & (moments < self.ends[index]), self.values[index], np.nan)
