"""Word an estimate's conclusion and its main table, for both the terminal and the page."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

from controller.billing.demand import demand_charges
from controller.estimate.margin import RUSH_DAYS
from controller.estimate.year import NOTICEABLE_SHARE, TOO_SMALL_SHARE, WORK_UNCERTAINTY, Estimate
from controller.simulation.outcome import Outcome
from controller.site.model import Site

WAYS = {"arrival": "Charging on arrival", "timer": "Best wall timer", "planned": "Planned charging"}
WAYS_EXPLAINED = (
    "On arrival, each battery starts as soon as it is connected. A timer holds starts back in fixed hours. "
    "Planning chooses each start by prices, sun, the peak and when trucks will need batteries."
)
NOTABLE_WAIT_HOURS = 1.0
_NOTABLE_WAITING_SHARE = 0.25
"""Extra waiting in an uneven year is mentioned if it costs this fraction of the expected saving."""


class Conclusion(NamedTuple):
    headline: str
    sentences: list[str]


class TableRow(NamedTuple):
    label: str
    cells: list[str]
    is_total: bool = False


def to_figures(amount: float, like: float, figures: int) -> int:
    """Round `amount` to the step at which `like` has `figures` significant figures.

    The step is at least 1. For example, 1234 becomes 1200 if `like` is 56789 and `figures` is 3.
    """
    step: int = 10 ** max(math.floor(math.log10(max(abs(like), 1))) + 1 - figures, 0)
    return round(amount / step) * step


def counted(count: float, noun: str) -> str:
    """Return a number with its noun, such as "1 spare" or "1,200 spares"."""
    return f"{count:,g} {noun}{'s' * (count != 1)}"


def has_swaps(site: Site) -> bool:
    return bool(site.swap_room.battery_types)


def period_in_words(found: Estimate) -> str:
    first, *_, last = found.inputs.months
    return f"{first:%B %Y} to {last:%B %Y}"


def rounded_money(found: Estimate, amount: float, figures: int = 3) -> int:
    """Round an amount of money to a step, such as 10 or 100, that all amounts in the estimate's text share.

    The step is that at which a quarter of the cost on arrival has `figures` significant figures. A shared
    step lets the rounded amounts add up.
    """
    return to_figures(amount, found.arrival.outcome.total_cost / 4, figures)


def conclusion_of(found: Estimate) -> Conclusion:
    """Return the headline and the sentences that state the estimate's verdict and its savings."""
    money, cost = found.inputs.written.site.currency, found.arrival.outcome.total_cost
    planned, timer = (rounded_money(found, amount) for amount in (found.saving.expected, found.timer_saving))
    on_arrival = f"{rounded_money(found, cost):,} {money}"
    today = f"Charging each battery on arrival costs about {on_arrival} a year"
    by_timer = (
        f"A wall timer that lets no charge start {timer_in_words(found)} would {_change(found, timer)}."
    )
    by_plan = f"Planning would {_change(found, planned)}."
    match found.verdict:
        case "too_small":
            if found.delayed_share <= TOO_SMALL_SHARE:
                return Conclusion("The trucks cannot be charged between shifts", list(_too_short(found)))
            return Conclusion("The room is too small for its fleet", [*_too_small(found), *_too_short(found)])
        case "nothing_to_gain":
            slack = "spare batteries" if has_swaps(found.inputs.written) else "parked trucks"
            why = (
                "Savings need prices that differ by the hour, a demand charge or spare sun, "
                f"and {slack} that can wait for them."
            )
            return Conclusion(
                "Neither planning nor a timer would save much here", [f"{today}. {by_plan}", why]
            )
        case "timer":
            sentences = [
                f"{today}. {by_timer}",
                " ".join([by_plan, *_range(found)]),
                *_timer_in_a_rush(found),
            ]
            is_ahead = found.timer_saving - found.saving.expected > NOTICEABLE_SHARE * abs(cost)
            compared = "save more than" if is_ahead else "do as well as"
            return Conclusion(f"A wall timer would {compared} planning", sentences)
        case "planning":
            if cost > 0:
                today = f"That is {planned / cost:.0%} of the {on_arrival} that charging on arrival costs"
            lead = f"Planning is worth about {planned - timer:,} {money} more than that."
            baseline = (
                f"{by_timer} {lead}" if found.timer_hours else "No wall timer would save anything here."
            )
            headline = f"Planned charging would save about {planned:,} {money} a year"
            return Conclusion(headline, [" ".join([f"{today}.", *_range(found)]), baseline])


