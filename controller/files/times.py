"""Convert a table's time cells to each row's start and end, in seconds since the epoch."""

import re
from datetime import UTC, tzinfo
from functools import cache, partial
from itertools import chain
from math import nan
from sys import intern
from typing import NamedTuple

import numpy as np

from controller.files import spelling, stamps, words, zones
from controller.files.numbered import PeriodNumbers
from controller.files.options import ReadOptions, find_zone
from controller.files.table import Table, is_missing, quoted
from controller.files.time_columns import TimeCells, TimeColumns
from controller.timeline.series import Floats
from drivers.units import DAY, HOUR


class Times(NamedTuple):
    """Arrays of each table row's start and end in epoch seconds, with NaN where the table gives none.

    A row with neither is to be left out.
    """

    starts: Floats
    ends: Floats


class _WallTimes(NamedTuple):
    """Local times as they are written, in seconds since 1970 on the local clock, with their UTC offsets."""

    seconds: Floats
    offsets_s: Floats
    """NaN where no offset is written, so that the time zone must supply it."""


def is_pvgis(columns: TimeColumns) -> bool:
    """Whether the times are in the format of the solar database PVGIS, such as `20230101:1110`.

    Those are in UTC, and label each hour with the minute at which its satellite image was taken.
    """
    return columns.start is not None and re.fullmatch(r"\d{8}:\d{4}", columns.start.cells[0]) is not None


def read_times(table: Table, columns: TimeColumns, options: ReadOptions, is_series: bool) -> Times:
    """Parse the text of a table's time columns into each row's start and end, in epoch seconds.

    `is_series` is false for a log, of which only the starts count, and true for prices and power. If their
    rows have a single time, the option `stamps`, or else the heading and the times, decide whether it is the
    start or the end. The other is NaN. Raises `BadInput` for an unreadable time, an unclear date order, or a
    local time with no zone.
    """
    lead = columns.start or columns.end
    assert lead is not None
    end = columns.end if is_series and columns.start else None
    zone = UTC if is_pvgis(columns) else _zone(table, lead.heading, options)
    reader = _TimeParser(table, options, zone, [lead, end] if end else [lead])
    walls, unknown = reader.walls(lead), np.full(len(lead.cells), nan)
    if is_pvgis(columns):
        starts = walls.seconds // HOUR * HOUR
        return Times(starts, starts + HOUR)
    if columns.numbered:
        return reader.numbered(walls, lead, columns.numbered)
    if not is_series:
        return Times(reader.moments(walls, lead, is_series), unknown)
    if end:
        starts = reader.moments(walls, lead, is_series)
        reader.zone = zones.zone_named_in(end.heading) or zone
        return Times(starts, reader.ends(end, walls, starts))
    if options.stamps:
        are_ends = options.stamps == "end"
    else:
        are_ends = columns.start is None or stamps.are_ends(table, lead, *walls, options)
    if are_ends:
        return Times(unknown, reader.lone_ends(walls, lead))
    return Times(reader.moments(walls, lead, is_series), unknown)


def _zone(table: Table, heading: str, options: ReadOptions) -> tzinfo | None:
    """Return the time zone for the table's times that have no UTC offset, or None if none is known.

    The first of these that names a zone wins: the time column's `heading`, JSON metadata or a zone column, a
    title (with a warning), the options. Raises `BadInput` if the metadata or a column names an unknown zone,
    or several.
    """
    if named := zones.zone_named_in(heading):
        return named
    stated = {table.stated["timezone"]} if "timezone" in table.stated else set()
    for column, name in enumerate(table.headings):
        if words.matches_whole(name, words.ZONE):
            stated |= set(filter(None, table.columns[column]))
    if stated:
        found = {zones.zone_named_in(name) or find_zone(name) for name in sorted(stated)[:9]}
        if None in found or len(found) > 1:
            raise table.fault(
                f"{quoted(', '.join(sorted(stated)))} is not one known time zone, like Europe/Paris"
            )
        return found.pop()
    for title in table.titles:
        # A title with a time in it tells when the file was made, which says nothing of the rows.
        if (named := zones.zone_named_in(title)) and not re.search(r"(?<![-+\d])\d\d?:\d\d", title):
            table.warnings.add(
                f"{table.source}: times are read in {named}, going by the title {quoted(title)}"
            )
            return named
    if (
        (unclear := re.search(r"\b[A-Z]{1,2}[SDP]T\b", heading))
        and options.zone
        and not words.says(heading, "last|post")
    ):
        table.warnings.add(
            f"{table.source}: {unclear[0]} in the heading names no one zone, so times are read in "
            f"{options.zone}. Set {options.spell('timezone')} if that is wrong."
        )
    return options.zone


