"""A charger's lifetime energy counter, which may reset, wrap, stand still or jump."""

from dataclasses import dataclass

from drivers.units import HOUR

COARSEST_STEP_KWH = 1.0
STUCK_KWH = 5.0
"""A counter that stands while this much is drawn has stopped."""


@dataclass
class Counter:
    kwh: float | None = None
    moved_at: float = 0.0
    booked_kwh: float = 0.0
    """What was booked by other means since it last moved, and must not be booked again when it does."""
    fell_from: float | None = None
    """What it read before it fell, for as long as it may yet go back to that."""

    @property
    def is_stuck(self) -> bool:
        return self.kwh is not None and self.booked_kwh >= STUCK_KWH

    def rise(self, kwh: float | None) -> float:
        """How far it has risen, whether or not that can be true."""
        if kwh is None or self.kwh is None:
            return 0.0
        return kwh - (self.fell_from if self.fell_from is not None and kwh >= self.fell_from else self.kwh)

    def take(self, kwh: float | None, most_kw: float, now: float) -> float | None:
        """The energy that it shows and that is not booked yet, or None where it tells nothing new."""
        if kwh is None or kwh == self.kwh:
            return None
        risen_kwh, before, booked_kwh = self.rise(kwh), self.kwh, self.booked_kwh
        possible = risen_kwh <= most_kw * (now - self.moved_at) / HOUR + COARSEST_STEP_KWH
        self.kwh = kwh
        if before is not None and risen_kwh < 0:
            self.fell_from = max(before, self.fell_from or 0.0)
            return None
        if self.fell_from is not None and kwh < self.fell_from:
            booked_kwh = 0.0  # It began anew, and never counted that.
        self.moved_at, self.fell_from, self.booked_kwh = now, None, 0.0
        if before is None or not possible or booked_kwh - risen_kwh > STUCK_KWH:
            return None
        self.booked_kwh = max(booked_kwh - risen_kwh, 0.0)
        return max(risen_kwh - booked_kwh, 0.0)
