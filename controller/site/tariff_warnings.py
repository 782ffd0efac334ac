"""Warn about tariff settings that are valid but probably mistaken, such as prices given in cents."""

import json
from collections.abc import Iterator

from controller.site.model import Site
from controller.site.public_holidays import SPANISH_TARIFF_HOLIDAYS

_HIGHEST_LIKELY = {
    **dict.fromkeys(("EUR", "USD", "GBP", "CHF", "CAD", "AUD", "NZD", "SGD", "€", "$", "£"), 2.0),
    **dict.fromkeys(("PLN", "RON", "BRL", "CNY"), 6.0),
    **dict.fromkeys(("SEK", "NOK", "DKK", "ZAR", "MXN"), 15.0),
}
"""The highest plausible price per kWh in each currency. A higher one is probably in cents."""
_WIDEST_LIKELY_RATIO = 25
"""The highest plausible ratio between two prices of one tariff, used for unlisted currencies."""


def highest_likely_price(currency: str) -> float | None:
    """Return the highest plausible price per kWh in this currency, or None if that is not known."""
    return _HIGHEST_LIKELY.get(currency.upper())


def tariff_warnings(site: Site) -> Iterator[str]:
    """Yield warnings about prices that seem to be in cents, and holidays that Spain's tariffs do not have."""
    yield from _prices_in_cents(site)
    place = site.site.holidays
    if isinstance(place, str) and place.partition("-")[0] == "ES":
        yield (
            f'site.holidays = "{place}" has days that Spain\'s access tariffs bill as working days, such '
            f"as Good Friday; for those tariffs write holidays = {json.dumps(SPANISH_TARIFF_HOLIDAYS)}"
        )


def _prices_in_cents(site: Site) -> Iterator[str]:
    tariff, currency = site.tariff, site.site.currency
    prices = {"price_per_kwh": tariff.price_per_kwh}
    prices |= {f"periods[{n}].price_per_kwh": each.price_per_kwh for n, each in enumerate(tariff.periods, 1)}
    parts = {"surcharge_per_kwh": tariff.surcharge_per_kwh, "solar_price_per_kwh": tariff.solar_price_per_kwh}
    parts |= {f"fees[{n}].price_per_kwh": each.price_per_kwh for n, each in enumerate(tariff.fees, 1)}
    lowest = min((price for price in prices.values() if price > 0), default=float("inf"))
    highest = highest_likely_price(currency) or max(lowest * _WIDEST_LIKELY_RATIO, 2.0)
    for key, price in (prices | parts).items():
        if abs(price) > (highest if key in prices else highest / 2):
            yield (
                f"tariff.{key} is {price:g} {currency} a kWh; if that is in cents, write {price / 100:g}, "
                "and if it is in another currency, set site.currency"
            )
