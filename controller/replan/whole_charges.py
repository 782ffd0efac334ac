"""The power that whole charges need, where fractions of them would do with less."""

from collections.abc import Mapping

import numpy as np

_HOURS = 72
_TRIALS = 12
_NEARLY = 0.2
"""A level will do if it falls short by no more than this share of one charge's highest power."""


def level_for(mean_kw: float, charges: Mapping[tuple[float, ...], float]) -> float:
    """The lowest level under which whole charges, started on the hour, draw about `mean_kw` on average.

    `charges` says how often each hourly profile is needed.
    """
    largest_kw = max((max(profile) for profile, count in charges.items() if count), default=0.0)
    if mean_kw <= 0 or not largest_kw:
        return mean_kw
    for level_kw in np.linspace(mean_kw, mean_kw + largest_kw, _TRIALS + 1).tolist():
        if _mean_under(level_kw, charges) >= mean_kw - _NEARLY * largest_kw:
            break
    return float(level_kw)


def _mean_under(level_kw: float, charges: Mapping[tuple[float, ...], float]) -> float:
    """With batteries always waiting, of which the kind that is furthest behind its share goes first."""
    started = {profile: 0 for profile, count in charges.items() if count and any(profile)}
    longest = max(map(len, started))
    load_kw = np.zeros(_HOURS + 2 * longest)
    for hour in range(_HOURS + longest):
        while fitting := [p for p in started if (load_kw[hour : hour + len(p)] + p <= level_kw + 1e-9).all()]:
            profile = min(fitting, key=lambda profile: started[profile] / charges[profile])
            load_kw[hour : hour + len(profile)] += profile
            started[profile] += 1
    return float(load_kw[longest:-longest].mean())
