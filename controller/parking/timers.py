"""The parking rules that depend on time: assumed trucks, the ends of charges, and departures."""

from collections.abc import Iterator
from dataclasses import replace
from math import inf

from controller.forecast.truck_charges import LEAST_CHARGE_S
from controller.parking import times
from controller.parking.assumptions import assume_trucks
from controller.parking.draft import ParkingDraft, flows
from controller.room.charges import totals_since_zero
from controller.room.parked import ParkedTruck
from controller.room.profiles import unmetered_run_s
from controller.room.state import ChargerState, Room
from controller.room.timers import QUIET_S, START_S
from drivers.chargers.reading import State
from drivers.units import MINUTE

NO_CURRENT_S = 3 * MINUTE
"""A charger that is on and draws nothing for this long has no truck, as far as it can tell."""


def renew_deadlines(parking: ParkingDraft) -> None:
    """Give each parked truck that has no deadline the next one from the shifts. Top-ups are left out.

    Deadlines are missing after a new site file or a step of the clock.
    """
    for truck in parking.draft.room.trucks.values():
        if truck.needed_at is None and not truck.top_up:
            parking.put(replace(truck, needed_at=times.next_need(parking.site, parking.now)))


def pass_time(parking: ParkingDraft) -> None:
    """Apply the time-based parking rules: timeouts, ends of charges, departures and assumed trucks."""
    renew_deadlines(parking)
    room = parking.draft.room
    for name, truck in room.trucks.items():
        charger = room.chargers[name]
        if charger.wavering or charger.trouble or charger.state is None:
            continue
        match truck.stage:
            case "waiting":
                _watch_start(parking, charger, truck)
            case "charging":
                _watch_charge(parking, charger, truck)
            case "ready":
                _watch_ready(parking, charger, truck)
        if current := parking.draft.room.trucks.get(name):
            _watch_departure(parking, charger, current)
    assume_trucks(parking)


def pending_timeouts(room: Room) -> Iterator[tuple[str, float]]:
    """Yield (charger name, time) for each waiting or charging truck whose charger is on and draws nothing.

    If no current has flowed by that time, a waiting truck counts as absent, and a charging one as finished.
    That takes effect only once the charger has been read at or after that time.
    """
    for name, truck in room.trucks.items():
        charger = room.chargers[name]
        if charger.enabled and charger.state is State.IDLE and truck.stage in ("waiting", "charging"):
            yield name, _timeout_at(charger, truck)


def _timeout_at(charger: ChargerState, truck: ParkedTruck) -> float:
    """Return the time at which a charger that is on and draws nothing times out.

    A waiting truck then counts as absent, and a charging one as finished.
    """
    if truck.stage == "charging":
        return max(charger.since, truck.since) + (NO_CURRENT_S if truck.top_up else QUIET_S)
    return max(max(charger.since, truck.since) + NO_CURRENT_S, truck.expected_by or 0.0)


def _has_timed_out(parking: ParkingDraft, charger: ChargerState, truck: ParkedTruck) -> bool:
    read_at = parking.draft.instruments.read_at(charger.address)
    return charger.enabled and charger.state is State.IDLE and read_at >= _timeout_at(charger, truck)


def _watch_start(parking: ParkingDraft, charger: ChargerState, truck: ParkedTruck) -> None:
    if _has_timed_out(parking, charger, truck) or (
        charger.state is State.EMPTY and parking.now - truck.since >= START_S
    ):
        parking.move(replace(truck, is_seen=False), "absent")
    elif charger.enabled and charger.state is State.COMPLETE and parking.now - charger.since >= NO_CURRENT_S:
        parking.finish(truck, parking.now)


def _watch_charge(parking: ParkingDraft, charger: ChargerState, truck: ParkedTruck) -> None:
    if _has_timed_out(parking, charger, truck):
        parking.finish(truck, charger.since)
    elif charger.state is State.UNKNOWN and _has_run_its_time(parking, truck):
        parking.finish(truck, parking.now)


def _has_run_its_time(parking: ParkingDraft, truck: ParkedTruck) -> bool:
    """Whether a truck's charge on a bare relay counts as finished, so that the relay may be switched off.

    The relay stays on for a whole charge from empty. After a top-up it goes off sooner if work is ending,
    because otherwise the trucks that park would start on arrival.
    """
    kind, wiring = parking.site.type_named[truck.type], parking.site.charger_named[truck.charger]
    is_back_at_work = truck.top_up and parking.now >= (truck.needed_at or float("inf")) + times.CLEARED_S
    if is_back_at_work and parking.site.standstills.parking_time(parking.now):
        return True
    early_s = max((truck.expected_by or 0.0) - (truck.started or parking.now), 0.0)
    on_s = totals_since_zero(parking.draft, truck.charger).flowing_s - early_s
    return on_s >= unmetered_run_s(wiring, kind.profile_kwh)


def _watch_ready(parking: ParkingDraft, charger: ChargerState, truck: ParkedTruck) -> None:
    """Put a ready truck back to charging if its charger has been drawing current again for a while.

    That can follow a recheck of a short charge, a reboot or a command. A recheck that drew only a brief
    current is cleared, and the truck stays ready.
    """
    totals = totals_since_zero(parking.draft, truck.charger)
    more_s = totals.flowing_s - truck.charged_s
    if charger.state is State.CHARGING and parking.now - charger.since >= LEAST_CHARGE_S:
        parking.move(replace(truck, recheck_at=None), "charging")
    elif truck.recheck_at and parking.now >= truck.recheck_at and more_s > 0 and not flows(charger):
        parking.put(replace(truck, recheck_at=None))


def _watch_departure(parking: ParkingDraft, charger: ChargerState, truck: ParkedTruck) -> None:
    """Remove a truck from the draft once it is needed for work, unless its charger shows it is still there.

    A full truck that is still there gets the next shift as its deadline. No truck is removed while current
    flows.
    """
    is_needed = truck.needed_at is not None and parking.now >= truck.needed_at
    if parking.site.charger_named[truck.charger].capabilities.detects_battery and truck.is_seen:
        if is_needed and truck.stage == "ready":
            needed_at = times.next_need(parking.site, parking.now)
            parking.put(
                replace(truck, needed_at=needed_at, has_stayed_on=True, is_announced=False, recheck_at=None)
            )
    elif not flows(charger) and parking.now >= _gone_at(truck):
        parking.drive_off(truck)


def _gone_at(truck: ParkedTruck) -> float:
    """Return the time from which a truck is presumed to have left, where its charger cannot detect it.

    That is its deadline or soon after. Infinity means not in its present stage, and minus infinity at once.
    """
    if truck.stage == "charging":
        return inf
    if truck.top_up and truck.stage == "ready":
        return -inf
    if truck.needed_at is None:
        return -inf if truck.stage == "absent" else inf
    # Until the truck has driven off, a spare that was sent to its charger would be confused with it.
    return truck.needed_at + (0.0 if truck.top_up or truck.stage == "absent" else times.CLEARED_S)
