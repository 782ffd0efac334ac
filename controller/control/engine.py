"""The engine turns events and readings into wanted charger states and history. It has no clock or I/O."""

import math
from collections import deque
from dataclasses import replace
from typing import NamedTuple

from controller.control.building import Building
from controller.control.io_settings import IoSettings
from controller.control.ledger import Ledger
from controller.control.load import Load, estimated_kw
from controller.control.metering import ReadingPair, TruckLoad
from controller.control.replan_triggers import ReplanTriggers, updated_triggers
from controller.control.switching import Switches, decide
from controller.control.wait_times import wait_times
from controller.forecast.memory import Memory
from controller.parking import rules as parking
from controller.parking.draft import ParkingDraft
from controller.protocol.events import Arrival
from controller.replan.situation import Situation
from controller.room.draft import Answer, Draft, Refusal
from controller.room.gate import is_proved
from controller.room.observations import STEADY_S, Observer
from controller.room.refit import Trust
from controller.room.retime import shifted
from controller.room.rules import Event, Inhibited, Metered, Resumed, SiteLoaded, Tick
from controller.room.schedule import Schedule, TruckStart
from controller.room.state import MeterTotals, Room
from controller.site.fleet import BatteryType
from controller.site.model import Site
from controller.timeline.history import SLOT_S, ChargeRun, Record, WrongPick
from drivers.chargers.reading import Reading, State, Want
from drivers.units import MINUTE

FIRST_METER_READING_S = 2 * MINUTE
"""How long starts wait for a grid meter that has not been heard yet."""


class _Inputs(NamedTuple):
    """The cache key of a switching decision or of predicted waits: the inputs from which it was computed."""

    room: Room
    schedule: Schedule
    site_powers: tuple[float, float | None]
    time: float

    def are_those_of(self, engine: "Engine") -> bool:
        return self.room is engine.room and self.schedule is engine.schedule


