"""Prices and solar forecasts, from files and from MQTT. A bad one never replaces the last good one."""

import asyncio
import json
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import structlog

from controller.errors import BadInput
from controller.files.read import Parsed
from controller.forecast.memory import RECALL_S
from controller.protocol.events import echo_id
from controller.protocol.payloads import AlarmCode, Reply
from controller.service.persistence import Persistence
from controller.site.series import SeriesSource, series_sources, warnings_of
from controller.timeline.series import Series
from controller.views.alarms import Trouble
from drivers.units import DAY, HOUR

AHEAD_S = 60 * DAY
"""How much of the future is kept. Files are read again each day, so a longer one is never cut short."""
RUNNING_OUT_S = 6 * HOUR
"""Day-ahead prices always reach at least eleven hours ahead."""
_ALARMS: dict[str, AlarmCode] = {"prices": "prices_bad", "solar_forecast": "forecast_bad"}
KINDS = tuple(_ALARMS)

log = structlog.get_logger()


class Feeds:
    def __init__(self, persistence: Persistence) -> None:
        self._persistence = persistence
        self._read_as: dict[str, object] = {}
        self._faults: dict[tuple[str, str], tuple[str, float]] = {}

    async def refresh_files(self) -> None:
        """Read each file that has changed."""
        for kind, source in series_sources(self._persistence.engine.site).items():
            version = source, _stamp(source.path), self._persistence.now() // DAY
            if version == self._read_as.get(kind):
                continue
            self._read_as[kind] = version
            try:
                series = self._kept(await self._read_file(source))
            except BadInput as error:
                self._fail(kind, "file", error)
            else:
                self._faults.pop((kind, "file"), None)
                self._persistence.set_series(f"{kind} file", series)

    def take(self, kind: str, payload: bytes) -> Reply:
        """A series from MQTT, laid over those that came before."""
        site, name = self._persistence.engine.site, f"{kind} mqtt"
        source = series_sources(site)[kind]
        try:
            parsed = source.reader(payload, replace(source.options, prefix="", column=None))
        except BadInput as error:
            self._fail(kind, "mqtt", error)
            return Reply(id=_id_in(payload), ok=False, error=str(error))
        self._faults.pop((kind, "mqtt"), None)
        known = self._persistence.series.get(name, Series.empty())
        self._persistence.set_series(name, self._kept(known.overlaid(parsed.series)))
        return Reply(id=_id_in(payload), ok=True, warning="; ".join(warnings_of(site, parsed)) or None)

    def troubles(self, now: float) -> Iterator[Trouble]:
        for (kind, source), (fault, since) in self._faults.items():
            # A sender may never come back to put its message right, whereas a file stays bad.
            if source == "file" or self._persistence.clock.steady() - since < DAY:
                yield Trouble(_ALARMS[kind], source, f"{fault} The last good values stay in use.")
        engine = self._persistence.engine
        end = engine.memory.prices.end
        relied_on = engine.site.tariff.prices is not None or (end is not None and end > now - 7 * DAY)
        if relied_on and (end is None or end < now + RUNNING_OUT_S):
            when = "have run out" if end is None or end <= now else f"end at {engine.site.local(end):%H:%M}"
            yield Trouble("prices_run_out", None, f"The prices {when}. Supply new ones.")

    async def _read_file(self, source: SeriesSource) -> Series:
        if source.path is None:
            return Series.empty()
        parsed: Parsed = await asyncio.to_thread(source.reader, source.path, source.options)
        for warning in warnings_of(self._persistence.engine.site, parsed):
            log.warning("a file was read with a warning", warning=warning)
        return parsed.series

    def _kept(self, series: Series) -> Series:
        today = self._persistence.now() // DAY * DAY
        return series.between(today - RECALL_S, today + AHEAD_S)

    def _fail(self, kind: str, source: str, error: BadInput) -> None:
        self._faults[kind, source] = str(error).rstrip(".") + ".", self._persistence.clock.steady()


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
