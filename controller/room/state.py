"""The state of the room. These values are never changed in place: each event gives a new `Room`."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

from controller.protocol.events import Mode
from controller.room.battery import EMPTY, Battery, OnCharger, Stage
from controller.room.parked import ParkedTruck
from controller.timeline.history import Swap
from drivers.chargers.reading import State

UNFINISHED = (State.CONNECTED, State.CHARGING)
"""What a charger says while it holds a battery that is not full."""


@dataclass(frozen=True, slots=True)
class MeterTotals:
    """A charger's running totals of energy and time. Only the difference between two totals is meaningful.

    `level_kw` is no total, but the power in the last minutes in which any flowed.
    """

    kwh: float = 0.0
    """The metered energy."""
    flowing_s: float = 0.0
    """The time for which it was observed charging or, for a bare relay, switched on."""
    unmetered_s: float = 0.0
    """The part of `flowing_s` for which no energy was metered."""
    unwatched_s: float = 0.0
    """The time for which it may have charged unobserved, with no energy counter to confirm that."""
    level_kw: float | None = None
    """The power in the last minutes in which any flowed."""

    def since(self, zero: "MeterTotals") -> "MeterTotals":
        """Return the energy and the times that have been added since the earlier totals `zero`.

        No difference is negative, though a crash can set the totals back. `level_kw` is the present one.
        """
        return MeterTotals(
            max(self.kwh - zero.kwh, 0.0),
            max(self.flowing_s - zero.flowing_s, 0.0),
            max(self.unmetered_s - zero.unmetered_s, 0.0),
            max(self.unwatched_s - zero.unwatched_s, 0.0),
            self.level_kw,
        )


@dataclass(frozen=True, slots=True)
class ChargerState:
    """The inventory's record of one charger: its debounced state, any trouble, and its meter baseline.

    It also notes an unidentified battery. A known battery's place is kept in that battery's own record.
    """

    name: str
    address: str
    state: State | None = None
    """Its last debounced state. Going offline or into a fault does not replace that."""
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
    predates_the_books: bool = False
    """Whether that battery was already there when the charger was first read, and so implies no swap."""
    found_on: bool = False
    """A bare relay that was found switched on, so that it may be charging a battery that we cannot see.
    Advice to put another there does not end this, since the driver may find the place taken."""
    wavering: bool = False
    """Whether its state is being debounced, or it has not been read since the daemon started."""
    zero: MeterTotals = MeterTotals()
    """Its meter totals when they were last credited to a battery or discarded."""

    @property
    def usable(self) -> bool:
        return self.trouble is None and not self.out_of_service


@dataclass(frozen=True, slots=True)
class WaitingTruck:
    """A truck in the queue for a full battery of its type."""

    type: str
    truck: str | None
    since: float


@dataclass(frozen=True, slots=True)
class Rack:
    """The record of how uncertain the inventory of one type's rack has become since it was last counted.

    It holds no batteries, only the counts from which missing ones are estimated, and any request for a count.
    """

    hidden_swaps: int = 0
    """The number of reported swaps that no charger could have detected.

    Unreported ones are estimated from it.
    """
    slips: float = 0.0
    """The expected number of batteries that are missing for other reasons, such as an outage."""
    counted_at: float | None = None
    asked_at: float | None = None
    """Since when a count is wanted."""


@dataclass(frozen=True, slots=True)
class Reporting:
    """The numbers of recent swaps that drivers did and did not report, where that could be checked."""

    reported: float = 0.0
    unreported: float = 0.0


@dataclass(frozen=True, slots=True)
class Limit:
    """A limit on the grid import that the `set_limit` command has set, with its end time if it has one."""

    kw: float
    until: float | None = None


@dataclass(frozen=True, slots=True)
class RecentSwap:
    """What one reported swap changed in the inventory, with all that is needed to undo it."""

    reported_at: float
    record: Swap
    changes: tuple[tuple[Battery | None, Battery | None], ...]
    """Each battery that it changed, before and after. None means that it was not in the inventory."""
    chargers: tuple[ChargerState, ...]
    """The chargers that it changed, as they were before."""
    racks: tuple[Rack, Rack]
    """Its type's rack, before and after. Likewise `reporting` and `last_numbers`."""
    reporting: tuple[Reporting, Reporting]
    last_numbers: tuple[int, int]
    seen_at: float | None = None
    """The time of the unreported swap whose record it replaced."""
    ended_a_charge: bool = False
    waiting: WaitingTruck | None = None
    waited_until: float | None = None
    called_to: str | None = None
    """The battery that ended the wait."""
    undone: bool = False


