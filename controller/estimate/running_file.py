"""Extend an estimate's site file with what a running room needs: spares, chargers and their addresses."""

import ipaddress
import json
import re
import tomllib
from collections.abc import Iterator, Mapping
from itertools import count, groupby
from typing import Any

from controller.errors import BadInput
from controller.estimate.equipment import assumes_spares
from controller.estimate.wirings import METERS_PER_GATEWAY, WIRINGS
from controller.site.model import Site

_FIRST_SIMULATED_PORT = 5020

Address = dict[str, Any]


def addresses_from(first_host: str | None) -> Iterator[Address]:
    """Return an endless iterator of address keys for a site file, one for each Modbus device.

    They are `host` values that count up from `first_host`. If that is None, they are loopback with ports from
    5020. Raises `BadInput` if `first_host` is not an IP address.
    """
    if first_host is None:
        return ({"host": "127.0.0.1", "port": port} for port in count(_FIRST_SIMULATED_PORT))
    try:
        first = ipaddress.ip_address(first_host)
    except ValueError:
        raise BadInput(f"--host: {first_host!r} is not an IP address, such as 192.168.50.11") from None
    return ({"host": str(first + step)} for step in count())


def with_spares(text: str, written: Site, equipped: Site) -> str:
    """Return a site file's TOML `text`, with a `spares` key added to each swapped type that lacks one.

    `written` is the site that `text` describes, and `equipped` is the same site with the estimate's assumed
    spares. Raises `BadInput` if a key cannot be inserted.
    """
    for index, (own, kind) in enumerate(zip(written.battery_types, equipped.battery_types, strict=True)):
        if assumes_spares(own):
            text = _with_key(text, index, f"spares = {kind.spare_count}")
    return text


def _with_key(text: str, index: int, line: str) -> str:
    """Return a site file's TOML `text`, with the `key = value` in `line` added to battery type `index`.

    The type may be written inline or under a heading. The key is tried after each `name` key in the file,
    until the file parses to what is wanted. Raises `BadInput` if it never does.
    """
    wanted = tomllib.loads(text)
    wanted["battery_types"][index] |= tomllib.loads(line)
    for name in re.finditer(r"""\bname\s*=\s*("(?:\\.|[^"\\])*"|'[^']*')""", text):
        for addition in (f", {line}", f"\n{line}"):
            edited = text[: name.end()] + addition + text[name.end() :]
            try:
                if tomllib.loads(edited) == wanted:
                    return edited
            except tomllib.TOMLDecodeError:
                continue
    raise BadInput(f'add `{line}` to the type "{wanted["battery_types"][index]["name"]}", and try again')


def charger_tables(site: Site, wiring_name: str, addresses: Iterator[Address]) -> Iterator[str]:
    """Yield the TOML text of the `[[chargers]]` tables that connect a site's chargers in a standard wiring.

    `wiring_name` is a key of `WIRINGS`. Consecutive chargers of the same types on one device share a table.
    They are named afresh from `C01`. One of `addresses` is used up for each device and each meter gateway.
    """
    wiring, chargers = WIRINGS[wiring_name], site.chargers
    devices = [next(addresses) for _ in chargers[:: wiring.chargers_per_device]]
    gateways = [next(addresses) for _ in chargers[::METERS_PER_GATEWAY] if wiring.meter_model]

    def row_of(number: int) -> object:
        gateway = number // METERS_PER_GATEWAY if gateways else None
        return chargers[number].types, number // wiring.chargers_per_device, gateway

    for _, row in groupby(range(len(chargers)), row_of):
        first, *others = row
        device, place = divmod(first, wiring.chargers_per_device)
        keys: dict[str, Any] = {
            "name": f"C{first + 1:02}",
            "count": 1 + len(others),
            "types": chargers[first].types,
        }
        keys |= {"solar": True} if site.solar else {}
        keys |= {
            "model": wiring.model,
            **devices[device],
            "counting": wiring.counting,
            wiring.counting: place + 1,
        }
        keys |= {"invert": True} if wiring.invert else {}
        if gateways:
            gateway, unit = divmod(first, METERS_PER_GATEWAY)
            keys["meter"] = {"model": wiring.meter_model, **gateways[gateway], "unit": unit + 1}
        yield table("[[chargers]]", keys)


def table(heading: str, keys: Mapping[str, Any]) -> str:
    """Return the TOML text of a table with this heading line and these keys."""
    return "\n".join([heading, *_pairs(keys)])


def _pairs(keys: Mapping[str, Any]) -> Iterator[str]:
    for key, value in keys.items():
        inline = f"{{ {', '.join(_pairs(value))} }}" if isinstance(value, dict) else None
        yield f"{key} = {inline or json.dumps(value, ensure_ascii=False)}"
