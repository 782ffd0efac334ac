"""A charger's lifetime energy counter, which may reset, wrap, stand still or jump."""

from dataclasses import dataclass

from drivers.units import HOUR

COARSEST_STEP_KWH = 1.0
STUCK_KWH = 5.0
"""A counter that does not move while this much energy is drawn counts as stuck."""


@dataclass
class Counter:
    """Turns the readings of a charger's lifetime energy counter into the kWh drawn since the last one.

    It remembers the last reading, and allows for a counter that resets, jumps or stands still.
    """

    kwh: float | None = None
    moved_at: float = 0.0
    booked_kwh: float = 0.0
    """The energy estimated by other means since the counter last moved. It must not be recorded twice."""
    fell_from: float | None = None
    """The reading before the counter fell, kept in case the fall was a glitch and the counter returns."""

    @property
    def is_stuck(self) -> bool:
        return self.kwh is not None and self.booked_kwh >= STUCK_KWH

    def rise(self, kwh: float | None) -> float:
        """The kWh by which the reading `kwh` exceeds the previous one, without any check of plausibility.

        The result is negative after a fall, and 0 if either reading is missing. A counter that has recovered
        from a fall is compared with its value before that.
        """
        if kwh is None or self.kwh is None:
            return 0.0
        return kwh - (self.fell_from if self.fell_from is not None and kwh >= self.fell_from else self.kwh)

    def take(self, kwh: float | None, most_kw: float, now: float) -> float | None:
        """Accept a reading of the lifetime energy counter, and return the kWh that are not yet recorded.

        That is the counter's rise, less the energy that was estimated in the meantime (`booked_kwh`). It is
        never negative: an excess of the estimate is taken off later rises. The result is None if the reading
        is missing, the first, unchanged, lower, or implausible for a charger of at most `most_kw`, or if it
        has risen by far less than the estimate. A lower or implausible reading still becomes the next base.
        """
        if kwh is None or kwh == self.kwh:
            return None
        risen_kwh, before, booked_kwh = self.rise(kwh), self.kwh, self.booked_kwh
        possible = risen_kwh <= most_kw * (now - self.moved_at) / HOUR + COARSEST_STEP_KWH
        self.kwh = kwh
        if before is not None and risen_kwh < 0:
            self.fell_from = max(before, self.fell_from or 0.0)
            return None
        if self.fell_from is not None and kwh < self.fell_from:
            booked_kwh = 0.0  # The counter was reset, so it never counted that energy.
        self.moved_at, self.fell_from, self.booked_kwh = now, None, 0.0
        if before is None or not possible or booked_kwh - risen_kwh > STUCK_KWH:
            return None
        self.booked_kwh = max(booked_kwh - risen_kwh, 0.0)
        return max(risen_kwh - booked_kwh, 0.0)
