"""The options for parsing a file, such as `--unit` for `preview` and `--solar-unit` for `--solar`."""

import functools
import inspect
from collections.abc import Callable
from typing import Annotated, Any, Literal

import typer

from controller.errors import BadInput
from controller.files.options import ReadOptions, find_zone

_OPTIONS: dict[str, tuple[Any, str | None, str]] = {
    "timezone": (str, "TZ", "The zone of times with no offset, such as Europe/Paris."),
    "column": (
        list[str],
        "NAME",
        "The column of values or battery types, by name or number. Repeat it to add columns of power.",
    ),
    "time_column": (str, "NAME", "The column of times, by name or number."),
    "stamps": (Literal["start", "end"], None, "Whether a row's time starts or ends its period."),
    "where": (list[str], "COLUMN=VALUE", "Read only such rows. It may be repeated."),
    "unit": (str, "U", "per_kwh, cents_per_kwh or per_mwh; for power W, kW, MW, Wh, kWh or MWh."),
    "date_order": (Literal["dmy", "mdy"], None, "Whether 01/02/2024 has the day or the month first."),
    "decimal": (Literal[".", ","], None, "The decimal mark."),
}
Command = Callable[..., None]


def with_read_options(*files: str) -> Callable[[Command], Command]:
    """Return a decorator that adds file parsing options, such as time zone and unit, to a CLI command.

    Each name in `files` gets its own set: `solar` gives `--solar-unit` and so on, and the empty name gives
    `--unit`. Help lists only the options without a prefix. The command receives the values in its keyword
    argument `reading`, as `ReadOptions` keyed by those names.
    """

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def collect(**given: Any) -> None:
            asked = {file: {name: given.pop(_key(file, name)) for name in _OPTIONS} for file in files}
            command(**given, reading={file: _read_options(file, **asked[file]) for file in files})

        own = [p for p in inspect.signature(command).parameters.values() if p.name != "reading"]
        parameters = own + [_parameter(file, name) for file in files for name in _OPTIONS]
        # Typer makes a command's options from these two.
        vars(collect)["__signature__"] = inspect.Signature(parameters)
        collect.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        if flags := ", ".join(f"--{file}-" for file in files if file):
            note = f"Each file takes the options of `preview` after {flags}, as in --{files[0]}-column."
            collect.__doc__ = f"{inspect.getdoc(command)}\n\n{note}"
        return collect

    return decorate


def _key(file: str, name: str) -> str:
    return f"{file}_{name}" if file else name


def _parameter(file: str, name: str) -> inspect.Parameter:
    kind, metavar, text = _OPTIONS[name]
    annotation: Any = Annotated[kind | None, typer.Option(metavar=metavar, help=text, hidden=bool(file))]
    return inspect.Parameter(
        _key(file, name), inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation
    )


def _read_options(
    file: str, timezone: str | None, column: list[str] | None, where: list[str] | None, **others: Any
) -> ReadOptions:
    zone = None if timezone is None else find_zone(timezone)
    names = list(dict.fromkeys(column or ()))
    options = ReadOptions(
        zone,
        names[0] if names else None,
        added_columns=tuple(names[1:]),
        where=tuple(where or ()),
        prefix=f"--{file}-" if file else "--",
        **others,
    )
    if timezone is not None and zone is None:
        raise BadInput(
            f"{options.spell('timezone')} {timezone!r} is not a known zone. "
            "Use a name such as Europe/Paris or UTC."
        )
    return options
