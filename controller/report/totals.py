"""Running totals of a period's records, and the report that they make."""

import datetime as dt
from collections import Counter, defaultdict, deque
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import groupby
from typing import Any

from controller.report import saving
from controller.report.demand import demand_rows
from controller.site.model import Site
from controller.timeline.history import ChargeRun, Slot, Swap, TruckCharge, Usage, Wait, WrongPick
from controller.timeline.series import Series
from controller.timeline.wall import midnight
from controller.views.report import Comparison, Energy, Parking, Report, Service, WrongPickRow
from drivers.units import HOUR, MINUTE

WRONG_PICKS_LISTED = 100
_SHORTEST_STAY_S = 5 * MINUTE
"""A truck that is unplugged sooner has only been moved or plugged in again, and did not leave unfinished."""

Sums = defaultdict[str, float]


def _sums() -> Sums:
    return defaultdict(float)


class Totals:
    """Sums up history records by day, type, charger, battery and parked truck, and builds the `Report`."""

    def __init__(self, site: Site) -> None:
        self._site = site
        self._whole = _sums()
        self._days: dict[dt.date, Sums] = defaultdict(_sums)
        self._types: dict[str | None, Sums] = defaultdict(_sums, {name: _sums() for name in site.type_named})
        self._chargers: dict[str, Sums] = defaultdict(_sums, {name: _sums() for name in site.charger_named})
        self._batteries: dict[tuple[str, str], Counter[str]] = defaultdict(Counter)
        self._trucks: dict[tuple[str, str, str], Sums] = defaultdict(_sums)
        """By type and truck, or by type and charger if the truck has no name. The other name is empty."""
        self._wrong_picks: deque[WrongPick] = deque(maxlen=WRONG_PICKS_LISTED)
        self._peak: Slot | None = None
        self.comparisons: list[saving.Compared] = []

    def add_usage(self, day: dt.date, usage: Usage) -> None:
        kwh = usage.grid_kwh + usage.solar_kwh
        for sums in (self._whole, self._days[day], self._types[usage.type], self._chargers[usage.charger]):
            sums["energy_kwh"] += kwh
            sums["metered_kwh" if usage.metered else "estimated_kwh"] += kwh
            sums["cost"] += usage.grid_cost + usage.solar_cost
            sums["grid_kwh"] += usage.grid_kwh
            sums["grid_cost"] += usage.grid_cost
            sums["solar_kwh"] += usage.solar_kwh
            sums["solar_cost"] += usage.solar_cost

    def add_swap(self, swap: Swap) -> None:
        for sums in (self._whole, self._types[swap.type]):
            sums["swaps"] += 1

    def add_wait(self, wait: Wait) -> None:
        hours = max(wait.time - wait.since, 0.0) / HOUR
        for sums in (self._whole, self._types[wait.type]):
            sums["trucks_waited"] += 1
            sums["truck_wait_hours"] += hours
            sums["longest_wait_hours"] = max(sums["longest_wait_hours"], hours)

    def add_wrong_pick(self, pick: WrongPick) -> None:
        self._wrong_picks.appendleft(pick)
        self._batteries[pick.type, pick.battery]["wrong_picks"] += 1
        for sums in (self._whole, self._types[pick.type]):
            sums["wrong_picks"] += 1

    def add_run(self, run: ChargeRun) -> None:
        self._batteries[run.type, run.battery]["cycles" if run.completed else "interrupted"] += 1
        for sums in (self._whole, self._types[run.type], self._chargers[run.charger]):
            sums["charges"] += run.completed

    def add_truck_charge(self, charge: TruckCharge) -> None:
        if not charge.completed and charge.time - charge.plugged_at < _SHORTEST_STAY_S:
            return
        own = self._trucks[charge.type, charge.truck or "", "" if charge.truck else charge.charger]
        own["energy_kwh"] += charge.energy_kwh
        if charge.top_up:
            key, count = "top_ups", charge.started is not None
        else:
            key, count = "trucks_charged" if charge.completed else "trucks_unfinished", True
        for sums in (self._whole, self._types[charge.type], self._chargers[charge.charger], own):
            sums[key] += count
            sums["charges"] += charge.completed

    def add_slots(self, slots: Iterable[Slot]) -> None:
        """Add quarter-hour records to the daemon's running hours, and update the highest grid load so far.

        The slots must be in time order. Those with the same time are summed, because an offline charger's
        energy is recorded later.
        """
        for _, parts in groupby(slots, key=lambda slot: slot.time):
            first, *later = parts
            self._whole["watched_hours"] += sum(slot.watched_s for slot in (first, *later)) / HOUR
            grid_kw = sum(slot.grid_kw for slot in (first, *later))
            if self._peak is None or grid_kw > self._peak.grid_kw:
                self._peak = replace(first, grid_kw=grid_kw)

    def report(self, first: dt.date, last: dt.date, grid_kw: Series) -> Report:
        """Return the `Report` for the days `first` to `last`, from the records that were added.

        Demand charges are computed here from `grid_kw`, the recorded grid load.
        """
        site, energy, service = self._site, [*Energy.model_fields], [*Service.model_fields]
        parking = [*Parking.model_fields]
        span = midnight(site.zone, first), midnight(site.zone, last + dt.timedelta(1))
        demand = list(demand_rows(site, grid_kw, *span))
        demand_cost = sum(row.demand_cost for row in demand)
        return Report.model_validate(
            {
                "site": site.site.name,
                "timezone": site.site.timezone,
                "currency": site.site.currency,
                "first": first,
                "last": last,
                **_figures(self._whole, [*energy, *service, *parking, "watched_hours"]),
                "has_swaps": bool(site.swap_room.battery_types or self._whole["swaps"]),
                "has_parking": bool(site.parking.types or self._trucks),
                "demand": demand,
                "demand_cost": round(demand_cost, 6),
                "total_cost": round(self._whole["cost"] + demand_cost, 6),
                **_saving(saving.total(site, self.comparisons, grid_kw, *span)),
                "peak_grid_kw": self._peak and self._peak.grid_kw,
                "peak_at": self._peak and site.local(self._peak.time),
                "days": _rows("date", self._days, energy),
                "types": _rows("type", self._types, energy + service + parking),
                "chargers": _rows("charger", self._chargers, [*energy, "charges"]),
                "batteries": [
                    {
                        "type": kind,
                        "battery": name,
                        **_figures(sums, ["cycles", "interrupted", "wrong_picks"]),
                    }
                    for (kind, name), sums in sorted(self._batteries.items())
                ],
                "trucks": [
                    {"type": kind, "truck": truck or None, "charger": charger or None}
                    | _figures(sums, ["energy_kwh", *parking])
                    for (kind, truck, charger), sums in sorted(self._trucks.items())
                ],
                "latest_wrong_picks": [
                    {key: getattr(pick, key) for key in WrongPickRow.model_fields}
                    | {"time": site.local(pick.time)}
                    for pick in self._wrong_picks
                ],
            }
        )


def _figures(sums: Mapping[str, float], names: Sequence[str]) -> dict[str, float]:
    return {name: round(sums.get(name, 0), 6) for name in names}


def _rows(key: str, groups: Mapping[Any, Sums], names: Sequence[str]) -> list[dict[str, object]]:
    return [{key: name, **_figures(sums, names)} for name, sums in groups.items()]


def _saving(comparison: Comparison) -> dict[str, object]:
    if not comparison.charges:
        return dict.fromkeys(("saving", "saving_percent", "comparison"))
    at_once = comparison.cost_at_once + comparison.demand_cost_at_once
    saved = round(at_once - comparison.cost_as_run - comparison.demand_cost_as_run, 6) + 0.0
    return {
        "saving": saved,
        "saving_percent": 100 * saved / at_once if at_once > 1e-6 else None,
        "comparison": comparison,
    }
