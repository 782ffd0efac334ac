"""The `chargeroom` entry point."""

import io
import signal
import sys
from importlib import import_module
from importlib.metadata import version
from typing import Annotated

import typer

from controller.errors import BadInput, CannotDo

COMMANDS = (
    "demo",
    "init",
    "estimate",
    "wire",
    "check",
    "install",
    "run",
    "devices",
    "plan",
    "simulate",
    "size",
    "preview",
    "report",
    "history",
    "backup",
    "schema",
)


def _show_version(asked: bool) -> None:
    if asked:
        print(version("chargeroom"))
        raise typer.Exit


def _options(
    _version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Run a warehouse battery room: the cheapest charging plan that keeps trucks moving."""


def main(arguments: list[str] | None = None) -> None:
    """Run the command that `arguments` name. Exits with 2 for `BadInput`, and with 1 for `CannotDo`."""
    arguments = sys.argv[1:] if arguments is None else arguments
    if isinstance(sys.stdout, io.TextIOWrapper):
        # Escape characters that the locale cannot encode, as Python does on standard error.
        sys.stdout.reconfigure(errors="backslashreplace")
    app = typer.Typer(
        no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None
    )
    app.callback()(_options)
    try:
        # Import only the requested command, so that the daemon does not load the others' libraries.
        for name in [name for name in COMMANDS if [name] == arguments[:1]] or COMMANDS:
            app.command(name)(import_module(f"controller.cli.{name}").command)
        app(arguments, prog_name="chargeroom")
    except (BadInput, CannotDo) as error:
        print(error, file=sys.stderr)
        sys.exit(2 if isinstance(error, BadInput) else 1)
    except KeyboardInterrupt:
        sys.exit(128 + signal.SIGINT)
