"""The changes that the parking rules make to a draft of the room."""

from dataclasses import replace
from itertools import takewhile
from math import inf

from controller.forecast.truck_charges import LEAST_CHARGE_S, TruckCharges
from controller.parking import times
from controller.parking.curve import ProfileTail
from controller.parking.needs import learned_need
from controller.room.battery import FULL, InRack, OnCharger
from controller.room.charges import has_run_its_time, set_zero, totals_since_zero, unseat
from controller.room.draft import Draft
from controller.room.gate import close_run
from controller.room.parked import ParkedTruck, TruckStage
from controller.room.state import ChargerState
from controller.site.fleet import BatteryType
from controller.site.model import Site
from controller.site.standstills import Standstill
from controller.timeline.history import TruckCharge
from drivers.chargers.reading import State
from drivers.units import HOUR, MINUTE

RECHECK_S = 45 * MINUTE
"""How long after a suspiciously short charge it is tried again. A hot battery has cooled by then."""
_SHORT_SHARE = 0.8
_WORKING_DAY_S = 16 * HOUR
_A_VISIT_S = 30 * MINUTE
"""A truck that is unplugged sooner, before any charge, is still missing for the night."""


def flows(charger: ChargerState) -> bool:
    """Whether a charger is charging. A bare relay cannot tell, and counts as charging whenever it is on."""
    return charger.state is State.CHARGING or (charger.state is State.UNKNOWN and charger.enabled)


