"""A working copy of the room for one event. If the event is refused, the copy is dropped."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Protocol

from controller.errors import BadInput
from controller.room.battery import (
    UNCHARGED,
    Battery,
    Full,
    FullOfUnknownType,
    Identity,
    InRack,
    OnTruck,
    Stage,
    Unproven,
)
from controller.room.schedule import Schedule
from controller.room.state import ChargerState, MeterTotals, Room
from controller.room.transitions import NoSuchTransition, Step, after
from controller.site.fields import did_you_mean
from controller.site.fleet import BatteryType, Charger
from controller.site.model import Site
from controller.timeline.history import Record

MAX_UNKNOWN_BATTERIES = 5000
"""How many batteries the inventory may hold beyond the site file's spares."""


class Refusal(BadInput):
    """The error for a well-formed event that contradicts the inventory or the site file.

    The event changes nothing, and its sender gets the message.
    """


@dataclass(frozen=True, slots=True)
class Answer:
    """The reply to an event: the id of the battery to take, and where to find it and put the empty one.

    `take_from` and `put_on` are charger names, and None means the rack or no advice. An event that needs no
    advice gets an empty answer, or only a `warning`.
    """

    take: str | None = None
    take_from: str | None = None
    put_on: str | None = None
    warning: str | None = None


class Instruments(Protocol):
    """The interface by which the room's rules ask the engine for measurements of the chargers.

    It gives meter totals, the times of the last polls, learned charge profiles, and whether switching is
    allowed.
    """

    @property
    def can_switch(self) -> bool: ...

    def meter_totals(self, address: str) -> MeterTotals: ...

    def usual_profile(self, kind: BatteryType) -> tuple[float, ...]:
        """The kWh in each hour of a full charge of this type, as learned or else as configured."""

    def read_at(self, address: str) -> float:
        """When the charger at this address last answered a poll, or minus infinity if it never has."""


