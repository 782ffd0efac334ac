"""The options with which a user settles what a file leaves open, such as its time zone or unit."""

from dataclasses import dataclass
from typing import Literal
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError


@dataclass(frozen=True)
class ReadOptions:
    """The user's options for parsing a data file, such as the time zone or unit that it does not state."""

    zone: ZoneInfo | None = None
    """The zone of times that have no offset, unless the file names one."""
    column: str | None = None
    """The column of values, or of battery types in a swap log: its heading, part of that, or its number."""
    unit: str | None = None
    """`per_kwh`, `cents_per_kwh` or `per_mwh` for prices; `W`, `kW`, `kWh` and the like for power."""
    date_order: Literal["dmy", "mdy"] | None = None
    decimal: Literal[".", ","] | None = None
    stamps: Literal["start", "end"] | None = None
    """Whether a row with a single time gives the start or the end of its period."""
    time_column: str | None = None
    where: tuple[str, ...] = ()
    """Conditions `COLUMN=VALUE` on the rows to read."""
    added_columns: tuple[str, ...] = ()
    """Further columns of power or energy, to be added to `column`."""
    prefix: str = "--"
    """What precedes an option's name in messages: `--`, `tariff.prices_`, or nothing for an MQTT payload."""

    @property
    def for_payload(self) -> bool:
        """Whether these options are for an MQTT payload, and not a file or feed.

        A unit that a payload states overrides the option `unit`.
        """
        return not self.prefix

    def spell(self, name: str, *choices: str) -> str:
        """Return the option `name` as the user would write it, with any `choices`, for use in a message.

        Depending on `prefix`, that is `--unit W or kW`, `solar.forecast_unit = "W" or "kW"`, or a JSON key.
        """
        if self.prefix.startswith("--"):
            option, lead = self.prefix + name.replace("_", "-"), " "
            choices = tuple(c if c.replace("/", "").isidentifier() else repr(c) for c in choices)
        else:
            option, lead = (f'"{name}"', ": ") if self.for_payload else (self.prefix + name, " = ")
            choices = tuple(f'"{choice}"' for choice in choices)
        return option + lead + " or ".join(choices) if choices else option


def find_zone(name: str) -> ZoneInfo | None:
    """Return the time zone with this IANA name, or None if there is none."""
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        return None
