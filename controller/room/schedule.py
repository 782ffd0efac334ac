"""The schedule: a plan with battery ids and clock times, where the planner has counts and bands."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

from controller.protocol.payloads import Why

_PRESSING_RISK = 0.05


@dataclass(frozen=True, slots=True)
class PlannedCharge:
    """One charge of a spare battery in the schedule: where, and when it starts, ends and has rested."""

    battery: str | None
    """None for a battery that is expected but has not yet arrived."""
    type: str
    charger: str
    start: float
    end: float
    ready: float
    why: Why | None = None
    """Why the charge starts then and no later. This is known only for batteries that are in the room."""


@dataclass(frozen=True, slots=True)
class TruckStart:
    """The planned start of a parked truck's charge.

    The charge may start from `earliest` if there is headroom, because that costs no more. `plugged_at`
    identifies the stay that the plan was made for.
    """

    plugged_at: float
    """Identifies the truck's stay, so that the next truck at the charger does not inherit this start."""
    start: float
    earliest: float
    """From this time the charge may start if there is headroom, because that costs no more."""


@dataclass(frozen=True, slots=True)
class Band:
    """One time step of the schedule: its price, and the planned power and stock of ready batteries.

    Powers are means over the step, in kW, and `most_kw` is the chargers' headroom. For each type, `ready` is
    the expected number of ready batteries, negative if trucks wait, and `risk` is the chance of a wait.
    """

    start: float
    end: float
    price_per_kwh: float
    solar_kw: float
    """The solar power that is available to the chargers."""
    load_kw: float
    """The load of all chargers, running charges included."""
    grid_kw: float
    """The part of `load_kw` that the grid gives."""
    ready: Mapping[str, float]
    """The ready stock that is expected of each type. It is negative where trucks are expected to wait."""
    risk: Mapping[str, float] = field(default_factory=dict)
    """For each type, the chance that a truck waits, weighted as the plan weighs it."""
    most_kw: float | None = None
    """The headroom for the chargers under the grid limit and the demand target."""
    peak_kw: float | None = None
    """The site's highest import under its demand charges."""
    crowded: bool = False
    """Whether almost no charger is free to start another charge."""
    parked_kw: float = 0.0
    """The part of `load_kw` that goes to parked trucks."""


@dataclass(frozen=True)
class Schedule:
    """The current plan in clock times: when each charge starts, and what is expected of each band."""

    method: Literal["optimal", "greedy", "arrival"] = "arrival"
    """Under `arrival`, a battery starts as soon as it is on a charger, whatever `charges` says."""
    made: float = 0.0
    status: Literal["optimal", "feasible"] = "feasible"
    cost: float | None = None
    lower_bound: float | None = None
    solve_seconds: float = 0.0
    charges: tuple[PlannedCharge, ...] = ()
    """The charges that have not begun, in order of start."""
    bands: tuple[Band, ...] = ()
    truck_starts: Mapping[str, TruckStart] | None = None
    """The parked trucks' starts, by charger. None means that trucks charge as soon as they are plugged in."""
    unforecast_types: tuple[str, ...] = ()
    """Types whose demand is unknown, and which therefore charge on arrival."""
    rush_ends: Mapping[str, float] = field(default_factory=dict)
    """For each type with more work than the rush margin covers, when that rush counts as over."""
    awaited_until: float = 0.0
    """After the daemon starts, charging on arrival waits until this time for the first plan."""
    held_until: float = 0.0
    """After a start with an unconfirmed clock, the charges that depend on the time wait until then."""
    swaps_allowed_for: Mapping[str, int] = field(default_factory=dict)
    """How many more swaps of each type may come in the first band before the plan is out of date."""
    peak_aims_kw: tuple[float, ...] = ()
    """For each demand charge, the demand target: the peak that is worth paying for, judged by the history."""

    def band_at(self, moment: float) -> Band | None:
        return next((band for band in self.bands if band.start <= moment < band.end), None)

    @cached_property
    def is_pressed(self) -> bool:
        """Whether chargers are the bottleneck, so that trucks may have to wait.

        That is so if nearly all are busy in one of the first two bands, and some band has a risk of a wait of
        5% or more.
        """
        is_crowded = any(band.crowded for band in self.bands[:2])
        return is_crowded and any(
            risk >= _PRESSING_RISK for band in self.bands for risk in band.risk.values()
        )

    @cached_property
    def charge_of(self) -> dict[str, PlannedCharge]:
        """The planned charges by battery id, without those of batteries that have not yet arrived."""
        return {charge.battery: charge for charge in self.charges if charge.battery}
