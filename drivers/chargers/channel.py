"""The driver's state for one charger: its wanted state, its last reading, and whether writes succeed."""

import math
import time

from drivers.chargers.meter import MeterReader
from drivers.chargers.reading import Reading, State, Want
from drivers.chargers.rules import (
    DrawWhileDisabled,
    Interpreter,
    Measurement,
    feeding_would_switch,
    is_asleep,
    may_have_expired,
    position,
)
from drivers.chargers.unit import FAILURES_TO_REPORT, Unit, back_off_s
from drivers.chargers.wiring import Wiring
from drivers.maps.points import Raw


class Channel:
    """The driver's state for one charger, which decides when its enable output must be written.

    It holds the wanted state, the last reading, and the count of writes that had no effect.
    """

    def __init__(self, name: str, wiring: Wiring, meter: MeterReader | None) -> None:
        assert wiring.map.enable
        self.name = name
        self.meter = meter
        self.want: Want | None = None
        self.reading = Reading(State.OFFLINE)
        self.fresh = False
        """True if `reading` comes from the current poll cycle."""
        self.problem: str | None = None
        self._interpreter = Interpreter(wiring)
        self._values: dict[str, Raw | None] = {}
        self._interpreted: tuple[Measurement | None, Reading] | None = None
        """The last measurement and the reading made from it, while `_values` has not changed."""
        self._enable = wiring.map.enable
        self._inverted = wiring.inverted
        self._reports_state = wiring.map.tells_state
        self._sleeps = wiring.sleeps
        self._last_state: State | None = None
        self._draw_while_disabled = DrawWhileDisabled()
        self._written: bool | None = None
        """The on/off value of the last write, until a read-back confirms it."""
        self._misses = 0
        self._retry_at = self._written_at = -math.inf
        self._stopping = False
        """True while current still flows after a switch-off, so it is not mistaken for a fallback charge."""

    def ask(self, want: Want) -> None:
        """Set the wanted state, and end any back-off so that the next cycle can write it."""
        self.want, self._retry_at = want, -math.inf

    def store(self, key: str, raw: Raw | None) -> bool:
        """Save the polled value of the map's point `key`, such as "state", and return whether it changed.

        The first value of a point counts as a change. None means that the device has no value for it.
        """
        if key in self._values and self._values[key] == raw:
            return False
        self._values[key], self._interpreted = raw, None
        return True

    def interpret(self, metered: Measurement | None) -> Reading:
        """Return the charger's `Reading` from the values that were last polled. Nothing is sent.

        Power and energy come from `metered` if the charger has a separate meter, and from the charger's own
        registers if that is None. The result does not become the current reading until it is passed to
        `take`.
        """
        if self._interpreted is None or self._interpreted[0] != metered:
            self._interpreted = metered, self._interpreter.reading(self._values, metered)
        return self._interpreted[1]

    def take_silence(self, problem: str, is_mute: bool, holds_battery: bool | None) -> None:
        """Record that the charger cannot be polled: as offline with `problem`, or as empty and asleep.

        It counts as asleep only if its model sleeps when empty, it `is_mute` (connected, but with no reply
        from the unit), and `is_asleep` finds that it has no battery. `holds_battery` is what the inventory
        says, if it is known.
        """
        if self._sleeps and is_mute and is_asleep(self._last_state, holds_battery):
            self.take(Reading(State.EMPTY, asleep=True))
        else:
            self.take(Reading(State.OFFLINE, problem=problem))

    def take(self, reading: Reading) -> None:
        """Make `reading` the current one, and check it against the last write of the enable.

        Sets `problem` if repeated writes have had no effect, and clears it once none is outstanding.
        """
        self.reading, self.fresh = reading, True
        if reading.state is not State.OFFLINE and not reading.asleep:
            self._last_state = reading.state
        self._draw_while_disabled.see(reading, time.monotonic())
        self._stopping &= reading.state is State.CHARGING
        enabled = reading.enabled if self._is_enable_known else None
        if self._written in (enabled, None) or self.target(adopt=True) != self._written:
            self._written, self._misses, self._retry_at, self.problem = None, 0, -math.inf, None
        elif self._misses >= FAILURES_TO_REPORT and enabled is not None:
            self.problem = f"writes have no effect: it stays switched {'on' if reading.enabled else 'off'}"

    @property
    def _is_enable_known(self) -> bool:
        return self._values.get("enable") is not None

    def target(self, adopt: bool) -> bool | None:
        """Return whether the enable should allow charging now, or None to leave it as it is.

        With `adopt`, a held charger that draws current with its enable off should be enabled, to keep that
        charge.
        """
        if self.want is Want.HOLD and not self.fresh:
            return None
        adopt = adopt and not self._stopping
        return position(self.want, self.reading, reports_state=self._reports_state, adopt=adopt)

    def has_begun_unaided(self, patience_s: float) -> bool:
        """Return whether current has flowed with the enable off for too long to be a test pulse.

        That takes `patience_s` seconds, or `LONGEST_PULSE_S` if that is less.
        """
        return self._draw_while_disabled.is_a_charge(patience_s)

    def depends_on_fallback(self, patience_s: float) -> bool:
        """Return whether feeding an expired watchdog now could cut a charge, or start an unrequested one.

        Feeding ends the fallback, so that the charger obeys its enable again. The result is True if current
        flows with the enable off, or did a moment ago, and no stop was asked for. Before any wanted state is
        set, it is also True if a battery waits with the enable on. `patience_s` is how many seconds the
        caller can wait to tell a charger's brief battery test from a charge.
        """
        if self.want is None:
            return feeding_would_switch(self.reading)
        is_kept = self.want is not Want.STOP and not self._stopping
        return is_kept and self._draw_while_disabled.may_be_a_charge(patience_s)

    def due_write(self, adopt: bool) -> bool | None:
        """Return the value to write to the enable now (True for on), or None if no write is needed.

        With `adopt`, a held charger that draws current with its enable off is switched on, to keep that
        charge. An enable that expires is rewritten periodically even if it is right. After repeated failed
        writes, the result is None until the back-off ends.
        """
        target, now = self.target(adopt or self._written is True), time.monotonic()
        expires_s = self._enable.expires_s
        if expires_s and self.want and now >= self._written_at + expires_s / 3:
            return self._renewal(expires_s, now) if target is None else target
        is_on = self._interpreter.is_enabled(self._values["enable"])
        return target if target != is_on and now >= self._retry_at else None

    def _renewal(self, expires_s: float, now: float) -> bool | None:
        """Return the value to rewrite to an enable that the device forgets after `expires_s` seconds.

        This is normally its present value, True for on. If that is unknown, or may have expired while current
        flows, the result is None (write nothing yet) until the current proves to be a charge, and then True
        to keep that charge.
        """
        patience_s = expires_s / 3
        may_be_expired = may_have_expired(self._written_at, expires_s, now)
        if not self._is_enable_known or (may_be_expired and self.depends_on_fallback(patience_s)):
            return True if self.has_begun_unaided(patience_s) else None
        return self.reading.enabled

    async def write(self, unit: Unit, on: bool, poll_s: float) -> None:
        """Write the enable so that it allows charging or not, whichever way the output is wired.

        Raises `ModbusFailure`. The write is not read back here, and counts as without effect until `take`
        gets a reading that confirms it. `poll_s` sets the back-off after repeated such writes.
        """
        # A write counts as failed until it is read back. After repeated failures, retries back off.
        self._written, self._written_at = on, time.monotonic()
        self._stopping = not on and self.reading.state is State.CHARGING
        self._misses += 1
        if self._misses >= FAILURES_TO_REPORT:
            self._retry_at = self._written_at + back_off_s(self._misses, poll_s)
        await unit.write(self._enable, self._enable.value(on != self._inverted))
