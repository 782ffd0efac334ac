"""Check a grid meter's reading against the sun and the chargers, for `check --probe`. No I/O.

The building's load is the import, plus the sun, less the chargers. It cannot be negative.
"""

from typing import NamedTuple

from drivers.power.source import PowerSource, Source

_TOLERANCE_KW = 0.5
_TOLERANCE = 0.1
"""The share of the sun and the chargers' load that is allowed for, since they are read at other moments."""
_LEAST_SITE_KW = 0.5
"""A whole site that draws or exports less than this is more likely to be read in the wrong unit."""


class SitePower(NamedTuple):
    """The grid import, the chargers' load and the range of solar output, in kW, that `check --probe` read.

    The least solar output is the sum of the inverters that were read. If any was not, the most is the plant's
    rating, or infinity without one.
    """

    import_kw: float
    chargers_kw: float
    least_solar_kw: float
    most_solar_kw: float
    """More than `least_solar_kw` if an inverter could not be read."""


class Doubt(NamedTuple):
    """A suspected mistake in the grid meter's settings. It `is_certain` if the reading is impossible."""

    is_certain: bool
    cause: str


def check_balance(power: SitePower, meter: Source) -> Doubt | None:
    """Check the grid meter's reading against the solar output and the chargers' load. None if it fits.

    Otherwise return the likely mistake with its remedy: a reversed sign, kW read as W, or a meter that reads
    too low. An uncertain `Doubt` is also returned if the solar output leaves the sign open.
    """
    import_kw, turn = power.import_kw, f"set sign = {-meter.sign}"
    is_possible = _fits(import_kw, power, power.most_solar_kw)
    if 0 < abs(import_kw) < _LEAST_SITE_KW:
        remedy = 'set unit = "kW"' if isinstance(meter, PowerSource) else "multiply the map's `scale` by 1000"
        cause = f"very little for a whole site: if the meter shows {abs(import_kw) * 1000:.4g} kW, {remedy}"
        return Doubt(not is_possible, f"kW read as W? That is {cause}")
    if import_kw < 0 and not is_possible:
        cause = f"the site cannot export {-import_kw:.4g} kW with {power.most_solar_kw:.4g} kW of sun"
        return Doubt(
            True, f"reversed sign: {cause}, so {turn}. If it has another generator, add that to [solar]"
        )
    if not is_possible:
        cause = f"the chargers alone draw {power.chargers_kw:.4g} kW"
        return Doubt(
            True, f"too low: {cause}. The meter must count them too, and know its transformers' ratio"
        )
    if import_kw < 0 and not _fits(import_kw, power, power.least_solar_kw):
        return Doubt(False, f"it reads as export, and the sun is not known: if the site is importing, {turn}")
    if import_kw and power.least_solar_kw > _TOLERANCE_KW and _fits(-import_kw, power, power.least_solar_kw):
        now, other = ("export", "import") if import_kw < 0 else ("import", "export")
        return Doubt(
            False, f"in this sun either sign is possible: it reads as {now}; if it is {other}, {turn}"
        )
    return None


def _fits(import_kw: float, power: SitePower, solar_kw: float) -> bool:
    tolerance_kw = _TOLERANCE_KW + _TOLERANCE * (power.chargers_kw + power.least_solar_kw)
    return import_kw + solar_kw - power.chargers_kw >= -tolerance_kw
