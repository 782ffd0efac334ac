"""Serialise the messages between the daemon and its solver process, with little work for the daemon."""

import pickle
from collections.abc import Iterator, Mapping
from dataclasses import astuple, fields, replace
from typing import Any

from controller.replan.situation import Situation
from controller.room.schedule import PlannedCharge, Schedule

LENGTH_BYTES = 8
_TABLES = ("batteries", "chargers")


def pack_situation(situation: Situation, held: Situation | None) -> bytes:
    """Serialise a situation for the planning process, without what is unchanged from `held`, its last one.

    In a large room, that is nearly all of it. The swaps kept for undo are always left out. The result begins
    with its length, which must be removed before `unpack_situation`.
    """
    parts = {field.name: getattr(situation, field.name) for field in fields(situation)}
    # Planning does not need the undo records, which can take 30 ms to pickle.
    parts["room"] = room = replace(situation.room, recent_swaps={})
    if held:
        tables: dict[str, Any] = {
            name: _without_unchanged(getattr(room, name), getattr(held.room, name)) for name in _TABLES
        }
        parts = {name: part for name, part in parts.items() if part is not getattr(held, name)}
        parts["room"] = replace(room, **tables)
    return _frame(parts)


def unpack_situation(packed: bytes, held: Situation | None) -> Situation:
    """Rebuild a situation from `pack_situation`'s message, taking the omitted parts from `held`."""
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
    """Serialise a schedule for the daemon. The result begins with its length."""
    return _frame((replace(schedule, charges=()), [astuple(charge) for charge in schedule.charges]))


def unpack_schedule(packed: bytes) -> tuple[Schedule, Iterator[PlannedCharge]]:
    """Deserialise the planning process's answer into the schedule without its charges, and those charges.

    They come as a lazy iterator, so that the daemon can build a long list without blocking its event loop.
    `packed` must not include the leading length.
    """
    schedule, rows = pickle.loads(packed)
    return schedule, (PlannedCharge(*row) for row in rows)


def _without_unchanged(table: Mapping[str, object], held: Mapping[str, object]) -> dict[str, object]:
    return {key: None if item is held.get(key) else item for key, item in table.items()}


def _frame(content: object) -> bytes:
    packed = pickle.dumps(content)
    return len(packed).to_bytes(LENGTH_BYTES) + packed
