"""Predict when each waiting truck's battery will be ready.

The plan cannot say, because it is older than the last truck and moves in whole bands. So a discrete-event
simulation runs the room forward, with the room's own rules for placing batteries and the same dispatcher.
It assumes that no truck comes, the plan and the building's load stay, and tasks are done at once.
"""

from collections import Counter
from dataclasses import replace
from math import ceil, inf
from typing import NamedTuple

from controller.control.dispatch import Request, Supply, dispatch, supply_of
from controller.control.load import Load, Taper
from controller.control.switching import Switches, next_band_edge, request_for
from controller.room.battery import FULL, Battery, OnCharger, Stage
from controller.room.charges import unverified
from controller.room.picks import unconfirmed
from controller.room.placement import assign_chargers, can_be_cleared, is_bare
from controller.room.schedule import Schedule
from controller.room.starts import first_to_be_ready, start_due
from controller.room.state import ChargerState
from controller.room.tasks import HAND_OVER_S
from controller.room.timers import QUIET_S, unseen_charge_end
from drivers.chargers.reading import State
from drivers.units import HOUR, MINUTE

MAX_PLACES = 100
"""Trucks beyond this place in their type's queue are given no time."""


def wait_times(
    load: Load, schedule: Schedule, switches: Switches, building_kw: float, other_import_kw: float | None
) -> dict[str, list[float]]:
    """For each type with a queue, predict the time at which a battery will be ready for each waiting truck.

    The times are in epoch seconds and in queue order, and are rounded up to the minute so that the views do
    not change every second. A list has at most `MAX_PLACES`, and is shorter than its queue if too few
    batteries can be charged. `switches` is the present decision. `building_kw` is the most that the building
    may draw, and `other_import_kw` its import after solar.
    """
    forward = _QueueSimulation(load, schedule, switches, building_kw, other_import_kw)
    forward.run()
    return {
        kind: [ceil(at / MINUTE) * MINUTE for at in sorted(forward.ready[kind])[: min(trucks, MAX_PLACES)]]
        for kind, trucks in forward.trucks.items()
    }


class _Run(NamedTuple):
    """A running charge in the simulation that predicts waits: its power curve, and when it ends.

    Current stops at `end`, and the charger is released at `over`. `ready_at_once` is the battery's type if it
    can be taken then. `taper` is None for an unknown battery, which claims a constant power.
    """

    taper: Taper | None
    end: float
    """When the current stops."""
    over: float
    """When the room concludes that the charge is over, and releases its power and its charger."""
    ready_at_once: str | None = None
    """The battery's type, if it can be taken as soon as the charge is over."""


