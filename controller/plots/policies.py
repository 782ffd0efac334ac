"""Plot simulated policies side by side: their totals, and their mean load over the day."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from controller.billing.prices import grid_prices
from controller.plots import figure_at
from controller.simulation.outcome import Outcome
from controller.simulation.scenario import Scenario
from controller.timeline.history import SLOT_S
from controller.timeline.series import Floats
from controller.timeline.wall import wall_time
from drivers.units import DAY, HOUR

_COLOURS = {
    "arrival": "#7f7f7f",
    "timer": "#cc79a7",
    "greedy": "#e69f00",
    "optimal": "#0072b2",
    "oracle": "#009e73",
}


def plot_policies(scenario: Scenario, outcomes: Mapping[str, Outcome], path: Path) -> None:
    """Save a chart that compares the policies in `outcomes`, which is keyed by policy, to `path`.

    Bars show total cost, truck waiting, grid peak, solar share and battery moves. Below them is each policy's
    mean kW by time of day, with the sun and the grid price.
    """
    site, money = scenario.site, scenario.site.site.currency
    panels = [
        (f"Total cost, {money}", "total_cost", "{:.0f}"),
        ("Truck waiting, h", "truck_wait_hours", "{:.1f}"),
        ("Peak from the grid, kW", "peak_grid_kw", "{:.0f}"),
        ("Solar share", "solar_share", "{:.0%}"),
        ("Battery moves", "battery_moves", "{:.0f}"),
    ]
    with figure_at(path, 12, 6.5) as figure:
        first, last = (site.local(moment).date() for moment in (scenario.start, scenario.end - 1))
        figure.suptitle(f"{site.site.name}, {first} to {last}")
        grid = figure.add_gridspec(2, len(panels), height_ratios=(2, 3))
        for column, (title, name, form) in enumerate(panels):
            axes = figure.add_subplot(grid[0, column], title=title, yticks=[])
            values = [getattr(outcome, name) or 0 for outcome in outcomes.values()]
            axes.bar_label(axes.bar(list(outcomes), values, color=[_COLOURS[p] for p in outcomes]), fmt=form)
            axes.set_ylim(min(0, *values) * 1.15, max(values) * 1.15 if max(values) > 0 else 1)
            axes.tick_params(axis="x", labelrotation=45)
            axes.spines[["top", "left", "right"]].set_visible(False)

        day = figure.add_subplot(grid[1, :], title="The mean day", xlabel="Hour", ylabel="kW", xlim=(0, 24))
        hours = np.arange(0, DAY + 1, SLOT_S) / HOUR
        slots = np.arange(scenario.start, scenario.end + 1, SLOT_S)
        if len(scenario.sun):
            sun_kw = _mean_day(scenario, slots, scenario.sun.mean_over(slots, 0.0))
            day.stairs(sun_kw, hours, fill=True, color="#f0e442", alpha=0.5, label="sun")
        for policy, outcome in outcomes.items():
            load_kw = _mean_day(scenario, slots, outcome.load_kw.mean_over(slots, 0.0))
            day.stairs(load_kw, hours, baseline=None, color=_COLOURS[policy], linewidth=1.6, label=policy)
        day.set_xticks(range(0, 25, 2))
        price = day.twinx()
        mean_price = _mean_day(scenario, slots, grid_prices(site, scenario.prices, slots))
        price.stairs(mean_price, hours, baseline=None, color="black", linestyle=":", label="grid price")
        price.set_ylabel(f"{money} per kWh")
        figure.legend(loc="outside lower center", ncols=len(outcomes) + 2, frameon=False)


def _mean_day(scenario: Scenario, slots: Floats, values: Floats) -> Floats:
    of_day = (wall_time(scenario.site.zone, slots[:-1]) % DAY // SLOT_S).astype(int)
    counts = np.bincount(of_day, minlength=DAY // SLOT_S)
    return np.bincount(of_day, values, len(counts)) / np.where(counts > 0, counts, np.nan)
