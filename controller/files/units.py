"""Recognise units and currencies in headings and cells."""

import re
import unicodedata
from typing import NamedTuple

from controller.files import words
from controller.files.currencies import ANY_DOLLAR

PRICE_UNITS = ("per_kwh", "cents_per_kwh", "per_mwh")
ENERGY_UNITS = ("Wh", "kWh", "MWh")
POWER_UNITS = ("W", "kW", "MW", *ENERGY_UNITS)
SCALE = {
    "per_kwh": 1.0, "cents_per_kwh": 0.01, "per_mwh": 0.001,
    "W": 0.001, "kW": 1.0, "MW": 1000.0, "Wh": 0.001, "kWh": 1.0, "MWh": 1000.0,
}  # fmt: skip
"""The factor that converts each unit to a price per kWh, to kW, or to kWh."""

_CODES = (
    "eur|usd|gbp|chf|sek|nok|dkk|isk|pln|czk|huf|ron|bgn|rsd|uah|try|cad|aud|nzd|jpy|cny|krw|inr|sgd|zar"
    "|brl|mxn|clp|cop|ars|pen"
)
_SIGNS = str.maketrans(
    {
        "€": " eur ",
        "£": " gbp ",
        "$": " dollar ",
        "¢": " cent ",
        "ø": "o",
        "Ø": "o",
        "ł": "l",
        "Ł": "L",
        "/": " per ",
    }
)
_MONEY = rf"{_CODES}|euros?|dollars?|kr|zl|kc|ft|fr"
_CENTS = r"c|cts?|(?:euro?)?cents?|eurct|centimes?|centimos?|centavos?|snt|p|pence|gbx|ore|rp|rappen|gr"
_POWER_UNIT_NAMED = {"watt": "W", "watts": "W"} | {unit.lower(): unit for unit in POWER_UNITS}


class Convention(NamedTuple):
    """The unit and timing that a data provider documents for a field, such as kW for Solcast's `pv_estimate`.

    It is used because the data itself does not state them.
    """

    unit: str
    since_previous: bool = False
    """Whether a value covers the time from the previous row to its own."""


_CONVENTIONS = {
    r"entry per area .+": Convention("per_mwh"),  # Nord Pool
    r"value inc vat": Convention("cents_per_kwh"),  # Octopus Energy
    r"pv estimate": Convention("kW"),  # Solcast
    r"watt hours period": Convention("Wh", since_previous=True),  # Forecast.Solar
}


def convention(heading: str) -> Convention | None:
    """Return the documented unit and timing of a known data provider's field with this heading, or None."""
    return next((known for name, known in _CONVENTIONS.items() if words.matches_whole(heading, name)), None)


def _spelt_out(text: str) -> str:
    """The text as lower-case words, with signs spelt out: `€/MWh` gives `eur per mwh`."""
    spelt = words.plain(unicodedata.normalize("NFKC", text[:300]).translate(_SIGNS))
    # "k W", "kilo watt" and "kW h" must not pass for W or kW.
    spelt = re.sub(r"\b(k|m|kilo|mega) ?(?:w|watts?)(?=h?\b)", lambda unit: f"{unit[1][0]}w", spelt)
    return re.sub(r"\b([km]?w)(?:atts?)? (?:h|hours?)\b", r"\1h", spelt)


def price_unit(text: str) -> str | None:
    """Return the price unit that a heading or cell states: `per_kwh`, `cents_per_kwh`, `per_mwh` or None.

    An unknown word before `/kWh` gives None, because it may be a hundredth of a currency.
    """
    found = re.fullmatch(r"(.*?) ?\b(?:(per|pro|par|por|je) )?([km])wh\b(.*)", _spelt_out(text))
    if not found:
        return None
    before, per, size, after = found.groups()
    if re.search(rf"\b(?:{_CENTS})(?: (?:{_MONEY}))?$", before):
        return "cents_per_kwh" if size == "k" else None
    if re.search(r"\b(?:cents?|ct|pence|ore|rp)\b", f"{before} {after}"):
        return None
    if re.search(rf"\b(?:{_MONEY}|{words.PRICE}|cost|value)$", before) or (per and not before):
        return f"per_{size}wh"
    return None


def power_unit(text: str, after_digits: bool = True) -> str | None:
    """Return the unit of power or energy that a heading or cell states, such as `kW` or `Wh`.

    Returns None for no unit or several. A plant's size, as in `60 kW`, never counts. With `after_digits`, a
    unit that follows a numbered name counts too, as in `PV1 kW`.
    """
    # In "60 kW roof" the unit belongs to the size of the plant. But no plant is sized in kWh, and in
    # "PV1 kW" the digit is part of a name.
    spelt = _spelt_out(re.sub(r"(?i)\d ?[km]?wh?\b", "", text[:300]))
    found = {_POWER_UNIT_NAMED[word] for word in spelt.split() if word in _POWER_UNIT_NAMED}
    last = re.search(r"(?i)(?:\d ?([km]?wh)|[a-z#]\d+ ([km]?w))\W*$", text[:300])
    if not found and after_digits and last:
        found = {_POWER_UNIT_NAMED[(last[1] or last[2]).lower()]}
    return found.pop() if len(found) == 1 and not re.search(r"\b(?:per|m2)\b", spelt) else None


def currency_in(text: str) -> str | None:
    """The ISO code of the currency that the text mentions, or None. A bare `$` gives `ANY_DOLLAR`."""
    spelt = _spelt_out(text)
    if found := re.search(rf"\b({_CODES})(?:o|os|ct|o?cents?)?\b", spelt):
        return found[1].upper()
    # Without its accent, a sign could be any abbreviation, so it counts only where it is a price's unit.
    for sign, unaccented, code in (("zł", "zl", "PLN"), ("kč", "kc", "CZK")):
        if re.search(rf"\b{sign}\b", text[:300].casefold()) or re.search(rf"\b{unaccented} per\b", spelt):
            return code
    return ANY_DOLLAR if re.search(r"\bdollars?(?: per\b|$)", spelt) else None


def is_only_a_unit(text: str) -> bool:
    """Whether the text is nothing but a unit of price, power or energy, or a currency."""
    unit = rf"(?:in )?(?:(?:{_CENTS}) )?(?:(?:{_MONEY}|{_CENTS}) )?(?:(?:per|pro) )?[km]?wh?"
    return re.fullmatch(unit, _spelt_out(text)) is not None or is_only_money(text)


def is_only_money(text: str) -> bool:
    """Whether the text is nothing but a currency's code, sign or name."""
    return re.fullmatch(_MONEY, _spelt_out(text)) is not None
