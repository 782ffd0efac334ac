"""`chargeroom report`: costs and service over a period."""

import calendar
import datetime as dt
import re
import sys
from typing import Annotated

import typer

from controller.cli.options import SiteFile, StateDir, state_folder
from controller.errors import BadInput
from controller.report.build import build_report
from controller.report.text import print_report
from controller.site.load import load_site
from controller.store.database import reading
from controller.store.state import last_written
from controller.views.report import check_period, read_date, to_csv


def command(
    site_file: SiteFile,
    state_dir: StateDir = None,
    first: Annotated[
        str | None,
        typer.Option("--from", metavar="DATE", help="The first day. By default the month's first."),
    ] = None,
    last: Annotated[
        str | None, typer.Option("--to", metavar="DATE", help="The last day. By default today.")
    ] = None,
    month: Annotated[str | None, typer.Option(metavar="YYYY-MM", help="One whole month.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
    as_csv: Annotated[bool, typer.Option("--csv", help="Print CSV for a spreadsheet.")] = False,
) -> None:
    """Print the recorded energy, cost, saving and truck waiting of a period: by default, this month."""
    if as_json and as_csv:
        raise BadInput("give --json or --csv, not both")
    if month is not None and (first, last) != (None, None):
        raise BadInput("give --month, or --from and --to, not both")
    site = load_site(site_file)
    if month is not None:
        start, end = _days_of(month)
    else:
        end = dt.datetime.now(site.zone).date() if last is None else read_date(last, "--to")
        start = end.replace(day=1) if first is None else read_date(first, "--from")
    check_period(start, end)
    with reading(state_folder(site_file, state_dir)) as connection:
        report = build_report(connection, site, start, end)
        written_at = last_written(connection)
    # Running time is stored only at the end of each quarter hour, so a daemon that has just started has none.
    ran_lately = written_at is not None and start <= site.local(written_at).date() <= end
    if not (report.watched_hours or report.swaps or ran_lately):
        print(f"warning: the daemon recorded no running time from {start} to {end}", file=sys.stderr)
    if as_json:
        print(report.model_dump_json(indent=2))
    elif as_csv:
        sys.stdout.write(to_csv(report))
    else:
        print_report(report)


def _days_of(month: str) -> tuple[dt.date, dt.date]:
    if not re.fullmatch(r"[0-9]{4}-(0[1-9]|1[0-2])", month):
        raise BadInput(f"--month: {month[:40]!a} is not a month; write one such as 2025-03")
    first = read_date(f"{month}-01", "--month")
    return first, first.replace(day=calendar.monthrange(first.year, first.month)[1])
