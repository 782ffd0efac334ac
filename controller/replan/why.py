"""Find the reason that is shown for a planned charge's start time."""

import numpy as np

from controller import planning
from controller.planning.problem import Floats, Ints
from controller.protocol.payloads import Why

_NEEDED_FROM_RISK = 0.002
"""The chance of a waiting truck from which a battery counts as needed."""


class StartReasons:
    """Finds the reason that is shown for each planned start of one battery type, such as "cheapest".

    `supplied` is the cumulative number of batteries that the plan has made ready by each band, and `sun_kwh`
    the solar energy that it uses in each.
    """

    def __init__(
        self, problem: planning.Problem, kind: planning.BatteryType, supplied: Ints, sun_kwh: Floats
    ) -> None:
        self._sun_kwh, self._solar = sun_kwh, {charger.name for charger in problem.chargers if charger.solar}
        self._empties = {battery.id: battery for battery in kind.empties}
        self._kind, self._costs = kind, np.correlate(problem.grid_price, kind.profile_kwh)
        self._risk_without_one = risk_of_waiting(kind, np.maximum(supplied - 1, 0))

    def of(self, charge: planning.Charge) -> Why | None:
        """Return the reason for the charge's start time, or None if its battery is only expected."""
        if (battery := self._empties.get(charge.battery or "")) is None:
            return None
        first, profile_kwh = (
            charge.start - 1,
            self._kind.profile_kwh if battery.profile_kwh is None else battery.profile_kwh,
        )
        if charge.charger in self._solar and self._sun_kwh[first] > profile_kwh[0] / 4:
            return "solar"
        if self._is_cheapest(first, None):
            return "cheapest"
        ready = first + len(profile_kwh) + self._kind.rest_bands
        if battery.latest is not None and self._is_cheapest(first, battery.latest):
            return "sat_too_long"
        return "needed" if self._risk_without_one[ready:].max(initial=0) > _NEEDED_FROM_RISK else "makes_room"

    def _is_cheapest(self, first: int, last_start: int | None) -> bool:
        costs = self._costs[first:last_start]
        return not len(costs) or bool(costs[0] <= costs.min() + 0.01 * abs(costs[0]))


def risk_of_waiting(kind: planning.BatteryType, supplied: Ints) -> Floats:
    """Return, for each band, the chance that more trucks have come than `supplied` batteries are ready.

    `supplied` is cumulative: the batteries that have been ready by each band. The chances are read from
    `kind.demand`, so they include the rush margin and the weights that stand for the cost of moves. Without a
    `demand` they are 0.
    """
    bands = len(supplied)
    chances = np.vstack(
        [np.reshape(() if kind.demand is None else kind.demand, (-1, bands)), np.zeros(bands)]
    )
    return chances[np.minimum(supplied, len(chances) - 1), np.arange(bands)]
