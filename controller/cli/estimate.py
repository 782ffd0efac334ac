"""`chargeroom estimate`: what a year of charging would cost, from nameplates alone."""

import datetime as dt
import json
import math
import sys
import textwrap
from pathlib import Path
from tempfile import TemporaryFile
from typing import Annotated

import typer

from controller.cli import replay
from controller.cli.file_options import with_read_options
from controller.cli.options import SiteFile
from controller.errors import BadInput, CannotDo
from controller.estimate.assumptions import assumptions_of, cautions_of, fleet_table
from controller.estimate.inputs import inputs_of
from controller.estimate.margin import Margin
from controller.estimate.margin_wording import MARGIN_HEADING, margin_headings, margin_sentences, margin_table
from controller.estimate.notices import notices_of
from controller.estimate.page import page_of
from controller.estimate.payback import (
    PARTS_HEADING,
    WIRING_TITLES,
    parts_of,
    parts_sentence,
    parts_table,
    payback_of,
    payback_sentences,
)
from controller.estimate.wording import WAYS, conclusion_of, period_in_words, table_of
from controller.estimate.year import Estimate, estimate
from controller.files.options import ReadOptions
from controller.site.load import load_site
from controller.timeline.wall import month_after

_TEXT_WIDTH = 100


@with_read_options("solar", "building", "prices")
def command(
    site_file: SiteFile,
    html: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Also write one page with charts and every assumption."),
    ] = None,
    start: Annotated[
        dt.datetime | None,
        typer.Option(
            metavar="MONTH",
            formats=["%Y-%m"],
            help="The year's first month, such as 2027-01. By default next month.",
        ),
    ] = None,
    equipment_cost: Annotated[
        float | None,
        typer.Option(metavar="MONEY", help="The quote for parts and labour, to get the payback time."),
    ] = None,
    solar: replay.Solar = None,
    building: replay.Building = None,
    prices: replay.Prices = None,
    as_json: replay.AsJson = False,
    *,
    reading: dict[str, ReadOptions],
) -> None:
    """Estimate a year's charging bill from nameplates and shifts.

    It compares charging on arrival, a wall timer and planning, and prints the savings and the assumptions.
    """
    site, paths = load_site(site_file, "estimate"), {"solar": solar, "building": building, "prices": prices}
    for kind, path in paths.items():
        if path is None and reading[kind] != ReadOptions(prefix=f"--{kind}-"):
            raise BadInput(f"the options that begin with --{kind}- need --{kind} FILE")
    if start and not 1972 <= start.year <= 2098:
        raise BadInput(f"--start {start.year} is not between the years 1972 and 2098")
    if equipment_cost is not None and not 0 < equipment_cost < math.inf:
        raise BadInput(f"--equipment-cost: give an amount above 0, in {site.site.currency}, such as 4500")
    if html:
        _check_html_path(html, [site_file, *paths.values(), site.tariff.prices])
    first_month = start.date() if start else month_after(dt.datetime.now(site.zone).date())
    files = {kind: (path, reading[kind]) for kind, path in paths.items() if path}
    with replay.progress_bar("estimating") as on_progress:
        on_progress(0)
        inputs = inputs_of(site, first_month, lambda text: _say(f"warning: {text}"), files)
        for notice in notices_of(inputs):
            _say(f"warning: {notice}")
        found = estimate(inputs, on_progress, _say_progress)
    if as_json:
        print(json.dumps(_document(found, equipment_cost), indent=2))
    else:
        _print(found, equipment_cost)
    if html:
        try:
            html.write_text(page_of(found, equipment_cost), encoding="utf-8")
        except OSError as error:
            raise CannotDo(f"cannot write {html}: {error.strerror}") from None
        _say(f"Wrote {html}.")


def _check_html_path(html: Path, input_files: list[object]) -> None:
    """Raise `BadInput` if the HTML file cannot be written, or is one of `input_files`.

    This is checked before the long simulation starts.
    """
    if html.is_dir() or not html.parent.is_dir():
        raise BadInput(f"--html: {html} is {'a folder' if html.is_dir() else 'in no folder that exists'}")
    if any(isinstance(path, Path) and path.resolve() == html.resolve() for path in input_files):
        raise BadInput(f"--html: {html} is one of the files to be read; give another name")
    try:
        if html.is_file():
            html.open("a").close()
        elif not html.exists():
            TemporaryFile(dir=html.resolve().parent).close()
    except OSError as error:
        raise BadInput(f"--html: cannot write {html}: {error.strerror}") from None


