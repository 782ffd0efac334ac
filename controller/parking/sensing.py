"""Update the parked trucks from the debounced observations of their chargers."""

from dataclasses import replace

from controller.parking import times
from controller.parking.draft import ParkingDraft, flows
from controller.room.observations import Observation
from controller.room.parked import ParkedTruck
from controller.room.sensing import noted
from controller.room.state import ChargerState
from controller.site.standstills import Standstill
from drivers.chargers.reading import State

_SHOWS_A_BATTERY = (State.CONNECTED, State.CHARGING, State.COMPLETE)


def is_about_a_truck(parking: ParkingDraft, seen: Observation) -> bool:
    """Whether a charger's observation is for the parked trucks' rules, and not for those of spare batteries.

    It always is where a truck is recorded, or only trucks charge. After work, whatever appears on a shared
    charger is a truck, unless a spare was sent there, and a spare that leaves it has made way for one. At a
    break, what appears on a vacant shared charger is a truck too, if its type has top-ups.
    """
    room, name, layout = parking.draft.room, seen.charger, parking.site.parking
    if name in room.trucks or name in layout.dedicated:
        return True
    if name not in layout.fitting or name in room.awaited:
        return False
    night = parking.site.standstills.parking_time(parking.now)
    if name in room.occupant:
        return night is not None and (seen.state is State.EMPTY or _may_have_made_way(parking, night, seen))
    is_at_a_break = (
        layout.likely_type(name).has_top_ups and times.break_time(parking.site, parking.now) is not None
    )
    was = room.chargers[name].state
    # A spare that was advised has left the inventory, and may still stand on its charger.
    is_new = was in (None, State.EMPTY, State.IDLE) or seen.after_gap
    return (night is not None or is_at_a_break) and is_new and seen.state in _SHOWS_A_BATTERY


def _may_have_made_way(parking: ParkingDraft, night: Standstill, seen: Observation) -> bool:
    """Whether the spare on a shared charger may have been exchanged for a truck, without an empty reading.

    The signs are a gap in the readings at the time when trucks park, or current that stops behind a relay.
    """
    room, name = parking.draft.room, seen.charger
    if name not in parking.site.parking.places or room.assumed.get(name) == night.end:
        return False
    if seen.after_gap and parking.now >= night.start - times.CLEARED_S:
        return seen.state in (State.CONNECTED, State.CHARGING, State.IDLE)
    return seen.state is State.IDLE and room.chargers[name].state is State.CHARGING


def sense(parking: ParkingDraft, seen: Observation) -> None:
    """Apply a charger's observation to the draft: record its state, and update the truck there to match.

    So a truck may be recorded as having parked, started, finished or left.
    """
    draft, name = parking.draft, seen.charger
    charger = draft.put_charger(replace(noted(draft, draft.room.chargers[name], seen), found_on=False))
    truck = draft.room.trucks.get(name)
    if seen.state in (None, State.OFFLINE, State.FAULT):
        return
    if seen.state is State.EMPTY:
        parking.clear_spare(name)
        if truck and truck.is_seen:
            parking.leave(truck)
    elif name in draft.room.occupant and (night := parking.site.standstills.parking_time(parking.now)):
        parking.assume(name, night)
    elif seen.state in _SHOWS_A_BATTERY and (truck is None or _may_be_new_stay(parking, truck, seen)):
        truck = parking.park(name, is_seen=True)
        if seen.state is State.COMPLETE:
            parking.move(truck, "ready")
    elif truck is None and flows(charger):
        parking.park(name, is_seen=False)
    elif truck and seen.after_gap and truck.stage == "charging":
        parking.move(truck, "charging")
    if truck := draft.room.trucks.get(name):
        follow(parking, charger, truck)


def follow(parking: ParkingDraft, charger: ChargerState, truck: ParkedTruck) -> None:
    """Change a truck's stage to match the state of its charger. A ready truck stays ready.

    A charger that shows a battery also marks the truck as seen, and a finished charge is added to the
    history.
    """
    if charger.state in _SHOWS_A_BATTERY and not truck.is_seen:
        truck = parking.put(
            replace(truck, is_seen=True, stage="waiting" if truck.stage == "absent" else truck.stage)
        )
    if truck.stage == "ready":
        return
    if flows(charger) and truck.stage != "charging":
        truck = parking.move(replace(truck, started=truck.started or parking.now), "charging")
        if not truck.is_seen and truck.expected_by:
            # The relay may be on before the truck has come, so its charge may be less far along.
            parking.put(replace(truck, since=max(parking.now, truck.expected_by)))
    elif charger.state is State.COMPLETE and (truck.stage == "charging" or charger.since >= truck.plugged_at):
        parking.finish(truck, charger.since)
    elif truck.stage == "charging" and not (flows(charger) or charger.enabled):
        parking.move(truck, "waiting")


def _may_be_new_stay(parking: ParkingDraft, truck: ParkedTruck, seen: Observation) -> bool:
    """Whether an observation may show a new stay at the charger, so that `truck`'s record should be replaced.

    The truck may have gone to work and come back, or another taken its place, without the charger showing it.
    """
    is_over = truck.has_stayed_on or truck.top_up or (truck.needed_at or parking.now) < parking.now
    if not parking.site.charger_named[truck.charger].capabilities.detects_battery:
        return truck.stage == "ready" and truck.top_up and seen.state is State.CHARGING
    return seen.after_gap and is_over and (truck.stage != "charging" or seen.state is State.CONNECTED)
