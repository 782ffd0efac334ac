"""A discrete-event simulation of the daemon's engine in the simulated world."""

import math
from collections.abc import Iterable

from controller.control.engine import Engine
from controller.control.io_settings import IoSettings
from controller.control.outage import Outage, Stored
from controller.control.restart import RestartedEngine
from controller.control.wake_up import chargers_to_poll, next_wake_up
from controller.forecast.memory import Memory
from controller.simulation.virtual_interface import VirtualInterface
from controller.simulation.virtual_wires import VirtualWire
from controller.site.model import Site
from controller.timeline.history import SLOT_S, Record
from controller.world import glitches
from controller.world.drivers import Drivers
from controller.world.injected_faults import InjectedFaults
from controller.world.operators import Manner, Operators
from controller.world.parkers import Parkers
from controller.world.world import World
from drivers.clock import Clock, HandClock
from drivers.simulated.charger_physics import SimulatedCharger


class _ControllerClock(Clock):
    """The controller's clock: the world's time, plus the error that the controller booted with."""

    def __init__(self, world: World) -> None:
        self._world = world

    def now(self) -> float:
        error_s, now = self._world.controller_clock_error_s, self._world.clock.now()
        return now + error_s if error_s else now

    def steady(self) -> float:
        return self._world.clock.steady()

    def is_synchronised(self) -> bool:
        return self._world.controller_clock_error_s is None


