"""Describe the price and solar forecast sources that a site file names, with their reading options."""

import re
from collections.abc import Callable
from datetime import tzinfo
from pathlib import Path
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from controller.errors import BadInput
from controller.files.currencies import may_be_the_same
from controller.files.read import Parsed, ReadOptions, Source, read_prices, read_solar
from controller.files.units import currency_in
from controller.site.model import Site
from controller.site.price_checks import checked_prices
from controller.site.tariff_warnings import highest_likely_price
from drivers.units import DAY, HOUR, MINUTE
from drivers.web.address import WebAddress


class Feed(NamedTuple):
    """The settings for fetching prices or a solar forecast: web address, credentials and request limits."""

    address: WebAddress
    zone: tzinfo
    """The time zone of the dates that are filled into the address."""
    key_file: Path | None = None
    ca_file: Path | None = None
    refresh_s: float = HOUR
    header: str | None = None
    """A request header in the form `name: value`, with `{key}` in the value."""
    calls_per_day: int | None = None

    @property
    def spacing_s(self) -> float:
        """The minimum seconds between two fetches that keeps to the daily quota, or 0 if there is none.

        An address with `{day}` takes two requests per fetch.
        """
        if self.calls_per_day is None:
            return 0.0
        return DAY / max(self.calls_per_day // (2 if self.address.has("day") else 1), 1)


class SeriesSource(NamedTuple):
    """The settings for one price or solar forecast series: its file or web feed, and how to parse it.

    It has neither a file nor a feed if the site file names none. The series can then come only by MQTT.
    """

    path: Path | None
    options: ReadOptions
    reader: Callable[[Source, ReadOptions], Parsed]
    feed: Feed | None = None
    currency: str | None = None
    """The code of the currency that prices must be in, where that is known."""

    @property
    def is_prices(self) -> bool:
        return self.reader is read_prices

    def read_file(self, path: Path) -> Parsed:
        """Read the whole price or solar series in `path`, past times included, with this source's options.

        Placeholder prices such as -999 are left out, and the currency is not checked. Raises `BadInput` if
        the file cannot be read, or has only placeholders.
        """
        parsed = self.reader(path, self.options)
        if self.is_prices:
            parsed = checked_prices(parsed, str(path), None, since=float(parsed.series.starts[0]))
        if not len(parsed.series):
            raise BadInput(f"{path}: it has only placeholders for prices")
        return parsed


def series_sources(site: Site) -> dict[str, SeriesSource]:
    """Return where the site gets its prices and solar forecast, under `prices` and `solar_forecast`.

    The keys are the names of the matching `in/` topics. Both are there even without a file or feed, since
    some parsing options also apply to MQTT payloads.
    """
    return {
        "prices": _source(site, site.tariff, "tariff", "prices", read_prices),
        "solar_forecast": _source(site, site.solar, "solar", "forecast", read_solar),
    }


def _source(site: Site, table: Any, heading: str, key: str, reader: Any) -> SeriesSource:
    def option(name: str) -> Any:
        return getattr(table, f"{key}_{name}", None)

    options = ReadOptions(
        zone=ZoneInfo(option("timezone")) if option("timezone") else site.zone,
        where=option("where") or (),
        prefix=f"{heading}.{key}_",
        **{
            name: option(name)
            for name in ("column", "time_column", "stamps", "unit", "date_order", "decimal")
        },
    )
    place = getattr(table, key, None)
    if not isinstance(place, WebAddress):
        return SeriesSource(place, options, reader, currency=_stated_currency(site))
    feed = Feed(
        address=place,
        zone=options.zone or site.zone,
        refresh_s=option("refresh_minutes") * MINUTE,
        **{name: option(name) for name in ("key_file", "ca_file", "header", "calls_per_day")},
    )
    return SeriesSource(None, options, reader, feed, _stated_currency(site))


def _stated_currency(site: Site) -> str | None:
    """Return the site's ISO currency code for checking price feeds, or None if it is not reliable.

    A sign such as `€` gives its code, `$` stays `$`, and `kr`, which has several codes, gives None. USD gives
    None, because it is the default and the user may never have set it.
    """
    label = site.site.currency
    code = label if re.fullmatch("[A-Z]{3}", label) else currency_in(label)
    return None if code == "USD" else code


def warnings_of(site: Site, source: SeriesSource, parsed: Parsed) -> list[str]:
    """Return a parsed series' warnings, plus one if its currency or its price unit looks wrong."""
    warnings, currency = list(parsed.warnings), site.site.currency
    median = float(np.median(parsed.series.values)) if len(parsed.series) else 0.0
    highest = highest_likely_price(currency)
    if parsed.currency and not may_be_the_same(parsed.currency, currency_in(currency) or currency):
        mismatch = f"the prices are in {parsed.currency}, but site.currency is {currency}; none is converted"
        warnings.append(mismatch + ", and the running room refuses them" * bool(source.currency))
    elif source.is_prices and highest and median > highest:
        option = source.options.spell("unit", "cents_per_kwh", "per_mwh")
        warnings.append(
            f"the median price is {median:g} {currency} a kWh; if the unit is wrong, use {option}"
        )
    return warnings
