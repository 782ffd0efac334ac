"""Detect whether the broker is still delivering messages that it queued during a disconnection. No I/O.

Some brokers also queue QoS 0 readings, and nothing marks those as old. They arrive before the SUBACK, unless
they are queued behind events, which the broker sends only as earlier ones are acknowledged.
"""

import math

_QUIET_S = 1.0
_LONGEST_S = 30.0


class Backlog:
    """Estimates whether the broker is still delivering what it queued while the client was away.

    There is a backlog only if the connection `resumed` a stored session.
    """

    def __init__(self, *, resumed: bool) -> None:
        self._ends_by = math.inf if resumed else -math.inf
        self._is_subscribed = False
        self._active_at = -math.inf

    def subscribed(self, now: float) -> None:
        self._is_subscribed = True
        self._ends_by = min(self._ends_by, now + _LONGEST_S)

    def note_activity(self, now: float) -> None:
        """Record that a QoS 1 message arrived or was acknowledged at `now`.

        Messages in the next second may then still be ones that the broker queued during a disconnection.
        """
        self._active_at = now

    def includes_arrival(self, now: float) -> bool:
        """Return whether a message that arrives at `now` may have been queued during a disconnection.

        Such a message may be old. The backlog ends for good after a quiet second once subscribed, or 30
        seconds after subscribing.
        """
        if self._is_subscribed and now >= self._active_at + _QUIET_S:
            self._ends_by = -math.inf
        return now < self._ends_by
