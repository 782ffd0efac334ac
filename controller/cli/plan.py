"""`chargeroom plan`: solve one problem file."""

import json
import math
from dataclasses import asdict
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from controller.errors import BadInput, CannotDo
from controller.files.problem import read_problem
from controller.planning import NoPlan, Plan, Problem, evaluate, solve
from controller.plots import check_plot_path


class MethodName(StrEnum):
    optimal = "optimal"
    greedy = "greedy"


def command(
    problem_file: Annotated[Path, typer.Argument(metavar="PROBLEM.json", help="The problem to solve.")],
    method: Annotated[MethodName, typer.Option(help="greedy is the paper's heuristic.")] = MethodName.optimal,
    time_limit: Annotated[float, typer.Option(metavar="S", help="Seconds to search for a better plan.")] = 10,
    as_json: Annotated[bool, typer.Option("--json", help="Print the plan as JSON.")] = False,
    plot: Annotated[Path | None, typer.Option(metavar="FILE", help="Draw the plan, as .png or .svg.")] = None,
) -> None:
    """Solve the planning problem in a JSON file, and print the cheapest plan found with its cost."""
    if not 0 <= time_limit < math.inf:
        raise BadInput(f"--time-limit must be a number of seconds from 0 up, not {time_limit:g}")
    if plot:
        check_plot_path(plot)
    problem = read_problem(problem_file)
    try:
        plan = solve(problem, "greedy" if method is MethodName.greedy else "optimal", time_limit)
    except NoPlan as cause:
        raise CannotDo(f"{problem_file}: no plan. {cause}") from None
    print(_as_json(plan) if as_json else _as_text(problem, plan))
    if plot:
        from controller.plots.plan import draw_plan  # matplotlib is optional, and slow to load

        draw_plan(problem, plan, plot)


def _as_json(plan: Plan) -> str:
    charges = [{"type": c.type, "charger": c.charger, "start": c.start} for c in plan.charges]
    return json.dumps({**asdict(plan), "charges": charges})


def _as_text(problem: Problem, plan: Plan) -> str:
    table: list[tuple[str, ...]] = [("Start", "End", "Ready", "Wanted", "Late", "Type", "Charger")]
    kinds = {kind.name: kind for kind in problem.battery_types}
    wanted = {name: iter(sorted(kind.requests)[kind.charged :]) for name, kind in kinds.items()}
    for charge in plan.charges:
        kind, request = kinds[charge.type], next(wanted[charge.type])
        end = charge.start + len(kind.profile_kwh) - 1
        ready = end + 1 + kind.rest_bands
        bands = map(str, (charge.start, end, ready, request, max(0, ready - request) or "-"))
        table.append((*bands, charge.type, charge.charger))
    width = max(len(row[5]) for row in table)
    lines = ["  ".join([*(cell.rjust(6) for cell in row[:5]), row[5].ljust(width), row[6]]) for row in table]

    price = evaluate(problem, plan.charges)
    if plan.status == "optimal":
        verdict = "proven optimal"
    elif plan.lower_bound is None:
        verdict = "not proven optimal"
    else:
        verdict = f"not proven optimal; no plan costs less than {plan.lower_bound:.4f}"
    return "\n".join(
        [
            *(lines if plan.charges else ["No battery needs a charge."]),
            "",
            f"Energy {plan.energy_cost:12.4f}  {price.grid_kwh.sum():.1f} kWh from the grid, "
            f"{price.solar_kwh.sum():.1f} kWh solar",
            f"Delay  {plan.delay_cost:12.4f}",
            f"Cost   {plan.cost:12.4f}  {verdict} ({plan.method} method, {plan.solve_seconds:.2f} s)",
        ]
    )
