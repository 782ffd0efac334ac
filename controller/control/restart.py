"""The engine after a start, when the clock may be wrong.

A box without a clock battery boots with an old time, and the network corrects it later. Until the time is
confirmed, the engine runs on it provisionally and keeps a journal of its inputs. If the clock steps, the
engine starts again from the stored state at the corrected time, and replays the journal.
"""

import math
from dataclasses import replace

from controller.control.engine import Engine
from controller.control.io_settings import IoSettings
from controller.control.journal import Entry, Input, Journal, Outcome, PowerHeard, Sensed, correction
from controller.control.outage import Outage
from controller.control.replay import ReplayEngine
from controller.forecast.memory import Memory
from controller.protocol.events import Message
from controller.room.changes import changed_rows
from controller.room.draft import Answer
from controller.room.retime import Retime
from controller.room.rules import Event, Tick
from controller.room.state import Room
from controller.site.model import Site
from drivers.chargers.reading import Reading
from drivers.units import HOUR, MINUTE

HOLD_S = 10 * MINUTE
"""How long planned starts wait for the clock to be synchronised. A charge cannot be taken back."""
CORRECTABLE_S = 6 * HOUR
MAX_ENTRIES = 30_000
"""After that long, or this many inputs, the time is taken to be right: the site may have no time server."""


class RestartedEngine(Engine):
    """The daemon's engine, which starts from the stored state and allows for a wrong clock at boot.

    Until the clock is confirmed it journals its inputs, so that it can replay them at the corrected time.
    Planned starts also wait for that, for a few minutes at most.
    """

    _journal: Journal | None = None

    def __init__(self, site: Site, memory: Memory, outage: Outage, io: IoSettings | None = None) -> None:
        super().__init__(site, memory, outage.ended_at, *outage.state(), io)
        self.outage, self._first_site = outage, site
        self._held_until = 0.0
        _resume(self, outage)
        if not outage.is_synchronised:
            self._journal = Journal()
            if outage.stored.written_at is not None:
                # Keep a stored hold's end, or a daemon that kept crashing early would never follow its plan.
                self._held_until = min(self.schedule.held_until or math.inf, outage.ended_at + HOLD_S)
        self._hold(self._held_until)

    @property
    def is_provisional(self) -> bool:
        """Whether the clock is still unconfirmed since the start, so that inputs are being journalled.

        A step of the clock then means that the time was wrong from the start, and calls for `correct_time`.
        """
        return self._journal is not None

    def confirm_time(self) -> None:
        """Accept the clock as right: drop the journal of inputs, and let planned starts go ahead."""
        self._journal = None
        self._hold(0.0)

    def correct_time(self, step_s: float, memory: Memory) -> Retime:
        """Rebuild the engine by replaying the journal with the clock corrected by `step_s` seconds.

        `memory` replaces the engine's own, and the replayed history is added to it. `take_records` then
        returns all history since the start again. The result is a function with which the caller can correct
        its own timestamps. Call this only while `is_provisional`.
        """
        assert self._journal is not None
        outage = replace(self.outage, ended_at=self.outage.ended_at + step_s)
        retime, journal = correction(self.outage, outage, step_s), Journal()
        replay = ReplayEngine(self._first_site, memory, outage.ended_at, *outage.state(), self._io)
        _resume(replay, outage)
        for entry in self._journal.corrected(retime, step_s):
            replay.play(entry)
            # The journal goes on, since a box may first restore a saved time and then reach its server.
            journal.add(entry, is_routine=False)
        self.take_over(replay)
        self.outage, self._journal = outage, journal
        self._hold(self._held_until and self._held_until + step_s)
        return retime

    def load_site(self, site: Site, now: float) -> None:
        before = self._before()
        super().load_site(site, now)
        self._note(site, now, before)

    def handle(self, event: Event, now: float) -> Answer:
        before = self._before()
        answer = super().handle(event, now)
        self._note(event, now, before, answer if isinstance(event, Message) else None)
        return answer

    def sense(self, name: str, reading: Reading, now: float) -> None:
        if self._journal is None:
            super().sense(name, reading, now)
            return
        before = self._before()
        super().sense(name, reading, now)
        self._note(Sensed(name, reading), now, before)

    def hear_power(
        self,
        now: float,
        solar_kw: float | None,
        meter_kw: float | None,
        *,
        is_new: bool = True,
        unseen_solar_kw: float = 0.0,
    ) -> None:
        super().hear_power(now, solar_kw, meter_kw, is_new=is_new, unseen_solar_kw=unseen_solar_kw)
        # The journal thins these out, so each that it keeps stands for those that came since the last.
        self._note(PowerHeard(solar_kw, meter_kw, unseen_solar_kw), now, self._before())

    def tick(self, now: float) -> None:
        self._hold(self._held_until if now < self._held_until else 0.0)
        before = self._before()
        super().tick(now)
        self._note(Tick(), now, before)

    def _hold(self, until: float) -> None:
        self._held_until = until
        if self.schedule.held_until != until:
            self.schedule = replace(self.schedule, held_until=until)

    def _before(self) -> tuple[Room, int]:
        return self.room, len(self._records)

    def _note(self, given: Input, now: float, before: tuple[Room, int], answer: Answer | None = None) -> None:
        if self._journal is None:
            return
        (room, first_record), outcome = before, None
        queue = None if self.room.queue == room.queue else self.room.queue
        if answer is not None or queue is not None:
            batteries = {name: new for name, _, new in changed_rows(room.batteries, self.room.batteries)}
            outcome = Outcome(answer, batteries, queue, tuple(self._records[first_record:]))
        if isinstance(given, Tick):
            for name, _, _ in changed_rows(room.chargers, self.room.chargers):
                self._journal.keep_last_reading(name)
            for name, _, _ in changed_rows(room.occupant, self.room.occupant):
                self._journal.keep_last_reading(name)
        is_routine = self.room is room and isinstance(given, Sensed | PowerHeard | Tick)
        self._journal.add(Entry(now, given, outcome), is_routine=is_routine)
        if len(self._journal) > MAX_ENTRIES or now - self.outage.ended_at > CORRECTABLE_S:
            self.confirm_time()


def _resume(engine: Engine, outage: Outage) -> None:
    if outage.stored.written_at is not None:
        engine.resume(outage.away_s, outage.ended_at, outage.trust)
