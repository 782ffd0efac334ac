"""Format the mistakes in a site file as messages that give the file, the key and the remedy."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple, get_args, get_origin

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from controller.site.energy import Solar
from controller.site.fields import did_you_mean
from controller.site.model import Site
from drivers.power.source import SOURCE_KEYS, PowerSource

Place = tuple[str | int, ...]

REQUIRED = "this is required; add it"
_REMEDIES = {
    "missing": REQUIRED,
    "model_type": "this must be a table, under a heading in [brackets]",
    "tuple_type": "this must be a list: values in [brackets], or tables under a [[double]] heading",
    "string_type": 'write this as text in "quotes"',
    "float_parsing": "write a number with no unit or quotes, such as 0.08",
    "float_type": "write a number, such as 0.08",
}
_PERCENTAGES = ("_percent", "_soc")
"""The endings of the keys that hold a percentage."""


class Mistake(NamedTuple):
    """One mistake in a site file: the path of its key, and a message on how to fix it."""

    place: Place
    remedy: str


def from_pydantic(error: ValidationError, tables: dict[str, Any]) -> Iterator[Mistake]:
    """Yield a `Mistake` in plain words for each validation error. `tables` is the parsed site file."""
    details = error.errors()
    for detail in details:
        place = detail["loc"]
        # A list whose items are wrong is also reported as too short, which would only mislead.
        if detail["type"] == "too_short" and any(
            other["loc"][: len(place)] == place != other["loc"] for other in details
        ):
            continue
        remedy = _remedy(detail)
        if place[:3] == ("solar", "inverters", 0) and "inverters" not in tables["solar"]:
            place = ("solar", *place[3:])
        yield Mistake(place, remedy)


def describe(path: Path, tables: dict[str, Any], mistakes: list[Mistake]) -> str:
    """Return the error message for a site file's mistakes, with one `file: key: remedy` line for each."""
    lines = dict.fromkeys(f"{path}: {_key_path(place, tables)}: {remedy}" for place, remedy in mistakes)
    return "\n".join("".join(c if c.isprintable() else ascii(c)[1:-1] for c in line) for line in lines)


def _remedy(detail: ErrorDetails) -> str:
    # The value itself is never quoted: it may be a password typed in the wrong place.
    if detail["type"] in ("float_parsing", "float_type") and str(detail["loc"][-1]).endswith(_PERCENTAGES):
        return "write a number with no % sign or quotes, such as 30 for 30%"
    if detail["type"] in ("model_type", "tuple_type") and "breaks" in detail["loc"]:
        return 'write breaks = [{ from = "10:00", to = "10:30" }]'
    if detail["type"] == "less_than_equal" and detail["loc"][-1] == "busy":
        return "write a share from 0 to 1, such as 0.5 for half of the trucks"
    if detail["type"] != "extra_forbidden":
        message = detail["msg"].removeprefix("Value error, ").replace("Input should", "it should")
        return _REMEDIES.get(detail["type"], message.replace("Tuple should", "the list should"))
    *table, key = detail["loc"]
    known = _keys_of(tuple(table))
    if key in known:
        return "beside [[solar.inverters]], move this key into one of those tables"
    if table and key in Site.model_fields and isinstance(detail["input"], list):
        return "unknown key here; move this list above the first [heading]"
    if len(headings := list(_headings_with(str(key)))) == 1:
        return f"unknown key here; move it under {headings[0]}"
    return "unknown key" + (did_you_mean(str(key), known) or f"; the keys here are {', '.join(known)}")


def _headings_with(key: str) -> Iterator[str]:
    """Yield the heading, such as `[tariff]`, of each top-level site file table that accepts this key.

    The result tells the user where a misplaced key belongs.
    """
    for name, field in Site.model_fields.items():
        if key in _keys_of((name,)):
            yield f"[[{name}]]" if get_origin(field.annotation) is tuple else f"[{name}]"


def _keys_of(place: Place) -> list[str]:
    model: type[BaseModel] = Site
    for key in place:
        if isinstance(key, str):
            model = next(_models_in(model.model_fields[key].annotation))
    keys = [field.alias or name for name, field in model.model_fields.items()]
    return list(dict.fromkeys([*keys, *SOURCE_KEYS])) if model in (Solar, PowerSource) else keys


def _models_in(annotation: Any) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for part in get_args(annotation):
        yield from _models_in(part)


def _key_path(place: Place, tables: Any) -> str:
    """Format the location of a key in the site file for a message, such as `chargers["C03"].port`.

    `tables` is the parsed TOML, which gives the names. A table without a name gets its position, from 1.
    """
    text = ""
    for key in place:
        try:
            tables = tables[key]
        except (LookupError, TypeError):
            tables = None
        if isinstance(key, str):
            text += f".{key}"
        elif isinstance(tables, dict) and isinstance(tables.get("name"), str):
            text += f'["{tables["name"][:64]}"]'
        else:
            text += f"[{key + 1}]"
    return text.removeprefix(".")
