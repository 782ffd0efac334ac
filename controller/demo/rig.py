"""Play a scenario against the real daemon, over real MQTT and Modbus sockets."""

import asyncio
import contextlib
import math
import time
from collections.abc import Callable
from pathlib import Path

from controller.demo.clock import BEAT_S, StageClock
from controller.demo.loopback import on_loopback
from controller.demo.staff import staff
from controller.demo.summary import Summary, sum_up
from controller.errors import CannotDo
from controller.forecast.memory import RECALL_S
from controller.service.daemon import Daemon
from controller.simulation import synthetic
from controller.simulation.scenario import Scenario
from controller.store.store import Store
from controller.timeline.series import Series
from drivers.simulated.chargers import SimulatedChargers
from drivers.simulated.inverter import report_power
from drivers.simulated.trucks import drive

PATIENCE_S = 60.0
LONGEST_LAG_S = 900.0
"""Simulated seconds for which a sound charger may go unread before the clock slows down."""


class Rig:
    """`await Rig(...).run()`. It needs a broker on loopback at `mqtt_port`, and an empty `state_dir`."""

    def __init__(
        self, scenario: Scenario, speed: float, state_dir: Path, mqtt_port: int, http_port: int = 0
    ) -> None:
        self._scenario, self._state_dir = scenario, state_dir
        self.site = on_loopback(scenario.site, mqtt_port, http_port, speed)
        self.clock = StageClock(speed, scenario.start, scenario.end)
        self.chargers = SimulatedChargers(self.site.charger_named, self.clock)
        self.floor = staff(self.site, self.chargers, self.clock)
        self.daemon = Daemon(self.site, state_dir, self.clock)
        self.playing = asyncio.Event()
        self.alarms: set[str] = set()
        """The codes of all that were seen."""

    def stop(self) -> None:
        """End the scenario early."""
        self.clock.halt()

    async def run(self) -> Summary:
        self._write_history()
        try:
            async with self.chargers, self.floor, asyncio.TaskGroup() as tasks:
                tasks.create_task(self.daemon.run())
                await self.daemon.started.wait()
                await self._until(self._is_ready, "the daemon did not come up")
                await self._play()
                await self._until(lambda: not self.floor.scanner.unanswered, "events were left unanswered")
                await self._until(lambda: not self.floor.walking, "the operators did not finish")
                await self._until(lambda: not self._is_behind(0), "the chargers were not read")
                # Counted first, because a daemon that stops leaves its chargers switched on.
                summary = sum_up(
                    self.daemon.persistence, self.chargers, self.floor, self.alarms, self.clock.start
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
            if not store.commit(store.saved, None, start):
                raise CannotDo(f"cannot write the demo's history in {self._state_dir}: {store.failure}")

    def _is_ready(self) -> bool:
        views, heard = self.daemon.views, self.floor.latest
        return (
            views is not None
            and bool(views.schedule.bands)
            and all(charger.state != "offline" for charger in views.chargers.values())
            and heard.get("status") == "online"
        )

    async def _play(self) -> None:
        scenario, site, clock, link = self._scenario, self.site, self.clock, self.floor.link
        swaps = [swap for swap in scenario.swaps if scenario.start <= swap.time < scenario.end]
        inverters = site.solar.inverters if site.solar else ()
        if clock.now() < clock.end:
            self.playing.set()
        async with asyncio.TaskGroup() as tasks:
            jobs = (
                drive(swaps, self.floor.arrive, clock),
                report_power(link, inverters, lambda now: _at(scenario.sun, now), clock),
                report_power(link, [site.meter] if site.meter else [], self._import_kw, clock),
            )
            trucks, *meters = [tasks.create_task(job) for job in jobs]
            while clock.now() < clock.end:
                clock.beat(crawl=self._is_behind(LONGEST_LAG_S))
                await asyncio.sleep(BEAT_S)
                if self.daemon.views:
                    self.alarms.update(alarm.code for alarm in self.daemon.views.alarms.alarms)
            if clock.end == scenario.end:
                await trucks
            for task in (trucks, *meters):
                task.cancel()

    def _is_behind(self, lag_s: float) -> bool:
        engine, too_old = self.daemon.persistence.engine, self.clock.now() - lag_s
        sound = (bay for bay in engine.room.chargers.values() if not (bay.trouble or bay.problem))
        marks = (engine.ledger.marks.get(bay.address) for bay in sound)
        return any(mark.time < too_old for mark in marks if mark)

    def _import_kw(self, now: float) -> float:
        drawn_kw = sum(charger.power_kw for charger in self.chargers.values())
        return drawn_kw + (_at(self._scenario.building, now) or 0) - (_at(self._scenario.sun, now) or 0)

    async def _until(self, condition: Callable[[], bool], failure: str) -> None:
        deadline = time.monotonic() + PATIENCE_S
        # Ctrl-C reaches the broker too, so after an early end nothing more can be expected of it.
        while not condition() and self.clock.end == self._scenario.end:
            if time.monotonic() > deadline:
                raise CannotDo(f"{failure} in {PATIENCE_S:g} s")
            await asyncio.sleep(BEAT_S)


def _at(series: Series, moment: float) -> float | None:
    value = float(series.mean_over([moment, moment + 1])[0])
    return None if math.isnan(value) else value
