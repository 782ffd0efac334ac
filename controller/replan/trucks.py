"""Plan the parked trucks' starts in quarter hours.

Trucks are planned before the swapped batteries, because their deadlines are certain. They avoid the load that
the last plan gave those batteries, which are then planned around the trucks. Successive plans so settle on a
way to share the grid limit and the peak.
"""

from dataclasses import dataclass, replace

import numpy as np

from controller.parking import times
from controller.parking.expected import expected_trucks, top_up_kw
from controller.parking.needs import latest_start, remaining_charge
from controller.planning.start_times import StepPeak, Steps, choose_starts
from controller.replan.forecasts import Forecast, energy_forecast
from controller.replan.limits import charger_limit_kw
from controller.replan.peaks import PeakLevels
from controller.replan.situation import Situation
from controller.replan.truck_jobs import LONGEST_DEFERRAL_S, TruckJob, loads, truck_job
from controller.room.parked import ParkedTruck
from controller.room.schedule import TruckStart
from controller.timeline.history import SLOT_S
from controller.timeline.series import Floats, Series
from drivers.units import DAY


@dataclass(frozen=True, eq=False)
class TruckPlan:
    """The planned start of each waiting parked truck, and all trucks' kWh and highest kW in each band.

    `starts` is by charger name. The load includes the trucks that are only expected, and `highest_kw` is for
    a usual day. `chargers_kw` is the most that all chargers may draw in each band under the demand charges,
    raised where the trucks must exceed a free level.
    """

    starts: dict[str, TruckStart]
    """By charger name, for the trucks that wait now. Those that are only expected count in the load alone."""
    kwh: Floats
    solar_kwh: Floats
    """The part of `kwh` that is drawn by solar chargers."""
    highest_kw: Floats
    """The trucks' highest total power in any quarter hour of the band, on a usual day."""
    chargers_kw: Floats
    """The most that all chargers may draw under the demand charges, if the trucks are to be ready."""


def plan_trucks(
    situation: Situation, bands: Forecast, running_kwh: Floats, targets_kw: tuple[float, ...]
) -> TruckPlan:
    """Choose the starts of the trucks that wait or are expected, and return them with all trucks' load.

    The load includes running charges and expected top-ups. A truck that is held, or whose charger is
    unusable, gets no start. `running_kwh` is the energy that the charging spares draw in each of the `bands`,
    and `targets_kw` is the result of `demand_targets_kw`.
    """
    return _Planner(situation, bands, running_kwh, targets_kw).plan()


