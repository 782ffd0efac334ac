"""The driver's data types: a charger's `Reading`, and the state that the controller wants it in."""

from dataclasses import dataclass
from enum import StrEnum


class State(StrEnum):
    """What a charger reports that it is doing. `EMPTY` means that no battery is connected."""

    OFFLINE = "offline"
    FAULT = "fault"
    EMPTY = "empty"
    CONNECTED = "connected"
    CHARGING = "charging"
    COMPLETE = "complete"
    IDLE = "idle"
    """No current flows, and the device cannot tell whether a battery is there."""
    UNKNOWN = "unknown"
    """No state is available: a bare relay, or a device whose meter or state cannot be read at present."""


@dataclass(frozen=True, slots=True)
class Reading:
    """One poll of a charger: its state, and any power, energy counter and problem.

    `enabled` is true if its output is known to allow charging. `asleep` is true if the state `EMPTY` was
    inferred from the silence of a model that sleeps when it holds no battery.
    """

    state: State
    enabled: bool = False
    power_kw: float | None = None
    energy_kwh: float | None = None
    """The device's lifetime energy counter."""
    problem: str | None = None
    """What is wrong, in plain words."""
    asleep: bool = False
    """True if the state `EMPTY` was inferred from the silence of a charger that sleeps when empty."""


class Want(StrEnum):
    """The state that the controller wants a charger in: charge, hold (start nothing), or stop at once."""

    CHARGE = "charge"
    HOLD = "hold"
    """Keep the charger off, but never switch off one that is charging."""
    STOP = "stop"
    """Switch off, cutting even a running charge."""
