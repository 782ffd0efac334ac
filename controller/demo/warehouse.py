"""The demo's site, with generated swaps, parked trucks and solar output."""

import datetime as dt
import random
import tomllib
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path

from controller.simulation import synthetic
from controller.simulation.scenario import Scenario
from controller.simulation.synthetic import EVERY_DAY, Fleet, shift
from controller.site.load import load_site, parse_site
from controller.timeline.history import Stay, Swap
from drivers.units import DAY, HOUR, MINUTE

SITE_FILE = Path(__file__).with_name("site.toml")
PARKING_FILE = Path(__file__).with_name("parking.toml")
FLEETS = (
    Fleet("Pallet", 16, run_hours=7.5),
    Fleet("Reach", 14, run_hours=7),
    Fleet("Forklift", 10, run_hours=7),
)
# Every day is a working day, so that there is something to watch on a Sunday too.
SHIFTS = (shift(6, 8, EVERY_DAY), shift(14, 8, EVERY_DAY), shift(22, 8, EVERY_DAY, share=0.2))
HISTORY_S = 28 * DAY
OPENS_AT = dt.time(16)
"""The demo starts in the last sun before the expensive evening, so that the plan has work to do at once."""
_LAST_SPARE = 30


def demo_scenario(day: dt.date, hours: float) -> Scenario:
    """Generate the demo's swaps and sun for `hours` from `OPENS_AT` on `day`, after four weeks of history."""
    site = load_site(SITE_FILE)
    assert site.solar and site.solar.peak_kw
    start = dt.datetime.combine(day, OPENS_AT, site.zone).timestamp()
    span = site.zone, start - HISTORY_S, start + hours * HOUR
    swaps, sun = synthetic.swaps(FLEETS, SHIFTS, *span), synthetic.sun(site.solar.peak_kw, *span)
    return Scenario(site, list(_with_labels(swaps, start)), start, start + hours * HOUR, sun)


def with_parked_trucks(scenario: Scenario) -> Scenario:
    """Return the demo's scenario with parked trucks added, daily from just after `OPENS_AT` until 06:00.

    The scenario's own stays are replaced, and so is its site: that is read again from the demo's files, with
    the parked type and its chargers.
    """
    site = parse_site(tomllib.loads(SITE_FILE.read_text() + PARKING_FILE.read_text()))
    chance, stays = random.Random(0), []
    first_day = site.local(scenario.start - HISTORY_S).date()
    for number in range(int((scenario.end - scenario.start + HISTORY_S) // DAY) + 2):
        day = first_day + dt.timedelta(number)
        parks = dt.datetime.combine(day, OPENS_AT, site.zone).timestamp()
        leaves = dt.datetime.combine(day + dt.timedelta(1), dt.time(6), site.zone).timestamp()
        for name, kind in site.parking.places.items():
            came, left = parks + chance.uniform(1, 20) * MINUTE, leaves + chance.uniform(0, 10) * MINUTE
            kwh = chance.uniform(0.5, 0.9) * sum(kind.profile_kwh)
            stays.append(Stay(came, left, kwh, kind.name, site.charger_named[name].truck, name))
    return replace(scenario, site=site, stays=sorted(stays, key=lambda stay: stay.plugged_in))


def _with_labels(swaps: Iterable[Swap], start: float) -> Iterator[Swap]:
    """Yield the swaps, with a made-up battery label on each truck's first swap from `start` on.

    Later swaps need none, because the daemon tracks which battery each truck has.
    """
    seen: set[str | None] = set()
    for swap in swaps:
        if swap.time < start or swap.truck in seen:
            yield swap
        else:
            seen.add(swap.truck)
            yield replace(swap, battery=f"{swap.type[0]}{_LAST_SPARE + len(seen)}")
