"""Load prices and solar forecasts from files, the web and MQTT. Bad input never replaces good values."""

import asyncio
import datetime as dt
import json
from collections.abc import Iterator
from math import inf
from pathlib import Path

import structlog

from controller.billing.gaps import is_from_a_market, price_gaps
from controller.errors import BadInput
from controller.files.read import Parsed, ReadOptions
from controller.forecast.memory import RECALL_S
from controller.protocol.events import echo_id
from controller.protocol.payloads import AlarmCode, Reply
from controller.service.feed_caller import FeedCaller
from controller.service.missed_days import missed_days
from controller.service.persistence import Persistence
from controller.site.price_checks import checked_prices, has_only_empty_rows
from controller.site.series import Feed, SeriesSource, series_sources, warnings_of
from controller.timeline.series import Series
from controller.views.alarms import Trouble
from drivers.units import DAY, HOUR

AHEAD_S = 60 * DAY
"""How far ahead a series is kept. Files are read again each day, so a longer one still works."""
RUNNING_OUT_S = 6 * HOUR
"""Raise an alarm if prices end within this time. Day-ahead prices always cover at least eleven hours."""
_ALARMS: dict[str, AlarmCode] = {"prices": "prices_bad", "solar_forecast": "forecast_bad"}
KINDS = tuple(_ALARMS)

log = structlog.get_logger()


