"""What has happened since the last plan that it did not count on."""

from typing import TypeAlias

from controller.protocol.events import Arrival
from controller.room.battery import EMPTY, Battery, Stage
from controller.room.changes import changed_rows
from controller.room.observations import Observation
from controller.room.rules import Event, Metered, Tick
from controller.room.state import Room

News: TypeAlias = tuple[str, ...] | None
"""The empty batteries that plain swaps have brought, or None where more than that has happened."""

_ROUTINE = {(Stage.ON_CHARGER, Stage.CHARGING), (Stage.CHARGING, Stage.RESTING), (Stage.RESTING, Stage.READY)}


def with_news(news: News, before: Room, after: Room, event: Event, *, is_pressed: bool) -> News:
    """Where the plan `is_pressed`, a charger that comes free should not idle until the next band."""
    if after is before or news is None:
        return news
    if not isinstance(event, Arrival | Observation | Tick | Metered) or _has_other_means(before, after):
        return None
    if not (rows := changed_rows(before.batteries, after.batteries)):
        return news
    brought, taken = [], 0
    for name, was, battery in rows:
        if battery is None:
            return None
        if (was is None or was.stage is Stage.ON_TRUCK) and battery.stage in EMPTY:
            brought.append(name)
        elif was and was.stage in (Stage.READY, Stage.RESTING) and battery.stage is Stage.ON_TRUCK:
            taken += 1
        elif not (was and _is_routine(was, battery, is_pressed)):
            return None
    return (
        (*news, *brought) if taken == len(brought) and (brought or not isinstance(event, Arrival)) else None
    )


def _has_other_means(before: Room, after: Room) -> bool:
    return after.limit != before.limit or any(
        not (old and new) or (old.usable, old.unknown_since) != (new.usable, new.unknown_since)
        for _, old, new in changed_rows(before.chargers, after.chargers)
    )


def _is_routine(was: Battery, battery: Battery, is_pressed: bool) -> bool:
    """A step along the way from the advised charger to the rack. The next band's plan sees how it went."""
    if was.stage is Stage.WAITING and battery.stage is Stage.ON_CHARGER:
        return battery.charger == was.sent_to
    if is_pressed and (was.stage, battery.stage) == (Stage.CHARGING, Stage.RESTING):
        return False
    return was.stage is battery.stage or (was.stage, battery.stage) in _ROUTINE
