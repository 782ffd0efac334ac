"""Which chargers should be on. The plan proposes; waiting trucks, operators and the grid limit decide."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from math import inf
from typing import NamedTuple

from controller.control.load import Load
from controller.room.schedule import Schedule
from controller.room.state import GRACE_S, Battery, ChargerState, Room, Stage
from controller.site.model import Site
from drivers.chargers.reading import State, Want
from drivers.units import HOUR

STALE_PLAN_S = 6 * HOUR
"""A plan this old means that planning has failed, and in doubt the room charges."""


@dataclass(frozen=True)
class Switches:
    wants: Mapping[str, Want] = field(default_factory=dict)
    limited: frozenset[str] = frozenset()
    """Chargers that would start but for the grid limit."""


class _Start(NamedTuple):
    can_wait: bool
    due: float
    charger: str


def decide(load: Load, schedule: Schedule, before: Switches, building_kw: float) -> Switches:
    site, room, now = load.site, load.room, load.now
    needed_types = {truck.type for truck in room.queue}
    wants, starts, starting = {}, [], []
    loose = [
        battery
        for battery in room.batteries.values()
        if battery.stage is Stage.WAITING
        and battery.sent_to
        and _due(site, room, schedule, battery, needed_types) <= now
    ]
    for name, bay in room.chargers.items():
        battery = room.occupant.get(name)
        wants[name] = Want.HOLD
        if room.is_halted(bay):
            wants[name] = Want.STOP
        elif bay.trouble == "fault":
            pass
        elif _is_running(bay, battery):
            wants[name] = Want.CHARGE
        elif battery and battery.stage is Stage.ON_CHARGER:
            # A start that has been ordered may already have happened, so it is not taken back.
            # But an output that we are switching off after the last charge is no such order.
            found_on = name not in before.wants and bay.enabled and bay.state is not State.COMPLETE
            if before.wants.get(name) is Want.CHARGE or found_on:
                wants[name] = Want.CHARGE
                starting.append(name)
            elif (
                bay.trouble != "offline" and (due := _due(site, room, schedule, battery, needed_types)) <= now
            ):
                starts.append(_Start(battery.order != "now" and battery.type not in needed_types, due, name))
        elif battery is None and bay.usable and _may_hold_an_empty(site, bay, loose, now):
            starts.append(_Start(True, -inf if before.wants.get(name) is Want.CHARGE else now, name))

    admitted = _within_limit(load, sorted(starts), starting, building_kw)
    wants.update(dict.fromkeys(admitted, Want.CHARGE))
    return Switches(wants, frozenset(start.charger for start in starts) - set(admitted))


def _is_running(bay: ChargerState, battery: Battery | None) -> bool:
    if bay.state is State.CHARGING or bay.unaided:
        return True
    if battery is None:
        return bay.unknown_since is not None and bay.enabled and bay.state is State.IDLE
    return battery.stage is Stage.CHARGING


def _due(site: Site, room: Room, schedule: Schedule, battery: Battery, needed_types: set[str]) -> float:
    """When an empty battery should start."""
    if battery.order == "hold":
        return inf
    unplanned = (
        room.mode == "arrival" or schedule.method == "arrival" or battery.type in schedule.unforecast_types
    )
    if unplanned or battery.order == "now" or battery.type in needed_types:
        return battery.emptied_at
    planned = schedule.charge_of.get(battery.id)
    return min(
        planned.start if planned else inf,
        battery.emptied_at + site.type_named[battery.type].max_wait_hours * HOUR,
        schedule.made + STALE_PLAN_S,
    )


def _may_hold_an_empty(site: Site, bay: ChargerState, loose: list[Battery], now: float) -> bool:
    """Whether to switch on a charger that has no battery on the books. `loose` ones are due but unseated."""
    if bay.unknown_since is not None:
        return bay.state is State.CONNECTED and now - bay.unknown_since >= GRACE_S
    if not loose or bay.state is not State.IDLE:
        return False
    # Only current can show that a battery is on a metered charger, so it has to be on to find out.
    if site.site.grid_limit_kw is None:
        return any(battery.type in site.charger_named[bay.name].types for battery in loose)
    return any(battery.sent_to == bay.name for battery in loose)


def _within_limit(load: Load, starts: list[_Start], starting: list[str], building_kw: float) -> list[str]:
    """No sun is counted: a charge cannot be cut when a cloud comes."""
    limit_kw, room = load.site.site.grid_limit_kw, load.room
    if limit_kw is None or not starts:
        return [start.charger for start in starts]
    if len(load.readings) < len(room.chargers):
        return []

    def unmeasured_kw(name: str) -> float:
        # Counting it twice makes the last starts below the limit wait for each other's measurement.
        battery = room.occupant.get(name)
        return load.start_kw(name, battery) * (2 if room.chargers[name].usable and battery else 1)

    used_kw = building_kw + sum(
        unmeasured_kw(name) if name in starting else load.claim_kw(bay) for name, bay in room.chargers.items()
    )
    admitted = []
    for can_wait, _, name in starts:
        if used_kw + load.start_kw(name, room.occupant.get(name)) <= limit_kw + 1e-9:
            admitted.append(name)
            used_kw += unmeasured_kw(name)
        elif not can_wait:
            break  # Smaller charges must not keep taking the room that a needed one is waiting for.
    return admitted
