"""Choose the column that holds the prices or the power, and determine its unit and currency."""

import re
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from controller.files import units, words
from controller.files.asked import asked_values
from controller.files.currencies import ANY_DOLLAR, may_be_the_same
from controller.files.numbers import Numbers, looks_numeric
from controller.files.options import ReadOptions
from controller.files.table import Table, is_missing, listed, quoted
from controller.files.time_columns import TimeColumns
from controller.files.times import is_pvgis


class Measure(NamedTuple):
    """The heading words and units by which the column of one quantity is recognised: price, solar or load."""

    noun: str
    heading_words: str
    other_words: str
    """Words that mark a heading as some other quantity."""
    unit_in: Callable[[str], str | None]
    unit_options: tuple[str, ...]
    own_unit: str
    """The unit in which `chargeroom preview` prints the quantity."""


PRICE = Measure(
    "price",
    words.PRICE,
    f"{words.WEATHER}|{words.DEMAND}|{words.POWER}|[km]?wh?",
    units.price_unit,
    units.PRICE_UNITS,
    "per_kwh",
)
POWER = Measure(
    "power",
    words.POWER,
    f"{words.WEATHER}|{words.DEMAND}|{words.PRICE}|power factor",
    units.power_unit,
    units.POWER_UNITS,
    "kW",
)
LOAD = POWER._replace(
    heading_words=f"power|{words.DEMAND}", other_words=f"{words.WEATHER}|{words.PRICE}|pv|solar|power factor"
)


def value_column(table: Table, times: TimeColumns, quantity: Measure, options: ReadOptions) -> int:
    """Return the index of the column with the prices or power: the option `column`, or the best by heading.

    For power, a total is preferred to numbered parts such as `PV1 kW`. Passing over an equally likely column
    adds a warning to the table. Raises `BadInput` if there is no clear choice.
    """
    asked = asked_values(table, options)
    if asked is not None:
        if asked in times.used and not any(map(looks_numeric, table.sample(asked))):
            raise table.fault(f"column {table.names([asked])} holds the times, not the {quantity.noun}")
        return asked
    others = [column for column in range(len(table.headings)) if column not in times.used]
    numeric = [column for column in others if any(map(looks_numeric, table.sample(column)))]
    # Columns with no numbers take part, so that a broken one is reported and not passed over.
    ranks = {column: _rank(table, column, times, quantity, column in numeric) for column in others}
    best = max(ranks.values(), default=0)
    found = [column for column in others if ranks[column] == best]
    if (
        len(found) > 1
        and len(filled := [column for column in found if table.sample(column)]) == 1
        and best > 1
    ):
        empty = table.names(column for column in found if column not in filled)
        table.warnings.add(f"{table.source}: {empty} is empty, so {table.names(filled)} is read")
        found = filled
    if quantity is not PRICE and (whole := _total_column(table, ranks, times, quantity)) is not None:
        if parts := [column for column in found if column != whole]:
            table.warnings.add(
                f"{table.source}: {table.names([whole])} is read, and not {table.names(parts)}. "
                f"If that is wrong, name the column with {options.spell('column')}."
            )
        return whole
    # Where rows are picked by what they measure, the values have a heading such as "Volume".
    if options.where and quantity is not PRICE and len(numeric) == 1 and best == 0:
        return numeric[0]
    if len(found) == 1 and (best > 1 or (best and len(numeric) == 1)):
        return found[0]
    if best > 1:
        cause = f"several columns could hold the {quantity.noun}: {table.names(found)}"
    else:
        cause = f"it has no {quantity.noun} column that is known by its heading, among {table.names()}"
        if any(words.says(heading, words.WEATHER) for heading in table.headings):
            cause += f". Irradiance and other weather data are not {quantity.noun}"
    remedy = f"Name the right column with {options.spell('column')}."
    if quantity is not PRICE and options.prefix.startswith("--") and len(numeric) > 1:
        remedy += " If each holds a part, such as one tariff or one inverter, repeat it to add them."
    raise table.fault(f"{cause}. {remedy}")


def _total_column(table: Table, ranks: dict[int, int], times: TimeColumns, quantity: Measure) -> int | None:
    """Return the index of the column with the total power, as against its numbered parts such as `PV1 kW`.

    `ranks` maps column indexes to their scores as a power column. The likely ones are scored again, ignoring
    units that follow a numbered name. Returns None if no single column with values is then best.
    """
    unnumbered = quantity._replace(unit_in=partial(units.power_unit, after_digits=False))
    ranks = {
        column: _rank(table, column, times, unnumbered, any(map(looks_numeric, table.sample(column))))
        for column, rank in ranks.items()
        if rank > 1
    }
    best = max([2, *ranks.values()])
    found = [column for column in ranks if ranks[column] == best]
    return found[0] if len(found) == 1 and table.sample(found[0]) else None


def _rank(table: Table, column: int, times: TimeColumns, quantity: Measure, is_numeric: bool) -> int:
    """Score how likely a column is to hold the prices or power that `quantity` describes, from 0 to 4.

    4 is a known provider's field, 3 a heading that names the quantity or its unit, 2 the heading `value`, and
    1 any other column of numbers. 0 is anything else, including numbers whose heading names another quantity.
    `is_numeric` says whether the column holds numbers.
    """
    heading = table.headings[column]
    if words.says(heading, rf"{words.UNIT}|{words.CURRENCY}|area|zone") and not is_numeric:
        return 0
    if _customary_unit(heading, times, quantity):
        return 4
    has_unit = quantity.unit_in(heading) is not None
    is_named = has_unit or words.says(heading, quantity.heading_words)
    if words.says(heading, quantity.other_words) and not (quantity is PRICE and is_named):
        return 0
    if is_named:
        return 3 if is_numeric or has_unit or words.matches_whole(heading, quantity.heading_words) else 0
    return 2 if words.matches_whole(heading, "values?|wert") else int(is_numeric)


