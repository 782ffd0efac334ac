"""One charger as the driver sees it: what is wanted, what was read, and whether writes take."""

import math
import time

from drivers.chargers.meter import MeterReader
from drivers.chargers.reading import Reading, State, Want
from drivers.chargers.rules import (
    Interpreter,
    OwnDraw,
    feeding_would_switch,
    is_asleep,
    may_have_expired,
    position,
)
from drivers.chargers.unit import FAILURES_TO_REPORT, Unit, back_off_s
from drivers.chargers.wiring import Wiring
from drivers.maps.points import Raw


class Channel:
    def __init__(self, name: str, wiring: Wiring, meter: MeterReader | None) -> None:
        assert wiring.map.enable
        self.name = name
        self.meter = meter
        self.interpreter = Interpreter(wiring)
        self.want: Want | None = None
        self.values: dict[str, Raw | None] = {}
        self.reading = Reading(State.OFFLINE)
        self.fresh = False
        """Whether the reading is from this visit."""
        self.problem: str | None = None
        self._enable = wiring.map.enable
        self._inverted = wiring.inverted
        self._reports_state = wiring.map.tells_state
        self._sleeps = wiring.sleeps
        self._last_said: State | None = None
        self._own_draw = OwnDraw()
        self._written: bool | None = None
        """The position that the last write asked for, until it is read back."""
        self._misses = 0
        self._retry_at = self._written_at = -math.inf
        self._stopping = False
        """Switched off by us but still drawing, which must not pass for a charge begun unaided."""

    def ask(self, want: Want) -> None:
        self.want, self._retry_at = want, -math.inf

    def take_silence(self, problem: str, is_mute: bool, holds_battery: bool | None) -> None:
        if self._sleeps and is_mute and is_asleep(self._last_said, holds_battery):
            self.take(Reading(State.EMPTY, asleep=True))
        else:
            self.take(Reading(State.OFFLINE, problem=problem))

    def take(self, reading: Reading) -> None:
        self.reading, self.fresh = reading, True
        if reading.state is not State.OFFLINE and not reading.asleep:
            self._last_said = reading.state
        self._own_draw.see(reading, time.monotonic())
        self._stopping &= reading.state is State.CHARGING
        if self._written in (reading.enabled, None) or self.target(adopt=True) != self._written:
            self._written, self._misses, self._retry_at, self.problem = None, 0, -math.inf, None
        elif self._misses >= FAILURES_TO_REPORT:
            self.problem = f"writes do not take: it stays switched {'on' if reading.enabled else 'off'}"

    def target(self, adopt: bool) -> bool | None:
        if self.want is Want.HOLD and not self.fresh:
            return None
        adopt = adopt and not self._stopping
        return position(self.want, self.reading, reports_state=self._reports_state, adopt=adopt)

    def has_begun_unaided(self, patience_s: float) -> bool:
        return self._own_draw.is_a_charge(patience_s)

    def depends_on_fallback(self, patience_s: float) -> bool:
        """Whether ending a fallback could cut a charge, or start one that nobody asked for."""
        if self.want is None:
            return feeding_would_switch(self.reading)
        is_kept = self.want is not Want.STOP and not self._stopping
        return is_kept and self._own_draw.may_be_a_charge(patience_s)

    def due_write(self, adopt: bool) -> bool | None:
        """The position to write now, if any."""
        target, now = self.target(adopt or self._written is True), time.monotonic()
        expires_s = self._enable.expires_s
        if expires_s and self.want and now >= self._written_at + expires_s / 3:
            return self._renewal(expires_s, now) if target is None else target
        is_on = self._enable.is_on(self.values["enable"]) != self._inverted
        return target if target != is_on and now >= self._retry_at else None

    def _renewal(self, expires_s: float, now: float) -> bool | None:
        """What to rewrite to an enable that is to stay as it is."""
        patience_s = expires_s / 3
        if may_have_expired(self._written_at, expires_s, now) and self.depends_on_fallback(patience_s):
            return True if self.has_begun_unaided(patience_s) else None
        return self.reading.enabled

    async def write(self, unit: Unit, on: bool, poll_s: float) -> None:
        # It counts as a miss until it is read back. A device that never obeys is asked ever more rarely.
        self._written, self._written_at = on, time.monotonic()
        self._stopping = not on and self.reading.state is State.CHARGING
        self._misses += 1
        if self._misses >= FAILURES_TO_REPORT:
            self._retry_at = self._written_at + back_off_s(self._misses, poll_s)
        await unit.write(self._enable, self._enable.value(on != self._inverted))
