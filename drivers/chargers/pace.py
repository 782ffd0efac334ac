"""How much quiet a gateway needs, found by trial where the site file does not say. No I/O.

Some hear nothing for a while after connecting, and some for a moment after each answer. Both look just like
a unit that is off, so only the silence of a unit that is known to answer counts against the gateway.
"""

import itertools
from collections import Counter
from typing import NamedTuple

CONNECT_DELAYS_S = (2.0, 5.0)
REQUEST_GAPS_S = (0.05, 0.2)
_MISSES_TO_WIDEN = 2


class Timing(NamedTuple):
    """By the keys of the site file."""

    timeout_s: float
    connect_delay_s: float = 0.0
    request_gap_s: float = 0.0


class Attempt(NamedTuple):
    unit: int
    delay_s: float | None
    """The quiet time after connecting, for the first request on a connection."""
    is_hasty: bool
    """It followed an answer as closely as the gap allows."""


class Pace:
    def __init__(self, timing: Timing, *, learns: bool) -> None:
        self.gap_s = timing.request_gap_s
        self._wider_gaps = list(REQUEST_GAPS_S) if learns and not self.gap_s else []
        self._hasty_answered: Counter[bool] = Counter()
        self._delay_s = timing.connect_delay_s
        self._is_delay_settled = bool(self._delay_s) or not learns
        self._trials = itertools.cycle(each for delay_s in CONNECT_DELAYS_S for each in (0.0, delay_s))
        self._answering: set[int] = set()

    @property
    def known_delay_s(self) -> float:
        """What a new connection is known to need."""
        return self._delay_s

    def connect_delay_s(self, unit: int) -> float:
        """For a new connection, whose first request goes to this unit."""
        if self._is_delay_settled:
            return self._delay_s
        if not self._delay_s:
            return next(self._trials)
        # The trial may have worked only because the device came back just then. Check it on a live unit.
        return 0.0 if unit in self._answering else self._delay_s

    def heard(self, attempt: Attempt, *, by_the_unit: bool) -> None:
        (self._answering.add if by_the_unit else self._answering.discard)(attempt.unit)
        self._hasty_answered[True] += attempt.is_hasty
        if attempt.delay_s is not None and not self._is_delay_settled:
            self._delay_s, self._is_delay_settled = attempt.delay_s, not attempt.delay_s

    def missed(self, attempt: Attempt) -> bool:
        """Whether the pace has changed, so that the request is worth repeating."""
        if attempt.unit not in self._answering:
            return False
        self._answering.remove(attempt.unit)
        if attempt.delay_s == 0 and self._delay_s and not self._is_delay_settled:
            self._is_delay_settled = True
            return True
        tally = self._hasty_answered
        tally[False] += attempt.is_hasty
        # A noisy line loses some requests at any pace, and must not be slowed for it.
        if self._wider_gaps and tally[False] >= _MISSES_TO_WIDEN and tally[False] > tally[True]:
            self.gap_s = self._wider_gaps.pop(0)
            tally.clear()
            return True
        return False
