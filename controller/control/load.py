"""Compute the power that the chargers draw now, and the most that they may draw without a new start."""

from collections.abc import Callable, Container, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from math import inf
from typing import NamedTuple

from controller.control.dispatch import Claims
from controller.control.metering import measured_kw
from controller.parking.curve import most_kw_after
from controller.parking.draft import flows
from controller.parking.needs import remaining_charge
from controller.room.battery import UNCHARGED, Battery, Stage
from controller.room.parked import ParkedTruck
from controller.room.profiles import peak_from, power_at, profile_of, seconds_left, unmetered_run_s
from controller.room.state import ChargerState, Room
from controller.site.fleet import BatteryType
from controller.site.model import Site
from controller.site.standstills import PARKING_S
from drivers.chargers.reading import Reading, State
from drivers.units import HOUR, MINUTE

_RAMP_S = 2 * MINUTE
"""A charger may take this long to reach its full power."""


class Taper(NamedTuple):
    """A curve of the most kW that one charge may still draw from each moment on.

    It is the highest of `profiles`, each in kWh by hour from the time `origin`, so it falls in hourly steps.
    """

    origin: float
    """When the charge was at the beginning of its profile."""
    profiles: tuple[tuple[float, ...], ...]
    """The charge may follow any of these."""

    def kw_at(self, moment: float) -> float:
        return max(peak_from(profile, moment - self.origin) for profile in self.profiles)

    def next_step(self, moment: float) -> float:
        """The next time after `moment` at which the bound may fall, or infinity in its last hour."""
        hours = max(moment - self.origin, 0.0) // HOUR + 1
        return self.origin + hours * HOUR if hours < max(map(len, self.profiles)) else inf


