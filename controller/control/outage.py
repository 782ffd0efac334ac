"""Work out from the store and the clock how long the controller was down, and what it starts from."""

import copy
from dataclasses import dataclass, field

from controller.control.ledger import Ledger
from controller.room.refit import Trust
from controller.room.retime import shifted
from controller.room.schedule import Schedule
from controller.room.state import Room
from drivers.units import DAY

SMALLEST_STEP_S = 30.0
"""A smaller change of the clock is drift, and is ignored."""
LONGEST_DOWNTIME_S = 30 * DAY
"""A longer gap probably means a wrong clock, so charges and rests are not assumed to have ended."""


@dataclass(frozen=True)
class Stored:
    """The room, schedule and ledger as the daemon last wrote them to the store, and when it did so."""

    room: Room = field(default_factory=Room)
    schedule: Schedule = field(default_factory=Schedule)
    ledger: Ledger = field(default_factory=Ledger)
    written_at: float | None = None
    """None at the first start."""


@dataclass(frozen=True)
class Outage:
    """The daemon's downtime, from its last write to the store until its next start.

    It holds the stored state, judges whether the gap is real downtime or a wrong clock, and gives the state
    to start from.
    """

    stored: Stored
    ended_at: float
    """What the clock read at the start."""
    is_synchronised: bool
    """Whether the operating system reported its clock as synchronised then."""

    @property
    def gap_s(self) -> float:
        """The seconds from the last write to the store until the daemon's start, by the clock.

        It is negative if the clock has gone back, and 0 at the very first start.
        """
        return 0.0 if self.stored.written_at is None else self.ended_at - self.stored.written_at

    @property
    def shift_s(self) -> float:
        """The seconds to add to stored timestamps because the clock has jumped while the daemon was down.

        This is the whole gap since the last write if that is clearly negative or implausibly long, and
        otherwise 0.
        """
        return 0.0 if -SMALLEST_STEP_S <= self.gap_s <= LONGEST_DOWNTIME_S else self.gap_s

    @property
    def away_s(self) -> float:
        """The seconds for which the daemon was down, or 0 if the gap is put down to a wrong clock."""
        return max(self.gap_s - self.shift_s, 0.0)

    @property
    def trust(self) -> Trust:
        return "unknown" if self.shift_s else "known" if self.is_synchronised else "unconfirmed"

    def state(self) -> tuple[Room, Schedule, Ledger]:
        """Return the stored room, schedule and ledger with which the engine starts.

        If the time since the last write is implausible, the clock is taken to have jumped: all timestamps
        move by `shift_s`, and the schedule is empty. The ledger is a copy, since the engine changes it in
        place.
        """
        stored, ledger = self.stored, copy.deepcopy(self.stored.ledger)
        if not self.shift_s:
            return stored.room, stored.schedule, ledger
        ledger.shift(self.shift_s)
        return shifted(stored.room, self.shift_s), Schedule(), ledger
