import asyncio
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

import typer
from rich.console import Console
from rich.table import Table
from rich.text import Text

from controller.cli.options import SiteFile
from controller.errors import BadInput, CannotDo
from controller.files.read import Parsed
from controller.service.fetching import fetch_series
from controller.service.probe import probe_receivers, probe_site
from controller.site.load import load_site
from controller.site.model import Site
from controller.site.series import Feed, SeriesSource, series_sources, warnings_of
from controller.site.shifts import LONGEST_GAP_S
from controller.site.swap_time_warnings import swap_time_warnings
from controller.site.warnings import site_warnings
from controller.site.wiring_warnings import wiring_warnings
from drivers.chargers.probe import Finding
from drivers.notify.courier import ErrandFailed, vet
from drivers.notify.receivers import Receiver, read_receivers
from drivers.secrets import SecretError


def command(
    site_file: SiteFile,
    probe: Annotated[
        bool, typer.Option("--probe", help="Also read every device, feed and the broker. Nothing is written.")
    ] = False,
    send_test: Annotated[
        bool, typer.Option("--send-test", help="With --probe: send a test message to each [notify] URL.")
    ] = False,
) -> None:
    """Validate a site file and the files that it names, and print a summary and any warnings."""
    if send_test and not probe:
        raise BadInput("--send-test is part of the probe; give --probe as well")
    site = load_site(site_file)
    if send_test and site.notify is None:
        raise BadInput(f"{site_file}: --send-test has nowhere to send to; add [notify] with a urls_file")
    spans = _read_series(site)
    receivers = _read_urls(site.notify.urls_file, needed=send_test) if site.notify else {}
    kinds, chargers = _count(site.battery_types, "battery type"), _count(site.chargers, "charger")
    print(f"{site_file} is valid: {kinds}, {chargers}.")
    for line in _parking_lines(site):
        print(line)
    if site.swap_room.battery_types and site.shifts and not any(shift.attended for shift in site.shifts):
        print(
            "warning: no shift is attended, so nobody is ever asked to connect a battery that waits in the "
            "rack; list the crew's hours in [[shifts]] too",
            file=sys.stderr,
        )
    for span in spans:
        print(span)
    for warning in (
        *site_warnings(site),
        *swap_time_warnings(site),
        *wiring_warnings(site),
        *_missing_key_warnings(site),
    ):
        print(f"warning: {warning}", file=sys.stderr)
    if receivers:
        services = ", ".join(f"{service} (line {each.line})" for each, service in receivers.items())
        print(f"Notifications go to {services}.{'' if send_test else ' --probe --send-test tries them.'}")
    if probe:
        _probe(site, list(receivers) if send_test else [])


def _parking_lines(site: Site) -> Iterator[str]:
    """Yield the sentences that `check` prints about parked trucks.

    They give each parked type's numbers of trucks and chargers, and when the trucks next park and are needed.
    """
    for kind in site.parking.types:
        chargers = _count(
            tuple(name for name, kinds in site.parking.fitting.items() if kind in kinds), "charger"
        )
        expected = site.parking.expected[kind.name]
        trucks = f"{expected} truck{'s' * (expected != 1)}" if expected else "any number of trucks"
        top_ups = ", with top-ups" if kind.has_top_ups else ""
        yield f'Type "{kind.name}" is charged in the truck: {trucks} at {chargers}{top_ups}.'
    now = time.time()
    nights = (each for each in site.standstills.between(now, now + LONGEST_GAP_S) if not each.is_break)
    if site.parking.types and (night := next(nights, None)):
        parks, needed = (f"{site.local(moment):%a %H:%M}" for moment in (night.start, night.end))
        yield f"By the shifts, trucks park on {parks} and are needed on {needed}."


