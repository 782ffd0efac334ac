"""Plot a plan as a Gantt chart of the chargers, above charts of solar use, grid use and price."""

from pathlib import Path

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from controller.planning import Plan, Problem, evaluate
from controller.plots import figure_at

_MOST_LABELS = 40
_SUN, _GRID = "#e6a100", "#4a6fa5"


def draw_plan(problem: Problem, plan: Plan, path: Path) -> None:
    """Save a Gantt chart of the plan's charges to `path`, above charts of solar use, grid use and price."""
    gantt_inches = min(max(1.5, 0.2 * len(problem.chargers)), 7)
    with figure_at(path, 11, gantt_inches + 4.5) as figure:
        gantt, solar, grid, price = figure.subplots(
            4, sharex=True, height_ratios=[gantt_inches, 1.2, 1.2, 1.2]
        )
        _draw_charges(gantt, problem, plan)
        gantt.set_title(
            f"Cost {plan.cost:,.2f}: energy {plan.energy_cost:,.2f}, delay {plan.delay_cost:,.2f} "
            f"({'proven' if plan.status == 'optimal' else 'not proven'} optimal, {plan.method} method)",
            loc="left",
        )
        edges, use = np.arange(1, problem.bands + 2), evaluate(problem, plan.charges)
        solar.stairs(use.solar_kwh, edges, fill=True, color=_SUN, label="used")
        solar.stairs(problem.solar_kwh, edges, baseline=None, color="0.3", label="available")
        grid.stairs(use.grid_kwh, edges, fill=True, color=_GRID, label="used")
        if problem.grid_limit_kwh is not None:
            grid.stairs(problem.grid_limit_kwh, edges, baseline=None, color="#c0392b", label="limit")
        price.stairs(problem.grid_price, edges, baseline=None, color=_GRID, linewidth=1.5, label="grid")
        price.stairs(problem.solar_price, edges, baseline=None, color=_SUN, linewidth=1.5, label="solar")
        for axes, label in ((solar, "Solar, kWh"), (grid, "Grid, kWh"), (price, "Price per kWh")):
            axes.set_ylabel(label)
            axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
            axes.grid(axis="x", color="0.9")
            axes.set_axisbelow(True)
        price.set(xlabel="Band", xlim=(1, problem.bands + 1))
        price.xaxis.set_major_locator(MaxNLocator(16, integer=True))


def _draw_charges(axes: Axes, problem: Problem, plan: Plan) -> None:
    chargers = sorted(problem.chargers, key=lambda charger: not charger.solar)
    row_of = {charger.name: row for row, charger in enumerate(chargers)}
    palette = colormaps["tab10" if len(problem.battery_types) <= 10 else "tab20"]
    keys = []
    for number, kind in enumerate(problem.battery_types):
        colour, length = palette(number % palette.N), len(kind.profile_kwh)
        corners = np.array([(0.05, -0.4), (length - 0.05, -0.4), (length - 0.05, 0.4), (0.05, 0.4)])
        bars = [np.add(corners, (c.start, row_of[c.charger])) for c in plan.charges if c.type == kind.name]
        axes.add_collection(PolyCollection(bars, facecolors=[colour], linewidths=0))
        keys.append(Patch(color=colour, label=_short(kind.name)))
    keys = keys[: palette.N]
    if solar_count := sum(charger.solar for charger in chargers):
        keys.append(axes.axhspan(-0.5, solar_count - 0.5, color=_SUN, alpha=0.15, zorder=0, label="on solar"))
    rows = range(0, len(chargers), max(1, -(-len(chargers) // _MOST_LABELS)))
    axes.set_yticks(rows, [_short(chargers[row].name) for row in rows])
    axes.set(ylabel="Charger", ylim=(max(1, len(chargers)) - 0.5, -0.5))
    labels = [str(key.get_label()) for key in keys]
    axes.legend(
        keys, labels, loc="upper left", bbox_to_anchor=(1, 1), frameon=False, ncols=1 + len(keys) // 8
    )


def _short(name: str) -> str:
    return name if len(name) <= 20 else f"{name[:19]}…"