class Draft:
    """A working copy of the inventory, which the rules change while they handle one event.

    It also collects the event's history `records`. The original room is untouched, so a refused event just
    drops the draft. Make changes with `dataclasses.replace`, which mypy checks: `draft.put(replace(battery,
    order="now"))`.
    """

    def __init__(
        self, site: Site, room: Room, schedule: Schedule, instruments: Instruments, now: float
    ) -> None:
        self.site, self.schedule, self.instruments, self.now = site, schedule, instruments, now
        self.records: list[Record] = []
        self.calls_trucks = True
        """Whether a waiting truck is called as soon as a battery is ready."""
        self._room = room
        self._batteries: dict[str, Battery] | None = None
        self._chargers: dict[str, ChargerState] | None = None

    @property
    def room(self) -> Room:
        """The inventory with the draft's changes so far. It is the same object until the next change."""
        if self._batteries is not None:
            self._room, self._batteries = replace(self._room, batteries=self._batteries), None
        if self._chargers is not None:
            self._room, self._chargers = replace(self._room, chargers=self._chargers), None
        return self._room

    @room.setter
    def room(self, room: Room) -> None:
        self._room, self._batteries, self._chargers = room, None, None

    def put(self, battery: Battery) -> Battery:
        """Write a changed battery that is already in the inventory, and return it.

        Raises `NoSuchTransition` if its stage differs, which only `move` may change, or contradicts its
        progress.
        """
        if battery.stage is not self._current(battery).stage:
            raise NoSuchTransition(f"{battery.id} is no longer {battery.stage}")
        return self._write(_checked(battery))

    def move(self, battery: Battery, step: Step) -> Battery:
        """Move a battery to the stage that the transition table gives for `step`, write it, and return it.

        `since` becomes now, even if the stage stays the same. The location and progress are made to fit the
        stage, and any request to put it on a charger is cleared. Raises `NoSuchTransition` for a forbidden
        step, or a step to `doubtful` whose progress does not say why.
        """
        stage = after(self._current(battery).stage, step)
        location = battery.location
        if (stage is Stage.ON_TRUCK) != isinstance(location, OnTruck):
            location = OnTruck() if stage is Stage.ON_TRUCK else InRack()
        progress = battery.progress
        if stage is not Stage.DOUBTFUL:
            progress = battery.unproven if stage in UNCHARGED else Full()
        moved = replace(
            battery,
            stage=stage,
            since=self.now,
            location=location,
            progress=progress,
            sent_to=None,
            asked_at=None,
        )
        return self._write(_checked(moved))

    def reinstate(self, battery: Battery) -> None:
        """Write a battery as it was earlier, bypassing the transition table. Only for an undo or a replay."""
        self._write(battery)

    def remove(self, battery: Battery) -> None:
        del self._own_batteries()[battery.id]

    def put_charger(self, charger: ChargerState) -> ChargerState:
        chargers = self._room.chargers if self._chargers is None else self._chargers
        if charger != chargers[charger.name]:
            self._chargers = self._chargers or dict(chargers)
            self._chargers[charger.name] = charger
        return charger

    def enrol(self, kind: str, label: str | None) -> Battery:
        """Add a new battery to the inventory, as being on a truck. Without a label it gets a generated id.

        Raises `Refusal` if the inventory is at its size limit.
        """
        room = self.room
        spares = sum(known.spare_count for known in self.site.battery_types)
        if len(room.batteries) >= spares + MAX_UNKNOWN_BATTERIES:
            raise Refusal(
                f"the room already knows {len(room.batteries)} batteries, which is its limit; "
                'remove old ones with set_state "gone"'
            )
        name, number = label, room.last_number
        while name is None or (label is None and name in room.batteries):
            number += 1
            name = f"{kind}-{number}"
        self.room = replace(room, last_number=number)
        return self._write(
            Battery(name, kind, Stage.ON_TRUCK, self.now, OnTruck(), Identity(labelled=label is not None))
        )

    def exchange_ids(self, one: Battery, other: Battery) -> tuple[Battery, Battery]:
        """Swap the places and states of two batteries that the inventory had mistaken for each other.

        Health, `labelled` and `out_of_service` stay with the id. Both are written to the draft, and returned:
        first the one with the id of `one`, which is now where `other` was.
        """

        def in_place_of(battery: Battery, place: Battery) -> Battery:
            return self._write(
                replace(
                    place,
                    id=battery.id,
                    identity=replace(place.identity, labelled=battery.identity.labelled),
                    out_of_service=battery.out_of_service,
                    health=battery.health,
                )
            )

        return in_place_of(one, other), in_place_of(other, one)

    def kind(self, name: str) -> BatteryType:
        """Return the site file's battery type `name`, or raise `Refusal` if there is none."""
        if name not in self.site.type_named:
            raise Refusal(no_such("battery type", name, self.site.type_named))
        return self.site.type_named[name]

    def whole_charge(self, name: str) -> tuple[float, ...]:
        """The kWh in each hour of a whole charge of the type `name`, against which evidence is measured.

        This is the site file's profile, unless the profile learned from metered charges has over 5% more
        energy and so replaces it.
        """
        kind = self.kind(name)
        usual = self.instruments.usual_profile(kind)
        return usual if sum(usual) > 1.05 * sum(kind.profile_kwh) else kind.profile_kwh

    def charger(self, name: str, fitting: str | None = None) -> Charger:
        """Return the site file's charger `name`, or raise `Refusal` if there is none.

        It is also refused if it cannot charge the battery type `fitting`.
        """
        if name not in self.site.charger_named:
            raise Refusal(no_such("charger", name, self.site.charger_named))
        charger = self.site.charger_named[name]
        if fitting is not None and fitting not in charger.types:
            raise Refusal(f'type "{fitting}" does not fit charger "{name}"; take the battery off it')
        return charger

    def battery(self, name: str) -> Battery:
        """Return the battery with the id `name`. Raises `Refusal` if it or its type is unknown."""
        if (battery := self.room.batteries.get(name)) is None:
            raise Refusal(f'there is no battery "{name}" in the inventory; report it with its type first')
        self.kind(battery.type)
        return battery

    def _current(self, battery: Battery) -> Battery:
        return (self._room.batteries if self._batteries is None else self._batteries)[battery.id]

    def _write(self, battery: Battery) -> Battery:
        self._own_batteries()[battery.id] = battery
        return battery

    def _own_batteries(self) -> dict[str, Battery]:
        if self._batteries is None:
            self._batteries = dict(self._room.batteries)
        return self._batteries


def _checked(battery: Battery) -> Battery:
    """Return the battery, or raise `NoSuchTransition` if its progress contradicts its stage."""
    if battery.stage is Stage.DOUBTFUL:
        agrees = battery.doubt is not None or isinstance(battery.progress, FullOfUnknownType)
    else:
        agrees = isinstance(battery.progress, Unproven if battery.stage in UNCHARGED else Full)
    if not agrees:
        raise NoSuchTransition(
            f"a battery that is {battery.stage} cannot have the progress {battery.progress}"
        )
    return battery


def no_such(what: str, name: str, known: Iterable[str]) -> str:
    """Return the error text for an unknown name, with the `known` names or the closest of them."""
    names = list(known)
    listed = f"; there are {', '.join(names)}" if len(names) <= 12 else ""
    return f'there is no {what} "{name}"{listed or did_you_mean(name, names)}'
