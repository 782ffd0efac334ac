"""What has happened since the last plan that it did not count on."""

from typing import TypeAlias

from controller.protocol.events import Arrival
from controller.room.observations import Observation
from controller.room.rules import Event, Metered, Tick
from controller.room.state import EMPTY, Battery, Room, Stage

News: TypeAlias = tuple[str, ...] | None
"""The empty batteries that plain swaps have brought, or None where more than that has happened."""

_ROUTINE = {(Stage.ON_CHARGER, Stage.CHARGING), (Stage.CHARGING, Stage.RESTING), (Stage.RESTING, Stage.READY)}


def with_news(news: News, before: Room, after: Room, event: Event, *, is_pressed: bool) -> News:
    """Where the plan `is_pressed`, a charger that comes free should not idle until the next band."""
    if after is before or news is None:
        return news
    if not isinstance(event, Arrival | Observation | Tick | Metered) or _has_other_means(before, after):
        return None
    if after.batteries is before.batteries:
        return news
    if not before.batteries.keys() <= after.batteries.keys():
        return None
    brought, taken = [], 0
    for name, battery in after.batteries.items():
        if battery is (was := before.batteries.get(name)):
            continue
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
    return after.limit != before.limit or (
        after.chargers is not before.chargers
        and any(
            (charger.usable, charger.unknown_since) != (old.usable, old.unknown_since)
            for name, charger in after.chargers.items()
            if charger is not (old := before.chargers[name])
        )
    )


def _is_routine(was: Battery, battery: Battery, is_pressed: bool) -> bool:
    """A step along the way from the advised charger to the rack. The next band's plan sees how it went."""
    if was.stage is Stage.WAITING and battery.stage is Stage.ON_CHARGER:
        return battery.charger == was.sent_to
    if is_pressed and (was.stage, battery.stage) == (Stage.CHARGING, Stage.RESTING):
        return False
    return was.stage is battery.stage or (was.stage, battery.stage) in _ROUTINE
