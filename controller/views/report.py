"""The report of a period's costs and service to the trucks, and its CSV form."""

import calendar
import csv
import datetime as dt
import io
from collections.abc import Iterator
from typing import Literal

from pydantic import AwareDatetime

from controller.errors import BadInput
from controller.protocol.payloads import View

EARLIEST, LATEST = dt.date(1971, 1, 1), dt.date(2999, 12, 31)


class Energy(View):
    """A report's figures for the chargers' energy and its cost, without demand charges."""

    energy_kwh: float
    cost: float
    grid_kwh: float
    grid_cost: float
    solar_kwh: float
    solar_cost: float
    metered_kwh: float
    """The part of `energy_kwh` that meters counted."""
    estimated_kwh: float
    """The part that was worked out from charge profiles."""


class Service(View):
    """A report's figures for how well the trucks were served: swaps, waits, wrong picks and charges."""

    swaps: int
    trucks_waited: int
    truck_wait_hours: float
    longest_wait_hours: float
    wrong_picks: int
    charges: int
    """The number of completed charges."""


class Parking(View):
    """A report's counts of the parked trucks' charges."""

    trucks_charged: int = 0
    """Parked trucks whose charge ran to its end. Top-ups are counted apart."""
    trucks_unfinished: int = 0
    """Parked trucks that left before their charge had ended."""
    top_ups: int = 0


class DayRow(Energy):
    date: dt.date


class TypeRow(Parking, Service, Energy):
    type: str | None
    """Null for energy drawn with no known battery."""


class ChargerRow(Energy):
    charger: str
    charges: int


class BatteryRow(View):
    battery: str
    type: str
    cycles: int
    """Charges completed in the period."""
    interrupted: int
    wrong_picks: int
    """How often it was taken against advice."""


class TruckRow(Parking):
    """A report's row with one parked truck's counts of charges, and their energy.

    Trucks without a name are grouped by `charger`.
    """

    truck: str | None
    charger: str | None
    type: str
    energy_kwh: float
    """The energy of its charges that ended in the period."""


class WrongPickRow(View):
    time: AwareDatetime
    type: str
    battery: str
    advised: str | None
    truck: str | None
    rested: bool


class DemandRow(View):
    """A report's row for one demand charge in one month: the peak, the kW that are billed, and their cost."""

    month: dt.date
    """The first day of the month."""
    name: str | None
    peak_kw: float
    """The highest interval mean within the demand charge's hours, on the period's days."""
    ratchet_kw: float
    """The least that is billed because of earlier load: by a ratchet, or as the year's peak so far."""
    free_kw: float
    billed_kw: float
    """The higher of the peak and the ratchet, less `free_kw`. For each excess, the root sum of squares."""
    price_per_kw: float
    """For a whole month, with tax."""
    share_of_month: float
    arrears_cost: float = 0.0
    """The part of `demand_cost` that a higher yearly peak adds for the year's earlier months."""
    demand_cost: float


class Comparison(View):
    """The basis of a report's saving: the cost and peak of the period's charges, against charging on arrival.

    It covers the charges that ended in the period, priced once as they ran and once as if each had begun at
    once.
    """

    charges: int
    left_out: int
    """Charges that cannot be compared, since a price or their energy is unknown."""
    energy_kwh: float
    cost_as_run: float
    """The cost of the energy alone, without demand charges. The same holds for `cost_at_once`."""
    cost_at_once: float
    demand_cost_as_run: float = 0.0
    demand_cost_at_once: float = 0.0
    peak_as_run_kw: float
    peak_at_once_kw: float


