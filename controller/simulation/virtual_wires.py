"""Replace Modbus in simulations: read and switch each charger as its real device would."""

from controller.site.fleet import Charger
from drivers.chargers.reading import Reading, State, Want
from drivers.chargers.rules import position
from drivers.simulated.charger_physics import Fault, SimulatedCharger


class VirtualWire:
    """Reads and switches one simulated charger directly, in place of its Modbus connection.

    Its readings show only what the charger's configured wiring could detect.
    """

    def __init__(self, wiring: Charger, charger: SimulatedCharger) -> None:
        self._wiring, self._charger = wiring, charger
        self._metered = wiring.capabilities.measures_power
        self._reports_state = wiring.map.tells_state
        self.enabled = False
        self.last = Reading(State.OFFLINE)
        charger.on_reboot = self._reboot

    def read(self) -> Reading:
        charger = self._charger
        if Fault.OFFLINE in charger.faults:
            self.last = Reading(State.OFFLINE, problem="no answer")
        else:
            state = self._state()
            power_kw, energy_kwh = (charger.power_kw, charger.energy_kwh) if self._metered else (None, None)
            problem = "fault code 1" if state is State.FAULT else None
            self.last = Reading(state, self.enabled, power_kw, energy_kwh, problem)
        return self.last

    def write(self, want: Want) -> bool:
        """Switch the simulated charger's enable as `want` requires, and return whether it changed.

        `HOLD` switches it off unless that could cut a charge, judging by the last reading. Nothing changes
        while the charger is offline or ignores writes.
        """
        on = position(want, self.last, reports_state=self._reports_state, adopt=False)
        if on is None or on == self.enabled or self._charger.faults & {Fault.OFFLINE, Fault.IGNORED_WRITE}:
            return False
        self.enabled = on
        self._charger.drive(on)
        return True

    def fall_back(self) -> None:
        """Simulate the watchdog's expiry: switch the charger on, if it has a watchdog and is online."""
        if self._wiring.has_watchdog and Fault.OFFLINE not in self._charger.faults:
            self.enabled = True
            self._charger.drive(True)

    def _reboot(self) -> None:
        self.enabled = self._wiring.inverted
        self._charger.drive(self.enabled, rebooting=True)

    def _state(self) -> State:
        wiring, charger = self._wiring, self._charger
        if charger.state is State.FAULT or wiring.capabilities.detects_battery:
            return charger.said_state
        if wiring.capabilities.is_bare_relay:
            return State.UNKNOWN
        if not wiring.map.tells_state:
            return State.CHARGING if charger.power_kw > wiring.charging_above_kw else State.IDLE
        said = charger.said_state
        return (
            said
            if said is State.CHARGING or (said is State.COMPLETE and wiring.capabilities.reports_complete)
            else State.IDLE
        )
