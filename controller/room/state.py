"""What the room holds. These values are never changed in place: each event gives a new `Room`."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from functools import cached_property
from typing import Literal

from controller.protocol.events import Mode
from drivers.chargers.reading import State
from drivers.units import MINUTE

GRACE_S = 10 * MINUTE
"""How long people get to do what they reported, and chargers to do what they were told."""


class Stage(StrEnum):
    ON_TRUCK = "on_truck"
    WAITING = "waiting"
    ON_CHARGER = "on_charger"
    CHARGING = "charging"
    RESTING = "resting"
    READY = "ready"


EMPTY = (Stage.WAITING, Stage.ON_CHARGER)
UNCHARGED = (*EMPTY, Stage.CHARGING)
FULL = (Stage.RESTING, Stage.READY)
UNFINISHED = (State.CONNECTED, State.CHARGING)
"""What a charger says while it holds a battery that is not full."""


@dataclass(frozen=True, slots=True)
class Handout:
    """How a battery came to be on a truck: enough to undo it if the driver took another."""

    source: str | None
    """The charger that it stood on, or None for the rack."""
    confirmed: bool = False
    """A scan or the charger showed that it really left."""
    awaited: bool = False
    """The truck had to wait, so nobody has seen this advice in a reply."""
    early: bool = False
    """It was scanned before the truck's arrival was reported."""


@dataclass(frozen=True, slots=True)
class Trend:
    """A quantity's level when the battery was first seen, and its level lately."""

    samples: int = 0
    first: float = 0.0
    lately: float = 0.0


@dataclass(frozen=True, slots=True)
class Health:
    cycles: int = 0
    cycles_since_equalised: int = 0
    equalised_at: float | None = None
    watered_at: float | None = None
    water_due: bool = False
    deep_discharge_soc: float | None = None
    """The state of charge at its last arrival, if that was too low."""
    run_hours: Trend = Trend()
    accepted_kwh: Trend = Trend()


@dataclass(frozen=True, slots=True)
class Battery:
    id: str
    type: str
    stage: Stage
    since: float
    """When it entered its stage."""
    labelled: bool = False
    """People know it by this id. Otherwise the id is ours, and only its place tells them which it is."""
    out_of_service: bool = False
    charger: str | None = None
    truck: str | None = None
    sent_to: str | None = None
    """The charger that people have been asked to put it on."""
    emptied_at: float = 0.0
    announced: bool = True
    """False while it is known from a charger scan alone, and its arrival may still be reported."""
    guessed: bool = False
    """Its arrival named no battery, and no scan since has shown which one it is."""
    skipped_s: float = 0.0
    """How much of the start of its profile it does not need, being part full."""
    equalising: bool = False
    order: Literal["hold", "now"] | None = None
    ready_at: float = 0.0
    handout: Handout | None = None
    health: Health = Health()


@dataclass(frozen=True, slots=True)
class ChargerState:
    """A charger, as the room knows it."""

    name: str
    address: str
    state: State | None = None
    """What it said last. Being offline or faulted does not replace that."""
    enabled: bool = False
    since: float = 0.0
    """When `state` or `enabled` last changed."""
    trouble: Literal["offline", "fault", "stalled"] | None = None
    problem: str | None = None
    trouble_since: float = 0.0
    """When `trouble` or `problem` last changed."""
    out_of_service: bool = False
    unknown_since: float | None = None
    """Since when it has held a battery that no event accounts for."""
    unaided: bool = False
    """A bare relay that was found switched on, so that it may be charging a battery that we cannot see."""

    @property
    def usable(self) -> bool:
        return self.trouble is None and not self.out_of_service


@dataclass(frozen=True, slots=True)
class WaitingTruck:
    type: str
    truck: str | None
    since: float


@dataclass(frozen=True)
class Room:
    batteries: Mapping[str, Battery] = field(default_factory=dict)
    """Every battery on the books, including those of a type that the site file no longer has."""
    chargers: Mapping[str, ChargerState] = field(default_factory=dict)
    queue: tuple[WaitingTruck, ...] = ()
    mode: Mode = "planned"
    books_lost_at: float | None = None
    """When the store was found damaged. The room then charges on arrival until its stock has turned over."""
    inhibited: bool = False
    stocked_types: tuple[str, ...] = ()
    """The types whose spares have been put on the books."""
    last_number: int = 0
    """Of the newest id that the room made up."""

    @cached_property
    def occupant(self) -> dict[str, Battery]:
        """The battery on each charger that has one."""
        return {battery.charger: battery for battery in self.batteries.values() if battery.charger}

    def in_service(self, kind: str) -> list[Battery]:
        return [b for b in self.batteries.values() if b.type == kind and not b.out_of_service]

    def is_movable(self, battery: Battery) -> bool:
        """Whether it is empty and needs a charger: it has none, or one that cannot charge it."""
        if battery.stage not in EMPTY or battery.out_of_service:
            return False
        return battery.charger is None or not self.chargers[battery.charger].usable

    def is_halted(self, bay: ChargerState) -> bool:
        """Whether an operator or the inhibit forbids this charger to charge."""
        battery = self.occupant.get(bay.name)
        held = battery is not None and (battery.order == "hold" or battery.out_of_service)
        return self.inhibited or bay.out_of_service or held
