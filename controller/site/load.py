"""Read a site file, and report every mistake in it at once."""

import re
import tomllib
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Literal

from pydantic import ValidationError

from controller.errors import BadInput
from controller.files.text import read_text
from controller.site.fields import did_you_mean
from controller.site.fleet import MAX_CHARGERS
from controller.site.mistakes import REQUIRED, Mistake, describe, from_pydantic
from controller.site.model import Site
from drivers.chargers.wiring import conflicts
from drivers.power.modbus_source import source_conflicts
from drivers.power.source import SOURCE_KEYS

MAX_SITE_BYTES = 2_000_000

Purpose = Literal["run", "simulate", "estimate"]
"""What the site file is loaded for. `simulate` needs no addresses, and `estimate` no chargers either."""

_NO_ADDRESS = "this is required to run the room; add it. Only estimate, simulate and size do without"
_NO_CHARGERS = (
    "this is required; add [[chargers]] tables with a name, types and, to run the room, a host. "
    "Only estimate does without. `chargeroom wire` adds them to an estimate's file"
)


def load_site(path: Path, purpose: Purpose = "run") -> Site:
    """Read and validate a site file, or raise `BadInput` with all its mistakes.

    Unless `purpose` is `run`, missing device addresses and topics get placeholders. `estimate` also needs no
    chargers.
    """
    _, tables = read_site_file(path)
    return parse_site(tables, path, purpose)


def read_site_file(path: Path) -> tuple[str, dict[str, Any]]:
    """Return a site file's text and its parsed TOML, which is not yet validated.

    Raises `BadInput` if the file cannot be read or is not valid TOML.
    """
    text = read_text(path, MAX_SITE_BYTES)
    try:
        return text, tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise BadInput(f"{path}: this is not valid TOML: {error}. {_syntax_hint(str(error))}") from None
    except (RecursionError, ValueError):
        raise BadInput(f"{path}: a value is nested too deeply or has too many digits") from None


def _syntax_hint(error: str) -> str:
    if "immutable namespace" in error:
        return "It is already written above with `=`: add to that list or table, not under a heading."
    return (
        'Text needs straight quotes ("A"), and numbers a decimal point (0.08). '
        "Each { ... } must stay on one line."
    )


def parse_site(tables: dict[str, Any], path: Path = Path("site.toml"), purpose: Purpose = "run") -> Site:
    """Validate the parsed TOML of a site file and return the `Site`, or raise `BadInput` with all mistakes.

    `path` names the file in messages, and relative paths are resolved from its folder. Each `[[chargers]]`
    table with a `count` becomes that many chargers. Unless `purpose` is `run`, missing device addresses and
    topics get placeholders. Only `estimate` allows a site with no chargers.
    """
    expanded, written_at, mistakes = _expand_rows(tables)
    mistakes += _cross_table_mistakes(expanded)
    if purpose != "run":
        expanded = _with_stand_in_addresses(expanded)
    if purpose != "estimate" and tables.get("chargers", []) == []:
        mistakes.append(Mistake(("chargers",), _NO_CHARGERS))
    site = None
    try:
        site = Site.model_validate(expanded, context={"folder": path.parent})
        mistakes += _whole_site_mistakes(site)
    except ValidationError as error:
        mistakes += map(_explain_address, from_pydantic(error, tables))
    if mistakes or site is None:
        raise BadInput(describe(path, tables, [_as_written(mistake, written_at) for mistake in mistakes]))
    return site


def stand_in_host(number: int) -> str:
    """Return a placeholder host name, such as `c3.invalid`, for a charger that has no address.

    Chargers are told apart by address, so each needs its own `number`. Names under `.invalid` never resolve.
    """
    return f"c{number}.invalid"


