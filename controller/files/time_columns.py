"""Choose the columns that give each row's start and end, and join separate date and time cells."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

from controller.files import words
from controller.files.asked import asked_column
from controller.files.grid import is_numeric_time
from controller.files.numbered import PeriodNumbers, hour_spans, numbered_periods
from controller.files.options import ReadOptions
from controller.files.spelling import numeric_moment, split_span, time_kind
from controller.files.table import Table, quoted
from controller.files.zones import zone_named_in
from drivers.units import DAY


class TimeCells(NamedTuple):
    """One column of times as unparsed text, with a cell for each row and the heading to name in messages.

    It holds either the rows' starts or their ends. Separate date and time cells are already joined.
    """

    heading: str
    cells: Sequence[str]
    columns: tuple[int, ...] = ()
    """The indexes of the columns that the cells come from."""


class TimeColumns(NamedTuple):
    """The unparsed text of a table's start and end times. Either may be missing, but not both."""

    start: TimeCells | None
    end: TimeCells | None
    used: set[int]
    """The indexes of all columns that hold times, so that none is mistaken for the values."""
    numbered: PeriodNumbers | None = None
    """The period numbers, if rows have a date and the number of their period in that day."""


def column_kinds(table: Table) -> dict[int, str]:
    """Map the index of each time column to `moment` (date and time), `date` or `clock` (time of day)."""
    kinds = {}
    for column, heading in enumerate(table.headings):
        sample = table.sample(column)
        counts = Counter(time_kind(cell) or _numeric_kind(cell, heading) for cell in sample)
        if not sample or 2 * counts[None] > len(sample):
            continue
        # Spreadsheets leave out the time at midnight, so moments may have bare dates among them.
        if counts["moment"] or counts["date"]:
            kinds[column] = "moment" if counts["moment"] else "date"
        elif words.heads_times(heading) or ":" in "".join(sample):
            kinds[column] = "clock"
    return kinds


def _numeric_kind(cell: str, heading: str) -> str | None:
    moment = numeric_moment(cell) if is_numeric_time(cell, heading) else None
    return moment and ("date" if moment[1] is None and moment[0] % DAY == 0 and len(cell) < 10 else "moment")


def find_time_columns(table: Table, options: ReadOptions, is_series: bool) -> TimeColumns:
    """Choose the columns that give each row's time, and return their text with dates and clocks joined.

    `is_series` is true for prices and power, whose rows are periods, and false for a swap log. Raises
    `BadInput` if there is no such column, or no clear choice.
    """
    kinds, asked = column_kinds(table), None
    used = set(kinds)
    if options.time_column is not None:
        asked = asked_column(table, options.time_column, options.spell("time_column"))
        # Under a heading that says nothing of time, day counts were taken for plain numbers.
        if asked not in kinds and (sample := table.sample(asked)) and all(map(numeric_moment, sample)):
            kinds[asked] = "moment" if any(_numeric_kind(c, "time") == "moment" for c in sample) else "date"
            used.add(asked)
        own = _with_companions(table, kinds, asked)
    else:
        own = _without(table, kinds, words.RECORD_KEEPING) or kinds
        # A log's row may be created by the swap itself, so that time counts if there is no better one.
        if not is_series and not _has_swap_time(table, kinds):
            own = _without(table, kinds, words.NOT_THE_ROWS_TIME)
            if set(own.values()) <= {"clock"}:
                own = kinds
        earlier = _without(table, own, words.AFTER_A_SWAP)
        if not is_series and set(earlier.values()) == {"date", "clock"}:
            own = earlier
    best_of_kind = partial(_best_column, table, options, is_series)
    ending = {c: kind for c, kind in own.items() if words.heads_ends(table.headings[c])}
    starting = {c: kind for c, kind in own.items() if c not in ending}
    start = _time_text(table, best_of_kind, starting, None)
    end = None
    if is_series or not start:
        end = _time_text(table, best_of_kind, ending, None if start else best_of_kind(starting, "date"))
    if is_series and start and len(start.columns) == 2 and (spans := hour_spans(table, start.columns[1])):
        return TimeColumns(start._replace(cells=table.columns[start.columns[0]]), None, used, spans)
    if start and any(split_span(cell)[1] for cell in start.cells[:20]):
        firsts, seconds = [], []
        for first, second in map(split_span, start.cells):
            firsts.append(first)
            seconds.append(second)
        start, end = start._replace(cells=firsts), start._replace(cells=seconds)
    if start or (end and "clock" not in map(time_kind, end.cells[:1])):
        return TimeColumns(start, end, used)
    dates = best_of_kind(own, "date")
    if dates is None:
        raise table.fault(f"no column holds dates. The columns are {table.names()}.")
    free = [column for column in range(len(table.headings)) if column not in used]
    if not is_series:
        if asked is None and not any(words.says(table.headings[c], words.HOUR_WORDS) for c in free):
            _refuse_unreadable_clock(table, free)
        free = [c for c in free if c == asked or words.says(table.headings[c], words.HOUR_WORDS)]
    numbered = numbered_periods(table, dates, free, asked if asked in free else None, options)
    days, used = TimeCells(table.headings[dates], table.columns[dates]), used | numbered.columns
    if not numbered.by_clock:
        return TimeColumns(days, None, used, numbered)
    cells = [f"{day} {hour}:00" for day, hour in zip(days.cells, numbered.numbers, strict=True)]
    return TimeColumns(TimeCells(f"{days.heading} start", cells), None, used)