def _customary_unit(heading: str, times: TimeColumns, quantity: Measure) -> str | None:
    """Return the unit that a known data provider uses for this heading, such as `kW` for `pv_estimate`.

    Returns None for an unknown heading, or if the unit does not suit `quantity`. The heading `P` gives `W`
    only if `times` are in the format of PVGIS.
    """
    known = units.convention(heading)
    unit = "W" if heading.upper() == "P" and is_pvgis(times) else known.unit if known else None
    return unit if (unit in units.PRICE_UNITS) == (quantity is PRICE) else None


def unit_of(
    table: Table, column: int, numbers: Numbers, times: TimeColumns, quantity: Measure, options: ReadOptions
) -> str:
    """Return a value column's unit, such as `per_mwh` or `kW`, from its heading, cells, metadata or options.

    A unit column, or a known provider's field name, counts too. A title is the last resort, and an MQTT
    payload's own unit overrides the option. Raises `BadInput` if the other sources disagree, or if none gives
    a unit.
    """
    heading = table.headings[column]
    declared = _declared(table, column, "unit", words.UNIT)
    overruled = options.unit is not None and not options.for_payload
    for text in [*declared, *numbers.units]:
        is_money = quantity is PRICE and units.is_only_money(text)
        if not quantity.unit_in(text) and not is_money and not (overruled and text in declared):
            known = listed(quantity.unit_options)
            raise table.fault(
                f"{quoted(text)} is not a unit of {quantity.noun} such as {known}", numbers.units.get(text)
            )
    stated = {unit: text for text in [heading, *declared, *numbers.units] if (unit := quantity.unit_in(text))}
    if not stated and (customary := _customary_unit(heading, times, quantity)):
        stated = {customary: heading}
    if len(stated) > 1:
        raise table.fault(f"the file states different units: {listed(stated.values())}")
    for unit, text in stated.items():
        if overruled and options.unit != unit:
            option = options.spell("unit", str(options.unit))
            raise table.fault(f"{quoted(text)} means {unit}, against {option}. Drop or correct one of them.")
        return unit
    unit_found = options.unit or _implied_unit(table, quantity, options)
    if unit_found is None:
        example = next(iter(table.sample(column)), "")
        raise table.fault(
            f"column {quoted(heading)} does not state the unit of {quoted(example)}. "
            f"Say which with {options.spell('unit', *quantity.unit_options)}."
        )
    return unit_found


def _implied_unit(table: Table, quantity: Measure, options: ReadOptions) -> str | None:
    """Guess the unit of a table that states none, and add a warning to the table. None if there is no clue.

    The clue is a title above the headings, or the CSV layout that `chargeroom preview` prints. Titles that
    name several units give None.
    """
    # A unit with a number beside it, as in "60 kW roof", describes the plant and not the column.
    titles = [
        title
        for title in table.titles
        if not re.search(r"(?i)\d ?\S*[km]?wh?\b|[km]?wh?\b\W*\d", title[:300])
    ]
    found = {unit: f"the title {quoted(title)}" for title in titles if (unit := quantity.unit_in(title))}
    if not found and table.headings == ["start", "end", "value"] and table.line_word == "line":
        is_own_form = all(re.fullmatch(r"[-\d]{10}T[:\d]{8}Z", cells[0]) for cells in table.columns[:2])
        found = {quantity.own_unit: "the form that `chargeroom preview` prints"} if is_own_form else {}
    if len(found) != 1:
        return None
    unit, reason = found.popitem()
    remedy = f"Set {options.spell('unit')} if that is wrong."
    table.warnings.add(f"{table.source}: the unit is taken as {unit}, going by {reason}. {remedy}")
    return unit


def currency_of(table: Table, column: int, numbers: Numbers) -> str | None:
    """Return the ISO code of a price column's currency, `$` for an unspecified dollar, or None if not stated.

    It is looked for in the heading, the cells, JSON metadata, and currency and unit columns. Raises
    `BadInput` for several currencies.
    """
    declared = _declared(table, column, "currency", words.CURRENCY)
    if strays := [text for text in declared if looks_numeric(text)]:
        raise table.fault(
            f"{quoted(strays[0])} is not a currency. Does a decimal comma split the prices in two?"
        )
    texts = [table.headings[column], *declared, *_declared(table, column, "unit", words.UNIT), *numbers.units]
    found = {currency for text in texts if (currency := units.currency_in(text))}
    found |= {text for text in declared if re.fullmatch("[A-Z]{3}", text)}
    if any(may_be_the_same(ANY_DOLLAR, code) for code in found - {ANY_DOLLAR}):
        found.discard(ANY_DOLLAR)
    if len(found) > 1:
        raise table.fault(f"the prices are in different currencies: {listed(sorted(found))}")
    return found.pop() if found else None


def _declared(table: Table, column: int, topic: str, heading_words: str) -> list[str]:
    """Return the texts in which a table states a value column's unit or currency, outside that column.

    `topic` is "unit" or "currency". The texts are the JSON metadata under that key, and the distinct cells of
    any column whose heading matches the regular expression `heading_words`.
    """
    texts = [table.stated[topic]] if topic in table.stated else []
    heading_words = rf"(?:(?:price|power|value) )?(?:{heading_words})"
    headed = [c for c, heading in enumerate(table.headings) if words.matches_whole(heading, heading_words)]
    for other in table.belonging_to(column, headed):
        texts += [cell for cell in dict.fromkeys(table.columns[other]) if not is_missing(cell)][:100]
    return texts
