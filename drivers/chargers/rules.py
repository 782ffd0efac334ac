"""Pure rules that interpret a device's raw values, and decide when its enable output is switched."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from drivers.chargers.reading import Reading, State, Want
from drivers.chargers.wiring import Wiring
from drivers.maps.model import Contacts, DeviceMap
from drivers.maps.points import Raw

Values = Mapping[str, Raw | None]
"""The raw values read from a device, keyed by their names in the device map."""

LONGEST_PULSE_S = 10.0
"""The longest current pulse that is not a charge. Many chargers test a new battery even when disabled."""
ENABLE_UNAVAILABLE = "says that its enable is unavailable"
_LONGEST_GLITCH_S = 5.0
_AT_REST = ("empty", "connected", "complete")


class Measurement(NamedTuple):
    """The power and the lifetime energy that a charger or its meter gave, or why it gave none."""

    power_kw: float | None = None
    energy_kwh: float | None = None
    problem: str | None = None


def measure(device: DeviceMap, values: Values) -> Measurement:
    """Scale a device's raw power and energy to kW and kWh. Either is None if the device has no value.

    Negative power is made positive, since a charger only draws.
    """
    power_kw = device.power_kw.scaled(values["power_kw"]) if device.power_kw else None
    energy_kwh = device.energy_kwh.scaled(values["energy_kwh"]) if device.energy_kwh else None
    # A charger only draws, so negative power is a current clamp put on backwards.
    return Measurement(power_kw and abs(power_kw), energy_kwh)


class Interpreter:
    """Converts one charger's raw Modbus values into a `Reading`."""

    def __init__(self, wiring: Wiring) -> None:
        assert wiring.map.enable
        self._map = wiring.map
        self._enable = wiring.map.enable
        self._inverted = wiring.inverted
        self._last_enable: tuple[Raw | None, bool | None] | None = None
        self._capabilities = wiring.capabilities
        self._charging_above_kw = wiring.charging_above_kw
        self._has_fault_state = self._map.state is not None and "fault" in self._map.state.names

    def reading(self, values: Values, metered: Measurement | None = None) -> Reading:
        """Return the `Reading` for a poll's values. `metered` replaces the charger's power and energy."""
        measured = metered or measure(self._map, values)
        state, problem = self._state(values, measured)
        code = values.get("fault_code")
        if state is State.FAULT or (code and not self._has_fault_state):
            state, problem = State.FAULT, f"fault code {code!r}" if code else "reports a fault"
        enabled = self.is_enabled(values["enable"])
        problem = problem or measured.problem or (ENABLE_UNAVAILABLE if enabled is None else None)
        return Reading(state, bool(enabled), measured.power_kw, measured.energy_kwh, problem)

    def is_enabled(self, raw: Raw | None) -> bool | None:
        """Return whether a raw value read from the enable output allows charging, after any inversion.

        Returns None if the device gave no value.
        """
        if self._last_enable is None or self._last_enable[0] != raw:
            is_on = self._enable.is_on(raw)
            self._last_enable = raw, None if is_on is None else is_on != self._inverted
        return self._last_enable[1]

    def _state(self, values: Values, measured: Measurement) -> tuple[State, str | None]:
        if self._map.contacts:
            return _signalled(self._map.contacts, values)
        if self._map.state:
            if (raw := values["state"]) is None:
                return State.UNKNOWN, "says that its state is unavailable"
            if (name := self._map.state.meaning(raw)) is None:
                return State.UNKNOWN, f"reports state {raw!r}, which its map does not list"
            if name != "by_power":
                is_idle = name in _AT_REST and not self._capabilities.detects_battery
                return State.IDLE if is_idle else State(name), None
        if measured.power_kw is not None:
            return State.CHARGING if measured.power_kw > self._charging_above_kw else State.IDLE, None
        if self._capabilities.is_bare_relay:
            return State.UNKNOWN, None
        return State.UNKNOWN, measured.problem or "says that its power is unavailable"