class Feeds:
    """Keeps the engine's prices and solar forecast up to date, and raises alarms about their sources."""

    def __init__(self, persistence: Persistence) -> None:
        self._persistence = persistence
        self._read_as: dict[str, object] = {}
        self._faults: dict[tuple[str, str], tuple[str, float]] = {}
        self._changed_at: dict[str, tuple[object, float]] = {}
        """For each kind of series, its file's current stamp and the time when the file was written."""
        self._currency: tuple[SeriesSource, str] | None = None
        """The price source and the currency of its last valid prices."""
        folder, clock = persistence.store.state_dir, persistence.clock
        self._started = clock.steady()
        self._callers = {kind: FeedCaller(folder / f"{kind}-feed.json", clock) for kind in KINDS}

    async def run(self) -> None:
        """Keep fetching the site's web feeds, each in its own task so that neither delays the other."""
        async with asyncio.TaskGroup() as group:
            for kind in KINDS:
                group.create_task(self._keep_fetching(kind))

    async def refresh_files(self) -> None:
        """Load each price or forecast file that has changed, or was not yet read today.

        A file's series replaces the previous one, but market prices that lead up to it are kept. A bad file
        raises an alarm, and the last good values stay.
        """
        for kind, source in series_sources(self._persistence.engine.site).items():
            now = self._persistence.now()
            # After a step of the clock, the file counts as new: when it was first seen is no longer known.
            stamp = _stamp(source.path), self._persistence.steps
            version = source, stamp, now // DAY
            if version == self._read_as.get(kind):
                continue
            self._read_as[kind] = version
            if self._feed_of(source):
                self._faults.pop((kind, "file"), None)
                continue
            if kind not in self._changed_at or self._changed_at[kind][0] != stamp:
                self._changed_at[kind] = stamp, min(now, _modified_at(source.path))
            try:
                series = self._kept(await self._read_file(source, self._changed_at[kind][1]), is_file=True)
            except BadInput as error:
                self._fail(kind, "file", error)
            else:
                self._faults.pop((kind, "file"), None)
                if source.is_prices:
                    series = self._kept(
                        _continued(self._persistence.series.get("prices file"), series), is_file=True
                    )
                self._persistence.set_series(f"{kind} file", series)

    def take(self, kind: str, payload: bytes) -> Reply:
        """Merge a series from an MQTT message over the earlier ones, and return the reply to the sender.

        `kind` is `prices` or `solar_forecast`. A bad message is refused, and raises an alarm. One whose rows
        have no values yet is accepted with a warning, and changes nothing.
        """
        site, name = self._persistence.engine.site, f"{kind} mqtt"
        source = series_sources(site)[kind]
        # The site's other options describe the layout of its file or feed, which a message does not share.
        given = source.options
        options = ReadOptions(given.zone, None, given.unit, given.date_order, given.decimal)
        try:
            parsed = self._checked(
                source, source.reader(payload, options), "the message", self._persistence.now()
            )
        except BadInput as error:
            if has_only_empty_rows(payload, source.reader, options):
                return Reply(
                    id=_id_in(payload), ok=True, warning="no row has a value, so they are not yet published"
                )
            self._fail(kind, "mqtt", error)
            return Reply(id=_id_in(payload), ok=False, error=str(error))
        self._faults.pop((kind, "mqtt"), None)
        known = self._persistence.series.get(name, Series.empty())
        self._persistence.set_series(name, self._kept(known.overlaid(parsed.series)))
        return Reply(
            id=_id_in(payload), ok=True, warning="; ".join(warnings_of(site, source, parsed)) or None
        )

    def troubles(self, now: float) -> Iterator[Trouble]:
        for (kind, source), (fault, since) in self._faults.items():
            # A bad message's alarm expires, as its sender may never correct it. A bad file stays bad.
            if source == "file" or self._persistence.clock.steady() - since < DAY:
                yield Trouble(_ALARMS[kind], source, f"{fault} The last good values stay in use.")
        engine = self._persistence.engine
        sources = series_sources(engine.site)
        for kind, caller in self._callers.items():
            if caller.fault and self._feed_of(sources[kind]):
                text = f"{caller.fault.rstrip('.')}. The last good values stay in use, and it is tried again."
                yield Trouble(_ALARMS[kind], "feed", text)
        gaps = price_gaps(engine.memory.prices)
        ahead = (gaps.ends > now) & (gaps.starts < now + max(engine.site.site.horizon_hours * HOUR, 2 * DAY))
        for gap in list(zip(gaps.starts[ahead], gaps.ends[ahead], strict=True))[:1]:
            first, last = (f"{engine.site.local(moment):%Y-%m-%d %H:%M}" for moment in gap)
            text = f"The prices have a gap from {first} to {last}. It is priced no lower than its neighbours."
            yield Trouble("prices_bad", "gap", text)
        end, prices = engine.memory.prices.end, sources["prices"]
        is_fetched = self._feed_of(prices) is not None and self._callers["prices"].has_tried
        relied_on = prices.path is not None or is_fetched or (end is not None and end > now - 7 * DAY)
        if relied_on and (end is None or end < now + RUNNING_OUT_S):
            when = "have run out" if end is None or end <= now else f"end at {engine.site.local(end):%H:%M}"
            yield Trouble("prices_run_out", None, f"The prices {when}. Supply new ones.")

    def _feed_of(self, source: SeriesSource) -> Feed | None:
        """Return the source's web feed, or None if it has none or must not be fetched.

        On an accelerated clock only local addresses are fetched, or a real server would be flooded.
        """
        feed = source.feed
        return (
            feed if feed and (self._persistence.clock.speed == 1 or feed.address.is_on_this_machine) else None
        )

    async def _keep_fetching(self, kind: str) -> None:
        persistence, caller = self._persistence, self._callers[kind]
        warned: list[str] = []
        missed: list[dt.date] = []
        asked: set[tuple[Feed, dt.date]] = set()
        steps = persistence.steps
        while True:
            persistence.now()  # This call detects a step of the clock.
            if steps != persistence.steps:
                steps = persistence.steps
                caller.follow_step()
            source = series_sources(persistence.engine.site)[kind]
            if (feed := self._feed_of(source)) and caller.is_due(source, feed):
                fetched, is_new = await caller.call(self._with_currency(source), feed)
                site = persistence.engine.site
                if fetched.parsed and series_sources(site)[kind] == source:
                    self._note_currency(source, fetched.parsed)
                    self._add_fetched(kind, fetched.parsed.series, is_new)
                    before, warned = warned, warnings_of(site, source, fetched.parsed)
                    for warning in warned if warned != before else []:
                        log.warning("a feed was read with a warning", warning=warning)
                missed = [] if fetched.fault else self._missed_days(source, feed, asked)
            elif feed and missed and caller.is_within_rate(feed):
                fetched = await caller.call_for(self._with_currency(source), feed, missed[0])
                if fetched.parsed and series_sources(persistence.engine.site)[kind] == source:
                    known = persistence.series.get(f"{kind} file", Series.empty())
                    persistence.set_series(f"{kind} file", self._kept(fetched.parsed.series.overlaid(known)))
                if not fetched.fault:
                    asked.add((feed, missed[0]))
                missed = [] if fetched.fault else self._missed_days(source, feed, asked)
            await asyncio.sleep(max(0.02, 1 / persistence.clock.speed))

    def _missed_days(
        self, source: SeriesSource, feed: Feed, asked: set[tuple[Feed, dt.date]]
    ) -> list[dt.date]:
        if not (source.is_prices and feed.address.has_date):
            return []
        persistence, now = self._persistence, self._persistence.now()
        started = now - (persistence.clock.steady() - self._started)
        days = missed_days(persistence.engine.memory.prices, feed.zone, started, now)
        return [day for day in days if (feed, day) not in asked]

    def _with_currency(self, source: SeriesSource) -> SeriesSource:
        """Return the price source with the currency that new prices must be in, if one is known.

        That is the site file's, or else that of the source's last valid prices.
        """
        if source.currency is None and self._currency and self._currency[0] == source:
            return source._replace(currency=self._currency[1])
        return source

    def _note_currency(self, source: SeriesSource, parsed: Parsed) -> None:
        if parsed.currency:
            self._currency = source, parsed.currency

    def _checked(self, source: SeriesSource, parsed: Parsed, name: str, written_at: float) -> Parsed:
        if source.is_prices:
            parsed = checked_prices(parsed, name, self._with_currency(source).currency, written_at)
            self._note_currency(source, parsed)
        return parsed

    def _add_fetched(self, kind: str, series: Series, is_new: bool) -> None:
        """Merge fetched prices or a solar forecast over the known values, and give the engine the result.

        Each response covers only a day or two. The series is stored under the same name as one from a file.
        `is_new` means that the feed's address has changed, so the known future values are dropped first.
        """
        name = f"{kind} file"
        known = self._persistence.series.get(name, Series.empty())
        if is_new:  # Drop the previous source's future values, which could otherwise outlive it.
            known = known.between(-inf, self._persistence.now())
        self._persistence.set_series(name, self._kept(known.overlaid(series)))

    async def _read_file(self, source: SeriesSource, written_at: float) -> Series:
        if source.path is None:
            return Series.empty()
        parsed: Parsed = await asyncio.to_thread(source.reader, source.path, source.options)
        parsed = self._checked(source, parsed, str(source.path), written_at)
        for warning in warnings_of(self._persistence.engine.site, source, parsed):
            log.warning("a file was read with a warning", warning=warning)
        return parsed.series

    def _kept(self, series: Series, *, is_file: bool = False) -> Series:
        """Return a price or forecast series trimmed to run from `RECALL_S` before today to `AHEAD_S` after.

        While the clock may be wrong, only a series from a file is trimmed, because only a file can be read
        again.
        """
        if self._persistence.clock_is_suspect and not is_file:
            return series
        today = self._persistence.now() // DAY * DAY
        return series.between(today - RECALL_S, today + AHEAD_S)

    def _fail(self, kind: str, source: str, error: BadInput) -> None:
        self._faults[kind, source] = str(error).rstrip(".") + ".", self._persistence.clock.steady()


def _continued(known: Series | None, new: Series) -> Series:
    """Return a price file's `new` series, preceded by the `known` market prices if those run up to its start.

    A script may overwrite the file with tomorrow's prices while today's are still needed. Without such
    prices, `new` is returned alone.
    """
    if known is None or not len(new):
        return new
    start = float(new.starts[0])
    leading = known.between(start - DAY, start)
    is_continued = leading.end == start and is_from_a_market(leading.values)
    return known.between(-inf, start).overlaid(new) if is_continued else new


def _modified_at(path: Path | None) -> float:
    try:
        return path.stat().st_mtime if path else inf
    except OSError:
        return inf


def _stamp(path: Path | None) -> object:
    try:
        return path and ((status := path.stat()).st_ino, status.st_ctime_ns, status.st_size)
    except OSError:
        return None


def _id_in(payload: bytes) -> str | int | None:
    try:
        fields = json.loads(payload) if len(payload) < 1_000_000 else None
    except (ValueError, RecursionError):
        return None
    return echo_id(fields) if isinstance(fields, dict) else None
