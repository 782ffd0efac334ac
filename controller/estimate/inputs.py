"""Build the inputs of an estimate: one year's scenario, from a site file and any measured files."""

import datetime as dt
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from controller.errors import BadInput
from controller.estimate.equipment import Equipment, equipment_needed, equipped
from controller.estimate.measured import MappedSeries, mapped_to_year
from controller.estimate.sun import city_of, roof_output
from controller.estimate.work import work_of
from controller.files.read import ReadOptions, read_load, read_prices, read_solar
from controller.forecast.memory import RECALL_S
from controller.simulation.scenario import Scenario
from controller.site.energy import Solar
from controller.site.model import Site
from controller.site.series import SeriesSource, series_sources, warnings_of
from controller.site.warnings import site_warnings
from controller.timeline.history import SLOT_S
from controller.timeline.series import Floats, Series
from controller.timeline.wall import midnight, month_after
from drivers.power.source import PowerSource
from drivers.units import DAY, HOUR

WHOLE_YEAR_SHARE = 0.9
_FEWEST_VISITS = 100
_MOST_FULL_LOAD_HOURS = 3000
_READERS = {"solar": read_solar, "building": read_load, "prices": read_prices}


class Measured(NamedTuple):
    """The name of a solar, building or price file that an estimate used, and its coverage of the year.

    `share` is the fraction of the year for which the file has data from the same time of year.
    """

    name: str
    share: float
    """The fraction of the year for which the file has data from the same time of year."""


@dataclass(frozen=True)
class Inputs:
    """The inputs of an estimate: the site as written, and the year that was generated from it.

    The site in `year` also has the assumed spares and chargers. `needed` is each type's least equipment, and
    `flat_shares` each parked type's fraction of work that is lost to flat batteries.
    """

    written: Site
    year: Scenario
    """The year to simulate. Its site has the spares and chargers that the site file left out."""
    needed: Mapping[str, Equipment]
    measured: Mapping[str, Measured]
    """The series that came from a file, keyed by `solar`, `building` or `prices`."""
    seed: int
    flat_shares: Mapping[str, float]
    """For each parked type, the fraction of its work that is not done because the battery is flat."""

    @property
    def months(self) -> list[dt.date]:
        first = self.written.local(self.year.start).date()
        return [month_after(first, number) for number in range(12)]


def inputs_of(
    site: Site,
    first_month: dt.date,
    warn: Callable[[str], None],
    files: Mapping[str, tuple[Path, ReadOptions]] | None = None,
    seed: int = 0,
) -> Inputs:
    """Generate the work, sun, prices and equipment for the twelve months from `first_month`.

    `files` may have the keys `solar`, `building` and `prices`. The last replaces the site's own prices. The
    series and the work extend before and after the year, for the forecasts. Raises `BadInput` if the site
    lacks what an estimate needs, such as `trucks`, or if trucks come fewer than 100 times a year.
    """
    _check_fleet(site)
    start, end = (midnight(site.zone, month_after(first_month, months)) for months in (0, 12))
    edges = np.arange(start - RECALL_S, end + 3 * DAY + 1, SLOT_S)
    starts, in_year = edges[:-1], slice(*edges.searchsorted([start, end]))
    for warning in site_warnings(site):
        warn(warning)
    sources = _sources(site, files or {})
    mapped = {kind: _read(site, kind, source, starts, warn) for kind, source in sources.items()}
    measured = {
        kind: Measured(Path(source.path or "").name, float(mapped[kind].near[in_year].mean()))
        for kind, source in sources.items()
    }

    work = work_of(site, start - RECALL_S, end + 3 * DAY, seed)
    year = Scenario(
        _with_readings(site, solar="solar" in mapped, meter="building" in mapped),
        work.swaps,
        start,
        end,
        sun=_series(starts, _sun_kw(site, edges, in_year, mapped.get("solar"), seed, warn)),
        prices=_series(starts, _where_near(mapped["prices"], np.nan) if "prices" in mapped else None),
        building=_series(starts, _interpolated(mapped["building"].values) if "building" in mapped else None),
        stays=work.stays,
    )
    if (count := year.visits_between(start, end)) < _FEWEST_VISITS:
        come = "come to a charger" if site.parking.types else "swap"
        raise BadInput(
            f"these trucks would {come} {count} times in the year, which is too few to estimate; "
            "check run_hours, the shifts' days and busy, and the calendar"
        )
    needed = equipment_needed(year)
    return Inputs(site, replace(year, site=equipped(year, needed)), needed, measured, seed, work.flat_shares)