def _missing_key_warnings(site: Site) -> Iterator[str]:
    """Yield warnings for a site file that was written for `estimate`, and lacks keys that the daemon needs.

    These are a swapped type's `spares`, a solar reading or forecast, and `solar = true` on a charger.
    """
    kinds = [kind for kind in site.battery_types if kind.trucks]
    for kind in kinds:
        if kind.is_swapped and "spares" not in kind.model_fields_set:
            yield f'type "{kind.name}" has no `spares`, so the room would start with none; add them'
    if kinds and site.solar and not (site.solar.inverters or site.solar.forecast):
        yield "[solar] has no `topic` or `model`, so the room would not see the sun; add the inverter's"
    if kinds and site.solar and not any(charger.solar for charger in site.chargers):
        yield "no charger has `solar = true`, so none would use the sun"


def _count(things: tuple[object, ...], noun: str) -> str:
    return f"{len(things)} {noun}{'s' * (len(things) != 1)}"


def _read_series(site: Site) -> list[str]:
    spans, mistakes = [], []
    for kind, source in series_sources(site).items():
        if source.feed:
            spans.append(f"The {_feed_name(kind)} is at {source.feed.address}, which only --probe calls.")
        if source.path is None:
            continue
        try:
            parsed = source.read_file(source.path)
        except BadInput as error:
            mistakes.append(str(error))
            continue
        spans.append(f"{source.path} runs {_span(site, source, parsed)}.")
    if mistakes:
        raise BadInput("\n".join(mistakes))
    return spans


def _read_urls(path: Path, *, needed: bool) -> dict[Receiver, str | None]:
    """Validate the notification URLs in the file, and map each to its service's name, such as Telegram.

    Nothing is sent. An invalid URL or an unreadable file raises `BadInput`. The exception is a file that this
    user may not read: unless `needed` is true, that only prints a warning, and the result is empty.
    """
    try:
        receivers = read_receivers(path)
        receipts = dict(zip(receivers, asyncio.run(vet(receivers)), strict=True))
    except SecretError as error:
        if needed or not isinstance(error.__cause__, PermissionError):
            raise BadInput(str(error)) from None
        print(f"warning: {error}, so its URLs were not checked; use sudo", file=sys.stderr)
        return {}
    except ErrandFailed as error:
        raise CannotDo(f"{path} could not be checked: {error}") from None
    if mistakes := [
        f"{path}: line {each.line}: {said.fault}" for each, said in receipts.items() if said.fault
    ]:
        raise BadInput("\n".join(mistakes))
    return {receiver: receipt.service for receiver, receipt in receipts.items()}


def _span(site: Site, source: SeriesSource, parsed: Parsed) -> str:
    """Print a price or solar series' warnings, and return its period as `from ... to ...` in local time."""
    for warning in warnings_of(site, source, parsed):
        print(f"warning: {warning}", file=sys.stderr)
    first, last = (site.local(float(moment)) for moment in (parsed.series.starts[0], parsed.series.ends[-1]))
    return f"from {first:%Y-%m-%d %H:%M} to {last:%Y-%m-%d %H:%M}"


def _feed_name(kind: str) -> str:
    return f"{kind.replace('_', ' ')} feed"


def _probe_feed(site: Site, kind: str, source: SeriesSource, feed: Feed) -> Finding:
    parsed, fault, _ = fetch_series(source, feed, time.time())
    read = f"{len(parsed.series):,} periods {_span(site, source, parsed)}" if parsed else "no values"
    return Finding(_feed_name(kind), fault is None, read, fault)


def _probe(site: Site, receivers: list[Receiver]) -> None:
    sources = series_sources(site).items()
    feeds = [_probe_feed(site, kind, source, source.feed) for kind, source in sources if source.feed]
    findings = asyncio.run(probe_site(site)) + feeds + asyncio.run(probe_receivers(site, receivers))
    table = Table(box=None, pad_edge=False)
    for heading in ("Device", "Result", "Read", "Likely cause"):
        table.add_column(heading, overflow="fold")
    for finding in findings:
        result = (
            Text("FAILED", style="bold red") if not finding.ok else Text("unsure" if finding.cause else "ok")
        )
        table.add_row(Text(finding.name), result, Text(finding.read), Text(finding.cause or ""))
    Console(width=None if sys.stdout.isatty() else 240).print(table)
    if failed := sum(not finding.ok for finding in findings):
        raise CannotDo(f"{failed} of {len(findings)} failed")
