"""Whether the broker is still delivering what it kept while we were away. No I/O.

Some brokers keep QoS 0 readings too, and nothing marks them as old. They come before the answer to our
subscription, unless they are queued behind events, which the broker sends as we acknowledge earlier ones.
"""

import math

_QUIET_S = 1.0
_LONGEST_S = 30.0


class Backlog:
    def __init__(self, *, resumed: bool) -> None:
        self._ends_by = math.inf if resumed else -math.inf
        self._is_subscribed = False
        self._stirred_at = -math.inf

    def subscribed(self, now: float) -> None:
        self._is_subscribed = True
        self._ends_by = min(self._ends_by, now + _LONGEST_S)

    def stir(self, now: float) -> None:
        """An event came or was acknowledged, so more may follow."""
        self._stirred_at = now

    def includes_arrival(self, now: float) -> bool:
        """Whether a message that comes now may have been kept. After the first that was not, none is."""
        if self._is_subscribed and now >= self._stirred_at + _QUIET_S:
            self._ends_by = -math.inf
        return now < self._ends_by
