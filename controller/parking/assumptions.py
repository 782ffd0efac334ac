"""Assume the trucks that chargers cannot show, when a break or the time between shifts begins."""

from dataclasses import replace

from controller.parking import times
from controller.parking.draft import ParkingDraft, flows
from controller.parking.sensing import follow
from controller.room.battery import Stage
from controller.site.standstills import PARKING_S, Standstill
from drivers.chargers.reading import State


def assume_trucks(parking: ParkingDraft) -> None:
    """At a break or the end of work, record trucks as parked at the chargers that cannot detect them.

    Each parking place is dealt with once for each break or night, which `Room.assumed` remembers. Around the
    end of work, this also reserves the shared chargers for their trucks, so that no spare is sent there.
    """
    draft, layout, standstill = (
        parking.draft,
        parking.site.parking,
        parking.site.standstills.upcoming(parking.now),
    )
    parked = parking.site.standstills.parking_time(parking.now)
    are_coming = parked is not None and parking.now < parked.start + times.CLEARED_S
    reserved = tuple(name for name in layout.places if name not in layout.dedicated) if are_coming else ()
    if reserved != draft.room.reserved:
        draft.room = replace(draft.room, reserved=reserved)
    if standstill is None or parking.now < standstill.start - (
        0.0 if standstill.is_break else times.CLEARED_S
    ):
        return
    assume = _assume_at_a_break if standstill.is_break else _assume_after_work
    for name in layout.places:
        charger, truck = draft.room.chargers[name], draft.room.trucks.get(name)
        is_announced = truck is not None and truck.is_announced and (truck.needed_at or 0.0) > parking.now
        if draft.room.assumed.get(name) == standstill.end or charger.out_of_service or is_announced:
            continue
        if assume(parking, name, standstill):
            draft.room = replace(draft.room, assumed={**draft.room.assumed, name: standstill.end})


def _assume_at_a_break(parking: ParkingDraft, name: str, _pause: Standstill) -> bool:
    """At a break, record a truck as topping up at the charger `name`, if that cannot detect one.

    This applies only to a type with top-ups, and not while a spare is there. It always returns True, which
    means that the charger need not be checked again in this break.
    """
    room, capabilities = parking.draft.room, parking.site.charger_named[name].capabilities
    if parking.site.parking.places[name].has_top_ups and not (
        capabilities.detects_battery or name in room.occupant
    ):
        # A bare relay that is still on begins its time anew, or it could go off during this top-up.
        is_still_on = capabilities.is_bare_relay and flows(room.chargers[name])
        if name not in room.trucks or is_still_on:
            follow(parking, room.chargers[name], parking.park(name, is_seen=False))
    return True


def _assume_after_work(parking: ParkingDraft, name: str, night: Standstill) -> bool:
    """At the end of work, record a truck as parked at the charger `name`, if that cannot detect one.

    Return True if the charger need not be checked again in this `night`, whether or not a truck was recorded,
    and False if the next tick should try again. A truck that is still topping up there is taken to stay for
    the night.
    """
    room, capabilities = parking.draft.room, parking.site.charger_named[name].capabilities
    charger, truck, spare = room.chargers[name], room.trucks.get(name), room.occupant.get(name)
    if truck and truck.top_up and truck.is_seen:
        # A truck that is still topping up may stay for the night, and then it must be full.
        truck = parking.put(replace(truck, top_up=False, needed_at=night.end))
    if truck and not truck.top_up and truck.plugged_at >= night.start - PARKING_S:
        return not truck.is_announced
    if capabilities.detects_battery:
        # Only a charger that is not being read can hide the exchange of its spare for a truck.
        if spare is None or charger.trouble != "offline":
            return spare is None or (parking.now >= night.start + times.CLEARED_S and not charger.wavering)
    elif capabilities.detects_current and charger.trouble != "offline":
        # A charge that runs shows that its battery has not yet made way.
        is_running = (spare and spare.stage is Stage.CHARGING) or (truck and truck.stage == "charging")
        if charger.state is State.CHARGING and (is_running or charger.wavering):
            return False
    assumed = parking.assume(name, night)
    if capabilities.is_bare_relay:
        # Switching off could cut the charge of the battery before, so the truck will charge on arrival.
        follow(parking, charger, assumed)
    return True
