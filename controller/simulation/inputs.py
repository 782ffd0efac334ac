"""Build a `Scenario` from a site file and data files, and warn about what they do not cover."""

import datetime as dt
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from controller.errors import BadInput
from controller.files.read import ReadOptions, read_load, read_parking, read_prices, read_solar, read_swaps
from controller.protocol.events import MAX_ID_LENGTH
from controller.simulation.coverage import span, uncovered
from controller.simulation.scenario import Scenario
from controller.site.fields import did_you_mean
from controller.site.model import Site
from controller.site.series import SeriesSource, series_sources, warnings_of
from controller.site.warnings import site_warnings
from controller.timeline.history import Stay, Swap
from controller.timeline.series import Series
from controller.timeline.wall import midnight
from drivers.units import DAY, HOUR

Warn = Callable[[str], None]


def read_scenario(
    site: Site,
    swaps: Path | None,
    first_day: dt.date | None,
    days: int,
    warn: Warn,
    solar: Path | None = None,
    building: Path | None = None,
    prices: Path | None = None,
    reading: Mapping[str, ReadOptions] | None = None,
    parking: Path | None = None,
) -> Scenario:
    """Read a scenario of `days` days from logs of swaps or parking, and solar, building and price files.

    With no `first_day`, the period ends on the last day of the logs. Earlier rows are kept as history, and
    the swaps' battery ids are dropped. `prices` replaces the site's own price source, and feeds are never
    called. `reading` holds each file's read options, keyed by the name of its parameter here.

    Missing data is reported to `warn`. Raises `BadInput` if a file is unusable or does not fit the site, or
    if a log has no row in the period.
    """

    def options(file: str) -> ReadOptions:
        given = (reading or {}).get(file) or ReadOptions(prefix=f"--{file}-")
        return replace(given, zone=given.zone or site.zone)

    for file, path in {
        "swaps": swaps,
        "parking": parking,
        "solar": solar,
        "building": building,
        "prices": prices,
    }.items():
        if path is None and reading and reading.get(file) not in (None, ReadOptions(prefix=f"--{file}-")):
            raise BadInput(f"the options that begin with --{file}- need --{file} FILE")
    log = _swaps(site, swaps, options("swaps"), warn) if swaps else []
    stays = _stays(site, parking, options("parking"), warn) if parking else []
    moments = {"swaps": [swap.time for swap in log], "stays": [stay.plugged_in for stay in stays]}
    if not (log or stays):
        raise BadInput("give a log of swaps with --swaps, or of parked trucks with --parking")
    last = max(times[-1] for times in moments.values() if times)
    first_day = first_day or site.local(last).date() - dt.timedelta(days - 1)
    if not 1971 <= first_day.year <= 2200:
        raise BadInput(f"--start {first_day} is not between the years 1971 and 2200")
    if solar and site.solar is None:
        raise BadInput("--solar needs a [solar] table in the site file")
    if building and site.meter is None:
        raise BadInput("--building needs a [meter] table in the site file")
    start, end = midnight(site.zone, first_day), midnight(site.zone, first_day + dt.timedelta(days))
    for (what, times), path in zip(moments.items(), (swaps, parking), strict=True):
        if path:
            _check_period(site, path, what, times, start, end, warn)
    if site.parking.types and not parking:
        warn("the site has trucks that are charged in the truck, but without --parking none is simulated")
    if site.swap_room.battery_types and not swaps:
        warn("the site has swapped batteries, but without --swaps no swap is simulated")

    def read(source: SeriesSource, otherwise: str) -> Series:
        if source.path is None:
            return Series.empty()
        parsed = source.read_file(source.path)
        for warning in warnings_of(site, source, parsed):
            warn(warning)
        within = parsed.series.between(start, end)
        if (missing_s := end - start - float(np.sum(within.ends - within.starts))) >= HOUR:
            warn(f"{source.path} lacks {missing_s / HOUR:.0f} hours of the period; for those, {otherwise}")
        return parsed.series

    for warning in site_warnings(site):
        warn(warning)
    sources = series_sources(site)
    if prices:
        sources["prices"] = SeriesSource(prices, options("prices"), read_prices)
    if sources["prices"].feed:
        warn("the site's prices are a feed, which is not called: without --prices FILE its tariff holds")
    if sources["solar_forecast"].feed:
        warn("the site's solar forecast is a feed, which is not called: recent days stand in")
    if site.solar and not solar:
        warn("the site has solar, but without --solar none is simulated")
    if site.meter and not building:
        warn("the site has a meter, but without --building the building draws nothing")
    return Scenario(
        site,
        log,
        start,
        end,
        sun=read(SeriesSource(solar, options("solar"), read_solar), "it counts as 0 kW"),
        prices=read(sources["prices"], "the site's tariff holds, raised in a gap to the prices beside it"),
        solar_forecast=read(sources["solar_forecast"], "recent days stand in"),
        building=read(SeriesSource(building, options("building"), read_load), "it counts as 0 kW"),
        stays=stays,
    )


