"""The load of many charges of one profile, for the queue model. Times are in quarter hours from its start."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from controller.timeline.history import SLOT_HOURS
from controller.timeline.series import Floats


def load_of_charges(
    profile_kwh: Sequence[float], started: ArrayLike, skipped: ArrayLike, slots: int
) -> Floats:
    """Return the charges' total mean power in kW, in each of the first `slots` quarter hours.

    `profile_kwh` is hourly, while `started` and `skipped` are in quarter hours, with one value for each
    charge. A charge leaves out the first `skipped` of the profile, and runs to its end. To cut a charge
    short, subtract the load of one that starts at the cut.
    """
    steps_kw = np.diff([0.0, *profile_kwh, 0.0])
    into = np.maximum(np.arange(len(steps_kw)) / SLOT_HOURS - np.array(skipped)[:, None], 0)
    into[:, 0] = 0
    slot, late = np.divmod(np.minimum(np.array(started)[:, None] + into, slots), 1)
    changes_kw = np.concatenate([(1 - late) * steps_kw, late * steps_kw]).ravel()
    summed = np.bincount(np.concatenate([slot, slot + 1]).ravel().astype(int), changes_kw, slots + 2)
    return np.cumsum(summed[:slots], dtype=float)


def skipped_hours_of(profile_kwh: Sequence[float], held_kwh: Floats) -> Floats:
    """Return, for each battery, the hours at the start of the hourly profile that its charge skips.

    `held_kwh` is how much of a full charge each battery still holds. It is negative after a deep discharge,
    and so is the result: the profile's first hour is then that much longer.
    """
    kwh_by_hour, first_kw = np.cumsum([0, *profile_kwh]), next(filter(None, profile_kwh))
    return np.where(
        held_kwh > 0, np.interp(held_kwh, kwh_by_hour, range(len(kwh_by_hour))), held_kwh / first_kw
    )
