"""Test the charger wiring: read each device, write nothing, and give a likely cause for each failure."""

import asyncio
import socket
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing, suppress
from dataclasses import dataclass, field, replace

from drivers.chargers.link import (
    DEVICE_FAILURE,
    Garbled,
    Link,
    ModbusFailure,
    Refused,
    Silent,
    Unreachable,
    timings_for,
)
from drivers.chargers.pace import Timing
from drivers.chargers.probe_pace import find_timing, remedy
from drivers.chargers.reading import State
from drivers.chargers.rules import ENABLE_UNAVAILABLE, Interpreter, Values, measure
from drivers.chargers.unit import Unit
from drivers.chargers.wiring import Endpoint, Wiring
from drivers.maps.model import DeviceMap, Framing
from drivers.maps.plan import plan_reads
from drivers.maps.points import LAST_ADDRESS, Output, Point

_MOST_POWER_KW = 500
_MOST_ENERGY_KWH = 1e8
_LEAST_ABOVE_ZERO = 1e-6
_MOST_TIMING_SEARCHES = 2
_LATCHED = "its watchdog has expired and latched: `chargeroom run` releases it"
_USUAL_UNITS = (1, 2, 255)
_OTHER_TABLE = {"holding": "input", "input": "holding", "coil": "discrete", "discrete": "coil"}


@dataclass(frozen=True)
class Finding:
    """The result of `check --probe` for one device: pass or fail, what was read, and any likely cause."""

    name: str
    """The charger's name. Its meter has a finding of its own, named "<charger> meter"."""
    ok: bool
    read: str
    """The values that were read, or the error."""
    cause: str | None = None
    """The likely cause and its remedy, if the test failed or needs a caveat."""
    power_kw: float | None = field(default=None, compare=False)
    """The power that the device measured, if it gave a usable one."""


@dataclass(frozen=True)
class _Target:
    name: str
    unit: int
    map: DeviceMap
    wiring: Wiring | None
    """The charger's wiring, or None for a meter."""


async def probe(wirings: Mapping[str, Wiring]) -> list[Finding]:
    """Read each charger and each meter, and return one finding for each, in the order given.

    A Modbus failure becomes a finding, and is not raised. To find its cause, other unit ids, framing,
    addresses and delays are tried at the same host and port, which can be slow. Nothing is written.
    """
    targets: list[tuple[Endpoint, _Target]] = []
    for name, wiring in wirings.items():
        targets.append((wiring.endpoint, _Target(name, wiring.unit, wiring.map, wiring)))
        if meter := wiring.meter:
            targets.append((wiring.meter_endpoint, _Target(f"{name} meter", meter.unit, meter.map, None)))
    gateways = {
        endpoint: _GatewayProbe(endpoint, timing) for endpoint, timing in timings_for(wirings).items()
    }
    for endpoint, target in targets:
        gateways[endpoint].targets.append(target)
    results = await asyncio.gather(*(gateway.findings() for gateway in gateways.values()))
    found = {endpoint: iter(findings) for endpoint, findings in zip(gateways, results, strict=True)}
    return [next(found[endpoint]) for endpoint, _ in targets]


