"""Batteries and chargers as they really are, whatever the engine's books say."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from controller.room.profiles import energy_until, power_at
from controller.site.fleet import BatteryType, Charger
from drivers.chargers.reading import Reading, State, Want
from drivers.units import HOUR


@dataclass(eq=False)
class Pack:
    """One battery in the room."""

    kind: BatteryType
    emptied_at: float = -math.inf
    done_s: float = math.inf
    """How far along its profile it is."""
    profile_kwh: tuple[float, ...] = ()
    ready_at: float = math.inf

    @property
    def is_full(self) -> bool:
        return self.done_s >= len(self.profile_kwh) * HOUR

    @property
    def missing_kwh(self) -> float:
        return 0.0 if self.is_full else sum(self.profile_kwh) - energy_until(self.profile_kwh, self.done_s)


class Draw(NamedTuple):
    """A stretch of constant power."""

    start: float
    end: float
    power_kw: float
    solar: bool


class VirtualCharger:
    """Charges whenever it is enabled and holds an empty battery, and tells what its real device could."""

    def __init__(self, charger: Charger, draws: list[Draw], now: float) -> None:
        self.charger, self._draws, self._now = charger, draws, now
        self.pack: Pack | None = None
        self.enabled = self.faulted = False
        self.completed = 0
        self._energy_kwh = 0.0
        self._metered = bool(charger.map.power_kw or charger.meter)

    @property
    def is_charging(self) -> bool:
        return self.enabled and not self.faulted and self.pack is not None and not self.pack.is_full

    @property
    def power_kw(self) -> float:
        return power_at(self.pack.profile_kwh, self.pack.done_s) if self.pack and self.is_charging else 0.0

    @property
    def next_change(self) -> float:
        """When its power next changes by itself."""
        return self._now + HOUR - self.pack.done_s % HOUR if self.pack and self.is_charging else math.inf

    def fits(self, pack: Pack) -> bool:
        return pack.kind.name in self.charger.types

    def advance(self, now: float) -> None:
        """Call this before changing anything about the charger."""
        while self.pack and self.is_charging and self._now < now:
            pack, step_end = self.pack, self.next_change
            end, power_kw = min(now, step_end), self.power_kw
            self._draws.append(Draw(self._now, end, power_kw, self.charger.solar))
            self._energy_kwh += power_kw * (end - self._now) / HOUR
            pack.done_s = (
                (pack.done_s // HOUR + 1) * HOUR if end == step_end else pack.done_s + end - self._now
            )
            self._now = end
            if pack.is_full:
                pack.ready_at = end + pack.kind.rest_hours * HOUR
                self.completed += 1
        self._now = now

    def switched_by(self, want: Want) -> bool:
        """The enable that a driver would leave it with. `HOLD` never cuts a charge that it can see."""
        seen_charging = self.is_charging and self.charger.sensing != "nothing"
        return want is Want.CHARGE or (want is Want.HOLD and seen_charging)

    def reading(self) -> Reading:
        power_kw, energy_kwh = (self.power_kw, self._energy_kwh) if self._metered else (None, None)
        return Reading(self._state(), self.enabled, power_kw, energy_kwh, "fault" if self.faulted else None)

    def _state(self) -> State:
        if self.faulted:
            return State.FAULT
        if self.charger.sensing == "nothing":
            return State.UNKNOWN
        if self.is_charging:
            return State.CHARGING
        if self.charger.sensing == "activity":
            return State.IDLE
        if self.pack is None:
            return State.EMPTY
        return State.COMPLETE if self.pack.is_full else State.CONNECTED