def _refuse_unreadable_clock(table: Table, columns: list[int]) -> None:
    """Raise `BadInput` if any of `columns` is headed "time" or the like, and its first cell is filled.

    The caller passes the columns in which no time was recognised. Such a cell is not guessed at, because
    `6.10` may be 6:10 or 6:06.
    """
    for column in columns:
        heading, cell = table.headings[column], table.columns[column][0]
        if cell and words.matches_whole(heading, "time|(?:uhr)?zeit|tijd|tid"):
            raise table.fault(f"write {quoted(cell)} in column {quoted(heading)} like 14:30", 0)


def _without(table: Table, kinds: dict[int, str], heading_words: str) -> dict[int, str]:
    """Return the map `kinds`, keyed by column index, without columns whose heading matches `heading_words`.

    `heading_words` is a regular expression, which must match whole words anywhere in the heading.
    """
    return {c: kind for c, kind in kinds.items() if not words.says(table.headings[c], heading_words)}


def _has_swap_time(table: Table, kinds: dict[int, str]) -> bool:
    """Whether a swap log has columns that give both the date and the time of day of the swap itself.

    `kinds` maps each time column to `moment`, `date` or `clock`. Columns about the record, such as `created`,
    or about a later event, such as `finished`, do not count.
    """
    own = _without(table, kinds, f"{words.RECORD_KEEPING}|{words.AFTER_A_SWAP}")
    left = {kind for c, kind in own.items() if not words.heads_ends(table.headings[c])}
    has_hours = any(words.matches_whole(heading, words.HOUR_WORDS) for heading in table.headings)
    return "moment" in left or ("date" in left and ("clock" in left or has_hours))


def _with_companions(table: Table, kinds: dict[int, str], asked: int) -> dict[int, str]:
    """Narrow the time columns to the one that the user chose, `asked`, and those that complete it.

    `kinds` and the result map column indexes to `moment`, `date` or `clock`. A date needs a time of day, a
    time of day needs a date, and a start may have an end. If `asked` holds period numbers, only the date
    columns are returned. Raises `BadInput` if it holds neither those nor times.
    """
    heading = table.headings[asked]
    if asked not in kinds:
        if "date" not in kinds.values() or not table.columns[asked][0].isdecimal():
            raise table.fault(f"column {quoted(heading)} holds no dates or times")
        return {column: kind for column, kind in kinds.items() if kind == "date"}
    lacking = {"date": "clock", "clock": "date"}.get(kinds[asked])
    ends = [c for c in kinds if words.heads_ends(table.headings[c])]
    if words.heads_ends(heading):
        others = [c for c in ends if kinds[c] == lacking] or [c for c in kinds if kinds[c] == lacking]
    else:
        others = [c for c in kinds if kinds[c] == lacking and c not in ends]
        if words.says(heading, words.START) and len({kinds[c] for c in ends}) == len(ends):
            others += ends
    return {column: kinds[column] for column in (asked, *others)}


