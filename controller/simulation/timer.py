"""The baseline: a wall timer that lets no charge start in the expensive hours."""

import re
from typing import NamedTuple

from controller.errors import BadInput
from controller.site.model import Site
from drivers.units import MINUTES_PER_DAY


class TimerHours(NamedTuple):
    """The daily window in which a wall timer lets no charge start, in minutes since local midnight.

    The window may span midnight. Equal ends block nothing.
    """

    from_minute: int
    to_minute: int

    @property
    def minutes(self) -> int:
        return (self.to_minute - self.from_minute) % MINUTES_PER_DAY

    def blocks(self, site: Site, now: float) -> bool:
        return (_minute_of_day(site, now) - self.from_minute) % MINUTES_PER_DAY < self.minutes

    def seconds_to_next_edge(self, site: Site, now: float) -> float:
        """Return the seconds from `now` until the window next begins or ends."""
        minute = _minute_of_day(site, now)
        return min((edge - minute) % MINUTES_PER_DAY or MINUTES_PER_DAY for edge in self) * 60 - now % 60

    def __str__(self) -> str:
        return "-".join(f"{minute // 60:02}:{minute % 60:02}" for minute in self)


NO_TIMER = TimerHours(0, 0)


def parse_hours(written: str) -> TimerHours:
    """Parse the `--timer` option, such as `14:00-22:00` or `14-22`. Raises `BadInput` if it is invalid."""
    clock = r"\s*([01]?[0-9]|2[0-4])(?::([0-5][0-9]))?\s*"
    if found := re.fullmatch(f"{clock}[-\N{EN DASH}]{clock}", written):
        first, last = (int(found[group]) * 60 + int(found[group + 1] or 0) for group in (1, 3))
        if max(first, last) <= MINUTES_PER_DAY and (first - last) % MINUTES_PER_DAY:
            return TimerHours(first, last)
    raise BadInput(f"--timer: write two different times of day, such as 14:00-22:00, not {written!r}")


def _minute_of_day(site: Site, now: float) -> int:
    local = site.local(now)
    return local.hour * 60 + local.minute
