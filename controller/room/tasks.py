"""What people should do now. Tasks follow from the room's state, so they vanish when they are done."""

from collections.abc import Iterator
from dataclasses import dataclass
from math import inf
from typing import Literal

from controller.room.picks import unconfirmed
from controller.room.schedule import Schedule
from controller.room.state import FULL, GRACE_S, Battery, Room, Stage


@dataclass(frozen=True, slots=True)
class Task:
    kind: Literal["hand_over", "connect", "clear", "equalise", "water", "identify"]
    battery: Battery | None
    charger: str | None
    clear: Battery | None = None
    """The battery that must first come off `charger`."""
    due: float | None = None


def tasks_of(room: Room, schedule: Schedule, now: float) -> list[Task]:
    """The most urgent first."""
    hand_overs = [
        Task("hand_over", battery, battery.handout.source, due=battery.since)
        for battery in reversed(unconfirmed(room, now, GRACE_S))
        if battery.handout and battery.handout.awaited
    ]
    connects = sorted(_connects(room, schedule), key=lambda task: inf if task.due is None else task.due)
    strangers = [
        Task("identify", None, bay.name)
        for bay in room.chargers.values()
        if bay.unknown_since is not None and now - bay.unknown_since >= GRACE_S
    ]
    return [*hand_overs, *connects, *strangers, *_upkeep(room)]


def _connects(room: Room, schedule: Schedule) -> Iterator[Task]:
    for battery in room.batteries.values():
        if battery.sent_to:
            planned = schedule.charge_of.get(battery.id)
            due = planned.start if planned else None
            yield Task("connect", battery, battery.sent_to, room.occupant.get(battery.sent_to), due)


def _upkeep(room: Room) -> Iterator[Task]:
    for battery in room.batteries.values():
        if battery.out_of_service:
            if battery.charger:
                yield Task("clear", battery, battery.charger)
        elif battery.equalising and battery.stage in (Stage.ON_CHARGER, Stage.CHARGING):
            yield Task("equalise", battery, battery.charger)
        elif battery.health.water_due and battery.stage in FULL:
            yield Task("water", battery, battery.charger)
