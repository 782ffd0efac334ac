"""Make the schedule of a site that has only parked trucks, and no swapped batteries."""

import time

import numpy as np

from controller.billing.energy import price_load
from controller.replan.forecasts import Forecast
from controller.replan.limits import charger_limit_kw
from controller.replan.peaks import PeakLevels
from controller.replan.situation import Situation
from controller.replan.trucks import plan_trucks
from controller.room.schedule import Band, Schedule


def schedule_of_trucks(situation: Situation, forecast: Forecast, targets_kw: tuple[float, ...]) -> Schedule:
    """Plan the trucks of a site with no swapped batteries, and return their starts and load as a schedule.

    `targets_kw` has the demand target of each demand charge.
    """
    began, site, hours = time.monotonic(), situation.site, forecast.hours
    nothing, on_arrival = np.zeros(len(hours)), situation.room.mode == "arrival"
    trucks = plan_trucks(situation, forecast, nothing, targets_kw)
    sun_kwh = np.minimum(forecast.spare_sun_kw * hours, trucks.solar_kwh)
    priced = price_load(trucks.kwh, sun_kwh, forecast.prices, site.tariff.solar_price_per_kwh)
    target_kw = np.full(len(hours), np.inf) if on_arrival else trucks.chargers_kw
    peak_kw = target_kw + PeakLevels(situation, forecast, nothing, targets_kw).other_kw
    limit_kw = charger_limit_kw(situation, forecast)
    most_kw = target_kw if limit_kw is None else np.minimum(target_kw, limit_kw)
    edges = [site.band_start(situation.now), *forecast.moments[1:]]
    powers_kw = forecast.spare_sun_kw, trucks.kwh / hours, priced.grid_kwh / hours, most_kw, peak_kw
    rows = np.column_stack([edges[:-1], edges[1:], forecast.prices, *powers_kw])
    bands = tuple(
        Band(
            start,
            end,
            price,
            sun_kw,
            load_kw,
            grid_kw,
            ready={},
            most_kw=most if most < np.inf else None,
            peak_kw=peak if peak < np.inf else None,
            parked_kw=load_kw,
        )
        for start, end, price, sun_kw, load_kw, grid_kw, most, peak in rows.tolist()
    )
    return Schedule(
        method="arrival" if on_arrival else "greedy",
        made=situation.now,
        cost=None if on_arrival else float(priced.cost.sum()),
        solve_seconds=time.monotonic() - began,
        bands=bands,
        truck_starts=trucks.starts,
        peak_aims_kw=targets_kw,
    )
