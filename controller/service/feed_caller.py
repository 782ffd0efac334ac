"""Fetch one web feed in a thread whenever it is due, and remember the request times across restarts."""

import asyncio
import contextlib
import datetime as dt
import hashlib
import threading
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass, field, replace
from math import inf
from pathlib import Path

import structlog
from pydantic import TypeAdapter

from controller.service.feed_pace import FeedPace, pause_s
from controller.service.fetching import TIMEOUT_S, Fetched, fetch_past, fetch_series
from controller.site.series import Feed, SeriesSource
from drivers.clock import Clock

_SHORTEST_TIMEOUT_S = 2.0
"""The minimum timeout in real seconds, because an accelerated clock does not speed up the network."""

log = structlog.get_logger()


@dataclass(frozen=True)
class _Notes:
    host: str = ""
    pace: FeedPace = field(default_factory=FeedPace)
    fault: str | None = None
    values_from: str = ""
    """A hash of the address that last returned values."""
    written_at: float = 0.0


_NOTES = TypeAdapter(_Notes)


class FeedCaller:
    """Makes the requests to one price or solar feed, and says when the next is due under its rate limits.

    The request times and the last fault are kept in a file, so that they survive a restart.
    """

    def __init__(self, notes_file: Path, clock: Clock) -> None:
        self._file, self._clock = notes_file, clock
        self._started, self._written_at, self._age_s = clock.steady(), inf, 0.0
        self._notes = self._load()
        self._source: SeriesSource | None = None
        self._failures, self._due = 0, -inf
        self.has_tried = False

    @property
    def fault(self) -> str | None:
        return self._notes.fault

    def follow_step(self) -> None:
        """After a jump of the system clock, make the feed due, as it may have been read for the wrong day.

        The rate limit still applies. The ages of the requests from before the daemon's start, which it
        counts, are worked out again with the new time.
        """
        clock, self._due, self._failures = self._clock, -inf, 0
        age_s = max(0.0, clock.now() - (clock.steady() - self._started) - self._written_at)
        self._notes = replace(self._notes, pace=self._notes.pace.aged(age_s - self._age_s, self._started))
        self._age_s = age_s

    def is_due(self, source: SeriesSource, feed: Feed) -> bool:
        """Whether to fetch the feed now. A changed source is due as soon as the rate limit allows."""
        if source != self._source:
            self._source, self._failures, self._due = source, 0, -inf
            if str(feed.address) != self._notes.host:
                self._notes = _Notes(str(feed.address), values_from=self._notes.values_from)
        return self._clock.steady() >= max(self._due, self._notes.pace.earliest(feed.spacing_s))

    def is_within_rate(self, feed: Feed) -> bool:
        return self._clock.steady() >= self._notes.pace.earliest(feed.spacing_s)

    async def call(self, source: SeriesSource, feed: Feed) -> tuple[Fetched, bool]:
        """Fetch the feed's current series. Return the result, and whether it came from a new address.

        A failure is returned in the result. This also sets when the next fetch is due, and saves the
        request's time and any fault to a file. The caller must check `is_due` first, since this does not wait
        for the rate limit.
        """
        clock = self._clock
        fetched = await self._try(feed, lambda timeout_s: fetch_series(source, feed, clock.now(), timeout_s))
        self._failures = self._failures + 1 if fetched.fault else 0
        self._due = clock.steady() + pause_s(self._failures, feed.refresh_s)
        before = self._notes
        pace = before.pace.told_to_wait(clock.steady(), fetched.retry_after_s)
        if fetched.fault:
            wait_s = round(max(self._due, pace.earliest(feed.spacing_s)) - clock.steady())
            log.warning("a feed failed", error=fetched.fault, next_try_in_s=wait_s)
        elif before.fault or not self.has_tried:
            log.info("a feed was read", feed=str(feed.address))
        digest = hashlib.sha256(feed.address.template.encode()).hexdigest()[:8]
        values_from = digest if fetched.parsed else before.values_from
        await self._note(replace(before, pace=pace, fault=fetched.fault, values_from=values_from))
        self.has_tried = True
        return fetched, values_from != before.values_from

    async def call_for(self, source: SeriesSource, feed: Feed, day: dt.date) -> Fetched:
        """Fetch a past day's prices. This counts towards the rate limit, but a failure raises no alarm.

        The caller must check `is_within_rate` first.
        """
        fetched = await self._try(feed, lambda timeout_s: fetch_past(source, feed, day, timeout_s))
        log.info(
            "a feed was called for a past day", day=str(day), read=bool(fetched.parsed), error=fetched.fault
        )
        pace = self._notes.pace.told_to_wait(self._clock.steady(), fetched.retry_after_s)
        await self._note(replace(self._notes, pace=pace))
        return fetched

    async def _try(self, feed: Feed, fetch: Callable[[float], Fetched]) -> Fetched:
        # Save the attempt first, so that a daemon that keeps crashing here still keeps the rate limit.
        await self._note(replace(self._notes, pace=self._notes.pace.tried(self._clock.steady())))
        timeout_s = max(_SHORTEST_TIMEOUT_S, TIMEOUT_S / self._clock.speed)
        try:
            return await _in_own_thread(lambda: fetch(timeout_s))
        except Exception as error:
            # No response may crash the daemon. The error's text is left out, as it could hold the address.
            return Fetched(None, f"{feed.address}: the call failed with {type(error).__name__}")

    async def _note(self, notes: _Notes) -> None:
        """Adopt `notes` as the feed's request times and last fault, and save them. Write errors are ignored.

        The file's times are relative to now, since the monotonic clock resets at boot.
        """
        relative = replace(
            notes, pace=notes.pace.shifted(-self._clock.steady()), written_at=self._clock.now()
        )
        await asyncio.to_thread(self._write, _NOTES.dump_json(relative))
        self._notes = notes

    def _write(self, text: bytes) -> None:
        # A full disk has its own alarm, and is no reason to go without prices.
        with contextlib.suppress(OSError):
            (draft := self._file.with_suffix(".new")).write_bytes(text)
            draft.replace(self._file)

    def _load(self) -> _Notes:
        try:
            notes = _NOTES.validate_json(self._file.read_bytes())
        except (OSError, ValueError):
            return _Notes()
        self._written_at, self._age_s = notes.written_at, max(0.0, self._clock.now() - notes.written_at)
        return replace(notes, pace=notes.pace.shifted(self._started - self._age_s))


async def _in_own_thread(work: Callable[[], Fetched]) -> Fetched:
    """Run the blocking call `work` in a daemon thread, and return its result or raise its exception.

    The threads of `asyncio.to_thread` are joined at exit, so a slow server would delay a shutdown.
    """
    result: Future[Fetched] = Future()
    result.set_running_or_notify_cancel()

    def run() -> None:
        try:
            result.set_result(work())
        except Exception as error:
            result.set_exception(error)

    threading.Thread(target=run, name="feed", daemon=True).start()
    return await asyncio.wrap_future(result)
