"""Parse the text of a single date, time of day or time span. No time zone rules are applied here."""

import re
from datetime import date
from functools import lru_cache
from typing import NamedTuple

from controller.files.words import plain
from drivers.units import DAY, HOUR

_EPOCH_DAY = date(1970, 1, 1).toordinal()
_SERIAL_OF_EPOCH = 25_569
_MONTHS = (
    "jan|ene|gen", "fe[bv]", "mar|maa|mrt|mrz|maer", "a[pbv]r", "ma[yijg]|mei", "jun|juin|giu",
    "jul|juil|lug", "aug|aou|ago", "se[pt]", "o[ckut]t", "nov", "de[csz]|dic",
)  # fmt: skip
_OFFSET_HOURS = {
    "Z": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1,
    "CET": 1, "MEZ": 1, "CEST": 2, "MESZ": 2, "EET": 2, "EEST": 3,
}  # fmt: skip

_WORD = r"[^\W\d_]"
_DATE = re.compile(
    rf"(?:{_WORD}{{2,10}}\.?,? )??("
    r"\d{1,4}(?:[-/]|\. ?)\d{1,2}(?:[-/]|\. ?)\d{1,4}\.?"
    rf"|\d{{1,2}}(?:st|nd|rd|th|\.)?[-/ ]?{_WORD}{{3,10}}\.?,?[-/ ]?(?:\d{{4}}|\d\d)"
    rf"|{_WORD}{{3,10}}\.? \d{{1,2}}(?:st|nd|rd|th)?,? \d{{4}}"
    r"|(?:19|20)\d{6}(?=[T:_ ]\d)"
    r")(?:$|(?:[Tt_:]|,? +)(.+))"
)
_CLOCK = re.compile(
    r"(?P<hour>\d{1,2})(?:(?P<mark>[:.h]?)(?P<minute>\d\d)(?:(?P=mark)(?P<second>\d\d(?:[.,]\d+)?))?)?"
    r"(?: ?(?P<half>[ap])\.? ?m\.?| ?uhr| ?h)?"
    r" ?\(?(?P<name>[a-z]{1,5})?(?: ?(?P<sign>[-+\u2212])(?P<hours>\d{1,2}):?(?P<minutes>[0-5]\d)?)?\)?"
    r"(?:\[[\w/+-]+\])?",
    re.IGNORECASE,
)
_SPAN = re.compile(r" (?:-|to|bis) | ?[\u2013\u2014] ?|(?<=[\dZ])/(?=\d{4}-\d\d-\d\dT)")
_CLOCK_SPAN = re.compile(r"(\d{1,2}(?::\d\d)?) ?[-\u2013] ?(\d{1,2}(?::\d\d)?)")


class TimeOfDay(NamedTuple):
    """A parsed time of day: seconds since midnight, with any UTC offset or zone abbreviation after it."""

    seconds: float
    offset_s: int | None = None
    zone_name: str = ""
    """An abbreviation such as CST, whose offset depends on the country."""


def split_span(cell: str) -> tuple[str, str]:
    """Split a time span such as `14:00 - 15:00` into (start, end) texts. Any other cell gives (cell, "")."""
    cell = " ".join(cell.split())
    if short := _CLOCK_SPAN.fullmatch(cell):
        return short[1], short[2]
    first, *rest = _SPAN.split(cell, 1)
    return first, "".join(rest)


def date_and_clock(cell: str) -> tuple[str, str] | None:
    """Split a cell into (date text, time text), or return None if it does not begin with a date.

    `2024-10-27 14:00` gives `("2024-10-27", "14:00")`. The time text is empty for a date alone.
    """
    found = _DATE.fullmatch(cell) if len(cell) < 80 else None
    return (found[1], found[2] or "") if found else None


def without_midnight(cell: str) -> str:
    """The date alone if the cell is a date at 00:00 with no offset. Any other cell is returned as it is."""
    day, clock = date_and_clock(" ".join(cell.split())) or (cell, "")
    return day if re.fullmatch(r"0?0:00(?::00(?:\.0+)?)?|12:00(?::00)? ?[Aa][Mm]", clock) else cell


