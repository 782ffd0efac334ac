"""The summary of a demo run. Figures come from the simulated devices where possible, not the daemon."""

import copy
import math
from collections.abc import Collection
from dataclasses import dataclass

from controller.service.persistence import Persistence
from controller.store import history
from controller.store.database import reading
from controller.timeline.history import SLOT_S, Record, Usage, Wait
from controller.world.world import World
from drivers.simulated.scanner import Scanner
from drivers.units import HOUR


@dataclass(frozen=True)
class Summary:
    """The totals of a demo run: swaps, charges, energy, cost, waiting, and the alarms that were raised.

    `energy_kwh` is what the simulated chargers drew. `booked_kwh`, `solar_kwh`, `cost` and the waiting come
    from the daemon's records. `cost` is for energy only, and `parked_trucks_left` counts departures.
    """

    hours: float
    swaps: int
    charges_completed: int
    charges_cut: int
    flat_advised: int
    checks_asked: int
    energy_kwh: float
    booked_kwh: float
    """The energy that the daemon recorded, on which `solar_kwh` and `cost` are based."""
    solar_kwh: float
    cost: float
    currency: str
    truck_wait_hours: float
    parked_trucks_left: int
    trucks_short: int
    alarms: list[str]


def sum_up(
    persistence: Persistence, world: World, scanner: Scanner, alarms: Collection[str], start: float
) -> Summary:
    """Commit the daemon's state to its store, and return the totals of the demo run since `start`.

    `start` is in epoch seconds. The swaps are the accepted arrivals that `scanner` sent, and `alarms` holds
    the codes that were raised.
    """
    engine, now = persistence.engine, persistence.now()
    persistence.commit(now)
    # The last quarter hour is not in the store yet.
    records: list[Record] = copy.deepcopy(engine.ledger).settle(
        engine.site, engine.memory.prices, now + SLOT_S
    )
    with reading(persistence.store.state_dir) as connection:
        records += history.read(connection, Usage, start // SLOT_S * SLOT_S, math.inf)
        waits = list(history.read(connection, Wait, start, math.inf))
    usage = [record for record in records if isinstance(record, Usage)]
    waited_s = sum(wait.time - wait.since for wait in waits) + sum(now - w.since for w in engine.room.queue)
    arrivals = [event for event in scanner.events.values() if event.kind == "arrival"]
    return Summary(
        hours=round((now - start) / HOUR, 2),
        swaps=sum(bool(event.replies and event.replies[0]["ok"]) for event in arrivals),
        charges_completed=sum(charger.completed for charger in world.chargers.values()),
        charges_cut=sum(charger.cuts for charger in world.chargers.values()),
        flat_advised=len(world.score.flat_advised),
        checks_asked=world.score.checks_asked,
        energy_kwh=round(sum(charger.energy_kwh for charger in world.chargers.values()), 2),
        booked_kwh=round(sum(used.grid_kwh + used.solar_kwh for used in usage), 2),
        solar_kwh=round(sum(used.solar_kwh for used in usage), 2),
        cost=round(sum(used.grid_cost + used.solar_cost for used in usage), 2),
        currency=engine.site.site.currency,
        truck_wait_hours=round(waited_s / HOUR, 2),
        parked_trucks_left=len(world.score.departures),
        trucks_short=sum(departure.is_short for departure in world.score.departures),
        alarms=sorted(alarms),
    )
