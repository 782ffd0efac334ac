"""When the trucks stand still: between shifts, and at breaks."""

from bisect import bisect_right
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

from controller.site.shifts import LONGEST_GAP_S, Rota
from drivers.units import DAY, HOUR, MINUTE

PARKING_S = 45 * MINUTE
"""A truck that is plugged in this soon before the end of work has parked, and is not topping up."""
_LONGEST_BREAK_S = 2 * HOUR
"""A gap between two shifts that is no longer than this counts as a break."""
_DAYS_CACHED = 32


class Standstill(NamedTuple):
    """A break or a gap between shifts, in which most trucks do not work. Times are in epoch seconds."""

    start: float
    end: float
    is_break: bool
    working_share: float = 0.0
    """The share of the trucks that work on when it begins, as in a small night shift."""


class _Weeks(NamedTuple):
    """A cache entry with the sorted starts of work and standstills, for three weeks on each side of a day."""

    work_starts: list[float]
    standstills: list[Standstill]
    ends: list[float]


class Standstills:
    """Computes from the shifts when trucks stand still and can be charged, and when work starts again.

    A standstill is a shift's break, or a gap between shifts. A gap begins when the share of trucks at work
    falls to under half its highest, and ends when it next rises. A gap of two hours or less counts as a
    break. A site without shifts has no standstills.
    """

    def __init__(self, rota: Rota) -> None:
        self._rota = rota
        self._around: dict[int, _Weeks] = {}

    def next_work(self, moment: float) -> float | None:
        """Return the epoch time at which work next starts after `moment`: the deadline of parked trucks.

        It is the start of a shift, or None if there is none within three weeks. A shift that directly follows
        a busier one is passed over, since a truck that parks then is not part of it. So is a shift in which
        no trucks work.
        """
        starts = self._weeks(moment).work_starts
        index = bisect_right(starts, moment)
        return starts[index] if index < len(starts) else None

    def upcoming(self, moment: float) -> Standstill | None:
        """Return the break or gap between shifts that `moment` lies in, or else the next one.

        Returns None if there is none within three weeks.
        """
        weeks = self._weeks(moment)
        index = bisect_right(weeks.ends, moment)
        return weeks.standstills[index] if index < len(weeks.ends) else None

    def parking_time(self, now: float) -> Standstill | None:
        """Return the gap between shifts that trucks are parked for at `now`, or None during work and breaks.

        A gap is returned from 45 minutes (`PARKING_S`) before it begins, since trucks park shortly before
        work ends.
        """
        found = self.upcoming(now)
        return found if found and not found.is_break and now >= found.start - PARKING_S else None

    def between(self, start: float, end: float) -> Iterator[Standstill]:
        """Yield the breaks and gaps between shifts that overlap the period, unclipped and in order."""
        while (found := self.upcoming(start)) and found.start < end:
            yield found
            start = found.end

    def _weeks(self, moment: float) -> _Weeks:
        day = int(moment // DAY)
        if day not in self._around:
            if len(self._around) >= _DAYS_CACHED:
                self._around.clear()
            self._around[day] = self._timetable(day * DAY - LONGEST_GAP_S, (day + 1) * DAY + LONGEST_GAP_S)
        return self._around[day]

    def _timetable(self, start: float, end: float) -> _Weeks:
        turns = [turn for turn in self._rota.turns(start, end) if turn.shift.busy]
        edges = sorted({edge for turn in turns for edge in (turn.start, turn.end)})
        shares = [0.0] * len(edges)
        for turn in turns:
            for index in range(bisect_right(edges, turn.start) - 1, bisect_right(edges, turn.end) - 1):
                shares[index] = min(shares[index] + turn.shift.busy, 1.0)
        steps = list(zip(edges, pairwise([0.0, *shares]), strict=True))
        begins = {turn.start for turn in turns}
        work_starts = [at for at, (before, after) in steps if at in begins and after >= before]

        found = [Standstill(*span, is_break=True) for turn in turns for span in self._rota.breaks_of(turn)]
        busiest = max(shares, default=0.0)
        rises = [at for at, (before, after) in steps if after > before]
        for at, (before, after) in steps:
            if after < min(before, busiest / 2) and (index := bisect_right(rises, at)) < len(rises):
                found.append(Standstill(at, rises[index], rises[index] - at <= _LONGEST_BREAK_S, after))
        standstills: list[Standstill] = []
        for each in sorted(found):
            if not standstills or each.start >= standstills[-1].end:
                standstills.append(each)
        return _Weeks(work_starts, standstills, [each.end for each in standstills])
