"""Build a report from the store, reading a month at a time to keep memory use low."""

import datetime as dt
import sqlite3
from collections.abc import Iterator
from itertools import starmap

from controller.report.demand import billed_load
from controller.report.parked import run_of
from controller.report.saving import LONGEST_EMPTY_S, compare
from controller.report.totals import Totals
from controller.site.model import Site
from controller.store.history import TABLES, read
from controller.timeline.history import ChargeRun, Slot, Swap, TruckCharge, Usage, Wait, WrongPick
from controller.timeline.wall import midnight
from controller.views.report import Report, check_period
from drivers.units import HOUR

ONE_DAY = dt.timedelta(days=1)
DAYS_AT_A_TIME = 31
NEIGHBOURS_S = 72 * HOUR
"""Charges that end this near to a period are read too, as they may have competed for its chargers."""


def build_report(connection: sqlite3.Connection, site: Site, first: dt.date, last: dt.date) -> Report:
    """Read the stored history, and return the report of energy, cost, saving and truck waiting.

    It covers the days from `first` to `last` inclusive, in the site's time zone. Raises `BadInput` for an
    invalid period.
    """
    check_period(first, last)
    totals = Totals(site)
    day, end = first, midnight(site.zone, last + ONE_DAY)
    while (moment := _first_record(connection, midnight(site.zone, day), end)) is not None:
        day = max(day, site.local(moment).date())
        days = [day + step * ONE_DAY for step in range(min(DAYS_AT_A_TIME, max((last - day).days, 0) + 1))]
        _add_days(totals, connection, site, days)
        day = days[-1] + ONE_DAY
    return totals.report(first, last, billed_load(connection, site, midnight(site.zone, first), end))


def _first_record(connection: sqlite3.Connection, start: float, end: float) -> float | None:
    query = "SELECT min(time) FROM {} WHERE time >= ? AND time < ?"
    firsts = [
        connection.execute(query.format(table), (start, end)).fetchone()[0] for table in TABLES.values()
    ]
    return min((moment for moment in firsts if moment is not None), default=None)


def _usage_of(connection: sqlite3.Connection, site: Site, day: dt.date) -> Iterator[Usage]:
    """Read one local day's energy and cost from the store, as `Usage` records dated at its midnight.

    There is one for each charger and battery type, with metered and estimated energy apart. SQLite does the
    sums, which is quicker and releases the GIL for the daemon.
    """
    rows = connection.execute(
        "SELECT ?1, charger, type, sum(grid_kwh), sum(solar_kwh), sum(grid_cost), sum(solar_cost), metered "
        f"FROM {TABLES[Usage]} WHERE time >= ?1 AND time < ?2 GROUP BY charger, type, metered",
        (midnight(site.zone, day), midnight(site.zone, day + ONE_DAY)),
    )
    return starmap(Usage, rows.fetchall())


def _add_days(totals: Totals, connection: sqlite3.Connection, site: Site, days: list[dt.date]) -> None:
    start, end = midnight(site.zone, days[0]), midnight(site.zone, days[-1] + ONE_DAY)
    used_solar = set()
    for day in days:
        for usage in _usage_of(connection, site, day):
            totals.add_usage(day, usage)
            if usage.solar_kwh:
                used_solar.add(usage.charger)
    for swap in read(connection, Swap, start, end):
        totals.add_swap(swap)
    for wait in read(connection, Wait, start, end):
        totals.add_wait(wait)
    for pick in read(connection, WrongPick, start, end):
        totals.add_wrong_pick(pick)
    runs = list(read(connection, ChargeRun, start - NEIGHBOURS_S, end + NEIGHBOURS_S))
    for run in runs:
        if start <= run.time < end:
            totals.add_run(run)
    for charge in read(connection, TruckCharge, start - NEIGHBOURS_S, end + NEIGHBOURS_S):
        if start <= charge.time < end:
            totals.add_truck_charge(charge)
        if parked := run_of(site, charge):
            runs.append(parked)
    since = max(min([start, *(run.emptied for run in runs)]), start - NEIGHBOURS_S - LONGEST_EMPTY_S)
    slots = list(read(connection, Slot, since - HOUR, end + NEIGHBOURS_S))
    totals.add_slots(slot for slot in slots if start <= slot.time < end)
    totals.comparisons.append(compare(site, runs, slots, used_solar, start, end))
