"""A working copy of the room for one event. If the event is refused, the copy is dropped."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

from controller.errors import BadInput
from controller.room.schedule import Schedule
from controller.room.state import Battery, ChargerState, Room, Stage
from controller.site.fields import did_you_mean
from controller.site.fleet import BatteryType, Charger
from controller.site.model import Site
from controller.timeline.history import Record

MAX_UNKNOWN_BATTERIES = 5000
"""How many batteries the room takes on its books beyond the site file's spares."""


class Refusal(BadInput):
    """A well-formed event that cannot be true of this room."""


@dataclass(frozen=True, slots=True)
class Answer:
    take: str | None = None
    take_from: str | None = None
    put_on: str | None = None
    warning: str | None = None


class Draft:
    def __init__(self, site: Site, room: Room, schedule: Schedule, now: float) -> None:
        self.site, self.schedule, self.now = site, schedule, now
        self.records: list[Record] = []
        self._room = room
        self._changes: dict[str, Any] = {}

    @property
    def room(self) -> Room:
        """The room as it stands. It is the same object for as long as nothing changes."""
        if self._changes:
            self._room, self._changes = replace(self._room, **self._changes), {}
        return self._room

    def change(self, **fields: Any) -> None:
        self._changes.update(fields)

    def add(self, battery: Battery) -> Battery:
        self._own("batteries")[battery.id] = battery
        return battery

    def put(self, battery: Battery, **fields: Any) -> Battery:
        return self.add(replace(battery, **fields))

    def move(self, battery: Battery, stage: Stage, **fields: Any) -> Battery:
        return self.put(battery, **{"stage": stage, "since": self.now, "sent_to": None, **fields})

    def remove(self, battery: Battery) -> None:
        del self._own("batteries")[battery.id]

    def set_charger(self, bay: ChargerState, **fields: Any) -> ChargerState:
        if (changed := replace(bay, **fields)) != bay:
            self._own("chargers")[bay.name] = changed
        return changed

    def enrol(self, kind: str, label: str | None, stage: Stage = Stage.ON_TRUCK) -> Battery:
        """Put a new battery on the books, under an id of our own where it has no label."""
        room = self.room
        spares = sum(known.spare_count for known in self.site.battery_types)
        if len(room.batteries) >= spares + MAX_UNKNOWN_BATTERIES:
            raise Refusal(
                f"the room already knows {len(room.batteries)} batteries, which is its limit; "
                'take old ones off the books with set_state "gone"'
            )
        name, number = label, room.last_number
        while name is None or (label is None and name in room.batteries):
            number += 1
            name = f"{kind}-{number}"
        self.change(last_number=number)
        return self.add(Battery(name, kind, stage, self.now, labelled=label is not None))

    def exchange_ids(self, one: Battery, other: Battery) -> tuple[Battery, Battery]:
        """Two batteries were mistaken for each other: each gets the other's place and state."""

        def in_place_of(battery: Battery, place: Battery) -> Battery:
            kept = ("id", "labelled", "out_of_service", "health")
            return self.put(place, **{name: getattr(battery, name) for name in kept})

        return in_place_of(one, other), in_place_of(other, one)

    def kind(self, name: str) -> BatteryType:
        if name not in self.site.type_named:
            raise Refusal(_no_such("battery type", name, self.site.type_named))
        return self.site.type_named[name]

    def charger(self, name: str, fitting: str | None = None) -> Charger:
        if name not in self.site.charger_named:
            raise Refusal(_no_such("charger", name, self.site.charger_named))
        charger = self.site.charger_named[name]
        if fitting is not None and fitting not in charger.types:
            raise Refusal(f'type "{fitting}" does not fit charger "{name}"; take the battery off it')
        return charger

    def battery(self, name: str) -> Battery:
        if (battery := self.room.batteries.get(name)) is None:
            raise Refusal(f'there is no battery "{name}" on the books; report it with its type first')
        self.kind(battery.type)
        return battery

    def _own(self, table: str) -> dict[str, Any]:
        if table not in self._changes:
            self._changes[table] = dict(getattr(self._room, table))
        own: dict[str, Any] = self._changes[table]
        return own


def _no_such(what: str, name: str, known: Iterable[str]) -> str:
    names = list(known)
    listed = f"; there are {', '.join(names)}" if len(names) <= 12 else ""
    return f'there is no {what} "{name}"{listed or did_you_mean(name, names)}'