def time_kind(cell: str) -> str | None:
    """Return `moment` for a cell with a date and time, `date`, `clock` for a time of day, or else None.

    A span such as `14:00 - 15:00` is classified by its start.
    """
    if len(cell) > 160:
        return None
    first, second = split_span(cell)
    if second and not (date_and_clock(second) and time_kind(second)) and not _CLOCK.fullmatch(second):
        return None
    if parts := date_and_clock(first):
        return "date" if not parts[1] else "moment" if _CLOCK.fullmatch(parts[1]) else None
    is_clock = _CLOCK.fullmatch(first) and (
        ":" in first or second[:1].isdigit() or first.lower().endswith(("am", "pm"))
    )
    return "clock" if is_clock else None


def numeric_moment(cell: str) -> tuple[float, int | None] | None:
    """Parse a time that is written as a number into (seconds since 1970, UTC offset), or return None.

    Epoch seconds and milliseconds give the offset 0. `YYYYMMDD` with an optional time, and a spreadsheet's
    day count, give the offset None, and their seconds are counted on the local clock.
    """
    if re.fullmatch(r"(?:19|20)\d{6}(?:\d{4}|\d{6})?", cell):
        try:
            return day_of(cell[:8], "") + clock_of(cell[8:]).seconds, None
        except ValueError:
            return None
    if not re.fullmatch(r"\d{5,13}(?:[.,]\d+)?", cell):
        return None
    number = float(cell.replace(",", "."))
    if 36_526 <= number < 73_051:  # the years 2000 to 2099
        precision_s = 60 if len(cell) <= len("45000.0000") else 1
        return round((number - _SERIAL_OF_EPOCH) * DAY / precision_s) * precision_s, None
    return next(((number / scale, 0) for scale in (1, 1000) if 9e8 < number / scale < 4.1e9), None)


def ambiguous_day_month(text: str) -> tuple[int, int] | None:
    """Return the first two numbers of a date such as `01/02/2024`, either of which may be the month.

    Returns None for a date that begins with a four-digit year or names its month.
    """
    found = re.fullmatch(r"(\d{1,2})\W+(\d{1,2})\W+\d+\.?", text)
    return (int(found[1]), int(found[2])) if found else None


def day_of(text: str, order: str) -> int:
    """Parse a date into seconds from 1970 to its midnight, ignoring time zones.

    `order` is `dmy` or `mdy`, for dates that end in the year. Raises ValueError with the cause.
    """
    numbers = re.findall(r"\d+", text)
    if name := re.search(rf"{_WORD}{{3,}}", text):
        months = [number for number, stem in enumerate(_MONTHS, 1) if re.match(stem, plain(name[0]))]
        if not months or len(numbers) != 2:
            raise ValueError("the month is not known")
        year, month, day = numbers[1], str(months[0]), numbers[0]
    elif len(numbers) == 1:
        year, month, day = text[:4], text[4:6], text[6:]
    elif len(numbers[0]) == 4:
        year, month, day = numbers
    else:
        day, month, year = numbers if order == "dmy" else (numbers[1], numbers[0], numbers[2])
    full_year = int(year) + (2000 if len(year) == 2 else 0)
    if not 1971 <= full_year <= 2199:
        raise ValueError("the year is not between 1971 and 2199")
    return (date(full_year, int(month), int(day)).toordinal() - _EPOCH_DAY) * DAY


@lru_cache(maxsize=4096)
def clock_of(text: str) -> TimeOfDay:
    """Parse a time of day such as `14:30` or `2:30 PM CET` into seconds since midnight and any zone.

    Empty text means midnight. Raises `ValueError` with the cause.
    """
    if not text:
        return TimeOfDay(0)
    found = _CLOCK.fullmatch(text)
    if not found:
        raise ValueError("the time of day is not understood")
    hour, minute = int(found["hour"]), int(found["minute"] or 0)
    second = float((found["second"] or "0").replace(",", "."))
    if found["half"]:
        hour = hour % 12 + 12 * (found["half"].lower() == "p") if hour <= 12 else 99
    seconds = hour * HOUR + minute * 60 + second
    if minute > 59 or second >= 61 or seconds > DAY:
        raise ValueError("there is no such time of day")
    name = (found["name"] or "").upper()
    if found["sign"]:
        offset_s = int(found["hours"]) * HOUR + int(found["minutes"] or 0) * 60
        if offset_s > 14 * HOUR:
            raise ValueError("there is no such offset from UTC")
        return TimeOfDay(seconds, offset_s if found["sign"] == "+" else -offset_s)
    if name in _OFFSET_HOURS:
        return TimeOfDay(seconds, _OFFSET_HOURS[name] * HOUR)
    return TimeOfDay(seconds, None, name)
