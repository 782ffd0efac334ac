"""Predict when each parked truck will be ready, and warn of those that will not be."""

from collections.abc import Iterator
from math import ceil
from typing import NamedTuple

from controller.control.engine import Engine
from controller.control.metering import measured_kw
from controller.parking import times
from controller.parking.curve import ProfileTail
from controller.parking.needs import RemainingCharge, remaining_charge
from controller.parking.starts import truck_due
from controller.protocol.payloads import AlarmCode
from controller.room.parked import ParkedTruck
from controller.room.timers import START_S
from drivers.chargers.reading import State
from drivers.units import MINUTE

ENOUGH_SHARE = 0.95
"""A truck that gets less than this share of the energy that it lacks is not ready."""
_STEP_S = 5 * MINUTE
"""Predicted times are rounded up to this, so that the view does not change every second."""
_OFFLINE_S = 5 * MINUTE
_ANNOUNCED_WITHIN_S = MINUTE
"""How long an assumed truck has to state its need, before it is warned of for lack of time."""

TruckAlarm = tuple[AlarmCode, str, str]


class TruckTimes(NamedTuple):
    start: float | None
    ready_at: float | None


def times_of(engine: Engine, truck: ParkedTruck, now: float) -> TruckTimes:
    """Return when a truck's charge began or should begin, and when it was or should be full.

    If something keeps it from charging until a person acts, `ready_at` is None, and so is `start` unless the
    charge has begun. Predictions assume a usual need, and are rounded up.
    """
    if truck.stage == "ready":
        return TruckTimes(truck.started, truck.since)
    if _obstacle(engine, truck, now):
        return TruckTimes(truck.started, None)
    start = _next_start(engine, truck, now)
    ready_at = _rounded_up(start + _left(engine, truck, now).usual.seconds)
    return TruckTimes(truck.started or ceil(start / MINUTE) * MINUTE, ready_at)


def truck_warnings(engine: Engine, now: float) -> Iterator[TruckAlarm]:
    """Yield (alarm code, subject, text) for the `truck_not_ready` and `not_plugged_in` alarms.

    Each parked truck that will not be full in time gets one, except on a top-up, and so does each charger
    whose truck is missing. The subject is the charger. Missing trucks whose places are unknown share one
    alarm for each group of chargers, whose subject is a battery type. Nothing is yielded while starts wait
    for the clock to be confirmed.
    """
    site = engine.site
    if now < engine.schedule.held_until:
        return  # The clock may be wrong after a boot, and both warnings depend on the time of day.
    for truck in engine.room.trucks.values():
        if truck.top_up or truck.needed_at is None or truck.stage not in ("waiting", "charging"):
            continue
        which = f"Truck {truck.truck} at {truck.charger}" if truck.truck else f"The truck at {truck.charger}"
        needed = f"{site.local(truck.needed_at):%H:%M}"
        if cause := _obstacle(engine, truck, now) or _lack_of_time(engine, truck, truck.needed_at, now):
            yield "truck_not_ready", truck.charger, f"{which} will not be full by {needed}: {cause}."
    if site.parking.types:
        yield from _missing_trucks(engine, now)


def _next_start(engine: Engine, truck: ParkedTruck, now: float) -> float:
    if truck.stage == "charging" or engine.switches.decisions.get(truck.charger) == "starting":
        return now
    return max(truck_due(engine.site, engine.room, engine.schedule, truck).planned, now)


def _left(engine: Engine, truck: ParkedTruck, now: float) -> RemainingCharge:
    reading = engine.readings.get(truck.charger)
    return remaining_charge(
        engine.site.type_named[truck.type], truck, now, measured_kw(reading) if reading else None
    )


def _rounded_up(moment: float) -> float:
    return ceil(moment / _STEP_S) * _STEP_S


def _obstacle(engine: Engine, truck: ParkedTruck, now: float) -> str | None:
    """Return why a parked truck cannot charge until somebody acts, as a phrase for an alarm, or else None."""
    room, charger = engine.room, engine.room.chargers[truck.charger]
    if charger.out_of_service:
        return "its charger is out of service"
    if charger.trouble == "fault":
        return "its charger has a fault"
    if charger.trouble == "offline" and now - charger.trouble_since >= _OFFLINE_S:
        return "its charger is offline"
    if truck.order == "hold":
        return "its charge is held"
    if room.inhibited:
        return "charging is inhibited"
    decision = engine.switches.decisions.get(truck.charger)
    if decision in ("limit_too_low", "power_reserved"):
        return "the grid limit leaves no power for it"
    is_idle = decision in ("starting", "charging") and charger.state is not State.CHARGING
    stalls = charger.state is State.CONNECTED if charger.enabled else charger.problem is not None
    if is_idle and stalls and now - max(charger.since, charger.trouble_since) >= START_S:
        return "its charger does not charge"
    return None