def _with_stand_in_addresses(tables: dict[str, Any]) -> dict[str, Any]:
    def filled(table: Any, **stand_ins: str) -> Any:
        return {**stand_ins, **table} if isinstance(table, dict) else table

    def with_address(table: Any, topic: str) -> Any:
        """Give a power reading that has no address a placeholder: a host, or a topic instead of its keys."""
        if isinstance(table, dict) and "model" in table:
            return filled(table, host=f"{topic.replace('/', '-')}.invalid")
        if not isinstance(table, dict) or "topic" in table:
            return table
        return {key: table[key] for key in table if key not in SOURCE_KEYS} | {"topic": topic}

    tables = dict(tables)
    if isinstance(chargers := tables.get("chargers"), list):
        tables["chargers"] = [filled(table, host=stand_in_host(n)) for n, table in enumerate(chargers)]
    if "meter" in tables:
        tables["meter"] = with_address(tables["meter"], "meter")
    if "inhibit" in tables:
        tables["inhibit"] = filled(tables["inhibit"], topic="inhibit")
    if isinstance(solar := tables.get("solar"), dict):
        if isinstance(inverters := solar.get("inverters"), list):
            tables["solar"] = {
                **solar,
                "inverters": [with_address(t, f"sun/{n}") for n, t in enumerate(inverters)],
            }
        elif inverters is None:
            tables["solar"] = with_address(solar, "sun")
    return tables


def _explain_address(mistake: Mistake) -> Mistake:
    is_address = mistake.place[-1:] in (("host",), ("topic",))
    return Mistake(mistake.place, _NO_ADDRESS) if is_address and mistake.remedy == REQUIRED else mistake


def _as_written(mistake: Mistake, written_at: list[int]) -> Mistake:
    match mistake.place:
        case ("chargers", int(index), *rest) if index < len(written_at):
            return Mistake(("chargers", written_at[index], *rest), mistake.remedy)
    return mistake


def _expand_rows(tables: dict[str, Any]) -> tuple[dict[str, Any], list[int], list[Mistake]]:
    """Expand each `[[chargers]]` table that has a `count` into one table per charger.

    Returns the whole site file's tables with `chargers` expanded, the index of each charger's original table,
    by which mistakes are reported, and any mistakes.
    """
    if not isinstance(tables.get("chargers"), list):
        return tables, [], []
    chargers: list[Any] = []
    written_at: list[int] = []
    mistakes = []
    for index, table in enumerate(tables["chargers"]):
        row = [table]
        count = table.get("count") if isinstance(table, dict) else None
        if type(count) is int and 1 < count <= MAX_CHARGERS >= len(chargers):
            try:
                row = [_nth_of_row(table, step) for step in range(count)]
            except ValueError as error:
                mistakes.append(Mistake(("chargers", len(chargers), "count"), str(error)))
        chargers += row
        written_at += [index] * len(row)
    return {**tables, "chargers": chargers}, written_at, mistakes


def _nth_of_row(table: dict[str, Any], step: int) -> dict[str, Any]:
    charger = {**table, "count": 1, "name": _counted_up(table, "name", step, "C01")}
    if "truck" in table:
        charger["truck"] = _counted_up(table, "truck", step, "T01")
    if "host" not in table:
        return charger
    key = table.get("counting", "unit")
    if key == "port" and key not in table:
        raise ValueError('counting = "port" needs the first port; add it')
    if key in ("unit", "channel", "port"):
        charger[key] = _plus(table.get(key, 1), step)
    if isinstance(meter := table.get("meter"), dict):
        charger["meter"] = {**meter, "unit": _plus(meter.get("unit", 1), step)}
    return charger


def _counted_up(table: dict[str, Any], key: str, step: int, example: str) -> str:
    numbered = re.fullmatch(r"(.*?)([0-9]{1,9})", str(table.get(key)))
    if not numbered:
        raise ValueError(f'with a count, the {key} must end in the first number, such as "{example}"')
    return f"{numbered[1]}{int(numbered[2]) + step:0{len(numbered[2])}}"


