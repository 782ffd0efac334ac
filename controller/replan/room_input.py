"""Describe the room for the planner: free chargers, running load, ready stock and empty batteries."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from controller import planning
from controller.replan.charge_curve import ChargeCurve, curve_of, in_bands
from controller.replan.forecasts import BAND_SLACK_S, Forecast
from controller.replan.situation import Situation
from controller.replan.trucks import TruckPlan
from controller.room.battery import EMPTY, FULL, Battery, Stage
from controller.room.rack import likely_gone
from controller.site.fleet import BatteryType
from drivers.units import HOUR, MINUTE

_OVERRUN_S = 15 * MINUTE
"""A charge that should have ended is taken to need this much longer."""
_NEARLY_ALL = 0.6
"""If this share of a spare's charge fits before a truck needs its charger, the rest can wait a night."""
_SKIP_STEP_S = 30 * MINUTE
"""Part charges are rounded up to this, since each length of charge makes the problem larger."""


@dataclass
class Stock:
    """The batteries of one type that a plan may count on: ready, charging or resting, and empty.

    `ready` is a count, `maturing` has the band in which each charging or resting battery becomes ready, and
    `curve` is that of a full charge. Batteries that are out of service, doubtful, held, or charging on an
    unusable charger are left out.
    """

    curve: ChargeCurve
    """The curve of a full charge."""
    ready: int = 0
    maturing: list[int] = field(default_factory=list)
    empties: list[planning.EmptyBattery] = field(default_factory=list)


