"""Compute the spares and chargers that a fleet needs, and assume them if the site file gives none."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from controller.errors import BadInput
from controller.simulation.quarters import Quarters
from controller.simulation.scenario import Scenario
from controller.simulation.sketch import most_at_once, sketch, skipped_hours
from controller.site.fleet import MAX_CHARGERS, BatteryType, Charger
from controller.site.load import stand_in_host
from controller.site.model import Site
from drivers.units import HOUR

_MOST_SPARES_FOR_FEW_CHARGERS = 2
"""The cap on assumed spares, as a multiple of those needed with enough chargers. More would not help."""


class Equipment(NamedTuple):
    """The fewest spares and chargers with which no truck of a type waits all year, charging on arrival.

    Each parked truck needs a charger, which may serve a spare by day.
    """

    spares: int
    chargers: int


def equipment_needed(year: Scenario) -> dict[str, Equipment]:
    """Return each type's fewest spares and chargers with which no truck waits, charging on arrival.

    They are the most batteries that are out of use, and on charge, at one time. The site's own spares,
    chargers and grid limit are ignored. A parked type gets at least one charger for each truck.
    """
    swaps, needed = year.swaps_between(year.start, year.end), {}
    for kind in year.site.battery_types:
        own = [swap for swap in swaps if swap.type == kind.name]
        came = np.array([swap.time for swap in own])
        charged = np.sort(came + (len(kind.profile_kwh) - skipped_hours(kind, own)) * HOUR)
        spares = most_at_once(came, charged + kind.required_rest_hours * HOUR)
        least = Equipment(0, kind.trucks or 1) if kind.is_parked else Equipment(1, 1)
        needed[kind.name] = Equipment(
            max(spares, least.spares), max(most_at_once(came, charged), least.chargers)
        )
    return needed


def assumes_spares(kind: BatteryType) -> bool:
    """Whether the estimate must choose a type's number of spares: it is swapped, and its file gives none."""
    return kind.is_swapped and "spares" not in kind.model_fields_set


def shares_chargers(site: Site) -> bool:
    """Whether the site has any charger at which a truck parks, and which also charges spare batteries."""
    return not site.parking.places.keys() <= site.parking.dedicated


def equipped(year: Scenario, needed: Mapping[str, Equipment]) -> Site:
    """Return the year's site, with spares and chargers filled in where its file gives none.

    It gets the fewest spares with which no truck waits, but at most twice those in `needed`. If the file
    lists no chargers, each spare gets one, and each type at least those in `needed`. They can all use solar
    power. Raises `BadInput` if that makes more than a room may have.
    """
    written = year.site
    site = _with_spares_and_chargers(written, {name: need.spares for name, need in needed.items()}, needed)
    is_tight = written.chargers or site.site.grid_limit_kw or shares_chargers(site)
    if not (is_tight and any(map(assumes_spares, written.battery_types))):
        return site
    quarters, swaps = Quarters.of(replace(year, site=site)), year.swaps_between(year.start, year.end)
    spares = {
        name: min(max(count, 1), _MOST_SPARES_FOR_FEW_CHARGERS * needed[name].spares)
        for name, count in sketch(site, quarters, swaps).spares_needed.items()
    }
    return _with_spares_and_chargers(written, spares, needed)


def _with_spares_and_chargers(site: Site, spares: Mapping[str, int], needed: Mapping[str, Equipment]) -> Site:
    kinds = tuple(
        kind.model_copy(update={"spares": spares[kind.name]}) if assumes_spares(kind) else kind
        for kind in site.battery_types
    )
    if site.chargers:
        return site.with_tables(battery_types=kinds)
    fits = [kind.name for kind in kinds for _ in range(max(kind.spare_count, needed[kind.name].chargers))]
    if len(fits) > MAX_CHARGERS:
        raise BadInput(
            f"this fleet would have {len(fits):,} chargers, and a room may have {MAX_CHARGERS:,}; "
            "check trucks, run_hours and spares, or estimate one room at a time"
        )
    chargers = (
        Charger(name=f"C{number}", types=(name,), solar=True, host=stand_in_host(number))
        for number, name in enumerate(fits, 1)
    )
    return site.with_tables(battery_types=kinds, chargers=tuple(chargers))