def period_of(scenario: Scenario) -> str:
    """Return a line that gives the scenario's dates, and its numbers of days, swaps and parked trucks."""
    first, after = (scenario.site.local(moment).date() for moment in (scenario.start, scenario.end))
    count, swaps = (after - first).days, len(scenario.swaps_between(scenario.start, scenario.end))
    days = span([first + dt.timedelta(n) for n in range(count)])
    counts = {
        "day": count,
        "swap": swaps,
        "parked truck": len(scenario.stays_between(scenario.start, scenario.end)),
    }
    listed = ", ".join(f"{number:,} {noun}{'s' * (number != 1)}" for noun, number in counts.items() if number)
    return f"Period: {days} ({listed})"


def _swaps(site: Site, path: Path, options: ReadOptions, warn: Warn) -> list[Swap]:
    rows, warnings = read_swaps(path, options)
    for warning in warnings:
        warn(warning)
    names = {name: kind.name for kind in site.battery_types for name in (kind.was, kind.name) if name}
    for row in rows:
        if row.type not in names:
            hint = did_you_mean(row.type, site.type_named) or f"; it has {', '.join(site.type_named)}"
            raise BadInput(f'{path}: the site file has no battery type "{row.type[:64]}"{hint}')
        if not site.type_named[names[row.type]].is_swapped:
            raise BadInput(f'{path}: type "{row.type}" is never swapped; give its trucks with --parking')
    # Battery ids are dropped: under another policy, the trucks would have had other batteries.
    return [Swap(row.time, names[row.type], None, _truck(row.truck), row.soc) for row in rows]


def _stays(site: Site, path: Path, options: ReadOptions, warn: Warn) -> list[Stay]:
    if not site.parking.types:
        raise BadInput('--parking needs a battery type with charging = "in_truck" or "both" in the site file')
    homes = {charger.truck: charger.name for charger in site.chargers if charger.truck}
    last_at: dict[str, Stay] = {}

    def complete(stay: Stay) -> Stay:
        name, kinds = stay.charger or homes.get(stay.truck or ""), site.parking.types
        if name and not (kinds := site.parking.fitting.get(name, [])):
            hint = did_you_mean(name, site.parking.fitting)
            raise ValueError(f'the site file has no charger "{name[:64]}" for parked trucks{hint}')
        names = ", ".join(kind.name for kind in kinds)
        fitting = [kind for kind in kinds if stay.type in ("", kind.name, kind.was)]
        if not fitting:
            raise ValueError(
                f'type "{stay.type[:64]}" cannot be charged in a truck there; write one of {names}'
            )
        if len(fitting) > 1:
            raise ValueError(f"the type could be any of {names}; add a column headed type")
        if stay.charger and (before := last_at.get(stay.charger)) and before.unplugged > stay.plugged_in:
            raise ValueError(
                f"{stay.charger} still has the truck of {site.local(before.plugged_in):%Y-%m-%d %H:%M}"
            )
        last_at[stay.charger or ""] = stay
        return replace(stay, type=fitting[0].name, truck=_truck(stay.truck))

    stays, warnings = read_parking(path, options, complete)
    for warning in warnings:
        warn(warning)
    return stays


def _truck(name: str | None) -> str | None:
    """Return a truck's name made valid for an event: printable, trimmed and shortened. None if empty."""
    return "".join(filter(str.isprintable, name or "")).strip()[:MAX_ID_LENGTH] or None


def _check_period(
    site: Site, path: Path, what: str, moments: Sequence[float], start: float, end: float, warn: Warn
) -> None:
    first, last = (site.local(moment).date() for moment in (moments[0], moments[-1]))
    if not any(start <= moment < end for moment in moments):
        raise BadInput(
            f"{path} has no {what} in the period; its {what} run from {first} to {last}. Change --start."
        )
    first_day = site.local(start).date()
    period = [first_day + dt.timedelta(n) for n in range((site.local(end).date() - first_day).days)]
    for gap in uncovered(site, {site.local(moment).date() for moment in moments}, period, what):
        warn(f"{path} {gap}")
    if first <= first_day and moments[0] > start - 6 * DAY:
        warn(f"{path} starts on {first}, less than a week before --start, so plans begin cautious")
