"""Turn rows of the stored history into entries, each with an English sentence, and those into CSV."""

import csv
import io
from collections.abc import Iterable, Iterator
from typing import Any

from controller.protocol.entries import Entry, WaitCause
from controller.site.model import Site
from controller.views.contents import local_time
from controller.views.report import csv_cell
from drivers.units import MINUTE

_CAUSES: dict[WaitCause, str] = {
    "inhibited": "the inhibit input had stopped all charging",
    "charger_down": "a charger was offline, faulty or out of service",
    "held": "an operator had held a battery",
    "out_of_service": "a battery was out of service",
    "in_doubt": "a battery was in doubt",
    "grid_limit": "the grid limit or the month's peak kept a charge from starting",
    "no_charger": "no charger was free",
    "not_connected": "nobody had connected an empty battery",
    "started_late": "a charge had been put off",
    "resting": "the charged batteries were still resting",
    "charging": "the spare batteries were still charging",
    "no_spare": "there was no spare battery",
}
_CSV_COLUMNS = [name for name in Entry.model_fields if name != "facts"]


def entry_of(site: Site, row: dict[str, Any]) -> Entry:
    """Convert a row of the stored history into an entry with local times and an English sentence."""
    facts = {key: value for key, value in row["facts"].items() if value is not None}
    seconds, energy_kwh = facts.pop("seconds", row["seconds"]), facts.pop("energy_kwh", None)
    for key in facts.keys() & {"plugged_at", "needed_at"}:
        facts[key] = local_time(facts[key] // 1, site.zone).isoformat()
    is_wait = row["kind"] == "wait"
    entry = Entry(
        **{key: row[key] for key in ("kind", "type", "battery", "truck", "charger")},
        time=local_time(row["time"] // 1, site.zone),
        code=None if is_wait else row["code"],
        cause=row["code"] if is_wait else None,
        minutes=None if seconds is None else round(seconds / MINUTE, 1),
        energy_kwh=None if energy_kwh is None else round(energy_kwh, 2),
        by=facts.pop("by", None),
        facts=facts,
        text="",
    )
    return entry.model_copy(update={"text": _sentence(entry)})


def csv_lines(entries: Iterable[Entry]) -> Iterator[str]:
    def line(cells: Iterable[object]) -> str:
        text = io.StringIO()
        csv.writer(text).writerow(map(csv_cell, cells))
        return text.getvalue()

    yield line(_CSV_COLUMNS)
    for entry in entries:
        yield line([entry.time.isoformat(), *(getattr(entry, column) for column in _CSV_COLUMNS[1:])])


def _sentence(entry: Entry) -> str:
    battery = f"{entry.battery} (a guess)" if entry.facts.get("guessed") else entry.battery
    truck = f"Truck {entry.truck}" if entry.truck else "A truck"
    match entry.kind:
        case "swap" if entry.code == "seen":
            return f"A charger showed a swap of type {entry.type} that nobody reported."
        case "swap":
            return f"{truck} came for type {entry.type}" + (f", with {battery}." if battery else ".")
        case "wait":
            how = "began to wait" if entry.minutes is None else f"waited {_length(entry.minutes)}"
            which = f" ({battery}{_on(entry)})" if battery else ""
            why = f": {_CAUSES[entry.cause]}{which}" if entry.cause else ""
            return f"{truck} {how} for type {entry.type}{why}."
        case "wrong_pick":
            instead = f" instead of {advised}" if (advised := entry.facts.get("advised")) else ""
            return f"{truck} took {battery}{instead}" + (
                "." if entry.code == "rested" else ", not yet ready."
            )
        case "charge" if entry.facts.get("parked"):
            return _truck_charge(entry, truck)
        case "charge":
            how = "was charged" if entry.code == "completed" else "had its charge broken off"
            energy = f", {entry.energy_kwh:.1f} kWh" if entry.energy_kwh else ""
            return f"{battery} {how}{_on(entry)}: {_length(entry.minutes or 0)}{energy}."
        case "battery":
            return f"{battery} {_state(entry)}."
        case "alarm":
            return f"Alarm: {entry.facts.get('text')}"
        case "alarm_cleared":
            return f"Alarm over: {entry.facts.get('text')}"
        case "started":
            return "The daemon started" + (f", after {_length(entry.minutes)}." if entry.minutes else ".")
    named = {key: getattr(entry, key) for key in ("type", "battery", "truck", "charger")} | entry.facts
    keys = ", ".join(f"{key} {value}" for key, value in named.items() if value is not None)
    sender = "over MQTT" if entry.by == "mqtt" else f"by a {entry.by}"
    return f"{entry.code} {sender}" + (f": {keys}." if keys else ".")


def _truck_charge(entry: Entry, truck: str) -> str:
    if entry.minutes is None and entry.code != "completed":
        return f"{truck} left {entry.charger} before its charge began."
    if entry.facts["top_up"]:
        how = f"topped up at {entry.charger}"
    elif entry.code == "completed":
        how = f"was charged at {entry.charger}"
    else:
        how = f"left {entry.charger} before its charge had ended"
    return f"{truck} {how}: {_length(entry.minutes or 0)}, {entry.energy_kwh:.1f} kWh."


def _state(entry: Entry) -> str:
    truck = f"truck {entry.truck}" if entry.truck else "a truck"
    place = _on(entry) or " in the rack"
    return {
        "on_truck": f"went from {entry.charger or 'the rack'} to {truck}",
        "emptied": f"came off {truck}, empty",
        "waiting": "is empty in the rack",
        "on_charger": f"is empty{place}",
        "charging": f"began to charge{place}",
        "resting": f"is resting{place}",
        "ready": f"is ready{place}",
        "doubtful": f"is in doubt{place} ({entry.facts.get('doubt')})",
        "gone": "was removed from the inventory",
    }[entry.code or ""]


def _on(entry: Entry) -> str:
    return f" on {entry.charger}" if entry.charger else ""


def _length(minutes: float) -> str:
    hours, rest = divmod(round(minutes), 60)
    return f"{hours} h {rest:02} min" if hours else f"{rest} min"
