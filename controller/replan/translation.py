"""Translate a plan's band numbers into the schedule's start times and figures for each band."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from controller import planning, tuning
from controller.planning.problem import Ints
from controller.replan.bands import BandLoads, BandStock, schedule_bands
from controller.replan.forecasts import Forecast
from controller.replan.power_caps import PowerCaps
from controller.replan.room_input import RoomInput
from controller.replan.situation import Situation
from controller.replan.why import StartReasons, risk_of_waiting
from controller.room.schedule import Band, PlannedCharge
from drivers.units import HOUR


@dataclass(frozen=True)
class Translation:
    """Converts a solved plan, which counts in bands, into the schedule's charges and bands in clock time."""

    situation: Situation
    forecast: Forecast
    room_input: RoomInput
    problem: planning.Problem
    plan: planning.Plan
    priced: planning.Evaluation

    def charges(self) -> tuple[PlannedCharge, ...]:
        """Return the plan's charges with their start, end and ready times, and the reason for each start.

        A charge for a battery that is only expected has neither a battery id nor a reason.
        """
        reasons = {
            kind.name: StartReasons(self.problem, kind, self._supplied[kind.name], self.priced.solar_kwh)
            for kind in self.problem.battery_types
        }
        return tuple(self._timed(charge, reasons[charge.type]) for charge in self.plan.charges)

    def bands(self, caps: PowerCaps) -> tuple[Band, ...]:
        """Return the schedule's bands, each with its price, load, power caps, stock and risk of waiting."""
        situation, forecast, priced = self.situation, self.forecast, self.priced
        ready, risk = {}, {}
        for kind in self.problem.battery_types:
            taken = forecast.demand[kind.name].expected if kind.name in forecast.demand else 0.0
            waiting = sum(truck.type == kind.name for truck in situation.room.queue)
            ready[kind.name] = (self._supplied[kind.name] - waiting - taken).tolist()
            risk[kind.name] = risk_of_waiting(kind, self._supplied[kind.name]).round(5).tolist()
        loads = BandLoads(priced.solar_kwh + priced.grid_kwh, priced.grid_kwh, self.room_input.parked_kwh)
        return schedule_bands(situation, forecast, loads, caps, BandStock(ready, risk, self._crowded()))

    def _timed(self, charge: planning.Charge, reasons: StartReasons) -> PlannedCharge:
        curves, start = (
            self.room_input.curves,
            max(self.forecast.moments[charge.start - 1], self.situation.now),
        )
        # A battery that a driver is yet to bring has a name only within the problem.
        battery = charge.battery if charge.battery in curves else None
        end = start + (curves[battery] if battery else self.room_input.stock[charge.type].curve).seconds
        ready = end + self.situation.site.type_named[charge.type].rest_hours * HOUR
        return PlannedCharge(
            battery, charge.type, charge.charger, start, end, ready, reasons.of(charge) if battery else None
        )

    def _crowded(self) -> list[bool]:
        chargers, charges = self.problem.chargers, self.plan.charges
        lengths = {kind.name: len(kind.profile_kwh) for kind in self.problem.battery_types}
        begun = [1] * len(chargers) + [charge.start for charge in charges]
        ended = [c.free_from for c in chargers] + [c.start + lengths[c.type] for c in charges]
        crowded: list[bool] = (
            self._by_each_band(begun) - self._by_each_band(ended) >= tuning.CROWDED_SHARE * len(chargers)
        ).tolist()
        return crowded

    @cached_property
    def _supplied(self) -> dict[str, Ints]:
        """By type, the cumulative batteries made ready by each band: those ready now, running and planned.

        Batteries that trucks take are not subtracted.
        """
        supplied = {}
        for kind in self.problem.battery_types:
            lengths = {b.id: len(b.profile_kwh) for b in kind.empties if b.profile_kwh is not None}
            ready_in = [
                charge.start + lengths.get(charge.battery or "", len(kind.profile_kwh)) + kind.rest_bands
                for charge in self.plan.charges
                if charge.type == kind.name
            ]
            supplied[kind.name] = kind.charged + self._by_each_band([*ready_in, *kind.maturing])
        return supplied

    def _by_each_band(self, bands: list[int]) -> Ints:
        """Return, for each band, how many of `bands` are that band or an earlier one.

        The numbers in `bands` count from 1, and the result's first entry is for band 1.
        """
        return np.sort(bands).searchsorted(np.arange(self.problem.bands) + 1, "right")