class _TimeParser:
    """Converts one table's time cells to epoch seconds, resolving day and month order, zones and DST."""

    def __init__(
        self, table: Table, options: ReadOptions, zone: tzinfo | None, columns: list[TimeCells]
    ) -> None:
        self.table, self.options, self.zone, self._columns = table, options, zone, columns

    def walls(self, written: TimeCells, starts: _WallTimes | None = None) -> _WallTimes:
        """Parse time cells into local seconds since 1970, and each cell's UTC offset or NaN.

        No time zone is applied yet. For a column of end times, pass the parsed `starts`: an end may be empty,
        or take its date from its start. Raises `BadInput` for an unreadable cell.
        """
        cells = written.cells
        dates, clocks, first_rows = [], [], dict[str, int]()
        for row, cell in enumerate(cells):
            date, clock = spelling.date_and_clock(" ".join(cell.split())) or ("", cell)
            # Ten years have few distinct dates and clock times, so sharing them saves much memory.
            dates.append(intern(str(date)))
            clocks.append(intern(str(clock)))
            first_rows.setdefault(date, row)
        first_rows.pop("", None)
        day_of = cache(partial(spelling.day_of, order=self._date_order(first_rows)))
        found = np.empty((len(cells), 2))
        for row, (date, clock) in enumerate(zip(dates, clocks, strict=True)):
            try:
                found[row] = self._at(day_of(date), clock) if date else self._without_date(clock, starts, row)
            except ValueError as error:
                raise self.table.fault(f"{quoted(cells[row])} is not a date and time: {error}", row) from None
        walls = _WallTimes(*found.T)
        if len(np.unique(walls.offsets_s[walls.offsets_s < 0])) > 3:
            raise self.table.fault(
                f"{quoted(cells[0])} seems to end in an offset from UTC, but the offsets keep changing. "
                "Write a span with spaces round the dash.",
                0,
            )
        return walls

    def _at(self, day_s: float, clock_text: str) -> tuple[float, float | None]:
        """Parse a time of day, and return (local seconds since 1970, UTC offset in seconds or None).

        `day_s` is its date's midnight, in local seconds since 1970. Raises `ValueError` for an unreadable
        time, or an abbreviation such as CST that the zone does not use then.
        """
        clock = spelling.clock_of(clock_text)
        wall_s = day_s + clock.seconds
        if not clock.zone_name:
            return wall_s, clock.offset_s
        for moment in (zones.on_clock(wall_s, self.zone or UTC, fold) for fold in (0, 1)):
            if moment.tzname() == clock.zone_name or (clock.zone_name == "DST" and moment.dst()):
                return wall_s, wall_s - moment.timestamp()
        raise ValueError(
            f"{clock.zone_name} needs {self.options.spell('timezone')} set to a zone that uses it then"
        )

    def _without_date(self, cell: str, starts: _WallTimes | None, row: int) -> tuple[float, float | None]:
        """Parse a cell with no written date into (local seconds since 1970, UTC offset in seconds or None).

        The cell is a numeric time, such as epoch seconds, or the time of day of an end. An end takes its date
        from its start, at index `row` of `starts`, and gives NaN if it is empty. Raises `ValueError`
        otherwise.
        """
        if moment := spelling.numeric_moment(cell):
            return moment
        if starts is None:
            day, _, clock = cell.partition(" ")
            if clock and (moment := spelling.numeric_moment(day)):
                return self._at(moment[0], clock)
            raise ValueError("write it like 2024-10-27 14:00")
        if is_missing(cell):
            return nan, None
        start_s, start_offset_s = starts.seconds[row], starts.offsets_s[row]
        wall_s, offset_s = self._at(start_s // DAY * DAY, cell)
        # An end up to an hour before its start is the clock going back, not the next day.
        next_day = wall_s < start_s - HOUR or (wall_s <= start_s and wall_s % DAY == 0)
        return wall_s + DAY * next_day, start_offset_s if offset_s is None else offset_s

    def _date_order(self, first_rows: dict[str, int]) -> str:
        """Return whether dates such as `01/02/2024` have the day first (`dmy`) or the month (`mdy`).

        The option `date_order` decides, or else a number above 12, or else dots, which mean `dmy`. Raises
        `BadInput` if it stays ambiguous. `first_rows` maps each date's text to its first row, for messages. A
        two-digit year, or a mix of date formats, adds a warning to the table.
        """
        undecided = {text: parts for text in first_rows if (parts := spelling.ambiguous_day_month(text))}
        if not undecided:
            return "dmy"
        example = min(undecided, key=lambda text: (len(set(undecided[text])) == 1, first_rows[text]))
        row = first_rows[example]
        if re.search(r"[-/]\d\d$", example):
            self.table.warn("short year", row, f"the last number of {quoted(example)} is taken as the year")
        if len(undecided) < len(first_rows):
            doubt = "a spreadsheet that converts only some dates may swap day and month in those"
            self.table.warn("mixed dates", row, f"{quoted(example)} is spelt unlike other dates; {doubt}")
        if self.options.date_order:
            return self.options.date_order
        # One day's file may show its order only in the end of its last row.
        others = (spelling.date_and_clock(cell) for written in self._columns for cell in written.cells)
        for text in chain(undecided, (found[0] for found in others if found)):
            first, second = spelling.ambiguous_day_month(text) or (0, 0)
            if (first > 12) != (second > 12):
                return "dmy" if first > 12 else "mdy"
        # No country writes the month first with dots.
        if "." in example or len(set(undecided[example])) == 1 or min(undecided[example]) > 12:
            return "dmy"
        raise self.table.fault(
            f"{quoted(example)} may have the day or the month first. "
            f"Say which with {self.options.spell('date_order', 'dmy', 'mdy')}.",
            row,
        )

    def _candidates(self, walls: _WallTimes, written: TimeCells) -> tuple[Floats, Floats]:
        """Convert local times to two arrays of epoch seconds: by the offset before and after a DST change.

        The two differ only for a repeated or skipped time with no written UTC offset. Raises `BadInput` if a
        time has no offset and no zone is known. `written` has the same times as text, for that message.
        """
        before = walls.seconds - walls.offsets_s
        after = before.copy()
        local = np.isnan(walls.offsets_s) & ~np.isnan(walls.seconds)
        if local.any():
            row = int(local.argmax())
            if self.zone is None:
                remedy = f"Name its zone with {self.options.spell('timezone', 'Europe/Paris')} or the like."
                raise self.table.fault(f"{quoted(written.cells[row])} has no offset from UTC. {remedy}", row)
            before[local], after[local] = zones.candidate_moments(walls.seconds[local], self.zone)
        return before, after

    def moments(self, walls: _WallTimes, written: TimeCells, is_series: bool) -> Floats:
        """Convert local times to seconds since the epoch.

        `written` has the same times as text, for messages. In an hour that DST repeats, the row order
        decides. A time that DST skips becomes NaN in a series, and in a swap log is read as if the clock had
        not yet changed. Skipped times, and repeated ones that are in doubt, add a warning to the table.
        """
        before, after = self._candidates(walls, written)
        repeated, moments = before < after, before.copy()
        for row in np.flatnonzero(before > after).tolist():
            fate = "the row is left out" if is_series else "it is read as if the clock had not yet changed"
            skipped = f"{quoted(written.cells[row])} is skipped by the clock change in {self.zone}"
            self.table.warn("skipped", row, f"{skipped}; {fate}")
            moments[row] = nan if is_series else before[row]
        if repeated.any():
            order = zones.direction(walls.seconds[~repeated])
            later = zones.second_pass(walls.seconds, repeated, order, is_series)
            if is_series:  # The first pass may be marked, as with DST, and the second not.
                later += np.flatnonzero(repeated & np.isin(before, before[before == after])).tolist()
            moments[later] = after[later]
            if order != 1 or not later:
                row = int(repeated.argmax())
                how = "the order of the rows decides which is which" if later else "it is read as the first"
                self.table.warn(
                    "repeated", row, f"{quoted(written.cells[row])} comes twice in {self.zone}; {how}"
                )
        return moments

    def lone_ends(self, walls: _WallTimes, written: TimeCells) -> Floats:
        """Convert local times to epoch seconds, for a series whose rows give only the end of their period.

        At a clock change, some exports write an end with the old offset and some with the new. The
        interpretation with fewer impossible or repeated times is used. `written` has the times as text, for
        messages.
        """
        seconds = stamps.with_midnight_last(walls.seconds)

        def misfits(earlier_s: int) -> int:
            before, after = self._candidates(_WallTimes(seconds - earlier_s, walls.offsets_s), written)
            once = before[before == after]
            return int((before > after).sum()) + len(once) - len(np.unique(once))

        earlier_s = min((0, 1), key=misfits)
        return (
            self.moments(_WallTimes(seconds - earlier_s, walls.offsets_s), written, is_series=True)
            + earlier_s
        )

    def ends(self, written: TimeCells, start_walls: _WallTimes, starts: Floats) -> Floats:
        """Each row's end in seconds since the epoch, given its start. NaN if it is missing or not later.

        `written` has the end cells. `start_walls` are the starts on the local clock, and `starts` the same
        since the epoch. A length that is a minute or a second short of whole quarter hours, as in 00:00 to
        00:59, is rounded up. An end that is not after its start adds a warning to the table.
        """
        walls = self.walls(written, start_walls)
        before, after = self._candidates(walls, written)
        ends = np.where(before > starts, before, after)
        # "02:00 - 03:00" is one hour long even where the clock goes back in it.
        length_s = walls.seconds - start_walls.seconds
        short = np.isnan(walls.offsets_s) & (length_s > 0) & (length_s <= HOUR) & (ends - starts > HOUR)
        ends = np.where(short, starts + length_s, ends)
        # "00:00 - 00:59" means the whole hour.
        lacking_s = -(ends - starts) % 900
        ends += np.where((lacking_s <= 1) | (lacking_s == 60), lacking_s, 0)
        for row in np.flatnonzero(ends <= starts).tolist():
            end = quoted(written.cells[row])
            self.table.warn(
                "backward", row, f"the row ends ({end}) before it starts, so it is given the usual length"
            )
        return np.where(ends > starts, ends, nan)

    def numbered(self, days: _WallTimes, written: TimeCells, periods: PeriodNumbers) -> Times:
        """Return each row's start and end in epoch seconds, from its date and its period number in that day.

        `days` are the parsed dates, and `written` their text. Markets count the periods elapsed since
        midnight, so a day has 23, 24 or 25 hours of them. Some sources number them by the clock instead,
        which shows only on the day of a clock change. Raises `BadInput` for a number that its day does not
        have.
        """
        numbers, length_s = np.array(periods.numbers), periods.length_s
        midnights = self._candidates(days, written)[0]
        next_midnights = self._candidates(_WallTimes(days.seconds + DAY, days.offsets_s), written)[0]
        starts, in_day = midnights + (numbers - 1) * length_s, (next_midnights - midnights) / length_s
        by_clock = np.zeros(len(numbers), dtype=bool)
        for day in np.unique(days.seconds[in_day != DAY / length_s]):
            rows = days.seconds == day
            count, last, fitting = len(set(numbers[rows])), numbers[rows].max(), in_day[rows][0]
            is_counted = last == fitting and (count == fitting or last * length_s > DAY)
            is_overfull = last * length_s == DAY and count >= fitting
            by_clock[rows] = not is_counted and (periods.from_spans or is_overfull)
        for row in np.flatnonzero(np.where(by_clock, numbers * length_s > DAY, numbers > in_day))[
            :1
        ].tolist():
            period = f"{'hour' if length_s == HOUR else 'period'} {periods.numbers[row]}"
            raise self.table.fault(f"{quoted(written.cells[row])} has no {period} in {self.zone}", row)
        if by_clock.any():
            clock_s = (numbers - 1) * length_s
            cells = [
                f"{day} {int(at // HOUR):02}:{int(at % HOUR // 60):02}" if shown else day
                for day, at, shown in zip(written.cells, clock_s.tolist(), by_clock.tolist(), strict=True)
            ]
            walls = _WallTimes(np.where(by_clock, days.seconds + clock_s, nan), days.offsets_s)
            starts = np.where(
                by_clock, self.moments(walls, written._replace(cells=cells), is_series=True), starts
            )
        return Times(starts, starts + length_s)
