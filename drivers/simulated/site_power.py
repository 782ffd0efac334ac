"""A site's grid meter and inverters as simulated Modbus units, on the same gateways as its chargers."""

from collections.abc import Callable, Sequence
from functools import partial

from drivers.chargers.wiring import Endpoint
from drivers.clock import Clock
from drivers.maps.model import DeviceMap
from drivers.maps.points import Quantity
from drivers.power.modbus_source import ModbusSource, Role
from drivers.simulated.chargers import SimulatedChargers, require_loopback
from drivers.simulated.modbus_server import SimulatedUnit
from drivers.simulated.sunspec import SimulatedSunSpec
from drivers.units import HOUR

SUNSPEC_MODELS: dict[Role, int] = {"solar": 103, "meter": 203}
_FIRST_ENERGY_KWH = 12_345.6

PowerKw = Callable[[], float | None]
"""Returns a device's present power, or None while it has no value."""


class SimulatedMeter:
    """A simulated meter or inverter, which samples `power_kw` at each request and counts the energy.

    It serves no registers until `serve_map` is called. `sign` is -1 for a device that shows import, or solar
    output, as negative.
    """

    def __init__(self, unit: SimulatedUnit, power_kw: PowerKw, clock: Clock, sign: int = 1) -> None:
        self.shown_kw: float | None = None
        self.energy_kwh = _FIRST_ENERGY_KWH
        self._unit, self._power_kw, self._clock, self._sign = unit, power_kw, clock, sign
        self._sampled_at = clock.steady()
        unit.on_request.append(lambda _cell, _is_read: self._sample())

    def serve_map(self, device: DeviceMap) -> None:
        if power := device.power_kw:
            self._unit.serve(power, lambda: _words(power, self.shown_kw))
        if energy := device.energy_kwh:
            self._unit.serve(energy, lambda: _words(energy, self.energy_kwh))

    def _sample(self) -> None:
        now, power_kw = self._clock.steady(), self._power_kw()
        self.energy_kwh += max(self.shown_kw or 0.0, 0.0) * (now - self._sampled_at) / HOUR
        self.shown_kw, self._sampled_at = power_kw and power_kw * self._sign, now


def serve_site_power(
    chargers: SimulatedChargers,
    sources: Sequence[tuple[Role, ModbusSource]],
    import_kw: PowerKw,
    solar_kw: PowerKw,
    clock: Clock,
) -> None:
    """Simulate the site's Modbus grid meter and inverters, as units on the simulated chargers' gateways.

    Call this before `chargers` start to listen. The meter shows `import_kw()`, and each inverter
    `solar_kw()`, with its source's `sign`. Raises `CannotServe` if a source's host is not loopback.
    """
    chains: dict[tuple[Endpoint, int], SimulatedSunSpec] = {}
    counts: dict[tuple[Endpoint, int, Role], int] = {}
    for role, source in sorted(sources, key=lambda each: each[1].channel):
        require_loopback("the grid meter" if role == "meter" else "an inverter", source.endpoint)
        place = source.endpoint, source.unit
        unit = chargers.unit_at(*place, merge_reads=source.map is None or source.map.merge_reads)
        meter = SimulatedMeter(unit, import_kw if role == "meter" else solar_kw, clock, source.sign)
        if source.map:
            meter.serve_map(source.map)
            continue
        if place not in chains:
            chains[place] = SimulatedSunSpec(unit)
        for _unused_channel in range(counts.get((*place, role), 0) + 1, source.channel):
            chains[place].add(SUNSPEC_MODELS[role], float)
        chains[place].add(SUNSPEC_MODELS[role], partial(getattr, meter, "shown_kw"))
        counts[*place, role] = source.channel


def _words(point: Quantity, value: float | None) -> list[int]:
    """Return the Modbus registers for a measurement, scaled for the point and clamped to its range.

    None is encoded as the point's `unavailable` code if it has one. Otherwise it is NaN for a float, and the
    largest value for an integer.
    """
    if value is None and point.unavailable:
        return point.encode(point.unavailable[0])
    if not point.is_integer:
        return point.encode(float("nan") if value is None else value / point.scale)
    is_signed = point.type.startswith("int")
    most = 2 ** (16 * point.size - is_signed) - 1
    least = -most if is_signed else 0
    return point.encode(most if value is None else min(max(round(value / point.scale), least), most))
