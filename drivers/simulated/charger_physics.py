"""The physical model of a simulated charger: its battery, its power draw and its faults."""

import math
import time
from collections.abc import Callable, Sequence
from enum import StrEnum

from drivers.chargers.reading import State
from drivers.clock import Clock
from drivers.simulated.pack import Pack
from drivers.units import HOUR, MINUTE

TOP_UP_S = 3 * MINUTE
"""How long a charger takes to find that a battery is full already."""
GIVES_UP_S = 8.0
"""How long a charger that refuses its battery draws current before it stops."""


class Fault(StrEnum):
    """A fault to inject into a simulated charger.

    `FAULT_CODE`, `IGNORED_WRITE` and `SILENT_METER` affect one charger. The others affect its whole device,
    and so every channel of a relay board.
    """

    FAULT_CODE = "fault_code"
    """The charger stops, and reports a code if its map has one."""
    IGNORED_WRITE = "ignored_write"
    """Writes to its enable are echoed, and change nothing."""
    HANG = "hang"
    """Requests are neither carried out nor answered."""
    LATE_REPLY = "late_reply"
    SHORT_REPLY = "short_reply"
    OFFLINE = "offline"
    """Connections are dropped, or a gateway with other units says that this one is gone."""
    REBOOT = "reboot"
    """Registers return to their power-on values. This is a single event, not a lasting fault."""
    SILENT_METER = "silent_meter"


