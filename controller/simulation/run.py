"""Simulate a scenario under one policy."""

import math
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial

from controller.billing.prices import grid_prices
from controller.forecast.memory import RECALL_S, Memory
from controller.simulation import synthetic
from controller.simulation.bill import Stretch, bill_of
from controller.simulation.outcome import Outcome
from controller.simulation.policies import Policy, plan
from controller.simulation.scenario import Scenario, published
from controller.simulation.stays import is_top_up, past_charges
from controller.simulation.virtual_room import VirtualRoom
from controller.timeline.history import SLOT_S
from controller.timeline.series import Series
from controller.world.agenda import Pause, Routine
from controller.world.operators import Manner
from drivers.simulated.charger_physics import Fault
from drivers.units import HOUR


def simulate(scenario: Scenario, policy: Policy, progress: Callable[[float], None] | None = None) -> Outcome:
    """Simulate the scenario under a policy, and return its costs and service figures.

    `progress` is called with the fraction of the period that has been simulated. Without
    `scenario.timer_hours`, the policy `timer` charges on arrival.
    """
    began, run = time.perf_counter(), Run(scenario, policy)
    while run.now < scenario.end:
        run.step(scenario.end)
        if progress:
            progress((run.now - scenario.start) / (scenario.end - scenario.start))
    return run.outcome(time.perf_counter() - began)


