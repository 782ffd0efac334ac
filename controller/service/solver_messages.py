"""What the daemon and its solver process send each other. The daemon's share of the work is kept short."""

import pickle
from collections.abc import Iterator, Mapping
from dataclasses import astuple, fields, replace
from typing import Any

from controller.replan.situation import Situation
from controller.room.schedule import PlannedCharge, Schedule

LENGTH_BYTES = 8
_TABLES = ("batteries", "chargers")


def pack_situation(situation: Situation, held: Situation | None) -> bytes:
    """Leaves out what the other side has in `held`, which is nearly all of a large room."""
    parts = {field.name: getattr(situation, field.name) for field in fields(situation)}
    # No plan looks at what could be undone, and a busy quarter hour of it takes 30 ms to pickle.
    parts["room"] = room = replace(situation.room, recent_swaps={})
    if held:
        tables: dict[str, Any] = {
            name: _blanked(getattr(room, name), getattr(held.room, name)) for name in _TABLES
        }
        parts = {name: part for name, part in parts.items() if part is not getattr(held, name)}
        parts["room"] = replace(room, **tables)
    return _parcel(parts)


def unpack_situation(packed: bytes, held: Situation | None) -> Situation:
    parts = pickle.loads(packed)
    if held is None:
        return Situation(**parts)
    tables: dict[str, Any] = {
        name: {
            key: item or getattr(held.room, name)[key] for key, item in getattr(parts["room"], name).items()
        }
        for name in _TABLES
    }
    return replace(held, **{**parts, "room": replace(parts["room"], **tables)})


def pack_schedule(schedule: Schedule) -> bytes:
    return _parcel((replace(schedule, charges=()), [astuple(charge) for charge in schedule.charges]))


def unpack_schedule(packed: bytes) -> tuple[Schedule, Iterator[PlannedCharge]]:
    """The schedule without its charges, and those one by one."""
    schedule, rows = pickle.loads(packed)
    return schedule, (PlannedCharge(*row) for row in rows)


def _blanked(table: Mapping[str, object], held: Mapping[str, object]) -> dict[str, object]:
    return {key: None if item is held.get(key) else item for key, item in table.items()}


def _parcel(content: object) -> bytes:
    packed = pickle.dumps(content)
    return len(packed).to_bytes(LENGTH_BYTES) + packed
