"""Remove placeholder values from price series, and reject prices in the wrong currency."""

import re
from collections.abc import Callable, Iterator

import numpy as np

from controller.errors import BadInput
from controller.files.currencies import may_be_the_same
from controller.files.read import Download, Parsed, ReadOptions, Source, SwapLog
from controller.files.spans import utc_text
from controller.timeline.series import Series
from drivers.units import HOUR

_SHORTEST_ZEROS_S = 12 * HOUR
"""Trailing zeros this long are placeholders. Real prices can be zero around noon, but not until midnight."""
_SHORTEST_DAY_S = 20 * HOUR
"""One price of zero or less for this long is a placeholder: a day, less a clock change or zone offset."""
_MOST_TARIFF_STEPS = 6
"""A series with more different prices than this is a market's."""
_NO_VALUE = rb"null|none|nan|-?infinity|n/[ae]|--?"
_EMPTY_IN_JSON = re.compile(rb'(?i)(?<=[:,\[])\s{0,99}(?:"(?:%b|)"|%b)(?=\s*[,\]}])' % (_NO_VALUE, _NO_VALUE))
_EMPTY_IN_CSV = re.compile(rb'(?i)(?<=[,;\t]) ?("?)(?:%b|)\1(?=[,;\t\r\n]|\Z)' % _NO_VALUE)


def checked_prices(parsed: Parsed, name: str, currency: str | None, since: float) -> Parsed:
    """Return the parsed prices without placeholders for unpublished prices, with a warning for those.

    Placeholders are codes such as -999, and long runs of one zero or negative price. A run that began at or
    before `since`, in epoch seconds, is kept as real prices. The result may be empty. Raises `BadInput` if
    the prices state a currency other than `currency`, unless that is None. Messages call the source `name`.
    """
    if currency and parsed.currency and not may_be_the_same(parsed.currency, currency):
        raise BadInput(
            f"{name}: the prices are in {parsed.currency}, but {currency} is expected; "
            "get them in the currency of the tariff, and name that in site.currency"
        )
    series, warnings = parsed.series, list(parsed.warnings)
    kept = np.array([not _is_no_value_code(price) for price in series.values.tolist()], dtype=bool)
    if not kept.all():
        first = int(kept.argmin())
        warnings.append(
            f"{name}: {series.values[first]:g} at {utc_text(series.starts[first])} counts as no price"
        )
    for run in _placeholder_runs(series, since):
        kept[run] = False
        until = "on" if run.stop == len(series) else f"to {utc_text(series.starts[run.stop])}"
        warnings.append(
            f"{name}: every price from {utc_text(series.starts[run.start])} {until} is "
            f"{series.values[run.start]:g}, so those count as not yet published"
        )
    published = Series(series.starts[kept], series.ends[kept], series.values[kept])
    return parsed._replace(series=published, warnings=warnings)


def has_only_empty_rows(
    source: bytes | Download, reader: Callable[[Source, ReadOptions], Parsed | SwapLog], options: ReadOptions
) -> bool:
    """Return whether a price or solar document is well formed, but all its values are empty or null.

    Callers use this after a failed read, to tell data that is not yet published from a faulty document. The
    test is to put 0 in each empty cell, and see whether `reader` then reads all zeros. So a series that
    really is all zeros gives true too, and a swap log never does.
    """
    data = source.data if isinstance(source, Download) else source
    filled = (_EMPTY_IN_JSON if data.lstrip().startswith((b"{", b"[")) else _EMPTY_IN_CSV).sub(b"0", data)
    try:
        read = reader(source._replace(data=filled) if isinstance(source, Download) else filled, options)
    except BadInput:
        return False
    return isinstance(read, Parsed) and not read.series.values.any()


def _placeholder_runs(series: Series, since: float) -> Iterator[slice]:
    """Yield index slices of the price series where one zero or negative price stands for "not published".

    Only runs that begin after the epoch time `since` count. In market prices, which have over six different
    values, that is any run of 20 hours or more. The run that ends the series needs only 12 hours if it is of
    zeros. It also counts in a tariff with fewer prices, unless that has had such a run before.
    """
    is_first = np.diff(series.values, prepend=np.nan) != 0
    is_first[1:] |= series.starts[1:] - series.ends[:-1] > HOUR  # A clock change may leave out an hour.
    firsts = np.flatnonzero(is_first)
    stops, prices = np.append(firsts[1:], len(series)), series.values[firsts]
    lengths_s = np.add.reduceat(series.ends - series.starts, firsts)
    is_market = len(np.unique(prices)) > _MOST_TARIFF_STEPS
    is_placeholder = (prices <= 0) & (lengths_s >= _SHORTEST_DAY_S) & is_market
    if prices[-1] <= 0 and lengths_s[-1] >= (_SHORTEST_DAY_S if prices[-1] else _SHORTEST_ZEROS_S):
        # A tariff with free weekends or nights has had such a run before.
        recurs = ((prices == prices[-1]) & (lengths_s >= lengths_s[-1] - HOUR)).sum() > 1
        is_placeholder[-1] = is_market or not recurs
    for run in np.flatnonzero(is_placeholder & (series.starts[firsts] > since)):
        yield slice(int(firsts[run]), int(stops[run]))


def _is_no_value_code(price: float) -> bool:
    """Return whether a price is a "no value" code such as -999 or -9999, whether per kWh or per MWh."""
    return price < -0.9 and re.fullmatch("9{3,}", f"{-price:.10g}".replace(".", "").lstrip("0")) is not None
