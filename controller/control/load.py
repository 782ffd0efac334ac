"""How much power the chargers draw, and how much they may yet draw without being asked."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

from controller.control.metering import measured_kw
from controller.room.battery import Battery, Stage
from controller.room.profiles import peak_from, power_at, profile_of
from controller.room.state import ChargerState, Room
from controller.site.fleet import BatteryType
from controller.site.model import Site
from drivers.chargers.reading import Reading, State


@dataclass(frozen=True)
class Load:
    site: Site
    room: Room
    readings: Mapping[str, Reading]
    usual_profile: Callable[[BatteryType], Sequence[float]]
    now: float

    def power_kw(self, name: str) -> float:
        """Measured where the charger can, else from the profile."""
        if (measured := self._measured_kw(name)) is not None:
            return measured
        battery = self.room.occupant.get(name)
        if battery is None or battery.stage is not Stage.CHARGING:
            return 0.0
        return power_at(self._profile(battery), battery.skipped_s + self.now - battery.since)

    def total_kw(self, solar_only: bool = False) -> float:
        return sum(self.power_kw(c.name) for c in self.site.chargers if c.solar or not solar_only)

    def start_kw(self, name: str, battery: Battery | None) -> float:
        """The most that a new charge may draw. Where like charges exceed their profile, so will it."""
        if battery and (level_kw := battery.evidence.level_kw) and battery.evidence.seen:
            # It was measured on this charger, and goes on from where it stopped.
            return max(level_kw, self._unmeasured_peak_kw(battery, battery.evidence.flowing_s))
        if battery:
            return max(self._unmeasured_peak_kw(battery, 0.0), self._highest_kw.get(battery.type, 0.0))
        kinds = [self.site.type_named[kind] for kind in self.site.charger_named[name].types]
        return max(
            max(*self.usual_profile(kind), *kind.profile_kwh, self._highest_kw.get(kind.name, 0.0))
            for kind in kinds
        )

    def claim_kw(self, charger: ChargerState) -> float:
        """The most that a charger will draw from now on if no further charge is started on it."""
        battery, measured = self.room.occupant.get(charger.name), self._measured_kw(charger.name)
        if battery and battery.stage is Stage.CHARGING:
            # A charger that paused or dropped out resumes where it was, which is earlier than the clock says.
            state = self.readings[charger.name].state if charger.name in self.readings else charger.state
            paused = state is not State.CHARGING and not (state is State.UNKNOWN and charger.enabled)
            if measured is None:
                # A reported state of charge is believed only where a meter can contradict it.
                steady_s = self.now - max(battery.since, charger.since)
                return self._unmeasured_peak_kw(battery, 0.0 if paused else steady_s)
            done_s = self.now - battery.since + battery.skipped_s
            return max(peak_from(self._profile(battery), 0.0 if paused else done_s), measured)
        unseen = charger.found_on or (
            measured is None and (charger.wavering or charger.state is State.CHARGING)
        )
        could_start = charger.trouble == "offline" and (self.site.charges_unaided or charger.enabled)
        stuck_on = charger.enabled and charger.problem is not None and charger.state is not State.CHARGING
        return self.start_kw(charger.name, battery) if unseen or could_start or stuck_on else measured or 0.0

    def reserved_kw(self) -> float:
        """What unreachable chargers claim beyond their running charges."""
        running = {name for name, battery in self.room.occupant.items() if battery.stage is Stage.CHARGING}
        chargers = self.room.chargers.values()
        return sum(
            self.claim_kw(charger)
            for charger in chargers
            if charger.trouble == "offline" and charger.name not in running
        )

    @cached_property
    def _highest_kw(self) -> dict[str, float]:
        highest: dict[str, float] = {}
        for name, battery in self.room.occupant.items():
            highest[battery.type] = max(highest.get(battery.type, 0.0), self._measured_kw(name) or 0.0)
        return highest

    def _measured_kw(self, name: str) -> float | None:
        reading = self.readings.get(name)
        return measured_kw(reading) if reading else None

    def _unmeasured_peak_kw(self, battery: Battery, done_s: float) -> float:
        """Other batteries may have drawn less than the site file says, but this one need not."""
        stated = profile_of(self.site.type_named[battery.type], battery)
        return max(peak_from(self._profile(battery), done_s), peak_from(stated, done_s))

    def _profile(self, battery: Battery) -> tuple[float, ...]:
        kind = self.site.type_named[battery.type]
        return profile_of(kind, battery, self.usual_profile(kind))
