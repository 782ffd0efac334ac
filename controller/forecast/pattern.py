"""The daily shape of a quantity that follows the working week, such as a spot price or a building's load."""

from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from controller.timeline.history import SLOT_S
from controller.timeline.series import Floats
from controller.timeline.wall import wall_time, weekday
from drivers.units import DAY

_DAILY_FADING = 0.8
_UNLIKE_DAY_WEIGHT = 0.005
"""The weight of a working day in a weekend's forecast, and the other way round."""


class Shape(NamedTuple):
    """The expected and the highest value of a quantity, such as a load, in each of a series of times."""

    mean: Floats
    highest: Floats


def like_recent_days(zone: ZoneInfo, moments: Floats, values: Floats, coming: Floats) -> Shape:
    """Forecast a quantity at each `coming` moment, as its past mean and maximum at that local time of day.

    `moments` are the times of the past `values`, oldest first. The mean weighs recent days more. Monday to
    Friday and weekends are kept apart. NaN in `values` is a gap, and at least one must be known. A time of
    day with no past value gets the mean and the highest of all values.
    """
    known = ~np.isnan(values)
    moments, values = moments[known], values[known]
    (past_day, past_s), (day, second) = (np.divmod(wall_time(zone, at), DAY) for at in (moments, coming))
    past_slot, slot = (past_s // SLOT_S).astype(int), (second // SLOT_S).astype(int)
    mean, highest = np.full(len(coming), values.mean()), np.full(len(coming), values.max())
    slots = DAY // SLOT_S
    for weekend in (False, True):
        alike, wanted = (weekday(past_day) >= 5) == weekend, (weekday(day) >= 5) == weekend
        weight = _DAILY_FADING ** ((moments[-1] - moments) / DAY) * np.where(alike, 1, _UNLIKE_DAY_WEIGHT)
        total, weights = (np.bincount(past_slot, of, slots)[slot] for of in (weight * values, weight))
        np.divide(total, weights, out=mean, where=wanted & (weights > 0))
        top = np.full(slots, -np.inf)
        np.maximum.at(top, past_slot[alike], values[alike])
        np.copyto(highest, top[slot], where=wanted & np.isfinite(top[slot]))
    return Shape(mean, np.maximum(highest, mean))
