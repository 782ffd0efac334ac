"""A site's chargers, relays and meters as real Modbus servers on loopback."""

import asyncio
import ipaddress
import os
from collections.abc import Iterator, Mapping
from functools import partial
from typing import Self

from drivers.chargers.wiring import Endpoint, Wiring, by_device
from drivers.clock import Clock
from drivers.simulated.charger_physics import Fault, SimulatedCharger
from drivers.simulated.modbus_gateway import GatewaySession, SimulatedGateway
from drivers.simulated.modbus_server import SimulatedUnit
from drivers.simulated.modbus_unit import SimulatedDevice, serve_measurements

__all__ = ["CannotServe", "Fault", "SimulatedCharger", "SimulatedChargers"]


class CannotServe(ValueError):
    """The simulated chargers cannot listen, because a host is not loopback or a port is in use."""


class SimulatedChargers(Mapping[str, SimulatedCharger]):
    """A site's simulated chargers by name, which are served over Modbus inside `async with`.

    Use the chargers only from the same event loop. Raises `CannotServe` on construction if a host is not
    loopback, and on entry if a port is in use.
    """

    def __init__(self, wirings: Mapping[str, Wiring], clock: Clock) -> None:
        for name, wiring in wirings.items():
            for endpoint in (wiring.endpoint, wiring.meter_endpoint):
                require_loopback(f"charger {name!r}", endpoint)
        self._chargers = {name: SimulatedCharger(clock) for name in wirings}
        self._wirings = wirings
        self._gateways: dict[Endpoint, SimulatedGateway] = {}
        self._servers: list[asyncio.Server] = []
        self._devices = [self._device(group) for group in by_device(wirings)]
        self._wire_faults(wirings)

    def __getitem__(self, name: str) -> SimulatedCharger:
        return self._chargers[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._chargers)

    def __len__(self) -> int:
        return len(self._chargers)

    def gateway_of(self, name: str) -> SimulatedGateway:
        """Return the simulated gateway at this charger's host and port, so that its quirks can be set."""
        return self._gateways[self._wirings[name].endpoint]

    def unit_of(self, name: str) -> SimulatedUnit:
        """Return the simulated Modbus unit that switches this charger, so that its quirks can be set."""
        return self.gateway_of(name).units[self._wirings[name].unit]

    async def __aenter__(self) -> Self:
        loop = asyncio.get_running_loop()
        for endpoint, gateway in self._gateways.items():
            connection = partial(GatewaySession, gateway)
            host = "127.0.0.1" if endpoint.host == "localhost" else endpoint.host
            try:
                self._servers.append(await loop.create_server(connection, host, endpoint.port))
            except OSError as error:
                await self.__aexit__()
                cause = os.strerror(error.errno or 0)
                raise CannotServe(f"cannot listen on {endpoint}: {cause}. Choose another `port`") from None
        return self

    async def __aexit__(self, *_: object) -> None:
        for device in self._devices:
            device.stop()
        while self._servers:
            self._servers.pop().close()
        await asyncio.sleep(0)
        for gateway in self._gateways.values():
            for connection in list(gateway.connections):
                connection.transport.abort()
        await asyncio.sleep(0)

    def unit_at(self, endpoint: Endpoint, number: int, merge_reads: bool) -> SimulatedUnit:
        """Return the simulated unit at this address, and create it and its gateway if they are new."""
        gateway = self._gateways.setdefault(endpoint, SimulatedGateway(endpoint.framing))
        return gateway.units.setdefault(number, SimulatedUnit(merge_reads))

    def _device(self, group: Mapping[str, Wiring]) -> SimulatedDevice:
        first = next(iter(group.values()))
        return SimulatedDevice(self.unit_at(first.endpoint, first.unit, first.map.merge_reads), group, self)

    def _wire_faults(self, wirings: Mapping[str, Wiring]) -> None:
        behind: dict[SimulatedUnit, list[SimulatedCharger]] = {}
        for name, wiring in wirings.items():
            behind.setdefault(self.unit_of(name), []).append(self[name])
            if wiring.sleeps:
                self.unit_of(name).may_sleep = partial(_all_empty, behind[self.unit_of(name)])
            if meter := wiring.meter:
                unit = self.unit_at(wiring.meter_endpoint, meter.unit, meter.map.merge_reads)
                serve_measurements(unit, meter.map, self[name])
                unit.faults = partial(_meter_faults, self[name])
        for unit, chargers in behind.items():
            unit.faults = partial(_device_faults, chargers)
            unit.delay_s = partial(_delay_s, chargers)


def require_loopback(device: str, endpoint: Endpoint) -> None:
    """Raise `CannotServe`, with a message that names `device`, unless the endpoint's host is loopback."""
    if not _is_loopback(endpoint.host):
        raise CannotServe(
            f"{device} is at {endpoint.host}, but simulated devices listen on loopback "
            'only: use host = "127.0.0.1" in a copy of the site file'
        )


def _device_faults(chargers: list[SimulatedCharger]) -> set[Fault]:
    return {fault for charger in chargers for fault in charger.faults}


def _all_empty(chargers: list[SimulatedCharger]) -> bool:
    return not any(charger.has_battery for charger in chargers)


def _delay_s(chargers: list[SimulatedCharger]) -> float:
    return max(charger.delay_s for charger in chargers)


def _meter_faults(charger: SimulatedCharger) -> set[Fault]:
    return {Fault.HANG} if Fault.SILENT_METER in charger.faults else set()


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
