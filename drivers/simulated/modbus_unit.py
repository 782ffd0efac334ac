"""Makes a simulated charger look like the device that its map describes."""

import asyncio
import time
from collections.abc import Callable, Mapping, Sequence
from functools import partial

from drivers.chargers.reading import State
from drivers.chargers.wiring import Wiring
from drivers.maps.model import Contact, DeviceMap, StateName, StatePoint, Watchdog, points_of
from drivers.maps.points import Input, Output, Point, Raw, Setting, Write
from drivers.simulated.charger_physics import Fault, SimulatedCharger
from drivers.simulated.modbus_server import DEVICE_FAILURE, ILLEGAL_VALUE, Cell, ExceptionReply, SimulatedUnit

# For each true state, the state names that a device may report it as, in order of preference.
_REPORTED_AS: dict[State, tuple[StateName, ...]] = {
    State.EMPTY: ("empty", "idle", "connected", "complete"),
    State.CONNECTED: ("connected", "idle", "empty", "complete"),
    State.CHARGING: ("charging",),
    State.COMPLETE: ("complete", "idle", "connected", "empty"),
    State.FAULT: ("fault", "idle", "connected", "empty", "complete"),
}


def serve_measurements(unit: SimulatedUnit, device: DeviceMap, charger: SimulatedCharger) -> None:
    """Make a unit answer reads of the charger's state, fault code, power and energy, as its map has them."""

    def as_read() -> SimulatedCharger:
        charger.read_at = time.time()
        return charger

    if state := device.state:
        codes = {true: state.encode(_code(state, names)) for true, names in _REPORTED_AS.items()}
        unit.serve(state, lambda: codes[as_read().said_state])
    for name, contact in device.contacts.named.items() if device.contacts else ():
        unit.serve(contact, partial(_contact_words, contact, State(name), charger))
    if fault := device.fault_code:
        unit.serve(fault, lambda: _encode_wrapping(fault, _under_mask(fault, charger.fault_code)))
    if power := device.power_kw:
        unit.serve(power, lambda: _encode_wrapping(power, as_read().power_kw / power.scale))
    if energy := device.energy_kwh:
        unit.serve(energy, lambda: _encode_wrapping(energy, charger.energy_kwh / energy.scale))


def _contact_words(contact: Contact, state: State, charger: SimulatedCharger) -> list[int]:
    is_closed = (charger.said_state is state) != contact.invert
    return contact.encode(_under_mask(contact, is_closed))


def _code(state: StatePoint, names: Sequence[StateName]) -> Raw:
    name = next(name for name in names if name in state.names)
    return state.bits.get(name) or state.values[name][0]


def _under_mask(point: Input, code: int) -> int:
    return code * (point.mask & -point.mask) & point.mask if point.mask else code


def _encode_wrapping(point: Point, number: float) -> list[int]:
    """Return the Modbus registers that encode an already scaled number in the point's data type.

    Integers wrap around on overflow, as real counters do.
    """
    if point.type == "ascii":
        return point.encode(f"{number or ''}"[: 2 * point.length])
    if point.is_integer:
        bits = 1 if point.table in ("coil", "discrete") else 16 * point.size - point.type.startswith("int")
        number = round(number) % 2**bits
    return point.encode(number)


