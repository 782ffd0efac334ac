"""The rival: a wall timer that lets no charge start in the dear hours."""

import re
from typing import NamedTuple

import numpy as np

from controller.billing.demand import counts_in, demand_charges
from controller.billing.prices import grid_prices
from controller.errors import BadInput
from controller.site.model import Site
from controller.timeline.series import Floats, Series
from controller.timeline.wall import wall_time
from drivers.units import DAY, HOUR, MINUTES_PER_DAY

_DEAR, _CHEAP = 0.7, 0.25
"""Of the way from the cheapest hour of the day to the dearest."""
_LONGEST_HOURS = 16


class TimerHours(NamedTuple):
    """In the site's wall time, on every day. Equal ends block nothing."""

    from_minute: int
    to_minute: int

    def blocks(self, site: Site, now: float) -> bool:
        return (_minute_of_day(site, now) - self.from_minute) % MINUTES_PER_DAY < (
            self.to_minute - self.from_minute
        ) % MINUTES_PER_DAY

    def seconds_to_next_edge(self, site: Site, now: float) -> float:
        minute = _minute_of_day(site, now)
        return min((edge - minute) % MINUTES_PER_DAY or MINUTES_PER_DAY for edge in self) * 60 - now % 60

    def __str__(self) -> str:
        return "-".join(f"{minute // 60:02}:{minute % 60:02}" for minute in self)


def parse_hours(written: str) -> TimerHours:
    clock = r"\s*([01]?[0-9]|2[0-4])(?::([0-5][0-9]))?\s*"
    if found := re.fullmatch(f"{clock}[-\N{EN DASH}]{clock}", written):
        first, last = (int(found[group]) * 60 + int(found[group + 1] or 0) for group in (1, 3))
        if max(first, last) <= MINUTES_PER_DAY and (first - last) % MINUTES_PER_DAY:
            return TimerHours(first, last)
    raise BadInput(f"--timer: write two different times of day, such as 14:00-22:00, not {written!r}")


def likely_hours(site: Site, prices: Series, start: float, end: float) -> list[TimerHours]:
    """A few settings that an electrician would try for this period, since a charge runs on for hours."""
    dearness = _mean_day(site, prices, start, end)
    if np.ptp(dearness) < 1e-9:
        return [TimerHours(0, 0)]
    level = (dearness - dearness.min()) / np.ptp(dearness)
    first = last = int(level.argmax())
    while level[(first - 1) % 24] >= _DEAR:
        first -= 1
    while level[last % 24] >= _DEAR:
        last += 1
    cheap = next(hour for hour in range(last, last + 24) if level[hour % 24] <= _CHEAP)
    cheap = cheap if cheap - last <= 4 else last
    tried = [(first, last), (first, cheap), (first - 2, cheap), (first - 3, cheap)]
    tried.append((first, last - 2) if last - first > 5 else (first - 1, last))
    hours = (TimerHours(max(a, b - _LONGEST_HOURS) % 24 * 60, b % 24 * 60) for a, b in tried)
    return list(dict.fromkeys(hours))[:4]


def _mean_day(site: Site, prices: Series, start: float, end: float) -> Floats:
    """The price in each hour of the day, with each demand charge spread over the hours that it counts in."""
    edges = np.arange(start, max(end, start + DAY) + 1, HOUR)
    dearness = grid_prices(site, prices, edges)
    for charge in demand_charges(site):
        counts = counts_in(site, charge, edges[:-1])
        dearness = dearness + counts * charge.price_per_kw / max(counts.mean() * 30 * 24, 1)
    hours = (wall_time(site.zone, edges[:-1]) % DAY // HOUR).astype(int)
    seen = np.bincount(hours, minlength=24)
    return np.where(seen > 0, np.bincount(hours, dearness, 24) / np.maximum(seen, 1), dearness.mean())


def _minute_of_day(site: Site, now: float) -> int:
    local = site.local(now)
    return local.hour * 60 + local.minute
