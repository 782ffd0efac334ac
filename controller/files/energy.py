"""Convert the energy in each period to mean power, and refuse a meter's running total."""

import numpy as np

from controller.files import words
from controller.files.table import Table
from controller.timeline.series import Floats, Series
from drivers.units import HOUR

_RUNNING = r"today|daily|e day|heute|tages\w*|hoy|oggi|lifetime|\w*[ck]umul\w+|running|counter|zahlerstand"


def mean_power(table: Table, column: int, energy_kwh: Series) -> Floats:
    """Convert a series of kWh per period to an array of each period's mean power in kW.

    Raises `BadInput` if the values, or the heading of the `column` that they came from, show a meter's
    running total. A doubtful case only adds a warning to `table`.
    """
    steps, name = np.diff(energy_kwh.values), table.names([column])
    rises, falls = int((steps > 0).sum()), int((steps < 0).sum())
    is_headed_so = words.says(table.headings[column], _RUNNING) and rises > max(1, 3 * falls)
    lengths_s = energy_kwh.ends - energy_kwh.starts
    if (is_headed_so and lengths_s.max() < 12 * HOUR) or _moves_like_a_counter(energy_kwh):
        raise table.fault(
            f"the energy in {name} is a running total: it only rises, or starts again. "
            "Give power, or the energy in each period."
        )
    if rises > 3 * (falls + 1):
        table.warnings.add(
            f"{table.source}: {name} hardly ever falls. It is read as the energy in each period, "
            "which is wrong if it is a running total."
        )
    return np.round(energy_kwh.values * HOUR / lengths_s, 10)


def _moves_like_a_counter(energy_kwh: Series) -> bool:
    """Whether the values look like a cumulative meter reading, which falls only when it is reset.

    Values that span 12 hours or less, or that rise fewer than four times, never do.
    """
    before, after = energy_kwh.values[:-1], energy_kwh.values[1:]
    rises, falls = int((after > before).sum()), after < before
    if rises <= 3 or energy_kwh.ends[-1] - energy_kwh.starts[0] <= 12 * HOUR:
        return False
    stays_up = ((after == before) & (after > 0)).any() or not falls.any()
    if stays_up and (after[falls] == 0).all():
        return True
    # The first row after a daily reset may already hold the morning's energy.
    are_resets = (3 * after[falls] < before[falls]).all()
    # A load that drops to its night-time base stays there, whereas a counter starts to rise again.
    hours_later = energy_kwh.starts.searchsorted(energy_kwh.starts[1:][falls] + 3 * HOUR)
    if (
        falls.any()
        and after[falls].all()
        and (energy_kwh.values.take(hours_later, mode="clip") == after[falls]).all()
    ):
        return False
    are_daily = (np.diff(energy_kwh.starts[1:][falls]) > 12 * HOUR).all()
    return bool(are_resets and are_daily and rises >= 6 * (falls.sum() + 1) - 5)