class Run(VirtualRoom):
    """One simulation in progress, which replays a scenario's swaps and parked trucks under a policy.

    It runs the real engine against simulated chargers and people in virtual time. Call `step` until the end,
    and then `outcome` for the results.
    """

    def __init__(self, scenario: Scenario, policy: Policy) -> None:
        super().__init__(scenario.site, _initial_memory(scenario), scenario.start, scenario.faults, Manner())
        self._scenario, self._policy = scenario, policy
        self._stretches: list[Stretch] = []
        self._replans, self._solver_seconds = 0, 0.0
        for charger in scenario.site.chargers:
            self.chargers[charger.name].on_draw = partial(self._note_draw, charger.solar)
        for routine in (self._failures(), self._trucks(), self._parking(), self._boundaries()):
            self.world.agenda.start(routine)

    def outcome(self, seconds: float) -> Outcome:
        """Return the costs and service figures so far. `seconds` is the real time that the run has taken.

        Before the end, `swaps` already counts the whole scenario's, and `move_cost` is for moves beyond that
        number.
        """
        scenario, site, score = self._scenario, self._scenario.site, self.world.score
        waits = [*score.waits, *((swap, self.now - since) for swap, since in score.waiting)]
        left = score.departures
        needed_kwh, delivered_kwh = sum(d.stay.kwh for d in left), sum(d.delivered_kwh for d in left)
        unfilled_kwh = sum(pack.missing_kwh for pack in (*self.world.packs(), *self.world.parked))
        unfilled_kwh += needed_kwh - delivered_kwh
        mean_price = float(grid_prices(site, scenario.prices, [scenario.start, scenario.end])[0])
        swaps = len(scenario.swaps_between(scenario.start, scenario.end))
        return Outcome(
            **vars(bill_of(scenario, self._stretches)),
            swaps=swaps,
            trucks_delayed=len(waits),
            truck_wait_hours=sum(seconds for _, seconds in waits) / HOUR,
            longest_wait_hours=max((seconds for _, seconds in waits), default=0.0) / HOUR,
            wait_cost=sum(site.type_named[swap.type].delay_cost_per_hour * s for swap, s in waits) / HOUR,
            charges_completed=sum(charger.completed for charger in self.chargers.values()),
            battery_moves=score.moves,
            unattended_moves=score.unattended_moves,
            move_cost=max(score.moves - swaps, 0) * site.site.move_cost,
            flat_advised=len(score.flat_advised),
            unrested_taken=score.unrested,
            checks_asked=score.checks_asked,
            unfilled_kwh=unfilled_kwh,
            unfilled_cost=unfilled_kwh * mean_price,
            parked_needed_kwh=needed_kwh,
            parked_delivered_kwh=delivered_kwh,
            trucks_short=sum(departure.is_short for departure in left),
            parked_late_hours=sum(departure.late_s for departure in left) / HOUR,
            parked_late_cost=sum(site.type_named[d.stay.type].delay_cost_per_hour * d.late_s for d in left)
            / HOUR,
            replans=self._replans,
            solver_seconds=self._solver_seconds,
            seconds=seconds,
        )

    def _note_draw(self, solar: bool, start: float, end: float, power_kw: float) -> None:
        self._stretches.append(Stretch(solar, start, end, power_kw))

    def _trucks(self) -> Routine[None]:
        for swap in self._scenario.swaps_between(self._scenario.start, self._scenario.end):
            yield Pause(swap.time - self.now)
            self.world.agenda.start(self.drivers.swap(swap))

    def _parking(self) -> Routine[None]:
        for stay in self._scenario.stays_between(self._scenario.start, self._scenario.end):
            yield Pause(stay.plugged_in - self.now)
            if self._policy == "oracle" and not is_top_up(self._scenario.site, stay):
                stay = replace(stay, needed_at=stay.needed_at or stay.unplugged)
            self.world.agenda.start(self.parkers.park(stay))

    def _failures(self) -> Routine[None]:
        faults = self._scenario.faults
        yield Pause(max(faults.failing_from - self.now, 0))
        for name in faults.failing_chargers:
            self.world.touch(name).inject(Fault.FAULT_CODE)

    def _boundaries(self) -> Routine[None]:
        """A routine that gives the engine the prices and solar forecast known so far, and requests a plan.

        It does so at once, and then for ever at the start of each band and at each end of the timer's window.
        """
        scenario, site = self._scenario, self._scenario.site
        while True:
            now, memory = self.now, self.engine.memory
            memory.prices = published(site, scenario.prices, now)
            memory.solar_forecast = published(site, scenario.solar_forecast, now)
            self.engine.outdate_plan()
            to_timer_s = (
                scenario.timer_hours.seconds_to_next_edge(site, now) if scenario.timer_hours else math.inf
            )
            yield Pause(min(site.band_start(now) + site.band_s - now, to_timer_s))

    def _before_people(self) -> None:
        scenario, engine, now = self._scenario, self.engine, self.now
        slot = max(now // SLOT_S * SLOT_S, scenario.start)
        sun_kw, meter_kw = _at(scenario.sun, slot), _at(scenario.building, slot)
        if meter_kw is not None:
            meter_kw += sum(charger.power_kw for charger in self.chargers.values()) - (sun_kw or 0.0)
        engine.hear_power(self.controller_now, sun_kw, meter_kw)
        timer = scenario.timer_hours if self._policy == "timer" else None
        if timer and engine.schedule.method == "arrival" and timer.blocks(scenario.site, now):
            # The timer must also block a battery that arrives at the very moment when its hours begin.
            engine.adopt(plan("timer", engine.situation(self.controller_now), scenario), self.controller_now)

    def _after_people(self) -> bool:
        if not self.engine.needs_replan:
            return False
        schedule = plan(self._policy, self.engine.situation(self.controller_now), self._scenario)
        self._replans += 1
        self._solver_seconds += schedule.solve_seconds
        if schedule.method == self.engine.schedule.method == "arrival" and not schedule.bands:
            return False
        self.engine.adopt(schedule, self.controller_now)
        return True


def _at(series: Series, now: float) -> float | None:
    index = int(series.ends.searchsorted(now, "right"))
    return float(series.values[index]) if index < len(series) and series.starts[index] <= now else None


def _initial_memory(scenario: Scenario) -> Memory:
    """Build the forecasts' history for the start of a simulation, from the scenario's earlier data.

    It is what a daemon would have recorded since the first swap, parked truck or solar reading, for at most
    `RECALL_S`. It contains no demand peak, so none counts as already paid for.
    """
    memory, start = Memory(), scenario.start
    firsts = [start, *(swap.time for swap in scenario.swaps[:1]), *scenario.sun.starts[:1].tolist()]
    firsts += [stay.plugged_in for stay in scenario.stays[:1]]
    since = max(min(firsts), start - RECALL_S)
    past = scenario.swaps_between(since, start)
    for record in synthetic.history(
        scenario.site, past, scenario.sun, since, start, building=scenario.building
    ):
        memory.remember(record)
    for charge in past_charges(scenario.site, scenario.stays_between(since, start), start):
        memory.remember(charge)
    return memory