class _GatewayProbe:
    """Runs `check --probe` on the chargers and meters at one host and port, and diagnoses failures.

    It reads them one at a time, because many gateways accept few connections.
    """

    def __init__(self, endpoint: Endpoint, timing: Timing) -> None:
        self.targets: list[_Target] = []
        self._given = timing
        self._link = Link(endpoint, timing, learns=False)
        self._timing_searches = 0
        self._answering: dict[tuple[Framing, int], bool] = {}
        self._no_connection: str | None = None

    async def findings(self) -> list[Finding]:
        try:
            findings = [await self._examine(target) for target in self.targets]
        finally:
            self._link.close()
        if advice := remedy(self._given, self._link.timing):
            ok, cause = advice
            return [each if each.cause else replace(each, ok=ok, cause=cause) for each in findings]
        return findings

    async def _examine(self, target: _Target) -> Finding:
        if self._no_connection:
            return Finding(
                target.name, False, f"cannot connect to {self._link.endpoint}", self._no_connection
            )
        unit = Unit(self._link, target.unit)
        try:
            values = await unit.read(plan_reads(target.map.polled, target.map.merge_reads))
        except Unreachable as failure:
            self._no_connection = await why_unreachable(self._link)
            return Finding(target.name, False, str(failure), self._no_connection)
        except Silent as failure:
            mistake = await self._mistake_in_site_file(target)
            if not mistake and await self._slow_down(target):
                return await self._examine(target)
            if not mistake and target.wiring and target.wiring.sleeps and not isinstance(failure, Garbled):
                return Finding(target.name, True, str(failure), "it may be asleep: plug a battery in to see")
            cause = "wrong unit, or the device is off: check `unit`, its power, and its cable and baud rate"
            return Finding(target.name, False, str(failure), mistake or cause)
        except Refused as failure:
            if failure.code == DEVICE_FAILURE and target.map.watchdog and target.map.watchdog.latch:
                return Finding(target.name, False, str(failure), f"most likely {_LATCHED}")
            return Finding(target.name, False, str(failure), await _why_misread(unit, target.map))
        self._answering[self._link.endpoint.framing, target.unit] = True
        read, problem = _describe(target, values)
        if not _plausible(target.map, values):
            return Finding(target.name, False, read, await _why_misread(unit, target.map))
        if not problem and (unread := await _watchdog_failure(unit, target)):
            if isinstance(unread, Silent) and await self._slow_down(target):
                return await self._examine(target)
            problem = f"its watchdog cannot be read ({unread}): check the map's [watchdog]"
        return Finding(target.name, problem is None, read, problem, measure(target.map, values).power_kw)

    async def _slow_down(self, target: _Target) -> bool:
        """Look for longer delays or timeouts with which the target answers, and return whether any work.

        The gateway's link then uses them. The search is slow, so it is tried only twice for each gateway.
        """
        if self._timing_searches >= _MOST_TIMING_SEARCHES:
            return False
        self._timing_searches += 1
        endpoint, blocks = self._link.endpoint, plan_reads(target.map.polled, target.map.merge_reads)
        self._link.close()
        if timing := await find_timing(endpoint, target.unit, blocks, self._link.timing):
            self._link = Link(endpoint, timing, learns=False)
        return timing is not None

    async def _mistake_in_site_file(self, target: _Target) -> str | None:
        framing = self._link.endpoint.framing
        if await self._answers(framing, target.unit, target):
            return None
        other: Framing = "tcp" if framing == "rtu_over_tcp" else "rtu_over_tcp"
        speaks = any(answers for (spoken, _), answers in self._answering.items() if spoken == framing)
        if not speaks and await self._answers(other, target.unit, target):
            return f'wrong framing: it answers with framing = "{other}"'
        taken = {each.unit for each in self.targets}
        for unit in dict.fromkeys((*_USUAL_UNITS, target.unit - 1, target.unit + 1)):
            if 1 <= unit <= 255 and unit not in taken and await self._answers(framing, unit, target):
                return f"wrong unit: unit {unit} answers, and nothing in the site file uses it"
        return None

    async def _answers(self, framing: Framing, unit: int, target: _Target) -> bool:
        if (framing, unit) not in self._answering:
            self._link.close()
            blocks = plan_reads(target.map.polled, merge=False)[:1]
            endpoint = self._link.endpoint._replace(framing=framing)
            with closing(Link(endpoint, self._link.timing, learns=False)) as link:
                try:
                    await Unit(link, unit).read(blocks)
                    self._answering[framing, unit] = True
                except ModbusFailure as failure:
                    self._answering[framing, unit] = isinstance(failure, Refused)
        return self._answering[framing, unit]


