"""The controller's interface to all of a site's chargers."""

import asyncio
import math
from collections.abc import Callable, Iterable, Mapping

from drivers.chargers.device import BankSettings, Device
from drivers.chargers.link import Link, timings_for
from drivers.chargers.pace import Timing
from drivers.chargers.reading import Reading, Want
from drivers.chargers.wiring import Endpoint, Wiring, by_device

HAND_OVER_S = 5
_BETWEEN_GROUPS_S = 0.1
"""Devices are polled in groups, about this far apart. Waking once for a group saves processor time."""


class ChargerBank:
    """The Modbus driver for all of a site's chargers: it polls them, switches them and feeds watchdogs.

    `wirings` are keyed by charger name. `on_reading(name, reading)` is called on the event loop after every
    poll and read-back, and may call `want`. `poll_s` is the poll period in real seconds. With `observe`,
    nothing is written to any device. `holds_battery(name)` tells whether the inventory has a battery on a
    charger, which helps to distinguish a sleeping charger from a failed one.

    `others` are the endpoints of devices such as the grid meter. The bank does not poll them, but has a
    connection for each in `links`, because a gateway that they share with chargers may accept only one.
    """

    def __init__(
        self,
        wirings: Mapping[str, Wiring],
        on_reading: Callable[[str, Reading], None],
        *,
        poll_s: float,
        observe: bool = False,
        holds_battery: Callable[[str], bool | None] = lambda _name: None,
        others: Iterable[tuple[Endpoint, Timing]] = (),
    ) -> None:
        self._settings = BankSettings(on_reading, poll_s, observe, holds_battery)
        self.links = {
            endpoint: Link(endpoint, timing) for endpoint, timing in timings_for(wirings, others).items()
        }
        self._devices = [Device(group, self.links, self._settings) for group in by_device(wirings)]
        self._device_of = {name: device for device in self._devices for name in device.channels}
        self._handed_over = False

    def want(self, name: str, want: Want) -> None:
        """Set a charger's wanted state, which `run` then writes. Ignored with `observe` or after `hand_over`.

        A charger's enable output is never written before the first call for it.
        """
        if not self._handed_over:
            self._device_of[name].want(name, want)

    def set_fallback(self, charge_unaided: bool) -> None:
        """Choose what chargers do if the daemon stops: charge any battery (True, the default), or start none.

        `run` writes a changed choice to the devices' watchdogs at once. A device whose chargers are all set
        to STOP starts none in either case.
        """
        if charge_unaided != self._settings.charge_unaided:
            self._settings.charge_unaided = charge_unaided
            for device in self._devices:
                device.renew_fallback()

    async def run(self) -> None:
        """Poll and switch the chargers until cancelled, and then close all Modbus connections.

        An exception from the `on_reading` callback also ends the run, and is raised. A Modbus failure does
        not: it is reported in the readings.
        """
        try:
            async with asyncio.TaskGroup() as tasks:
                groups = min(len(self._devices), math.ceil(self._settings.poll_s / _BETWEEN_GROUPS_S))
                for index, device in enumerate(self._devices):
                    tasks.create_task(device.run(phase=index % groups / groups))
                    for channel in device.channels.values():
                        if channel.meter:
                            tasks.create_task(channel.meter.recover(self._settings.poll_s))
                await asyncio.Event().wait()
        except ExceptionGroup as errors:
            raise errors.exceptions[0] from None
        finally:
            self._close()

    async def hand_over(self) -> None:
        """Put the chargers into their fallback state for a clean shutdown, and ignore later `want` calls.

        Call it before or after `run` is cancelled. No charge is cut, and watchdogs stay armed. If the
        fallback is to charge, chargers set to HOLD or CHARGE are switched on now, unless a watchdog will do
        that. Their devices have `HAND_OVER_S` to answer, plus the longest connect delay.
        """
        self._handed_over = True
        if self._settings.observe or not self._settings.charge_unaided or not self._devices:
            return
        connect_delay_s = max(link.connect_delay_s for link in self.links.values())
        # Separate tasks, so that this also works in the `finally` block of a cancelled task.
        tasks = [asyncio.create_task(device.hand_over()) for device in self._devices]
        try:
            await asyncio.wait(tasks, timeout=connect_delay_s + HAND_OVER_S)
        finally:
            for task in tasks:
                task.cancel()
            self._close()

    def _close(self) -> None:
        for link in self.links.values():
            link.close()
