"""Play a scenario against the real daemon, over real MQTT and Modbus sockets."""

import asyncio
import contextlib
import datetime as dt
import math
import time
from collections.abc import Callable
from pathlib import Path

from controller.demo.clock import BEAT_S, DemoClock
from controller.demo.loopback import on_loopback
from controller.demo.mqtt_interface import MqttInterface
from controller.demo.staff import Staff
from controller.demo.summary import Summary, sum_up
from controller.errors import CannotDo
from controller.forecast.memory import RECALL_S
from controller.service.daemon import Daemon
from controller.simulation import synthetic
from controller.simulation.scenario import Scenario
from controller.simulation.stays import past_charges
from controller.store.store import Store
from controller.timeline.series import Series
from controller.world.agenda import Pause, Routine
from controller.world.world import World
from drivers.simulated.chargers import SimulatedChargers
from drivers.simulated.inverter import report_power
from drivers.simulated.site_power import serve_site_power

PATIENCE_S = 60.0
LONGEST_LAG_S = 900.0
"""The simulated seconds for which a working charger may go unread before the clock slows down."""


class Rig:
    """A test rig that runs the daemon, simulated chargers and people together. Use `await Rig(...).run()`.

    It needs a broker on loopback at `mqtt_port`, and an empty `state_dir`. `speed` is in simulated seconds
    per real second. The board listens on `http_port`, or on any free port if that is 0.
    """

    def __init__(
        self, scenario: Scenario, speed: float, state_dir: Path, mqtt_port: int, http_port: int = 0
    ) -> None:
        self._scenario, self._state_dir = scenario, state_dir
        self.site = on_loopback(scenario.site, mqtt_port, http_port, speed)
        self.clock = DemoClock(speed, scenario.start, scenario.end)
        self.chargers = SimulatedChargers(self.site.charger_named, self.clock)
        serve_site_power(
            self.chargers,
            self.site.modbus_sources,
            lambda: self._import_kw(self.clock.now()),
            self._inverter_kw,
            self.clock,
        )
        self.world = World(self.site, self.chargers, self.clock, scenario.faults)
        self.interface = MqttInterface(self.site.mqtt)
        self.staff = Staff(self.world, self.interface)
        self.daemon = Daemon(self.site, state_dir, self.clock)
        self.playing = asyncio.Event()
        self.alarms: set[str] = set()
        """The codes of all alarms that were raised during the run."""

    def stop(self) -> None:
        """End the run early by halting the simulated clock. `run` then shuts down and returns its summary."""
        self.clock.halt()

    async def run(self) -> Summary:
        """Store the scenario's history, play it against the daemon, and return the summary.

        Raises `CannotDo` if the daemon does not come up or does not answer in time.
        """
        self._write_history()
        try:
            async with self.chargers, self.staff, asyncio.TaskGroup() as tasks:
                tasks.create_task(self.daemon.run())
                await self.daemon.started.wait()
                await self._until(self._is_ready, "the daemon did not come up")
                working = tasks.create_task(self.staff.run())
                await self._play()
                await self._until(
                    lambda: not self.interface.scanner.unanswered, "events were left unanswered"
                )
                working.cancel()
                self._catch_up()
                await self._until(lambda: not self._is_behind(0), "the chargers were not read")
                # Take the summary first, because a daemon that stops switches its chargers on.
                summary = sum_up(
                    self.daemon.persistence, self.world, self.interface.scanner, self.alarms, self.clock.start
                )
                self.daemon.stop()
        except ExceptionGroup as errors:
            raise errors.exceptions[0] from None
        return summary

    def _write_history(self) -> None:
        scenario, start = self._scenario, self._scenario.start
        since = max(start - RECALL_S, scenario.swaps[0].time if scenario.swaps else start)
        with contextlib.closing(Store(self._state_dir)) as store:
            store.add_records(
                synthetic.history(self.site, scenario.swaps, scenario.sun, since, start, scenario.prices)
            )
            store.add_records(past_charges(self.site, scenario.stays_between(start - RECALL_S, start), start))
            if not store.commit(store.saved, None, start):
                raise CannotDo(f"cannot write the demo's history in {self._state_dir}: {store.failure}")

    def _is_ready(self) -> bool:
        views, heard = self.daemon.views, self.interface.heard
        return (
            views is not None
            and bool(views.schedule.bands)
            and all(charger.state != "offline" for charger in views.chargers.values())
            and heard.get("status") == b"online"
        )

    async def _play(self) -> None:
        scenario, site, clock, link = self._scenario, self.site, self.clock, self.interface.link
        self.world.agenda.start(self._trucks())
        self.world.agenda.start(self._parking())
        inverters = site.solar.inverters if site.solar else ()
        if clock.now() < clock.end:
            self.playing.set()
        async with asyncio.TaskGroup() as tasks:
            jobs = (
                report_power(link, inverters, lambda now: _at(scenario.sun, now), clock),
                report_power(link, [site.meter] if site.meter else [], self._import_kw, clock),
            )
            meters = [tasks.create_task(job) for job in jobs]
            while clock.now() < clock.end:
                clock.beat(crawl=self._is_behind(LONGEST_LAG_S), real_time=self.staff.awaits_undo)
                await asyncio.sleep(BEAT_S)
                if self.daemon.views:
                    self.alarms.update(alarm.code for alarm in self.daemon.views.alarms.alarms)
            for task in meters:
                task.cancel()
        self._catch_up()

    def _catch_up(self) -> None:
        """Run the simulated people's routines until none is due, as for trucks that came at the very end."""
        while self.world.agenda.step():
            pass

    def _trucks(self) -> Routine[None]:
        for swap in self._scenario.swaps_between(self._scenario.start, self._scenario.end):
            yield Pause(swap.time - self.clock.now())
            moment = dt.datetime.fromtimestamp(swap.time, dt.UTC).isoformat(timespec="seconds")
            self.world.agenda.start(self.staff.drivers.swap(swap, at=moment))

    def _parking(self) -> Routine[None]:
        for stay in self._scenario.stays_between(self._scenario.start, self._scenario.end):
            yield Pause(stay.plugged_in - self.clock.now())
            self.world.agenda.start(self.staff.parkers.park(stay))

    def _is_behind(self, lag_s: float) -> bool:
        engine, too_old = self.daemon.persistence.engine, self.clock.now() - lag_s
        healthy = (
            charger for charger in engine.room.chargers.values() if not (charger.trouble or charger.problem)
        )
        marks = (engine.ledger.marks.get(charger.address) for charger in healthy)
        return any(mark.time < too_old for mark in marks if mark)

    def _inverter_kw(self) -> float | None:
        sun_kw = _at(self._scenario.sun, self.clock.now())
        return sun_kw and sun_kw / sum(role == "solar" for role, _ in self.site.power_sources)

    def _import_kw(self, now: float) -> float:
        drawn_kw = sum(charger.power_kw for charger in self.chargers.values())
        return drawn_kw + (_at(self._scenario.building, now) or 0) - (_at(self._scenario.sun, now) or 0)

    async def _until(self, condition: Callable[[], bool], failure: str) -> None:
        deadline = time.monotonic() + PATIENCE_S
        # Ctrl-C stops the broker too, so do not wait for anything after an early end.
        while not condition() and self.clock.end == self._scenario.end:
            if time.monotonic() > deadline:
                raise CannotDo(f"{failure} in {PATIENCE_S:g} s")
            await asyncio.sleep(BEAT_S)


def _at(series: Series, moment: float) -> float | None:
    value = float(series.mean_over([moment, moment + 1])[0])
    return None if math.isnan(value) else value
