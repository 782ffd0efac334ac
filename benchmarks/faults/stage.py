"""One room with its daemon, broker, chargers and people, and the means to look at it from outside."""

import asyncio
import contextlib
import datetime as dt
import math
import random
import time
from collections import Counter, defaultdict
from functools import partial

import psutil

from benchmarks.faults import rooms
from benchmarks.faults.advice import AdviceJudge
from benchmarks.faults.shift import start_shift
from controller.demo.mqtt_interface import MqttInterface
from controller.demo.staff import Staff
from controller.site.load import load_site
from controller.world.injected_faults import InjectedFaults
from controller.world.world import World
from drivers.simulated.chargers import SimulatedChargers
from tests.support.daemon import DaemonProcess
from tests.support.mosquitto import Mosquitto, eventually
from tests.support.truck_judge import TruckJudge

START = dt.datetime(2025, 6, 2, 12, tzinfo=dt.UTC).timestamp()


class WatchedInterface(MqttInterface):
    """An operator interface that hears every topic, and tells `on_event` of each event as it is sent."""

    def __init__(self, broker, on_event):
        super().__init__(broker, topics=["#"])
        self._on_event = on_event

    def send(self, kind, **fields):
        self._on_event(kind, fields)
        return super().send(kind, **fields)


class Stage:
    def __init__(
        self,
        folder,
        broker,
        seed,
        *,
        limited,
        speed=rooms.SPEED,
        run_hours=rooms.RUN_HOURS,
        commands_per_s=rooms.COMMANDS_PER_S,
    ):
        (folder / "site.toml").write_text(rooms.site_text(broker.port, limited=limited))
        self.site, self.broker, self.seed = load_site(folder / "site.toml"), broker, seed
        self.daemon = DaemonProcess(folder / "site.toml", speed=speed, start=START, needs_solver=True)
        self.clock = self.daemon.clock
        self.clock.synchronised = True
        self.chargers = SimulatedChargers(self.site.charger_named, self.clock)
        # Nothing can time a bare relay's load if its battery is emptier than the profile.
        faults = InjectedFaults(
            undone_share=0.02, doubled_share=0.02, depths=(20 if limited else 15, 60), seed=seed
        )
        self.world = World(self.site, self.chargers, self.clock, faults)
        self.advice = AdviceJudge(self)
        self.trucks = TruckJudge(self.world, self.site.parking.fitting)
        self.interface = WatchedInterface(self.site.mqtt, self.advice.note_event)
        self.staff = Staff(self.world, self.interface, scans=True)
        self.staff.working = False
        start_shift(self, run_hours * 3600, commands_per_s)
        self.lanes = defaultdict(asyncio.Lock)
        """Each is held while a fault strikes its chargers."""
        self._misfits_judged = 0
        self.patience_s = 60.0
        self.tally = Counter()
        self.faults = Counter()
        self.breaches = []
        """The kind of each broken promise, and what happened."""
        self.struck = {}
        """When the fault of each charger's device ended, or will."""
        self.stuck = {}
        """From when until when each charger last ignored writes."""
        self.peak_kw = 0.0
        for name, charger in self.chargers.items():
            charger.on_cut = partial(self._on_cut, name)

    def chance(self, purpose):
        return random.Random(f"{self.seed} {purpose}")

    def breach(self, kind, what):
        self.breaches.append((kind, f"{what}, at {dt.datetime.now(dt.UTC):%H:%M:%S.%f}"))

    async def expect(self, condition, kind, what):
        try:
            return await eventually(condition, self.patience_s)
        except TimeoutError:
            self.breach(kind, what)
            return None

    def alarm(self, *codes, subject=None):
        alarms = (self.interface.view("alarms") or {}).get("alarms", ())
        return next((a for a in alarms if a["code"] in codes and subject in (None, a["subject"])), None)

    async def raised(self, *codes, subject=None):
        alarm = await self.expect(
            lambda: self.alarm(*codes, subject=subject), "alarm", f"no {codes} {subject}"
        )
        self.tally["alarms raised"] += bool(alarm)

    async def cleared(self, *codes, subject=None):
        def is_clear():
            return self.interface.view("alarms") and not self.alarm(*codes, subject=subject)

        if await self.expect(is_clear, "alarm", f"{codes} {subject} stays"):
            self.tally["alarms cleared"] += 1

    def was_sound(self, name, since):
        return self.struck.get(self.site.charger_named[name].address[:3], 0) < since

    def solvers(self):
        return psutil.Process(self.daemon.process.pid).children()

    def kill(self):
        """As systemd does, it ends what the daemon leaves behind."""
        if (code := self.daemon.process.poll()) is not None:
            self.breach("crash", f"the daemon ended by itself with {code}")
            return
        solvers = self.solvers()
        self.daemon.kill()
        for solver in solvers:
            with contextlib.suppress(psutil.NoSuchProcess):
                solver.kill()

    def start(self):
        self.interface.heard.clear()
        self.daemon.start()

    async def up(self):
        topics = {"site", "tasks", "alarms", "batteries", *(f"chargers/{name}" for name in self.chargers)}
        await self.expect(
            lambda: self.interface.view("site") and topics <= self.interface.heard.keys(),
            "outage",
            "topics are missing",
        )

    async def rest(self):
        """People stop, and every event that they sent gets its answer."""
        self.staff.working = False
        await self.expect(lambda: not self.interface.scanner.unanswered, "lost", "events stay unanswered")

    async def watch_chargers(self):
        limit_kw, was_over = self.site.site.grid_limit_kw, False
        while True:
            await asyncio.sleep(0.01)
            self.judge_advice()
            if self.world.parked:
                view = self.interface.view("alarms")
                self.trucks.look(view and [(a["code"], a.get("subject")) for a in view["alarms"]])
            power_kw = sum(charger.power_kw for charger in self.chargers.values())
            self.peak_kw = max(self.peak_kw, power_kw)
            is_over = limit_kw is not None and power_kw > limit_kw
            if is_over and not was_over:
                last = max(self.chargers, key=lambda name: self.chargers[name].enabled_at or 0)
                since_s = time.time() - (self.chargers[last].enabled_at or 0)
                self.breach("limit", f"{power_kw:g} kW, {since_s:.2f} s after {last} was switched on")
            was_over = is_over

    def judge_advice(self):
        self.advice.judge()
        misfits = self.world.score.misfits
        for what in misfits[self._misfits_judged :]:
            self.breach("misfit", what)
        self._misfits_judged = len(misfits)

    def _on_cut(self, name):
        charger = self.chargers[name]
        ran_s, by_itself = (
            time.time() - charger.started_at,
            charger.started_at > (charger.enabled_at or 0) + 0.05,
        )
        # Modbus has no write on condition, so a start between a read and its write cannot be respected.
        unread = charger.read_at < charger.started_at and ran_s < rooms.WATCHDOG_S
        if by_itself and (ran_s < rooms.TIMEOUT_S or unread):
            self.tally["false starts"] += 1
        elif by_itself and self._started_on_a_stuck_bare_relay(name):
            self.tally["started on a stuck relay"] += 1
        else:
            self.breach("cut", f"the charge on {name} was cut after {ran_s:.2f} s")

    def _started_on_a_stuck_bare_relay(self, name):
        """Such a relay shows no battery, and was told to go off before this one was plugged in."""
        began, ended = self.stuck.get(name, (math.inf, math.inf))
        is_bare = self.site.charger_named[name].capabilities.is_bare_relay
        return is_bare and began <= self.chargers[name].started_at <= ended


@contextlib.asynccontextmanager
async def staged(folder, seed, **room):
    with Mosquitto() as broker:
        stage = Stage(folder, broker, seed, **room)
        async with stage.chargers, stage.staff, asyncio.TaskGroup() as tasks:
            jobs = stage.staff.run(), stage.watch_chargers()
            running = [tasks.create_task(job) for job in jobs]
            stage.start()
            try:
                await stage.up()
                stage.staff.working = True
                yield stage
            finally:
                stage.kill()
                for task in running:
                    task.cancel()
