"""Load and save the engine's state, and correct it when the system clock steps."""

import math
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import structlog

from controller.billing.repricing import repricings
from controller.control.io_settings import IoSettings
from controller.control.outage import SMALLEST_STEP_S, Outage, Stored
from controller.control.restart import RestartedEngine
from controller.forecast.memory import RECALL_S, Memory
from controller.room.rules import Inhibited, InventoryLost
from controller.room.starts import STALE_PLAN_S
from controller.service.history_recorder import HistoryRecorder, of_start
from controller.site.model import Site
from controller.store.state import Saved
from controller.store.store import Store
from controller.timeline.history import Happening, Record, Repriced, Slot
from controller.timeline.series import Series
from controller.views.alarms import Trouble
from drivers.clock import Clock
from drivers.units import DAY, HOUR, MINUTE

FIRST_PLAN_S = 5 * MINUTE
"""The real seconds for which empty batteries wait for the first plan. If none comes, they charge."""
_YEAR_2020 = 1_577_836_800

log = structlog.get_logger()


class Persistence:
    """Owns the engine and the store. It restores the engine at startup, and commits its changes."""

    def __init__(self, site: Site, state_dir: Path, clock: Clock, io: IoSettings | None = None) -> None:
        self.clock, self.store = clock, Store(state_dir)
        self.series: dict[str, Series] = {}
        """The price and solar forecast series, keyed by kind and source, such as "prices mqtt"."""
        self.steps = 0
        """The number of clock steps since the daemon started."""
        self.settled_slots = 0
        self._io, self._chargers_in_ledger = io, 0
        self._stepped: tuple[float, float] | None = None
        """The last clock step: its time on the monotonic clock, and its size in seconds."""
        self._ledger_is_due = self._starts_from_scratch = self._is_provisional = False
        self.engine = self._restore(site)
        # Commit now, or a crash could make the daemon forget that it set a damaged store aside.
        if self.store.set_aside:
            self.commit(self.now())

    def now(self) -> float:
        """Return the time in epoch seconds. If the system clock has jumped, first correct the engine.

        The corrected state is committed to the store. Once the clock is synchronised, this also tells the
        engine that its time is confirmed.
        """
        # Ask this first, because a time service steps the clock before it reports success.
        is_synchronised = self._is_provisional and self.clock.is_synchronised()
        before, now, after = self.clock.steady(), self.clock.now(), self.clock.steady()
        step_s = now - before - self._offset_s
        # A pause of this process between the three readings must not count as a step.
        if abs(step_s) > SMALLEST_STEP_S + 2 * (after - before):
            self._offset_s += step_s
            self._follow_step(step_s, now)
        elif after - before < 1:
            self._offset_s += step_s
        if is_synchronised:
            log.info("the clock is synchronised")
            self.engine.confirm_time()
            # A correction at boot is normal for a machine without a clock battery.
            shift_s = self.engine.outage.shift_s
            self._stepped = (after, shift_s) if shift_s else None
        if self._is_provisional and not self.engine.is_provisional:
            self._set_provisional(False)
        return now

    @property
    def clock_is_suspect(self) -> bool:
        """True if the clock may be so wrong that nothing should be deleted because of its age.

        That is so while it is unconfirmed since the start, or earlier than the previous run's last write.
        """
        written_at = self.engine.outage.stored.written_at
        return self._is_provisional or (written_at is not None and self.clock.now() < written_at)

    def commit(self, now: float, *, closing: bool = False) -> bool:
        """Write the engine's changed state and new history to the store, and return whether all is stored.

        False means that the write failed, as on a full disk, and must be tried again. A new schedule causes a
        write only if its charges for batteries in the room differ. `closing` also writes the energy ledger if
        it is not due. If a damaged store was set aside, the engine is first told that its inventory is lost.
        """
        engine, store = self.engine, self.store
        if store.set_aside:
            log.error(
                "the store was damaged and is set aside", folder=str(store.set_aside), cause=store.failure
            )
            store.set_aside, self._ledger_is_due = None, True
            engine.handle(InventoryLost(self._starts_from_scratch), now)
            self._starts_from_scratch = False
        self.note_changes(now)
        # Without a stored reading of its counter, a crash would lose what a new charger has drawn so far.
        has_new_chargers = len(engine.ledger.marks) > self._chargers_in_ledger
        saved, self._ledger_is_due = store.saved, self._ledger_is_due or closing or has_new_chargers
        if not (
            store.has_unwritten
            or self._ledger_is_due
            or engine.room is not saved.room
            or self.series != saved.series
            or (
                engine.schedule is not saved.schedule
                and engine.schedule.charge_of != saved.schedule.charge_of
            )
        ):
            return True
        state = Saved(engine.room, engine.schedule, dict(self.series))
        if not store.commit(state, engine.ledger if self._ledger_is_due else None, now):
            return False
        self._ledger_is_due, self._chargers_in_ledger = False, len(engine.ledger.marks)
        return True

    def note_changes(self, now: float) -> None:
        """Pass the new history records to the store, to be written with the next commit.

        These are the engine's records, and records of the room's changes since the last call.
        """
        self._take(self.engine.take_records())
        try:
            self.store.add_records(self.recorder.of_room(self.engine, now))
        except Exception:
            # The history is only for display, so an error here must not stop the daemon.
            log.exception("a change could not be noted in the history")

    def retry_loading(self) -> None:
        """Try again to load a store that was unreadable at startup, and restore the engine if that works."""
        self.store.load()
        if self.store.is_loaded:
            was_inhibited, self.engine = self.engine.room.inhibited, self._restore(self.engine.site)
            if was_inhibited:
                self.engine.handle(Inhibited(True), self.now())

    def set_series(self, name: str, series: Series) -> None:
        """Replace the prices or solar forecast from one source, such as "prices mqtt".

        If they differ, the plan is marked as out of date, and energy that lacked a price is repriced.
        """
        if series != self.series.get(name, Series.empty()):
            self.series[name], prices_before = series, self.engine.memory.prices
            self._share_series(self.engine.memory)
            self.engine.outdate_plan()
            self._reprice(prices_before)

    def troubles(self, now: float) -> Iterator[Trouble]:
        if self.store.failure:
            text = f"The store cannot be written, so events are not answered: {self.store.failure}"
            yield Trouble("store_failing", None, text)
        if now < _YEAR_2020:
            yield Trouble("clock_wrong", None, "The clock is not set, so the tariff cannot be followed.")
        elif self._stepped and self.clock.steady() - self._stepped[0] < HOUR:
            text = f"The clock jumped by {self._stepped[1] / HOUR:+.2f} hours. Check that it is right."
            yield Trouble("clock_wrong", None, text)

    def _reprice(self, prices_before: Series) -> None:
        """Reprice energy that was recorded before its price was known, and commit it with the prices."""
        engine, now = self.engine, self.clock.now()
        booked_until = max(now, self.store.written_at or now, engine.outage.stored.written_at or now)
        if repriced := repricings(engine.site, prices_before, engine.memory.prices, booked_until):
            self._take([*engine.take_records(), *repriced])
            self.commit(self.now())
            self.settled_slots += 1

    def _take(self, records: list[Record]) -> None:
        self.store.add_records(records)
        if any(isinstance(record, Slot) for record in records):
            self._ledger_is_due = True
            self.settled_slots += 1

    def _restore(self, site: Site) -> RestartedEngine:
        store, is_synchronised, now = self.store, self.clock.is_synchronised(), self.clock.now()
        self._offset_s = self.clock.now() - self.clock.steady()
        self._chargers_in_ledger = len(store.ledger.marks)
        stored = Stored(store.saved.room, store.saved.schedule, store.ledger, store.written_at)
        outage = Outage(stored, now, is_synchronised)
        self._starts_from_scratch = store.set_aside is not None and not stored.room.stocked_types
        self.series = {**store.saved.series, **self.series}
        self._set_provisional(not is_synchronised)
        store.add_records([of_start(outage)])
        if outage.shift_s:
            self._note_step(outage.shift_s)
            self._ledger_is_due = True
        store.rename_types(site)
        self.recorder = HistoryRecorder(stored.room)
        self.recorder.retime(lambda moment: moment + outage.shift_s)
        engine = RestartedEngine(site, self._recall(now), outage, self._io)
        # Keep a stored deadline for the first plan, or a daemon that kept crashing would never charge.
        awaited_until = min(engine.schedule.awaited_until or math.inf, now + self._first_plan_wait_s)
        engine.schedule = replace(engine.schedule, awaited_until=awaited_until)
        return engine

    @property
    def _first_plan_wait_s(self) -> float:
        return min(FIRST_PLAN_S * self.clock.speed, STALE_PLAN_S)

    def _set_provisional(self, is_provisional: bool) -> None:
        self._is_provisional = is_provisional
        self.store.set_provisional(is_provisional)

    def _follow_step(self, step_s: float, now: float) -> None:
        engine = self.engine
        self._note_step(step_s)
        self.commit(now - step_s)
        if not (engine.is_provisional and self._correct_start(step_s, now)):
            engine.step_clock(step_s, now)
            self.recorder.retime(lambda moment: moment + step_s)
            if awaited_until := engine.schedule.awaited_until:
                engine.schedule = replace(engine.schedule, awaited_until=awaited_until + step_s)
        self._ledger_is_due = True
        self.commit(now)
        engine.memory = self._recall(now)

    def _correct_start(self, step_s: float, now: float) -> bool:
        """Replay all inputs since startup with the clock moved by `step_s`, and replace that time's history.

        Returns whether that worked. If it did not, the times so far are confirmed as they are.
        """
        engine, store = self.engine, self.store
        try:
            retime = engine.correct_time(step_s, self._recall(now))
        except Exception:
            # The engine is unchanged, and a few minutes of wrong history are no reason to stop.
            log.exception("the time since the start could not be corrected")
            engine.confirm_time()
            return False
        retracted = store.retract()
        # These correct slots from before startup, so keep them. Applying one twice is harmless.
        store.add_records(each for each in retracted if isinstance(each, Repriced))
        store.add_records(
            of_start(engine.outage) if each.kind == "started" else replace(each, time=retime(each.time))
            for each in retracted
            if isinstance(each, Happening)
        )
        self.recorder.retime(retime)
        engine.schedule = replace(engine.schedule, awaited_until=now + self._first_plan_wait_s)
        self.settled_slots += 1
        return True

    def _recall(self, now: float) -> Memory:
        memory = Memory()
        # Load a year of peaks whatever the tariff, because a reloaded site file may add a ratchet.
        memory.remember_grid_load(self.store.recall_grid_load(now - 367 * DAY, now - RECALL_S))
        # Load one day at a time. Weeks of a large room take tens of megabytes that Python never releases.
        for days in range(RECALL_S // int(DAY), 0, -1):
            for record in self.store.recall(now - days * DAY, now - (days - 1) * DAY):
                memory.remember(record)
        self._share_series(memory)
        return memory

    def _share_series(self, memory: Memory) -> None:
        def both(kind: str) -> Series:
            filed, sent = (self.series.get(f"{kind} {source}", Series.empty()) for source in ("file", "mqtt"))
            return filed.overlaid(sent)

        memory.prices, memory.solar_forecast = both("prices"), both("solar_forecast")

    def _note_step(self, seconds: float) -> None:
        log.warning("the clock jumped", seconds=round(seconds))
        self._stepped = self.clock.steady(), seconds
        self.steps += 1