class SimulatedDevice:
    """Simulates a charger's Modbus interface or a relay board, as its map describes it.

    It serves its chargers' measurements and enable outputs on `unit`, and switches them as those are written.
    It also runs the watchdog that they share, in real seconds.
    """

    def __init__(
        self, unit: SimulatedUnit, wirings: Mapping[str, Wiring], chargers: Mapping[str, SimulatedCharger]
    ) -> None:
        first = next(iter(wirings.values()))
        self._unit = unit
        self._channels = {name: (wiring, chargers[name]) for name, wiring in wirings.items()}
        self._watchdog = first.map.watchdog or Watchdog()
        # A timeout that no register sets is taken to be set by hand, to what the site file says.
        self._timeout_by_hand_s = first.watchdog_s if first.map.watchdog and not self._watchdog.timeout else 0
        self._timers: dict[str | None, asyncio.TimerHandle] = {}
        """The running timers: the watchdog's under the key None, and expiring enables' by charger name."""
        for name, (wiring, charger) in self._channels.items():
            serve_measurements(unit, wiring.map, charger)
            self._serve_enable(name, wiring)
            charger.on_reboot = self.reboot
        self._serve_watchdog(self._watchdog)
        self.reboot()

    def reboot(self) -> None:
        self.stop()
        self._outputs = dict.fromkeys(self._channels, False)
        self._timeout: Raw = 0
        self._beat: Raw = 0
        self._unaided = self._expired = False
        self._drive(rebooting=True)

    def stop(self) -> None:
        while self._timers:
            self._timers.popitem()[1].cancel()

    def _serve_enable(self, name: str, wiring: Wiring) -> None:
        enable, charger = wiring.map.enable, self._channels[name][1]
        assert enable

        def write(raw: Raw | None) -> None:
            charger.writes += 1
            if Fault.IGNORED_WRITE in charger.faults or (self._expired and self._watchdog.latch):
                return
            if bool(enable.is_on(raw)) != wiring.inverted:
                charger.enabled_at = time.time()
            self._set_output(name, bool(enable.is_on(raw)))
            self._restart(name, enable.expires_s, partial(self._set_output, name, not wiring.inverted))

        self._serve_setting(enable, lambda: enable.value(self._outputs[name]), write)

    def _serve_watchdog(self, watchdog: Watchdog) -> None:
        if timeout := watchdog.timeout:
            self._serve_setting(timeout, lambda: self._timeout, self._set_timeout)
        if fallback := watchdog.fallback:
            self._serve_setting(
                fallback,
                lambda: fallback.value(self._unaided),
                lambda raw: self._set_fallback(bool(fallback.is_on(raw))),
            )
        if heartbeat := watchdog.heartbeat:
            self._unit.serve(heartbeat, lambda: heartbeat.encode(self._beat))
            self._unit.accept(heartbeat, self._on_heartbeat)
        if running := watchdog.running:
            self._unit.serve(running, lambda: running.encode(int(None in self._timers)))
        if latch := watchdog.latch:
            self._unit.serve(
                latch, lambda: latch.encode(latch.tripped if self._expired else int(not latch.tripped))
            )
            self._on_last(latch.clear, self._halt)
        self._on_last(watchdog.stop, self._halt)
        self._on_last(watchdog.start, self._feed)
        self._own_cells = {(point.table, point.address) for point in points_of(watchdog)}
        self._unit.on_request.append(self._on_request)

    def _serve_setting(
        self, setting: Setting, value: Callable[[], Raw], on_write: Callable[[Raw | None], None]
    ) -> None:
        self._unit.serve(setting.source, lambda: setting.encode(value()))
        self._unit.accept(setting, on_write)

    def _on_last(self, writes: Sequence[Write], action: Callable[[], None]) -> None:
        def on_write(write: Output, raw: Raw | None) -> None:
            if write is writes[-1] and raw == writes[-1].value:
                action()

        for write in writes:
            self._unit.accept(write, partial(on_write, write))

    def _on_request(self, cell: Cell, is_read: bool) -> None:
        watchdog = self._watchdog
        is_open = cell in self._own_cells and not (is_read and self._unit.hides_latch)
        if self._expired and watchdog.latch and watchdog.on_expiry and not is_open:
            raise ExceptionReply(DEVICE_FAILURE)
        if not watchdog.heartbeat and (self._timeout_by_hand_s or None in self._timers or self._expired):
            self._feed()

    def _on_heartbeat(self, raw: Raw | None) -> None:
        self._beat = raw or 0
        if not self._watchdog.start or None in self._timers or self._expired:
            self._feed()

    def _set_timeout(self, raw: Raw | None) -> None:
        if self._watchdog.stop and None in self._timers:
            raise ExceptionReply(ILLEGAL_VALUE)
        self._timeout = raw or 0
        if not self._watchdog.start:
            self._feed()

    def _set_fallback(self, unaided: bool) -> None:
        self._unaided = unaided
        self._drive()

    def _set_output(self, name: str, on: bool) -> None:
        self._outputs[name] = on
        self._drive()

    def _feed(self) -> None:
        if self._expired and self._watchdog.latch:
            return
        timeout = self._watchdog.timeout
        self._restart(
            None, float(self._timeout) * timeout.scale if timeout else self._timeout_by_hand_s, self._expire
        )
        self._recover()

    def _halt(self) -> None:
        self._restart(None, 0, self._expire)
        self._recover()

    def _recover(self) -> None:
        if self._expired:
            self._expired = False
            self._drive()

    def _expire(self) -> None:
        del self._timers[None]
        if self._unit.is_asleep():
            self.reboot()  # It wakes with its power-on values, and no watchdog has run meanwhile.
            return
        self._expired = True
        if not self._watchdog.fallback:
            on_expiry = self._watchdog.on_expiry
            for name, (wiring, _) in self._channels.items():
                self._outputs[name] = on_expiry == "on" if on_expiry else not wiring.inverted
        self._drive()

    def _restart(self, key: str | None, seconds: float | None, action: Callable[[], None]) -> None:
        if timer := self._timers.pop(key, None):
            timer.cancel()
        if seconds:
            self._timers[key] = asyncio.get_running_loop().call_later(seconds, action)

    def _drive(self, rebooting: bool = False) -> None:
        falling_back = self._expired and self._watchdog.fallback is not None
        for name, (wiring, charger) in self._channels.items():
            if falling_back:
                charger.drive(True, may_start=self._unaided)
            else:
                charger.drive(self._outputs[name] != wiring.inverted, rebooting=rebooting)
