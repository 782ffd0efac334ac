"""Decide for each charger whether it should be on, and why. Starts go through the dispatcher."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from math import inf

from controller.control.dispatch import Claims, Request, Supply, dispatch, supply_of
from controller.control.load import Load, unconfirmed_kw
from controller.control.truck_switching import TruckSurvey
from controller.protocol.payloads import Decision
from controller.room.battery import Battery, InRack, Stage
from controller.room.picks import unconfirmed
from controller.room.rack import SWAP_TAKES_S
from controller.room.schedule import Schedule
from controller.room.starts import StartDue, needed_now, start_due
from controller.room.state import ChargerState
from controller.room.tasks import HAND_OVER_S
from drivers.chargers.reading import State, Want
from drivers.units import HOUR


@dataclass(frozen=True)
class Switches:
    """The result of a switching decision: each charger's wanted state, its reason, and how long it holds.

    `limited` names the chargers whose request the dispatcher refused. The decision holds until `valid_until`
    while the room and the plan stay the same and, if `depends_on_power`, the power readings too.
    """

    wants: Mapping[str, Want] = field(default_factory=dict)
    decisions: Mapping[str, Decision] = field(default_factory=dict)
    """The reason for each of `wants`."""
    limited: frozenset[str] = frozenset()
    """The chargers whose charge is due, and was refused by the dispatcher."""
    valid_until: float = -inf
    """With the same room, plan and power, the decision is the same until then."""
    depends_on_power: bool = False
    """Whether a change of the chargers' or the building's power could change the decision."""


def decide(
    load: Load, schedule: Schedule, before: Switches, building_kw: float, other_import_kw: float | None = None
) -> Switches:
    """Decide whether each charger should charge, hold or stop at the moment `load.now`, and why.

    Running charges go on, and due ones start if the dispatcher admits them under the grid limit and the
    demand target. `before` is the previous decision. `building_kw` is the most that the building may draw,
    and `other_import_kw` its import after solar, if that is known. Under a grid limit, no start is admitted
    until every charger has been read. Nothing is switched here.
    """
    room, now, band = load.room, load.now, schedule.band_at(load.now)
    supply = supply_of(room.limit_under(load.site.site.grid_limit_kw), band, building_kw, other_import_kw)
    if supply.limit_kw < inf and len(load.readings) < len(room.chargers):
        supply = supply._replace(limit_kw=-inf)
    survey = _Survey(load, schedule, before, supply)
    wants, decisions, trucks = survey.wants, survey.decisions, survey.trucks
    requests = [*survey.requests, *trucks.requests]

    depends_on_power = bool(requests or trucks.standby) and supply.is_limited
    starting = survey.starting | trucks.starting
    claims = load.claims(room.chargers.values(), starting) if depends_on_power else Claims()
    limited, verdicts = set(), dispatch(requests, supply, claims, now)
    for name in trucks.standby_within(supply.limit_kw - claims.limit_kw, requests, verdicts):
        wants[name], decisions[name] = Want.CHARGE, "probing"
    for name, verdict in verdicts.items():
        if verdict == "starting":
            wants[name] = Want.CHARGE
            decisions[name] = "probing" if name in survey.probes else "starting"
        else:
            decisions[name] = verdict
            limited.add(name)

    changes = [*survey.timers, *trucks.timers, *(request.next_change(now) for request in requests)]
    changes.append(next_band_edge(schedule, now))
    changes.append(load.next_taper_step() if depends_on_power else inf)
    valid_until = min((at for at in changes if at > now), default=inf)
    return Switches(wants, decisions, frozenset(limited), valid_until, depends_on_power)


def request_for(load: Load, schedule: Schedule, name: str, battery: Battery, due: StartDue) -> Request:
    """Build the dispatcher's request to start charging an empty battery on the charger `name`.

    `due` says when and why the start is due, and so whether it is urgent. A waiting truck alone does not let
    a charge exceed the demand target: the plan decides whether it is worth a higher peak.
    """
    deadline = battery.emptied_at + load.site.type_named[battery.type].max_wait_hours * HOUR
    planned, kw = schedule.charge_of.get(battery.id), load.start_kw(name, battery)
    return Request(
        can_wait=due.why not in ("ordered", "check", "truck_waits"),
        due=due.at,
        charger=name,
        kw=kw,
        unconfirmed_kw=unconfirmed_kw(kw, load.room.chargers[name]),
        passes_target_at=-inf if due.why in ("ordered", "check", "no_plan") else deadline,
        planned_at=planned.start if planned else inf,
    )


def next_band_edge(schedule: Schedule, now: float) -> float:
    """When the plan's next band begins or its present one ends, so that the demand target may change.

    The result is infinite once the plan has no band left.
    """
    band = next((band for band in schedule.bands if band.end > now), None)
    return inf if band is None else band.start if band.start > now else band.end


class _Survey:
    """The first stage of a switching decision: one pass over all chargers, made on construction.

    It sets the wanted state of each charger that needs no new power, and lists a request to the dispatcher
    for each that does.
    """

    def __init__(self, load: Load, schedule: Schedule, before: Switches, supply: Supply) -> None:
        self._load, self._schedule, self._before, self._supply = load, schedule, before, supply
        self._room, self._now, self._needed = load.room, load.now, needed_now(load.room)
        self.wants: dict[str, Want] = {}
        self.decisions: dict[str, Decision] = {}
        self.requests: list[Request] = []
        self.starting: set[str] = set()
        """The chargers that were ordered on before, and show no current yet."""
        self.probes: set[str] = set()
        """The chargers that are to be on only to find out whether they hold an empty battery."""
        self.timers: list[float] = []
        """The times that were compared with the present. The decision may change at each of them."""
        self._unplaced = {
            name: battery
            for name, battery in self._room.awaited.items()
            if battery.stage is Stage.WAITING and self._has_come(self._due(battery).at)
        }
        """The due batteries that were sent to each charger, and have not shown there."""
        self._vacated = {
            battery.location.left
            for battery in self._room.batteries.values()
            if type(battery.location) is InRack
            and battery.location.left
            and not self._has_come(battery.since + SWAP_TAKES_S)
        }
        self.trucks = TruckSurvey(load, schedule, before.wants)
        self._being_fetched = {
            battery.handout.source
            for battery in (unconfirmed(self._room, self._now, HAND_OVER_S) if self._unplaced else ())
            if battery.handout and battery.handout.awaited and not self._has_come(battery.since + HAND_OVER_S)
        }
        """The chargers whose full battery a waiting truck has just been called to take."""
        for name, charger in self._room.chargers.items():
            self.wants[name], self.decisions[name] = self._look_at(charger, self._room.occupant.get(name))

    def _look_at(self, charger: ChargerState, battery: Battery | None) -> tuple[Want, Decision]:
        if self._room.is_halted(charger):
            if self._room.inhibited:
                return Want.STOP, "inhibited"
            return Want.STOP, "unavailable" if charger.out_of_service else "held"
        if charger.trouble == "fault":
            return Want.HOLD, "unavailable"
        if charger.name in self._room.trucks or charger.name in self._load.site.parking.dedicated:
            return self.trucks.look_at(charger)
        if charger.found_on:
            return Want.CHARGE, "found_on"
        if self._has_replaced_a_running_charge(charger, battery):
            return Want.HOLD, "awaiting_readings"
        if _is_running(charger, battery):
            return Want.CHARGE, "charging"
        if battery and battery.stage is Stage.ON_CHARGER:
            return self._look_at_empty_battery(charger, battery)
        if not charger.usable:
            return Want.HOLD, "unavailable"
        if self._may_hold_an_empty(charger, battery):
            self.probes.add(charger.name)
            self.requests.append(self._probe(charger.name, battery))
        return Want.HOLD, "idle"

    def _has_replaced_a_running_charge(self, charger: ChargerState, battery: Battery | None) -> bool:
        """Whether an empty battery was reported on a charger that was last known to be charging another one.

        This is usual after an outage. The new battery must not inherit the old one's admission.
        """
        if not (battery and battery.stage is Stage.ON_CHARGER and charger.state is State.CHARGING):
            return False
        reading = self._load.readings.get(charger.name)
        return reading is None or reading.state is not State.CHARGING

    def _look_at_empty_battery(self, charger: ChargerState, battery: Battery) -> tuple[Want, Decision]:
        name, wanted_before = charger.name, self._before.wants.get(charger.name)
        if battery.evidence.trial == "off":
            return Want.HOLD, "not_due"
        # A start that was ordered may already have happened, so it is not taken back. An output that is on
        # at the first decision counts as ordered, unless it is still on from a finished charge.
        is_on_at_first = wanted_before is None and charger.enabled and charger.state is not State.COMPLETE
        if wanted_before is Want.CHARGE or is_on_at_first:
            self.starting.add(name)
            return Want.CHARGE, "starting"
        if charger.trouble == "offline":
            return Want.HOLD, "unavailable"
        if not self._has_come((due := self._due(battery)).at):
            return Want.HOLD, "not_due"
        if not charger.wavering:
            self.requests.append(request_for(self._load, self._schedule, name, battery, due))
        return Want.HOLD, "awaiting_readings"

    def _may_hold_an_empty(self, charger: ChargerState, battery: Battery | None) -> bool:
        """Whether to probe a charger: to switch it on although the inventory has no empty battery there.

        That is so if its battery is doubtful or unidentified, its full battery has just left unasked, or it
        is a metered relay on which a due battery may have been put.
        """
        if battery:
            # The breaker may have tripped, and then the charge should go on as soon as it is reset.
            return battery.stage is Stage.DOUBTFUL and charger.state is State.IDLE
        if charger.unknown_since is not None:
            waits = charger.state in (State.CONNECTED, State.IDLE)
            return waits and self._has_come(charger.unknown_since + SWAP_TAKES_S)
        if charger.state is not State.IDLE:
            return False
        if charger.name in self._vacated:
            # Its full battery left unasked, so an empty one has probably taken its place.
            return True
        if charger.name in self._being_fetched and not charger.enabled:
            # The full battery may still be there, and its top-up would be taken for the empty one's charge.
            return False
        # Only current can show a battery on a metered relay, so the relay must be on to find out.
        if self._supply.is_limited:
            return charger.name in self._unplaced
        fitting = self._load.site.charger_named[charger.name].types
        return any(unplaced.type in fitting for unplaced in self._unplaced.values())

    def _probe(self, name: str, battery: Battery | None) -> Request:
        """Build the request to switch on a charger only to find out whether it holds an empty battery.

        A probe is never urgent. One that is already on goes before other requests that can wait.
        """
        kw, charger = self._load.start_kw(name, battery), self._room.chargers[name]
        due = -inf if self._before.decisions.get(name) == "probing" else self._now
        probe = Request(True, due, name, kw, unconfirmed_kw(kw, charger) if battery else kw)
        if battery is None and (sent := self._unplaced.get(name)):
            its = request_for(self._load, self._schedule, name, sent, self._due(sent))
            return probe._replace(passes_target_at=its.passes_target_at, planned_at=its.planned_at)
        return probe

    def _due(self, battery: Battery) -> StartDue:
        return start_due(self._load.site, self._room, self._schedule, battery, self._needed)

    def _has_come(self, moment: float) -> bool:
        self.timers.append(moment)
        return moment <= self._now


def _is_running(charger: ChargerState, battery: Battery | None) -> bool:
    if charger.state is State.CHARGING:
        return True
    if battery is None:
        return charger.unknown_since is not None and charger.enabled and charger.state is State.IDLE
    return battery.stage is Stage.CHARGING
