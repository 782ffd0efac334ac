"""`chargeroom simulate`: replay a period under each policy, and compare them."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from controller.billing.demand import demand_charges
from controller.cli import replay
from controller.cli.options import SiteFile
from controller.errors import BadInput
from controller.files.options import ReadOptions
from controller.plots import check_plot_path
from controller.plots.policies import plot_policies
from controller.simulation.comparison import PolicyComparison, compare
from controller.simulation.inputs import period_of
from controller.simulation.outcome import Outcome
from controller.simulation.policies import POLICIES, Policy
from controller.simulation.scenario import TIME_LIMIT_S, Scenario
from controller.simulation.timer import parse_hours
from controller.site.fields import did_you_mean


@replay.with_file_options
def command(
    site_file: SiteFile,
    swaps: replay.Swaps = None,
    parking: replay.Parking = None,
    start: replay.Start = None,
    days: replay.Days = 14,
    solar: replay.Solar = None,
    building: replay.Building = None,
    prices: replay.Prices = None,
    policy: Annotated[
        str, typer.Option(metavar="P,...", help="Any of arrival, timer, greedy, optimal and oracle.")
    ] = ",".join(POLICIES),
    timer: Annotated[
        str | None,
        typer.Option(
            metavar="FROM-TO",
            help="The hours that the timer blocks, such as 14:00-22:00. By default the best window.",
        ),
    ] = None,
    late_minutes: replay.Late = 0,
    ignore_percent: replay.Ignore = 0,
    unreported_percent: replay.Unreported = 0,
    glitches_per_day: replay.Glitches = 0,
    fail: Annotated[
        str | None, typer.Option(metavar="NAME,...", help="Chargers that fault at the start and stay so.")
    ] = None,
    time_limit: Annotated[
        float, typer.Option(metavar="S", help="The solver's work for each plan, in nominal seconds.")
    ] = TIME_LIMIT_S,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draw the comparison, as .png or .svg.")
    ] = None,
    as_json: replay.AsJson = False,
    *,
    reading: dict[str, ReadOptions],
) -> None:
    """Simulate a period under each charging policy, and print their costs and truck waiting side by side."""
    policies = _policies(policy)
    timer_hours = None if timer is None else parse_hours(timer)
    if timer_hours and "timer" not in policies:
        raise BadInput("--timer sets the hours of the policy timer; add that to --policy")
    replay.check_range("--time-limit", time_limit, 240)
    faults = replay.injected_faults_of(late_minutes, ignore_percent, unreported_percent, glitches_per_day)
    scenario = replay.load_scenario(
        site_file, swaps, start, days, solar, building, faults, prices, reading, parking
    )
    scenario = replace(scenario, time_limit_s=time_limit, timer_hours=timer_hours)
    if fail is not None:
        failing = _names("--fail", fail, list(scenario.site.charger_named))
        scenario = replace(scenario, faults=replace(scenario.faults, failing_chargers=failing))
    if plot:
        check_plot_path(plot)
    money = scenario.site.site.currency
    with replay.progress_bar("simulating") as on_progress:
        compared = compare(scenario, policies, on_progress, partial(replay.print_outcome, currency=money))
    if as_json:
        print(json.dumps(_document(scenario, compared), indent=2))
    else:
        print(period_of(scenario))
        replay.print_table(["", *compared.outcomes], _rows(scenario, compared.outcomes))
        print(
            f"\nNo way of charging costs less than {compared.lower_bound:,.2f} {money}, even with hindsight."
        )
        if hours := compared.timer_hours:
            print(
                f"The timer starts nothing in {hours}."
                if hours.minutes
                else "No timer would pay, so it blocks no hour."
            )
    if plot:
        plot_policies(scenario, compared.outcomes, plot)


def _policies(written: str) -> list[Policy]:
    asked = _names("--policy", written, list(POLICIES))
    return [policy for policy in POLICIES if policy in asked]


def _names(option: str, written: str, known: list[str]) -> tuple[str, ...]:
    names = tuple(name.strip() for name in written.split(","))
    for name in names:
        if name not in known:
            hint = did_you_mean(name, known) or f"; write some of {', '.join(known[:12])}"
            raise BadInput(f"{option}: there is no {name!r}{hint}")
    return names


def _document(scenario: Scenario, compared: PolicyComparison) -> dict[str, object]:
    site, arrival = scenario.site, compared.outcomes.get("arrival")

    def savings(outcome: Outcome) -> dict[str, float | None]:
        shares = {
            "saving": outcome.saving(arrival) if arrival else None,
            "bill_saving": outcome.bill_saving(arrival) if arrival else None,
        }
        return {name: None if share is None else round(share, 6) for name, share in shares.items()}

    return {
        "start": site.local(scenario.start).isoformat(),
        "end": site.local(scenario.end).isoformat(),
        "currency": site.site.currency,
        "lower_bound": round(compared.lower_bound, 6),
        "timer_hours": compared.timer_hours and str(compared.timer_hours),
        "policies": {
            name: {**outcome.figures(), **savings(outcome)} for name, outcome in compared.outcomes.items()
        },
    }


def _rows(scenario: Scenario, outcomes: Mapping[str, Outcome]) -> Iterator[list[str]]:
    money = scenario.site.site.currency

    def row(label: str, figure: str, form: str) -> list[str]:
        return [label, *(replay.shown(getattr(outcome, figure), form) for outcome in outcomes.values())]

    site = scenario.site
    yield row(f"Total cost, {money}", "total_cost", ",.2f")
    for baseline in ("arrival", "timer"):
        if baseline in outcomes:
            shares = (outcome.bill_saving(outcomes[baseline]) for outcome in outcomes.values())
            yield [f"Saving against {baseline}", *(replay.shown(share, ".1%") for share in shares)]
    yield row(f"Energy cost, {money}", "energy_cost", ",.2f")
    if demand_charges(site):
        yield row(f"Demand charge, {money}", "demand_cost", ",.2f")
    if has_swaps := bool(site.swap_room.battery_types):
        yield row(f"Cost of waiting, {money}", "wait_cost", ",.2f")
    if scenario.stays:
        yield row(f"Cost of late trucks, {money}", "parked_late_cost", ",.2f")
    if site.site.move_cost:
        yield row(f"Cost of extra moves, {money}", "move_cost", ",.2f")
    yield row(f"Unfilled at the end, {money}", "unfilled_cost", ",.2f")
    yield row("Energy, kWh", "energy_kwh", ",.0f")
    yield row(f"Cost per kWh, {money}", "cost_per_kwh", ".4f")
    if "arrival" in outcomes:
        shares = (outcome.saving(outcomes["arrival"]) for outcome in outcomes.values())
        yield ["Saving per kWh", *(replay.shown(share, ".1%") for share in shares)]
    yield row("Solar share", "solar_share", ".1%")
    yield row("Peak from the grid, kW", "peak_grid_kw", ",.0f")
    if scenario.stays:
        yield row("Parked trucks needed, kWh", "parked_needed_kwh", ",.0f")
        yield row("Parked trucks got, kWh", "parked_delivered_kwh", ",.0f")
        yield row("Trucks that left short", "trucks_short", ",d")
        yield row("Parked trucks late, h", "parked_late_hours", ",.2f")
    if not has_swaps:
        return
    yield row("Trucks that waited", "trucks_delayed", ",d")
    yield row("Truck waiting, h", "truck_wait_hours", ",.2f")
    yield row("Battery moves", "battery_moves", ",d")
    if site.shifts:
        yield row("Moves asked with nobody there", "unattended_moves", ",d")
    yield row("Drivers sent to a flat battery", "flat_advised", ",d")
    if any(kind.rest_hours for kind in site.battery_types):
        yield row("Batteries taken unrested", "unrested_taken", ",d")
    yield row("Checks and counts asked", "checks_asked", ",d")
