"""A journal of the engine's inputs since a start with an unconfirmed clock, for a later replay."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

from controller.control.outage import Outage
from controller.room.battery import Battery
from controller.room.draft import Answer
from controller.room.retime import Retime, retimed_battery
from controller.room.rules import Event
from controller.room.state import WaitingTruck
from controller.site.model import Site
from controller.timeline.history import ChargeRun, Record, TruckCharge, Wait, WaitWithdrawn
from drivers.chargers.reading import Reading
from drivers.units import MINUTE

_SETTLING_S = 30.0
"""Every reading is kept for this long after a charger's state changes, so that debouncing replays alike."""
_READING_EVERY_S = MINUTE
_OTHERS_EVERY_S = 10.0


class Sensed(NamedTuple):
    """A journalled input: one reading of a charger."""

    charger: str
    reading: Reading


class PowerHeard(NamedTuple):
    """A journalled input: the solar output, the grid meter's import, and what silent inverters may add."""

    solar_kw: float | None
    meter_kw: float | None
    unseen_solar_kw: float


Input = Sensed | PowerHeard | Site | Event


@dataclass(frozen=True)
class Outcome:
    """The recorded outcome of one journalled input: its answer, and its changes to batteries and the queue.

    `batteries` has the new state of each that changed, or None for one that was removed. `queue` is None if
    it did not change. People have acted on that advice, so a replay at a corrected time must keep it.
    """

    answer: Answer | None
    """None where no event was answered, and only the queue of trucks changed."""
    batteries: Mapping[str, Battery | None]
    """The batteries that the input changed. None means that it was removed from the inventory."""
    queue: tuple[WaitingTruck, ...] | None
    """The queue of trucks afterwards, or None if it did not change."""
    records: tuple[Record, ...]

    def retimed(self, retime: Retime) -> "Outcome":
        return Outcome(
            self.answer,
            {name: battery and retimed_battery(battery, retime) for name, battery in self.batteries.items()},
            self.queue and tuple(replace(truck, since=retime(truck.since)) for truck in self.queue),
            tuple(retimed_record(record, retime) for record in self.records),
        )


class Entry(NamedTuple):
    """One input in the journal, with its time, and its outcome if people were told of one."""

    time: float
    input: Input
    outcome: Outcome | None = None


class Journal:
    """An in-memory log of the engine's inputs, so that they can be replayed if the clock proves wrong.

    Readings and ticks that change nothing are thinned out, to bound memory and replay time.
    """

    def __init__(self) -> None:
        self._kept: list[tuple[int, Entry]] = []
        self._count = 0
        # Each of these is by the input's source: a charger's name, or the kind of input.
        self._skipped: dict[object, tuple[int, Entry]] = {}
        self._kept_at: dict[object, float] = {}
        self._states: dict[object, tuple[object, float]] = {}

    def __len__(self) -> int:
        return len(self._kept)

    def add(self, entry: Entry, *, is_routine: bool) -> None:
        """Append an input. A routine one is skipped if another from its source was kept a short time ago."""
        now, given = entry.time, entry.input
        source: object = type(given)
        every_s = _OTHERS_EVERY_S
        if isinstance(given, Sensed):
            source, reading = given
            state = reading.state, reading.enabled, reading.problem
            if source not in self._states or self._states[source][0] != state:
                self._states[source] = state, now
            every_s = 0.0 if now - self._states[source][1] <= _SETTLING_S else _READING_EVERY_S
        self._count += 1
        if is_routine and now - self._kept_at.get(source, -math.inf) < every_s:
            self._skipped[source] = self._count, entry
        else:
            self._kept.append((self._count, entry))
            self._kept_at[source] = now
            self._skipped.pop(source, None)

    def keep_last_reading(self, charger: str) -> None:
        """Put a charger's latest reading into the journal for good, if it was skipped as routine.

        Call this when a timeout has acted on the charger. Timeouts are measured up to the last reading, so a
        replay needs that reading.
        """
        if skipped := self._skipped.pop(charger, None):
            self._kept.append(skipped)

    def corrected(self, retime: Retime, step_s: float) -> list[Entry]:
        """Return the journal's entries in order, with their times corrected for a step of the clock.

        Each entry's own time moves by `step_s`, and `retime` converts the timestamps in its recorded outcome.
        The newest input from each source is included even if it was skipped as routine.
        """
        numbered = sorted([*self._kept, *self._skipped.values()], key=lambda pair: pair[0])
        return [
            Entry(entry.time + step_s, entry.input, entry.outcome and entry.outcome.retimed(retime))
            for _, entry in numbered
        ]


def correction(wrong: Outage, right: Outage, step_s: float) -> Retime:
    """Build the function that converts timestamps from the wrong clock to the one corrected by `step_s`.

    `wrong` and `right` are the daemon's last downtime, as each clock measures it. Times since the daemon's
    start move by the step. Times loaded from the store get the `shift_s` of `right` instead of that of
    `wrong`.
    """
    room = wrong.stored.room
    # Match these exactly: a stored rest may end after the start, and a wait is identified by its beginning.
    stored = [*(b.ready_at for b in room.batteries.values()), *(truck.since for truck in room.queue)]
    known = {moment + wrong.shift_s: moment + right.shift_s for moment in stored}

    def retime(moment: float) -> float:
        is_new = moment >= wrong.ended_at
        return known.get(moment, moment + (step_s if is_new else right.shift_s - wrong.shift_s))

    return retime


def retimed_record(record: Record, retime: Retime) -> Record:
    """Return a copy of a history record with its timestamps converted by `retime`."""
    if isinstance(record, Wait | WaitWithdrawn):
        record = replace(record, since=retime(record.since))
    elif isinstance(record, ChargeRun):
        record = replace(record, started=retime(record.started), emptied=retime(record.emptied))
    elif isinstance(record, TruckCharge):
        started = record.started and retime(record.started)
        record = replace(record, plugged_at=retime(record.plugged_at), started=started)
    return replace(record, time=retime(record.time))
