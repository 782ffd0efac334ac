"""When trucks work, and when someone is there to move a battery."""

import datetime as dt
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple, Self
from zoneinfo import ZoneInfo

from pydantic import Field, model_validator

from controller.site.fields import WEEKDAYS, Day, MinuteOfDay, Weekday
from drivers.settings import Settings
from drivers.units import DAY, MINUTES_PER_DAY

LONGEST_GAP_S = 21 * DAY
"""How far ahead to search for the next shift."""
_DAYS_CACHED = 32


class Break(Settings):
    """The settings of a break within a shift, in which the trucks stand still.

    Trucks of a type with `top_ups` are plugged in during it.
    """

    from_minute: MinuteOfDay = Field(alias="from")
    """The time of day at which the break starts."""
    to_minute: MinuteOfDay = Field(alias="to")
    """The time of day at which the break ends."""

    @property
    def minutes(self) -> int:
        return (self.to_minute - self.from_minute) % MINUTES_PER_DAY


class Shift(Settings):
    """A `[[shifts]]` table: weekly working hours in local time, the share of trucks at work, and breaks.

    With no shifts, trucks and staff are assumed to work at all hours.
    """

    from_minute: MinuteOfDay = Field(alias="from")
    """The time of day at which the shift starts."""
    to_minute: MinuteOfDay = Field(alias="to")
    """The time of day at which the shift ends. If this is not after `from`, it ends on the next day."""
    days: tuple[Day, ...] = Field(default=WEEKDAYS, min_length=1)
    """The weekdays on which the shift starts."""
    busy: float = Field(default=1.0, ge=0, le=1)
    """The share of trucks at work."""
    attended: bool = True
    """Whether someone is there to move batteries. If not, and outside all shifts, drivers only swap."""
    breaks: tuple[Break, ...] = Field(default=(), max_length=24)
    """The times at which the trucks stand still."""

    @model_validator(mode="after")
    def _breaks_lie_within(self) -> Self:
        for number, pause in enumerate(self.breaks, 1):
            if not 0 < pause.minutes <= self.minutes - self.minutes_until(pause):
                raise ValueError(f"break {number} must begin and end within the shift; correct its times")
        return self

    def minutes_until(self, pause: Break) -> int:
        """Return the minutes from the start of the shift to the start of the break."""
        return (pause.from_minute - self.from_minute) % MINUTES_PER_DAY

    @property
    def minutes(self) -> int:
        return (self.to_minute - self.from_minute) % MINUTES_PER_DAY or MINUTES_PER_DAY


class ShiftOccurrence(NamedTuple):
    """One occurrence of a shift, which starts on the local `date`. `start` and `end` are in epoch seconds."""

    start: float
    end: float
    date: dt.date
    shift: Shift


class Rota:
    """Computes when shifts and breaks take place, and when someone is there to move batteries.

    The callback `worked_like` applies the calendar: it returns the weekday whose shifts a date has, or None
    if the site is closed. All times are in epoch seconds.
    """

    def __init__(
        self, shifts: Sequence[Shift], zone: ZoneInfo, worked_like: Callable[[dt.date], Weekday | None]
    ) -> None:
        self._shifts = sorted(shifts, key=lambda shift: shift.from_minute)
        self._zone, self._worked_like = zone, worked_like
        self._gaps_on: dict[int, list[tuple[float, float]]] = {}

    def turns(self, start: float, end: float) -> Iterator[ShiftOccurrence]:
        """Yield each dated shift that overlaps the period from `start` to `end`, unclipped and in order."""
        first, last = (dt.datetime.fromtimestamp(at, self._zone).date() for at in (start, end))
        for number in range(-1, (last - first).days + 1):
            date = first + dt.timedelta(number)
            like = self._worked_like(date)
            for shift in self._shifts:
                if like in shift.days:
                    begins, ends = _shift_span(self._zone, date, shift.from_minute, shift.minutes)
                    if begins < end and ends > start:
                        yield ShiftOccurrence(begins, ends, date, shift)

    def breaks_of(self, turn: ShiftOccurrence) -> list[tuple[float, float]]:
        """Return the (start, end) in epoch seconds of each break in one dated shift, in order."""
        return sorted(
            _break_span(self._zone, turn.start, turn.shift.minutes_until(pause), pause.minutes)
            for pause in turn.shift.breaks
        )

    def gaps(self, start: float, end: float) -> list[tuple[float, float]]:
        """Return the (start, end) spans of the period in which nobody is there to move batteries.

        A site without shifts has none, because it counts as always attended.
        """
        if not self._shifts:
            return []
        gaps, covered = [], start
        for turn in self.turns(start, end):
            if turn.shift.attended:
                gaps += [(covered, turn.start)] * (turn.start > covered)
                covered = max(covered, turn.end)
        return gaps + [(covered, end)] * (covered < end)

    def next_attended(self, moment: float) -> float | None:
        """Return the first time from `moment` on when the room is attended, or None if not within 21 days."""
        if self.is_attended(moment):
            return moment
        back = self.gaps(moment, moment + LONGEST_GAP_S)[0][1]
        return back if back < moment + LONGEST_GAP_S else None

    def is_attended(self, moment: float) -> bool:
        """Whether someone is there to move batteries at this time. Always true without shifts."""
        if not self._shifts:
            return True
        day = int(moment // DAY)
        if day not in self._gaps_on:
            if len(self._gaps_on) >= _DAYS_CACHED:
                self._gaps_on.clear()
            self._gaps_on[day] = self.gaps(day * DAY, (day + 1) * DAY)
        return not any(start <= moment < end for start, end in self._gaps_on[day])


@lru_cache(maxsize=512)
def _shift_span(zone: ZoneInfo, date: dt.date, from_minute: int, minutes: int) -> tuple[float, float]:
    return _wall_span(dt.datetime.combine(date, dt.time(), zone), from_minute, minutes)


@lru_cache(maxsize=512)
def _break_span(zone: ZoneInfo, shift_start: float, after_minutes: int, minutes: int) -> tuple[float, float]:
    return _wall_span(dt.datetime.fromtimestamp(shift_start, zone), after_minutes, minutes)


def _wall_span(origin: dt.datetime, after_minutes: int, minutes: int) -> tuple[float, float]:
    """Return the epoch start and end of a span that begins `after_minutes` after `origin`.

    The span lasts `minutes`. Both are counted on the wall clock, so a DST change alters the real length.
    """
    start = origin + dt.timedelta(minutes=after_minutes)
    return start.timestamp(), (start + dt.timedelta(minutes=minutes)).timestamp()
