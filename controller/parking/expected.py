"""Forecast the trucks that have yet to park or top up, from the shifts and their past charges."""

from collections.abc import Container, Iterator

import numpy as np

from controller.forecast.truck_charges import TruckCharges
from controller.parking import times
from controller.parking.needs import learned_need
from controller.room.parked import ParkedTruck
from controller.site.fleet import BatteryType
from controller.site.model import Site
from controller.timeline.series import Floats
from drivers.units import DAY, HOUR, MINUTE

_WEEK_S = 7 * DAY
_COMING_S = 5 * MINUTE
_RECENT_TOP_UPS = 200


def places_in_use(site: Site) -> Iterator[tuple[str, BatteryType]]:
    """Yield (charger name, battery type) for each charger at which a truck is expected to park.

    A type uses as many of its parking places, from the first on, as it has trucks expected. If that number is
    0, all of its places are yielded.
    """
    for kind in site.parking.types:
        names = [name for name, its in site.parking.places.items() if its is kind]
        yield from ((name, kind) for name in names[: site.parking.expected[kind.name] or None])


def expected_trucks(site: Site, past: TruckCharges, start: float, end: float) -> Iterator[ParkedTruck]:
    """Forecast the trucks that will park: one at each place in use, for each end of work in the period.

    Each has the need learned from the `past` charges, and must be full when work begins again. One is yielded
    even for a place at which a truck has parked already.
    """
    nights = [s for s in site.standstills.between(start, end) if not s.is_break and s.start >= start]
    for name, kind in places_in_use(site) if nights else ():
        label = site.charger_named[name].truck
        need = learned_need(site, past, kind, label or name)
        for night in nights:
            yield ParkedTruck(
                name, kind.name, label, night.start, night.end, need, night.start, is_seen=False
            )


def top_up_kw(
    site: Site, past: TruckCharges, edges: Floats, after: float, here: Container[str] = ()
) -> Floats:
    """Forecast the total load of the trucks' top-ups, as the mean kW between each two times in `edges`.

    Only top-ups that begin after the time `after` count. Every truck of a type with top-ups has one at every
    break, of the usual length. Top-ups at other times repeat those of a week before. When a break has just
    begun, its trucks are still expected, except at the chargers in `here`, which have theirs.
    """
    spans: list[tuple[float, float, float]] = []
    breaks = [
        s for s in site.standstills.between(edges[0], edges[-1]) if s.is_break and s.start > after - _COMING_S
    ]
    for kind in site.parking.types:
        if kind.has_top_ups and breaks:
            places = [name for name, its in places_in_use(site) if its is kind]
            length_s, kw = _usual_top_up(kind, past)
            for pause in breaks:
                trucks = sum(pause.start > after or name not in here for name in places)
                spans.append((pause.start, min(pause.end, pause.start + length_s), trucks * kw))
    for charge in past.top_ups:
        again = (charge.started or 0.0) + _WEEK_S
        if max(after, edges[0]) < again < edges[-1] and charge.charging_s and _is_at_work(site, again):
            spans.append((again, again + charge.charging_s, charge.energy_kwh * HOUR / charge.charging_s))
    energy = np.zeros(len(edges) - 1)
    for begin, finish, kw in spans:
        energy += kw * np.diff(np.clip(edges, begin, finish))
    mean_kw: Floats = energy / np.diff(edges)
    return mean_kw


def _usual_top_up(kind: BatteryType, past: TruckCharges) -> tuple[float, float]:
    """Return the mean length in seconds, and the mean kW, of a type's recent top-ups.

    If there are none, return infinity, which stands for a whole break, and the profile's peak.
    """
    recent = [
        charge
        for charge in past.top_ups[-_RECENT_TOP_UPS:]
        if charge.type in (kind.name, kind.was) and charge.charging_s
    ]
    if not (seconds := sum(charge.charging_s or 0.0 for charge in recent)):
        return np.inf, max(kind.profile_kwh)
    return seconds / len(recent), sum(charge.energy_kwh for charge in recent) * HOUR / seconds


def _is_at_work(site: Site, moment: float) -> bool:
    return not (times.break_time(site, moment) or site.standstills.parking_time(moment))
