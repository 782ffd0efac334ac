"""Learn by trial which delays a gateway needs, if the site file does not set them. No I/O.

Some gateways ignore requests for a while after connecting, and some for a moment after each answer. Both look
the same as a unit that is switched off. So a missed answer counts against the gateway only if that unit has
been answering.
"""

import itertools
from collections import Counter
from typing import NamedTuple

CONNECT_DELAYS_S = (2.0, 5.0)
REQUEST_GAPS_S = (0.05, 0.2)
_MISSES_TO_WIDEN = 2


class Timing(NamedTuple):
    """One Modbus connection's reply timeout, wait after connecting and gap between requests, in seconds.

    The fields are named after the site file's keys.
    """

    timeout_s: float
    connect_delay_s: float = 0.0
    request_gap_s: float = 0.0


class Attempt(NamedTuple):
    """A record of how one Modbus request was timed: its unit, and how soon after connecting or a reply.

    `Pace` uses it to learn which delays a gateway needs.
    """

    unit: int
    delay_s: float | None
    """The delay between connecting and this request, or None if it is not the connection's first."""
    is_back_to_back: bool
    """True if the request was sent as soon after the previous answer as the gap allows."""


class Pace:
    """Chooses the delays that one gateway needs after connecting and between requests.

    With `learns`, those that `timing` leaves at 0 are found by trial.
    """

    def __init__(self, timing: Timing, *, learns: bool) -> None:
        self.gap_s = timing.request_gap_s
        self._wider_gaps = list(REQUEST_GAPS_S) if learns and not self.gap_s else []
        self._back_to_back_answered: Counter[bool] = Counter()
        self._delay_s = timing.connect_delay_s
        self._is_delay_settled = bool(self._delay_s) or not learns
        self._trials = itertools.cycle(each for delay_s in CONNECT_DELAYS_S for each in (0.0, delay_s))
        self._answering: set[int] = set()

    @property
    def known_delay_s(self) -> float:
        """The seconds to wait after connecting before the first request, as configured or learned. Else 0."""
        return self._delay_s

    def connect_delay_s(self, unit: int) -> float:
        """Return the seconds to wait after connecting, before sending the first request to this unit.

        While no delay is known, each call moves on to the next value to try.
        """
        if self._is_delay_settled:
            return self._delay_s
        if not self._delay_s:
            return next(self._trials)
        # The delay may have worked only because the device came back just then. Try a live unit without it.
        return 0.0 if unit in self._answering else self._delay_s

    def heard(self, attempt: Attempt, *, by_the_unit: bool) -> None:
        """Record that a request got a reply, and learn from it which connect delay works.

        `by_the_unit` is False if the gateway replied only that the unit does not answer.
        """
        (self._answering.add if by_the_unit else self._answering.discard)(attempt.unit)
        self._back_to_back_answered[True] += attempt.is_back_to_back
        if attempt.delay_s is not None and not self._is_delay_settled:
            self._delay_s, self._is_delay_settled = attempt.delay_s, not attempt.delay_s

    def missed(self, attempt: Attempt) -> bool:
        """Record an unanswered request, and return True if a delay was lengthened, so it should be repeated.

        A miss lengthens a delay only if its unit had been answering. Otherwise the unit may just be off.
        """
        if attempt.unit not in self._answering:
            return False
        self._answering.remove(attempt.unit)
        if attempt.delay_s == 0 and self._delay_s and not self._is_delay_settled:
            self._is_delay_settled = True
            return True
        answered = self._back_to_back_answered
        answered[False] += attempt.is_back_to_back
        # A noisy line loses some requests at any pace, and must not be slowed for it.
        if self._wider_gaps and answered[False] >= _MISSES_TO_WIDEN and answered[False] > answered[True]:
            self.gap_s = self._wider_gaps.pop(0)
            answered.clear()
            return True
        return False