class ParkingDraft:
    """Wraps a draft of the room with the operations that park, update and remove trucks in it.

    The parking rules get one for each event. `site` is the whole site, whereas `draft.site` is only the swap
    room. `past` has the trucks' earlier charges, from which their needs are learned.
    """

    def __init__(self, draft: Draft, site: Site, past: TruckCharges) -> None:
        self.draft, self.site, self.past, self.now = draft, site, past, draft.now

    def put(self, truck: ParkedTruck) -> ParkedTruck:
        """Write a truck to the draft, in place of any other at its charger, and return it."""
        room = self.draft.room
        if room.trucks.get(truck.charger) != truck:
            self.draft.room = replace(room, trucks={**room.trucks, truck.charger: truck})
        return truck

    def move(self, truck: ParkedTruck, stage: TruckStage) -> ParkedTruck:
        """Put a parked truck into `stage`, such as charging or ready, and return its new record.

        Its `charged_s` is updated from its charger's meter totals, and `since` becomes now, even if the stage
        stays the same.
        """
        charged_s = totals_since_zero(self.draft, truck.charger).flowing_s
        return self.put(replace(truck, stage=stage, since=self.now, charged_s=charged_s))

    def park(self, name: str, *, is_seen: bool, kind: BatteryType | None = None) -> ParkedTruck:
        """Record a new truck at the charger `name`, and return it. Any truck or spare there is taken off.

        Its deadline comes from the shifts, and its need from past charges. `is_seen` says whether the charger
        has detected it. `kind` defaults to the charger's likely type. The charger's measured energy and
        charging time count from zero again.
        """
        draft, site = self.draft, self.site
        if before := draft.room.trucks.get(name):
            self.leave(before)
        self.clear_spare(name)
        set_zero(draft, name)
        draft.put_charger(replace(draft.room.chargers[name], unknown_since=None, found_on=False))
        kind, label = kind or site.parking.likely_type(name), site.charger_named[name].truck
        top_up, needed_at = times.purpose(site, kind, self.now)
        need = learned_need(site, self.past, kind, label or name)
        truck = ParkedTruck(name, kind.name, label, self.now, needed_at, need, self.now, is_seen=is_seen)
        return self.put(replace(truck, top_up=True, topped_up_s=self._topped_up_s(name)) if top_up else truck)

    def assume(self, name: str, night: Standstill) -> ParkedTruck:
        """Record and return a truck as parked at the charger `name` for the `night`, though undetected.

        Any truck or spare there is taken off. The spare's id is kept in `replaced_spare`, so that it can be
        put back if the truck never came.
        """
        spare = self.draft.room.occupant.get(name)
        return self.put(
            replace(
                self.park(name, is_seen=False),
                plugged_at=max(night.start, self.now),
                expected_by=night.start + times.CLEARED_S,
                replaced_spare=spare.id if spare else None,
            )
        )

    def clear_spare(self, name: str) -> None:
        """Move any spare from the charger `name` to the rack, as a driver does before he plugs in.

        An unfinished charge is interrupted. But on a charger that does not report the end, a spare that has
        run its time and received a whole charge is first marked full.
        """
        if spare := self.draft.room.occupant.get(name):
            # A charger that reports the end of a charge would have done so.
            reports_complete = self.site.charger_named[name].capabilities.reports_complete
            may_be_over = not reports_complete and has_run_its_time(self.draft, spare)
            unseat(self.draft, close_run(self.draft, spare) if may_be_over else spare)

    def finish(self, truck: ParkedTruck, ended_at: float) -> None:
        """Mark a truck as ready, and add its charge, which ended by itself at `ended_at`, to the history.

        If the charge was suspiciously short, or its charger failed to report the end, `recheck_at` is set to
        switch it on once more, but not for a top-up. Where the charger cannot report the end and the truck is
        about due for work, it may have driven off, so the charge is recorded as not completed and is not
        rechecked. Any hold or charge-now order is cleared.
        """
        charged_s = totals_since_zero(self.draft, truck.charger).flowing_s
        reports_end = self.site.charger_named[truck.charger].capabilities.reports_complete
        is_unreported = reports_end and self.draft.room.chargers[truck.charger].state is not State.COMPLETE
        is_short = (charged_s < _SHORT_SHARE * truck.need.usual_s or is_unreported) and not truck.top_up
        # A charger that does not report the end cannot tell a full truck from one that drove off to work.
        may_have_left = not reports_end and ended_at >= (truck.needed_at or 0.0) - times.CLEARED_S
        self._record(truck, ended_at, completed=not may_have_left)
        recheck_at = ended_at + RECHECK_S if is_short and not may_have_left else None
        truck = self.move(replace(truck, order=None, recheck_at=recheck_at), "ready")
        self.put(replace(truck, since=ended_at))

    def leave(self, truck: ParkedTruck) -> None:
        """Remove a truck from its charger, and record an unfinished charge in the history as not completed.

        Nothing is recorded for a truck that was never seen and never started. A truck that came after work
        and stayed a while is noted in `Room.visits`. The charger's measured energy and charging time count
        from zero again.
        """
        if truck.stage in ("waiting", "charging") and (truck.is_seen or truck.started):
            self._record(truck, self.now, completed=False)
        room, parked = self.draft.room, self.site.standstills.parking_time(self.now)
        has_visited = truck.is_seen and (
            truck.charged_s >= LEAST_CHARGE_S or self.now - truck.plugged_at >= _A_VISIT_S
        )
        self.draft.room = replace(
            room,
            trucks={name: other for name, other in room.trucks.items() if name != truck.charger},
            visits={**room.visits, truck.charger: parked.end}
            if parked and has_visited and self.now > parked.start + _A_VISIT_S
            else room.visits,
        )
        set_zero(self.draft, truck.charger)

    def drive_off(self, truck: ParkedTruck) -> None:
        """Remove a truck that is presumed to have left, although its charger has not shown that.

        If its battery was full from the start, it was probably the spare and the truck never came. That spare
        is then recorded as being on the charger again.
        """
        self.leave(truck)
        spare = self.draft.room.batteries.get(truck.replaced_spare or "")
        if truck.may_be_the_spare and spare and spare.stage in FULL and type(spare.location) is InRack:
            self.draft.put(replace(spare, location=OnCharger(truck.charger)))

    def _topped_up_s(self, name: str) -> float:
        """Return the total seconds of the top-ups at the charger `name` within the last `_WORKING_DAY_S`.

        A truck's new top-up is less urgent by that much when trucks compete for power.
        """
        recent = takewhile(lambda c: c.time > self.now - _WORKING_DAY_S, reversed(self.past.top_ups))
        return sum(
            c.charging_s or max((c.needed_at or 0.0) - (c.started or inf), 0.0)
            for c in recent
            if c.charger == name
        )

    def _record(self, truck: ParkedTruck, ended_at: float, *, completed: bool) -> None:
        totals, kind = totals_since_zero(self.draft, truck.charger), self.site.type_named[truck.type]
        capabilities = self.site.charger_named[truck.charger].capabilities
        metered = capabilities.measures_power and not totals.unmetered_s
        is_timed = capabilities.detects_current and not totals.unwatched_s
        length_s = totals.flowing_s if is_timed and completed else truck.need.usual_s
        estimate_kwh = (
            ProfileTail(kind.profile_kwh, length_s).energy_kwh
            - ProfileTail(kind.profile_kwh, max(length_s - totals.flowing_s, 0.0)).energy_kwh
        )
        self.draft.records.append(
            TruckCharge(
                time=ended_at,
                plugged_at=min(truck.plugged_at, truck.started or ended_at),
                needed_at=truck.needed_at,
                started=truck.started,
                type=truck.type,
                charger=truck.charger,
                truck=truck.truck,
                top_up=truck.top_up,
                completed=completed,
                charging_s=totals.flowing_s if is_timed else None,
                energy_kwh=totals.kwh if metered else estimate_kwh,
                metered=metered,
            )
        )
