"""What `simulate` and `size` share: their options, their inputs and their progress bar."""

import datetime as dt
import math
import sys
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer
from rich import box
from rich.console import Console
from rich.progress import Progress
from rich.table import Table
from rich.text import Text

from controller.cli.file_options import with_read_options
from controller.errors import BadInput
from controller.files.options import ReadOptions
from controller.simulation.cores import OnProgress
from controller.simulation.inputs import read_scenario
from controller.simulation.outcome import Outcome
from controller.simulation.scenario import Scenario
from controller.site.load import load_site
from controller.world.injected_faults import InjectedFaults
from drivers.units import MINUTE

Swaps = Annotated[
    Path | None, typer.Option(metavar="FILE", help="The swap log. Rows before --start are history.")
]
Parking = Annotated[Path | None, typer.Option(metavar="FILE", help="The log of parked trucks.")]
Start = Annotated[
    dt.datetime | None,
    typer.Option(
        metavar="DATE",
        formats=["%Y-%m-%d"],
        help="The first day, as 2024-06-10. By default the log's last days.",
    ),
]
Days = Annotated[int, typer.Option(metavar="N", min=1, max=1100, help="How many days to replay.")]
Solar = Annotated[Path | None, typer.Option(metavar="FILE", help="The plant's measured output.")]
Building = Annotated[
    Path | None, typer.Option(metavar="FILE", help="The building's load without the chargers.")
]
Prices = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Prices, in place of the site's file or feed.")
]
with_file_options = with_read_options("swaps", "parking", "solar", "building", "prices")
Late = Annotated[
    float, typer.Option(metavar="M", help="Operators connect each battery this many minutes late.")
]
Ignore = Annotated[float, typer.Option(metavar="P", help="Operators ignore this percentage of the advice.")]
Unreported = Annotated[
    float, typer.Option(metavar="P", help="Nobody reports this percentage of the swaps. 100: no buttons.")
]
Glitches = Annotated[
    float, typer.Option(metavar="N", help="Random faults per day, such as power cuts and false readings.")
]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON instead of a table.")]


def load_scenario(
    site_file: Path,
    swaps: Path | None,
    start: dt.datetime | None,
    days: int,
    solar: Path | None,
    building: Path | None,
    faults: InjectedFaults,
    prices: Path | None,
    reading: Mapping[str, ReadOptions],
    parking: Path | None = None,
) -> Scenario:
    """Build the scenario to simulate from the site file and the data files, and print their warnings.

    It covers `days` days from the date `start`, or by default the logs' last days. `prices` replaces the
    site's own file or feed. `reading` has each file's parsing options, keyed by its parameter's name.
    """
    scenario = read_scenario(
        load_site(site_file, "simulate"),
        swaps,
        start.date() if start else None,
        days,
        _warn,
        solar,
        building,
        prices,
        reading,
        parking,
    )
    return replace(scenario, faults=faults)


def injected_faults_of(
    late_minutes: float, ignore_percent: float, unreported_percent: float, glitches_per_day: float
) -> InjectedFaults:
    """Convert the options for operators' mistakes and glitches, or raise `BadInput` for one out of range.

    Minutes become seconds, and percentages become fractions.
    """
    check_range("--late-minutes", late_minutes, 24 * 60)
    check_range("--ignore-percent", ignore_percent, 100)
    check_range("--unreported-percent", unreported_percent, 100)
    check_range("--glitches-per-day", glitches_per_day, 1000)
    return InjectedFaults(
        late_s=late_minutes * MINUTE,
        ignored_share=ignore_percent / 100,
        unreported_share=unreported_percent / 100,
        glitches_per_day=glitches_per_day,
    )


def check_range(option: str, value: float, most: float) -> None:
    """Raise `BadInput`, naming `option`, unless the value is from 0 to `most`."""
    if math.isnan(value) or not 0 <= value <= most:
        raise BadInput(f"{option} must be from 0 to {most:g}, not {value:g}")


@contextmanager
def progress_bar(what: str) -> Iterator[OnProgress]:
    """Show a progress bar labelled `what`, and yield a callback that takes the share done, from 0 to 1.

    The bar is shown only if standard error is a terminal. It has no refresh thread, because worker processes
    are forked while it is shown.
    """
    console, shown_at = Console(stderr=True), 0.0
    with Progress(
        console=console, transient=True, auto_refresh=False, disable=not console.is_terminal
    ) as progress:
        bar = progress.add_task(what, total=1)

        def on_progress(share: float) -> None:
            nonlocal shown_at
            if time.monotonic() - shown_at > 0.1:
                shown_at = time.monotonic()
                progress.update(bar, completed=share, refresh=True)

        yield on_progress


def print_outcome(label: str, outcome: Outcome, currency: str) -> None:
    """Print a finished simulation's cost and truck waiting as one line on standard error."""
    waited = f"trucks waited {outcome.truck_wait_hours:,.1f} h"
    if outcome.parked_needed_kwh:
        waited = f"{waited}, " * bool(outcome.swaps) + f"{outcome.trucks_short:,} left short"
    print(f"simulated {label}: {outcome.total_cost:,.2f} {currency}, {waited}", file=sys.stderr)


def print_table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for number, heading in enumerate(headings):
        table.add_column(Text(heading), justify="right" if number else "left", no_wrap=True)
    for row in rows:
        table.add_row(*map(Text, row))
    # Wider than any table, so that a narrow terminal wraps lines instead of losing digits.
    Console(width=400).print(table)


def shown(value: float | None, form: str) -> str:
    """Format a figure for a table with the format specification `form`. None gives a dash."""
    # The "z" drops the minus sign of a figure that rounds to zero.
    return "-" if value is None else format(value, form if form.endswith("d") else f"z{form}")


def _warn(message: str) -> None:
    print(f"warning: {message}", file=sys.stderr)