class VirtualRoom:
    """Connects an engine to simulated chargers and people, and advances them in virtual time.

    `memory` is the history for the forecasts, `start` is in epoch seconds, and `io` is passed to the engine.
    This class makes no plans and passes on no power readings. A subclass does that, in `_before_people` and
    `_after_people`.
    """

    def __init__(
        self,
        site: Site,
        memory: Memory,
        start: float,
        faults: InjectedFaults,
        manner: Manner,
        io: IoSettings | None = None,
    ) -> None:
        self.clock = HandClock(start)
        self.chargers = {name: SimulatedCharger(self.clock) for name in site.charger_named}
        self.world = World(site, self.chargers, self.clock, faults)
        self.controller_clock = _ControllerClock(self.world)
        self.wires = {c.name: VirtualWire(c, self.chargers[c.name]) for c in site.chargers}
        self.engine = Engine(site, memory, start, io=io)
        self.interface = VirtualInterface(
            lambda: None if self._down_since is not None else self.engine, self.controller_clock
        )
        self.operators = Operators(self.world, self.interface, manner)
        self.drivers = Drivers(self.operators)
        self.parkers = Parkers(self.world, self.interface)
        self.attended = True
        """Whether operators read the tasks."""
        self._io = io
        self._down_since: float | None = None
        self._clock_error_s: float | None = None
        """The clock error that the engine's timestamps currently contain, if any."""
        self._memory_at_boot = memory
        self._changes_at = dict.fromkeys(self.chargers, start)
        self._next_slot = self._next_action = start
        self.world.agenda.start(glitches.at_random(self.world))

    @property
    def now(self) -> float:
        return self.clock.now()

    @property
    def controller_now(self) -> float:
        return self.controller_clock.now()

    def step(self, until: float) -> None:
        """Run the simulation's current moment, and advance the virtual clock to the next event.

        Due chargers are polled, and the controller and the people act. The clock never passes `until`.
        """
        engine, room, steady = self.engine, self.engine.room, self.clock.steady()
        due = [name for name, at in self._changes_at.items() if at <= steady]
        if steady >= self._next_slot:
            self._next_slot = (steady // SLOT_S + 1) * SLOT_S
            due = self._repeat_idle_readings()
        self._poll([*due, *chargers_to_poll(engine)])
        # A charge's step to its next hourly power changes no decision, unless starts wait for power.
        if steady >= self._next_action or engine.room is not room or engine.switches.limited:
            self.act()
        wake_at = math.inf if self._down_since is not None else next_wake_up(self.engine, self.controller_now)
        self._next_action = min(self._next_action, wake_at - self._ahead_s)
        self.clock.time = min(self._next_action, until, *self._changes_at.values())

    def act(self) -> None:
        """Run everything that is due at this moment of the simulation, without advancing the clock.

        The engine ticks and switches the chargers, the people do their swaps and tasks, and a subclass may
        replan.
        """
        self._poll(())
        if self._down_since is None:
            self._before_people()
            self.engine.tick(self.controller_now)
            # A poll is quicker than a person: a finished charger is off before the next battery goes on.
            self._switch()
        self._let_people_work()
        if self._down_since is None and self._after_people():
            self._switch()
            self._let_people_work()
        self._keep(self.engine.take_records())
        self._next_action = min(self._next_slot, self.world.agenda.next_due, self._next_rested())

    def restart(self, site: Site, away_s: float) -> None:
        """Replace the engine by one that starts from its stored state, as after an outage of `away_s`.

        The outage ends now, so the clock does not advance. The new engine runs with `site`, which may differ
        from the old one's. The simulated world stays as it is, and its chargers are polled again.
        """
        old = self.engine
        self._keep(old.take_records())
        stored = Stored(old.room, old.schedule, old.ledger, self.now - away_s + (self._clock_error_s or 0.0))
        self._clock_error_s, self._memory_at_boot = self.world.controller_clock_error_s, old.memory
        outage = Outage(stored, self.controller_now, self.controller_clock.is_synchronised())
        memory = old.memory if outage.is_synchronised else old.memory.copy()
        self.engine = RestartedEngine(site, memory, outage, self._io)
        self.world.touched.update(site.charger_named.keys() & self.chargers.keys())

    def _before_people(self) -> None:
        pass

    def _after_people(self) -> bool:
        """A hook that runs after the people have acted. It returns whether it adopted a new plan."""
        return False

    def _keep(self, records: list[Record]) -> None:
        pass

    def _let_people_work(self) -> None:
        while True:
            if self.attended:
                self.operators.read_tasks()
            room = self.engine.room
            if not self.world.agenda.step():
                return
            self._handle_outage_or_clock_step()
            if self.world.touched or self.engine.room is not room:
                self._poll(())
                self._switch()

    def _handle_outage_or_clock_step(self) -> None:
        if not self.world.controller_has_power and self._down_since is None:
            self._down_since = self.now
            for name, wire in self.wires.items() if self.engine.charges_unaided else ():
                wire.fall_back()
                self.world.touch(name)
        elif self.world.controller_has_power and self._down_since is not None:
            away_s, self._down_since = self.now - self._down_since, None
            self.restart(self.engine.site, away_s)
        elif (
            self._down_since is None
            and self._clock_error_s is not None
            and self.controller_clock.is_synchronised()
        ):
            step_s, self._clock_error_s = -self._clock_error_s, None
            self._synchronise(step_s)
            self.engine.tick(self.controller_now)
            self.world.touched.update(self.chargers)

    def _synchronise(self, step_s: float) -> None:
        engine, memory = self.engine, self._memory_at_boot
        assert isinstance(engine, RestartedEngine)
        if engine.is_provisional:
            memory.prices, memory.solar_forecast = engine.memory.prices, engine.memory.solar_forecast
            engine.correct_time(step_s, memory)
            engine.confirm_time()
        else:
            engine.step_clock(step_s, self.controller_now)

    def _poll(self, names: Iterable[str]) -> None:
        """Give the engine a reading from each charger in `names`, and from each in `world.touched`.

        That set holds the chargers that people or faults have changed, and is cleared. The time at which each
        charger next changes by itself is noted. No reading is given while the controller is down.
        """
        touched = self.world.touched
        for name in [*names, *sorted(touched)]:
            if self._down_since is None and name in self.engine.site.charger_named:
                self.engine.sense(name, self.wires[name].read(), self.controller_now)
            self._changes_at[name] = self.chargers[name].next_change
        touched.clear()

    def _repeat_idle_readings(self) -> list[str]:
        """Give the engine the last reading again for each idle charger, which cannot have changed.

        Returns the names of the other chargers, which the caller must poll.
        """
        others, now = [], self.controller_now
        for name, wire in self.wires.items():
            is_idle = self._changes_at[name] == math.inf and name not in self.world.touched
            if is_idle and self._down_since is None and self.engine.readings.get(name) is wire.last:
                self.engine.sense(name, wire.last, now)
            else:
                others.append(name)
        return others

    def _switch(self) -> None:
        """Switch the chargers as the engine wants, until nothing changes.

        That can take several rounds, since near the grid limit each start waits for the last to be measured.
        Does nothing while the controller is down. Raises `RuntimeError` if the switching never settles.
        """
        for _ in range(2 * len(self.chargers) + 5):
            if self._down_since is not None:
                return
            room, wants = self.engine.room, self.engine.wants(self.controller_now)
            switched = [name for name, want in wants.items() if self.wires[name].write(want)]
            self._poll(switched)
            if not (switched and (self.engine.switches.limited or self.engine.room is not room)):
                return
        raise RuntimeError("the chargers keep being switched on and off")

    def _next_rested(self) -> float:
        batteries = self.engine.room.batteries.values() if self.world.score.waiting else ()
        rested = min((b.ready_at for b in batteries if b.ready_at > self.controller_now), default=math.inf)
        return rested - self._ahead_s

    @property
    def _ahead_s(self) -> float:
        """The seconds by which the engine's time is ahead of steady time, from clock steps and errors."""
        return self.clock.stepped_s + (self._clock_error_s or 0.0)
