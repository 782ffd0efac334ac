"""Generate the swaps and the parked trucks' stays that follow from a site's trucks, shifts and calendar."""

import datetime as dt
from collections.abc import Iterator
from itertools import pairwise

from controller.simulation.parked_work import ParkedWork, parked_work
from controller.simulation.trucks import Fleet, Stint, swaps_during
from controller.site.model import Site
from controller.site.shifts import Shift
from controller.timeline.history import Swap
from controller.timeline.wall import midnight

_ALL_HOURS = Shift.model_validate({"from": "00:00", "to": "24:00"})


def work_of(site: Site, start: float, end: float, seed: int, unevenness: float = 1.0) -> ParkedWork:
    """Generate the swaps and parked trucks of all types from `start` to `end`, repeatably by `seed`.

    `unevenness` multiplies the random variation of work.
    """
    swaps = swaps_of(site, start, end, seed, unevenness)
    if not site.parking.types:
        return ParkedWork(swaps, [], {})
    parked = parked_work(site, start, end, seed, unevenness)
    return parked._replace(swaps=sorted([*swaps, *parked.swaps], key=lambda swap: swap.time))


def swaps_of(site: Site, start: float, end: float, seed: int, unevenness: float = 1.0) -> list[Swap]:
    """Generate random swaps, repeatable by `seed`, for the types that are never charged in the truck.

    Types without `trucks` and `run_hours` get none. `unevenness` scales how much the work varies.
    """
    fleets = [
        Fleet(kind.name, kind.trucks, kind.run_hours, swap_at=kind.swap_at, empty_soc=kind.empty_soc)
        for kind in site.battery_types
        if kind.trucks and kind.run_hours and not kind.is_parked
    ]
    return swaps_during(fleets, list(_stints(site, start, end)), site.zone, seed, unevenness)


def _stints(site: Site, start: float, end: float) -> Iterator[Stint]:
    """Yield the site's periods of work, which do not overlap and are split at midnight.

    Where shifts overlap, their shares of trucks are added, as in the daemon's typical week. A site without
    shifts works at all hours.
    """
    rota = site.rota if site.shifts else site.with_tables(shifts=(_ALL_HOURS,)).rota
    date = site.local(start).date()
    while (first := max(midnight(site.zone, date), start)) < end:
        last = min(midnight(site.zone, date + dt.timedelta(1)), end)
        turns = list(rota.turns(first, last))
        edges = sorted({min(max(at, first), last) for turn in turns for at in (turn.start, turn.end)})
        for since, until in pairwise(edges):
            if running := [turn for turn in turns if turn.start <= since < turn.end]:
                busy, begun = min(sum(turn.shift.busy for turn in running), 1), running[-1].date
                yield Stint(begun, since, until - since, busy, _factor(site, begun))
        date += dt.timedelta(1)


def _factor(site: Site, date: dt.date) -> float:
    entries = reversed(site.work_calendar)
    return next((entry.factor for entry in entries if entry.covers(date)), 1.0)
