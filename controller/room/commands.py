"""Operators' overrides and corrections."""

from dataclasses import replace

from controller.protocol.events import Command
from controller.room.charges import interrupt, mark_empty, seat
from controller.room.draft import Answer, Draft, Refusal
from controller.room.picks import end_wait
from controller.room.state import UNCHARGED, Battery, Stage, Trend
from drivers.units import HOUR


def obey(draft: Draft, event: Command) -> Answer:
    match event.command:
        case "charge_now" | "hold" | "release":
            return _give_order(draft, event)
        case "out_of_service" | "in_service":
            _set_service(draft, event)
        case "set_state":
            _set_state(draft, event)
        case "set_mode":
            draft.change(mode=event.mode, books_lost_at=None)
        case "cancel_wait":
            _cancel_wait(draft, event)
        case "watered":
            battery = _target(draft, event)
            draft.put(battery, health=replace(battery.health, watered_at=draft.now, water_due=False))
        case "inspected":
            battery = _target(draft, event)
            health = replace(battery.health, deep_discharge_soc=None, run_hours=Trend(), accepted_kwh=Trend())
            draft.put(battery, health=health)
    return Answer()


def _target(draft: Draft, event: Command) -> Battery:
    if event.battery:
        return draft.battery(event.battery)
    charger = draft.charger(event.charger or "")
    if battery := draft.room.occupant.get(charger.name):
        return battery
    raise Refusal(f'charger "{charger.name}" has no known battery on it')


def _give_order(draft: Draft, event: Command) -> Answer:
    battery = _target(draft, event)
    if event.command == "release":
        draft.put(battery, order=None)
        return Answer()
    if battery.stage not in UNCHARGED:
        raise Refusal(
            f'battery "{battery.id}" is {battery.stage.replace("_", " ")}, so it has no charge to come'
        )
    if battery.out_of_service:
        raise Refusal(f'battery "{battery.id}" is out of service; send in_service first')
    draft.put(battery, order="hold" if event.command == "hold" else "now")
    blocked = event.command == "charge_now" and draft.room.inhibited
    return Answer(warning="charging is inhibited; it starts when that clears" if blocked else None)


def _set_service(draft: Draft, event: Command) -> None:
    out = event.command == "out_of_service"
    if event.charger:
        bay = draft.room.chargers[draft.charger(event.charger).name]
        draft.set_charger(bay, out_of_service=out, trouble=None if bay.trouble == "stalled" else bay.trouble)
    else:
        draft.put(_target(draft, event), out_of_service=out)


def _set_state(draft: Draft, event: Command) -> None:
    battery = draft.room.batteries.get(event.battery or "")
    if battery is None and event.type:
        battery = draft.enrol(draft.kind(event.type).name, event.battery)
    elif battery is None or not (event.type or event.state == "gone"):
        battery = _target(draft, event)
    place = event.charger or battery.charger
    if battery.stage is Stage.CHARGING:
        battery = interrupt(draft, battery, trusted=False)
    if event.state == "gone":
        draft.remove(battery)
        return

    kind = draft.kind(event.type or battery.type)
    battery = mark_empty(draft, replace(battery, type=kind.name), draft.now)
    if event.state == "on_truck":
        draft.move(battery, Stage.ON_TRUCK)
        return
    if place:
        draft.charger(place, fitting=kind.name)
        battery = seat(draft, battery, place)
    if event.state != "waiting":
        rest_s = kind.rest_hours * HOUR if event.state == "resting" else 0.0
        draft.move(battery, Stage.RESTING, ready_at=draft.now + rest_s, equalising=False)


def _cancel_wait(draft: Draft, event: Command) -> None:
    for waiting in reversed(draft.room.queue):
        if waiting.truck == event.truck if event.truck else waiting.type == event.type:
            end_wait(draft, waiting)
            return
    raise Refusal(
        f'truck "{event.truck}" is not waiting' if event.truck else f'no truck waits for "{event.type}"'
    )
