"""Compute how far a plan may draw above the demand target.

A search that was cut short, or stopped within its gap, may exceed the target by more than it needs to.
That matters, because a peak is paid for the whole month.
"""

import numpy as np

from controller.planning.layout import Layout
from controller.planning.problem import Floats

_FEW_CHARGES = 5


def justified_excess(
    layout: Layout, planned_kwh: Floats, relaxed_kwh: Floats, open_cost: float | None
) -> list[float]:
    """Return, for each demand charge, how far the plan may exceed its headroom, in kWh per band.

    `planned_kwh` and `relaxed_kwh` are the loads by band of the plan and of the LP relaxation. The result is
    the smaller of their excesses, as more may be the search's mistake. It is the plan's whole excess if the
    difference costs more than `open_cost`, the plan's cost less the lower bound, or if the headroom holds
    only a few charges, where the relaxation is poor. Neither exception applies if `open_cost` is None, which
    means that the search was cut short.
    """
    supply = layout.supply
    largest_kwh = max((max(group.profile_kwh) for group in layout.groups), default=0.0)
    justified = []
    for peak, planned, relaxed in zip(
        layout.problem.peaks, supply.excess_kwh(planned_kwh), supply.excess_kwh(relaxed_kwh), strict=True
    ):
        headroom_kwh = np.asarray(peak.headroom_kwh)
        is_coarse = headroom_kwh[np.isfinite(headroom_kwh)].max(initial=0) < _FEW_CHARGES * largest_kwh
        is_sure = open_cost is not None and (is_coarse or peak.price * (planned - relaxed) > open_cost)
        justified.append(planned if is_sure else min(planned, relaxed))
    return justified