def _lack_of_time(engine: Engine, truck: ParkedTruck, needed_at: float, now: float) -> str | None:
    if not (truck.is_seen or truck.is_announced) and now < truck.plugged_at + _ANNOUNCED_WITHIN_S:
        return None
    start, left = _next_start(engine, truck, now), _left(engine, truck, now).long
    if truck.stage == "charging" and engine.room.chargers[truck.charger].state is State.IDLE:
        return None  # The current has stopped, so the charge has probably just ended.
    if truck.progress_s(now) >= truck.need.longest_s and not truck.is_seen:
        return None  # A bare relay stays on for a margin after the charge.
    lacking_kwh = ProfileTail(
        left.profile_kwh, max(left.seconds - max(needed_at - start, 0.0), 0.0)
    ).energy_kwh
    if lacking_kwh <= (1 - ENOUGH_SHARE) * ProfileTail(left.profile_kwh, truck.need.long_s).energy_kwh:
        return None
    is_limited = truck.stage == "waiting" and (
        truck.charger in engine.switches.limited or start > now + START_S
    )
    return "it has to wait for power" if is_limited else "too little time is left"


def _missing_trucks(engine: Engine, now: float) -> Iterator[TruckAlarm]:
    """Yield `not_plugged_in` alarms: for announced trucks that never came, and for too few parked after work.

    Each names a charger. Where it is unknown at which chargers of a group the trucks are missing, one alarm
    gives their number and names a battery type. Trucks are not counted while a small shift works on.
    """
    site, room = engine.site, engine.room
    missing = {t.charger for t in room.trucks.values() if t.is_announced and _is_surely_absent(t, now)}
    parked = site.standstills.parking_time(now)
    # While a small shift works on, nobody can say which trucks should be parked.
    if parked and not parked.working_share and now >= parked.start + times.CLEARED_S:
        vacant = {name for name in site.parking.fitting if _is_vacant(engine, name, parked.end, now)}
        for names, lacking in _shortfalls(engine, vacant):
            places = [name for name in names if name in vacant and name in site.parking.places]
            named = [name for name in places if site.charger_named[name].truck]
            if named or len(places) == lacking:
                missing.update(named or places)
            if lacking > len(named) and len(places) != lacking:
                kind = site.parking.likely_type(names[0]).name
                trucks = "1 truck" if lacking == 1 else f"{lacking} trucks"
                yield (
                    "not_plugged_in",
                    kind,
                    f"{trucks} of type {kind} should be plugged in, but no charger shows that.",
                )
    for name in sorted(missing):
        label = room.trucks[name].truck if name in room.trucks else site.charger_named[name].truck
        which = f"Truck {label} is not" if label else "No truck is"
        yield "not_plugged_in", name, f"{which} plugged in at {name}."


def _is_surely_absent(truck: ParkedTruck, now: float) -> bool:
    return truck.stage == "absent" and now - truck.since >= 2 * MINUTE


def _is_vacant(engine: Engine, name: str, standstill_end: float, now: float) -> bool:
    """Whether the charger `name` is known to have had no truck since work ended.

    `standstill_end` is when work begins again, which identifies the night. A charger whose battery is
    probably the spare counts as vacant, and one that was never read does not.
    """
    room, charger = engine.room, engine.room.chargers[name]
    if room.visits.get(name) == standstill_end:
        return False
    if truck := room.trucks.get(name):
        return _is_surely_absent(truck, now) or truck.may_be_the_spare
    return charger.state is not None or charger.trouble is not None


def _shortfalls(engine: Engine, vacant: set[str]) -> Iterator[tuple[list[str], int]]:
    """Yield (charger names, trucks missing) for each group of chargers with fewer trucks than expected.

    Chargers that are linked by the types that they fit form one group, since a truck may use any of them.
    `vacant` names the chargers that have no truck.
    """
    parking = engine.site.parking
    groups: list[set[str]] = []
    for kinds in parking.fitting.values():
        names = {kind.name for kind in kinds}
        groups = [g for g in groups if g.isdisjoint(names)] + [names.union(*(g for g in groups if g & names))]
    for group in groups:
        chargers = [name for name, kinds in parking.fitting.items() if kinds[0].name in group]
        expected = min(sum(parking.expected[name] for name in group), len(chargers))
        if (lacking := expected - sum(name not in vacant for name in chargers)) > 0:
            yield chargers, lacking
