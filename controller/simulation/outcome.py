"""The results of simulating one period under one policy."""

from dataclasses import dataclass

from controller.timeline.series import Series


@dataclass(frozen=True)
class Outcome:
    """The costs and service figures of one simulated period. Costs are in the site's currency.

    The energy and its cost are the chargers' alone. The peak and `demand_cost` include the building's load.
    `move_cost` is for moves beyond one for each swap. `unfilled_kwh` is what batteries still lack at the end,
    plus what parked trucks left without. `seconds` is the real time that the run took.
    """

    energy_kwh: float
    energy_cost: float
    solar_kwh: float
    peak_grid_kw: float
    demand_cost: float
    swaps: int
    trucks_delayed: int
    truck_wait_hours: float
    longest_wait_hours: float
    wait_cost: float
    charges_completed: int
    battery_moves: int
    unattended_moves: int
    """The number of moves that were requested while nobody was there to make them."""
    move_cost: float
    """The cost of the battery moves beyond one for each swap."""
    flat_advised: int
    """The number of drivers who were sent to a battery or a place, and found no usable battery."""
    unrested_taken: int
    """The number of batteries that left on a truck before their rest was over."""
    checks_asked: int
    unfilled_kwh: float
    """The energy that the batteries in the room still need at the end, and that parked trucks did not get."""
    unfilled_cost: float
    """The cost of that energy at the period's mean grid price, so that ending empty gains nothing."""
    parked_needed_kwh: float
    """The energy that the parked trucks lacked when they came. Only those that have left are counted."""
    parked_delivered_kwh: float
    trucks_short: int
    """The number of parked trucks that left with under 95% of their need."""
    parked_late_hours: float
    """By how long parked trucks missed being full and rested, beyond what a start at once would give."""
    parked_late_cost: float
    """Those hours at each type's `delay_cost_per_hour`."""
    replans: int
    solver_seconds: float
    seconds: float
    load_kw: Series
    """The chargers' mean power in each quarter hour."""
    grid_kw: Series
    """The site's mean grid import in each quarter hour."""

    @property
    def cost_per_kwh(self) -> float | None:
        return self.energy_cost / self.energy_kwh if self.energy_kwh else None

    @property
    def solar_share(self) -> float:
        return self.solar_kwh / self.energy_kwh if self.energy_kwh else 0.0

    @property
    def served_at_once_percent(self) -> float:
        return 100 - 100 * self.trucks_delayed / max(self.swaps, 1)

    @property
    def delay_hours(self) -> float:
        """The total hours that trucks waited for a battery, plus those by which parked trucks were late."""
        return self.truck_wait_hours + self.parked_late_hours

    @property
    def delay_cost(self) -> float:
        return self.wait_cost + self.parked_late_cost

    @property
    def total_cost(self) -> float:
        bill = self.energy_cost + self.demand_cost
        return bill + self.wait_cost + self.move_cost + self.unfilled_cost + self.parked_late_cost

    def saving(self, baseline: "Outcome") -> float | None:
        """Return the fraction by which this run's energy cost per kWh is below the baseline's.

        The result is None if either run drew no energy, or if the baseline's energy cost nothing.
        """
        own, other = self.cost_per_kwh, baseline.cost_per_kwh
        return (other - own) / abs(other) if own is not None and other else None

    def bill_saving(self, baseline: "Outcome") -> float | None:
        """Return the fraction of the baseline's `total_cost` that was saved, or None if that cost is 0.

        Besides the supplier's bill, that cost includes delays, moves and the energy left uncharged.
        """
        return (
            (baseline.total_cost - self.total_cost) / abs(baseline.total_cost)
            if baseline.total_cost
            else None
        )

    def figures(self) -> dict[str, float | None]:
        """Return the numeric fields and the derived figures by name, rounded to six decimals."""
        names = [name for name, value in vars(self).items() if not isinstance(value, Series)]
        names += ["cost_per_kwh", "solar_share", "served_at_once_percent", "total_cost"]
        return {name: None if (value := getattr(self, name)) is None else round(value, 6) for name in names}
