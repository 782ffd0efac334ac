"""Derive the alarms from the present state, so that each one clears by itself when its cause does."""

from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from controller.control.engine import Engine
from controller.protocol.payloads import AlarmCode
from controller.room.battery import EMPTY, Stage
from controller.room.care import what_fades
from controller.room.state import Room
from controller.room.tasks import unidentified
from controller.room.timers import START_S, unseen_charge_end
from controller.site.model import Site
from controller.views.trucks import truck_warnings
from drivers.chargers.reading import State
from drivers.units import HOUR, MINUTE

CRITICAL: frozenset[AlarmCode] = frozenset(
    {
        "inhibit",
        "truck_waiting",
        "rush",
        "not_plugged_in",
        "truck_not_ready",
        "charger_fault",
        "grid_limit",
        "power_reserved",
        "limit_too_low",
        "store_failing",
        "store_damaged",
    }
)
WRONG_PICK_SHOWN_S = 10 * MINUTE


class Trouble(NamedTuple):
    """An active alarm. `subject` names what it is about, such as a charger, a battery or a type."""

    code: AlarmCode
    subject: str | None
    text: str


def troubles_in_room(engine: Engine, now: float) -> Iterator[Trouble]:
    """Yield the active alarms about the room: its trucks, chargers, batteries, grid limit and inhibit.

    They are derived from the engine's present state, so each one clears when its cause does. That of a wrong
    pick clears after `WRONG_PICK_SHOWN_S`.
    """
    site, room = engine.site, engine.room
    if room.inhibited:
        yield Trouble("inhibit", None, "The inhibit input is active: nothing charges.")
    if room.books_lost_at is not None:
        yield Trouble(
            "store_damaged",
            None,
            "The store was damaged and is set aside. Check the stock. The room charges on arrival for a day.",
        )
    for kind, count in Counter(truck.type for truck in room.queue).items():
        trucks = "A truck is" if count == 1 else f"{count} trucks are"
        yield Trouble("truck_waiting", kind, f"{trucks} waiting for type {kind}.")
    for kind in engine.schedule.rush_ends:
        yield Trouble(
            "rush",
            kind,
            f"Type {kind} is swapped more often than the room is ready for. "
            "The room charges all that it can. Trucks may have to wait.",
        )
    if (limit_kw := engine.limit_kw) is not None:
        load_kw = engine.load(now).total_kw() + (engine.building_kw or 0.0) - (engine.solar_kw or 0.0)
        if load_kw > limit_kw * 1.01:
            yield Trouble("grid_limit", None, f"The grid load is above {limit_kw:g} kW. No charge starts.")
        yield from _blocked_starts(engine, limit_kw, now)
    for code, subject, text in truck_warnings(engine, now):
        yield Trouble(code, subject, text)
    yield from _chargers(engine, now)
    yield from _relays_found_on(engine)
    yield from _batteries(site, room, now)
    for pick in engine.wrong_picks:
        kind_of = site.type_named.get(pick.type)
        if kind_of and kind_of.care.warn_wrong_pick and now - pick.time < WRONG_PICK_SHOWN_S:
            if pick.rested:
                yield Trouble(
                    "wrong_pick", pick.battery, f"{pick.battery} was taken instead of {pick.advised}."
                )
            else:
                yield Trouble("not_rested", pick.battery, f"{pick.battery} was taken before it was ready.")


def _blocked_starts(engine: Engine, limit_kw: float, now: float) -> Iterator[Trouble]:
    """Yield alarms for starts that would not fit the grid limit even after every running charge had ended.

    If power is reserved for chargers that are offline or stuck on, each of those gets one. If the limit is
    too low by itself, there is one only while a truck waits for that battery's type.
    """
    room, switches, load = engine.room, engine.switches, engine.load(now)
    refused = {name: switches.decisions[name] for name in sorted(switches.limited)}
    if blocked := next((name for name, why in refused.items() if why == "power_reserved"), None):
        for name, charger in room.chargers.items():
            if load.is_out_of_control(charger) and (kw := load.claim_kw(charger)):
                fault = "is offline and may be on" if charger.trouble == "offline" else "does not switch off"
                yield Trouble(
                    "power_reserved",
                    name,
                    f"{name} {fault}, so {kw:.3g} kW of the {limit_kw:g} kW grid limit are reserved for it. "
                    f"The charge on {blocked} cannot start until that is repaired.",
                )
    # A limit that is too low may be meant to stop all charging, so it is an alarm only while a truck waits.
    awaited_types = {truck.type for truck in room.queue}
    for name, why in refused.items():
        if why == "limit_too_low" and (battery := room.occupant.get(name)) and battery.type in awaited_types:
            yield Trouble(
                "limit_too_low",
                name,
                f"A truck waits, but the charge on {name} cannot start: with the building's load, "
                f"it would pass the {limit_kw:g} kW grid limit even alone.",
            )


def _relays_found_on(engine: Engine) -> Iterator[Trouble]:
    """Yield an alarm for each relay that was found switched on without a known charge.

    There is none while the daemon only observes, since relays are then meant to be on.
    """
    for name, decision in engine.switches.decisions.items() if engine.can_switch else ():
        if decision == "found_on":
            until = engine.site.local(unseen_charge_end(engine.site, engine.room.chargers[name]))
            yield Trouble(
                "charger_found_on",
                name,
                f"{name} was found switched on, and may be charging an unknown battery. It stays on until "
                f"{until:%H:%M}, so a battery charges there at once. If it is empty, a supervisor can "
                "switch it off.",
            )


def _chargers(engine: Engine, now: float) -> Iterator[Trouble]:
    room = engine.room
    for name, charger in room.chargers.items():
        if charger.out_of_service:
            continue
        if charger.trouble == "offline":
            yield Trouble("charger_offline", name, f"{name} is offline: {charger.problem or 'no answer'}")
        elif charger.trouble == "fault":
            yield Trouble("charger_fault", name, f"{name} has a fault: {charger.problem or 'no code'}")
        elif charger.trouble == "stalled":
            yield Trouble(
                "charger_stalled", name, f"{name} does not start: {charger.problem or 'check its mains'}"
            )
        elif charger.problem:
            yield Trouble("charger_problem", name, f"{name}: {charger.problem}")
        elif (mark := engine.ledger.marks.get(charger.address)) and mark.fault:
            yield Trouble("energy_unmetered", name, f"{name}: {mark.fault}.")
    for name in unidentified(room, now):
        if not room.chargers[name].out_of_service and room.chargers[name].state is not State.COMPLETE:
            yield Trouble("unknown_battery", name, f"{name} holds a battery that was not reported.")


def _batteries(site: Site, room: Room, now: float) -> Iterator[Trouble]:
    for name, battery in room.batteries.items():
        if (kind := site.type_named.get(battery.type)) is None or battery.out_of_service:
            continue
        if battery.stage in EMPTY and now - battery.emptied_at > kind.max_wait_hours * HOUR + START_S:
            yield Trouble(
                "battery_overdue", name, f"{name} has been empty for over {kind.max_wait_hours:g} h."
            )
        if battery.stage is Stage.DOUBTFUL and battery.charger:
            yield Trouble(
                "battery_doubtful", name, f"The battery on {battery.charger} may be flat. Check it."
            )
        if kind.care.deep_discharge_soc and (soc := battery.health.deep_discharge_soc) is not None:
            yield Trouble("deep_discharge", name, f"{name} came in deeply discharged, at {soc:g}%.")
        if kind.care.fade_percent and (fading := what_fades(kind.care, battery.health)):
            yield Trouble("battery_fading", name, f"{name} is wearing out: its {fading}.")
