"""Turn the expected swaps into the chance that more than so many trucks have come by each band.

Only the swaps within a band's lead time are uncertain. Earlier ones will be known while there is still time
to charge for them, and each brings its own empty battery.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from controller import tuning
from controller.forecast.week import Usual
from controller.timeline.history import SLOT_S
from controller.timeline.series import Floats

Spans = Sequence[tuple[float, float]]


class Count(NamedTuple):
    """The probability distribution of the number of swaps from now until the middle of each band.

    Swaps before the band's lead time are taken as certain (`settled`). Those within it have a `mean`, a
    `variance` and a `skew`.
    """

    settled: Floats
    """The mean number that come before the band's lead time opens."""
    mean: Floats
    """The mean number within the lead time."""
    variance: Floats
    skew: float
    """From 0 for regular swaps, which give a normal curve, to 1 for random ones, which lean to the right."""

    def chances(self) -> Floats:
        """Return a matrix `[k, band]` of the probability that more than k trucks have come by that band.

        Probabilities that are very near 0 or 1 are rounded to them.
        """
        settled, mean, variance, skew = self
        spread = np.sqrt(variance)
        beyond = np.arange(math.ceil((settled + mean + 6 * spread + 4 * skew).max()))[:, None] + 0.5 - settled
        excess = beyond - mean
        if skew:
            # Random counts are nearly normal on the scale of their square roots.
            roots = 2 * np.sqrt(mean + 0.3) * (np.sqrt(np.maximum(beyond + 0.3, 0)) - np.sqrt(mean + 0.3))
            excess = np.where(excess > 0, skew * roots + (1 - skew) * excess, excess)
        excess /= spread
        # The logistic function of this cubic approximates the normal curve's tail, which numpy lacks.
        chances: Floats = (1 - np.tanh(excess * (0.7988 + 0.03528 * excess * excess))) / 2
        chances[chances < tuning.LEAST_CHANCE], chances[chances > 0.99] = 0, 1
        return chances


def lead_times_open(edges: Floats, lead_s: float, stuck: Spans) -> Floats:
    """Return, for each band between `edges`, the last moment to start a charge that is ready for it.

    That is `lead_s` before the band's middle, but never before now, the first edge. `stuck` are the spans in
    which no further charge could be started, so a moment within one moves back to its start.
    """
    opens = (edges[:-1] + edges[1:]) / 2 - lead_s
    for start, end in sorted(stuck, key=lambda span: -span[1]):
        opens[(start <= opens) & (opens <= end)] = start
    since_now: Floats = np.maximum(opens, edges[0])
    return since_now


def swaps_since(now: float, starts: Floats, swaps: Floats, moments: Floats) -> Floats:
    """Return the cumulative number of swaps from `now` until each of `moments`, or 0 for an earlier moment.

    `swaps` has the number in each quarter hour at `starts`, and is spread evenly within each.
    """
    totals = np.interp(np.append(now, moments), starts, swaps.cumsum() - swaps)
    since: Floats = np.maximum(totals[1:] - totals[0], 0)
    return since


def count_of(starts: Floats, usual: Usual, typical: float, edges: Floats, opens: Floats) -> Count:
    """Return the distribution of the number of swaps from now until the middle of each band between `edges`.

    `usual` has the expected swaps in the quarter hours at `starts`. `opens` is the last moment to start a
    charge for each band, and only swaps after it count as uncertain. `typical` is the usual number of swaps
    within one lead time.
    """
    moments, bands = np.concatenate([opens, (edges[:-1] + edges[1:]) / 2, edges]), len(opens)
    swaps = swaps_since(edges[0], starts, usual.swaps, moments)
    guesses = swaps_since(edges[0], starts, usual.swaps / (1 + usual.days_seen), moments)
    mean, guessed = (sums[bands : 2 * bands] - sums[:bands] for sums in (swaps, guesses))
    # A fleet is steady only over whole runs. Which few trucks come within a short time is chance.
    steady, fullness = min(usual.dispersion, 1.0), mean / (tuning.SHORT_WINDOW_SHARE * typical)
    dispersion = np.maximum(usual.dispersion, steady / (steady + (1 - steady) * fullness))
    variance = dispersion * (mean + guessed) + (tuning.UNSEEN_ERROR_SHARE * guessed) ** 2 + 0.01
    # A truck may wait at any moment of the band. In a busy, steady fleet that is much of the spread.
    variance += np.diff(swaps[2 * bands :]) ** 2 / 12
    return Count(swaps[:bands], mean, variance, skew=min(max(2 * usual.dispersion - 1, 0), 1))


def typical_window(usual: Floats, lead_s: float) -> float:
    """The typical number of swaps within `lead_s`, given the `usual` swaps of each quarter hour.

    Each window is weighted by its own swaps, since the dispersion was mostly learned from busy times.
    """
    totals, slots = usual.cumsum(), math.ceil(lead_s / SLOT_S)
    swaps = totals[slots:] - totals[:-slots]
    return float(swaps @ swaps + 1e-9) / float(swaps.sum() + 1e-9)