class Engine:
    """Holds the room, the schedule and the ledger, and decides what each charger should do.

    The engine reads no clock. It takes the time as an argument, so the daemon and the simulation can run the
    same code. `memory` holds the prices and the recent history, and the engine adds its records to it.
    """

    def __init__(
        self,
        site: Site,
        memory: Memory,
        now: float,
        room: Room | None = None,
        schedule: Schedule | None = None,
        ledger: Ledger | None = None,
        io: IoSettings | None = None,
    ) -> None:
        self.site, self.memory = site, memory
        self.room = room or Room()
        self.schedule = schedule or Schedule()
        self.ledger = ledger or Ledger()
        self.switches = Switches()
        self._wants: dict[str, Want] = {}
        self._wait_times: dict[str, list[float]] = {}
        self._decided_on: _Inputs | None = None
        self._predicted_on: _Inputs | None = None
        self.readings: dict[str, Reading] = {}
        self.solar_kw: float | None = None
        self.wrong_picks: deque[WrongPick] = deque(maxlen=20)
        self._triggers: ReplanTriggers = None
        self._io = io or IoSettings()
        self.building = Building(self._io.meter_lag_s)
        self._watched_until = self._started_at = now
        self._records: list[Record] = []
        self.load_site(site, now)

    def load_site(self, site: Site, now: float) -> None:
        """Switch to a new site file: fit the room to it, and mark the plan as out of date.

        The chargers' readings and the switching decisions are forgotten, so each charger must be read again.
        """
        if site.meter != self.site.meter:
            self.building = Building(self._io.meter_lag_s)
        self.site, self._triggers = site, None
        if self.schedule.peak_aims_kw:
            self.schedule = replace(self.schedule, peak_aims_kw=())
        self.readings, self.switches = {}, Switches()
        self._decided_on = self._predicted_on = None
        self.observer = Observer(max(STEADY_S, 1.5 * self._io.poll_s))
        self._apply(SiteLoaded(), now)
        addresses = {charger.address for charger in self.room.chargers.values()}
        self.ledger.marks = {at: mark for at, mark in self.ledger.marks.items() if at in addresses}
        if site.inhibit is None:
            self._apply(Inhibited(False), now)

    def handle(self, event: Event, now: float) -> Answer:
        """Apply an event, such as a swap or a command, to the room, and return the answer for its sender.

        Raises `Refusal` if the rules reject the event, which is then not applied. An acceptable arrival
        confirms each battery that has just appeared on a free charger, so their debouncing ends first.
        """
        appeared = self.observer.just_appeared(self.room) if isinstance(event, Arrival) else []
        # The rules run twice: a refused arrival must confirm nothing, and an accepted one must be applied to
        # the room that has the confirmed batteries in it.
        if appeared and self._accepts(event, now):
            for name in appeared:
                self.observer.corroborate(name)
                self._observe(name, now)
        return self._apply(event, now)

    def resume(self, away_s: float, now: float, trust: Trust = "known") -> None:
        """Lower the trust in the inventory, after the daemon was down for `away_s` seconds.

        Chargers must be read again, and after a long or uncertain outage the racks and the full batteries on
        idle chargers are doubted too. `trust` says whether `away_s` is `known`, `unconfirmed` because the
        clock is not synchronised, or `unknown` because the clock is plainly wrong.
        """
        self._apply(Resumed(away_s, trust), now)

    def sense(self, name: str, reading: Reading, now: float) -> None:
        """Take one reading of the charger `name`: record its energy, debounce it, and update the room."""
        before, self.readings[name] = self.readings.get(name), reading
        if before is None or (self.switches.depends_on_power and _draws_differently(before, reading)):
            self._decided_on = None
        address = self.room.chargers[name].address
        mark = self.ledger.marks.get(address)
        if before and (before.state is State.OFFLINE or (mark and now - mark.time > SLOT_S + self._io.lag_s)):
            before = None
        is_as_before = reading == before and name not in self.observer.surprises
        if mark and is_as_before and not mark.run_kwh and mark.skip_if_idle(reading, reading, now):
            return  # Most readings are of an idle charger, and say nothing new.
        charger, battery = self.site.charger_named[name], self.room.occupant.get(name)
        truck = self._truck_load(name, now)
        self.ledger.read(self.site, address, ReadingPair(charger, battery, before, reading, now, truck))
        self._observe(name, now)

    @property
    def can_switch(self) -> bool:
        return self._io.can_switch

    def meter_totals(self, address: str) -> MeterTotals:
        """The running kWh and charging seconds of the charger at the Modbus `address`, or zeros if unread."""
        return self.ledger.meter_totals(address)

    def usual_profile(self, kind: BatteryType) -> tuple[float, ...]:
        """The kWh that a full charge of this type usually draws in each hour.

        This is learned from metered charges, and is the site file's profile until there are enough of those.
        """
        return self.memory.profile_kwh(kind)

    def read_at(self, address: str) -> float:
        """When the charger at `address` last answered a poll, or minus infinity if it never has."""
        return mark.time if (mark := self.ledger.marks.get(address)) else -math.inf

    def hear_power(
        self,
        now: float,
        solar_kw: float | None,
        meter_kw: float | None,
        *,
        is_new: bool = True,
        unseen_solar_kw: float = 0.0,
    ) -> None:
        """Record the solar output and the grid meter's import, and estimate the building's load from them.

        Each is None if there is no fresh reading. `is_new` is false if the meter's reading has been passed in
        before, and the estimate then stays as it is. `unseen_solar_kw` is the most solar power that silent
        inverters may be producing.
        """
        self._watch(now)
        self.solar_kw = solar_kw
        self.building.note_unseen_solar(unseen_solar_kw)
        if meter_kw is not None or self.site.meter:
            self.building.note_chargers(now, self.load(now).total_kw())
        if meter_kw is None:
            self.building.lose()
        elif is_new:
            self.building.hear(now, meter_kw, solar_kw or 0.0, self.site.site.grid_limit_kw)

    @property
    def building_kw(self) -> float | None:
        """The estimated load of the building without the chargers, or None without a trustworthy reading."""
        return self.building.load_kw

    @property
    def limit_kw(self) -> float | None:
        """The grid limit in force: the lower of the site file's and a command's, or None if neither."""
        return self.room.limit_under(self.site.site.grid_limit_kw)

    def tick(self, now: float) -> None:
        """Apply the rules that depend on elapsed time, and price the quarter hours that have ended."""
        self._watch(now)
        self._apply(Tick(), now)
        self._keep(self.ledger.settle(self.site, self.memory.prices, now - self._io.lag_s))

    def step_clock(self, seconds: float, now: float) -> None:
        """Shift all timestamps after the system clock has jumped by `seconds` and reads `now`.

        The plan's charges and bands are dropped, and the plan is marked as out of date. Recent wrong picks
        are forgotten, as is whatever `room.retime.shifted` drops, such as the swaps kept for undo.
        """
        self.room = shifted(self.room, seconds)
        self.ledger.shift(seconds)
        self.observer.shift(seconds)
        self.building.shift(seconds)
        self._watched_until += seconds
        self._started_at += seconds
        self.wrong_picks.clear()
        trucks: dict[str, TruckStart] | None = None if self.schedule.truck_starts is None else {}
        # The old plan's times are meaningless now. Planned charges wait until the new plan comes.
        self.schedule = replace(self.schedule, made=now, charges=(), bands=(), truck_starts=trucks)
        self.outdate_plan()

    def take_over(self, other: "Engine") -> None:
        """Replace this engine's state with that of `other`, and mark the plan as out of date.

        The state is shared and not copied, so `other` must not be used again. This engine keeps only its
        switching decisions, so that a charger that was ordered to start is not switched off again.
        """
        vars(self).update(vars(other), switches=self.switches, _decided_on=None)
        self.outdate_plan()

    @property
    def needs_replan(self) -> bool:
        return self._triggers != ()

    def outdate_plan(self) -> None:
        self._triggers = None

    def situation(self, now: float) -> Situation:
        """Return the snapshot from which the next plan is made, and clear the replan triggers.

        So `needs_replan` is false afterwards, until something changes again.
        """
        triggers, self._triggers = self._triggers, ()
        reserved_kw = self.load(now).reserved_kw() if self.limit_kw is not None else 0.0
        known = self.site, self.room, self.memory.copy(), now, self.schedule
        powers = {
            name: kw for name in self.room.trucks if (r := self.readings.get(name)) and (kw := r.power_kw)
        }
        return Situation(*known, self.solar_kw, self.building_kw, reserved_kw, triggers or None, powers)

    def adopt(self, schedule: Schedule, now: float) -> None:
        """Follow a new schedule from now on, and apply the rules that depend on time to it at once."""
        self.schedule = schedule
        self.tick(now)

    def wants(self, now: float) -> dict[str, Want]:
        """Decide whether each charger should charge, hold or stop, and return that by the charger's name.

        A charger that has not been read yet is left out, so that nothing is written to it. The result is
        cached, and is the same object until an input changes. A new decision is also kept in `switches`, with
        its reasons.
        """
        if self._decision_still_holds(now):
            return self._wants
        before, powers = self.switches, self._site_powers(now)
        self.switches = decide(self.load(now), self.schedule, before, *powers)
        # A decision depends on the one before, so it is kept only once it repeats.
        has_settled = self.switches.wants == before.wants
        self._decided_on = _Inputs(self.room, self.schedule, powers, now) if has_settled else None
        self._wants = {name: want for name, want in self.switches.wants.items() if name in self.readings}
        return self._wants

    def wait_times(self, now: float) -> dict[str, list[float]]:
        """For each type with a queue, the time at which a battery should be ready for each waiting truck.

        The times are in epoch seconds and in queue order. A list is shorter than its queue if too few
        batteries can be charged, or the queue is very long. The result is cached for up to a minute.
        """
        if not self.room.queue:
            return {}
        # The times are in whole minutes, so a change of power alone can wait for the next minute.
        last = self._predicted_on
        if not (last and last.are_those_of(self) and last.time // MINUTE == now // MINUTE):
            load, powers = self.load(now), self._site_powers(now)
            switches = decide(load, self.schedule, self.switches, *powers)
            self._wait_times = wait_times(load, self.schedule, switches, *powers)
            self._predicted_on = _Inputs(self.room, self.schedule, powers, now)
        return self._wait_times

    @property
    def charges_unaided(self) -> bool:
        """Whether the chargers should charge by themselves if the daemon falls silent.

        The site's `fallback` decides. Without that key, they do only if neither the site file nor a command
        sets a grid limit. They never do during an inhibit.
        """
        limited = self.room.limit is not None and self.site.site.fallback is None
        return self.site.charges_unaided and not (self.room.inhibited or limited)

    def load(self, now: float) -> Load:
        """A calculator of the chargers' present power and claims at `now`."""
        return Load(self.site, self.room, self.readings, self.memory.profile_kwh, now)

    def take_records(self) -> list[Record]:
        """Return the history records made since the last call, and forget them."""
        records, self._records = self._records, []
        return records

    def _decision_still_holds(self, now: float) -> bool:
        last, switches = self._decided_on, self.switches
        if not (last and last.are_those_of(self) and last.time <= now < switches.valid_until):
            return False
        return not switches.depends_on_power or last.site_powers == self._site_powers(now)

    def _site_powers(self, now: float) -> tuple[float, float | None]:
        """Return the most kW that the building may draw, and the building's load less the solar output.

        The first, for the grid limit, is 0 without a limit, and infinite while the meter's first readings are
        awaited. The second, for the demand target, may be negative, and is None without a trustworthy
        reading.
        """
        at_most_kw = 0.0 if self.limit_kw is None else self._building_at_most_kw(now)
        return at_most_kw, None if self.building_kw is None else self.building_kw - (self.solar_kw or 0.0)

    def _building_at_most_kw(self, now: float) -> float:
        highest_kw, wait_s = self.building.highest_kw, FIRST_METER_READING_S + self._io.meter_lag_s
        if highest_kw is not None and self.building_kw is not None:
            return highest_kw
        if (
            highest_kw is None
            and self.site.meter
            and self._io.meter_lag_s
            and now - self._started_at < wait_s
        ):
            return math.inf
        return max(highest_kw or self.building_kw or 0.0, self.memory.building_kw(self.site, now))

    def _observe(self, name: str, now: float) -> None:
        def is_due() -> bool:
            return is_proved(self._draft(now), self.room.occupant[name])

        reading, presence = self.readings[name], self.site.charger_named[name].capabilities.detects_battery
        if seen := self.observer.observe(self.room, name, reading, now, presence=presence, is_due=is_due):
            self._apply(seen, now)

    def _draft(self, now: float) -> Draft:
        return Draft(self.site.swap_room, self.room, self.schedule, self, now)

    def _accepts(self, event: Event, now: float) -> bool:
        """Whether the rules would accept the event. It is tried on a draft, so nothing changes."""
        try:
            self._run_rules(self._draft(now), event)
        except Refusal:
            return False
        return True

    def _run_rules(self, draft: Draft, event: Event) -> Answer:
        return parking.apply(ParkingDraft(draft, self.site, self.memory.truck_charges), event)

    def _truck_load(self, name: str, now: float) -> TruckLoad | None:
        if (truck := self.room.trucks.get(name)) is None:
            return None
        charger = self.room.chargers[name]
        middle = (max(self.read_at(charger.address), truck.since) + now) / 2
        return TruckLoad(truck.type, estimated_kw(self.site, charger, truck, middle))

    def _apply(self, event: Event, now: float) -> Answer:
        before, draft = self.room, self._draft(now)
        answer = self._run_rules(draft, event)
        self.room = draft.room
        self._triggers = updated_triggers(
            self._triggers, before, self.room, event, is_pressed=self.schedule.is_pressed
        )
        for record in draft.records:
            if isinstance(record, ChargeRun):
                record = self._with_energy(record, before, now)
            elif isinstance(record, WrongPick):
                self.wrong_picks.append(record)
            self._keep([record])
        return answer

    def _with_energy(self, run: ChargeRun, before: Room, now: float) -> ChargeRun:
        charger = before.chargers.get(run.charger)
        hourly_kwh, metered = self.ledger.end_run(charger.address if charger else "")
        if metered and run.completed and run.from_empty:
            self._apply(Metered(run.battery, sum(hourly_kwh)), now)
        return replace(run, hourly_kwh=hourly_kwh, metered=metered)

    def _keep(self, records: list[Record]) -> None:
        for record in records:
            self.memory.remember(record)
        self._records += records

    def _watch(self, now: float) -> None:
        self.ledger.watch(self._watched_until, now, self.solar_kw, self.building_kw)
        self._watched_until = max(now, self._watched_until)


def _draws_differently(before: Reading, reading: Reading) -> bool:
    return before.state is not reading.state or before.power_kw != reading.power_kw
