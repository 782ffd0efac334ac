"""The physical side of a simulated charger: a battery, its profile, and what may go wrong."""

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
"""How long one that will not charge its battery tries."""


class Fault(StrEnum):
    """All but the first two strike the whole device, so every channel of a relay board."""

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
    """Registers go back to their power-on values. It is over at once."""
    SILENT_METER = "silent_meter"


class SimulatedCharger:
    """Nothing ticks: the charge is worked out from the clock whenever someone looks.

    Like a real one, it knows that a battery is full only by charging it, and forgets that when it is
    switched on anew or loses power.
    """

    def __init__(self, clock: Clock) -> None:
        self.starts = 0
        """How often current began to flow into a battery that needed it, so one that resumes counts again."""
        self.cuts = 0
        """Running charges switched off by a write or by the watchdog."""
        self.writes = 0
        """Writes to its enable."""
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
        """Told of each stretch of constant power, in the clock's steady seconds."""
        self._clock, self._seen_at = clock, clock.steady()
        self._pack: Pack | None = None
        self._energy_kwh, self._completed = 0.0, 0
        self._on = self._running = self._finished = self._refusing = False
        self._may_start = self._has_mains = True
        self._stops_at, self._paused_until = math.inf, -math.inf
        self._blink = State.EMPTY, -math.inf

    def plug(self, battery: Pack | Sequence[float]) -> None:
        """A bare profile stands for an empty battery that takes this much energy in each hour."""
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
        """`code` goes with FAULT_CODE, and `delay_s` (real seconds) with LATE_REPLY."""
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
        """Ends every injected fault."""
        self._advance()
        self.faults.clear()
        self.fault_code, self.delay_s = 0, 0.0
        self._settle()

    def set_mains(self, present: bool) -> None:
        """The charger's own supply. The device in front of it may well have another."""
        self._advance()
        self._has_mains, self._finished = present, self._finished and present
        self._settle()

    def blink(self, state: State, seconds: float) -> None:
        """It says this for a while, and carries on as before."""
        self._blink = state, self._clock.steady() + seconds

    def pause(self, seconds: float) -> None:
        """As for a hot battery."""
        self._advance()
        self._paused_until = self._seen_at + seconds
        self._settle()

    def end_early(self, *, for_good: bool = False) -> None:
        """It calls its running charge complete. `for_good`, it does so at each try until it is unplugged."""
        self._advance()
        if self._running:
            self._running, self._finished, self._refusing = False, True, for_good

    def drive(self, on: bool, *, may_start: bool = True, rebooting: bool = False) -> None:
        """For the device in front of the charger."""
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
        return self._blink[0] if self._clock.steady() < self._blink[1] else self.state

    @property
    def is_live(self) -> bool:
        """Whether it would charge an empty battery as soon as that was plugged in."""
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
        """When what it draws or says next changes by itself, in the clock's steady seconds."""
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
