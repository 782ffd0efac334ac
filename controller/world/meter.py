"""A realistic simulated grid meter: delayed and noisy, and sometimes silent, frozen or far off."""

import math
import random
from collections import deque
from typing import Literal, get_args

MeterFault = Literal["silent", "unavailable", "frozen", "spike up", "spike down", "zero"]
METER_FAULTS: tuple[MeterFault, ...] = get_args(MeterFault)
_ABSURD_KW = {
    "spike up": (65_535.0, 32_767.0, 900.0),
    "spike down": (-65_535.0, -32_768.0, -40.0),
    "zero": (0.0,),
}


class GridMeter:
    """A simulated grid meter, whose readings lag by `lag_s` and are off by up to `noise_kw`, and can fail.

    `chance` draws the noise. It fails only when `fail` is called, and is then silent, frozen or far off.
    """

    def __init__(self, chance: random.Random, lag_s: float = 0.0, noise_kw: float = 0.0) -> None:
        self.lag_s, self.noise_kw, self._chance = lag_s, noise_kw, chance
        self._true: deque[tuple[float, float]] = deque()
        self._fault: tuple[MeterFault, float] | None = None
        self._reported_kw = 0.0

    def fail(self, fault: MeterFault, until: float) -> None:
        self._fault = fault, until

    def read(self, now: float, true_kw: float) -> float | None:
        """Return the kW that the meter publishes: None if silent, and NaN for a word like "unavailable".

        `true_kw` is the real load at `now`. It is recorded, and shows in the readings after `lag_s`.
        """
        self._true.append((now, true_kw))
        while len(self._true) > 1 and self._true[1][0] <= now - self.lag_s:
            self._true.popleft()
        fault = self._fault[0] if self._fault and now < self._fault[1] else None
        if fault in ("silent", "unavailable"):
            return None if fault == "silent" else math.nan
        if fault in _ABSURD_KW:
            return self._chance.choice(_ABSURD_KW[fault])
        if fault is None:
            self._reported_kw = self._true[0][1] + self._chance.uniform(-self.noise_kw, self.noise_kw)
        return self._reported_kw