def _change(found: Estimate, saved: int) -> str:
    cost, money = found.arrival.outcome.total_cost, found.inputs.written.site.currency
    share = f", or {abs(saved) / cost:.0%}" if cost > 0 else ""
    return f"{'save' if saved >= 0 else 'add'} about {abs(saved):,} {money} a year{share}"


def _range(found: Estimate) -> Iterator[str]:
    """Yield sentences on the range of the saving, with a cause and remedy for a loss or much waiting.

    Yields nothing if planning is not expected to save. The range comes from less or more work, and from
    uneven work.
    """
    saving, uneven, site = found.saving, found.uneven, found.inputs.year.site
    if saving.expected <= 0:
        return
    work, varying = (
        f"With {WORK_UNCERTAINTY:.0%} less or more work",
        "work that varies twice as much from day to day",
    )
    is_from_waiting = uneven.more_wait_cost > _NOTABLE_WAITING_SHARE * saving.expected

    def between(low: float, high: float) -> str:
        expected = rounded_money(found, saving.expected)
        low, high = min(rounded_money(found, low, 2), expected), max(rounded_money(found, high, 2), expected)
        return f"planning saves between {low:,} and {high:,} {site.site.currency}"

    if uneven.saving >= 0 and not is_from_waiting:
        yield f"{work}, or with {varying}, {between(saving.low, saving.high)}."
        return
    low, high = (saving.expected * (1 + change) for change in (-WORK_UNCERTAINTY, WORK_UNCERTAINTY))
    yield f"{work}, {between(low, high)}."
    yield f"With {varying}, it would {_change(found, rounded_money(found, uneven.saving))}."
    if not is_from_waiting:
        log = "a swap log" if has_swaps(site) else "a log of parked trucks"
        yield f"To see whether your work is that uneven, replay {log} with `chargeroom simulate`."
        return
    hours = counted(to_figures(uneven.more_wait_hours, uneven.more_wait_hours, 2), "hour")
    yield f"Trucks would then wait about {hours} a year longer than on arrival."
    lacking = [
        f"{counted(count, 'spare')} of {name}"
        for name, count in uneven.spares_needed.items()
        if count > site.type_named[name].spare_count
    ]
    spares = f" or plan for {' and '.join(lacking)}" if lacking else " or add spares" * has_swaps(site)
    yield f"If your work is that uneven, raise rush_percent{spares}, and estimate again."


def _timer_in_a_rush(found: Estimate) -> Iterator[str]:
    if margin := found.margin:
        timer, planned = (
            margin.waits["timer"],
            margin.waits["margin" if found.inputs.written.site.rush_percent else "no_margin"],
        )
        if timer.hours - planned.hours >= NOTABLE_WAIT_HOURS:
            work = "work" if found.inputs.written.parking.types else "swaps"
            yield (
                f"A timer keeps no margin, though. In a rush of {margin.percent:g}% more {work} "
                f"on {RUSH_DAYS} days, trucks wait {counted(round(timer.hours), 'hour')} with the timer, "
                f"and {planned.hours:,.0f} with planning."
            )


def timer_in_words(found: Estimate) -> str:
    """Return the best timer's window as "from 14:00 to 22:00", naming the types if their windows differ.

    That is the window in which no charge may start. The result is empty if no type has a timer.
    """
    blocks = {name: f"from {str(hours).replace('-', ' to ')}" for name, hours in found.timer_hours.items()}
    if len(blocks) == len(found.inputs.written.battery_types) and len(set(blocks.values())) == 1:
        return blocks.popitem()[1]
    return " and ".join(f"{block} for {name}" for name, block in blocks.items())


