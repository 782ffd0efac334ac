"""Configure one device's watchdog, and send its heartbeats."""

import itertools
import math
import time
from collections.abc import Collection

from drivers.chargers.link import DEVICE_FAILURE, ModbusFailure, Refused
from drivers.chargers.rules import Values, may_have_expired
from drivers.chargers.unit import FAILURES_TO_REPORT, Poll, Unit
from drivers.chargers.wiring import Wiring
from drivers.maps.model import Watchdog
from drivers.maps.plan import plan_reads

_BEATS_IN_A_TIMEOUT = 3
_CHECK_WHILE_UNUSED_S = 20


class WatchdogKeeper:
    """Keeps a Modbus device's watchdog configured and fed, so that it expires only if the daemon stops.

    The device's chargers share the watchdog. It is disabled instead, by a timeout of 0, if any of them has
    `watchdog_s = 0`, or is wired so that an expiry would cut its charge.
    """

    def __init__(self, unit: Unit, watchdog: Watchdog, wirings: Collection[Wiring]) -> None:
        self._unit = unit
        self._map = watchdog
        merge_reads = all(wiring.map.merge_reads for wiring in wirings)
        self._settings = Poll(unit, plan_reads(watchdog.checked, merge_reads))
        # The channels share one watchdog, so it is disabled if its expiry would cut any channel's charge.
        usable = all(wiring.has_watchdog for wiring in wirings)
        self._timeout_s = min(wiring.watchdog_s for wiring in wirings) if usable else 0
        self.beat_s = self._timeout_s / _BEATS_IN_A_TIMEOUT or _CHECK_WHILE_UNUSED_S
        # Start from the time, so that the first beat after a restart differs from the last one before it.
        self._beats = itertools.count(int(time.time()))
        self._failures = 0
        self.due_at = self._fed_at = -math.inf
        self.problem: str | None = None

    @property
    def takes_over(self) -> bool:
        """Whether the watchdog can be relied on to apply the fallback once the daemon stops.

        That needs a timeout above 0 that the driver writes itself. One that is set by hand on the device
        cannot be verified.
        """
        return bool(self._map.timeout and self._timeout_s)

    @property
    def overrides_enable(self) -> bool:
        """Whether the device ignores its enable output for as long as its watchdog is expired.

        If False, expiry instead sets the enable to on or off once.
        """
        return self._map.on_expiry is None

    @property
    def may_have_expired(self) -> bool:
        return not self.takes_over or may_have_expired(self._fed_at, self._timeout_s, time.monotonic())

    def check_soon(self) -> None:
        """Make the next `refresh` due at once."""
        self.due_at = -math.inf

    async def release(self) -> bool:
        """Clear the watchdog's expiry latch, and return whether it was set. May raise `ModbusFailure`.

        It sends nothing and returns False if the map has no latch.
        """
        return bool(self._map.latch) and (await self._read_released())[1]

    async def refresh(self, charge_unaided: bool) -> bool:
        """Restore the watchdog's settings, which a reboot may have reset, and send a heartbeat.

        `charge_unaided` is the fallback to set: charge any battery on expiry, or start none. For the latter,
        a watchdog whose expiry can only switch on is disabled. Returns whether an expiry latch had to be
        cleared. A failure is not raised, but sets `problem` if it repeats.
        """
        began, released = time.monotonic(), False
        self.due_at = began + self.beat_s
        try:
            held, released = await self._read_released()
            await self._arm_and_beat(held, charge_unaided)
        except ModbusFailure as failure:
            self._failures += 1
            if self._failures < FAILURES_TO_REPORT:
                self.check_soon()
            else:
                self.problem = f"its watchdog cannot be set: {failure}"
        else:
            self._failures, self.problem, self._fed_at = 0, None, began
        return released

    async def _read_released(self) -> tuple[Values, bool]:
        """Read the watchdog's settings, clearing its latch if set. Return them, and whether it was set."""
        latch = self._map.latch
        try:
            held = await self._settings.read()
            if latch is None or held["latch"] != latch.tripped:
                return held, False
        except Refused as refusal:
            # Some latched devices refuse every read, even that of the latch.
            if latch is None or refusal.code != DEVICE_FAILURE:
                raise
        await self._unit.write_all(latch.clear)
        return await self._settings.read(), True

    async def _arm_and_beat(self, held: Values, charge_unaided: bool) -> None:
        watchdog, unit = self._map, self._unit
        # If expiry can only switch on, "start nothing new" is achieved by disabling the watchdog.
        timeout_s = self._timeout_s if charge_unaided or not watchdog.on_expiry else 0
        wrong = self._wrong(held, timeout_s, charge_unaided)
        if watchdog.fallback and "fallback" in wrong:
            await unit.write(watchdog.fallback, watchdog.fallback.value(charge_unaided))
        if watchdog.timeout and wrong - {"fallback"}:
            await unit.write_all(watchdog.stop if held.get("running", True) else ())
            await unit.write(watchdog.timeout, watchdog.timeout.counts(timeout_s))
            await unit.write_all(watchdog.start if timeout_s else ())
        if (beat := watchdog.heartbeat) and (timeout_s or not watchdog.timeout):
            count = next(self._beats)
            changing = count % 2 if beat.table == "coil" else count % 0x7FFF + 1
            await unit.write(beat, changing if beat.value is None else beat.value)
        if wrong and (wrong := self._wrong(await self._settings.read(), timeout_s, charge_unaided)):
            raise ModbusFailure(f"`{min(wrong)}` does not read back as it should")

    def _wrong(self, held: Values, timeout_s: float, charge_unaided: bool) -> set[str]:
        timeout, fallback, running = self._map.timeout, self._map.fallback, self._map.running
        checks = {
            "timeout": timeout and held["timeout"] != timeout.counts(timeout_s),
            "fallback": fallback and fallback.is_on(held["fallback"]) != charge_unaided,
            "running": running and bool(held["running"]) != bool(timeout_s),
        }
        return {key for key, is_wrong in checks.items() if is_wrong}
