"""Poll an inverter or the grid meter over Modbus, and pass each result to its gauge."""

from drivers.chargers.link import Link, ModbusFailure
from drivers.chargers.turns import Urgency
from drivers.chargers.unit import Unit
from drivers.clock import Clock
from drivers.maps.model import DeviceMap
from drivers.maps.plan import plan_reads
from drivers.power.gauge import PowerGauge
from drivers.power.modbus_source import ModbusSource, Role
from drivers.power.payload import NoReading
from drivers.power.sunspec import SunSpecDevice


class MappedMeter:
    """Reads the power of a meter or an inverter from the register that its device map gives."""

    def __init__(self, unit: Unit, device: DeviceMap) -> None:
        assert device.power_kw
        self._unit, self._power = unit, device.power_kw
        self._blocks = plan_reads({"power_kw": device.power_kw}, merge=False)

    async def read_kw(self) -> float:
        """Read the power in kW over Modbus, without applying the site file's `sign`.

        Raises `ModbusFailure`, or `NoReading` if the device says that it has no value.
        """
        power_kw = self._power.scaled((await self._unit.read(self._blocks))["power_kw"])
        if power_kw is None:
            raise NoReading("it says that its power is unavailable")
        return power_kw


class PowerPoller:
    """Polls an inverter's or the grid meter's power over Modbus, and passes each result to a `PowerGauge`.

    It never writes, and may share its link with chargers.
    """

    def __init__(self, source: ModbusSource, role: Role, link: Link, gauge: PowerGauge, clock: Clock) -> None:
        self._source, self._gauge, self._clock = source, gauge, clock
        # The grid limit depends on this reading, so it goes before the chargers' routine polls.
        self._unit = unit = Unit(link, source.unit, lambda: Urgency.HEARTBEAT)
        self._device = (
            MappedMeter(unit, source.map) if source.map else SunSpecDevice(unit, role, source.channel)
        )

    async def run(self, poll_s: float) -> None:
        """Poll every `poll_s` real seconds until cancelled. A failed device is tried less often."""
        while True:
            if self._unit.failures:
                async with self._unit.retrying(poll_s):
                    await self.poll()
            else:
                await self.poll()
            if not self._unit.failures:
                await self._clock.sleep(poll_s * self._clock.speed)

    async def poll(self) -> None:
        """Read the power once, and pass it or the fault to the gauge. Modbus failures are not raised.

        The last reading outlasts a single lost poll, but not two in a row.
        """
        try:
            power_kw = await self._device.read_kw()
        except ModbusFailure as failure:
            self._unit.failed(failure)
            if self._unit.problem:
                self._gauge.lose(self._source, self._unit.problem)
        except NoReading as fault:
            self._unit.answered()
            self._gauge.lose(self._source, str(fault))
        else:
            self._unit.answered()
            self._gauge.take(self._source, power_kw * self._source.sign, self._clock.steady())
