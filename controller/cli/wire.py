"""`chargeroom wire`: turn an estimate's site file into one that runs the room."""

import datetime as dt
import tomllib
from typing import Annotated

import typer

from controller.cli.options import SiteFile
from controller.errors import BadInput, CannotDo
from controller.estimate.inputs import inputs_of
from controller.estimate.running_file import addresses_from, charger_tables, table, with_spares
from controller.estimate.wirings import WIRINGS
from controller.site.load import parse_site, read_site_file
from controller.timeline.wall import month_after

_CHOICES = {name.replace("_", "-"): name for name in WIRINGS}
_BOARD = '[board]\nhost = "127.0.0.1"  # "0.0.0.0" lets screens on the network reach it'


def command(
    site_file: SiteFile,
    wiring: Annotated[str, typer.Argument(metavar="WIRING", help=f"One of {', '.join(_CHOICES)}.")],
    host: Annotated[
        str | None,
        typer.Option(metavar="IP", help="The first device's address. By default loopback, for `devices`."),
    ] = None,
    meter: Annotated[str | None, typer.Option(metavar="MODEL", help="Add a site meter on Modbus.")] = None,
    inverter: Annotated[str | None, typer.Option(metavar="MODEL", help="Add an inverter on Modbus.")] = None,
) -> None:
    """Edit an estimate's site file in place, so that the daemon can run it.

    It adds the spares and chargers that `estimate` assumed, with Modbus models and addresses for the chosen
    wiring.
    """
    if wiring not in _CHOICES:
        raise BadInput(f"there is no wiring {wiring!r}; choose from {', '.join(_CHOICES)}")
    addresses, (text, tables) = addresses_from(host), read_site_file(site_file)
    written = parse_site(tables, site_file, "estimate")
    if written.chargers:
        raise BadInput(f"{site_file} lists its chargers already; give each a `model` and a `host` there")
    if meter and "meter" in tables:
        raise BadInput(f"{site_file} has a [meter] already; leave out --meter")
    next_month = month_after(dt.datetime.now(written.zone).date())
    site = inputs_of(written, next_month, lambda _warning: None).year.site
    added = [
        *([] if "board" in tables else [_BOARD]),
        *charger_tables(site, _CHOICES[wiring], addresses),
        *([table("[meter]", {"model": meter, **next(addresses)})] if meter else []),
        *([table("[[solar.inverters]]", {"model": inverter, **next(addresses)})] if inverter else []),
    ]
    extended = "\n\n".join([with_spares(text, written, site).rstrip(), *added]) + "\n"
    try:
        parse_site(tomllib.loads(extended), site_file)
        site_file.write_text(extended, encoding="utf-8")
    except tomllib.TOMLDecodeError:
        raise BadInput(
            f"{site_file}: write `solar` under a [solar] heading, and remove any `chargers`"
        ) from None
    except OSError as error:
        raise CannotDo(f"cannot write {site_file}: {error.strerror}") from None
    spares = ", ".join(f"{kind.spare_count} of {kind.name}" for kind in site.swap_room.battery_types)
    added_chargers = f"Added {len(site.chargers)} chargers to the end of {site_file}."
    print(f"{added_chargers} The spares are {spares}." if spares else added_chargers)
    print("The numbers that you had not given are the estimate's, so correct them to match the room.")
    if host is None:
        print(f"The addresses are on loopback, where `chargeroom devices {site_file}` simulates the devices.")