@dataclass(frozen=True)
class Room:
    """The inventory: the record of the batteries, chargers, racks, and waiting and parked trucks."""

    batteries: Mapping[str, Battery] = field(default_factory=dict)
    """Every battery by its id, including those of a type that the site file no longer has."""
    chargers: Mapping[str, ChargerState] = field(default_factory=dict)
    queue: tuple[WaitingTruck, ...] = ()
    trucks: Mapping[str, ParkedTruck] = field(default_factory=dict)
    """The parked trucks, by charger. Such a charger has no battery in `batteries`."""
    visits: Mapping[str, float] = field(default_factory=dict)
    """For each charger, the end of the last standstill in which a truck came to it and left again."""
    assumed: Mapping[str, float] = field(default_factory=dict)
    """For each parking place, the end of the last standstill for which a truck was assumed or ruled out."""
    reserved: tuple[str, ...] = ()
    """The shared chargers whose trucks are about to park, so that no spare is sent there."""
    racks: Mapping[str, Rack] = field(default_factory=dict)
    reporting: Reporting = Reporting()
    scan_habit: int = 0
    """A score for how regularly people scan labelled batteries at the chargers. See `scans.py`."""
    mode: Mode = "planned"
    books_lost_at: float | None = None
    """When the store was found damaged. The room then charges on arrival for a day."""
    inhibited: bool = False
    limit: Limit | None = None
    stocked_types: tuple[str, ...] = ()
    """The types whose configured spares have been added to the inventory."""
    spares: Mapping[str, int | tuple[str, ...]] = field(default_factory=dict)
    """Each type's `spares`, as the site file last had them."""
    last_number: int = 0
    """The number in the newest generated battery id."""
    recent_swaps: Mapping[str, RecentSwap] = field(default_factory=dict)
    """The swaps kept for undo, by the id of their arrival event, the oldest first."""

    @cached_property
    def occupant(self) -> dict[str, Battery]:
        """The battery that is listed on each occupied charger, by the charger's name."""
        return {b.location.charger: b for b in self.batteries.values() if type(b.location) is OnCharger}

    @cached_property
    def at_stage(self) -> Mapping[Stage, list[Battery]]:
        """The batteries grouped by their stage. A stage that has none gives an empty list."""
        batteries: dict[Stage, list[Battery]] = defaultdict(list)
        for battery in self.batteries.values():
            batteries[battery.stage].append(battery)
        return batteries

    @cached_property
    def awaited(self) -> dict[str, Battery]:
        """The battery that people have been asked to put on each charger, by the charger's name."""
        return {battery.sent_to: battery for battery in self.batteries.values() if battery.sent_to}

    def limit_under(self, site_limit_kw: float | None) -> float | None:
        """The grid limit in force, in kW: the lower of the site's own and one set by command.

        None if neither.
        """
        if self.limit is None:
            return site_limit_kw
        return self.limit.kw if site_limit_kw is None else min(self.limit.kw, site_limit_kw)

    def in_service(self, kind: str) -> list[Battery]:
        return [b for b in self.batteries.values() if b.type == kind and not b.out_of_service]

    def is_movable(self, battery: Battery) -> bool:
        """Whether the battery needs a charger: it is empty, in service, and not on a usable one."""
        if battery.stage not in EMPTY or battery.out_of_service:
            return False
        return battery.charger is None or not self.chargers[battery.charger].usable

    def is_halted(self, charger: ChargerState) -> bool:
        """Whether an operator or the inhibit forbids this charger to charge.

        An operator does so by holding its battery or truck, or by taking it or its battery out of service.
        """
        battery = self.occupant.get(charger.name)
        held = battery is not None and (battery.order == "hold" or battery.out_of_service)
        truck = self.trucks.get(charger.name)
        return (
            self.inhibited or charger.out_of_service or held or (truck is not None and truck.order == "hold")
        )
