"""Decide what the chargers of parked trucks should do, and list their requests for the dispatcher."""

from collections.abc import Iterator, Mapping, Sequence
from math import inf

from controller.control.dispatch import Request, Verdict
from controller.control.load import Load, unconfirmed_kw
from controller.parking import times
from controller.parking.needs import last_start_to_be_full, latest_start, remaining_charge
from controller.parking.starts import TruckDue, truck_due
from controller.protocol.payloads import Decision
from controller.room.parked import ParkedTruck
from controller.room.schedule import Schedule
from controller.room.state import ChargerState
from drivers.chargers.reading import State, Want


class TruckSurvey:
    """The parked trucks' part of a switching decision, which `look_at` is given one charger at a time.

    It gives each charger's wanted state, and collects the requests to the dispatcher and the chargers to keep
    on standby. `wanted_before` is each charger's wanted state in the previous decision.
    """

    def __init__(self, load: Load, schedule: Schedule, wanted_before: Mapping[str, Want]) -> None:
        self._load, self._schedule, self._wanted_before = load, schedule, wanted_before
        self.requests: list[Request] = []
        self.starting: set[str] = set()
        """The chargers that were ordered on before, and show no current yet."""
        self.standby: list[ChargerState] = []
        """The chargers that should be on if power is to spare, so that current can show a truck."""
        self.timers = [times.next_change(load.site, load.now)] if load.site.parking.types else []

    def look_at(self, charger: ChargerState) -> tuple[Want, Decision]:
        """Return the wanted state of a truck's charger and its reason, before any new start is admitted.

        A due charge is added to `requests`, and a charger that should be on if power allows to `standby`.
        """
        truck = self._load.room.trucks.get(charger.name)
        if charger.state is State.CHARGING or (truck and truck.stage == "charging"):
            return Want.CHARGE, "charging"
        if truck and truck.stage == "waiting" and charger.state is not State.EMPTY:
            return self._look_at_waiting(charger, truck)
        if not charger.usable:
            return Want.HOLD, "unavailable"
        if truck is None or truck.top_up:
            is_wanted = self._waits_for_top_ups(charger.name)
            is_wanted |= truck is not None and truck.stage == "absent" and charger.state is State.IDLE
        elif truck.stage == "absent":
            is_wanted = charger.state is State.IDLE
        elif truck.may_be_the_spare or truck.recheck_at:
            is_wanted = truck.may_be_the_spare or self._has_come(truck.recheck_at or inf)
        else:
            # Behind a meter, a long pause looks like the end. A relay that stays on lets the charge resume.
            may_resume = charger.enabled and charger.state is State.IDLE
            is_wanted = may_resume and not self._has_come(truck.needed_at or -inf)
        if is_wanted:
            self.standby.append(charger)
        return Want.HOLD, "idle"

    def standby_within(
        self, headroom_kw: float, requests: Sequence[Request], verdicts: Mapping[str, Verdict]
    ) -> Iterator[str]:
        """Yield the names of the standby chargers that may be on with the power left after admitted starts.

        A standby charger is on without a known charge, so that current can reveal a truck. Each needs enough
        of `headroom_kw`, under the grid limit, for a whole start. None is yielded if a request had to wait
        for that limit.
        """
        if headroom_kw < 0 or "grid_limit" in verdicts.values():
            return
        headroom_kw -= sum(r.unconfirmed_kw for r in requests if verdicts[r.charger] == "starting")
        # Those that are on have their claim already, and those that were just ordered on go next.
        for charger in sorted(self.standby, key=lambda c: self._wanted_before.get(c.name) is not Want.CHARGE):
            kw = 0.0 if self._load.waits_switched_on(charger) else self._load.start_kw(charger.name, None)
            if not kw or kw <= headroom_kw:
                headroom_kw -= kw
                yield charger.name

    def _waits_for_top_ups(self, name: str) -> bool:
        """Whether a charger should be on now, so that a truck's top-up starts as soon as it is plugged in.

        Under a grid limit this is false just before a break, so that the dispatcher sets the order of the
        starts.
        """
        site, now = self._load.site, self._load.now
        is_limited = self._load.room.limit_under(site.site.grid_limit_kw) is not None
        if is_limited and (pause := times.break_time(site, now)) and not self._has_come(pause.start):
            return False
        return times.waits_for_top_ups(site, name, now)

    def _look_at_waiting(self, charger: ChargerState, truck: ParkedTruck) -> tuple[Want, Decision]:
        load, wanted_before = self._load, self._wanted_before.get(charger.name)
        due = truck_due(load.site, load.room, self._schedule, truck)
        # An output that is still on for the truck before must not start this one.
        is_its_own = self._has_come(due.at) and charger.state is not State.COMPLETE
        if is_its_own and (wanted_before is Want.CHARGE or (wanted_before is None and charger.enabled)):
            self.starting.add(charger.name)
            return Want.CHARGE, "starting"
        if not charger.usable:
            return Want.HOLD, "unavailable"
        if due.at > load.now:
            return Want.HOLD, "not_due"
        # A charger that has finished starts again only after it has been off.
        if not (charger.wavering or (charger.enabled and charger.state is State.COMPLETE)):
            self.requests.append(self._request(charger, truck, due))
        return Want.HOLD, "awaiting_readings"

    def _request(self, charger: ChargerState, truck: ParkedTruck, due: TruckDue) -> Request:
        """Build the dispatcher's request to start a parked truck's charge.

        Its priority is by least laxity: the truck with the least time to spare goes first. It is urgent once
        the start cannot wait.
        """
        load, kind = self._load, self._load.site.type_named[truck.type]
        kw = load.start_kw(charger.name, None)
        latest = latest_start(kind, truck)
        can_wait = not self._has_come(min(latest, due.urgent_at))
        deadline = latest if can_wait else last_start_to_be_full(truck) + truck.topped_up_s
        is_metered = load.site.charger_named[charger.name].capabilities.measures_power
        return Request(
            can_wait=can_wait,
            due=truck.plugged_at if truck.order == "now" or truck.needed_at is None else deadline,
            charger=charger.name,
            kw=kw,
            unconfirmed_kw=unconfirmed_kw(kw, charger),
            passes_target_at=due.urgent_at,
            planned_at=due.planned,
            usual_kw=remaining_charge(kind, truck, load.now).usual.first_kw if is_metered else None,
        )

    def _has_come(self, moment: float) -> bool:
        self.timers.append(moment)
        return moment <= self._load.now
