"""Record changes of batteries, waiting trucks and alarms, and commands, in the history.

Changes are found by comparing each stored `Room` with the previous one, so the engine does no extra work.
"""

import json
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, Literal

from controller.control.engine import Engine
from controller.control.outage import Outage
from controller.protocol.events import Command
from controller.protocol.payloads import Alarm, AlarmsView, Role
from controller.room.battery import UNCHARGED, Battery, Stage
from controller.room.changes import changed_rows
from controller.room.retime import Retime
from controller.room.state import Room
from controller.site.model import Site
from controller.timeline.history import Happening
from controller.views.wait_causes import cause_of_wait

_CORRECTIONS = ("set_state", "count", "not_full", "undo", "cancel_wait")
_ORDERS = ("charge_now", "hold", "release")
_CARE = ("watered", "inspected", "cleared")
_ALSO_OF_A_CHARGER = ("unknown_battery", "energy_unmetered", "power_reserved", "limit_too_low")


class HistoryRecorder:
    """Remembers the last room and alarms that it saw, and turns changes into history records."""

    def __init__(self, room: Room) -> None:
        self._room = room
        self._site: Site | None = None
        self._alarms: dict[tuple[str, str | None], Alarm] = {}

    def of_room(self, engine: Engine, now: float) -> list[Happening]:
        """Return history records for the changes to batteries and the truck queue since the last call."""
        before, self._room, self._site = self._room, engine.room, engine.site
        return [*_of_batteries(before, engine.room, now), *_of_queue(before, engine, now)]

    def retime(self, retime: Retime) -> None:
        """Convert the times of the remembered queue of trucks with `retime`, after a step of the clock.

        Otherwise the trucks that are waiting already would be recorded as new.
        """
        queue = tuple(replace(truck, since=retime(truck.since)) for truck in self._room.queue)
        self._room = replace(self._room, queue=queue)

    def of_alarms(self, view: AlarmsView, now: float) -> list[Happening]:
        """Return history records for the alarms that were raised or cleared since the last call."""
        before, self._alarms = self._alarms, {(alarm.code, alarm.subject): alarm for alarm in view.alarms}
        return [
            *(self._of_alarm("alarm", a, now) for key, a in self._alarms.items() if key not in before),
            *(
                self._of_alarm("alarm_cleared", a, now)
                for key, a in before.items()
                if key not in self._alarms
            ),
        ]

    def _of_alarm(self, kind: Literal["alarm", "alarm_cleared"], alarm: Alarm, now: float) -> Happening:
        facts, subject = _facts(text=alarm.text, severity=alarm.severity), alarm.subject
        if alarm.code in ("not_plugged_in", "truck_not_ready") and subject in self._room.chargers:
            return Happening(now, kind, alarm.code, None, None, self._truck_at(subject), subject, facts)
        if alarm.code in ("truck_waiting", "rush", "not_plugged_in"):
            return Happening(now, kind, alarm.code, type=subject, facts=facts)
        if alarm.code.startswith("charger_") or alarm.code in _ALSO_OF_A_CHARGER:
            return Happening(now, kind, alarm.code, charger=subject, facts=facts)
        if battery := self._room.batteries.get(subject or ""):
            return Happening(now, kind, alarm.code, battery.type, subject, None, battery.charger, facts)
        return Happening(now, kind, alarm.code, facts=facts)

    def _truck_at(self, name: str | None) -> str | None:
        """Return the name of the truck that stands at a charger, or else of the one that should."""
        if parked := self._room.trucks.get(name or ""):
            return parked.truck
        charger = self._site.charger_named.get(name or "") if self._site else None
        return charger.truck if charger else None


def of_start(outage: Outage) -> Happening:
    """Return the history record of the daemon's start, with how long it was down."""
    away_s = outage.gap_s if outage.gap_s > 0 else None
    return Happening(outage.ended_at, "started", facts=_facts(seconds=away_s))