def _signalled(contacts: Contacts, values: Values) -> tuple[State, str | None]:
    for name, contact in contacts.named.items():
        if (raw := values[f"{name} contact"]) is None:
            return State.UNKNOWN, "says that its contacts are unavailable"
        if contact.signals(raw):
            return State(name), None
    return State.IDLE, None


def is_asleep(last_state: State | None, holds_battery: bool | None) -> bool:
    """Return whether a charger that has stopped answering is asleep for lack of a battery, or else offline.

    This is only for models that sleep when empty. It is asleep if its `last_state` was empty, or was complete
    and the inventory has no battery there (`holds_battery` is False). One that has never answered is asleep
    unless the inventory has a battery there.
    """
    if last_state is None:
        return not holds_battery
    # It may have fallen asleep between two polls, when its full battery was taken.
    return last_state is State.EMPTY or (last_state is State.COMPLETE and holds_battery is False)


class DrawWhileDisabled:
    """Times how long a charger has drawn current while its enable is off, from the readings passed to `see`.

    Brief current is the charger testing a new battery. Lasting current is a real charge, which the device's
    fallback started. Only their duration distinguishes them.
    """

    def __init__(self) -> None:
        self._began_at: float | None = None
        self._paused_at = math.inf
        self._seen_at = -math.inf

    def see(self, reading: Reading, now: float) -> None:
        self._seen_at = now
        if reading.enabled or now - self._paused_at >= _LONGEST_GLITCH_S:
            self._began_at = None
        if reading.state is not State.CHARGING or reading.enabled:
            self._paused_at = min(self._paused_at, now)
            return
        self._paused_at = math.inf
        if self._began_at is None:
            self._began_at = now

    def is_a_charge(self, patience_s: float) -> bool:
        """Return whether current still flows with the enable off, and has lasted too long for a test pulse.

        That takes `patience_s` seconds, or `LONGEST_PULSE_S` if that is less.
        """
        if self._began_at is None or self._paused_at < math.inf:
            return False
        return self._seen_at - self._began_at >= min(LONGEST_PULSE_S, patience_s)

    def may_be_a_charge(self, patience_s: float) -> bool:
        """Return whether current flows with the enable off, or stopped so recently that it may be a glitch.

        Recently means within half of `patience_s`, and five seconds at most.
        """
        paused_s = self._seen_at - self._paused_at
        return self._began_at is not None and paused_s < min(_LONGEST_GLITCH_S, patience_s / 2)


def position(want: Want | None, reading: Reading, *, reports_state: bool, adopt: bool) -> bool | None:
    """Return whether a charger's enable should allow charging, or None to leave it as it is.

    CHARGE gives True, STOP gives False, and no want gives None. HOLD gives True while the charger charges
    with its enable on. It gives None while it charges with its enable off, or normally `reports_state` but
    now shows an unknown one. Otherwise HOLD gives False.

    `adopt` makes HOLD give True for a charger that is charging with its enable off. Set it before feeding an
    expired watchdog, since the device then obeys its enable again and would cut that charge.
    """
    if want is not Want.HOLD:
        return None if want is None else want is Want.CHARGE
    if reading.state is State.CHARGING:
        return True if adopt or reading.enabled else None
    # A state that cannot be understood may be a running charge.
    return None if reports_state and reading.state is State.UNKNOWN else False


def feeding_would_switch(reading: Reading) -> bool:
    """Return whether the charger contradicts its enable: it charges while off, or a battery waits while on.

    Either may mean that its watchdog has expired and its fallback is in control. Feeding the watchdog would
    then stop or start a charge.
    """
    return reading.state is (State.CONNECTED if reading.enabled else State.CHARGING)


def may_have_expired(renewed_at: float, timeout_s: float, now: float) -> bool:
    """Return whether a device's timer, last renewed at `renewed_at`, has run 5/6 of `timeout_s` or more.

    The last sixth allows for the device's clock, and for the next renewal to arrive.
    """
    return now - renewed_at >= timeout_s * 5 / 6
