"""Suggest a `where` option for a table that mixes the rows of several meters, areas or registers."""

from collections.abc import Sequence

from controller.files import words
from controller.files.numbers import looks_numeric
from controller.files.options import ReadOptions
from controller.files.spelling import time_kind
from controller.files.table import Table, listed, quoted
from controller.timeline.series import Floats

_MOST_CHOICES = 6
_EXPORT = r"export\w*|injecti\w+|feed ?in|einspeisung|teruglevering"


def separation_advice(
    table: Table, stamps: Floats, clash: tuple[int, int], values: Sequence[int], options: ReadOptions
) -> str:
    """Return the advice that ends the error message about two rows with the same time and different values.

    If a column, such as a meter's name, tells the rows apart, the advice suggests a `where` filter on it.
    Otherwise it only says to keep one row for each time. `stamps` are all rows' times, `clash` has the
    indexes of the two rows, and `values` those of the value columns.
    """
    times = stamps.tolist()

    def is_label(cells: Sequence[str]) -> bool:
        first, second = (cells[row] for row in clash)
        if first == second or not first or time_kind(first):
            return False
        return not looks_numeric(first) or (first.isdecimal() and 2 * len(set(cells)) <= len(cells))

    def separates(column: int) -> tuple[int, bool, int]:
        cells = table.columns[column]
        return len(set(zip(times, cells, strict=True))), not cells[clash[0]].isdecimal(), -len(set(cells))

    labels = [c for c, cells in enumerate(table.columns) if c not in values and is_label(cells)]
    if not labels:
        return "Keep one row for each time."
    column = max(labels, key=separates)
    heading, cells = table.headings[column], table.columns[column]
    held = list(filter(None, dict.fromkeys(cells)))
    # What a site feeds into the grid is neither its load nor all of its solar power.
    wanted = [cell for cell in held if not words.says(cell, _EXPORT)] or held
    name = heading if "=" not in heading and table.headings.count(heading) == 1 else table.number(column)
    choices = dict.fromkeys(
        f"{name}={_filter_value(cell, held, cells, times)}" for cell in wanted[:_MOST_CHOICES]
    )
    shown = [choice for choice in choices if choice.isprintable() and len(choice) < 200]
    return (
        f"Column {quoted(heading)} holds {listed(held)}. "
        f"Keep one row for each time, with {options.spell('where', *shown)}."
    )


def _filter_value(cell: str, held: list[str], cells: Sequence[str], times: list[float]) -> str:
    """Return the value to suggest in a `where` row filter for the label `cell`: itself, or one of its words.

    A word is chosen if the labels that share it never have the same time, since together they make one
    series. For example, `Offtake Day` and `Offtake Night` give `Offtake`. `cells` and `times` are each row's
    label and time, and `held` the distinct labels.
    """
    for word in cell.split():
        alike = {other for other in held if word in other.split()}
        own = [time for time, other in zip(times, cells, strict=True) if other in alike]
        if word.isalpha() and len(alike) > 1 and len(set(own)) == len(own):
            return word
    return cell