def table_of(found: Estimate) -> Iterator[TableRow]:
    """Yield the rows of the estimate's main table, with a cell each for arrival, the timer and planning."""
    site, outcomes = found.inputs.year.site, [way.outcome for way in found.policies.values()]
    money = site.site.currency

    def row(
        label: str, figure: Callable[[Outcome], float], form: str = ",.0f", total: bool = False
    ) -> TableRow:
        return TableRow(label, [format(figure(outcome) + 0.0, form) for outcome in outcomes], total)

    yield row(f"Energy, {money}", lambda each: each.energy_cost)
    if demand_charges(site):
        yield row(f"Demand charges, {money}", lambda each: each.demand_cost)
    if has_swaps(site):
        yield row(f"Trucks' waiting, {money}", lambda each: each.wait_cost)
    if site.parking.types:
        yield row(f"Parked trucks that are late, {money}", lambda each: each.parked_late_cost)
    if site.site.move_cost and has_swaps(site):
        yield row(f"Extra moves, {money}", lambda each: each.move_cost)
    yield row(f"Cost for the year, {money}", _total, total=True)
    yield TableRow(f"Saving, {money}", [f"{saved:,}" for saved in table_savings(found)], is_total=True)
    yield row("Highest load from the grid, kW", lambda each: each.peak_grid_kw)
    if site.solar:
        yield row("Share of energy from the roof", lambda each: each.solar_share, ".0%")
    if site.parking.types:
        yield row("Hours that parked trucks are late", lambda each: each.parked_late_hours)
        yield row("Times that a truck leaves short of charge", lambda each: each.trucks_short)
    if not has_swaps(site):
        return
    yield row("Hours that trucks wait", lambda each: each.truck_wait_hours)
    if not all(kind.rest_required for kind in site.swap_room.battery_types):
        yield row("Batteries taken before their rest is over", lambda each: each.unrested_taken)
    yield row("Extra battery moves", lambda each: max(each.battery_moves - each.swaps, 0))


def table_savings(found: Estimate) -> list[int]:
    """Return the yearly savings of [arrival, the timer, planning] against arrival, in whole currency units.

    The first is always 0. They are differences of the main table's rounded totals, so they may differ
    slightly from the exact ones.
    """
    return [_total(found.arrival.outcome) - _total(way.outcome) for way in found.policies.values()]


def _total(outcome: Outcome) -> int:
    """Return the sum of the energy, demand, waiting, lateness and move costs, each rounded first.

    The estimate's table shows those costs rounded, and its column must add up.
    """
    delays = outcome.wait_cost, outcome.parked_late_cost
    return sum(map(round, (outcome.energy_cost, outcome.demand_cost, *delays, outcome.move_cost)))


def _too_small(found: Estimate) -> Iterator[str]:
    site, needed = found.inputs.year.site, found.inputs.needed
    yield (
        f"Even if every battery is charged on arrival, a truck finds none ready at {found.delayed_share:.0%} "
        "of its swaps. No plan or timer mends that, and the figures below are no guide to savings."
    )
    nights = site.standstills.between(found.inputs.year.start, found.inputs.year.end)
    can_park = any(not standstill.is_break for standstill in nights)
    for kind in site.swap_room.battery_types:
        need, fitting = needed[kind.name], sum(kind.name in charger.types for charger in site.chargers)
        if can_park and not kind.is_parked and kind.spare_count < need.spares:
            yield (
                f"{kind.name} is taken to be charged only outside its trucks. If they are plugged in after "
                f'work, write charging = "{"both" if kind.spare_count else "in_truck"}", and estimate again.'
            )
        has = f" It has {counted(kind.spare_count, 'spare')}, and {counted(fitting, 'charger')} to use."
        yield (
            f"For no truck to wait, {kind.name} needs {counted(need.spares, 'spare')} "
            f"and {counted(need.chargers, 'charger')} of its own.{has}"
        )
    if limit_kw := site.site.grid_limit_kw:
        yield f"The grid limit of {limit_kw:,g} kW may hold charges back too."
    yield "If your trucks do not wait today, check run_hours, rest_hours and how busy the shifts are."


def _too_short(found: Estimate) -> Iterator[str]:
    if found.short_share <= TOO_SMALL_SHARE:
        return
    yield (
        f"Even when charged on arrival, a parked truck starts {found.short_share:.0%} of its working days "
        "short of charge. No plan or timer mends that, and the figures below are no guide to savings."
    )
    if (limit_kw := found.inputs.written.site.grid_limit_kw) and found.delayed_share <= TOO_SMALL_SHARE:
        yield f"The grid limit of {limit_kw:,g} kW may hold charges back."
    yield "If your trucks are full each morning, check charge_hours, run_hours and the shifts' times."
