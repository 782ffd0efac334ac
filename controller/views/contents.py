"""The content of each view, as plain fields. Comparing these tells whether a view has changed."""

import datetime as dt
from collections import Counter
from collections.abc import Iterator
from functools import cached_property, lru_cache
from itertools import islice, zip_longest
from typing import Any

from controller.control.engine import Engine
from controller.control.wait_times import MAX_PLACES
from controller.protocol.payloads import Reason, Why
from controller.room.battery import EMPTY, FULL, Battery, Stage
from controller.room.parked import ParkedTruck
from controller.room.picks import next_pick
from controller.room.placement import free_charger
from controller.room.schedule import PlannedCharge
from controller.room.state import ChargerState
from controller.room.tasks import tasks_of
from controller.room.timers import unseen_charge_end
from controller.room.undo import obstacle_to_undo
from controller.site.fleet import BatteryType
from controller.views.reasons import reason_for
from controller.views.trucks import TruckTimes, times_of
from controller.views.wording import task_text
from drivers.chargers.reading import State
from drivers.units import HOUR

Fields = dict[str, Any]
_UNDOABLE_SHOWN = 5
_TRUCK_STATES = {"waiting": "connected", "charging": "charging", "ready": "complete", "absent": "empty"}
_BAND_FIGURES = ("price_per_kwh", "solar_kw", "load_kw", "grid_kw")


