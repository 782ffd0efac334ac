"""Test the Modbus inverters and the grid meter: write nothing, and give a likely cause for each failure."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, suppress
from dataclasses import replace
from typing import NamedTuple

from drivers.chargers.link import Link, ModbusFailure, Refused, Silent, Unreachable, timings_for
from drivers.chargers.pace import Timing
from drivers.chargers.probe import Finding, why_unreachable
from drivers.chargers.probe_pace import find_timing, remedy
from drivers.chargers.unit import Unit
from drivers.chargers.wiring import Endpoint, Wiring
from drivers.maps.loader import SUNSPEC, load_map
from drivers.maps.model import DeviceMap, Framing
from drivers.maps.plan import Block, plan_reads
from drivers.maps.points import LAST_ADDRESS, Point, Quantity
from drivers.power.gauge import NIGHT_DRAW_KW
from drivers.power.modbus_source import ModbusSource, Role, bundled_meters, units_of_chargers
from drivers.power.payload import NoReading
from drivers.power.sunspec import BASE_ADDRESSES, SunSpecDevice

# SunSpec devices are often at 126, and meters behind an inverter at 200 or 240.
_USUAL_UNITS = (1, 2, 3, 126, 200, 240, 255)
_LEAST_ABOVE_ZERO = 1e-5
_MOST_ENERGY_KWH = 1e9
_EXPORT_IS_POSITIVE = "solaredge"
"""The maker whose SunSpec meters count export as positive."""
_AT_NIGHT = "an inverter may be off at night, so probe by day"


class _Sample(NamedTuple):
    """One read of an inverter or meter: its power before `sign` is applied, its energy, and its name."""

    power_kw: float | None
    energy_kwh: float | None = None
    product: str = ""
    """What a SunSpec device says that it is."""


async def probe_sources(
    sources: Sequence[tuple[Role, ModbusSource]], wirings: Mapping[str, Wiring], most_kw: Mapping[Role, float]
) -> list[Finding]:
    """Test each Modbus inverter and grid meter by reading it, and return one finding for each, in order.

    `wirings` are the chargers, which may share a gateway with them. `most_kw` is the largest plausible power.
    A Modbus failure becomes a finding, and is not raised. To find its cause, other unit ids, framing, maps
    and delays are tried at the same host and port.
    """
    timings = timings_for(wirings, [(source.endpoint, source.timing) for _, source in sources])
    used = [(each.endpoint, each.unit) for each in units_of_chargers(wirings)]
    used += [(source.endpoint, source.unit) for _, source in sources]
    findings = []
    for role, source in sources:
        taken = {unit for endpoint, unit in used if endpoint == source.endpoint}
        source_probe = _SourceProbe(role, source, timings[source.endpoint], taken, most_kw[role])
        findings.append(await source_probe.finding())
    return findings


class _SourceProbe:
    """Reads one Modbus inverter or grid meter for `check --probe`, and diagnoses a failure or an odd value.

    `taken` are the unit ids at its endpoint that the site file already uses, which are never suggested.
    `most_kw` is the largest plausible power.
    """

    def __init__(
        self, role: Role, source: ModbusSource, timing: Timing, taken: set[int], most_kw: float
    ) -> None:
        self._role, self._source, self._taken, self._most_kw = role, source, taken, most_kw
        self._given = self._timing = timing

    async def finding(self) -> Finding:
        source = self._source
        try:
            sample = await self._read(source.map)
        except Unreachable as failure:
            return self._failed(
                str(failure), self._or_night(await why_unreachable(self._link(source.endpoint)))
            )
        except Silent as failure:
            return await self._explain_silence(str(failure))
        except ModbusFailure as failure:
            return self._failed(str(failure), await self._find_mistake(None) or self._does_not_fit())
        read = self._describe(sample)
        if self._is_plausible(sample) and sample.power_kw:
            return self._judge_sign(sample, sample.power_kw * source.sign)
        # Many devices answer 0 for any register that they lack, so 0 may also be a wrong model.
        if source.map and (mistake := await self._find_mistake(sample)):
            return self._failed(read, mistake)
        if sample.power_kw is None:
            is_inverter = self._role == "solar"
            cause = _AT_NIGHT if is_inverter else "check the meter's voltage and current inputs, and `model`"
            return Finding(self._name, is_inverter, read, cause)
        if not self._is_plausible(sample):
            key = "peak_kw" if self._role == "solar" else "grid_limit_kw"
            return self._failed(read, f"{self._does_not_fit()}; if the reading is right, check `{key}`")
        cause = "0 proves little: probe again while " + (
            "the sun shines" if self._role == "solar" else "power flows"
        )
        return Finding(self._name, True, read, cause, 0.0)

    @property
    def _name(self) -> str:
        return f"{self._role} {self._source.name}"

    def _failed(self, read: str, cause: str) -> Finding:
        return Finding(self._name, False, read, cause)

    def _or_night(self, cause: str) -> str:
        return f"{cause}; {_AT_NIGHT}" if self._role == "solar" else cause

    def _does_not_fit(self) -> str:
        if self._source.map:
            return (
                "the map does not fit this device: check `model`, `unit`, and the map's addresses and scales"
            )
        return "check `unit` and `channel`, and that SunSpec is switched on in the device"

    def _describe(self, sample: _Sample) -> str:
        power_kw = sample.power_kw
        parts = ["no power value" if power_kw is None else f"{power_kw * self._source.sign + 0:.6g} kW"]
        parts += [] if sample.energy_kwh is None else [f"{sample.energy_kwh:.8g} kWh"]
        return ", ".join(filter(None, (*parts, sample.product)))

    def _judge_sign(self, sample: _Sample, power_kw: float) -> Finding:
        read, sign, cause = self._describe(sample), self._source.sign, None
        if self._role == "solar" and power_kw < -NIGHT_DRAW_KW:
            return self._failed(
                read, f"reversed sign: solar output cannot be negative, so set sign = {-sign}"
            )
        if self._role == "solar" and abs(power_kw) < self._most_kw / 1000 < NIGHT_DRAW_KW:
            cause = "very little: in daylight, check that the map's `scale` does not read kW as W"
            cause = cause if self._source.map else None
        if self._role == "meter" and sign == 1 and sample.product.lower().startswith(_EXPORT_IS_POSITIVE):
            cause = "SolarEdge's meters count export as positive, and need sign = -1"
        return Finding(
            self._name, True, read, cause, max(power_kw, 0.0) if self._role == "solar" else power_kw
        )

    def _is_plausible(self, sample: _Sample) -> bool:
        power_kw, energy_kwh = abs(sample.power_kw or 0), sample.energy_kwh
        limits = ((power_kw, self._most_kw), (energy_kwh, _MOST_ENERGY_KWH))
        return all(not value or _LEAST_ABOVE_ZERO <= value <= most for value, most in limits)

    async def _find_mistake(self, sample: _Sample | None) -> str | None:
        """Try other maps and unit ids, and return advice to use the first that works, or None.

        One works if it gives a plausible power other than 0. `sample` is what the configured settings read,
        or None if that read failed.
        """
        for cause, device, unit in self._alternatives(sample):
            with suppress(ModbusFailure):
                other = await self._read(device, unit)
                if other.power_kw and self._is_plausible(other):
                    return f"{cause}, which reads {self._describe(other)}"
        return None

    def _alternatives(self, sample: _Sample | None) -> Iterator[tuple[str, DeviceMap | None, int]]:
        """Yield other settings to try on a device that read wrongly, one for each usual mistake.

        Each is (the advice to show if it works, the map or None for SunSpec, the unit id). `sample` is what
        the configured settings read, if anything.
        """
        own, unit = self._source.map, self._source.unit
        if own and own.power_kw and sample and sample.power_kw:
            other_order = "low_first" if own.power_kw.word_order == "high_first" else "high_first"
            cause = f'word order: use a map with word_order = "{other_order}"'
            yield cause, _changed(own, word_order=other_order), unit
            if abs(sample.power_kw) > 10 * self._most_kw:
                scale = own.power_kw.scale / 1000
                rescaled = own.model_copy(
                    update={"power_kw": own.power_kw.model_copy(update={"scale": scale})}
                )
                yield f"W read as kW: use a map with scale = {scale:g} under [power_kw]", rescaled, unit
        if own:
            yield f'wrong model: set model = "{SUNSPEC}"', None, unit
        else:
            yield from ((f"wrong unit: set unit = {other}", None, other) for other in self._other_units())
        if sample and self._is_plausible(sample) and sample.energy_kwh:
            return  # The energy counter fits the map, so the power really is 0 or unavailable.
        # In reverse order, because an SDM630 also answers the SDM120's map, with one phase only.
        for model in reversed(bundled_meters()):
            if model != self._source.model:
                yield f'wrong model: set model = "{model}"', load_map(model), unit
        for step, way in ((-1, "lower (maps count from 0)"), (1, "higher")) if own else ():
            assert own
            yield f"address off by one: use a map with each address one {way}", _changed(own, step), unit

    def _other_units(self) -> list[int]:
        own = self._source.unit
        units = dict.fromkeys((*_USUAL_UNITS, own - 1, own + 1))
        return [unit for unit in units if 1 <= unit <= 255 and unit not in self._taken]

    async def _explain_silence(self, read: str) -> Finding:
        source, endpoint = self._source, self._source.endpoint
        answering = [unit for unit in self._other_units() if await self._answers(endpoint, unit)]
        for unit in answering:
            with suppress(ModbusFailure):
                if self._is_plausible(sample := await self._read(source.map, unit)):
                    return self._failed(
                        read, f"wrong unit: set unit = {unit}, which reads {self._describe(sample)}"
                    )
        if answering:
            cause = f"wrong unit: unit {answering[0]} answers, though not as a {source.model}"
            return self._failed(read, f"{cause}; check `unit` and `model`")
        framing: Framing = "tcp" if endpoint.framing == "rtu_over_tcp" else "rtu_over_tcp"
        if await self._answers(endpoint._replace(framing=framing), source.unit):
            return self._failed(read, f'wrong framing: set framing = "{framing}"')
        is_first_try = self._timing == self._given
        needed = (
            await find_timing(endpoint, source.unit, self._first_read(), self._given)
            if is_first_try
            else None
        )
        if needed and (advice := remedy(self._given, needed)):
            self._timing = needed
            finding = await self.finding()
            ok, cause = advice
            return replace(
                finding, ok=finding.ok and ok, cause="; ".join(filter(None, (finding.cause, cause)))
            )
        cause = "wrong unit, or the device is off: check `unit`, its power, and its cable and baud rate"
        return self._failed(read, self._or_night(cause))

    def _first_read(self) -> list[Block[str]]:
        device = self._source.map
        point = (device and device.power_kw) or Point(address=BASE_ADDRESSES[0], type="uint32")
        return plan_reads({"first": point}, merge=False)

    async def _answers(self, endpoint: Endpoint, unit: int) -> bool:
        with closing(self._link(endpoint)) as link:
            try:
                await Unit(link, unit).read(self._first_read())
            except ModbusFailure as failure:
                return isinstance(failure, Refused)
        return True

    async def _read(self, device: DeviceMap | None, number: int | None = None) -> _Sample:
        """Read the source's unit, or the unit `number`, by this map. Without a map, read it as SunSpec."""
        with closing(self._link(self._source.endpoint)) as link:
            unit = Unit(link, self._source.unit if number is None else number)
            if device is None:
                attempts = len(BASE_ADDRESSES) if number is None else 1
                return await _read_sunspec(SunSpecDevice(unit, self._role, self._source.channel), attempts)
            values = await unit.read(plan_reads(_quantities(device), device.merge_reads))
        scaled = {key: point.scaled(values[key]) for key, point in _quantities(device).items()}
        return _Sample(scaled["power_kw"], scaled.get("energy_kwh"))

    def _link(self, endpoint: Endpoint) -> Link:
        return Link(endpoint, self._timing, learns=False)


