"""Decide which events need a supervisor. A driver may record swaps and answer the room's tasks."""

from controller.protocol.events import Command, Message
from controller.room.state import Rack, Room

_FOR_DRIVERS = ("undo", "not_full", "cancel_wait", "watered", "cleared")


def needs_supervisor(room: Room, event: Message) -> bool:
    """Whether only a supervisor may send this event.

    Drivers may send any event that is not a command, the commands in `_FOR_DRIVERS`, such as `undo`, and a
    `count` or `set_state` that answers an open question.
    """
    if not isinstance(event, Command) or event.command in _FOR_DRIVERS:
        return False
    if event.command == "count":
        return room.racks.get(event.type or "", Rack()).asked_at is None
    return not (event.command == "set_state" and _answers_a_question(room, event))


def _answers_a_question(room: Room, event: Command) -> bool:
    """Whether a `set_state` command only answers an open question, so that it needs no supervisor.

    It does if it settles a battery that is in doubt without moving or removing it, or says what is on a
    charger that holds an unidentified battery.
    """
    battery = room.batteries.get(event.battery) if event.battery else room.occupant.get(event.charger or "")
    if event.state == "gone":
        return False
    if battery:
        return bool(battery.doubt or battery.identity.type_guessed) and event.charger in (
            None,
            battery.charger,
        )
    charger = room.chargers.get(event.charger or "")
    return event.battery is None and charger is not None and charger.unknown_since is not None
