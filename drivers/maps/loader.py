"""Load a device map by name or path, and explain the mistakes in an invalid one."""

import codecs
import difflib
import tomllib
from collections.abc import Iterable, Iterator
from functools import cache, lru_cache
from pathlib import Path
from typing import Any, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from drivers.files import is_file
from drivers.maps.model import DeviceMap

MAX_BYTES = 1_000_000
SUNSPEC = "sunspec"
"""The `model` of an inverter or meter that lists its own registers, and so has no map."""
_BUNDLED = Path(__file__).with_name("bundled")


class BadMap(ValueError):
    """A device map is missing or invalid. The message names the file, the key and the remedy."""


@cache
def bundled_names() -> tuple[str, ...]:
    return tuple(sorted(path.stem for path in _BUNDLED.glob("*.toml")))


def load_map(model: str, folder: Path = Path()) -> DeviceMap:
    """Load a bundled map by its name, or a .toml map file relative to `folder`. Raises `BadMap`."""
    if model in bundled_names():
        return _bundled(model)
    if model.lower().endswith(".toml"):
        return _read(folder / model)
    raise BadMap(
        f"unknown model {model!r}{suggestion(model, bundled_names())} "
        f"Use one of {', '.join(bundled_names())}, or the path of a .toml map file"
    )


@cache
def _bundled(name: str) -> DeviceMap:
    return _read(_BUNDLED / f"{name}.toml")


def _read(path: Path) -> DeviceMap:
    try:
        if not is_file(path):
            raise BadMap(f"there is no map file {path}: give its path from the site file's folder")
        if path.stat().st_size > MAX_BYTES:
            raise BadMap(f"{path} is over {MAX_BYTES:,} bytes, too large for a map file")
        return _parse(path, path.read_bytes())
    except OSError as error:
        raise BadMap(f"cannot read the map file {path}: {error.strerror}") from None


# Keyed on the content: many chargers share a file, and a reload must see an edit.
@lru_cache(maxsize=64)
def _parse(path: Path, content: bytes) -> DeviceMap:
    wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        # Only comments and the description can be other than ASCII, so a wrong guess changes no value.
        tables = tomllib.loads(content.decode("utf-16" if wide else "utf-8-sig", "replace"))
    except (ValueError, RecursionError) as error:
        raise BadMap(f"{path} is not valid TOML: {error}") from None
    try:
        return DeviceMap.model_validate(tables)
    except ValidationError as error:
        raise BadMap(f"{path}: " + "; ".join(_explain(mistake) for mistake in error.errors())) from None


def _explain(mistake: ErrorDetails) -> str:
    key = ".".join(str(part) for part in mistake["loc"] if part != "[key]")
    message = mistake["msg"].removeprefix("Value error, ")
    if mistake["type"] == "extra_forbidden":
        *tables, name = mistake["loc"]
        message = f"unknown key{suggestion(str(name), _keys_under(tables))} Correct or remove it"
    elif mistake["type"] == "missing":
        message = "missing: add it"
    return f"{key}: {message}" if key else message


def _keys_under(tables: Iterable[int | str]) -> Iterable[str]:
    model: type[BaseModel] = DeviceMap
    for name in tables:
        if isinstance(name, str):
            model = next(_models_in(model.model_fields[name].annotation))
    return model.model_fields


def _models_in(annotation: Any) -> Iterator[type[BaseModel]]:
    if inner := get_args(annotation):
        for part in inner:
            yield from _models_in(part)
    elif isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation


def suggestion(word: str, known: Iterable[str]) -> str:
    """Return the end of a sentence about an unknown word: "; did you mean 'x'?", or "." if none is close."""
    nearest = difflib.get_close_matches(word.lower(), known, n=1, cutoff=0.5)
    return f"; did you mean {nearest[0]!r}?" if nearest else "."
