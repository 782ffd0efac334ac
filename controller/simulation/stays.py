"""Model parked trucks without the engine: as history, and for the lower bound."""

from collections.abc import Iterator, Sequence

import numpy as np

from controller.parking import times
from controller.parking.curve import ProfileTail
from controller.planning.hindsight import Choice
from controller.site.model import Site
from controller.timeline.history import SLOT_S, Stay, TruckCharge
from controller.timeline.series import Floats
from drivers.units import HOUR


def _tail(site: Site, stay: Stay) -> ProfileTail:
    return ProfileTail.of_energy(site.type_named[stay.type].profile_kwh, stay.kwh)


def is_top_up(site: Site, stay: Stay) -> bool:
    return stay.needed_at is None and times.purpose(site, site.type_named[stay.type], stay.plugged_in)[0]


def _latest_start(site: Site, stay: Stay, tail: ProfileTail) -> float:
    """Return the last epoch time at which a parked truck can start to charge, and leave full and rested.

    `tail` is the part of the profile that it needs. The result is never before the truck is plugged in.
    """
    rest_s = site.type_named[stay.type].required_rest_hours * HOUR
    return max(stay.unplugged - rest_s - tail.seconds, stay.plugged_in)


def past_charges(site: Site, stays: Sequence[Stay], until: float) -> Iterator[TruckCharge]:
    """Yield the history record of each parked truck's charge, as if it had started on arrival.

    Charges that would end after `until` are left out. The records give a simulation's forecasts a past.
    """
    homes = {charger.truck: charger.name for charger in site.chargers if charger.truck}
    for stay in stays:
        name = stay.charger if stay.charger in site.parking.fitting else homes.get(stay.truck or "")
        wiring = site.charger_named[name] if name else next(c for c in site.chargers if stay.type in c.types)
        tail = _tail(site, stay)
        seconds = min(tail.seconds, stay.unplugged - stay.plugged_in)
        if stay.plugged_in + seconds <= until:
            yield TruckCharge(
                time=stay.plugged_in + seconds,
                plugged_at=stay.plugged_in,
                needed_at=stay.needed_at,
                started=stay.plugged_in,
                type=stay.type,
                charger=name or f"\n{stay.truck}",
                truck=stay.truck if stay.needed_at else wiring.truck if name else None,
                top_up=is_top_up(site, stay),
                completed=seconds == tail.seconds,
                charging_s=None if wiring.capabilities.is_bare_relay else seconds,
                energy_kwh=float(tail.drawn_by(np.array([seconds]))[0]),
                metered=wiring.capabilities.measures_power,
            )


def choice_of(site: Site, stay: Stay, edges: Floats, unfilled_price: float) -> Choice:
    """Return one parked truck's candidate starts for the lower bound, each with its kWh by step and its cost.

    `edges` holds the steps' boundaries, in epoch seconds. The cost is that of lateness, plus `unfilled_price`
    for each kWh that the truck leaves without.

    The load of each step is linear in the start, except where a change of power meets an edge or the truck's
    departure. Those starts are the candidates, so any other start is a mix of two of them.
    """
    tail, leaves = _tail(site, stay), min(stay.unplugged, float(edges[-1]))
    first = int(edges.searchsorted(stay.plugged_in, "right")) - 1
    own = edges[first : max(int(edges.searchsorted(leaves)), first + 1) + 1]
    latest, changes_s = _latest_start(site, stay, tail), np.append(0, np.arange(tail.seconds, 0, -HOUR))
    kinks = [own, own + -tail.seconds % SLOT_S, leaves - changes_s, np.array([stay.plugged_in, latest])]
    starts = np.unique(np.clip(np.concatenate(kinks), stay.plugged_in, leaves).round(3))
    kwh = np.diff(tail.drawn_by(np.minimum(own, leaves) - starts[:, None]))
    # A truck that is still parked when the period ends is not judged.
    delay_cost = site.type_named[stay.type].delay_cost_per_hour * (stay.unplugged < edges[-1])
    late_cost = delay_cost * np.maximum(starts - latest, 0) / HOUR
    return Choice(first, kwh, late_cost + unfilled_price * (stay.kwh - kwh.sum(axis=1)))


def chargers_taken(site: Site, stays: Sequence[Stay], edges: Floats) -> dict[str, Floats]:
    """Return, for each swapped type, how many of its chargers parked trucks occupy in each quarter hour.

    `edges` holds the quarter hours' boundaries. A truck counts only where it stands throughout, so that the
    lower bound on cost stays valid.
    """
    taken = {}
    for kind in site.swap_room.battery_types:
        own = [stay for stay in stays if stay.type == kind.name]
        # A spare can charge in parts of a step, and the bound lets it start with the step in which it comes.
        came = np.sort([stay.plugged_in + SLOT_S for stay in own]).searchsorted(edges[:-1], "right")
        left = np.sort([max(s.unplugged, s.plugged_in + SLOT_S) for s in own]).searchsorted(edges[1:])
        taken[kind.name] = np.maximum(came - left, 0).astype(float)
    return taken
