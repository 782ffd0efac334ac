"""Make the schedule of a site that has only parked trucks, and no swapped batteries."""

import time

import numpy as np

from controller.billing.energy import price_load
from controller.replan.bands import BandLoads, schedule_bands
from controller.replan.forecasts import Forecast
from controller.replan.limits import charger_limit_kw
from controller.replan.peaks import other_import_kw
from controller.replan.power_caps import PowerCaps
from controller.replan.situation import Situation
from controller.replan.trucks import plan_trucks
from controller.room.schedule import Schedule


def schedule_of_trucks(situation: Situation, forecast: Forecast, targets_kw: tuple[float, ...]) -> Schedule:
    """Plan the trucks of a site with no swapped batteries, and return their starts and load as a schedule.

    `targets_kw` has the demand target of each demand charge.
    """
    began, site, hours = time.monotonic(), situation.site, forecast.hours
    on_arrival = situation.room.mode == "arrival"
    trucks = plan_trucks(situation, forecast, np.zeros(len(hours)), targets_kw)
    sun_kwh = np.minimum(forecast.spare_sun_kw * hours, trucks.solar_kwh)
    priced = price_load(trucks.kwh, sun_kwh, forecast.prices, site.tariff.solar_price_per_kwh)
    chargers_kw = np.full(len(hours), np.inf) if on_arrival else trucks.chargers_kw
    site_kw = chargers_kw + other_import_kw(situation, forecast) if targets_kw else chargers_kw
    caps = PowerCaps(chargers_kw, site_kw).under_limit(charger_limit_kw(situation, forecast))
    loads = BandLoads(total_kwh=trucks.kwh, grid_kwh=priced.grid_kwh, parked_kwh=trucks.kwh)
    bands = schedule_bands(situation, forecast, loads, caps, stock=None)
    return Schedule(
        method="arrival" if on_arrival else "greedy",
        made=situation.now,
        cost=None if on_arrival else float(priced.cost.sum()),
        solve_seconds=time.monotonic() - began,
        bands=bands,
        truck_starts=trucks.starts,
        peak_aims_kw=targets_kw,
    )
