"""Apply one event to the parked trucks, and pass what is not theirs on to the swap room's rules."""

from dataclasses import replace

from controller.parking import sensing, timers
from controller.parking.draft import ParkingDraft, flows
from controller.parking.needs import learned_need, stated_need
from controller.protocol.events import Arrival, Command, Connect, Parked
from controller.room import rules
from controller.room.charges import set_zero
from controller.room.commands import ONLY_OBSERVING
from controller.room.draft import Answer, Refusal, no_such
from controller.room.observations import Observation
from controller.room.parked import Need, ParkedTruck
from controller.room.placement import direct_empties
from controller.site.fleet import BatteryType
from drivers.chargers.reading import State
from drivers.units import DAY

_FURTHEST_NEED_S = 60 * DAY
_ORDERS = ("charge_now", "hold", "release")


def apply(parking: ParkingDraft, event: rules.Event) -> Answer:
    """Apply any event to the draft of the room, and return the answer for its sender.

    What concerns a parked truck is handled here, and the rest is passed on to the swap room's rules. Raises
    `Refusal` if the event is rejected, and the caller must then drop the draft.
    """
    draft = parking.draft
    if not (
        parking.site.parking.types or draft.room.trucks or draft.room.reserved or isinstance(event, Parked)
    ):
        return rules.apply(draft, event)
    before = draft.room.trucks.keys()
    answer = _react(parking, event)
    if draft.room.trucks.keys() != before:
        direct_empties(draft)
    for name in draft.room.trucks.keys() & draft.room.occupant.keys():
        # Somebody has reported a spare on this charger, so the truck is no longer there.
        parking.leave(draft.room.trucks[name])
    return answer


def _react(parking: ParkingDraft, event: rules.Event) -> Answer:
    draft, site = parking.draft, parking.site
    match event:
        case Parked():
            return _announce(parking, event)
        case Observation() if sensing.is_about_a_truck(parking, event):
            sensing.sense(parking, event)
            return Answer()
        case Command(command=order, charger=str(name)) if order in _ORDERS and _is_for_a_truck(parking, name):
            return _apply_order(parking, name, order)
        case Arrival(type=str(name)) if name in site.type_named and not site.type_named[name].is_swapped:
            raise Refusal(f'type "{name}" is charged in the truck, and is never swapped; plug the truck in')
        case Arrival(charger=str(name)) | Connect(charger=name) if name in site.parking.dedicated:
            raise Refusal(f'charger "{name}" is only for parked trucks; take the battery off it')
        case rules.Tick():
            timers.pass_time(parking)
    answer = rules.apply(draft, event)
    if isinstance(event, rules.SiteLoaded):
        _fit_to_site(parking)
    return answer


def _announce(parking: ParkingDraft, event: Parked) -> Answer:
    """Apply an `in/parked` message: record a new truck, or update the known one's label, need and deadline.

    Raises `Refusal` for a wrong charger, type or deadline. The answer warns if the charger cannot charge, or
    is not the truck's usual one. Any other parked truck with the same label loses it.
    """
    draft, site = parking.draft, parking.site
    name, kind = draft.charger(event.charger).name, _type_of(parking, event)
    needed_at = event.needed_at.timestamp() if event.needed_at else None
    if needed_at is not None and not parking.now < needed_at <= parking.now + _FURTHEST_NEED_S:
        here = f"{site.local(parking.now):%Y-%m-%d %H:%M}"
        raise Refusal(f'"needed_at" must lie within the next 60 days: it is {here} here')
    for other in draft.room.trucks.values():
        if event.truck and other.truck == event.truck and other.charger != name:
            parking.put(replace(other, truck=None))

    truck = draft.room.trucks.get(name)
    if truck is None or _is_new_stay(parking, truck, event):
        shows_one = draft.room.chargers[name].state in (State.CONNECTED, State.CHARGING)
        truck = parking.park(name, is_seen=shows_one, kind=kind)
    label = event.truck or truck.truck
    truck = replace(truck, type=kind.name, truck=label, plugged_at=min(truck.plugged_at, parking.now))
    if need := stated_need(kind, event.soc, event.kwh):
        done_s = truck.progress_s(parking.now)
        seconds = need.usual_s + done_s
        truck = replace(truck, need=Need(seconds, seconds, seconds), topped_up_s=0.0)
    elif event.truck or event.type:
        truck = replace(truck, need=learned_need(site, parking.past, kind, label or name))
    if needed_at:
        truck = replace(truck, needed_at=needed_at, is_announced=True, top_up=False)
        # If it leaves before the next shift, its place is assumed to have the usual truck again.
        draft.room = replace(draft.room, assumed={c: at for c, at in draft.room.assumed.items() if c != name})
    charger = draft.room.chargers[name]
    parking.put(truck)
    if flows(charger):
        sensing.follow(parking, charger, truck)
    if not charger.usable:
        return Answer(warning=f'charger "{name}" cannot charge at present; use another')
    home = next((c.name for c in site.chargers if c.truck and c.truck == event.truck), name)
    return Answer(warning=None if home == name else f'truck "{label}" usually parks at charger "{home}"')