class Contents:
    """Builds the fields of each published view, as plain dictionaries, from the engine's state at one moment.

    The room and the schedule are those at construction. `queue`, `trucks` and the powers read the live
    engine.
    """

    def __init__(self, engine: Engine, now: float) -> None:
        self._engine, self._now, self._load = engine, now, engine.load(now)
        self._site, self._room, self._schedule = engine.site, engine.room, engine.schedule
        self._switches = engine.switches
        self._reasons: dict[str, Reason | None] = {}

    def time(self, moment: float | None) -> dt.datetime | None:
        """Convert epoch seconds to the site's local time, in whole seconds. None stays None."""
        return None if moment is None else local_time(moment // 1, self._site.zone)

    def site(self, observing: bool) -> Fields:
        site = self._site
        return {
            **site.site.model_dump(include={"name", "timezone", "currency"}),
            "grid_limit_kw": self._engine.limit_kw,
            "limit_until": self.time(limit.until) if (limit := self._room.limit) else None,
            "language": site.board.language,
            "observing": observing,
            "types": list(site.swap_room.type_named),
            "parked_types": [kind.name for kind in site.parking.types],
            "parking_places": [{"charger": c.name, "truck": c.truck} for c in site.chargers if c.truck],
            "chargers": {charger.name: charger.types for charger in site.chargers},
        }

    def stock(self, kind: BatteryType) -> Fields:
        room, batteries = self._room, self._room.in_service(kind.name)
        count, pick = (
            Counter(battery.stage for battery in batteries),
            next_pick(self._site, room, kind, self._now),
        )
        source = pick.charger if pick else None
        coming = [battery.ready_at for battery in batteries if battery.stage is Stage.RESTING]
        skips_rest = pick is None and not kind.rest_required
        coming += [c.end if skips_rest else c.ready for c in self._charges if c.type == kind.name]
        return {
            "ready": count[Stage.READY],
            "resting": count[Stage.RESTING],
            "charging": count[Stage.CHARGING],
            "waiting": count[Stage.WAITING] + count[Stage.ON_CHARGER],
            "doubtful": count[Stage.DOUBTFUL],
            "trucks_waiting": sum(truck.type == kind.name for truck in room.queue),
            "next_pick": pick.id if pick else None,
            "next_pick_from": source,
            "next_put_on": free_charger(self._site, room, kind.name, self._now, vacated=source),
            "next_ready": self.time(min(coming, default=None)),
        }

    def queue(self, kind: BatteryType) -> list[Fields]:
        """The rows of the first `MAX_PLACES` trucks that wait for this type, each with its predicted time.

        Call this before the engine changes, because the times come from its present state.
        """
        trucks = [truck for truck in self._room.queue if truck.type == kind.name][:MAX_PLACES]
        times = self._engine.wait_times(self._now).get(kind.name, []) if trucks else []
        return [
            {"place": place, "truck": w.truck, "since": self.time(w.since), "wait_until": self.time(until)}
            for place, (w, until) in enumerate(zip_longest(trucks, times), 1)
        ]

    def undoable(self, kind: BatteryType) -> list[Fields]:
        """The rows of those of this type's last `_UNDOABLE_SHOWN` swaps that can be undone, newest first."""
        newest = (
            item for item in reversed([*self._room.recent_swaps.items()]) if item[1].record.type == kind.name
        )
        return [
            {"event": event_id, "time": self.time(swap.record.time), "truck": swap.record.truck}
            for event_id, swap in islice(newest, _UNDOABLE_SHOWN)
            if obstacle_to_undo(self._site, self._room, swap, self._now) is None
        ]

    def charger(self, charger: ChargerState) -> Fields:
        battery = self._room.occupant.get(charger.name)
        truck = self._room.trucks.get(charger.name)
        state = _charger_state(charger, battery, truck)
        return {
            "state": state,
            "battery": battery.id if battery else None,
            "power_kw": None if state == "offline" else round(self._load.power_kw(charger.name), 1),
            "next_start": self._next_starts.get(charger.name),
            "decision": self._switches.decisions.get(charger.name),
            "on_until": self.time(unseen_charge_end(self._site, charger)) if charger.found_on else None,
        }

    def batteries(self) -> Iterator[Fields]:
        for battery in self._room.batteries.values():
            if battery.type in self._site.swap_room.type_named:
                yield {
                    "id": battery.id,
                    "type": battery.type,
                    "state": _battery_state(battery),
                    "labelled": battery.identity.labelled,
                    "charger": battery.charger,
                    "truck": battery.truck,
                    "cycles": battery.health.cycles,
                    "reason": self._reason(battery),
                    "why": _why(battery),
                    "doubt": battery.doubt or ("type" if battery.identity.type_guessed else None),
                    "guessed": battery.identity.label_is_a_guess,
                }

    def trucks(self) -> Iterator[Fields]:
        for truck, (start, ready_at) in self._truck_times.values():
            yield {
                "charger": truck.charger,
                "truck": truck.truck,
                "type": truck.type,
                "state": truck.stage,
                "start": self.time(start),
                "ready_at": self.time(ready_at),
                "needed_at": self.time(truck.needed_at),
                "top_up": truck.top_up,
                "assumed": not truck.is_seen,
                "held": truck.order == "hold",
            }

    def charges(self) -> Iterator[Fields]:
        return map(self._charge, self._charges)

    def expected(self) -> Iterator[Fields]:
        """The rows of the planned charges for batteries that have yet to come in."""
        for charge in self._schedule.charges:
            if charge.battery is None and charge.charger in self._site.charger_named:
                yield self._charge(charge)

    def schedule(self) -> Fields:
        """The fields of the published schedule: the plan's method, status, cost, and figures for each band.

        The caller adds the lists of charges.
        """
        schedule = self._schedule
        return {
            "method": schedule.method,
            "status": schedule.status,
            "mode": self._room.mode,
            "cost": _rounded(schedule.cost),
            "lower_bound": _rounded(schedule.lower_bound),
            "solve_seconds": _rounded(schedule.solve_seconds),
            "bands": [
                {
                    **{key: _rounded(getattr(band, key)) for key in _BAND_FIGURES},
                    "start": self.time(band.start),
                    "end": self.time(band.end),
                    "ready": {kind: round(count, 1) for kind, count in band.ready.items()},
                }
                for band in schedule.bands
            ],
        }

    def tasks(self) -> Iterator[Fields]:
        for task in tasks_of(self._room, self._schedule, self._now):
            yield {
                "kind": task.kind,
                "text": task_text(task),
                "battery": task.battery and task.battery.id,
                "type": task.battery.type if task.battery else task.rack,
                "charger": task.charger,
                "source": task.battery.charger if task.battery and task.kind == "connect" else None,
                "truck": task.battery and task.battery.truck,
                "clear": task.clear and task.clear.id,
                "due": self.time(task.due),
                "overdue": task.overdue,
            }

    def power(self) -> Fields:
        engine, power_kw = self._engine, self._load.total_kw()
        spare_sun_kw = max((engine.solar_kw or 0.0) - (engine.building_kw or 0.0), 0.0)
        from_sun_kw = min(spare_sun_kw, self._load.total_kw(solar_only=True)) if spare_sun_kw else 0.0
        return {
            "power_kw": round(power_kw, 1),
            "solar_kw": _rounded(engine.solar_kw, 1),
            "grid_kw": round(power_kw - from_sun_kw, 1),
            "currency": self._site.site.currency,
        }

    @cached_property
    def _charges(self) -> list[PlannedCharge]:
        """The running charges and the planned ones of waiting batteries, each on its present charger.

        They are sorted by start. Batteries that are held or out of service have no planned charge here, and
        neither have those that would not fit the grid limit even after every running charge had ended.
        """
        return sorted(self._each_charge(), key=lambda charge: charge.start)

    def _each_charge(self) -> Iterator[PlannedCharge]:
        for battery in self._room.batteries.values():
            planned = self._schedule.charge_of.get(battery.id)
            if battery.stage is Stage.CHARGING and battery.charger:
                yield self._running(battery, battery.charger)
            elif (
                planned and battery.stage in EMPTY and not battery.out_of_service and battery.order != "hold"
            ):
                charger = battery.sent_to or battery.charger or planned.charger
                is_blocked = self._switches.decisions.get(charger) in ("power_reserved", "limit_too_low")
                if charger in self._site.charger_named and not is_blocked:
                    yield PlannedCharge(
                        battery.id, battery.type, charger, planned.start, planned.end, planned.ready
                    )

    def _running(self, battery: Battery, name: str) -> PlannedCharge:
        kind = self._site.type_named[battery.type]
        end = battery.since + self._load.charge_length_s(name, battery)
        return PlannedCharge(battery.id, battery.type, name, battery.since, end, end + kind.rest_hours * HOUR)

    def _charge(self, charge: PlannedCharge) -> Fields:
        battery = self._room.batteries.get(charge.battery or "")
        return {
            "battery": charge.battery,
            "type": charge.type,
            "charger": charge.charger,
            "start": self.time(charge.start),
            "end": self.time(charge.end),
            "ready": self.time(charge.ready),
            "running": battery is not None and battery.stage is Stage.CHARGING,
            "reason": self._reason(battery) if battery else None,
            "why": _why(battery) if battery else None,
        }

    @cached_property
    def _truck_times(self) -> dict[str, tuple[ParkedTruck, TruckTimes]]:
        trucks = (self._room.trucks[name] for name in self._site.parking.fitting if name in self._room.trucks)
        return {t.charger: (t, times_of(self._engine, t, self._now)) for t in trucks if t.stage != "absent"}

    @cached_property
    def _next_starts(self) -> dict[str, Any]:
        batteries = self._room.batteries
        coming = [charge for charge in self._charges if batteries[charge.battery or ""].stage in EMPTY]
        starts: dict[str, float | None] = {charge.charger: charge.start for charge in reversed(coming)}
        starts |= {name: at.start for name, (t, at) in self._truck_times.items() if t.stage == "waiting"}
        return {name: self.time(start) for name, start in starts.items()}

    def _reason(self, battery: Battery) -> Reason | None:
        if battery.stage not in EMPTY:
            return None
        if battery.id not in self._reasons:
            known = self._site, self._room, self._schedule
            self._reasons[battery.id] = reason_for(*known, battery, self._switches.limited, self._now)
        return self._reasons[battery.id]


@lru_cache(maxsize=2048)
def local_time(second: float, zone: dt.tzinfo) -> dt.datetime:
    """Convert seconds since the epoch to a local time with a fixed UTC offset.

    With a zone instead, times in the two passes of autumn's repeated hour would compare as equal.
    """
    local = dt.datetime.fromtimestamp(second, zone)
    return local.replace(tzinfo=dt.timezone(local.utcoffset() or dt.timedelta()))


def _why(battery: Battery) -> Why | None:
    return battery.why if battery.stage is Stage.CHARGING else None


def _battery_state(battery: Battery) -> str:
    if battery.out_of_service:
        return "out_of_service"
    if battery.stage is Stage.DOUBTFUL:
        return "on_charger" if battery.charger else "waiting"
    return battery.stage.value


def _charger_state(charger: ChargerState, battery: Battery | None, truck: ParkedTruck | None) -> str:
    if charger.trouble == "offline" or (charger.state is None and charger.trouble is None):
        return "offline"
    if charger.out_of_service:
        return "out_of_service"
    if charger.trouble:
        return "fault"
    if truck and charger.state not in (State.EMPTY, State.CHARGING):
        return _TRUCK_STATES[truck.stage]
    if charger.state and charger.state not in (State.IDLE, State.UNKNOWN):
        return charger.state.value
    if battery is None:
        return "empty"
    if battery.stage is Stage.CHARGING:
        return "charging"
    return "complete" if battery.stage in FULL else "connected"


def _rounded(value: float | None, digits: int = 5) -> float | None:
    return None if value is None else round(value, digits)
