"""Build a schedule's bands from the forecast and the planned load."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from controller.replan.forecasts import Forecast
from controller.replan.power_caps import PowerCaps
from controller.replan.situation import Situation
from controller.room.schedule import Band
from controller.timeline.series import Floats


class BandLoads(NamedTuple):
    """The kWh that all chargers are planned to draw in each band, and two parts of it that may overlap.

    `grid_kwh` is the part that comes from the grid, and `parked_kwh` the part that goes to parked trucks.
    """

    total_kwh: Floats
    grid_kwh: Floats
    """The part of `total_kwh` that comes from the grid."""
    parked_kwh: Floats
    """The part of `total_kwh` that goes to parked trucks."""


class BandStock(NamedTuple):
    """What a plan expects of the swapped batteries: `Band.ready`, `risk` and `crowded`, as lists by band.

    By type, `ready` is the expected ready stock, negative where trucks wait, and `risk` the weighted chance
    that a truck waits. `crowded` says whether almost no charger is free.
    """

    ready: Mapping[str, Sequence[float]]
    risk: Mapping[str, Sequence[float]]
    crowded: Sequence[bool]


def schedule_bands(
    situation: Situation, forecast: Forecast, loads: BandLoads, caps: PowerCaps, stock: BandStock | None
) -> tuple[Band, ...]:
    """Return a schedule's bands, each with its times, price, mean powers, power caps and expected stock.

    The first band starts at its boundary, even if that has passed. `stock` is None at a site with no swapped
    batteries.
    """
    ready, risk, crowded = stock or BandStock({}, {}, [False] * len(forecast.hours))
    edges = [situation.site.band_start(situation.now), *forecast.moments[1:]]
    loads_kw = [kwh / forecast.hours for kwh in loads]
    rows = np.column_stack([edges[:-1], edges[1:], forecast.prices, forecast.spare_sun_kw, *loads_kw])
    return tuple(
        Band(
            start,
            end,
            price,
            sun_kw,
            load_kw,
            grid_kw,
            ready={name: counts[band] for name, counts in ready.items()},
            risk={name: chances[band] for name, chances in risk.items()},
            most_kw=_if_finite(caps.chargers_kw[band]),
            peak_kw=_if_finite(caps.site_kw[band]),
            crowded=crowded[band],
            parked_kw=parked_kw,
        )
        for band, (start, end, price, sun_kw, load_kw, grid_kw, parked_kw) in enumerate(rows.tolist())
    )


def _if_finite(value: float) -> float | None:
    return float(value) if value < math.inf else None