def _plus(first: Any, step: int) -> Any:
    return first + step if type(first) is int else first


def _rows(tables: dict[str, Any], key: str) -> list[tuple[int, dict[str, Any]]]:
    rows = tables.get(key)
    return [row for row in enumerate(rows) if isinstance(row[1], dict)] if isinstance(rows, list) else []


def _texts(value: Any) -> list[str]:
    return [item for item in value if isinstance(item, str)] if isinstance(value, list) else []


def _cross_table_mistakes(tables: dict[str, Any]) -> Iterator[Mistake]:
    """Yield mistakes that involve several tables, such as duplicate names or unknown types.

    These checks read the raw TOML, so that they run even if some other value fails validation.
    """
    kinds, chargers = _rows(tables, "battery_types"), _rows(tables, "chargers")
    for key, rows in (("battery_types", kinds), ("chargers", chargers)):
        seen = set()
        for index, table in rows:
            if (name := str(table.get("name", index))) in seen:
                yield Mistake((key, index, "name"), f'"{name}" is used twice; give each its own name')
            seen.add(name)

    names = [str(kind.get("name")) for _, kind in kinds]
    fitted = set()
    for index, charger in chargers:
        for name in _texts(charger.get("types")):
            fitted.add(name)
            if kinds and name not in names:
                hint = did_you_mean(name, names) or f"; the types are {', '.join(names)}"
                yield Mistake(("chargers", index, "types"), f'there is no battery type "{name}"{hint}')

    ids = Counter(spare for _, kind in kinds for spare in _texts(kind.get("spares")))
    for index, kind in kinds:
        if fitted and isinstance(kind.get("name"), str) and kind["name"] not in fitted:
            yield Mistake(("battery_types", index, "name"), "no charger fits; add it to a charger's types")
        if kind.get("was") in names:
            yield Mistake(("battery_types", index, "was"), "a type still has that name; remove `was`")
        if twice := [spare for spare in _texts(kind.get("spares")) if ids[spare] > 1]:
            yield Mistake(("battery_types", index, "spares"), f'"{twice[0]}" is listed twice; remove one')


def _whole_site_mistakes(site: Site) -> Iterator[Mistake]:
    for name, remedy in conflicts(site.charger_named):
        yield Mistake(("chargers", site.chargers.index(site.charger_named[name])), remedy)
    for role, remedy in source_conflicts(site.modbus_sources, site.charger_named):
        yield Mistake((role,), remedy)
    parked_at: dict[str, str] = {}
    for index, charger in enumerate(site.chargers):
        if charger.truck and all(
            n in site.type_named and not site.type_named[n].is_parked for n in charger.types
        ):
            remedy = (
                'no type of this charger is charged in a truck; add charging = "in_truck" or "both" to it'
            )
            yield Mistake(("chargers", index, "truck"), remedy)
        if charger.truck and (other := parked_at.setdefault(charger.truck, charger.name)) != charger.name:
            yield Mistake(("chargers", index, "truck"), f'"{charger.truck}" parks at {other} too; remove one')
    if site.site.keep_days < 366 and any(r.ratchet_percent or r.per == "year" for r in site.tariff.demand):
        yield Mistake(
            ("site", "keep_days"), "a demand charge looks back on 12 months; keep at least 366 days"
        )
    for kind in site.battery_types:
        peak_kw, limit_kw = max(kind.profile_kwh), site.site.grid_limit_kw
        if limit_kw is not None and peak_kw > limit_kw:
            yield Mistake(
                ("site", "grid_limit_kw"),
                f'one battery of type "{kind.name}" draws {peak_kw:g} kW, so none could start; raise it',
            )
        if (hours := len(kind.profile_kwh) + kind.rest_hours) >= site.site.horizon_hours:
            yield Mistake(
                ("site", "horizon_hours"),
                f'type "{kind.name}" takes {hours:g} hours to charge and rest; make it longer than that',
            )
