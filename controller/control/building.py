"""Estimate the building's load from a grid meter whose readings may be late, frozen or wrong.

A reading describes the load of some seconds ago. A missing reading does not mean that the load fell, and one
above what a site can draw is rejected.
"""

import math
from collections import deque
from typing import NamedTuple

from drivers.units import MINUTE

LARGEST_KW = 20_000.0
"""The largest plausible reading without a grid limit. A 16-bit register's "no value" code is larger."""
REMEMBERED_S = MINUTE
"""The grid limit allows for the highest load within this time, to cover noise and low readings."""
LASTING_S = 5 * MINUTE
"""How long an extreme reading must last to be accepted, and an unchanging one to count as frozen."""
_NOTICEABLE_KW = 3.0


class _Level(NamedTuple):
    time: float
    kw: float


class Building:
    """Estimates the building's load, without the chargers, from the grid meter's readings.

    `lag_s` is how late a reading may be. With 0 the meter is exact, as in a simulation.
    """

    def __init__(self, lag_s: float) -> None:
        self.load_kw: float | None = None
        """The best estimate, for forecasts and the ledger. None without a trustworthy reading."""
        self.fault: str | None = None
        self._lag_s = lag_s
        self._chargers: deque[_Level] = deque()
        self._accepted: deque[_Level] = deque()
        self._at_most_kw = 0.0
        self._unseen_solar_kw = self._held_kw = 0.0
        self._pending_jump: _Level | None = None
        self._repeated: tuple[float, _Level] | None = None
        """The last reading, and the chargers' load when it first came."""

    @property
    def highest_kw(self) -> float | None:
        """An upper bound on the building's kW, without the chargers, from the last accepted meter readings.

        The grid limit is applied with this figure. It is None until enough readings have been accepted. A
        rise counts at once, even before it is confirmed. Unlike the best estimate `load_kw`, it keeps its
        value when the meter falls silent or fails.
        """
        if len(self._accepted) < (2 if self._lag_s else 1):
            return None
        seen_kw = max(self._at_most_kw, *(level.kw for level in self._accepted))
        return max(seen_kw, min(self._held_kw, seen_kw + self._unseen_solar_kw))

    def note_unseen_solar(self, most_kw: float) -> None:
        """Record how many kW of solar power the inverters' readings may leave out. Call this before `hear`.

        Unreported solar power looks like a fall of the building's load, and a cloud would take that headroom
        away again. So while `most_kw` is above 0, the upper bound `highest_kw` stays at the highest load of
        that time, but at most `most_kw` above the present one.
        """
        self._unseen_solar_kw = most_kw
        self._held_kw = max([self._held_kw, *(level.kw for level in self._accepted)]) if most_kw else 0.0

    def note_chargers(self, now: float, chargers_kw: float) -> None:
        """Record the chargers' total load, which is subtracted from the grid meter's late readings.

        Call this every few seconds, and before passing a reading to `hear`.
        """
        self._chargers.append(_Level(now, chargers_kw))
        while len(self._chargers) > 1 and self._chargers[1].time <= now - self._lag_s:
            self._chargers.popleft()

    def lose(self) -> None:
        """Clear the estimate `load_kw`, because the meter has no fresh reading. `highest_kw` remains."""
        self.load_kw = None

    def hear(self, now: float, meter_kw: float, solar_kw: float, limit_kw: float | None) -> None:
        """Update the estimate of the building's load from a reading of the grid meter.

        `meter_kw` is the site's import, so the load is that plus `solar_kw`, less the chargers. A frozen
        reading or an unconfirmed jump leaves `load_kw` as it is. An impossible or long-frozen reading clears
        it and sets `fault`. The grid limit `limit_kw` only sets what is impossible.
        """
        if abs(meter_kw) > (LARGEST_KW if limit_kw is None else max(20 * limit_kw, LARGEST_KW / 10)):
            self.load_kw, self.fault = None, f"{meter_kw:g} kW is impossible here"
            return
        if self._lag_s and self._is_frozen(now, meter_kw):
            return
        # The meter saw the chargers at some moment within its lag.
        drawn = [level.kw for level in self._chargers]
        least_kw, most_kw = (max(meter_kw + solar_kw - kw, 0.0) for kw in (max(drawn), min(drawn)))
        before = self._accepted[-1].kw if self._accepted else most_kw
        load_kw, self._at_most_kw, self.fault = min(max(before, least_kw), most_kw), most_kw, None
        if self._lag_s and not self._is_confirmed(now, before, load_kw, is_zero=meter_kw == 0):
            return
        self.load_kw = load_kw
        self._accepted.append(_Level(now, load_kw))
        kept, kept_s = (2, max(REMEMBERED_S, 4 * self._lag_s)) if self._lag_s else (1, -math.inf)
        while len(self._accepted) > kept and now - self._accepted[0].time > kept_s:
            self._accepted.popleft()

    def shift(self, seconds: float) -> None:
        """Move the remembered readings' times by `seconds`, after the system clock has jumped."""
        self._chargers, self._accepted = (
            deque(_Level(level.time + seconds, level.kw) for level in levels)
            for levels in (self._chargers, self._accepted)
        )
        self._pending_jump = self._repeated = None

    def _is_frozen(self, now: float, meter_kw: float) -> bool:
        """Whether the grid meter repeats its last value although the chargers' load has changed.

        Such a stale reading would hide every start since it was taken. If that lasts, this also clears the
        estimate of the building's load and sets `fault`.
        """
        chargers_kw = self._chargers[-1].kw
        if self._repeated is None or self._repeated[0] != meter_kw:
            self._repeated = meter_kw, _Level(now, chargers_kw)
        first = self._repeated[1]
        if abs(chargers_kw - first.kw) <= _NOTICEABLE_KW:
            self._repeated = meter_kw, _Level(now, first.kw)
            return False
        if now - first.time >= max(LASTING_S, 2 * self._lag_s):
            self.load_kw, self.fault = None, f"it stays at {meter_kw:g} kW whatever the chargers draw"
        return True

    def _is_confirmed(self, now: float, before_kw: float, load_kw: float, *, is_zero: bool) -> bool:
        """Whether to accept `load_kw` as the building's load after `before_kw`. A refused jump is remembered.

        A jump, which is a change of over 30% and over 9 kW, needs a second reading. A rise to over five times
        `before_kw` plus 100 kW, or a meter reading of exactly zero (`is_zero`), must last for `LASTING_S`.
        """
        jump, self._pending_jump = self._pending_jump, None
        if abs(load_kw - before_kw) <= max(3 * _NOTICEABLE_KW, 0.3 * before_kw):
            return True
        if jump is None or (jump.kw > before_kw) != (load_kw > before_kw):
            self._pending_jump = _Level(now, load_kw)
            return False
        if (is_zero or load_kw > 5 * (before_kw + 20)) and now - jump.time < LASTING_S:
            self._pending_jump = jump
            return False
        return True