class RoomInput:
    """The room in the planner's terms: usable chargers, each type's stock, and the running load by band."""

    def __init__(
        self,
        situation: Situation,
        forecast: Forecast,
        closed: Mapping[str, frozenset[int]],
        *,
        on_arrival: bool,
    ) -> None:
        """Convert the room into the planner's chargers, stock and running load.

        `closed` has the bands in which a parked truck occupies a charger, by its name. With `on_arrival`,
        each empty battery's deadline is its earliest start.
        """
        self._closed = closed
        site, room = situation.site, situation.room
        self._situation, self._forecast, self._on_arrival = situation, forecast, on_arrival
        self.stock = {kind.name: Stock(curve_of(situation, kind)) for kind in site.battery_types}
        self.curves: dict[str, ChargeCurve] = {}
        """The charge curve of each empty battery, by its id."""
        self.fixed_kwh, self.fixed_solar_kwh = np.zeros((2, len(forecast.prices)))
        self.parked_kwh = np.zeros(len(forecast.prices))
        """The part of `fixed_kwh` that goes to parked trucks."""
        self.surge_kw = np.zeros(len(forecast.prices))
        """How far the parked trucks' highest power in each band is above their mean."""
        self._free_from = {
            name: 1
            for name, charger in room.chargers.items()
            if name in site.charger_named and charger.usable and charger.unknown_since is None
        }
        self._pinned: set[str] = set()
        self.attended: list[bool] | None = None
        if situation.depends_on_people:
            self.attended = [site.rota.is_attended(moment) for moment in forecast.moments[:-1]]
        # Those on chargers come first, since they decide which chargers the others can have.
        for battery in sorted(room.batteries.values(), key=lambda battery: battery.charger is None):
            if battery.stage is not Stage.ON_TRUCK:
                self._add(battery)
        for kind, stock in self.stock.items():
            # Until the rack is counted, no truck should depend on what has likely gone from it.
            stock.ready -= min(stock.ready, likely_gone(room, kind))
        self.chargers = [
            planning.Charger(
                c.name, c.types, c.solar, self._free_from[c.name], closed.get(c.name, frozenset())
            )
            for c in site.chargers
            if c.name in self._free_from and c.types
        ]

    def add_trucks(self, trucks: TruckPlan) -> None:
        """Add the parked trucks' planned load to the fixed load, so that the batteries are planned around it.

        Also records in `surge_kw` how far their highest power in each band is above its mean.
        """
        self.parked_kwh = trucks.kwh
        self.fixed_kwh, self.fixed_solar_kwh = (
            self.fixed_kwh + trucks.kwh,
            self.fixed_solar_kwh + trucks.solar_kwh,
        )
        self.surge_kw = np.maximum(trucks.highest_kw - trucks.kwh / self._forecast.hours, 0)

    def _add(self, battery: Battery) -> None:
        kind = self._situation.site.type_named.get(battery.type)
        if kind and battery.stage is Stage.CHARGING:
            self._add_running(kind, battery)
        elif not kind or battery.out_of_service or _is_set_aside(battery):
            self._free_from.pop(battery.charger or "", None)
        elif battery.stage is Stage.READY:
            self.stock[kind.name].ready += 1
        elif battery.stage in FULL:
            self.stock[kind.name].maturing.append(self._forecast.band_served(battery.ready_at))
        else:
            self._add_empty(kind, battery)

    def _add_running(self, kind: BatteryType, battery: Battery) -> None:
        situation, forecast, name = self._situation, self._forecast, battery.charger or ""
        charger = situation.site.charger_named.get(name)
        curve = curve_of(situation, kind, battery, charger)
        end = battery.since + curve.seconds
        kwh = curve.energy_between(np.maximum(forecast.edges - battery.since, 0))
        if end < situation.now:
            end = situation.now + _OVERRUN_S
            kwh += curve.profile_kwh[-1] * np.diff(np.minimum(forecast.edges, end)) / HOUR
        self.fixed_kwh += kwh
        if charger and charger.solar:
            self.fixed_solar_kwh += kwh
        # Nobody can tell whether a charge on a silent charger will finish, so no truck may count on it.
        if name in self._free_from:
            end_band = forecast.band_of(end - BAND_SLACK_S)
            self._free_from[name] = end_band + 1
            if not battery.out_of_service:
                self.stock[kind.name].maturing.append(forecast.band_served(end + kind.rest_hours * HOUR))

    def _add_empty(self, kind: BatteryType, battery: Battery) -> None:
        situation, site, stock = self._situation, self._situation.site, self.stock[kind.name]
        pin = battery.sent_to if situation.room.is_movable(battery) else battery.charger
        if pin not in self._free_from or pin in self._pinned:
            pin = None
        elif kind.name not in site.charger_named[pin].types:
            del self._free_from[pin]
            pin = None
        elif pin not in self._closed:
            self._pinned.add(pin)

        curve = stock.curve
        if (
            battery.skipped_s
            or battery.equalising
            or (pin and curve.seconds != len(curve.profile_kwh) * HOUR)
        ):
            curve = curve_of(situation, kind, battery, site.charger_named.get(pin or ""))
        self.curves[battery.id] = curve
        spare_s = curve.skipped_s % _SKIP_STEP_S
        rounded = ChargeCurve(curve.profile_kwh, curve.skipped_s - spare_s, curve.seconds + spare_s)
        profile = in_bands(rounded, site.band_s)

        own_profile = None if rounded == stock.curve else profile
        if pin and pin in self._closed:
            # A truck will take this charger, so the battery is free to charge on it before then, or after.
            open_bands = min(self._closed[pin]) - 1 - (self._forecast.hours[0] * HOUR < site.band_s)
            if _NEARLY_ALL * len(profile) <= open_bands < len(profile):
                profile = own_profile = profile[:open_bands]
            pin = None

        earliest = 2 if situation.room.inhibited else 1
        if pin is None and self.attended:
            earliest = max(earliest, [*self.attended, True].index(True) + 1)
        urgent = (
            self._on_arrival
            or battery.order == "now"
            or battery.doubt
            or kind.name not in self._forecast.demand
        )
        deadline = -math.inf if urgent else battery.emptied_at + kind.max_wait_hours * HOUR
        latest = max(self._forecast.band_of(deadline), earliest)
        # A deadline too near the end of the horizon for a whole charge is left to later plans.
        binding = latest + len(profile) <= len(self.fixed_kwh) + 1
        stock.empties.append(
            planning.EmptyBattery(battery.id, pin, earliest, latest if binding else None, own_profile)
        )


def _is_set_aside(battery: Battery) -> bool:
    return battery.stage is Stage.DOUBTFUL or (battery.stage in EMPTY and battery.order == "hold")
