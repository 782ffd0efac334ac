"""The daemon's life cycle: start, the control loop, reload and stop."""

import asyncio
import contextlib
import gc
import time
from collections.abc import Iterator
from pathlib import Path

import structlog

from controller.control.io_settings import IoSettings
from controller.errors import BadInput
from controller.protocol.payloads import Views
from controller.service.board_side import BoardSide
from controller.service.charger_side import ChargerSide
from controller.service.feeds import Feeds
from controller.service.folder import claimed
from controller.service.intake import Intake
from controller.service.mqtt_side import MqttSide
from controller.service.notifier import Notifier
from controller.service.persistence import Persistence
from controller.service.planner import Replanner
from controller.service.publisher import Publisher
from controller.service.slices import in_slices
from controller.site.load import load_site
from controller.site.model import Site
from controller.views.alarms import Trouble
from controller.views.viewer import Viewer
from drivers import systemd
from drivers.clock import Clock
from drivers.units import HOUR

STUCK_S = 15.0
"""The health check fails if the control loop has not run for this long."""
METER_LAG_S = 12.0
"""The assumed maximum age of a grid meter's reading when it arrives."""
_LONGEST_VIEW_PAUSE_S = 2.0
_OBJECTS_BETWEEN_COLLECTIONS = 10_000
"""The garbage collection threshold. Polls alone exceed Python's 700, and collections then delay events."""

log = structlog.get_logger()


