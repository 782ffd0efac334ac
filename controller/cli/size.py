"""`chargeroom size`: how many chargers and spares a site needs."""

import json
import math
import re
from functools import partial
from itertools import product
from typing import Annotated, Literal

import typer

from controller.cli import replay
from controller.cli.options import SiteFile
from controller.errors import BadInput, CannotDo
from controller.files.options import ReadOptions
from controller.simulation.cores import run_in_parallel
from controller.simulation.inputs import period_of
from controller.simulation.run import simulate
from controller.simulation.sizing import Trial, fixed_chargers, resized, smallest, spares_of
from controller.site.fleet import MAX_CHARGERS, MAX_SPARES

_MOST_COUNTS = 50
_COUNTS_HELP = "Counts to try, as 20,24,30 or as 20-40:5. By default 60%, 80%, 100% and 120% of the site's."
Counts = Annotated[str | None, typer.Option(metavar="COUNTS", help=_COUNTS_HELP)]


@replay.with_file_options
def command(
    site_file: SiteFile,
    swaps: replay.Swaps = None,
    parking: replay.Parking = None,
    start: replay.Start = None,
    days: replay.Days = 7,
    solar: replay.Solar = None,
    building: replay.Building = None,
    prices: replay.Prices = None,
    chargers: Counts = None,
    spares: Counts = None,
    target: Annotated[
        float,
        typer.Option(
            metavar="P", help="The percentage of trucks that must get a battery at once, or their charge."
        ),
    ] = 99.5,
    policy: Annotated[
        Literal["arrival", "greedy", "optimal"], typer.Option(help="How each room is run.")
    ] = "greedy",
    late_minutes: replay.Late = 0,
    ignore_percent: replay.Ignore = 0,
    unreported_percent: replay.Unreported = 0,
    glitches_per_day: replay.Glitches = 0,
    as_json: replay.AsJson = False,
    *,
    reading: dict[str, ReadOptions],
) -> None:
    """Find the fewest chargers and spares that serve the --target share of trucks.

    It simulates a period for each combination of counts, prints the results, and fails if none is enough.
    """
    replay.check_range("--target", target, 100)
    faults = replay.injected_faults_of(late_minutes, ignore_percent, unreported_percent, glitches_per_day)
    scenario = replay.load_scenario(
        site_file, swaps, start, days, solar, building, faults, prices, reading, parking
    )
    site = scenario.site
    has_swaps, stays = bool(spares_of(site)), len(scenario.stays_between(scenario.start, scenario.end))
    if spares and not has_swaps:
        raise BadInput("--spares: every battery of this site stays in its truck; leave it out")
    sizes = product(
        _counts("--chargers", chargers, len(site.chargers), MAX_CHARGERS, len(fixed_chargers(site))),
        _counts("--spares", spares, sum(spares_of(site).values()), MAX_SPARES) if has_swaps else [0],
    )
    rooms, ended = [resized(scenario, *size) for size in sizes], {}
    with replay.progress_bar("simulating") as on_progress:
        for number, outcome in run_in_parallel(
            [partial(simulate, room, policy) for room in rooms], on_progress
        ):
            ended[number] = trial = Trial(rooms[number].site, outcome, stays)
            label = f"{trial.chargers} chargers" + f", {trial.spares} spares" * has_swaps
            replay.print_outcome(label, outcome, site.site.currency)
    trials = [ended[number] for number in range(len(rooms))]
    best = smallest(trials, target)
    if as_json:
        found = {"rooms": [_figures(trial) for trial in trials], "smallest": best and _figures(best)}
        print(json.dumps({"currency": site.site.currency, "target_percent": target, **found}, indent=2))
    else:
        print(period_of(scenario))
        _print(trials, best, target)
    if best is None:
        more = "--spares or --chargers" if has_swaps else "--chargers, or a higher grid limit"
        raise CannotDo(f"No room tried {_goal(trials[0], target)}. Try more {more}.")


def _goal(trial: Trial, target: float) -> str:
    goals = [f"serves {target:g}% of trucks at once"] * bool(spares_of(trial.site))
    return " and ".join(goals + [f"charges {target:g}% of parked trucks"] * bool(trial.stays))


def _counts(option: str, written: str | None, own: int, most: int, fixed: int = 0) -> list[int]:
    if written is None:
        if not own:
            raise BadInput(f"the site file has no spares to start from; give {option}, such as 20-60:10")
        return sorted({min(fixed + math.ceil((own - fixed) * fifths / 5), most) for fifths in (3, 4, 5, 6)})
    counts: set[int] = set()
    for part in written.split(","):
        found = re.fullmatch(r"\s*([0-9]{1,5})(?:-([0-9]{1,5})(?::([1-9][0-9]{0,4}))?)?\s*", part)
        if not found or not 1 <= int(found[1]) <= int(found[2] or found[1]) <= most:
            raise BadInput(
                f"{option}: {part!r} is neither a count from 1 to {most} nor a range such as 20-40:5"
            )
        counts.update(range(int(found[1]), int(found[2] or found[1]) + 1, int(found[3] or 1)))
    if len(counts) > _MOST_COUNTS:
        raise BadInput(f"{option}: that is {len(counts)} counts, and the limit is {_MOST_COUNTS}; use a step")
    return sorted(counts)


def _figures(trial: Trial) -> dict[str, object]:
    counts = {"chargers": trial.chargers, "spares": trial.spares, "spares_by_type": spares_of(trial.site)}
    return {**counts, **trial.outcome.figures(), "charged_percent": round(trial.charged_percent, 6)}


def _print(trials: list[Trial], best: Trial | None, target: float) -> None:
    rows = [_row(trial) for trial in trials]
    replay.print_table(list(rows[0]), (list(row.values()) for row in rows))
    if best:
        by_type = ", ".join(f"{count} of {name}" for name, count in spares_of(best.site).items())
        spares = f" and {best.spares} spares ({by_type})" if by_type else ""
        print(f"\nThe smallest of these that {_goal(best, target)} has {best.chargers} chargers{spares}.")


def _row(trial: Trial) -> dict[str, str]:
    outcome, money, has_swaps = trial.outcome, trial.site.site.currency, bool(spares_of(trial.site))
    cells = [
        ("Chargers", str(trial.chargers), True),
        ("Spares", str(trial.spares), has_swaps),
        (f"Energy, {money}", f"{outcome.energy_cost:,.2f}", True),
        ("Per kWh", replay.shown(outcome.cost_per_kwh, ".4f"), True),
        ("At once", f"{outcome.served_at_once_percent:.2f}%", has_swaps),
        ("Waiting, h", f"{outcome.truck_wait_hours:,.2f}", has_swaps),
        ("Charged", f"{trial.charged_percent:.2f}%", bool(trial.stays)),
        ("Late, h", f"{outcome.parked_late_hours:,.2f}", bool(trial.stays)),
        (f"Total, {money}", f"{outcome.total_cost:,.2f}", True),
    ]
    return {heading: cell for heading, cell, is_shown in cells if is_shown}
