"""Validated field types that several tables of the site file share."""

import datetime as dt
import re
from difflib import get_close_matches
from typing import Annotated, Any, Literal, get_args
from zoneinfo import ZoneInfo, available_timezones

from pydantic import AfterValidator, BeforeValidator, Field, WithJsonSchema

from drivers.units import MINUTES_PER_DAY

Weekday = Literal["mon", "tue", "wed", "thu", "fri", "sat", "sun"]
WEEKDAYS: tuple[Weekday, ...] = get_args(Weekday)
_DAY_NAMES = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")


def did_you_mean(word: str, known: Any) -> str:
    """Return a hint to append to an error message, `; did you mean "x"?`, for the closest word in `known`.

    The hint is an empty string if no word is close.
    """
    spellings = {str(name).casefold(): name for name in known}
    close = get_close_matches(word.casefold(), spellings, n=1)
    return f'; did you mean "{spellings[close[0]]}"?' if close else ""


def _label(text: str) -> str:
    if not text.isprintable() or text != text.strip():
        raise ValueError("write it without invisible or control characters, and with no space at either end")
    return text


def _topic_level(name: str) -> str:
    if any(mark in name for mark in "/+#"):
        raise ValueError("this name becomes part of an MQTT topic, so write it without /, + or #")
    return name


def _zone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        hint = did_you_mean(name, available_timezones()) or '; write one such as "Europe/Paris"'
        raise ValueError(f'"{name}" is not a time zone{hint}') from None
    return name


def _minute_of_day(written: Any) -> int:
    if isinstance(written, dt.time):
        return written.hour * 60 + written.minute
    if isinstance(written, str) and (found := re.fullmatch(r"(\d{1,2}):([0-5]\d)(:00)?", written.strip())):
        minute = int(found[1]) * 60 + int(found[2])
        if minute <= MINUTES_PER_DAY:
            return minute
    raise ValueError('write a time of day from "00:00" to "24:00", such as "17:30"')


def _weekday(written: Any) -> Any:
    day = written.lower() if isinstance(written, str) else written
    return day[:3] if day in _DAY_NAMES else day


Label = Annotated[str, Field(min_length=1, max_length=64), AfterValidator(_label)]
Name = Annotated[Label, AfterValidator(_topic_level)]
ZoneName = Annotated[str, AfterValidator(_zone)]
Day = Annotated[Weekday, BeforeValidator(_weekday)]
MinuteOfDay = Annotated[
    int, BeforeValidator(_minute_of_day), WithJsonSchema({"type": "string", "pattern": r"^\d{1,2}:\d\d$"})
]
DateOrder = Literal["dmy", "mdy"]
DecimalMark = Literal[".", ","]
