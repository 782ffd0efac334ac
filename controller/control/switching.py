"""Which chargers should be on. The plan proposes; trucks, operators, the limit and the peak decide."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from math import inf

from controller.control.admission import Start, within_limit, within_peak
from controller.control.load import Load
from controller.room.battery import Battery, Stage
from controller.room.rack import SWAP_TAKES_S
from controller.room.schedule import Schedule
from controller.room.starts import StartDue, needed_now, start_due
from controller.room.state import ChargerState
from controller.site.model import Site
from drivers.chargers.reading import State, Want
from drivers.units import HOUR


@dataclass(frozen=True)
class Switches:
    wants: Mapping[str, Want] = field(default_factory=dict)
    limited: frozenset[str] = frozenset()
    """Chargers that would start but for the grid limit or the month's peak."""


def decide(
    load: Load, schedule: Schedule, before: Switches, building_kw: float, other_import_kw: float | None = None
) -> Switches:
    site, room, now = load.site, load.room, load.now
    needed, band = needed_now(room), schedule.band_at(now)
    has_peak = band is not None and band.peak_kw is not None
    is_scarce = has_peak or room.limit_under(site.site.grid_limit_kw) is not None
    wants, starts, starting = {}, [], []
    loose = [
        battery
        for battery in room.awaited.values()
        if battery.stage is Stage.WAITING and start_due(site, room, schedule, battery, needed).at <= now
    ]
    vacated = {b.left for b in room.batteries.values() if b.left and now - b.since < SWAP_TAKES_S}
    # Python 3.11 is slow to look up an enum's member.
    hold, charge = Want.HOLD, Want.CHARGE
    for name, charger in room.chargers.items():
        battery = room.occupant.get(name)
        wants[name], was_on = hold, before.wants.get(name) is charge
        if room.is_halted(charger):
            wants[name] = Want.STOP
        elif charger.trouble == "fault":
            pass
        elif _is_running(charger, battery):
            wants[name] = charge
        elif battery and battery.stage is Stage.ON_CHARGER and battery.evidence.trial != "off":
            # A start that has been ordered may already have happened, so it is not taken back.
            # But an output that we are switching off after the last charge is no such order.
            found_on = name not in before.wants and charger.enabled and charger.state is not State.COMPLETE
            due = start_due(site, room, schedule, battery, needed)
            if was_on or found_on:
                wants[name] = Want.CHARGE
                starting.append(name)
            elif charger.trouble != "offline" and not charger.wavering and due.at <= now:
                starts.append(_start(load, schedule, name, battery, due))
        elif charger.usable and _may_hold_an_empty(site, charger, battery, loose, vacated, now, is_scarce):
            start = Start(True, now, name)
            if sent := None if battery else next((b for b in loose if b.sent_to == name), None):
                start = _start(load, schedule, name, sent, start_due(site, room, schedule, sent, needed))
            starts.append(start._replace(can_wait=True, due=-inf if was_on else now))

    under_the_peak = within_peak(load, band, sorted(starts), starting, other_import_kw)
    admitted = within_limit(load, under_the_peak, starting, building_kw)
    wants.update(dict.fromkeys(admitted, Want.CHARGE))
    return Switches(wants, frozenset(start.charger for start in starts) - set(admitted))


def _is_running(charger: ChargerState, battery: Battery | None) -> bool:
    if charger.state is State.CHARGING or charger.found_on:
        return True
    if battery is None:
        return charger.unknown_since is not None and charger.enabled and charger.state is State.IDLE
    return battery.stage is Stage.CHARGING


def _may_hold_an_empty(
    site: Site,
    charger: ChargerState,
    battery: Battery | None,
    loose: list[Battery],
    vacated: set[str],
    now: float,
    power_is_scarce: bool,
) -> bool:
    """Whether to switch on a charger that has no empty battery on the books. `loose` ones are due."""
    if battery:
        # Its breaker may have tripped, and then it is to go on as soon as that is put right.
        return battery.stage is Stage.DOUBTFUL and charger.state is State.IDLE
    if charger.unknown_since is not None:
        waits = charger.state in (State.CONNECTED, State.IDLE)
        return waits and now - charger.unknown_since >= SWAP_TAKES_S
    if charger.state is State.IDLE and charger.name in vacated:
        # Its full battery left unasked, so an empty one has likely taken its place.
        return True
    if not loose or charger.state is not State.IDLE:
        return False
    # Only current can show that a battery is on a metered charger, so it has to be on to find out.
    if not power_is_scarce:
        return any(battery.type in site.charger_named[charger.name].types for battery in loose)
    return any(battery.sent_to == charger.name for battery in loose)


def _start(load: Load, schedule: Schedule, name: str, battery: Battery, due: StartDue) -> Start:
    """Whether a waiting truck is worth a higher peak is for the plan to say."""
    deadline = battery.emptied_at + load.site.type_named[battery.type].max_wait_hours * HOUR
    planned = schedule.charge_of.get(battery.id)
    return Start(
        can_wait=due.why not in ("ordered", "check", "truck_waits"),
        due=due.at,
        charger=name,
        may_pass_the_peak=load.now >= deadline or due.why in ("ordered", "check", "no_plan"),
        is_planned=planned is not None and planned.start <= load.now,
    )