def _say(text: str) -> None:
    print(text, file=sys.stderr)


def _say_progress(done: int, count: int) -> None:
    if not sys.stderr.isatty():
        _say(f"simulated run {done} of {count}")


def _document(found: Estimate, equipment_cost: float | None) -> dict[str, object]:
    year, arrival = found.inputs.year, found.arrival.outcome
    site = year.site
    payback = payback_of(found, equipment_cost) if equipment_cost else None

    def figures(way: str) -> dict[str, float | None]:
        outcome = found.policies[way].outcome
        shares = {"saving": outcome.saving(arrival), "bill_saving": outcome.bill_saving(arrival)}
        return outcome.figures() | {name: share and round(share, 6) for name, share in shares.items()}

    return {
        "start": site.local(year.start).isoformat(),
        "end": site.local(year.end).isoformat(),
        "currency": site.site.currency,
        "verdict": found.verdict,
        "saving": {name: round(amount, 2) for name, amount in found.saving._asdict().items()},
        "payback": payback and {key: value and round(value, 3) for key, value in payback._asdict().items()},
        "parts": parts_of(site),
        "rush_margin": found.margin and _margin_document(found.margin),
        "timer_hours": {name: str(hours) for name, hours in found.timer_hours.items()},
        "year": {way: figures(way) for way in found.policies},
        "months": {way: each.monthly_bills.round(2).tolist() for way, each in found.policies.items()},
        "chargers": len(site.chargers),
        "battery_types": {
            kind.name: {
                "profile_kwh": kind.profile_kwh,
                "charging": kind.charging,
                "spares": kind.spare_count,
                "needed": found.inputs.needed[kind.name]._asdict(),
            }
            for kind in site.battery_types
        },
        "notices": list(notices_of(found.inputs)),
        "cautions": list(cautions_of(found)),
        "assumptions": assumptions_of(found),
    }


def _margin_document(margin: Margin) -> dict[str, object]:
    return {
        "percent": margin.percent,
        "cost": round(margin.cost, 2),
        "usual_swaps": margin.usual_swaps,
        "swaps": margin.swaps,
        "wait_hours": {way: round(wait.hours, 2) for way, wait in margin.waits.items()},
        "wait_cost": {way: round(wait.cost, 2) for way, wait in margin.waits.items()},
    }


def _print(found: Estimate, equipment_cost: float | None = None) -> None:
    def wrapped(text: str, first: str = "") -> str:
        return textwrap.fill(text, _TEXT_WIDTH, initial_indent=first, subsequent_indent=" " * len(first))

    conclusion = conclusion_of(found)
    title = f"{found.inputs.written.site.name}, {period_in_words(found)}"
    print(title, *map(wrapped, notices_of(found.inputs)), f"{conclusion.headline}.", sep="\n\n")
    print(*map(wrapped, conclusion.sentences), "", sep="\n")
    replay.print_table(["", *WAYS.values()], ([row.label, *row.cells] for row in table_of(found)))
    site, payback = found.inputs.year.site, " ".join(payback_sentences(found, equipment_cost))
    print(f"\n{PARTS_HEADING}:", wrapped(payback), wrapped(parts_sentence(site)), "", sep="\n")
    replay.print_table(["", *WIRING_TITLES], ([row.label, *row.cells] for row in parts_table(site)))
    if found.margin:
        print(f"\n{MARGIN_HEADING}:", *map(wrapped, margin_sentences(found)), "", sep="\n")
        replay.print_table(
            ["", *margin_headings(found)], ([row.label, *row.cells] for row in margin_table(found))
        )
    print("\nWhat could change this:", *(wrapped(text, "- ") for text in cautions_of(found)), "", sep="\n")
    headings, *rows = fleet_table(found.inputs)
    replay.print_table(headings, rows)
    for topic, sentences in assumptions_of(found).items():
        print(f"\n{topic}:", *(wrapped(text, "  ") for text in sentences), sep="\n")
