"""A year of the site's grid load, which is what a ratchet or a yearly peak looks back on."""

import copy

import numpy as np

from controller.timeline.history import SLOT_S, SLOTS_PER_DAY
from controller.timeline.series import Floats

_DAYS = 368
"""Twelve months of any zone touch no more UTC days than this."""


class GridYear:
    """Stores the site's grid load in kW for each quarter hour of the last year, in a ring buffer.

    Ratchets and yearly peaks are computed from it, for any tariff's windows.
    """

    def __init__(self) -> None:
        self._days = np.full(_DAYS, -1)
        self._kw = np.zeros((_DAYS, SLOTS_PER_DAY), np.float32)

    def add(self, moment: float, kw: float) -> None:
        """Add `kw` to the load already held for the quarter hour of `moment`."""
        day, quarter = divmod(int(moment // SLOT_S), SLOTS_PER_DAY)
        row = day % _DAYS
        if self._days[row] < day:
            self._days[row], self._kw[row] = day, 0
        if self._days[row] == day:
            self._kw[row, quarter] += kw

    def add_all(self, moments: Floats, kw: Floats) -> None:
        """Add each of `kw` to the load already held for the quarter hour of its moment.

        A day more than a year older than the newest may be dropped. This is a bulk `add`, because adding a
        year one value at a time would delay the daemon's start.
        """
        days, quarters = np.divmod((moments // SLOT_S).astype(np.int64), SLOTS_PER_DAY)
        rows, before = days % _DAYS, self._days.copy()
        np.maximum.at(self._days, rows, days)
        self._kw[self._days != before] = 0
        held = self._days[rows] == days
        np.add.at(self._kw, (rows[held], quarters[held]), kw[held].astype(np.float32))

    def forget_after(self, now: float) -> None:
        day, quarter = divmod(int(now // SLOT_S), SLOTS_PER_DAY)
        self._kw[self._days == day, quarter + 1 :] = 0
        self._days[self._days > day] = -1

    def kw_of(self, quarters: range) -> Floats:
        """Return the load in the quarter hours with these numbers since the epoch, and 0 where unknown."""
        first, skipped = divmod(quarters.start, SLOTS_PER_DAY)
        days = np.arange(first, quarters.stop // SLOTS_PER_DAY + 1)
        kw = self._kw[days % _DAYS]
        kw[self._days[days % _DAYS] != days] = 0
        return kw.ravel()[skipped : skipped + len(quarters)].astype(np.float64)

    def copy(self) -> "GridYear":
        twin = copy.copy(self)
        twin._days, twin._kw = self._days.copy(), self._kw.copy()
        return twin
