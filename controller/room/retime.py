"""Shift the room's timestamps after the system clock has jumped."""

from collections.abc import Callable
from dataclasses import replace

from controller.room.battery import Battery, Unproven
from controller.room.parked import ParkedTruck
from controller.room.state import ChargerState, Room

Retime = Callable[[float], float]
"""Maps a moment by the old clock to the same moment by the new one."""


def shifted(room: Room, seconds: float) -> Room:
    """Return the room with its timestamps moved by `seconds`, after the system clock has stepped that far.

    Charges, rests and waits then keep their length. The swaps kept for undo, the trucks' `visits` and the
    deadlines that came from the shifts are dropped, and the end of a limit that was set by command is not
    moved.
    """

    def later(moment: float) -> float:
        return moment + seconds

    return replace(
        room,
        books_lost_at=_if_set(later, room.books_lost_at),
        recent_swaps={},
        batteries={name: retimed_battery(battery, later) for name, battery in room.batteries.items()},
        chargers={name: _retimed_charger(charger, later) for name, charger in room.chargers.items()},
        trucks={name: _retimed_truck(truck, later) for name, truck in room.trucks.items()},
        visits={},
        queue=tuple(replace(truck, since=later(truck.since)) for truck in room.queue),
        racks={
            name: replace(
                rack, counted_at=_if_set(later, rack.counted_at), asked_at=_if_set(later, rack.asked_at)
            )
            for name, rack in room.racks.items()
        },
    )


def retimed_battery(battery: Battery, retime: Retime) -> Battery:
    """Return the battery with its timestamps converted by `retime`.

    The time of an unreported swap's record in the history, `SeenSwap.recorded_at`, is left as it is.
    """
    health, evidence = battery.health, battery.evidence
    if isinstance(battery.progress, Unproven):
        began_at, ended_at = _if_set(retime, evidence.began_at), _if_set(retime, evidence.ended_at)
        battery = battery.with_evidence(replace(evidence, began_at=began_at, ended_at=ended_at))
    return replace(
        battery,
        since=retime(battery.since),
        emptied_at=retime(battery.emptied_at),
        ready_at=retime(battery.ready_at),
        asked_at=_if_set(retime, battery.asked_at),
        health=replace(
            health,
            equalised_at=_if_set(retime, health.equalised_at),
            watered_at=_if_set(retime, health.watered_at),
        ),
    )


def _retimed_truck(truck: ParkedTruck, retime: Retime) -> ParkedTruck:
    """Return a parked truck with its times moved, except for `needed_at`.

    An announced `needed_at` and that of a top-up stay. Any other is cleared, so that the shifts give it anew.
    """
    return replace(
        truck,
        since=retime(truck.since),
        plugged_at=retime(truck.plugged_at),
        needed_at=truck.needed_at if truck.is_announced or truck.top_up else None,
        expected_by=_if_set(retime, truck.expected_by),
        started=_if_set(retime, truck.started),
        recheck_at=_if_set(retime, truck.recheck_at),
    )


def _retimed_charger(charger: ChargerState, retime: Retime) -> ChargerState:
    return replace(
        charger,
        since=retime(charger.since),
        trouble_since=retime(charger.trouble_since),
        unknown_since=_if_set(retime, charger.unknown_since),
    )


def _if_set(retime: Retime, moment: float | None) -> float | None:
    return None if moment is None else retime(moment)
