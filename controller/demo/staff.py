"""Simulated people for a site."""

import math
from collections.abc import Callable

from controller.room.profiles import skipped_seconds
from controller.site.model import Site
from drivers.clock import Clock
from drivers.simulated.chargers import SimulatedChargers
from drivers.simulated.floor import Floor
from drivers.units import HOUR, MINUTE

WALK_S = 2 * MINUTE
SHORTEST_REAL_WALK_S = 0.15
"""However fast the clock, a person is slower than a few polls of a charger."""
LONGEST_REAL_WALK_S = 0.5
"""Someone who has just sent an arrival by hand is watching for its effect."""


def staff(
    site: Site,
    chargers: SimulatedChargers,
    clock: Clock,
    on_connection: Callable[[str | None], None] = lambda _: None,
) -> Floor:
    def profile_of(type_name: str, soc: float | None) -> tuple[float, ...] | None:
        kind = site.type_named.get(type_name)
        return kind.profile_kwh[math.ceil(skipped_seconds(kind, soc) / HOUR) :] if kind else None

    blind = {charger.name for charger in site.chargers if charger.sensing != "presence"}
    walk_s = min(max(WALK_S / clock.speed, SHORTEST_REAL_WALK_S), LONGEST_REAL_WALK_S)
    return Floor(site.mqtt, chargers, blind, profile_of, walk_s=walk_s, on_connection=on_connection)