class Report(Parking, Service, Energy):
    """The report for a period: energy, costs, savings, swaps and waits, in total and in tables.

    The tables are by day, type, charger, battery, truck and demand charge. The period is the local days from
    `first` to `last`, both included.
    """

    site: str
    timezone: str
    currency: str
    first: dt.date
    last: dt.date
    has_swaps: bool = True
    """Whether the site swaps batteries, or did in the period."""
    has_parking: bool = False
    """Whether the site charges parked trucks, or did in the period."""
    watched_hours: float
    """How long the daemon ran."""
    demand_cost: float
    """The demand charges, for the period's share of each month."""
    total_cost: float
    """The sum of the energy's `cost` and `demand_cost`."""
    saving: float | None
    """Against charging the same arrivals at once, net of demand charges. Null with no charge to compare."""
    saving_percent: float | None
    saving_is_estimate: Literal[True] = True
    comparison: Comparison | None
    peak_grid_kw: float | None
    """The highest quarter-hour mean, with the building's load where a grid meter gives it."""
    peak_at: AwareDatetime | None
    demand: list[DemandRow]
    days: list[DayRow]
    """The days on which energy was drawn."""
    types: list[TypeRow]
    chargers: list[ChargerRow]
    batteries: list[BatteryRow]
    trucks: list[TruckRow]
    latest_wrong_picks: list[WrongPickRow]
    """Up to 100, the newest first."""


def parking_words(counts: Parking) -> str:
    """The counts of parked trucks' charges as a phrase, such as "12 charged, 1 left unfinished"."""
    top_ups = f", {counts.top_ups:,} top-up{'s' * (counts.top_ups != 1)}" if counts.top_ups else ""
    return f"{counts.trucks_charged:,} charged, {counts.trucks_unfinished:,} left unfinished{top_ups}"


def read_date(text: str, place: str) -> dt.date:
    """Parse an ISO date, or raise `BadInput` with a message that begins with `place`, the input's name.

    A date before `EARLIEST` or after `LATEST` is refused too.
    """
    try:
        day = dt.date.fromisoformat(text)
    except ValueError:
        raise BadInput(f"{place}: {text[:40]!a} is no date; write one such as 2025-03-31") from None
    if not EARLIEST <= day <= LATEST:
        raise BadInput(f"{place}: write a year from {EARLIEST.year} to {LATEST.year}")
    return day


def check_period(first: dt.date, last: dt.date) -> None:
    if last < first:
        raise BadInput(f"the period ends on {last}, before it starts on {first}; swap the dates")


_COLUMNS = (
    *("section", "name", "type", "first", "last", "currency"),
    *Energy.model_fields,
    *Service.model_fields,
    *("cycles", "interrupted", "peak_grid_kw", "watched_hours", "estimated_saving"),
    *("demand_cost", "total_cost", "billed_kw"),
    *Parking.model_fields,
)


def to_csv(report: Report) -> str:
    """Format a report as one CSV table, whose `section` column says what each row is.

    The total comes first, and then a row for each day, type, charger, battery, truck and demand charge.
    """
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(_COLUMNS)
    period = {"first": report.first, "last": report.last, "currency": report.currency}
    for section, name, row in _rows(report):
        cells = {**period, **row, "section": section, "name": name}
        writer.writerow(csv_cell(cells.get(column)) for column in _COLUMNS)
    return text.getvalue()


def _rows(report: Report) -> Iterator[tuple[str, object, dict[str, object]]]:
    yield "total", report.site, {**dict(report), "estimated_saving": report.saving}
    yield from (("day", row.date, {**dict(row), "first": row.date, "last": row.date}) for row in report.days)
    yield from (("type", row.type, dict(row)) for row in report.types)
    yield from (("charger", row.charger, dict(row)) for row in report.chargers)
    yield from (("battery", row.battery, dict(row)) for row in report.batteries)
    yield from (("truck", row.truck or row.charger, dict(row)) for row in report.trucks)
    for row in report.demand:
        month_end = row.month.replace(day=calendar.monthrange(row.month.year, row.month.month)[1])
        first, last = max(row.month, report.first), min(month_end, report.last)
        yield "demand", row.name, {**dict(row), "first": first, "last": last, "peak_grid_kw": row.peak_kw}


def csv_cell(value: object) -> object:
    """Format a value for CSV: round a float, and escape text that a spreadsheet would run as a formula."""
    if isinstance(value, float):
        return f"{round(value, 4) + 0.0:.4f}".rstrip("0").rstrip(".")
    if not isinstance(value, str):
        return value
    # Where the list separator is a semicolon, a spreadsheet starts a new cell in the middle of ours.
    return ";".join(f"'{part}" if _runs_as_formula(part) else part for part in value.split(";"))


def _runs_as_formula(text: str) -> bool:
    return text.lstrip(' "').startswith(tuple("=+-@\t\r\n\uff1d\uff0b\uff0d\uff20"))
