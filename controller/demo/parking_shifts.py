"""Park simulated trucks by a site's shifts, for a daemon that runs in real time.

The world's clock may be faster than the daemon's. It then shortens the charges, but not the stays.
"""

import datetime as dt
from collections.abc import Callable
from dataclasses import replace

from controller.demo.staff import Staff
from controller.parking.curve import ProfileTail
from controller.simulation.parked_work import parked_work
from controller.site.fleet import BatteryType
from controller.site.model import Site
from controller.site.standstills import Standstill
from controller.timeline.history import Stay
from controller.world.agenda import Pause, Routine
from drivers.units import DAY, HOUR

_RUN_HOURS = 10.0
"""How long a battery lasts, if the site file does not say."""
_FIRST_TRUCK_SHARE = 0.7
"""The share of a whole charge that a truck lacks if it parks only for the rehearsal."""
_SLACK_S = 4 * HOUR
_SETTLE_S = 3.0
"""The real time that a new daemon gets to switch the chargers off, so that no truck starts by itself."""


def stays_in(site: Site, standstill: Standstill) -> list[Stay]:
    """Generate a stay at a charger for each truck that parks or tops up in one break or night of the site.

    Each stay's `kwh` is the energy from the mains that the truck lacks after its simulated work in the 24
    hours before `standstill`. For a top-up, it is at most the kWh that the break can deliver.
    """
    work = parked_work(_with_fleets(site), standstill.start - DAY, standstill.end, int(standstill.start))
    return [stay for stay in work.stays if stay.unplugged >= standstill.end]


def opening_stays(site: Site, now: float) -> list[Stay]:
    """Return the parked trucks with which `chargeroom devices` starts, as stays that begin at `now`.

    They are the trucks that the shifts put at the chargers at that time. If none has both a need and time to
    wait, one is made up for the site's first parking place, if it has any. Stays that the shifts would not
    explain have a `needed_at`, which the caller announces to the daemon.
    """
    standstill = site.standstills.upcoming(now)
    begun = [stay for stay in stays_in(site, standstill) if stay.plugged_in <= now] if standstill else []
    stays = [_joined_late(site, stay, standstill.end, now) for stay in begun] if standstill else []
    if any(stay.needed_at is None and stay.kwh for stay in stays) or not site.parking.places:
        return stays
    name, kind = next(iter(site.parking.places.items()))
    own = next((stay for stay in stays if stay.type == kind.name), None)
    earliest = now + _whole_charge_s(kind) + _SLACK_S
    needed_at = site.standstills.next_work(earliest) or earliest
    truck = site.charger_named[name].truck or f"T{kind.name}01"
    kwh = _FIRST_TRUCK_SHARE * sum(kind.profile_kwh)
    first = Stay(now, needed_at, kwh, kind.name, truck, name, needed_at)
    return [first, *(stay for stay in stays if stay is not own)]


def park_by_the_shifts(staff: Staff, real_now: Callable[[], float]) -> Routine[None]:
    """A routine that plugs in simulated trucks at each of the site's breaks and nights, and unplugs them.

    It first waits for the daemon, and parks the trucks that should already be there. `real_now` gives the
    daemon's time, which the shifts follow even if the simulated chargers run faster.
    """
    site, speed = staff.world.site, staff.world.clock.speed
    yield Pause(until=lambda: staff.interface.view("tasks"))
    yield Pause(_SETTLE_S * speed)
    began = moment = real_now()
    stays = opening_stays(site, began)
    away_until = {stay.truck: stay.unplugged for stay in stays}
    for stay in stays:
        staff.world.agenda.start(_stay(staff, stay, real_now))
    while standstill := site.standstills.upcoming(moment):
        for stay in stays_in(site, standstill):
            if stay.plugged_in > away_until.get(stay.truck, began):
                yield Pause((stay.plugged_in - real_now()) * speed)
                staff.world.agenda.start(_stay(staff, stay, real_now))
        moment = standstill.end
        yield Pause((moment - real_now()) * speed)


def _stay(staff: Staff, stay: Stay, real_now: Callable[[], float]) -> Routine[None]:
    world = staff.world
    length_s = (stay.unplugged - real_now()) * world.clock.speed
    stretched = replace(stay, unplugged=stay.plugged_in + length_s, needed_at=None)
    world.agenda.start(staff.parkers.park(stretched))

    def charger() -> str | None:
        return next((world.charger_of(pack) for pack, its in world.parked.items() if its is stretched), None)

    if stay.needed_at is not None:
        yield Pause(length_s, until=charger)
        if name := charger():
            needed_at = dt.datetime.fromtimestamp(stay.needed_at, dt.UTC).isoformat(timespec="seconds")
            staff.interface.send("parked", charger=name, type=stay.type, kwh=stay.kwh, needed_at=needed_at)


def _joined_late(site: Site, stay: Stay, needed_at: float, now: float) -> Stay:
    """Return a copy of a parked truck's stay that is plugged in at `now`, for a run that starts midway.

    Unless a whole charge and its rest fit before `needed_at` with an hour to spare, the stay gets that
    deadline, and its need is limited to what can be charged in half of the time left.
    """
    kind = site.type_named[stay.type]
    if needed_at - now >= _whole_charge_s(kind) + HOUR:
        return replace(stay, plugged_in=now)
    fits_kwh = round(ProfileTail(kind.profile_kwh, (needed_at - now) / 2).energy_kwh, 3)
    return replace(stay, plugged_in=now, kwh=min(stay.kwh, fits_kwh), needed_at=needed_at)


def _whole_charge_s(kind: BatteryType) -> float:
    return (len(kind.profile_kwh) + kind.rest_hours) * HOUR


def _with_fleets(site: Site) -> Site:
    """Return the site with `trucks` and `run_hours` filled in for each parked type.

    The defaults are one truck for each parking place, and `_RUN_HOURS`.
    """

    def completed(kind: BatteryType) -> BatteryType:
        places = sum(its is kind for its in site.parking.places.values())
        fleet = {
            "trucks": site.parking.expected[kind.name] or places,
            "run_hours": kind.run_hours or _RUN_HOURS,
        }
        return kind.model_copy(update=fleet)

    return site.with_tables(
        battery_types=tuple(completed(k) if k.is_parked else k for k in site.battery_types)
    )
