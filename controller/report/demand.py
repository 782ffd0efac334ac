"""Compute a period's demand charges under the current tariff."""

import sqlite3
from collections.abc import Iterator

from controller.billing.demand import demand_charges, demand_lines, ratchet_start
from controller.site.model import Site
from controller.store.grid_load import read_grid_load
from controller.timeline.series import Series
from controller.views.report import DemandRow


def billed_load(connection: sqlite3.Connection, site: Site, start: float, end: float) -> Series:
    """Read from the store the quarter-hour grid load in kW that the period's demand charges depend on.

    The series begins before `start` if a ratchet or a yearly peak needs earlier months. It is empty if the
    tariff has no demand charge.
    """
    if not (charges := demand_charges(site)):
        return Series.empty()
    looks_back = any(charge.looks_back for charge in charges)
    return read_grid_load(connection, ratchet_start(site, start) if looks_back else start, end)


def demand_rows(site: Site, grid_kw: Series, start: float, end: float) -> Iterator[DemandRow]:
    """Yield the report's row for each demand charge and month of the period, given the grid load."""
    for line in demand_lines(site, grid_kw, start, end):
        yield DemandRow(
            month=line.month,
            name=line.charge.name,
            peak_kw=round(line.peak_kw, 6),
            ratchet_kw=round(line.ratchet_kw, 6),
            free_kw=line.charge.free_kw,
            billed_kw=round(line.billed_kw, 6),
            price_per_kw=round(line.charge.price_per_kw, 6),
            share_of_month=round(line.share, 6),
            arrears_cost=round(line.arrears, 6),
            demand_cost=round(line.cost, 6),
        )
