"""The inventory's record of a parked truck. The rules that change it are in `controller/parking/`."""

from dataclasses import dataclass
from typing import Literal

from drivers.units import MINUTE

_FINDS_FULL_S = 10 * MINUTE
"""A charger takes less than this to find that a battery is full already."""

TruckStage = Literal["waiting", "charging", "ready", "absent"]
"""`absent`: a truck was expected, but its charger drew no current or shows no battery."""


@dataclass(frozen=True, slots=True)
class Need:
    """How many seconds of charging a parked truck needs: after a usual day, a hard day and a rush.

    A charge of that length follows the final part of its type's profile. `power_factor` is not the electrical
    one: it is the metered power of past charges as a multiple of the profile's.
    """

    usual_s: float
    long_s: float
    """After a hard day. The truck should be full and rested even then."""
    longest_s: float
    """After a day with `rush_percent` more work than that. The truck should still be full."""
    power_factor: float = 1.0
    """The metered power of past charges, as a multiple of the profile's."""


@dataclass(frozen=True, slots=True)
class ParkedTruck:
    """The inventory's record of a truck that charges with its battery in it: its need, deadline and stage.

    Its battery is never offered to another truck.
    """

    charger: str
    type: str
    truck: str | None
    plugged_at: float
    needed_at: float | None
    need: Need
    since: float
    """When `stage` or `charged_s` last changed."""
    stage: TruckStage = "waiting"
    top_up: bool = False
    """A top-up starts at once, and need not fill the battery."""
    is_seen: bool = True
    """False while the truck is only assumed or announced, and its charger has not shown it."""
    is_announced: bool = False
    """Whether `needed_at` came from `in/parked`, and not from the shifts."""
    order: Literal["now", "hold"] | None = None
    started: float | None = None
    charged_s: float = 0.0
    """For how long current had flowed by `since`."""
    recheck_at: float | None = None
    """For a charge that ended suspiciously soon: when to switch on once more, in case it had only paused."""
    has_stayed_on: bool = False
    """Whether it was full, and stayed plugged in after it was needed. It may leave at any time."""
    expected_by: float | None = None
    """For a truck that is assumed after work: by when it should have come."""
    replaced_spare: str | None = None
    """The id of the spare battery that was on its charger, and was not seen to make way."""
    topped_up_s: float = 0.0
    """For a top-up: how long the earlier top-ups of its working day lasted."""

    @property
    def may_be_the_spare(self) -> bool:
        """Whether the battery on this shared charger is probably still the spare, and not the truck's own.

        That is so if the spare was never seen to leave, and the charge finished within minutes, as a full
        battery's does.
        """
        return bool(self.replaced_spare) and self.stage == "ready" and self.charged_s < _FINDS_FULL_S

    def progress_s(self, now: float) -> float:
        """The seconds for which the truck has charged by `now`."""
        return self.charged_s + (max(now - self.since, 0.0) if self.stage == "charging" else 0.0)
