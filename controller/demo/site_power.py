"""The building's load and the sun that `chargeroom devices` shows on a site's Modbus meter and inverters."""

import math
import random

from controller.site.model import Site
from drivers.clock import Clock
from drivers.simulated.chargers import SimulatedChargers
from drivers.simulated.site_power import serve_site_power

_BUILDING_KW = 20.0
_PEAK_KW = 20.0
_NOON_OF_PEAK = 0.8
_RIPPLE = 0.01
"""The share by which both powers vary, since the daemon distrusts a reading that never changes."""


def serve_building_and_sun(
    site: Site, chargers: SimulatedChargers, clock: Clock, building_kw: float | None, solar_kw: float | None
) -> None:
    """Serve the site's Modbus meter and inverters, with a simulated building load and sun.

    A given power is constant, apart from a 1% ripple. None means `usual_building_kw` or `clear_day_kw`. Only
    inverters on Modbus are simulated, so a site without any has no sun. `solar_kw` is their total. The meter
    shows the building plus the chargers, less the sun. Call this before `chargers` start to listen.
    """
    load_kw = usual_building_kw(site) if building_kw is None else building_kw
    inverters = sum(role == "solar" for role, _ in site.modbus_sources)

    def inverter_kw() -> float:
        return _rippled(clear_day_kw(site, clock.now()) if solar_kw is None else solar_kw) / max(inverters, 1)

    def import_kw() -> float:
        drawn_kw = sum(charger.power_kw for charger in chargers.values())
        return _rippled(load_kw) + drawn_kw - inverter_kw() * inverters

    serve_site_power(chargers, site.modbus_sources, import_kw, inverter_kw, clock)


def usual_building_kw(site: Site) -> float:
    """Return a default building load in kW: a quarter of the grid limit's headroom during one charge.

    That charge draws the highest power of any type's profile. The result is at most `_BUILDING_KW`, which is
    also the load of a site without a limit.
    """
    if site.site.grid_limit_kw is None:
        return _BUILDING_KW
    largest_kw = max(max(kind.profile_kwh) for kind in site.battery_types)
    return min(_BUILDING_KW, (site.site.grid_limit_kw - largest_kw) / 4)


def clear_day_kw(site: Site, now: float) -> float:
    """Return the site's simulated solar output at `now`, in kW, on a clear day.

    It is a sine from 06:00 to 18:00 local time, which reaches 80% of `peak_kw`, or of 20 kW if that is not
    set.
    """
    local = site.local(now)
    height = math.sin(math.pi * (local.hour + local.minute / 60 - 6) / 12)
    return max(height, 0.0) * _NOON_OF_PEAK * ((site.solar and site.solar.peak_kw) or _PEAK_KW)


def _rippled(power_kw: float) -> float:
    return power_kw * random.uniform(1 - _RIPPLE, 1 + _RIPPLE)
