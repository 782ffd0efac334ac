"""Warn about site file settings that are valid but probably mistaken."""

from collections.abc import Iterator

from controller.site.model import Site
from controller.site.tariff_warnings import tariff_warnings

_LOWEST_LIKELY_TAX_PERCENT = 0.3
"""Taxes of half a percent exist, so a tax looks like a fraction only below this."""


def site_warnings(site: Site) -> Iterator[str]:
    """Yield a warning for each setting of the tariff or the trucks that is valid but probably mistaken.

    Examples are a price in cents, a percentage written as a fraction, and more parked trucks than chargers.
    `check`, `simulate` and `estimate` print them.
    """
    yield from tariff_warnings(site)
    yield from _parking_warnings(site)
    for key, percent, lowest_likely in _percentages(site):
        if percent and percent < lowest_likely:
            meant = f"{percent * 100:g}"
            yield f"{key} is {percent:g}%; if you mean {meant}%, write {meant}"


def _parking_warnings(site: Site) -> Iterator[str]:
    for kind in site.parking.types if site.chargers else ():
        table = f'battery_types["{kind.name}"]'
        chargers = [charger for charger in site.chargers if kind.name in charger.types]
        if not site.shifts:
            yield (
                f"{table}: without [[shifts]], only `in/parked` can say when a truck is needed. "
                "Other trucks charge at once, or never behind a relay that has no meter"
            )
        elif not (kind.trucks or any(charger.truck for charger in chargers)):
            yield f"{table}: add `trucks`, or a truck that is not plugged in cannot be missed"
        if (kind.trucks or 0) > len(chargers):
            yield f"{table}: {kind.trucks} trucks cannot all be plugged in at {len(chargers)} chargers"


def _percentages(site: Site) -> Iterator[tuple[str, float | None, float]]:
    """Yield (key path, value or None, lowest plausible value) for the site file's percentage settings.

    The caller warns of a lower value, which was probably written as a fraction, such as 0.3 for 30%.
    """
    yield "site.rush_percent", site.site.rush_percent, 1
    yield "tariff.tax_percent", site.tariff.tax_percent, _LOWEST_LIKELY_TAX_PERCENT
    for number, charge in enumerate(site.tariff.demand, 1):
        yield f"tariff.demand[{number}].ratchet_percent", charge.ratchet_percent, 1
    for kind in site.battery_types:
        table = f'battery_types["{kind.name}"]'
        yield f"{table}.empty_soc", kind.empty_soc, 1
        yield f"{table}.care.deep_discharge_soc", kind.care.deep_discharge_soc, 1
        yield f"{table}.care.fade_percent", kind.care.fade_percent, 1
