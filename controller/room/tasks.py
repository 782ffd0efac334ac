"""What people should do now. Tasks follow from the room's state, so they vanish when they are done."""

from collections.abc import Iterator
from dataclasses import dataclass
from math import inf

from controller.protocol.payloads import TaskKind
from controller.room.battery import FULL, Battery, Stage
from controller.room.picks import unconfirmed
from controller.room.placement import is_overdue
from controller.room.rack import SWAP_TAKES_S
from controller.room.schedule import Schedule
from controller.room.state import Room
from drivers.units import MINUTE

HAND_OVER_S = 10 * MINUTE
"""How long the call to a waiting truck is shown, if nothing confirms that it has taken its battery."""


@dataclass(frozen=True, slots=True)
class DueTask:
    """One job for a person, such as connecting a battery or counting a rack.

    `clear` is the battery that must first come off `charger`, and `rack` the type to count.
    """

    kind: TaskKind
    battery: Battery | None
    charger: str | None
    clear: Battery | None = None
    """The battery that must first come off `charger`."""
    due: float | None = None
    overdue: bool = False
    rack: str | None = None
    """The type to count."""


def tasks_of(room: Room, schedule: Schedule, now: float) -> list[DueTask]:
    """List what people should do now, the most urgent kind of task first.

    The order is hand-overs, counts, checks, connections by planned start, identifications, and upkeep.
    """
    hand_overs = [
        DueTask("hand_over", battery, battery.handout.source, due=battery.since)
        for battery in reversed(unconfirmed(room, now, HAND_OVER_S))
        if battery.handout and battery.handout.awaited and not _may_have_left(room, battery.handout.source)
    ]
    counts = [DueTask("count", None, None, rack=kind) for kind, rack in room.racks.items() if rack.asked_at]
    unsure = (b for b in room.batteries.values() if b.stage is Stage.DOUBTFUL or b.identity.type_guessed)
    checks = [DueTask("check", b, b.charger) for b in unsure if needs_a_check(b, now)]
    connects = sorted(_connects(room, schedule, now), key=lambda task: inf if task.due is None else task.due)
    unknown = [DueTask("identify", None, name) for name in unidentified(room, now)]
    return [*hand_overs, *counts, *checks, *connects, *unknown, *_upkeep(room)]


def _may_have_left(room: Room, source: str | None) -> bool:
    return source is not None and room.chargers[source].wavering


def needs_a_check(battery: Battery, now: float) -> bool:
    """Whether a person should check a battery whose charge or type is in doubt.

    An unlabelled battery in the rack cannot be singled out, so it is left to a count.
    """
    if battery.out_of_service or not (battery.stage is Stage.DOUBTFUL or battery.identity.type_guessed):
        return False
    if battery.charger:
        return battery.stage is Stage.DOUBTFUL or now - battery.emptied_at >= SWAP_TAKES_S
    return (
        battery.identity.labelled and battery.stage is Stage.DOUBTFUL and now - battery.since >= SWAP_TAKES_S
    )


def unidentified(room: Room, now: float) -> list[str]:
    """The chargers that have held an unidentified battery for at least `SWAP_TAKES_S`."""
    return [
        name
        for name, charger in room.chargers.items()
        if charger.unknown_since is not None and now - charger.unknown_since >= SWAP_TAKES_S
    ]


def _connects(room: Room, schedule: Schedule, now: float) -> Iterator[DueTask]:
    for name, battery in room.awaited.items():
        planned = schedule.charge_of.get(battery.id)
        due = planned.start if planned else None
        yield DueTask("connect", battery, name, room.occupant.get(name), due, is_overdue(battery, now))


def _upkeep(room: Room) -> Iterator[DueTask]:
    for battery in room.batteries.values():
        if battery.out_of_service:
            if battery.charger:
                yield DueTask("clear", battery, battery.charger)
        elif battery.equalising and battery.stage in (Stage.ON_CHARGER, Stage.CHARGING):
            yield DueTask("equalise", battery, battery.charger)
        elif battery.health.water_due and battery.stage in FULL:
            yield DueTask("water", battery, battery.charger)
