"""Find the past quarter hours whose cost must be corrected because their price arrived late."""

import numpy as np
from numpy.typing import NDArray

from controller.billing.gaps import price_gaps
from controller.billing.prices import grid_prices
from controller.site.model import Site
from controller.timeline.history import SLOT_S, Repriced
from controller.timeline.series import Floats, Series


def repricings(site: Site, before: Series, after: Series, until: float) -> list[Repriced]:
    """Return a correction, with the old and new price, for each past quarter hour whose price arrived late.

    A quarter hour is corrected if the price series `before` lacked its price, and the new series `after`
    either has one or shows it to be an accidental gap. One that already had a price keeps it. The quarter
    hour that contains `until` is the last, and those whose price stays the same are left out.
    """
    if not len(after):
        return []
    edges = np.arange(after.starts[0] // SLOT_S, min(after.ends[-1], until) // SLOT_S + 2) * SLOT_S
    has_more = _covered(after, edges) + _covered(price_gaps(after), edges) > _covered(before, edges) + 1e-9
    if not len(slots := np.flatnonzero(has_more)):
        return []
    edges, slots = edges[slots[0] : slots[-1] + 2], slots - slots[0]
    booked, known = (grid_prices(site, series, edges) for series in (before, after))
    changed: NDArray[np.intp] = slots[booked[slots] != known[slots]]
    return [Repriced(float(edges[n]), float(booked[n]), float(known[n])) for n in changed]


def _covered(series: Series, edges: Floats) -> Floats:
    """Return the fraction, from 0 to 1, of each interval between `edges` for which the series has a value."""
    return Series(series.starts, series.ends, np.ones(len(series))).mean_over(edges, 0.0)
