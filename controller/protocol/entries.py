"""The format of history entries and queries, as used by `chargeroom history` and the board."""

import datetime as dt
from dataclasses import dataclass
from typing import Literal

from pydantic import AwareDatetime

from controller.protocol.payloads import View

WaitCause = Literal[
    "inhibited",
    "charger_down",
    "held",
    "out_of_service",
    "in_doubt",
    "grid_limit",
    "no_charger",
    "not_connected",
    "started_late",
    "resting",
    "charging",
    "no_spare",
]
"""Why a truck had to wait. Causes that staff could fix are listed before a lack of batteries."""
EntryKind = Literal[
    "swap",
    "wait",
    "wrong_pick",
    "charge",
    "battery",
    "override",
    "correction",
    "care",
    "alarm",
    "alarm_cleared",
    "started",
]


class Entry(View):
    """One event in the room's history. `chargeroom history --json` prints a list of these."""

    time: AwareDatetime
    """When it happened. For a wait this is the start, and for a charge the end."""
    kind: EntryKind
    code: str | None
    """The battery's new state, the command's name, the alarm's code, or the outcome of a swap or charge."""
    type: str | None
    battery: str | None
    truck: str | None
    charger: str | None
    cause: WaitCause | None
    """For a wait, its cause at the time it began. `battery` then names a battery that this delayed."""
    minutes: float | None
    """The length of a wait, a charge or an outage of the daemon. Null for a wait that has not ended."""
    energy_kwh: float | None
    by: Literal["driver", "supervisor", "mqtt"] | None
    """Who sent a command: the holder of the board's driver or supervisor token, or an MQTT client."""
    facts: dict[str, str | bool | int | float | None]
    """Further details, such as a command's other keys, an alarm's `text`, or `guessed` for an inferred id.

    A parked truck's charge has `parked`, `top_up`, `plugged_at` and, if known, `needed_at`.
    """
    text: str
    """The whole entry as an English sentence."""


class HistoryPage(View):
    """The payload for the board's history page: one period's truck waits and entries, newest first."""

    waits: list[Entry]
    entries: list[Entry]
    cut_short: bool
    """True if older entries were left out."""


@dataclass(frozen=True)
class HistoryQuery:
    """A filter on the history: the days from `first` to `last` inclusive, in the site's time zone.

    An entry must also match each of `battery`, `truck` and `charger` that is given.
    """

    first: dt.date
    last: dt.date
    battery: str | None = None
    truck: str | None = None
    charger: str | None = None