def of_command(event: Command, role: Role | None, before: Room, after: Room, now: float) -> list[Happening]:
    """Return the history record of a person's or another system's command, as a list of one.

    The list is empty if the command only repeats the present grid limit or mode. The record names the
    battery, truck and charger involved, whichever of them the command named. `role` is the sender's on the
    board, or None for MQTT. `before` and `after` are the room around the command.
    """
    if event.command in ("set_limit", "set_mode") and (before.limit, before.mode) == (
        after.limit,
        after.mode,
    ):
        return []  # Another controller may repeat its limit every few seconds.
    kind: Literal["correction", "care", "override"] = (
        "correction" if event.command in _CORRECTIONS else "care" if event.command in _CARE else "override"
    )
    others = event.model_dump(mode="json", exclude={"id", "command", "type", "battery", "truck", "charger"})
    facts = _facts(by=role or "mqtt", **others)
    if swap := before.recent_swaps.get(event.event or ""):
        record = swap.record
        return [Happening(now, kind, "undo", record.type, record.battery, record.truck, None, facts)]
    if event.command in _ORDERS and (parked := after.trucks.get(event.charger or "")):
        return [Happening(now, kind, event.command, parked.type, None, parked.truck, parked.charger, facts)]
    battery = (
        before.batteries.get(event.battery) if event.battery else before.occupant.get(event.charger or "")
    )
    if battery is None or (event.charger and event.command in ("out_of_service", "in_service")):
        return [
            Happening(now, kind, event.command, event.type, event.battery, event.truck, event.charger, facts)
        ]
    place = event.charger or battery.charger
    return [Happening(now, kind, event.command, battery.type, battery.id, battery.truck, place, facts)]


def _of_batteries(before: Room, after: Room, now: float) -> Iterator[Happening]:
    rows = changed_rows(before.batteries, after.batteries)
    changed = [(old, new) for _, old, new in rows if new]
    # Record the battery that came off a truck before the one that went onto it.
    for old, battery in sorted(changed, key=lambda pair: pair[1].stage is Stage.ON_TRUCK):
        yield from _of_battery(old, battery, now)
    for name, gone, new in rows:
        if gone and not new and (gone.identity.labelled or gone.stage is not Stage.ON_TRUCK):
            yield Happening(now, "battery", "gone", gone.type, name, gone.truck, gone.charger)


def _of_battery(old: Battery | None, new: Battery, now: float) -> Iterator[Happening]:
    def happening(code: str, truck: str | None, charger: str | None, doubt: str | None = None) -> Happening:
        facts = _facts(guessed=new.identity.label_is_a_guess or None, doubt=doubt)
        return Happening(now, "battery", code, new.type, new.id, truck, charger, facts)

    if old and (old.stage, old.charger, old.truck) == (new.stage, new.charger, new.truck):
        return
    if new.stage is Stage.ON_TRUCK:
        yield happening("on_truck", new.truck, (old.charger or old.left) if old else None)
        return
    if new.stage in UNCHARGED and not new.doubt and old and old.stage is Stage.ON_TRUCK:
        if (
            new.identity.is_inferred or not new.identity.announced
        ):  # Otherwise the swap's record names it, or a correction does.
            yield happening("emptied", old.truck, None)
        if new.stage is Stage.WAITING:
            return
    if new.doubt and new.stage in (Stage.ON_CHARGER, Stage.DOUBTFUL):
        yield happening("doubtful", None, new.charger, new.doubt)
    elif not (
        old and (old.stage, new.stage) == (Stage.CHARGING, Stage.RESTING)
    ):  # The charge's own record covers this.
        yield happening(new.stage.value, None, new.charger)


def _of_queue(before: Room, engine: Engine, now: float) -> Iterator[Happening]:
    if engine.room.queue is before.queue:
        return
    known = Counter((waiting.truck, waiting.since) for waiting in before.queue)
    for waiting in engine.room.queue:
        known[waiting.truck, waiting.since] -= 1
        if known[waiting.truck, waiting.since] < 0:
            cause, battery = cause_of_wait(engine, waiting.type, now)
            name, place = (battery.id, battery.charger) if battery else (None, None)
            facts = _facts(guessed=(battery and battery.identity.label_is_a_guess) or None)
            yield Happening(waiting.since, "waiting", cause, waiting.type, name, waiting.truck, place, facts)


def _facts(**facts: Any) -> str:
    return json.dumps({key: value for key, value in facts.items() if value is not None})