async def why_unreachable(link: Link) -> str:
    """Try a plain TCP connection to a link that was unreachable, and return the likely cause and remedy.

    If this connection succeeds, the text says that the device accepts connections and then drops them.
    """
    try:
        async with asyncio.timeout(link.timing.timeout_s):
            _, writer = await asyncio.open_connection(link.endpoint.host, link.endpoint.port)
    except socket.gaierror:
        return "unknown host: check the spelling of `host`, or use its IP address"
    except ConnectionRefusedError:
        return "connection refused: check `port`, and that Modbus TCP is switched on in the device"
    except OSError:
        return "no route or no answer: check `host`, the cable, the subnet and any firewall"
    writer.close()
    return "it accepts a connection and drops it: check `framing`, and that no other client is connected"


def _variants() -> Iterator[tuple[str, Callable[[Point], Mapping[str, object]], bool]]:
    """Yield common mistakes in a device map, for the probe to try a corrected read for each.

    Each is (the message to show if that read works, a function that gives a point's corrected fields, whether
    adjacent points may share a request).
    """
    yield "it takes one value in each request: set merge_reads = false in the map", lambda _: {}, False
    yield (
        "word order: the values make sense with the other `word_order`",
        lambda point: {"word_order": "low_first" if point.word_order == "high_first" else "high_first"},
        True,
    )
    yield (
        "address off by one: the values make sense one address lower (maps count from 0)",
        lambda point: {"address": max(point.address - 1, 0)},
        True,
    )
    yield (
        "address off by one: the values make sense one address higher",
        lambda point: {"address": min(point.address + 1, LAST_ADDRESS - point.size)},
        True,
    )
    yield (
        "wrong table: the values make sense with holding and input, or coil and discrete, swapped",
        lambda point: {"table": point.table if isinstance(point, Output) else _OTHER_TABLE[point.table]},
        True,
    )


async def _why_misread(unit: Unit, device: DeviceMap) -> str:
    if device.watchdog and (latch := device.watchdog.latch):
        with suppress(ModbusFailure):
            if (await unit.read(plan_reads({"latch": latch}, merge=False)))["latch"] == latch.tripped:
                return _LATCHED
    for cause, change, merge in _variants():
        points = {key: point.model_copy(update=change(point)) for key, point in device.polled.items()}
        with suppress(ModbusFailure):
            if _plausible(device, await unit.read(plan_reads(points, merge and device.merge_reads))):
                return cause
    return "the map does not fit this device: check `model` and `channel`, and the map's addresses and scales"


def _plausible(device: DeviceMap, values: Values) -> bool:
    if device.state and (raw := values["state"]) is not None and device.state.meaning(raw) is None:
        return False
    measured = measure(device, values)
    limits = ((measured.power_kw, _MOST_POWER_KW), (measured.energy_kwh, _MOST_ENERGY_KWH))
    return all(not value or _LEAST_ABOVE_ZERO <= value <= most for value, most in limits)


def _describe(target: _Target, values: Values) -> tuple[str, str | None]:
    measured = measure(target.map, values)
    parts, problem = [], None
    if target.wiring:
        reading = Interpreter(target.wiring).reading(values)
        # A relay's state comes from its meter, which has a finding of its own.
        if target.map.tells_state or target.map.power_kw or reading.state is State.FAULT:
            parts.append(str(reading.state))
            problem = reading.problem
        if values["enable"] is None:
            problem = problem or ENABLE_UNAVAILABLE
        else:
            parts.append("enabled" if reading.enabled else "not enabled")
    elif measured.power_kw is None:
        problem = "says that its power is unavailable"
    for value, symbol in ((measured.power_kw, "kW"), (measured.energy_kwh, "kWh")):
        if value is not None:
            parts.append(f"{round(value, 3) if abs(value) >= 0.001 else value:.10g} {symbol}")
    return ", ".join(parts + ([problem] if problem and not parts else [])), problem


async def _watchdog_failure(unit: Unit, target: _Target) -> ModbusFailure | None:
    if not (target.wiring and target.wiring.watchdog_s and target.map.watchdog):
        return None
    try:
        await unit.read(plan_reads(target.map.watchdog.checked, target.map.merge_reads))
    except ModbusFailure as failure:
        return failure
    return None
