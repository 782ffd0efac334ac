"""An accelerated clock for a daemon and simulated devices that share one event loop."""

import time

from drivers.clock import Clock

BEAT_S = 0.02
LONGEST_STRIDE_S = 300.0
"""The most simulated time that passes between two beats."""
CRAWL_SPEED = 240.0


class DemoClock(Clock):
    """The demo's accelerated clock, which runs from `start` to `end` for as long as `beat()` is called.

    `speed` is in simulated seconds per real second, and both times are in epoch seconds. The clock advances
    at most `LONGEST_STRIDE_S` simulated seconds between two calls, so it reaches `speed` only if the machine
    keeps up. Otherwise, at a speed of 3600, one second lost to startup or to a busy machine would be a
    simulated hour in which nobody answers.
    """

    def __init__(self, speed: float, start: float, end: float) -> None:
        self.speed, self.start, self.end = speed, start, end
        self._moment, self._beaten_at, self._pace = start, time.monotonic(), 0.0

    def beat(self, *, crawl: bool = False, real_time: bool = False) -> None:
        """Keep the clock running. Call this every `BEAT_S` real seconds.

        `crawl` slows the clock to `CRAWL_SPEED` (240 times real time), so that a daemon that has fallen
        behind can catch up. `real_time` slows it to real time, so that a person can act, and wins if both are
        set. Each lasts until the next call, and neither makes the clock faster than `speed`.
        """
        real = time.monotonic()
        self._moment, self._beaten_at = self._at(real), real
        self._pace = min(self.speed, 1.0 if real_time else CRAWL_SPEED if crawl else self.speed)

    def halt(self) -> None:
        """Stop the clock for good, by moving its `end` to now."""
        self.end = self.now()

    def now(self) -> float:
        return self._at(time.monotonic())

    def steady(self) -> float:
        return self.now() - self.start

    def is_synchronised(self) -> bool:
        return True

    def _at(self, real: float) -> float:
        return min(self._moment + min((real - self._beaten_at) * self._pace, LONGEST_STRIDE_S), self.end)
