"""A mixed-integer program stored as arrays. This is the only module that passes a model to HiGHS."""

from dataclasses import dataclass, replace

import highspy
import numpy as np
from numpy.typing import ArrayLike, NDArray

from controller.planning.problem import Floats, Ints


@dataclass(frozen=True)
class Program:
    """A MIP as arrays: minimise `offset + cost @ x`, where `0 <= x <= upper` and rows stay within bounds.

    The first `integers` columns take whole numbers. The coefficients are sorted by column.
    """

    integers: int
    offset: float
    cost: Floats
    upper: Floats
    row_lower: Floats
    row_upper: Floats
    rows: NDArray[np.int32]
    columns: NDArray[np.int32]
    values: Floats

    def scaled(self, factor: float) -> "Program":
        return replace(self, cost=self.cost * factor, offset=self.offset * factor)

    def within(self, lower: Floats, upper: Floats) -> tuple["Program", Ints]:
        """Restrict the integer variables to these bounds, and remove those that the bounds fix.

        Returns the smaller program, whose variables are `x - lower`, and the indices of the integers kept.
        """
        shift = np.zeros(len(self.cost))
        shift[: self.integers] = lower
        room = np.concatenate([upper - lower, self.upper[self.integers :]])
        free = room > 0
        taken = np.bincount(self.rows, self.values * shift[self.columns], len(self.row_lower))
        entries = free[self.columns]
        kept = np.flatnonzero(free[: self.integers])
        smaller = Program(
            integers=len(kept),
            offset=self.offset + float(self.cost @ shift),
            cost=self.cost[free],
            upper=room[free],
            row_lower=self.row_lower - taken,
            row_upper=self.row_upper - taken,
            rows=self.rows[entries],
            columns=(np.cumsum(free) - 1).astype(np.int32)[self.columns[entries]],
            values=self.values[entries],
        )
        return smaller, kept

    def load(self, *, relaxed: bool, **options: bool | int | float | str) -> highspy.Highs:
        """Return a silent, single-threaded HiGHS instance with this program, as an LP if `relaxed`."""
        highs = highspy.Highs()  # type: ignore[no-untyped-call]
        for name, value in {"output_flag": False, "threads": 1, **options}.items():
            highs.setOptionValue(name, value)
        width = len(self.cost)
        status = highs.passModel(
            width,
            len(self.row_lower),
            len(self.values),
            int(highspy.MatrixFormat.kColwise),
            int(highspy.ObjSense.kMinimize),
            self.offset,
            self.cost,
            np.zeros(width),
            self.upper,
            self.row_lower,
            self.row_upper,
            np.searchsorted(self.columns, np.arange(width + 1)).astype(np.int32),
            self.rows,
            self.values,
            (np.arange(width) < (0 if relaxed else self.integers)).astype(np.int32),
        )
        if status == highspy.HighsStatus.kError:
            raise RuntimeError("HiGHS refused the model")
        return highs


class Builder:
    """Builds a `Program` from blocks of columns, rows and coefficients."""

    def __init__(self) -> None:
        self.offset = 0.0
        self._width = self._height = 0
        self._columns: list[Floats] = [np.empty((2, 0))]
        self._rows: list[Floats] = [np.empty((2, 0))]
        self._places = [np.empty((2, 0), dtype=np.int32)]
        self._values: list[Floats] = [np.empty(0)]

    def columns(self, cost: Floats, upper: ArrayLike) -> Ints:
        """Add a variable from 0 to `upper` for each objective coefficient in `cost`. Return their indices."""
        self._columns.append(_block(len(cost), cost, upper))
        self._width += len(cost)
        return np.arange(self._width - len(cost), self._width)

    def column(self, cost: float) -> int:
        """Add a non-negative variable with this objective `cost` and no upper bound, and return its index."""
        return int(self.columns(np.array([cost]), np.inf)[0])

    def rows(self, count: int, *, lower: ArrayLike = -np.inf, upper: ArrayLike = np.inf) -> Ints:
        """Add `count` constraints with these bounds and no coefficients yet, and return their indices."""
        self._rows.append(_block(count, lower, upper))
        self._height += count
        return np.arange(self._height - count, self._height)

    def put(self, rows: Ints, columns: ArrayLike, values: ArrayLike) -> None:
        """Set the constraint matrix's entry at each (row, column) pair to its value. Scalars are broadcast.

        No entry may be set twice. Zeros, and entries in row -1, are dropped.
        """
        places = np.empty((2, len(rows)), dtype=np.int32)
        places[0], places[1] = rows, columns
        self._places.append(places)
        self._values.append(_block(len(rows), values)[0])

    def build(self, integers: int) -> Program:
        """Return the finished program, whose first `integers` columns take whole numbers."""
        (rows, columns), values = np.concatenate(self._places, axis=1), np.concatenate(self._values)
        kept = np.flatnonzero((rows >= 0) & (np.abs(values) > 1e-9))
        kept = kept[np.argsort(columns[kept], kind="stable")]
        cost, upper = np.concatenate(self._columns, axis=1)
        row_lower, row_upper = np.concatenate(self._rows, axis=1)
        entries = rows[kept], columns[kept], values[kept]
        return Program(integers, self.offset, cost, upper, row_lower, row_upper, *entries)


def _block(count: int, *lines: ArrayLike) -> Floats:
    block = np.empty((len(lines), count))
    for number, line in enumerate(lines):
        block[number] = line
    return block
