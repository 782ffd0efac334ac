"""Learn whether people scan each battery at its charger. If so, an unscanned battery may not be there."""

from dataclasses import replace

from controller.room.battery import UNCHARGED, Battery
from controller.room.draft import Draft
from controller.room.state import Room

_HABIT_AT, _STRONGEST_HABIT, _MISS_COUNTS = 20, 40, 10
"""The score for the habit of scanning: its threshold, its maximum, and the cost of an unscanned charge.

From the maximum, three unscanned charges end the habit. From zero, twenty scanned ones establish it.
"""


def note_scan(draft: Draft, label: str) -> None:
    """Record that a person confirmed that this battery is on its charger.

    Nothing is recorded unless the battery is empty or charging.
    """
    battery = draft.room.batteries[label]
    if battery.stage in UNCHARGED:
        draft.put(battery.with_evidence(replace(battery.evidence, scanned=True)))


def learn_from_charge(draft: Draft, battery: Battery) -> None:
    """Update the score of how regularly people scan, by whether this finished battery was scanned.

    Only labelled batteries count.
    """
    if battery.identity.labelled:
        habit = draft.room.scan_habit + (1 if battery.evidence.scanned else -_MISS_COUNTS)
        draft.room = replace(draft.room, scan_habit=min(max(habit, 0), _STRONGEST_HABIT))


def people_scan(room: Room) -> bool:
    """Whether people here habitually scan each battery at its charger, so that a missing scan is suspect."""
    return room.scan_habit >= _HABIT_AT