def _check_fleet(site: Site) -> None:
    if lacking := [kind.name for kind in site.battery_types if not (kind.trucks and kind.run_hours)]:
        names = ", ".join(f'battery_types["{name}"]' for name in lacking)
        raise BadInput(f"{names}: an estimate needs `trucks` and `run_hours`; add them")
    for kind in site.parking.types:
        table = f'battery_types["{kind.name}"]'
        if not site.shifts:
            raise BadInput(f"{table}: an estimate needs to know when these trucks park; add `shifts`")
        places = sum(parked is kind for parked in site.parking.places.values())
        if site.chargers and places < (kind.trucks or 0):
            raise BadInput(
                f"{table}: an estimate needs a charger for each parked truck, and these {kind.trucks} have "
                f"{places}; add chargers, or try fewer with `chargeroom size --parking`"
            )


def _sources(site: Site, files: Mapping[str, tuple[Path, ReadOptions]]) -> dict[str, SeriesSource]:
    own = series_sources(site)["prices"]
    given = {
        kind: SeriesSource(path, replace(options, zone=options.zone or site.zone), _READERS[kind])
        for kind, (path, options) in files.items()
    }
    return {"prices": own, **given} if own.path else given


def _read(
    site: Site, kind: str, source: SeriesSource, starts: Floats, warn: Callable[[str], None]
) -> MappedSeries:
    assert source.path
    parsed = source.read_file(source.path)
    for warning in warnings_of(site, source, parsed):
        warn(warning)
    is_sun = kind == "solar"
    return mapped_to_year(
        parsed.series, starts, ZoneInfo("UTC") if is_sun else site.zone, by_weekday=not is_sun
    )


def _sun_kw(
    site: Site,
    edges: Floats,
    in_year: slice,
    mapped: MappedSeries | None,
    seed: int,
    warn: Callable[[str], None],
) -> Floats | None:
    if mapped is None:
        return (
            _modelled_sun_kw(site, edges, in_year, seed, warn, "or give --solar FILE") if site.solar else None
        )
    mapped = MappedSeries(np.nan_to_num(mapped.values), mapped.near)
    if (share := mapped.near[in_year].mean()) >= WHOLE_YEAR_SHARE:
        return mapped.values
    why = f"since the solar file covers only {share:.0%} of the year"
    return _where_near(mapped, _modelled_sun_kw(site, edges, in_year, seed, warn, why))


def _modelled_sun_kw(
    site: Site, edges: Floats, in_year: slice, seed: int, warn: Callable[[str], None], otherwise: str
) -> Floats:
    solar, latitude = site.solar or Solar(), site.site.latitude
    if latitude is None or solar.peak_kw is None:
        keys = {"site.latitude": latitude, "solar.peak_kw": solar.peak_kw}
        lacking = " and ".join(key for key, value in keys.items() if value is None)
        raise BadInput(f"to work out the sun, add {lacking}, {otherwise}")
    if (city := city_of(site.zone)) and city.latitude * latitude < 0 and abs(city.latitude - latitude) > 30:
        warn(
            f"site.latitude is {latitude:g}, but {site.zone.key} lies at {city.latitude:.0f}; check its sign"
        )
    sun_kw = roof_output(solar.peak_kw, latitude, site.zone, edges[0], edges[-1], seed).values
    if solar.yearly_kwh is None:
        return sun_kw
    if solar.yearly_kwh > _MOST_FULL_LOAD_HOURS * solar.peak_kw:
        raise BadInput(
            f"solar.yearly_kwh: no plant of {solar.peak_kw:g} kW yields that much; check both keys"
        )
    scaled: Floats = sun_kw * solar.yearly_kwh / (sun_kw[in_year].sum() * SLOT_S / HOUR)
    return scaled


def _with_readings(site: Site, *, solar: bool, meter: bool) -> Site:
    """Return the site with placeholder `[solar]` and `[meter]` tables where there is data but no table.

    `solar` and `meter` say whether there is a solar file and a building file. Without data, `[meter]` is
    removed, and `[solar]` is kept.
    """
    return site.with_tables(
        solar=site.solar or (Solar() if solar else None),
        meter=(site.meter or PowerSource(topic="meter")) if meter else None,
    )


def _where_near(mapped: MappedSeries, otherwise: Floats | float) -> Floats:
    return np.where(mapped.near > 0, mapped.values, otherwise)


def _interpolated(values: Floats) -> Floats:
    known = np.flatnonzero(~np.isnan(values))
    return np.interp(np.arange(len(values)), known, values[known])


def _series(starts: Floats, values: Floats | None) -> Series:
    if values is None:
        return Series.empty()
    known = ~np.isnan(values)
    return Series(starts[known], starts[known] + SLOT_S, values[known])