class SimulatedCharger:
    """A simulated charger, whose charge progress is computed from the clock whenever it is read.

    Like a real charger, it detects a full battery only by trying to charge it, and forgets that when it is
    switched on again or loses power.
    """

    def __init__(self, clock: Clock) -> None:
        self.starts = 0
        """How many times current began to flow into a battery that was not full, resumes included."""
        self.cuts = 0
        """The number of running charges that a write or the watchdog switched off."""
        self.writes = 0
        """The number of writes to the enable output."""
        self.enabled_at: float | None = None
        """`time.time()` at the last write that enabled it."""
        self.started_at = 0.0
        """`time.time()` when current last began to flow."""
        self.read_at = 0.0
        """`time.time()` when its state or power was last read."""
        self.faults: set[Fault] = set()
        self.fault_code = 0
        self.delay_s = 0.0
        self.on_reboot: Callable[[], None] = lambda: None
        self.on_cut: Callable[[], None] = lambda: None
        self.on_draw: Callable[[float, float, float], None] = lambda _start, _end, _power_kw: None
        """Called with (start, end, kW) for each period of constant power, in `Clock.steady` seconds."""
        self._clock, self._seen_at = clock, clock.steady()
        self._pack: Pack | None = None
        self._energy_kwh, self._completed = 0.0, 0
        self._on = self._running = self._finished = self._refusing = False
        self._may_start = self._has_mains = True
        self._stops_at, self._paused_until = math.inf, -math.inf
        self._blink = State.EMPTY, -math.inf

    def plug(self, battery: Pack | Sequence[float]) -> None:
        """Connect a battery. A list of kWh per hour stands for an empty battery with that profile.

        Raises ValueError if the charger already holds a battery.
        """
        if self.has_battery:
            raise ValueError("the charger already holds a battery")
        self._advance()
        self._pack = battery if isinstance(battery, Pack) else Pack(battery)
        self._settle()

    def unplug(self) -> Pack | None:
        pack, self._pack = self.pack, None
        self._running = self._finished = self._refusing = False
        return pack

    def inject(self, fault: Fault, *, code: int = 1, delay_s: float = 1.5) -> None:
        """Inject a fault. `code` is for FAULT_CODE, and `delay_s`, in real seconds, for LATE_REPLY."""
        self._advance()
        if fault == Fault.REBOOT:
            self.on_reboot()
            return
        self.faults.add(Fault(fault))
        if fault == Fault.FAULT_CODE:
            self.fault_code = code
        elif fault == Fault.LATE_REPLY:
            self.delay_s = delay_s
        self._settle()

    def clear(self) -> None:
        """End every fault injected into this charger. A pause, a blink or a loss of mains continues."""
        self._advance()
        self.faults.clear()
        self.fault_code, self.delay_s = 0, 0.0
        self._settle()

    def set_mains(self, present: bool) -> None:
        """Switch the charger's mains supply. Its Modbus device stays powered, as if supplied separately."""
        self._advance()
        self._has_mains, self._finished = present, self._finished and present
        self._settle()

    def blink(self, state: State, seconds: float) -> None:
        """Report the false `state` for `seconds` of the charger's clock, without changing what it does."""
        self._blink = state, self._clock.steady() + seconds

    def pause(self, seconds: float) -> None:
        """Draw no current for `seconds` of the charger's clock, as a charger does when its battery is hot.

        A running charge shows as `CONNECTED` meanwhile, and then resumes if the charger may start one.
        """
        self._advance()
        self._paused_until = self._seen_at + seconds
        self._settle()

    def end_early(self, *, for_good: bool = False) -> None:
        """Stop the running charge early, and report it as complete. Does nothing if none is running.

        With `for_good`, every retry ends the same way until the battery is unplugged.
        """
        self._advance()
        if self._running:
            self._running, self._finished, self._refusing = False, True, for_good

    def drive(self, on: bool, *, may_start: bool = True, rebooting: bool = False) -> None:
        """Switch the simulated charger on or off, as its enable output does.

        With `may_start` false, a running charge continues but no new one starts. Switching a running charge
        off is counted in `cuts`, unless the device is `rebooting`. A reboot or a switch-on makes the charger
        forget that it had finished.
        """
        self._advance()
        if self._running and not on and not rebooting and not self.is_full:
            self.cuts += 1
            self.on_cut()
        if rebooting or (on and may_start and not self._on):
            self._finished = False
        self._on, self._may_start = on, may_start
        self._settle()

    @property
    def state(self) -> State:
        if Fault.FAULT_CODE in self.faults:
            return State.FAULT
        if self.pack is None:
            return State.EMPTY
        return State.COMPLETE if self._finished else State.CHARGING if self._running else State.CONNECTED

    @property
    def said_state(self) -> State:
        """The state that the charger reports, which differs from the true `state` during a `blink`."""
        return self._blink[0] if self._clock.steady() < self._blink[1] else self.state

    @property
    def is_live(self) -> bool:
        """Whether the charger is switched on and may start a charge, ignoring mains, faults and pauses."""
        return self._on and self._may_start

    @property
    def pack(self) -> Pack | None:
        self._advance()
        return self._pack

    @property
    def has_battery(self) -> bool:
        return self._pack is not None

    @property
    def is_full(self) -> bool:
        return (pack := self.pack) is not None and pack.is_full

    @property
    def power_kw(self) -> float:
        return pack.taking_kw if (pack := self.pack) and self._running else 0.0

    @property
    def energy_kwh(self) -> float:
        self._advance()
        return round(self._energy_kwh, 9)

    @property
    def completed(self) -> int:
        self._advance()
        return self._completed

    @property
    def next_change(self) -> float:
        """The `Clock.steady` time at which the power or the reported state next changes by itself.

        It is infinity if no change is coming.
        """
        self._advance()
        return min(self._next_step(), self._blink[1] if self._blink[1] > self._seen_at else math.inf)

    def _settle(self) -> None:
        pack, paused = self._pack, self._seen_at < self._paused_until
        able = self._has_mains and not (paused or self._finished or Fault.FAULT_CODE in self.faults)
        running = pack is not None and able and self._on and (self._may_start or self._running)
        if pack and running and not self._running:
            self.starts += not pack.is_full
            self.started_at = time.time()
            tries_s = GIVES_UP_S if self._refusing else TOP_UP_S if pack.is_full else math.inf
            self._stops_at = self._seen_at + tries_s
        self._running = running

    def _next_step(self) -> float:
        if not (self._running and self._pack):
            return self._paused_until if self._paused_until > self._seen_at else math.inf
        step_s = math.inf if self._pack.is_full else self._pack.steady_for_s
        return min(self._seen_at + step_s, self._stops_at)

    def _advance(self) -> None:
        now = self._clock.steady()
        while self._seen_at < now:
            end = min(now, self._next_step())
            if self._running and self._pack:
                self._charge(self._pack, end)
            self._seen_at = end
            self._settle()

    def _charge(self, pack: Pack, end: float) -> None:
        seconds, power_kw = end - self._seen_at, pack.taking_kw
        self._energy_kwh += power_kw * seconds / HOUR
        self.on_draw(self._seen_at, end, power_kw)
        if not pack.is_full:
            # Rounded, so that a step which should end on the hour does.
            pack.done_s = round(pack.done_s + seconds, 4)
            if pack.is_full:
                pack.since, self._stops_at = end, end
                self._completed += 1
        self._finished = end >= self._stops_at
