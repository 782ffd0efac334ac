"""Rate limits and retry delays for web feeds. Times are in seconds on a monotonic clock."""

from dataclasses import dataclass, replace
from math import inf

from drivers.units import HOUR, MINUTE

FIRST_RETRY_S = 30.0
LONGEST_RETRY_S = 15 * MINUTE
TRIES_PER_HOUR = 12
"""The limit of Forecast.Solar, which is the strictest known source."""


@dataclass(frozen=True)
class FeedPace:
    """The times of the last requests to a web feed, from which `earliest` computes when the next is allowed.

    Times are in monotonic seconds, and `not_before` comes from the server's `Retry-After`. It is saved so
    that rate limits hold across restarts.
    """

    tries: tuple[float, ...] = ()
    """The start times of the most recent requests."""
    not_before: float | None = None
    """The earliest time for the next request, from the server's `Retry-After` header."""

    def earliest(self, spacing_s: float = 0.0) -> float:
        """The earliest time for the next request: within the hourly limit, and `spacing_s` after the last."""
        within_rate = self.tries[-TRIES_PER_HOUR] + HOUR if len(self.tries) >= TRIES_PER_HOUR else -inf
        within_quota = self.tries[-1] + spacing_s if self.tries else -inf
        return max(within_rate, within_quota, -inf if self.not_before is None else self.not_before)

    def tried(self, now: float) -> "FeedPace":
        return FeedPace((*self.tries, now)[-TRIES_PER_HOUR:])

    def told_to_wait(self, now: float, wait_s: float) -> "FeedPace":
        return replace(self, not_before=now + wait_s) if wait_s else self

    def aged(self, by_s: float, started: float) -> "FeedPace":
        """Return a copy in which the requests from before the daemon `started` are `by_s` seconds older.

        This corrects them after a step of the clock. A `Retry-After` from before the start moves with them.
        """
        tries = tuple(moment - by_s if moment <= started else moment for moment in self.tries)
        if self.not_before is None or any(moment > started for moment in self.tries):
            return replace(self, tries=tries)
        return FeedPace(tries, self.not_before - by_s)

    def shifted(self, by_s: float) -> "FeedPace":
        not_before = None if self.not_before is None else self.not_before + by_s
        return FeedPace(tuple(moment + by_s for moment in self.tries), not_before)


def pause_s(failures: int, refresh_s: float) -> float:
    """Return the seconds until the next fetch: `refresh_s`, or an exponential back-off after failures.

    `failures` counts those in a row. The back-off is never longer than `refresh_s` or `LONGEST_RETRY_S`.
    """
    if not failures:
        return refresh_s
    return min(FIRST_RETRY_S * 2.0 ** min(failures - 1, 10), LONGEST_RETRY_S, refresh_s)
