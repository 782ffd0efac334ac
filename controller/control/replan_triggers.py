"""Track the replan triggers: the changes since the last plan that may make it out of date."""

from typing import TypeAlias

from controller.protocol.events import Arrival
from controller.room.battery import EMPTY, Battery, Stage
from controller.room.changes import changed_rows
from controller.room.observations import Observation
from controller.room.parked import ParkedTruck
from controller.room.rules import Event, Metered, Tick
from controller.room.state import Room

ReplanTriggers: TypeAlias = tuple[str, ...] | None
"""The ids of the empty batteries from ordinary swaps since the last plan, or None if more has changed.

An empty tuple means that the plan is up to date.
"""

_ROUTINE = {(Stage.ON_CHARGER, Stage.CHARGING), (Stage.CHARGING, Stage.RESTING), (Stage.RESTING, Stage.READY)}


def updated_triggers(
    triggers: ReplanTriggers, before: Room, after: Room, event: Event, *, is_pressed: bool
) -> ReplanTriggers:
    """Return the replan triggers, updated for an event that changed the room from `before` to `after`.

    The triggers are an empty tuple while the plan is up to date, the ids of the empty batteries that came in
    if only ordinary swaps have happened, and None after any other change that matters. `is_pressed` means
    that chargers are the bottleneck. The end of a charge is then a trigger too, so that its charger does not
    idle until the next band.
    """
    if after is before or triggers is None:
        return triggers
    if not isinstance(event, Arrival | Observation | Tick | Metered) or _capacity_changed(before, after):
        return None
    if not (rows := changed_rows(before.batteries, after.batteries)):
        return triggers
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
        (*triggers, *brought)
        if taken == len(brought) and (brought or not isinstance(event, Arrival))
        else None
    )


def _capacity_changed(before: Room, after: Room) -> bool:
    return (
        after.limit != before.limit
        or _trucks_changed(before, after)
        or any(
            not (old and new) or (old.usable, old.unknown_since) != (new.usable, new.unknown_since)
            for _, old, new in changed_rows(before.chargers, after.chargers)
        )
    )


def _trucks_changed(before: Room, after: Room) -> bool:
    """Whether a parked truck has come, changed its need, or left a charger that a spare may be waiting for.

    A planned start or a top-up is no change.
    """

    def need_of(truck: ParkedTruck | None) -> object:
        if truck is None or truck.top_up or truck.stage in ("ready", "absent"):
            return None
        return truck.needed_at, truck.need, truck.order

    rows = changed_rows(before.trucks, after.trucks)
    frees_a_charger = any(new is None for _, _, new in rows) and bool(after.at_stage[Stage.WAITING])
    return frees_a_charger or any(need_of(old) != need_of(new) for _, old, new in rows)


def _is_routine(was: Battery, battery: Battery, is_pressed: bool) -> bool:
    """Whether a battery's change from `was` is an expected step of its charge, which needs no new plan yet.

    While chargers are the bottleneck (`is_pressed`), the end of a charge does need one.
    """
    if was.stage is Stage.WAITING and battery.stage is Stage.ON_CHARGER:
        return battery.charger == was.sent_to
    if is_pressed and (was.stage, battery.stage) == (Stage.CHARGING, Stage.RESTING):
        return False
    return was.stage is battery.stage or (was.stage, battery.stage) in _ROUTINE
