import sys
from importlib.resources import files
from pathlib import Path
from typing import Annotated

import typer

from controller.errors import CannotDo


def command(
    site_file: Annotated[
        Path, typer.Argument(metavar="SITE.toml", help="The file to write, or - for standard output.")
    ] = Path("site.toml"),
    short: Annotated[
        bool, typer.Option("--estimate", help="A short file for `estimate`: nameplates, shifts and tariff.")
    ] = False,
) -> None:
    """Write a commented example site file to start from. An existing file is never overwritten."""
    text = (
        files("controller.site")
        .joinpath("short.toml" if short else "example.toml")
        .read_text(encoding="utf-8")
    )
    if str(site_file) == "-":
        sys.stdout.write(text)
        return
    try:
        with site_file.open("x", encoding="utf-8") as file:
            file.write(text)
    except FileExistsError:
        raise CannotDo(f"{site_file} is there already, and was left as it is; give another name") from None
    except OSError as error:
        raise CannotDo(f"cannot write {site_file}: {error.strerror}") from None
    then = f"estimate {site_file} --html estimate.html" if short else f"check {site_file}"
    print(f"Wrote {site_file}. Edit it, starting with the time zone, then run: chargeroom {then}")
    if not short:
        print("To see first what the room would save, start from: chargeroom init --estimate short.toml")