class _QueueSimulation:
    """A discrete-event simulation of the coming charges, to predict when waiting trucks get their batteries.

    It starts from the present room, assumes that no further truck comes, and changes no real state.
    """

    def __init__(
        self,
        load: Load,
        schedule: Schedule,
        switches: Switches,
        building_kw: float,
        other_import_kw: float | None,
    ) -> None:
        self._load, self._schedule, self._powers = load, schedule, (building_kw, other_import_kw)
        self._site, self._room, self._at = load.site, load.room, load.now
        room = load.room
        self.trucks = Counter(truck.type for truck in room.queue)
        self.ready: dict[str, list[float]] = {kind: [] for kind in self._site.type_named}
        """When each battery that is full or has started can be taken."""
        self._is_limited = self._limit_kw() is not None or any(b.peak_kw is not None for b in schedule.bands)
        # The next three are by charger, and have the same keys.
        self._runs: dict[str, _Run] = {}
        self._claim_kw: dict[str, float] = {}
        self._changes_at: dict[str, float] = {}
        self._connected: dict[str, Battery] = {}
        """The empty batteries that wait on a charger."""
        self._requests: dict[tuple[str, bool], Request] = {}
        """By charger, and by whether a truck waits for its battery."""
        self._unplaced: list[Battery] = []
        """The empty batteries that need a charger, and have not been sent to one."""
        self._sent: dict[str, Battery] = {}
        """The battery that is on its way to each charger."""
        self._place_in_list = {name: place for place, name in enumerate(room.batteries)}
        self._open = {name for name, charger in room.chargers.items() if can_be_cleared(room, charger)}
        self._bare = {name for name in self._open if is_bare(room, room.chargers[name])}
        self._full_on: dict[str, tuple[str, float]] = {}
        """For each charger with a battery that is or will be full, its type and when it can be taken."""
        self._probing = {name for name, decision in switches.decisions.items() if decision == "probing"}
        """The metered relays that are on, so that a battery starts as soon as it is connected."""
        self._fetched_by = {
            battery.handout.source: battery.since + HAND_OVER_S
            for battery in unconfirmed(room, self._at, HAND_OVER_S)
            if battery.handout and battery.handout.awaited
        }
        """For each charger whose battery a truck was called to take, until when that may still be there."""
        self._left_on: set[str] = set()
        """The chargers whose charge has just ended, until the next dispatch."""

        for battery in room.batteries.values():
            if battery.type in self.ready and not battery.out_of_service:
                self._add_battery(battery, switches)
        for charger in room.chargers.values():
            if charger.usable and charger.name not in self._runs:
                self._add_unknown_charge(charger)
        self._other_claims = load.claims(
            charger
            for name, charger in room.chargers.items()
            if name not in self._runs and not (name in self._connected and charger.wavering)
        )

    def run(self) -> None:
        """Simulate until a battery is full or charging for each waiting truck, or nothing more can happen.

        The result is left in `ready`: for each type, the times at which its batteries can be taken.
        """
        while not self._room.inhibited and self._at < inf and self._a_truck_lacks_a_battery():
            self._advance_runs()
            self._assign_chargers()
            # Switching is quicker than people, so power is offered before and after each move.
            self._start_charges()
            for name in sorted(self._sent, key=self._move_order):
                self._connect(self._sent.pop(name), name)
                self._start_charges()
            self._at = self._next_event()

    def _add_battery(self, battery: Battery, switches: Switches) -> None:
        charger = self._room.chargers.get(battery.charger or "")
        if battery.stage in FULL:
            rests = self._site.type_named[battery.type].rest_required
            self._note_ready(battery, battery.ready_at if rests else self._at)
        elif self._room.is_movable(battery):
            if battery.sent_to:
                self._sent[battery.sent_to] = battery
                self._open.discard(battery.sent_to)
            else:
                self._unplaced.append(battery)
        elif charger is None or not charger.usable or self._room.is_halted(charger):
            return
        elif battery.stage is Stage.CHARGING:
            end = battery.since + self._load.charge_length_s(charger.name, battery)
            end = end if charger.state is State.IDLE else max(end, self._at)
            self._add_run(charger.name, battery, self._load.running_taper(charger, battery), end)
            self._claim_kw[charger.name] = self._load.claim_kw(charger)
        elif battery.stage is Stage.ON_CHARGER:
            self._connected[charger.name] = battery
            if switches.decisions[charger.name] in ("starting", "found_on"):
                self._start(charger.name)

    def _add_unknown_charge(self, charger: ChargerState) -> None:
        """If the charger holds an unidentified battery, add its charge to the simulation.

        That charge serves no truck, but takes power and a charger until it ends.
        """
        name = charger.name
        if charger.unknown_since is None and not charger.found_on:
            return
        kw, end = self._load.claim_kw(charger), unseen_charge_end(self._site, charger)
        if charger.state is State.COMPLETE:
            end = charger.since + QUIET_S
        elif charger.state is not State.CHARGING:
            kw = self._load.start_kw(name, None)
        end = max(end, self._at)
        self._runs[name], self._claim_kw[name], self._changes_at[name] = _Run(None, end, end), kw, end

    def _a_truck_lacks_a_battery(self) -> bool:
        return any(len(self.ready[kind]) < min(trucks, MAX_PLACES) for kind, trucks in self.trucks.items())

    def _advance_runs(self) -> None:
        for name in sorted(name for name, at in self._changes_at.items() if at <= self._at):
            run = self._runs[name]
            if run.taper and self._at < run.over:
                # While the room waits to be sure of the end, the charge counts as paused.
                self._claim_kw[name] = run.taper.kw_at(self._at if self._at < run.end else run.taper.origin)
                self._changes_at[name] = self._next_change(run)
                continue
            del self._runs[name], self._claim_kw[name], self._changes_at[name]
            self._left_on.add(name)
            if name not in self._sent:
                self._open.add(name)
            if self._site.charger_named[name].capabilities.reports_complete:
                # Reports come one at a time, so each charger is assigned before the next comes free.
                self._assign_chargers()

    def _start_charges(self) -> None:
        """Start the due charges, and switch on the probes, that the dispatcher admits at the simulated time.

        This takes several rounds, because near the limit each start waits for the one before to be measured.
        """
        band, other = self._schedule.band_at(self._at), self._other_claims
        supply = supply_of(self._limit_kw(), band, *self._powers)
        while True:
            due = [request for request in self._waiting_requests() if request.due <= self._at]
            probes, self._left_on = self._probes(supply), set()
            if not (probes or due):
                self._probing = set()
                return
            running_kw = sum(self._claim_kw.values())
            claims = other._replace(
                limit_kw=other.limit_kw + running_kw,
                target_kw=other.target_kw + running_kw,
                charges=other.charges + sum(run.taper is not None for run in self._runs.values()),
            )
            verdicts = dispatch([*due, *probes], supply, claims, self._at)
            admitted = [name for name, verdict in verdicts.items() if verdict == "starting"]
            self._probing = {name for name in admitted if name not in self._connected}
            if not (starting := [name for name in admitted if name in self._connected]):
                return
            for name in starting:
                self._start(name)

    def _waiting_requests(self) -> list[Request]:
        needed, requests = first_to_be_ready(self._connected.values(), self._lacking()), []
        for name, battery in self._connected.items():
            if (key := (name, battery.id in needed)) not in self._requests:
                due = start_due(self._site, self._room, self._schedule, battery, needed)
                self._requests[key] = request_for(self._load, self._schedule, name, battery, due)
            requests.append(self._requests[key])
        return requests

    def _probes(self, supply: Supply) -> list[Request]:
        """Build the dispatcher's requests to probe the free metered relays to which batteries have been sent.

        Such a relay shows a battery only while it is on. Under a grid limit or a demand target, it is probed
        once its own battery is due. Otherwise any due battery that fits it is enough.
        """
        wiring = self._site.charger_named
        relays = [
            name
            for name in self._sent
            if name in self._bare
            and wiring[name].capabilities.detects_only_current
            and (name in self._probing or name in self._left_on or self._fetched_by.get(name, 0) <= self._at)
        ]
        if not relays:
            return []
        sent = {name: b for name, b in self._sent.items() if b.stage is Stage.WAITING and b.order != "hold"}
        coming = {battery.id for battery in sent.values()}
        needed = first_to_be_ready([*self._connected.values(), *sent.values()], self._lacking(), coming)
        due = {
            name: request_for(self._load, self._schedule, name, battery, start)
            for name, battery in sent.items()
            if (start := start_due(self._site, self._room, self._schedule, battery, needed)).at <= self._at
        }
        due_types, probes = {sent[name].type for name in due}, []
        for name in relays:
            if name in due if supply.is_limited else not due_types.isdisjoint(wiring[name].types):
                kw = self._load.start_kw(name, None)
                probe = Request(True, -inf if name in self._probing else self._at, name, kw, kw)
                if its := due.get(name):
                    probe = probe._replace(passes_target_at=its.passes_target_at, planned_at=its.planned_at)
                probes.append(probe)
        return probes

    def _lacking(self) -> dict[str, int]:
        """For each type with a queue, the waiting trucks less the batteries that are full or charging.

        The number is negative if there are more such batteries than trucks.
        """
        return {kind: trucks - len(self.ready[kind]) for kind, trucks in self.trucks.items()}

    def _start(self, name: str) -> None:
        battery = self._connected.pop(name)
        taper = self._load.new_taper(name, battery, self._at)
        self._add_run(name, battery, taper, self._at + self._load.charge_length_s(name, battery))
        for is_needed in (False, True):
            self._requests.pop((name, is_needed), None)

    def _add_run(self, name: str, battery: Battery, taper: Taper, end: float) -> None:
        can = self._site.charger_named[name].capabilities
        over = max(end + (QUIET_S if can.detects_current and not can.reports_complete else 0.0), self._at)
        ready_at = max(end + self._site.type_named[battery.type].required_rest_hours * HOUR, over)
        self._runs[name] = run = _Run(taper, end, over, battery.type if ready_at == over else None)
        self._claim_kw[name], self._changes_at[name] = taper.kw_at(self._at), self._next_change(run)
        self._note_ready(battery, ready_at)

    def _note_ready(self, battery: Battery, ready_at: float) -> None:
        self.ready[battery.type].append(ready_at)
        if battery.charger:
            self._bare.discard(battery.charger)
            self._full_on[battery.charger] = battery.type, ready_at

    def _next_change(self, run: _Run) -> float:
        if run.taper and self._is_limited and self._at < run.end:
            return min(run.taper.next_step(self._at), run.end)
        return run.over

    def _assign_chargers(self) -> None:
        site = self._site
        if not (self._open and self._unplaced and site.rota.is_attended(self._at)):
            return
        self._note_picks()
        served = Counter({kind: sum(at <= self._at for at in self.ready[kind]) for kind in self.trucks})
        # A charge that ends at this very moment serves no truck until it has been reported.
        served.subtract(
            run.ready_at_once for run in self._runs.values() if run.ready_at_once and run.over <= self._at
        )
        awaited_types = {kind for kind, trucks in self.trucks.items() if trucks > served[kind]}
        batteries, placed = self._unplaced, set()
        chargers = [charger for charger in site.chargers if charger.name in self._open]
        for battery, name in assign_chargers(
            site, self._schedule, batteries, chargers, bare=self._bare, awaited_types=awaited_types
        ):
            if name:
                self._sent[name] = replace(battery, sent_to=name)
                self._open.remove(name)
                placed.add(battery.id)
        self._unplaced = [battery for battery in batteries if battery.id not in placed]

    def _note_picks(self) -> None:
        """In the simulation, mark as vacant each charger whose ready battery a waiting truck has taken."""
        for name in self._open & self._full_on.keys():
            kind, ready_at = self._full_on[name]
            if ready_at <= self._at and sum(at < ready_at for at in self.ready[kind]) < self.trucks[kind]:
                self._bare.add(name)
                self._fetched_by[name] = ready_at + HAND_OVER_S
                del self._full_on[name]

    def _move_order(self, name: str) -> tuple[float, int]:
        """The sort key that says how soon people put the battery that was sent to the charger `name` on it.

        They follow the task list, which is ordered by planned start, and then as in the inventory.
        """
        battery = self._sent[name]
        planned = self._schedule.charge_of.get(battery.id)
        return planned.start if planned else inf, self._place_in_list[battery.id]

    def _connect(self, battery: Battery, name: str) -> None:
        if battery.order == "hold":
            return
        moved = unverified(battery) if battery.charger else battery.with_doubt(None)
        self._connected[name] = replace(moved, location=OnCharger(name), sent_to=None)
        if name in self._runs or name in self._probing:
            # The relay is on already.
            self._start(name)

    def _next_event(self) -> float:
        events = [*self._changes_at.values(), *(r.next_change(self._at) for r in self._waiting_requests())]
        if self._connected:
            events.append(next_band_edge(self._schedule, self._at))
        if (limit := self._room.limit) and limit.until is not None and limit.until > self._at:
            events.append(limit.until)
        fitting = {kind for name in self._open for kind in self._site.charger_named[name].types}
        if any(battery.type in fitting for battery in self._unplaced):
            events.append(self._site.rota.next_attended(self._at) or inf)
        return min(events, default=inf)

    def _limit_kw(self) -> float | None:
        site_limit_kw, limit = self._site.site.grid_limit_kw, self._room.limit
        has_lifted = limit is not None and limit.until is not None and limit.until <= self._at
        return site_limit_kw if has_lifted else self._room.limit_under(site_limit_kw)