class Daemon:
    """The running controller: it connects the engine to MQTT, Modbus, the store, the planner and the board.

    `await run()` serves the site until `stop()` is called, and `reload()` makes it read `site_file` again.
    With `observe`, it switches no charger.
    """

    def __init__(
        self,
        site: Site,
        state_dir: Path,
        clock: Clock | None = None,
        *,
        site_file: Path | None = None,
        observe: bool = False,
    ) -> None:
        self._first_site, self._state_dir, self._site_file, self._observe = (
            site,
            state_dir,
            site_file,
            observe,
        )
        self._clock = clock or Clock()
        # In real seconds. An accelerated clock needs faster polls, down to what a machine can keep up with.
        self._poll_s = max(0.03, min(2.0, 60 / self._clock.speed))
        self._turn_s = max(0.02, self._poll_s / 2)
        self._viewer, self._publisher = Viewer(observe), Publisher()
        self._stopping, self._reloading = asyncio.Event(), asyncio.Event()
        self._changed, self._views_outdated = asyncio.Event(), asyncio.Event()
        self._turned_at = time.monotonic()
        self._site_fault: str | None = None
        self._view_fault: str | None = None
        self.started = asyncio.Event()
        self.views: Views | None = None

    def stop(self) -> None:
        self._stopping.set()

    def reload(self) -> None:
        self._reloading.set()

    async def run(self) -> None:
        with claimed(self._state_dir):
            poll_s = self._poll_s * self._clock.speed
            io = IoSettings(poll_s, can_switch=not self._observe, meter_lag_s=METER_LAG_S + 3 * poll_s)
            self.persistence = persistence = Persistence(self._first_site, self._state_dir, self._clock, io)
            self._publisher.retire(persistence.store.saved.room)
            self._chargers = ChargerSide(persistence, self._changed, self._poll_s, self._observe)
            self._intake, self._feeds = Intake(persistence, self._chargers, self._changed), Feeds(persistence)
            self._planner = Replanner(persistence, min(0.5, self._turn_s), self._changed.set)
            self._mqtt_side = MqttSide(persistence, self._intake, self._feeds, self._on_connect)
            self.board_side = BoardSide(persistence, self._intake, self._health, self._mqtt_side.announce)
            self._notifier = Notifier(persistence, lambda: self.views, max(0.05, self._turn_s))
            try:
                await self._serve()
            except ExceptionGroup as errors:
                raise errors.exceptions[0] from None
            finally:
                await self._close()

    async def _serve(self) -> None:
        await self._feeds.refresh_files()
        await self.board_side.keep_serving()
        self._mqtt_side.link.start()
        # Freeze the objects loaded so far. They live forever, and each scan of them would block for 60 ms.
        gc.collect()
        gc.freeze()
        gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
        async with asyncio.TaskGroup() as group:
            jobs = self._drive(), self._control(), self._show(), self._housekeeping(), self._planner.run()
            tasks = [group.create_task(job) for job in (*jobs, self._feeds.run(), self._notifier.run())]
            site = self.persistence.engine.site
            log.info("running", site=site.site.name, chargers=len(site.chargers), observe=self._observe)
            systemd.notify("READY=1")
            self.started.set()
            await self._stopping.wait()
            for task in tasks:
                task.cancel()

    async def _close(self) -> None:
        systemd.notify("STOPPING=1")
        await self._mqtt_side.link.stop()
        await self.board_side.stop()
        await self._chargers.bank.hand_over()
        self.persistence.commit(self.persistence.now(), closing=True)
        self.persistence.store.close()
        log.info("stopped")

    def _on_connect(self) -> None:
        self._publisher.forget()
        self._changed.set()

    async def _drive(self) -> None:
        """Run the Modbus drivers, and restart them whenever a new site file is accepted.

        The new site is also applied to the store, the engine and the MQTT link.
        """
        while True:
            async with asyncio.TaskGroup() as group:
                running = group.create_task(self._chargers.bank.run())
                pollers = self._mqtt_side.inputs.pollers(self._chargers.bank.links)
                polling = [group.create_task(poller.run(self._poll_s)) for poller in pollers]
                site = await self._next_site()
                for task in (*polling, running):
                    task.cancel()
            persistence = self.persistence
            self._publisher.retire(persistence.engine.room)
            self._intake.work_through()
            persistence.store.rename_types(site)
            persistence.engine.load_site(site, persistence.now())
            self._chargers.follow_site()
            await self._mqtt_side.move_to(site)
            log.info("the site file was reloaded", chargers=len(site.chargers))
            self._changed.set()

    async def _next_site(self) -> Site:
        while True:
            await self._reloading.wait()
            self._reloading.clear()
            # Tokens first, because a leaked token must be revoked even if the site file is refused.
            self.board_side.read_tokens()
            try:
                site = (
                    await asyncio.to_thread(load_site, self._site_file)
                    if self._site_file
                    else self._first_site
                )
            except BadInput as error:
                log.error("the site file was refused", mistakes=str(error).splitlines())
                self._site_fault = f"The new site file was refused, and the old one runs on. {error}"
                self._changed.set()
            else:
                self._site_fault = None
                return site

    async def _control(self) -> None:
        """Run the control loop: tick the engine, process events, switch chargers and request plans.

        This loop also feeds systemd's watchdog, so the daemon is restarted if the loop stops.
        """
        persistence, ticked_at, shown_at = self.persistence, 0.0, 0.0
        turn_s = min(self._turn_s, systemd.watchdog_interval_s() or self._turn_s)
        while True:
            room = persistence.engine.room
            if time.monotonic() - ticked_at >= turn_s:
                ticked_at, now = time.monotonic(), persistence.now()
                self._mqtt_side.inputs.pass_on(persistence.engine, now)
                persistence.engine.tick(now)
                self._mqtt_side.keep_alive()
                systemd.notify("WATCHDOG=1")
            has_changed = self._changed.is_set()
            self._changed.clear()
            self._chargers.may_switch = self._chargers.may_switch or self._mqtt_side.knows_of_the_inhibit
            self._intake.work_through()
            self._planner.check()
            self._turned_at = time.monotonic()
            # If only time has passed, the views need not be newer than the readings that they show.
            if has_changed or persistence.engine.room is not room or ticked_at >= shown_at + self._poll_s:
                shown_at = ticked_at
                self._views_outdated.set()
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(ticked_at + turn_s - self._turned_at):
                    await self._changed.wait()

    async def _show(self) -> None:
        while True:
            await self._views_outdated.wait()
            self._views_outdated.clear()
            try:
                busy_s, self._view_fault = await in_slices(self._showing()), None
            except Exception as error:
                # Charging and replies continue, and the board says that it is out of date.
                if self._view_fault != repr(error):
                    log.exception("the views could not be built")
                busy_s, self._view_fault = self._turn_s / 9, repr(error)
            # Sleep long enough that building views takes at most a tenth of the time, however large the room.
            # The cap is for a build that only seemed slow, because the process was paused or starved.
            await asyncio.sleep(min(max(min(0.1, self._turn_s), 9 * busy_s), _LONGEST_VIEW_PAUSE_S))

    def _showing(self) -> Iterator[None]:
        now, engine = self.persistence.now(), self.persistence.engine
        site = engine.site
        for views in self._viewer.looking(engine, self._troubles(now), self.board_side.today, now):
            if views:
                self.views = views
                self.board_side.show(views)
                self.persistence.store.add_records(self.persistence.recorder.of_alarms(views.alarms, now))
                yield from self._publisher.publish(site, views, self._mqtt_side.link)
            yield
            if engine.site is not site:
                return

    async def _housekeeping(self) -> None:
        persistence, tidied_at = self.persistence, self._clock.steady()
        while True:
            if not persistence.store.is_loaded:
                persistence.retry_loading()
            elif self._clock.steady() - tidied_at >= HOUR and not persistence.clock_is_suspect:
                tidied_at = self._clock.steady()
                persistence.store.tidy(persistence.engine.site)
                persistence.engine.memory.forget(persistence.now())
            await self._feeds.refresh_files()
            await self.board_side.keep_serving()
            await self.board_side.sum_today()
            await asyncio.sleep(max(self._poll_s, 0.25))

    def _troubles(self, now: float) -> Iterator[Trouble]:
        for part in (self.persistence, self._mqtt_side, self._feeds):
            yield from part.troubles(now)
        for source in (self._intake, self._planner, self.board_side, self._notifier):
            yield from source.troubles()
        if self._site_fault:
            yield Trouble("site_file_bad", None, self._site_fault)

    def _health(self) -> str | None:
        if time.monotonic() - self._turned_at > STUCK_S:
            return "the control loop has stopped"
        if self._view_fault:
            return "the views cannot be built, so they are out of date; see the log"
        return "the store cannot be written" if self.persistence.store.failure else None
