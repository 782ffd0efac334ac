"""Replay a scenario through the daemon's engine, jumping from each event to the next."""

import math
import time
from collections import deque
from collections.abc import Callable

from controller.control.engine import Engine
from controller.forecast.memory import RECALL_S, Memory
from controller.forecast.prices import grid_prices
from controller.simulation import synthetic
from controller.simulation.bill import bill_of
from controller.simulation.hardware import Draw, VirtualCharger
from controller.simulation.outcome import Outcome
from controller.simulation.people import People
from controller.simulation.policies import Policy, plan
from controller.simulation.scenario import Scenario, published
from controller.timeline.history import SLOT_S
from controller.timeline.series import Series
from drivers.units import HOUR


def simulate(scenario: Scenario, policy: Policy, progress: Callable[[float], None] | None = None) -> Outcome:
    """`progress` is told the share of the period that has been simulated."""
    began, run = time.perf_counter(), Run(scenario, policy)
    while run.now < scenario.end:
        run.step()
        if progress:
            progress((run.now - scenario.start) / (scenario.end - scenario.start))
    return run.outcome(time.perf_counter() - began)


class Run:
    def __init__(self, scenario: Scenario, policy: Policy) -> None:
        site, now = scenario.site, scenario.start
        self._scenario, self._policy, self.now = scenario, policy, now
        self.engine = Engine(site, _memory_of_the_past(scenario), now)
        self.draws: list[Draw] = []
        self._chargers = {charger.name: VirtualCharger(charger, self.draws, now) for charger in site.chargers}
        self._people = People(self.engine, self._chargers, scenario.mishaps)
        self._swaps = deque(scenario.swaps_between(now, scenario.end))
        self._next_slot = self._next_band = self._next_action = now
        self._next_failure = max(scenario.mishaps.failing_from, now)
        self._sun_kw: float | None = None
        self._building_kw: float | None = None
        self._replans, self._solver_seconds = 0, 0.0

    def step(self) -> None:
        """Do what happens now, and move on to the next moment at which anything does."""
        now, engine, room = self.now, self.engine, self.engine.room
        self._poll(now)
        # A charge that only moves on to its next hour changes no decision, unless starts wait for power.
        if now >= self._next_action or engine.room is not room or engine.switches.limited:
            self._act(now)
        self.now = min(
            self._next_action, self._scenario.end, *(c.next_change for c in self._chargers.values())
        )

    def outcome(self, seconds: float) -> Outcome:
        scenario, site = self._scenario, self._scenario.site
        for charger in self._chargers.values():
            charger.advance(self.now)
        waits = self._people.waits(self.now)
        unfilled_kwh = sum(pack.missing_kwh for pack in self._people.packs())
        mean_price = float(grid_prices(site, scenario.prices, [scenario.start, scenario.end])[0])
        return Outcome(
            **vars(bill_of(scenario, self.draws)),
            swaps=len(scenario.swaps_between(scenario.start, scenario.end)),
            trucks_delayed=len(waits),
            truck_wait_hours=sum(seconds for _, seconds in waits) / HOUR,
            longest_wait_hours=max((seconds for _, seconds in waits), default=0.0) / HOUR,
            wait_cost=sum(site.type_named[swap.type].delay_cost_per_hour * s for swap, s in waits) / HOUR,
            charges_completed=sum(charger.completed for charger in self._chargers.values()),
            battery_moves=self._people.moves,
            unfilled_kwh=unfilled_kwh,
            unfilled_cost=unfilled_kwh * mean_price,
            replans=self._replans,
            solver_seconds=self._solver_seconds,
            seconds=seconds,
        )

    def _poll(self, now: float) -> None:
        scenario, new_slot = self._scenario, now >= self._next_slot
        failing = scenario.mishaps.failing_chargers if now >= self._next_failure else ()
        for name, charger in self._chargers.items():
            due = charger.next_change <= now or (new_slot and charger.is_charging)
            if due or name in failing or now == scenario.start:
                charger.advance(now)
                charger.faulted |= name in failing
                self.engine.sense(name, charger.reading(), now)
        if now >= self._next_failure:
            self._next_failure = math.inf
        if new_slot:
            self._next_slot = (now // SLOT_S + 1) * SLOT_S
            self._sun_kw, self._building_kw = _at(scenario.sun, now), _at(scenario.building, now)

    def _act(self, now: float) -> None:
        scenario, site, engine = self._scenario, self._scenario.site, self.engine
        if now >= self._next_band:
            self._next_band, engine.needs_replan = site.band_start(now) + site.band_s, True
            engine.memory.prices = published(site, scenario.prices, now)
            engine.memory.solar_forecast = published(site, scenario.solar_forecast, now)
        self._hear_power(now)
        engine.tick(now)
        # A poll is quicker than a person: a finished charger is off before the next battery goes on.
        self._switch(now)
        while self._swaps and self._swaps[0].time <= now:
            self._people.swap(self._swaps.popleft())
        self._obey(now)
        if engine.needs_replan:
            schedule = plan(self._policy, engine.situation(now), scenario)
            self._replans += 1
            self._solver_seconds += schedule.solve_seconds
            engine.adopt(schedule, now)
            self._obey(now)
        engine.take_records()
        next_swap = self._swaps[0].time if self._swaps else math.inf
        self._next_action = min(
            self._next_slot, self._next_band, self._next_failure, next_swap, self._people.next_action(now)
        )

    def _hear_power(self, now: float) -> None:
        meter_kw = None
        if self._building_kw is not None:
            chargers_kw = sum(charger.power_kw for charger in self._chargers.values())
            meter_kw = self._building_kw + chargers_kw - (self._sun_kw or 0.0)
        self.engine.hear_power(now, self._sun_kw, meter_kw)

    def _obey(self, now: float) -> None:
        self._people.work(now)
        self._switch(now)

    def _switch(self, now: float) -> None:
        for _ in self._chargers:
            switched = False
            for name, want in self.engine.wants(now).items():
                charger = self._chargers[name]
                if charger.switched_by(want) != charger.enabled:
                    charger.advance(now)
                    charger.enabled, switched = not charger.enabled, True
                    self.engine.sense(name, charger.reading(), now)
            # Near the grid limit, each start waits for the last one to be measured.
            if not (switched and self.engine.switches.limited):
                break


def _at(series: Series, now: float) -> float | None:
    index = int(series.ends.searchsorted(now, "right"))
    return float(series.values[index]) if index < len(series) and series.starts[index] <= now else None


def _memory_of_the_past(scenario: Scenario) -> Memory:
    """As if the daemon had watched since the first swap or reading. It has paid for no peak yet."""
    memory, start = Memory(), scenario.start
    firsts = [start, *(swap.time for swap in scenario.swaps[:1]), *scenario.sun.starts[:1].tolist()]
    since = max(min(firsts), start - RECALL_S)
    past = scenario.swaps_between(since, start)
    for record in synthetic.history(
        scenario.site, past, scenario.sun, since, start, building=scenario.building
    ):
        memory.remember(record)
    return memory
