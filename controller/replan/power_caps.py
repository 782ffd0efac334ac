"""Compute each band's power caps, which the dispatcher keeps to when it starts charges."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from controller import planning
from controller.replan.peaks import PeakLevels
from controller.replan.trucks import TruckPlan
from controller.timeline.series import Floats


class PowerCaps(NamedTuple):
    """The most kW that the chargers, and the whole site, may draw in each band. Infinity means no cap."""

    chargers_kw: Floats
    """The cap on all chargers together, from the grid limit and the demand charges."""
    site_kw: Floats
    """The cap on the site's grid import, from the demand charges alone."""

    def under_limit(self, limit_kw: Floats | None) -> "PowerCaps":
        """Return these caps with the chargers' cap lowered to `limit_kw`, or unchanged if that is None."""
        if limit_kw is None:
            return self
        return self._replace(chargers_kw=np.minimum(self.chargers_kw, limit_kw))


def demand_caps(
    levels: PeakLevels, plan: planning.Plan, excess_kwh: Sequence[float] | None, trucks: TruckPlan | None
) -> PowerCaps:
    """Return the power caps that the demand charges set in each band, for the spares' `plan` and any trucks.

    `excess_kwh` is how far the plan may exceed each demand charge's headroom, in kWh per band. None stands
    for charging on arrival, where the spares have no cap. With `trucks`, their cap applies, raised to the
    spares' only in the bands where a spare starts. The grid limit is not applied.
    """
    bands = len(levels.other_kw)
    if excess_kwh is None:
        spares = PowerCaps(np.full(bands, np.inf), np.full(bands, np.inf))
    else:
        spares = PowerCaps(levels.chargers_kw(excess_kwh), levels.site_kw(excess_kwh))
    if trucks is None:
        return spares
    # An excess that the spares may need later is no reason for a truck to exceed the target now.
    has_start = np.isin(np.arange(bands) + 1, [charge.start for charge in plan.charges])
    chargers_kw = np.maximum(np.where(has_start, spares.chargers_kw, 0), trucks.chargers_kw)
    return PowerCaps(chargers_kw, chargers_kw + levels.other_kw)