async def _read_sunspec(device: SunSpecDevice, attempts: int) -> _Sample:
    """Read a SunSpec device's power and product name, trying up to `attempts` times while it is silent.

    After silence during discovery, the next attempt starts at the next base address. The power is None if the
    device answers without a usable value.
    """
    try:
        power_kw = await device.read_kw()
    except NoReading:
        power_kw = None
    except Silent:
        if attempts == 1:
            raise
        return await _read_sunspec(device, attempts - 1)
    assert device.model
    return _Sample(
        power_kw, product=f"{await device.read_product()} (SunSpec model {device.model.id})".strip()
    )


def _quantities(device: DeviceMap) -> dict[str, Quantity]:
    points = {"power_kw": device.power_kw, "energy_kwh": device.energy_kwh}
    return {key: point for key, point in points.items() if point}


def _changed(device: DeviceMap, step: int = 0, **keys: object) -> DeviceMap:
    """Return a copy of a map whose power and energy points are moved by `step` addresses.

    `keys` replace fields of both points, such as `word_order`.
    """
    points = {
        key: point.model_copy(
            update={"address": min(max(point.address + step, 0), LAST_ADDRESS + 1 - point.size), **keys}
        )
        for key, point in _quantities(device).items()
    }
    return device.model_copy(update=points)
