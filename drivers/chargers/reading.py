"""What a charger tells the room, and what the room asks of it."""

from dataclasses import dataclass
from enum import StrEnum


class State(StrEnum):
    OFFLINE = "offline"
    FAULT = "fault"
    EMPTY = "empty"
    CONNECTED = "connected"
    CHARGING = "charging"
    COMPLETE = "complete"
    IDLE = "idle"
    """No current flows, and the device cannot tell whether a battery is there."""
    UNKNOWN = "unknown"
    """A bare relay, or a device whose meter or state is missing for now."""


@dataclass(frozen=True, slots=True)
class Reading:
    state: State
    enabled: bool = False
    power_kw: float | None = None
    energy_kwh: float | None = None
    """The device's lifetime counter."""
    problem: str | None = None
    """What is wrong, in plain words."""
    asleep: bool = False
    """It is taken to be empty because it is silent, and did not say so itself."""


class Want(StrEnum):
    CHARGE = "charge"
    HOLD = "hold"
    """Switch off, but never over a fresh reading that says charging."""
    STOP = "stop"
    """Switch off, cutting even a running charge."""
