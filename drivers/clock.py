"""The clocks of the daemon and the simulated devices: real, accelerated, or set by hand."""

import asyncio
import time

from drivers.time_service import is_synchronised


class Clock:
    """The system clock, and the base class of the simulated clocks. `now` gives seconds since the epoch."""

    speed: float = 1.0

    def now(self) -> float:
        return time.time()

    def steady(self) -> float:
        """Return monotonic time in seconds, from an arbitrary origin, unaffected by clock steps.

        On an accelerated clock it runs `speed` times as fast as real time.
        """
        return time.monotonic() * self.speed

    def is_synchronised(self) -> bool:
        """Return whether a time service such as NTP has set the system clock."""
        return is_synchronised()

    async def sleep(self, seconds: float) -> None:
        """Wait for `seconds` of this clock's time, which is `seconds / speed` of real time."""
        await asyncio.sleep(seconds / self.speed)


class FastClock(Clock):
    """An accelerated clock, which reads `start` at the real time `anchor` and runs `speed` times as fast.

    Processes that are given the same three numbers agree on the time. `start` and `anchor` default to now.
    The clock never counts as synchronised.
    """

    def __init__(self, speed: float, start: float | None = None, anchor: float | None = None) -> None:
        self.speed = speed
        self.anchor = time.time() if anchor is None else anchor
        self.start = self.anchor if start is None else start

    def now(self) -> float:
        return self.start + (time.time() - self.anchor) * self.speed

    def is_synchronised(self) -> bool:
        return False


class HandClock(Clock):
    """A manual clock. Set `time` to advance it, and `stepped_s` to simulate a jump of the wall clock.

    `now` is `time + stepped_s`, and `steady` is `time`. `sleep` still waits in real time, and does not
    advance the clock.
    """

    def __init__(self, time: float) -> None:
        self.time, self.stepped_s = time, 0.0
        self.synchronised = False

    def now(self) -> float:
        return self.time + self.stepped_s if self.stepped_s else self.time

    def steady(self) -> float:
        return self.time

    def is_synchronised(self) -> bool:
        return self.synchronised