def _type_of(parking: ParkingDraft, event: Parked) -> BatteryType:
    fitting = parking.site.parking.fitting.get(event.charger, [])
    if event.type and event.type not in parking.site.type_named:
        raise Refusal(no_such("battery type", event.type, parking.site.type_named))
    if not fitting:
        raise Refusal(f'charger "{event.charger}" fits no type with charging = "in_truck" or "both"')
    if event.type is None:
        known = parking.draft.room.trucks.get(event.charger)
        return (
            parking.site.type_named[known.type] if known else parking.site.parking.likely_type(event.charger)
        )
    if (kind := parking.site.type_named[event.type]) not in fitting:
        raise Refusal(f'type "{kind.name}" cannot be charged in a truck at charger "{event.charger}"')
    return kind


def _is_new_stay(parking: ParkingDraft, truck: ParkedTruck, event: Parked) -> bool:
    """Whether an `in/parked` message reports a new stay at its charger, and is no update for `truck`.

    It does if `truck` is ready, absent or past its deadline, is only assumed to be charging, or was announced
    under another label.
    """
    if truck.stage in ("ready", "absent") or (truck.needed_at or float("inf")) <= parking.now:
        return True
    if truck.stage == "charging" and not (truck.is_seen or truck.is_announced):
        return True  # A bare relay may have been on long before this truck came, so its time begins anew.
    return truck.is_announced and truck.truck is not None and event.truck not in (None, truck.truck)


def _is_for_a_truck(parking: ParkingDraft, name: str) -> bool:
    return name in parking.draft.room.trucks or name in parking.site.parking.dedicated


def _apply_order(parking: ParkingDraft, name: str, order: str) -> Answer:
    draft, truck = parking.draft, parking.draft.room.trucks.get(name)
    can_see = parking.site.charger_named[name].capabilities.detects_battery
    if order == "charge_now" and not can_see and (truck is None or truck.stage in ("ready", "absent")):
        # The person who presses the button can see the truck, which this charger cannot.
        truck = parking.park(name, is_seen=False)
    if truck is None:
        raise Refusal(f'no truck is plugged in at charger "{name}"')
    if order != "release" and truck.stage == "ready":
        raise Refusal(f'the truck at charger "{name}" is ready, so it has no charge to come')
    parking.put(replace(truck, order="now" if order == "charge_now" else "hold" if order == "hold" else None))
    if not draft.instruments.can_switch:
        return Answer(warning=ONLY_OBSERVING)
    blocked = order == "charge_now" and draft.room.inhibited
    return Answer(warning="charging is inhibited; it starts when that clears" if blocked else None)


def _fit_to_site(parking: ParkingDraft) -> None:
    """Update the draft's parked trucks after a site file has been loaded.

    Renamed types are followed, a truck that its charger no longer fits is removed, and deadlines that came
    from the shifts are worked out again.
    """
    draft, site = parking.draft, parking.site
    names = {name: kind.name for kind in site.parking.types for name in (kind.was, kind.name)}
    kept = {}
    for name, truck in draft.room.trucks.items():
        kind = site.type_named.get(names.get(truck.type, ""))
        if kind in site.parking.fitting.get(name, []) and kind:
            is_fixed = truck.is_announced or truck.top_up or (truck.needed_at or 0.0) <= parking.now
            kept[name] = replace(truck, type=kind.name, needed_at=truck.needed_at if is_fixed else None)
        else:
            set_zero(draft, name)
            charger = draft.room.chargers[name]
            draft.put_charger(replace(charger, found_on=flows(charger) and charger.state is State.UNKNOWN))
    draft.room = replace(draft.room, trucks=kept)
    timers.renew_deadlines(parking)
