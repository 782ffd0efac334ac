"""The public holidays of a tariff: those of a country or region, or a list of yearly dates."""

import datetime as dt
import re
from functools import lru_cache
from typing import Annotated, Any

from pydantic import PlainValidator, WithJsonSchema

SPANISH_TARIFF_HOLIDAYS = ("01-01", "01-06", "05-01", "08-15", "10-12", "11-01", "12-06", "12-08", "12-25")
"""6 January, and the national holidays that have a fixed date and that no region may replace."""


def is_holiday(holidays: str | tuple[str, ...], date: dt.date) -> bool:
    """Whether the date is a holiday. `holidays` is a country or region code, or a tuple of `MM-DD` dates."""
    if isinstance(holidays, str):
        return date in _public_holidays(holidays, date.year)
    return f"{date:%m-%d}" in holidays


@lru_cache(maxsize=16)
def _public_holidays(place: str, year: int) -> frozenset[dt.date]:
    import holidays  # Slow to import, and most sites name no country.

    country, _, region = place.partition("-")
    return frozenset(holidays.country_holidays(country, subdiv=region or None, years=year))


def _known_place(place: str) -> str:
    import holidays

    country, dash, region = place.partition("-")
    try:
        if not re.fullmatch("[A-Z]{2}", country):
            raise NotImplementedError
        regions = holidays.country_holidays(country).subdivisions
    except NotImplementedError:
        raise ValueError(
            f'no holidays are known for "{country[:40]}"; write a two-letter country code, such as "FR", '
            'or a country and a region, such as "DE-BY"'
        ) from None
    if dash and region not in regions:
        known = f"its regions are {', '.join(regions)}" if regions else f'write "{country}" alone'
        raise ValueError(f'{country} has no region "{region[:40]}"; {known}')
    return place


def _yearly_date(written: Any) -> str:
    try:
        return f"{dt.date.fromisoformat(f'2000-{written}'):%m-%d}"  # A leap year.
    except ValueError:
        raise ValueError(
            f'"{str(written)[:40]}" is not a month and day; write 25 December as "12-25"'
        ) from None


def _place_or_dates(written: Any) -> str | tuple[str, ...]:
    if isinstance(written, str):
        return _known_place(written)
    if not isinstance(written, list | tuple):
        raise ValueError('write a country such as "FR", or a list of dates such as ["01-01", "12-25"]')
    return tuple(map(_yearly_date, written))


Holidays = Annotated[
    str | tuple[str, ...],
    PlainValidator(_place_or_dates),
    WithJsonSchema({"type": ["string", "array"], "items": {"type": "string"}}),
]
