"""Fetch a web feed once and parse the response. API keys are removed from all messages."""

import datetime as dt
from collections.abc import Callable, Iterator
from math import inf
from typing import NamedTuple, TypeVar

from controller.errors import BadInput
from controller.files.currencies import may_be_the_same
from controller.files.read import Download, Parsed, ReadOptions, Source, SwapLog
from controller.files.spans import utc_text
from controller.service.unpublished import has_no_rows
from controller.site.price_checks import checked_prices, has_only_empty_rows
from controller.site.series import Feed, SeriesSource
from controller.timeline.wall import midnight
from drivers.secrets import SecretError, read_secret
from drivers.web.failure import DownloadFailed

TIMEOUT_S = 30.0
Read = TypeVar("Read", Parsed, SwapLog)


class Fetched(NamedTuple):
    """The result of fetching a price or solar feed: the parsed series, or an error's text, or both.

    It has both if today's request worked and tomorrow's failed. `retry_after_s` is the pause that the server
    asked for.
    """

    parsed: Parsed | None
    fault: str | None = None
    retry_after_s: float = 0.0


def fetch_series(source: SeriesSource, feed: Feed, now: float, timeout_s: float = TIMEOUT_S) -> Fetched:
    """Fetch and check a feed's current series. This call blocks.

    A failed download or a bad response is returned as the result's `fault`. A response with no values for the
    future is a fault, unless they are simply not yet published.
    """
    parts: list[Parsed] = []
    fault, wait_s = None, 0.0
    try:
        for part in fetch(feed, source.reader, source.options, now, timeout_s):
            currency = source.currency or (parts[0].currency if parts else None)
            checked = checked_prices(part, str(feed.address), currency, -inf) if source.is_prices else part
            if not len(checked.series) and part.series.starts[0] <= now:
                raise BadInput(f"{feed.address}: the reply has only placeholders, such as zeros, for prices")
            parts.append(checked)
    except (BadInput, DownloadFailed) as error:
        fault, wait_s = str(error), error.retry_after_s if isinstance(error, DownloadFailed) else 0.0
    if not parts or (end := (parsed := joined(parts)).series.end) is None:
        return Fetched(None, fault, wait_s)
    if end <= now and not fault:
        return Fetched(None, f"{feed.address}: the reply is out of date: it ends at {utc_text(end)}")
    return Fetched(parsed, fault, wait_s)


def fetch_past(source: SeriesSource, feed: Feed, day: dt.date, timeout_s: float) -> Fetched:
    """Fetch the prices of a past day. A fault is reported only if a later retry might succeed.

    A day that the server lacks or that cannot be parsed gives neither prices nor a fault.
    """
    try:
        parsed = next(fetch(feed, source.reader, source.options, midnight(feed.zone, day), timeout_s))
        return Fetched(checked_prices(parsed, str(feed.address), source.currency, -inf))
    except DownloadFailed as failure:
        return Fetched(None, None if failure.status in (400, 404) else str(failure), failure.retry_after_s)
    except BadInput:
        return Fetched(None)


def joined(days: list[Parsed]) -> Parsed:
    """Merge today's and tomorrow's responses into one. Raises `BadInput` if their currencies differ."""
    first, last = days[0], days[-1]
    if first is last:
        return first
    if first.currency and last.currency and not may_be_the_same(first.currency, last.currency):
        raise BadInput(f"today's prices are in {first.currency}, but tomorrow's are in {last.currency}")
    warnings = list(dict.fromkeys(first.warnings + last.warnings))
    return Parsed(first.series.overlaid(last.series), warnings, first.currency)


def fetch(
    feed: Feed,
    reader: Callable[[Source, ReadOptions], Read],
    options: ReadOptions,
    now: float,
    timeout_s: float = TIMEOUT_S,
) -> Iterator[Read]:
    """Download and parse a feed, and yield one result per response.

    An address with `{day}` is requested for today, and for tomorrow if that is published. Raises
    `DownloadFailed`, or `BadInput` for a response that cannot be parsed.
    """
    from drivers.web.download import download  # Imported late, as it is large and rarely used.

    address, today = feed.address, dt.datetime.fromtimestamp(now, feed.zone).date()
    try:
        key = read_secret(feed.key_file) if feed.key_file else ""
    except SecretError as error:
        raise BadInput(f"{address}: no key: {error}") from None
    header, _, value = (feed.header or "").partition(":")
    headers = {header: value.replace("{key}", key).strip()} if header else {}
    last_reply = b""
    for day in [today, today + dt.timedelta(1)] if address.has("day") else [today]:
        name = f"{address}, for {day}" if address.has("day") else str(address)
        try:
            data = download(address.filled(today, day, feed.zone, key), timeout_s, feed.ca_file, headers)
        except DownloadFailed as failure:
            if day != today and failure.status == 404:
                return
            raise DownloadFailed(f"{name}: {failure}", failure.status, failure.retry_after_s) from None
        try:
            if not data.strip():
                raise BadInput(f"{name}: the reply is empty")
            read = reader(Download(name, data), options)
        except BadInput as error:
            is_unfilled = has_only_empty_rows(Download(name, data), reader, options)
            if day != today and (is_unfilled or has_no_rows(data, last_reply)):
                return
            message = f"{name}: the reply has rows, but no values yet" if is_unfilled else str(error)
            raise BadInput(address.without_keys(message, key)) from None
        last_reply = data
        yield read._replace(warnings=[address.without_keys(warning, key) for warning in read.warnings])
