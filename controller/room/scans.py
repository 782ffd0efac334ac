"""Where people scan each battery onto its charger, one that they did not scan may well be elsewhere."""

from dataclasses import replace

from controller.room.battery import UNCHARGED, Battery, Scan
from controller.room.draft import Draft
from controller.room.state import Room

_SCANNED_FOR_EACH_MISSED = 20
"""Where more are missed, asking after each would be a nuisance."""
_RECENT_CHARGES = 200


def people_scan(room: Room) -> bool:
    return room.scanning.reported >= _SCANNED_FOR_EACH_MISSED * max(room.scanning.unreported, 1)


def presume(draft: Draft, battery: Battery) -> Battery:
    """It is on its charger by our own advice or guess."""
    return note_scan(draft, battery, "awaited" if battery.labelled and people_scan(draft.room) else None)


def note_scan(draft: Draft, battery: Battery, scan: Scan | None) -> Battery:
    if battery.stage not in UNCHARGED or battery.evidence.scan == scan:
        return battery
    return draft.put(replace(battery, evidence=replace(battery.evidence, scan=scan)))


def learn_from_charge(draft: Draft, battery: Battery) -> None:
    if battery.labelled:
        scanned = battery.evidence.scan == "made"
        scanning = draft.room.scanning.after(scanned, not scanned, recent=_RECENT_CHARGES)
        draft.room = replace(draft.room, scanning=scanning)
