"""Read a planning problem from a JSON file, and validate it."""

import difflib
import json
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, ValidationError
from pydantic_core import ErrorDetails

from controller.errors import BadInput
from controller.files.text import read_text
from controller.planning import BatteryType, Charger, Problem
from controller.planning.model import MOST_CELLS

_MOST_BYTES = 8_000_000
_MOST_BANDS = 1_000
_MOST_BATTERIES = 50_000
_MOST_REQUEST_BANDS = 5_000_000
_MISTAKES_SHOWN = 10


def _whole(value: object) -> object:
    """Convert a float such as 3.0 to an int, since some tools write every number that way.

    Any other value is returned unchanged.
    """
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _printable(name: str) -> str:
    if not name.isprintable():
        raise ValueError("should hold only printable characters")
    return name


_Count = Annotated[int, Field(ge=0, le=1_000_000), BeforeValidator(_whole)]
_Amount = Annotated[float, Field(ge=0, le=1e9)]
_Price = Annotated[float, Field(ge=-1e9, le=1e9)]
_Name = Annotated[str, Field(min_length=1, max_length=100), AfterValidator(_printable)]


class _Entry(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False)


class _BatteryType(_Entry):
    name: _Name
    profile_kwh: list[_Amount] = Field(min_length=1, max_length=_MOST_BANDS)
    rest_bands: Annotated[_Count, Field(le=_MOST_BANDS)]
    delay_cost: _Amount
    arrivals: list[_Count] = Field(max_length=_MOST_BATTERIES)
    requests: list[_Count] = Field(max_length=_MOST_BATTERIES)
    charged: _Count = 0


class _Charger(_Entry):
    name: _Name
    types: list[_Name]
    solar: bool = False


class _Problem(_Entry):
    bands: Annotated[int, Field(ge=1, le=_MOST_BANDS), BeforeValidator(_whole)]
    grid_price: list[_Price] = Field(max_length=_MOST_BANDS)
    solar_price: list[_Price] = Field(max_length=_MOST_BANDS)
    solar_kwh: list[_Amount] = Field(max_length=_MOST_BANDS)
    grid_limit_kwh: Annotated[list[_Amount], Field(max_length=_MOST_BANDS)] | None = None
    battery_types: list[_BatteryType] = Field(max_length=200)
    chargers: list[_Charger] = Field(max_length=10_000)


def read_problem(path: Path) -> Problem:
    """Read a planning problem from a JSON file. Raises `BadInput` that lists up to ten mistakes in it."""
    document = _parse(path)
    try:
        given = _Problem.model_validate(document)
        mistakes = [*_mismatches(given), *_size_errors(given)]
    except ValidationError as error:
        mistakes = [_describe(detail) for detail in error.errors(include_url=False)]
    if mistakes:
        more = [f"and {len(mistakes) - _MISTAKES_SHOWN} more"] * (len(mistakes) > _MISTAKES_SHOWN)
        raise BadInput("\n".join(f"{path}: {mistake}" for mistake in mistakes[:_MISTAKES_SHOWN] + more))
    return Problem(
        **given.model_dump(exclude={"battery_types", "chargers"}),
        battery_types=[BatteryType(**kind.model_dump()) for kind in given.battery_types],
        chargers=[Charger(**charger.model_dump()) for charger in given.chargers],
    )


def _parse(path: Path) -> object:
    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        if repeated := _repeats([key for key, _ in pairs]):
            raise BadInput(f"{path}: the key {repeated[0]!r} is given twice in one object")
        return dict(pairs)

    text = read_text(path, _MOST_BYTES)
    try:
        return json.loads(text, object_pairs_hook=without_repeats)
    except BadInput:
        raise
    except json.JSONDecodeError as error:
        raise BadInput(f"{path}, line {error.lineno}, column {error.colno}: not JSON: {error.msg}") from None
    except (RecursionError, ValueError):
        raise BadInput(f"{path}: the JSON is nested too deeply, or has a number that is too long") from None


def _repeats(names: list[str]) -> list[str]:
    return [name for name, count in Counter(names).items() if count > 1]


def _describe(detail: ErrorDetails) -> str:
    steps = detail["loc"]
    place = "".join(f"[{step}]" if isinstance(step, int) else f".{ascii(step)[1:-1][:60]}" for step in steps)
    if detail["type"] == "extra_forbidden":
        entry = _BatteryType if steps[0] == "battery_types" else _Charger
        known = list(entry.model_fields if steps[1:] else _Problem.model_fields)
        nearest = difflib.get_close_matches(str(steps[-1]).lower()[:60], known, n=1)
        cause = (
            f"unknown key; did you mean {nearest[0]}?" if nearest else f"unknown key; use {', '.join(known)}"
        )
    elif detail["type"] == "missing":
        cause = "is missing"
    elif detail["type"] == "model_type":
        cause = "should be a JSON object"
    else:
        cause = detail["msg"].removeprefix("Input ").removeprefix("Value error, ")
        if not isinstance(detail["input"], list | dict):
            cause += f", not {json.dumps(detail['input'])[:40]}"
    return f"{place[1:]}: {cause}" if place else cause


def _mismatches(given: _Problem) -> Iterator[str]:
    """Yield a message for each inconsistency: a series of the wrong length, a repeated or an unknown name."""
    for key in ("grid_price", "solar_price", "solar_kwh", "grid_limit_kwh"):
        if (series := getattr(given, key)) is not None and len(series) != given.bands:
            yield f"{key}: has {len(series)} values, and needs one for each of the {given.bands} bands"
    types = [kind.name for kind in given.battery_types]
    for key, names in (("battery_types", types), ("chargers", [charger.name for charger in given.chargers])):
        yield from (f"{key}: the name {name!r} is used twice" for name in _repeats(names))
    known = set(types)
    for number, charger in enumerate(given.chargers):
        for name in sorted(set(charger.types) - known):
            yield f"chargers[{number}].types: there is no battery type {name!r}"


def _size_errors(given: _Problem) -> Iterator[str]:
    """Yield a message for each size limit that the problem exceeds."""
    kinds = given.battery_types
    batteries = sum(max(len(kind.arrivals), len(kind.requests)) for kind in kinds)
    request_bands = sum(len(kind.requests) * (given.bands + kind.rest_bands) for kind in kinds)
    pools = {(frozenset(charger.types), charger.solar) for charger in given.chargers}
    if batteries > _MOST_BATTERIES:
        yield f"too large: {batteries:,} batteries or requests, and the most is {_MOST_BATTERIES:,}"
    elif request_bands > _MOST_REQUEST_BANDS:
        yield "too large: too many requests for so many bands. Use longer bands or a shorter horizon"
    if sum(len(types) for types, _ in pools) * given.bands**2 > MOST_CELLS:
        yield "too large: too many types and kinds of charger for so many bands. Use longer bands"
