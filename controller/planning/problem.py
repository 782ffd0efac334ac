"""The planner's input and output types. Time is divided into equal bands, numbered from 1."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Series: TypeAlias = Sequence[float] | Floats
Method: TypeAlias = Literal["optimal", "greedy"]


@dataclass(frozen=True)
class Charger:
    """A charger as the planner sees it: the types that fit, whether it can use sun, and when it is free.

    `free_from` is its first free band, and `closed` has the bands in which a parked truck occupies it.
    Chargers that are out of service are left out of the problem.
    """

    name: str
    types: Collection[str]
    solar: bool = False
    free_from: int = 1
    """The first band in which the charger is free. A running charge occupies it until then."""
    closed: frozenset[int] = frozenset()
    """The bands in which a parked truck occupies the charger. With any, no battery may be pinned to it."""


@dataclass(frozen=True)
class EmptyBattery:
    """One named empty battery for the planner to charge, with the limits on where and when it may start.

    `charger` pins it to that charger. `earliest` and `latest` are start bands, and `latest` is soft: each
    band after it costs `Problem.overdue_cost`. `brought_in` is the band in which a driver brings it.
    """

    id: str
    charger: str | None = None
    """The charger that the battery is pinned to.

    It can charge only there, and blocks that charger until its charge ends, or for the whole horizon if it is
    not charged.
    """
    earliest: int = 1
    latest: int | None = None
    """A soft deadline for the start of the charge: each band after it costs `Problem.overdue_cost`."""
    profile_kwh: Series | None = None
    """A profile that replaces the type's, for a partial or an equalising charge."""
    brought_in: int = 1
    """The band in which a driver brings the battery, and can connect it even if the room is unattended."""


@dataclass(frozen=True)
class BatteryType:
    """The planner's input for one type of battery: its charge profile, its stock, and the trucks' demand.

    `arrivals`, `requests` and `maturing` list band numbers: one for each future empty battery, each truck's
    request, and each running or resting battery's readiness. `demand` replaces `requests` with cumulative
    probabilities. `delay_cost` is per truck and band. A `left_empty_cost` makes every charge optional.
    """

    name: str
    profile_kwh: Series
    """The energy drawn in each band of a charge."""
    rest_bands: int
    delay_cost: float
    """The cost of one truck waiting for one band."""
    arrivals: Sequence[int] = ()
    """For each future empty battery, the first band in which it can be charged. 0 means already there."""
    requests: Sequence[int] = ()
    """The band in which each truck wants a charged battery."""
    charged: int = 0
    """The number of batteries that are ready now."""
    empties: Sequence[EmptyBattery] = ()
    maturing: Sequence[int] = ()
    """The band in which each running or resting battery becomes ready."""
    demand: Floats | None = None
    """Instead of `requests`: `[k, band - 1]` is the probability that request k + 1 has come by that band."""
    left_empty_cost: float | None = None
    """The penalty for not charging a battery, which makes every charge optional.

    It is scaled by energy for a battery with its own profile. If None, exactly as many batteries are charged
    as the requests need.
    """


@dataclass(frozen=True)
class Peak:
    """A demand charge for the planner: `price` times the chargers' largest excess over `headroom_kwh`.

    The excess is in kWh, in the worst band. Solar energy is not subtracted from the load.
    """

    price: float
    """The price per kWh of that excess, measured over a whole band."""
    headroom_kwh: Series
    """The load that is free of this charge in each band, or infinity where the charge does not apply.

    Running charges can use it up, but their own excess is not priced.
    """


@dataclass(frozen=True)
class Problem:
    """A scheduling problem: batteries, chargers, prices and limits. Every series has one value per band.

    Prices are per kWh. `peak_price` is paid on the highest band's grid kWh above `peak_paid_kwh`, including
    the building's `other_grid_kwh`. `fixed_kwh` is the load of running charges. `overdue_cost` is per band
    that a start is late, and `elapsed` is the fraction of band 1 that has passed.
    """

    bands: int
    grid_price: Series
    solar_price: Series
    solar_kwh: Series
    battery_types: Sequence[BatteryType]
    chargers: Sequence[Charger]
    grid_limit_kwh: Series | None = None
    fixed_kwh: Series | None = None
    """The total load of the charges that are already running."""
    fixed_solar_kwh: Series | None = None
    """The part of `fixed_kwh` that is on solar chargers."""
    peak_price: float = 0.0
    """Paid for each kWh by which the highest band's grid energy exceeds `peak_paid_kwh`."""
    peak_paid_kwh: float = 0.0
    overdue_cost: float = 0.0
    elapsed: float = 0.0
    """The fraction of band 1 that has already passed.

    A charge that starts in band 1 starts now, so its load is shifted and it occupies its charger for one more
    band. Its battery still counts as ready in the same band as without the shift. Band 1's solar energy,
    limit and loads cover only its remaining part.
    """
    other_grid_kwh: Series | None = None
    """The building's load, which counts only towards the peak."""
    peaks: Sequence[Peak] = ()
    attended: Sequence[bool] | None = None
    """For each band, whether someone is present to put a battery on a charger.

    An unpinned battery that starts in an unattended band occupies its charger from the last attended band
    before its start.
    """


@dataclass(frozen=True, slots=True)
class Charge:
    """One planned charge: a battery of this type starts on this charger in band `start`.

    Bands count from 1. `battery` is the id of an `EmptyBattery`, or None for one of the type's `arrivals`.
    """

    type: str
    charger: str
    start: int
    battery: str | None = None
    """The id of an `EmptyBattery`, or None for one of the type's `arrivals`."""


@dataclass(frozen=True)
class Plan:
    """The planner's result: the charges in start order, their costs, and a lower bound.

    `cost` adds to `energy_cost` and `delay_cost` the penalties for batteries that start late or stay empty.
    `lower_bound` is None if none was proven.
    """

    method: Method
    """The method that produced this plan."""
    status: Literal["optimal", "feasible"]
    """`optimal` only where the cost is within 0.01% of `lower_bound`."""
    cost: float
    energy_cost: float
    delay_cost: float
    lower_bound: float | None
    """A proven lower bound on the cost of any plan, or None if none was proven."""
    solve_seconds: float
    charges: tuple[Charge, ...]


class NoPlan(Exception):
    """No plan exists, or none was found. The message names the cause."""


class InvalidPlan(ValueError):
    """The charges break a rule of their problem. The message names it."""
