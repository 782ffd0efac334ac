"""The fields that the daemon adds to the room's answer to an event."""

from typing import Any

from controller.control.engine import Engine
from controller.control.wait_times import MAX_PLACES
from controller.protocol.events import Message
from controller.room.state import Room
from controller.views.contents import local_time


def place_in_queue(engine: Engine, before: Room, now: float) -> dict[str, Any]:
    """Return the extra fields of an event's reply if it put a truck in the queue, or else an empty dict.

    `place` counts from 1 within the battery type. `wait_until` is the local time at which its battery should
    be ready, or None. `before` is the room before the event.
    """
    queue, waited = engine.room.queue, set(map(id, before.queue))
    # A truck joins at the end, or at the front if it was sent to a flat battery.
    for ahead in (len(queue) - 1, 0) if queue else ():
        if id(waiting := queue[ahead]) not in waited:
            place = 1 + sum(other.type == waiting.type for other in queue[:ahead])
            times = engine.wait_times(now)[waiting.type] if place <= MAX_PLACES else []
            until = local_time(times[place - 1], engine.site.zone) if place <= len(times) else None
            return {"place": place, "wait_until": until}
    return {}


def letter_case_warning(before: Room, event: Message) -> str | None:
    """A warning if the event names a new battery whose id differs from a known one only in letter case.

    Ids are case-sensitive, but such a difference is usually a typing mistake.
    """
    label = getattr(event, "battery", None)
    if label is None or label in before.batteries:
        return None
    twin = next((name for name in before.batteries if name.casefold() == label.casefold()), None)
    return twin and f'"{label}" is new to the room, and is not taken for "{twin}"'