@dataclass(frozen=True)
class Load:
    """Computes what each charger draws at the moment `now`, and the most that it may still draw (its claim).

    It works on one snapshot of the room and the readings, and changes nothing. The switching decision and the
    views use it.
    """

    site: Site
    room: Room
    readings: Mapping[str, Reading]
    usual_profile: Callable[[BatteryType], Sequence[float]]
    now: float

    def power_kw(self, name: str) -> float:
        """The present kW of the charger `name`: measured if possible, and otherwise from the profile."""
        if (measured := self._measured_kw(name)) is not None:
            return measured
        if truck := self.room.trucks.get(name):
            return estimated_kw(self.site, self.room.chargers[name], truck, self.now)
        battery = self.room.occupant.get(name)
        if battery is None or battery.stage is not Stage.CHARGING:
            return 0.0
        return power_at(self._profile(battery), battery.skipped_s + self.now - battery.since)

    def total_kw(self, solar_only: bool = False) -> float:
        return sum(self.power_kw(c.name) for c in self.site.chargers if c.solar or not solar_only)

    def start_kw(self, name: str, battery: Battery | None) -> float:
        """The most kW that a charge of `battery` may draw if it starts on the charger `name`.

        This is the profile's peak, or more if a battery of its type is drawing more now. A measured charge
        that resumes counts only from where it stopped. Without a battery, it is the highest of all types that
        fit the charger.
        """
        if battery and (level_kw := battery.evidence.level_kw) and battery.evidence.seen:
            # The charge was measured on this charger, and resumes where it stopped.
            return max(level_kw, self._unmetered_taper(battery, 0.0).kw_at(battery.evidence.flowing_s))
        if battery:
            return max(
                self._unmetered_taper(battery, 0.0).kw_at(0.0), self._highest_kw.get(battery.type, 0.0)
            )
        kinds = [self.site.type_named[kind] for kind in self.site.charger_named[name].types]
        return max(
            max(*self.usual_profile(kind), *kind.profile_kwh, self._highest_kw.get(kind.name, 0.0))
            for kind in kinds
        )

    def charge_length_s(self, name: str, battery: Battery) -> float:
        """How many seconds the battery's charge takes on this charger, from when it starts or last resumed.

        On a bare relay this is the relay's remaining run, which includes its margin.
        """
        charger = self.site.charger_named[name]
        if charger.capabilities.is_bare_relay:
            stated = profile_of(self.site.type_named[battery.type], battery)
            return max(unmetered_run_s(charger, stated) - battery.evidence.flowing_s, 0.0)
        return seconds_left(self._profile(battery), battery)

    def new_taper(self, name: str, battery: Battery, start: float) -> Taper:
        """The curve of the most kW that a charge of `battery` may draw, if it starts on `name` at `start`."""
        if self.site.charger_named[name].capabilities.measures_power:
            return self._metered_taper(battery, start)
        return self._unmetered_taper(battery, start)

    def running_taper(self, charger: ChargerState, battery: Battery) -> Taper:
        """The curve of the most kW that the running charge of `battery` may still draw."""
        if self._measured_kw(charger.name) is not None:
            return self._metered_taper(battery, battery.since)
        return self._unmetered_taper(battery, max(battery.since, charger.since))

    def claim_kw(self, charger: ChargerState) -> float:
        """The most kW that a charger may draw from now on if no further charge is ordered on it.

        A charger that may be charging unseen, or may start by itself, claims the power of a start.
        """
        battery, measured = self.room.occupant.get(charger.name), self._measured_kw(charger.name)
        truck = self.room.trucks.get(charger.name)
        if self._outlasts_its_battery(charger):
            return self.start_kw(charger.name, None)
        if truck and truck.stage == "charging":
            return self._truck_claim_kw(charger, truck)
        if self.waits_switched_on(charger):
            return self.start_kw(charger.name, None)
        if battery and battery.stage is Stage.CHARGING:
            # A charger that paused or dropped out resumes where it was, which is earlier than the clock says.
            state = self.readings[charger.name].state if charger.name in self.readings else charger.state
            paused = state is not State.CHARGING and not (state is State.UNKNOWN and charger.enabled)
            taper = self.running_taper(charger, battery)
            if paused:
                # A learned profile holds hourly means, which can be below the power that was flowing.
                return max(taper.kw_at(taper.origin), self.start_kw(charger.name, battery), measured or 0.0)
            return max(taper.kw_at(self.now), measured or 0.0)
        # A charger that is still believed to be charging stays switched on, even while it shows no current.
        is_kept_on = charger.found_on or (charger.state is State.CHARGING and not measured)
        unseen = is_kept_on or (measured is None and charger.wavering)
        could_start = charger.trouble == "offline" and (self.site.charges_unaided or charger.enabled)
        may_draw = unseen or could_start or _is_stuck_on(charger)
        return self.start_kw(charger.name, battery) if may_draw else measured or 0.0

    def claims(self, chargers: Iterable[ChargerState], starting: Container[str] = ()) -> Claims:
        """Sum the most kW that these chargers may draw, as counted against the limit and the demand target.

        `starting` names those that were ordered on and show no current yet. Each claims the power of a start,
        and under the grid limit usually twice that. The demand target counts nothing for an empty offline
        charger, or for a truck's charger that is on without current and is not in `starting`.
        """
        limit_kw = target_kw = reserved_kw = 0.0
        charges = 0
        for charger in chargers:
            battery = self.room.occupant.get(charger.name)
            if charger.name in starting:
                kw = self.start_kw(charger.name, battery)
                limit_kw += unconfirmed_kw(kw, charger)
                charges += 1
            else:
                kw = self.claim_kw(charger)
                limit_kw += kw
                reserved_kw += kw if self.is_out_of_control(charger) else 0.0
                charges += self._is_charging(charger.name)
            if self.waits_switched_on(charger) and charger.name not in starting:
                continue
            # The demand target reserves nothing for an empty offline charger, because no plan allows for
            # that.
            may_be_loaded = battery.stage in UNCHARGED if battery else charger.state is State.CHARGING
            target_kw += kw if may_be_loaded or charger.trouble != "offline" else 0.0
        return Claims(limit_kw, target_kw, reserved_kw, charges)

    def is_out_of_control(self, charger: ChargerState) -> bool:
        """Whether the charger is offline or stuck on, so that the power reserved for it has no known end."""
        if charger.trouble == "offline":
            return True
        return _is_stuck_on(charger) and not (charger.found_on or self._is_charging(charger.name))

    def waits_switched_on(self, charger: ChargerState) -> bool:
        """Whether a charger for trucks is on without current, so that it may start at any moment."""
        if not charger.enabled or charger.state not in (State.IDLE, State.CONNECTED, State.COMPLETE):
            return False
        truck = self.room.trucks.get(charger.name)
        return truck.stage != "charging" if truck else charger.name in self.site.parking.dedicated

    def next_taper_step(self) -> float:
        """The next time at which the claim of a running charge may fall, or infinity if there is none."""
        running = self.room.at_stage[Stage.CHARGING]
        tapers = (self.running_taper(self.room.chargers[b.charger], b) for b in running if b.charger)
        steps = [taper.next_step(self.now) for taper in tapers]
        for truck in self.room.trucks.values():
            if truck.stage == "charging":
                steps += [truck.since + _RAMP_S, self.now + HOUR - truck.progress_s(self.now) % HOUR]
        return min((step for step in steps if step > self.now), default=inf)

    def reserved_kw(self) -> float:
        """The kW reserved for offline chargers that have no known running charge but might be on.

        The planner is given this figure. Unlike `Claims.reserved_kw`, it leaves out running charges, and
        chargers that are online but stuck on.
        """
        chargers = self.room.chargers.values()
        return sum(
            self.claim_kw(charger)
            for charger in chargers
            if charger.trouble == "offline" and not self._is_charging(charger.name)
        )

    @cached_property
    def _highest_kw(self) -> dict[str, float]:
        """For each type, the highest power that one of its batteries draws now."""
        highest: dict[str, float] = {}
        for name, kind in chain(
            ((name, battery.type) for name, battery in self.room.occupant.items()),
            ((name, truck.type) for name, truck in self.room.trucks.items()),
        ):
            highest[kind] = max(highest.get(kind, 0.0), self._measured_kw(name) or 0.0)
        return highest

    def _is_charging(self, name: str) -> bool:
        battery, truck = self.room.occupant.get(name), self.room.trucks.get(name)
        return battery.stage is Stage.CHARGING if battery else truck is not None and truck.stage == "charging"

    def _outlasts_its_battery(self, charger: ChargerState) -> bool:
        """Whether a charging bare relay will still be on when the trucks next park or take a break.

        A truck that is plugged in there would start at once, so the charger must claim a start's power.
        """
        site, name = self.site, charger.name
        if (
            charger.state is not State.UNKNOWN
            or name not in site.parking.places
            or not self._is_charging(name)
        ):
            return False
        if truck := self.room.trucks.get(name):
            run_s = unmetered_run_s(site.charger_named[name], site.type_named[truck.type].profile_kwh)
            after, ends = truck.plugged_at + PARKING_S, truck.since + run_s - truck.charged_s
        else:
            battery = self.room.occupant[name]
            after, ends = -inf, battery.since + self.charge_length_s(name, battery)
        has_top_ups = truck is not None and site.parking.places[name].has_top_ups
        coming = site.standstills.between(self.now, ends + PARKING_S)
        return any(each.start > after and (has_top_ups or not each.is_break) for each in coming)

    def _truck_claim_kw(self, charger: ChargerState, truck: ParkedTruck) -> float:
        measured, start_kw = self._measured_kw(charger.name), self.start_kw(charger.name, None)
        is_steady = charger.state is State.CHARGING and not (charger.wavering or charger.trouble)
        if measured and is_steady:
            profile = [kwh * truck.need.power_factor for kwh in self.site.type_named[truck.type].profile_kwh]
            if self.now - truck.since < _RAMP_S and measured < min(profile):
                return start_kw
            return most_kw_after(profile, truck.progress_s(self.now), measured)
        if truck.top_up:
            return start_kw
        # A charge that has stopped resumes where it was.
        done_s = truck.progress_s(self.now if flows(charger) and not charger.trouble else charger.since)
        fitting = self.site.parking.fitting[charger.name]
        return max(measured or 0.0, *(most_kw_after(kind.profile_kwh, done_s, None) for kind in fitting))

    def _measured_kw(self, name: str) -> float | None:
        reading = self.readings.get(name)
        return measured_kw(reading) if reading else None

    def _metered_taper(self, battery: Battery, start: float) -> Taper:
        return Taper(start - battery.skipped_s, (self._profile(battery),))

    def _unmetered_taper(self, battery: Battery, start: float) -> Taper:
        """The curve of the most kW that an unmetered charge from `start` may draw.

        It is the higher of the learned and the configured profile. No meter could correct an underestimate,
        so a reported state of charge is ignored.
        """
        stated = profile_of(self.site.type_named[battery.type], battery)
        return Taper(start, (self._profile(battery), stated))

    def _profile(self, battery: Battery) -> tuple[float, ...]:
        kind = self.site.type_named[battery.type]
        return profile_of(kind, battery, self.usual_profile(kind))


def estimated_kw(site: Site, charger: ChargerState, truck: ParkedTruck, now: float) -> float:
    """Estimate the kW that a parked truck draws at `now` from its profile, for a charger with no meter.

    The result is 0 if it is not charging, or if its charge on a bare relay has probably ended.
    """
    if truck.stage != "charging" or not flows(charger):
        return 0.0
    # A bare relay stays on long after the charge has ended, or the truck has left.
    is_over = truck.progress_s(now) >= truck.need.usual_s or now >= (truck.needed_at or inf)
    if is_over and charger.state is State.UNKNOWN:
        return 0.0
    return remaining_charge(site.type_named[truck.type], truck, now).usual.first_kw


def unconfirmed_kw(start_kw: float, charger: ChargerState) -> float:
    """The kW reserved under the grid limit from the order to start a charge until its current is seen.

    For a usable charger this is twice `start_kw`. Starts near the limit then go one at a time, each after the
    one before has been measured.
    """
    return 2 * start_kw if charger.usable else start_kw


def _is_stuck_on(charger: ChargerState) -> bool:
    return charger.enabled and charger.problem is not None and charger.state is not State.CHARGING
