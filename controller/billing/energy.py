"""Price the energy of a charger load. The ledger, the report and the estimate all use this."""

from typing import NamedTuple

import numpy as np

from controller.timeline.series import Floats


class PricedLoad(NamedTuple):
    """A load's kWh and cost, split into grid and solar. Each array has a value for each part of the load.

    A part is a period such as a quarter hour, or one charger's draw within it.
    """

    grid_kwh: Floats
    solar_kwh: Floats
    grid_cost: Floats
    solar_cost: Floats

    @property
    def cost(self) -> Floats:
        return self.grid_cost + self.solar_cost


def price_load(
    load_kwh: Floats, spare_sun_kwh: Floats, grid_price: Floats | float, solar_price: Floats | float
) -> PricedLoad:
    """Split each part of a load into solar and grid energy, solar first, and price both.

    A part is a quarter hour, or one charger's draw within it. `spare_sun_kwh` is the solar energy that the
    building leaves for each part, and prices are per kWh. Solar energy is used even where the grid is
    cheaper.
    """
    solar_kwh = np.minimum(load_kwh, spare_sun_kwh)
    grid_kwh = load_kwh - solar_kwh
    return PricedLoad(grid_kwh, solar_kwh, grid_kwh * grid_price, solar_kwh * solar_price)