def _time_text(
    table: Table,
    best_of_kind: Callable[[dict[int, str], str], int | None],
    kinds: dict[int, str],
    other_dates: int | None,
) -> TimeCells | None:
    """Return each row's time as text, from one date-and-time column or by joining a date and a time column.

    `kinds` maps the candidate columns to `moment`, `date` or `clock`, and the callback `best_of_kind` chooses
    the best of a kind. `other_dates` is the date column to use if `kinds` has none. Returns None if the
    columns give no time. Raises `BadInput` if a cell that is to be joined is empty.
    """
    if (whole := best_of_kind(kinds, "moment")) is not None:
        return TimeCells(table.headings[whole], table.columns[whole], (whole,))
    clocks = best_of_kind(kinds, "clock")
    if clocks is None:
        return None
    dates = best_of_kind(kinds, "date")
    dates = other_dates if dates is None else dates
    if dates is None:
        return (
            TimeCells(table.headings[clocks], table.columns[clocks])
            if words.heads_ends(table.headings[clocks])
            else None
        )
    cells = []
    for row, (day, clock) in enumerate(zip(table.columns[dates], table.columns[clocks], strict=True)):
        if not day:
            raise table.fault(
                f"column {quoted(table.headings[dates])} has no date. Give each row its own.", row
            )
        if not clock:
            raise table.fault(f"column {quoted(table.headings[clocks])} has no time of day", row)
        cells.append(f"{day} {' - '.join(filter(None, split_span(clock)))}")
    return TimeCells(f"{table.headings[dates]} {table.headings[clocks]}", cells, (dates, clocks))


def _best_column(
    table: Table, options: ReadOptions, is_series: bool, kinds: dict[int, str], kind: str
) -> int | None:
    """Return the index of the likeliest time column of one `kind`, or None if there is none of that kind.

    `kinds` maps column indexes to `moment`, `date` or `clock`. A start is preferred, and UTC to local time.
    `is_series` is false for a swap log. Raises `BadInput` if equally likely columns hold different times.
    """
    columns = [column for column in kinds if kinds[column] == kind]

    def prefer(is_better: Callable[[int], object]) -> None:
        columns[:] = list(filter(is_better, columns)) or columns

    if len(columns) > 1:
        # The wrong column of a series shows in its repeats and overlaps. In a log nothing would show.
        if is_series:
            prefer(lambda c: words.heads_times(table.headings[c]))
        prefer(lambda c: words.says(table.headings[c], words.START))
        if not is_series:
            prefer(lambda c: not subject_of(table.headings[c]))
        if is_series or len({subject_of(table.headings[c]) for c in columns}) == 1:
            prefer(lambda c: not words.says(table.headings[c], "swapped"))
            prefer(lambda c: str(zone_named_in(table.headings[c])) == "UTC")
            prefer(lambda c: _has_offset(table.sample(c)[0]))
        prefer(lambda c: words.matches_whole(table.headings[c], "time|start"))
        # Under a heading such as `Departure odometer`, plain numbers are hardly times.
        prefer(lambda c: words.says(table.headings[c], words.TIME_WORDS) or time_kind(table.sample(c)[0]))
        # These signs are weaker, so they never choose an event that is further from the swap.
        candidates = list(columns)
        prefer(lambda c: words.says(table.headings[c], words.TIME_WORDS))
        prefer(lambda c: str(zone_named_in(table.headings[c])) == "UTC")
        prefer(lambda c: _has_offset(table.sample(c)[0]))
        if _distance_from_swap(table.headings[columns[0]]) > min(
            _distance_from_swap(table.headings[c]) for c in candidates
        ):
            columns[:] = candidates
    if any(table.columns[column] != table.columns[columns[0]] for column in columns[1:]):
        raise table.fault(
            f"several columns could be the time of a row: {table.names(columns)}. "
            f"Name one with {options.spell('time_column')}."
        )
    return columns[0] if columns else None


def _distance_from_swap(heading: str) -> int:
    """Rank a time heading: 0 for the swap itself, 1 for when it was recorded, and 2 for a later event."""
    return 2 if words.says(heading, words.AFTER_A_SWAP) else words.says(heading, words.RECORD_KEEPING)


def subject_of(heading: str) -> str:
    """Return the event that a time column's heading names: `Created at (UTC)` gives `created`.

    General words such as `time`, `date`, `swap` and `UTC` are dropped, so the result may be empty.
    """
    general = (
        r"(?:date ?)?time(?:stamp)?|date|datum|(?:uhr)?zeit|epoch|unix|swap(?:ped)?|local|utc|gmt|ces?t|at"
    )
    return " ".join(word for word in words.plain(heading).split() if not re.fullmatch(general, word))


def _has_offset(cell: str) -> bool:
    return re.search(r":\d\d(?:\.\d+)?(?:Z|[-+]\d\d:?\d\d)$|^\d{10}(?:\d{3})?$", cell) is not None
