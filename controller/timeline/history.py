"""The records of the room's history. The store keeps them, and forecasts and reports read them."""

from dataclasses import dataclass
from typing import Literal

from drivers.units import DAY, HOUR

SLOT_S = 900
"""The length of a slot in seconds. Energy is recorded in quarter hours, as grid meters do."""
SLOTS_PER_HOUR, SLOTS_PER_DAY = HOUR // SLOT_S, DAY // SLOT_S
SLOT_HOURS = SLOT_S / HOUR


@dataclass(frozen=True, slots=True)
class Swap:
    """The history record of a battery swap: at the epoch time `time`, a truck left an empty battery."""

    time: float
    type: str
    battery: str | None = None
    truck: str | None = None
    soc: float | None = None
    """The empty battery's state of charge, in percent."""
    reported: bool = True
    """False if nobody reported the swap, and it was inferred from the chargers."""


@dataclass(frozen=True, slots=True)
class SwapWithdrawn:
    """An instruction to the store to delete the `Swap` record that has the same field values.

    Either the swap was undone, or it had been inferred and was then reported or found not to be a swap.
    """

    time: float
    type: str
    battery: str | None = None
    truck: str | None = None
    reported: bool = False


@dataclass(frozen=True, slots=True)
class Wait:
    """The history record of a truck's wait for a charged battery, from `since` to `time` in epoch seconds."""

    time: float
    since: float
    type: str
    truck: str | None


@dataclass(frozen=True, slots=True)
class WaitWithdrawn:
    """An instruction to the store to delete a `Wait` record, because the swap that began it was undone.

    The `Happening` of the kind `waiting` that marked its start is deleted too.
    """

    time: float
    """When the wait ended, which may be the time of the undo."""
    since: float
    type: str
    truck: str | None


@dataclass(frozen=True, slots=True)
class WrongPick:
    """The history record of a driver taking another battery than the advised one.

    `battery` is the one that was taken, and `rested` says whether it was full and had rested. `advised` is
    None if there was no battery to advise.
    """

    time: float
    type: str
    battery: str
    advised: str | None
    truck: str | None
    rested: bool


@dataclass(frozen=True, slots=True)
class ChargeRun:
    """The history record of one charge of a swapped battery, which was completed or interrupted.

    It ran from `started` to `time`, and the battery had come in empty at `emptied`, all in epoch seconds.
    `completed` means that it ended full. `hourly_kwh` is the energy in each hour of the charge, and `metered`
    says whether all of that was measured.
    """

    time: float
    started: float
    emptied: float
    type: str
    battery: str
    charger: str
    completed: bool
    from_empty: bool
    """True for a normal charge from empty, without equalising. Only these show the type's true profile."""
    hourly_kwh: tuple[float, ...] = ()
    metered: bool = False


@dataclass(frozen=True, slots=True)
class TruckCharge:
    """The history record of one parked truck's charge: its times, its energy, and whether it was completed.

    `time` is when the charge ended, in epoch seconds. If the truck left before its charge began, `time` is
    when it left and `started` is None.
    """

    time: float
    plugged_at: float
    needed_at: float | None
    started: float | None
    type: str
    charger: str
    truck: str | None
    top_up: bool
    completed: bool
    """False if the truck was unplugged first."""
    charging_s: float | None
    """For how long current flowed. None behind a bare relay, which cannot tell."""
    energy_kwh: float
    metered: bool
    """False if `energy_kwh` is estimated from the charge profile."""


@dataclass(frozen=True, slots=True)
class Stay:
    """One row of a parking log, which a simulation replays: a truck's stay at a charger.

    Times are in epoch seconds. `kwh` is the energy from the mains that the truck needed when it came.
    """

    plugged_in: float
    unplugged: float
    kwh: float
    type: str
    truck: str | None = None
    charger: str | None = None
    needed_at: float | None = None
    """If set, the stay is announced to the controller with this time and its `kwh`."""


@dataclass(frozen=True, slots=True)
class Usage:
    """The history record of one charger's grid and solar kWh, and their costs, in one quarter hour.

    `time` is the quarter hour's start. Several records may add up to one quarter hour. Old records are merged
    by day, and `time` is then local midnight.
    """

    time: float
    charger: str
    type: str | None
    grid_kwh: float
    solar_kwh: float
    grid_cost: float
    solar_cost: float
    metered: bool


@dataclass(frozen=True, slots=True)
class Slot:
    """The history record of the site's prices per kWh and mean kW, in the quarter hour from `time`.

    A slot in which the daemon was down has no record, and one in which it restarted has several.
    """

    time: float
    watched_s: float
    """The seconds of the slot in which the daemon was running and could receive swap events."""
    grid_price: float
    solar_price: float
    solar_kw: float | None
    """The solar plant's output, or None without a recent reading."""
    building_kw: float | None
    """The building's load without the chargers. None without a fresh reading of a grid meter."""
    grid_kw: float
    """The mean grid power over the whole slot: the chargers', plus the building's if that is known."""


@dataclass(frozen=True, slots=True)
class Repriced:
    """An instruction to the store to correct the grid price and energy costs of one recorded quarter hour.

    The slot that starts at `time` was recorded at the provisional `booked_price`, and now gets `grid_price`.
    Both are per kWh, with fees and tax.
    """

    time: float
    booked_price: float
    grid_price: float


@dataclass(frozen=True, slots=True)
class Happening:
    """A history entry that no other record type covers, such as a command or an alarm.

    Only the daemon writes these, not the simulation.
    """

    time: float
    kind: Literal["battery", "waiting", "override", "correction", "care", "alarm", "alarm_cleared", "started"]
    code: str | None = None
    """The battery's new state, the cause of the wait, the command, or the alarm's code."""
    type: str | None = None
    battery: str | None = None
    truck: str | None = None
    charger: str | None = None
    facts: str = "{}"
    """Further details that depend on `kind`, as a JSON object."""


Record = (
    Swap
    | SwapWithdrawn
    | Wait
    | WaitWithdrawn
    | WrongPick
    | ChargeRun
    | TruckCharge
    | Usage
    | Slot
    | Repriced
    | Happening
)