class _Planner:
    """Plans the parked trucks' starts in quarter hours, around the running load and the spares' last plan."""

    def __init__(
        self, situation: Situation, bands: Forecast, running_kwh: Floats, targets_kw: tuple[float, ...]
    ) -> None:
        self._situation, self._bands, self._site = situation, bands, situation.site
        now, trucks = situation.now, situation.room.trucks.values()
        needs = [truck.needed_at or now for truck in trucks if truck.stage == "waiting"]
        end = max(bands.moments[-1], min(max(needs, default=now), now + LONGEST_DEFERRAL_S + DAY))
        self._edges = edges = np.append(now, np.arange(now // SLOT_S + 1, np.ceil(end / SLOT_S) + 1) * SLOT_S)
        self._forecast = energy_forecast(situation, edges)
        self._hours = self._forecast.hours

        self._running_kw = self._in_steps(bands.edges, running_kwh / bands.hours)
        last = situation.previous.bands
        swaps_kw = Series.of([(b.start, b.end, b.load_kw - b.parked_kw) for b in last]).mean_over(edges, 0.0)
        self._planned_kw = np.maximum(swaps_kw - self._running_kw, 0)
        limit_kw = charger_limit_kw(situation, self._forecast)
        self._limit_kw = np.full(len(self._hours), np.inf) if limit_kw is None else limit_kw
        self._top_up_kw = np.minimum(
            top_up_kw(self._site, situation.memory.truck_charges, edges, now, situation.room.trucks),
            self._limit_kw,
        )
        self._kwh = self._top_up_kw * self._hours
        self._solar_kwh, self._most_kw, self._usual_kw = (
            np.zeros(len(self._hours)),
            self._top_up_kw.copy(),
            self._top_up_kw.copy(),
        )
        for truck in trucks:
            if truck.stage == "charging":
                self._add_running(truck)
        self._levels = PeakLevels(situation, self._forecast, np.zeros(len(self._hours)), targets_kw)

    def plan(self) -> TruckPlan:
        jobs, others_kw = self._jobs(), self._running_kw + self._planned_kw
        peaks = self._levels.headrooms_kw()
        steps = Steps(
            price=self._forecast.prices,
            solar_price=self._site.tariff.solar_price_per_kwh,
            sun_kwh=np.maximum((self._forecast.spare_sun_kw - others_kw) * self._hours - self._solar_kwh, 0),
            limit_kw=self._limit_kw - self._running_kw - self._most_kw,
            wanted_kw=self._planned_kw,
            peaks=[StepPeak(price, kw - others_kw - self._usual_kw) for price, kw in peaks],
        )
        chosen, starts = choose_starts(steps, [each.job for each in jobs]), {}
        # A truck that starts early may block a more urgent one that has yet to come.
        not_before = -np.inf
        for each, row, costs in zip(jobs, *chosen, strict=True):
            truck, job = each.truck, each.job
            self._add(truck, job.span, job.kwh[row], job.most_kw[row], job.usual_kw[row])
            start = min(float(each.starts[row]), truck.needed_at or np.inf, float(self._edges[-1]))
            if self._situation.room.trucks.get(truck.charger) is truck:
                earliest = min(max(self._earliest(each, row, costs), not_before), start)
                starts[truck.charger] = TruckStart(truck.plugged_at, start, earliest)
            else:
                not_before = max(not_before, start + times.CLEARED_S)

        # Once the trucks have had to pass a free level, the higher peak is free for every other charge too.
        chargers_kw = np.full(len(self._hours), np.inf)
        for _, free_kw in peaks:
            excess_kw = np.maximum.accumulate(np.maximum(self._usual_kw + self._running_kw - free_kw, 0))
            chargers_kw = np.minimum(chargers_kw, np.maximum(free_kw + excess_kw, 0))
        return TruckPlan(
            starts,
            self._summed(self._kwh),
            self._summed(self._solar_kwh),
            self._highest(self._usual_kw),
            self._highest(chargers_kw),
        )

    def _jobs(self) -> list[TruckJob]:
        """Return the jobs of the trucks that wait or are expected, in the order of their latest starts.

        A waiting truck is left out if it is held, or if its charger is unusable.
        """
        situation, site, now = self._situation, self._site, self._situation.now
        room, is_limited = situation.room, bool(np.isfinite(self._limit_kw).any())
        waiting = [
            truck
            for truck in room.trucks.values()
            if truck.stage == "waiting" and truck.order != "hold" and room.chargers[truck.charger].usable
        ]
        jobs = []
        for truck in (*waiting, *self._expected()):
            kind = site.type_named[truck.type]
            is_urgent = bool(truck.top_up or truck.order or truck.started or room.mode == "arrival")
            remaining, earliest = remaining_charge(kind, truck, now), max(truck.plugged_at, now)
            jobs.append(
                truck_job(
                    site, truck, remaining, self._edges, earliest, is_urgent=is_urgent, is_limited=is_limited
                )
            )
        return sorted(jobs, key=lambda each: latest_start(site.type_named[each.truck.type], each.truck))

    def _expected(self) -> list[ParkedTruck]:
        """Return a forecast `ParkedTruck` for each stay that should begin within the horizon.

        Trucks that have already parked for the night are left out.
        """
        situation, now = self._situation, self._situation.now
        past, here = situation.memory.truck_charges, situation.room.trucks
        coming = list(
            expected_trucks(self._site, past, now - times.CLEARED_S, self._bands.moments[-1] - SLOT_S)
        )
        if (parked := self._site.standstills.parking_time(now)) is None:
            return coming
        tonight = [truck for truck in coming if truck.needed_at == parked.end]
        lacking = max(len(tonight) - sum(not truck.top_up for truck in here.values()), 0)
        return [
            *[truck for truck in tonight if truck.charger not in here][:lacking],
            *(truck for truck in coming if truck.needed_at != parked.end),
        ]

    def _earliest(self, each: TruckJob, row: int, energy_costs: Floats) -> float:
        """Return the earliest time at which the truck may start ahead of its planned start, number `row`.

        From then until the planned start, no start costs more per kWh by `energy_costs`, or overlaps the load
        that is planned for swapped batteries or top-ups. Charges end sooner or later than planned, and this
        lets the dispatcher use power as it comes free.
        """
        others = np.flatnonzero(self._planned_kw + self._top_up_kw > 1e-6)
        starts, ends = each.starts, each.starts + each.truck.need.long_s
        row = min(row, int(np.isfinite(starts).sum()) - 1)
        crosses = others.searchsorted(self._edges.searchsorted(ends)) > others.searchsorted(
            self._edges.searchsorted(starts, "right") - 1
        )
        # A start so late that the truck leaves first draws less, which must not make it look cheap.
        kwh = each.job.kwh.sum(axis=1)
        prices = energy_costs / np.maximum(kwh, 1e-9)
        worse = np.flatnonzero(((prices > prices[row] + 1e-9) | crosses)[:row])
        return float(starts[worse[-1] + 1 if len(worse) else 0])

    def _add_running(self, truck: ParkedTruck) -> None:
        now, kind = self._situation.now, self._site.type_named[truck.type]
        truck = replace(truck, charged_s=truck.progress_s(now), since=now)
        remaining = remaining_charge(kind, truck, now, self._situation.truck_kw.get(truck.charger))
        leaves = truck.needed_at if truck.needed_at and truck.needed_at > now else np.inf
        kwh, most_kw, usual_kw = loads(self._site, truck, remaining, self._edges, np.array([now]), leaves)
        self._add(truck, slice(None), kwh[0], most_kw[0], usual_kw[0])

    def _add(self, truck: ParkedTruck, span: slice, kwh: Floats, most_kw: Floats, usual_kw: Floats) -> None:
        self._kwh[span] += kwh
        self._solar_kwh[span] += kwh * self._site.charger_named[truck.charger].solar
        self._most_kw[span] += most_kw
        self._usual_kw[span] += usual_kw

    def _in_steps(self, edges: Floats, kw: Floats) -> Floats:
        return Series(edges[:-1], edges[1:], kw).mean_over(self._edges, 0.0)

    def _summed(self, kwh: Floats) -> Floats:
        return np.diff(np.interp(self._bands.edges, self._edges, np.append(0, kwh.cumsum())))

    def _highest(self, kw: Floats) -> Floats:
        edges = self._bands.edges
        firsts = np.maximum(self._edges.searchsorted(edges[:-1], "right") - 1, 0)
        lasts = np.maximum(self._edges.searchsorted(edges[1:]) - 1, firsts)
        highest: Floats = np.maximum(np.maximum.reduceat(kw[: lasts[-1] + 1], firsts), kw[lasts])
        return highest
