"""The control loop of one Modbus device: poll, report, switch, read back, and feed the watchdog."""

import asyncio
import math
import time
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace

from drivers.chargers.channel import Channel
from drivers.chargers.link import Link, ModbusFailure, Refused
from drivers.chargers.meter import MeterReader
from drivers.chargers.reading import Reading, Want
from drivers.chargers.rules import Measurement
from drivers.chargers.turns import Urgency
from drivers.chargers.unit import Poll, Unit
from drivers.chargers.watchdog import WatchdogKeeper
from drivers.chargers.wiring import Endpoint, Wiring
from drivers.maps.plan import plan_reads
from drivers.maps.points import Raw

# An enable seldom changes by itself, so polls this soon after a read skip it unless the state changed.
_ENABLE_FRESH_S = 0.4


@dataclass
class BankSettings:
    """The callbacks and settings that all devices of a `ChargerBank` share."""

    on_reading: Callable[[str, Reading], None]
    poll_s: float
    observe: bool
    holds_battery: Callable[[str], bool | None]
    charge_unaided: bool = True


class Device:
    """The control loop of one Modbus unit: it polls and switches its chargers, and feeds any watchdog."""

    def __init__(
        self, wirings: Mapping[str, Wiring], links: Mapping[Endpoint, Link], settings: BankSettings
    ) -> None:
        first = next(iter(wirings.values()))
        self._settings = settings
        self._unit = Unit(links[first.endpoint], first.unit, self._urgency)
        self.channels: dict[str, Channel] = {}
        for name, wiring in wirings.items():
            meter_link = links[wiring.meter_endpoint]
            meter = MeterReader(wiring.meter, meter_link, self._urgency) if wiring.meter else None
            self.channels[name] = Channel(name, wiring, meter)

        points = {(name, key): at for name, each in wirings.items() for key, at in each.map.polled.items()}
        status = {(name, key): point for (name, key), point in points.items() if key != "enable"}
        self._everything = Poll(self._unit, plan_reads(points, first.map.merge_reads))
        self._status = (
            Poll(self._unit, plan_reads(status, first.map.merge_reads)) if first.map.state else None
        )
        self._values: Mapping[tuple[str, str], Raw | None] = {}
        """The result of the latest of these two polls."""
        self._enables_read_at = -math.inf

        self._watchdog: WatchdogKeeper | None = None
        watchdog = first.map.watchdog
        in_use = watchdog and (watchdog.timeout or any(wiring.watchdog_s for wiring in wirings.values()))
        if watchdog and in_use and not settings.observe:
            self._watchdog = WatchdogKeeper(self._unit, watchdog, wirings.values())
        expires_s = first.map.enable and first.map.enable.expires_s
        beat_s = self._watchdog.beat_s if self._watchdog else math.inf
        self._period_s = min(settings.poll_s, beat_s, expires_s / 6 if expires_s else math.inf)
        self._beat_early_s = min(self._period_s, beat_s / 4)
        """A heartbeat may go this early with a regular poll, which saves it a poll of its own."""
        self._wake = asyncio.Event()
        self._cycle_now = self._switching = False

    def want(self, name: str, want: Want) -> None:
        """Set the wanted state of the charger `name`, and wake the control loop to write it.

        Does nothing with `observe`, or if that state is already wanted. The first wanted state, and a change
        to or from STOP, also make a watchdog heartbeat due.
        """
        channel = self.channels[name]
        if want is channel.want or self._settings.observe:
            return
        # STOP changes the fallback, and the first wanted state lets the driver start feeding the watchdog.
        if channel.want is None or Want.STOP in (want, channel.want):
            self.check_watchdog()
        channel.ask(want)
        self._cycle_now = True
        self._wake.set()

    def renew_fallback(self) -> None:
        """Wake the control loop to write a changed fallback to the device's watchdog, if it has one.

        The new value is the shared `charge_unaided` setting. It is written even if a heartbeat with the old
        one is in progress.
        """
        if self._watchdog:
            self._cycle_now = True
            self.check_watchdog()

    def check_watchdog(self) -> None:
        """Have the control loop verify the watchdog's settings and feed it, ahead of its period."""
        if self._watchdog:
            self._watchdog.check_soon()
            self._wake.set()

    async def run(self, phase: float) -> None:
        """Poll the device, switch its chargers and feed its watchdog, until cancelled.

        `phase`, from 0 to 1, offsets its polls within the period, so that the devices are polled in turn.
        After a Modbus failure, it retries with back-off.
        """
        origin = phase * self._period_s
        while True:
            began = time.monotonic()
            if self._unit.failures:
                async with self._unit.retrying(self._settings.poll_s):
                    await self._cycle()
            else:
                await self._cycle()
            if not self._unit.failures:
                await self._pause(began + self._period_s - (began - origin) % self._period_s)

    async def hand_over(self) -> None:
        """At shutdown, switch on the chargers set to HOLD or CHARGE, so that they work without the daemon.

        The caller must first check that the fallback is to charge, and that `observe` is off. Nothing is
        written if the driver has armed a watchdog, whose expiry will do that. The writes are tried twice and
        not read back. A failure is not raised.
        """
        if self._watchdog and self._watchdog.takes_over:
            return
        channels = [channel for channel in self.channels.values() if channel.want in (Want.HOLD, Want.CHARGE)]
        for channel in channels:
            self.want(channel.name, Want.CHARGE)
        for _attempt in range(2):
            with suppress(ModbusFailure):
                for channel in channels:
                    await channel.write(self._unit, True, self._settings.poll_s)
                return

    def _urgency(self) -> Urgency:
        if self._cycle_now or self._switching:
            return Urgency.SWITCH
        return Urgency.HEARTBEAT if self._beat_is_due() else Urgency.POLL

    def _beat_is_due(self) -> bool:
        return self._watchdog is not None and time.monotonic() >= self._watchdog.due_at - self._beat_early_s

    async def _pause(self, until: float) -> None:
        now = time.monotonic()
        if self._watchdog and self._watchdog.due_at > -math.inf:
            until = min(until, self._watchdog.due_at)
        if self._cycle_now or until <= now:
            await asyncio.sleep(0)
            return
        self._wake.clear()
        alarm = asyncio.get_running_loop().call_later(until - now, self._wake.set)
        try:
            await self._wake.wait()
        finally:
            alarm.cancel()

    async def _cycle(self) -> None:
        try:
            await self._poll(self.channels.values())
            self._unit.answered()
            if not self._settings.observe:
                await self._act()
        except ModbusFailure as failure:
            self._unit.failed(failure)
            self._enables_read_at = -math.inf
            self.check_watchdog()
            if self._unit.problem:
                for name, channel in self.channels.items():
                    holds_battery = self._settings.holds_battery(name)
                    channel.take_silence(self._unit.problem, self._unit.is_mute, holds_battery)
                    self._settings.on_reading(name, channel.reading)
        finally:
            self._switching = False

    async def _poll(self, channels: Collection[Channel]) -> None:
        await self._read_device()
        metered: dict[Channel, Measurement | None] = {}
        for channel in channels:
            channel.fresh = False
        for channel in channels:
            if channel.meter is None:
                metered[channel] = None
                continue
            was_answering = channel.meter.answering
            if measurement := await channel.meter.measure():
                metered[channel] = measurement
            elif was_answering:
                # The failed read may have taken a full timeout, and the heartbeat cannot wait for several.
                break
        for channel, measurement in metered.items():
            channel.take(channel.interpret(measurement))
            self._report(channel)

    async def _read_device(self) -> None:
        are_enables_fresh = time.monotonic() < self._enables_read_at + _ENABLE_FRESH_S
        if self._status and are_enables_fresh and self._urgency() is Urgency.POLL:
            changed = self._store(await self._status.read())
            if "state" not in changed and not self._cycle_now:
                return
        try:
            changed = self._store(await self._everything.read())
        except Refused:
            # Some devices refuse reads once their watchdog latches. Clearing the latch moves no output.
            if not (self._watchdog and await self._watchdog.release()):
                raise
            self.check_watchdog()
            changed = self._store(await self._everything.read())
        self._enables_read_at = time.monotonic()
        if "enable" in changed and not self._switching:
            self.check_watchdog()  # The enable changed without a write: a reboot or a watchdog expiry.

    def _store(self, values: Mapping[tuple[str, str], Raw | None]) -> set[str]:
        """Save a poll's values, keyed by (charger name, point name), in each charger's `Channel`.

        Returns the names of the points, such as "enable", that changed on any charger.
        """
        if values is self._values:
            return set()
        self._values = values
        return {key for (name, key), raw in values.items() if self.channels[name].store(key, raw)}

    def _report(self, channel: Channel) -> None:
        reading = channel.reading
        watchdog_problem = self._watchdog.problem if self._watchdog else None
        if channel.problem or watchdog_problem:
            problems = reading.problem, channel.problem, watchdog_problem
            reading = replace(reading, problem="; ".join(filter(None, problems)))
        self._settings.on_reading(channel.name, reading)

    async def _act(self) -> None:
        self._cycle_now = False
        watchdog = self._watchdog if self._beat_is_due() else None
        if watchdog is None:
            await self._switch(adopted=())
            return
        channels = self.channels.values()
        # If the watchdog cannot have expired, no fallback is active, so unexpected current can be watched for
        # longer before it counts as a charge.
        in_doubt = watchdog.overrides_enable and watchdog.may_have_expired
        patience_s = watchdog.beat_s / 2 if in_doubt else math.inf
        unaided = [channel for channel in channels if channel.has_begun_unaided(patience_s)]
        await self._switch(adopted=unaided if watchdog.overrides_enable else ())
        if in_doubt and any(channel.depends_on_fallback(patience_s) for channel in channels):
            watchdog.check_soon()
            return
        stopped = all(channel.want is Want.STOP for channel in channels)
        running = [channel for channel in channels if channel.target(adopt=channel in unaided)]
        if await watchdog.refresh(self._settings.charge_unaided and not stopped):
            # The device ignored writes while latched, and may revert to older ones, so write again.
            for channel in running:
                await channel.write(self._unit, True, self._settings.poll_s)
            self._cycle_now = True

    async def _switch(self, adopted: Collection[Channel]) -> None:
        written = []
        for channel in self.channels.values():
            if (on := channel.due_write(adopt=channel in adopted)) is None:
                continue
            self._switching = True
            written.append(channel)
            try:
                await channel.write(self._unit, on, self._settings.poll_s)
            except Refused:
                continue  # The read-back will show the failure.
            except ModbusFailure:
                break  # After a timeout, the other channels' readings are no longer fresh.
        if written:
            await self._poll(written)
            if any(each.target(each in adopted) not in (None, each.reading.enabled) for each in written):
                self.check_watchdog()  # A latched watchdog may be blocking the write.
