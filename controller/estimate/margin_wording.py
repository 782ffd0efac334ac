"""Say what the rush margin costs and what it prevents."""

import math
from collections.abc import Iterator

from controller.estimate.margin import RUSH_DAYS, Margin
from controller.estimate.wording import (
    NOTABLE_WAIT_HOURS,
    WAYS,
    TableRow,
    counted,
    has_swaps,
    rounded_money,
    table_savings,
)
from controller.estimate.year import NOTICEABLE_SHARE, Estimate

MARGIN_HEADING = "The margin for a rush"
_NEGLIGIBLE_SHARE = 0.005
"""A margin counts as free if it costs at most this fraction of charging on arrival."""


def margin_sentences(found: Estimate) -> Iterator[str]:
    margin, site = _margin_of(found), found.inputs.year.site
    money, without, within = site.site.currency, margin.waits["no_margin"], margin.waits["margin"]
    is_free = margin.cost <= _NEGLIGIBLE_SHARE * abs(found.arrival.outcome.total_cost)
    cost = "next to nothing" if is_free else f"about {rounded_money(found, margin.cost):,} {money} a year"
    if margin.cost < -NOTICEABLE_SHARE * abs(found.arrival.outcome.total_cost):
        cost = "less than planning without it, even with no rush"
    kept = "batteries" if has_swaps(site) else "trucks"
    if site.site.rush_percent:
        yield (
            f"Planning keeps {kept} ready for {margin.percent:g}% more work than usual (rush_percent). "
            f"That margin costs {cost}, which the figures above include."
        )
    else:
        yield (
            f"With rush_percent = 0, planning keeps {kept} ready for the usual work only. "
            f"A margin of {margin.percent:g}% would cost {cost}."
        )
    more = [f"{margin.swaps:,} swaps instead of {margin.usual_swaps:,}"] * bool(margin.swaps)
    more += [f"up to {margin.percent:g}% more energy for each parked truck"] * bool(site.parking.types)
    rush = f"In a rush of {' and '.join(more)} on {RUSH_DAYS} days"
    if without.hours - within.hours >= NOTABLE_WAIT_HOURS and (worth := without.cost - within.cost) > 0:
        rushes = math.ceil(margin.cost / worth)
        pays = f" It pays for itself with {rushes:,} such rush{'es' * (rushes > 1)} a year."
        yield (
            f"{rush}, the margin cuts the trucks' waiting from {without.hours:,.0f} to "
            f"{within.hours:,.0f} hours, which is worth {worth:,.0f} {money}.{'' if is_free else pays}"
        )
    else:
        advice = " Try a lower rush_percent." if site.site.rush_percent and not is_free else ""
        yield f"{rush}, the margin prevents no waiting.{advice}"
    if (hours := margin.waits["arrival"].hours) >= NOTABLE_WAIT_HOURS:
        rests = any(kind.required_rest_hours for kind in site.battery_types)
        yield (
            f"Even on arrival, trucks wait {counted(round(hours), 'hour')} in that rush. "
            f"No margin prevents that: it takes more {'spares, chargers or ' * has_swaps(site)}power"
            f"{', or rest_required = false' * rests}."
        )


def margin_headings(found: Estimate) -> list[str]:
    percent = _margin_of(found).percent
    return [WAYS["arrival"], WAYS["timer"], "Planned, no margin", f"Planned, {percent:g}% margin"]


def margin_table(found: Estimate) -> Iterator[TableRow]:
    """Yield the rows that compare arrival, the timer, and planning without and with the rush margin."""
    margin, site = _margin_of(found), found.inputs.year.site
    arrival, timer, planned = table_savings(found)
    within = planned if site.site.rush_percent else planned - round(margin.cost)
    savings = arrival, timer, within + round(margin.cost), within
    yield TableRow(f"Saving in a year with no rush, {site.site.currency}", [f"{each:,}" for each in savings])
    waits = margin.waits.values()
    yield TableRow("Hours that trucks wait in one rush", [f"{wait.hours:,.0f}" for wait in waits])
    yield TableRow(f"Cost of that waiting, {site.site.currency}", [f"{wait.cost:,.0f}" for wait in waits])


def _margin_of(found: Estimate) -> Margin:
    assert found.margin
    return found.margin
