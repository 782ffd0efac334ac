"""Replay the inputs since a start, as if the clock had been right from the beginning."""

from collections.abc import Mapping
from dataclasses import replace

from controller.control.engine import Engine
from controller.control.journal import Entry, Outcome, PowerHeard, Sensed
from controller.room.battery import Battery, Stage
from controller.room.charges import set_zero, unseat
from controller.room.draft import Answer, Draft, Refusal
from controller.room.rules import Event, Tick
from controller.site.model import Site
from controller.timeline.history import Swap, SwapWithdrawn, Wait, WaitWithdrawn


class ReplayEngine(Engine):
    """An engine that runs the journalled inputs again after the clock has been corrected.

    It interprets the readings anew at the right time. But the answers that people were given, and the
    batteries that they moved, stay as they were.
    """

    _entry: Entry | None = None

    def play(self, entry: Entry) -> None:
        """Feed one journal entry to the engine, and keep the outcome that was recorded with it."""
        self._entry, now, first_record = entry, entry.time, len(self._records)
        match entry.input:
            case Sensed(name, reading):
                self.sense(name, reading, now)
            case PowerHeard(solar_kw, meter_kw, unseen_solar_kw):
                self.hear_power(now, solar_kw, meter_kw, unseen_solar_kw=unseen_solar_kw)
            case Site() as site:
                self.load_site(site, now)
            case Tick():
                self.tick(now)
            case event:
                self.handle(event, now)
        if (outcome := entry.outcome) and outcome.queue is not None and outcome.queue != self.room.queue:
            self._overwrite_queue(outcome, first_record, now)

    def _draft(self, now: float) -> Draft:
        draft = super()._draft(now)
        # A driver who was not called at the time did not come for a battery.
        draft.calls_trucks = False
        return draft

    def _apply(self, event: Event, now: float) -> Answer:
        outcome = self._entry.outcome if self._entry and self._entry.input is event else None
        if outcome is None or outcome.answer is None:
            return super()._apply(event, now)
        trial = self._draft(now)
        try:
            if self._run_rules(trial, event) == outcome.answer:
                return super()._apply(event, now)
        except Refusal:
            records = list(outcome.records)
        else:
            # Use the replay's swap records, because a late event's stated time can be judged only by a right
            # clock.
            records = [record for record in trial.records if isinstance(record, Swap | SwapWithdrawn)]
            records += [record for record in outcome.records if not isinstance(record, Swap | SwapWithdrawn)]
            room = self.room
            self.room = replace(
                trial.room, batteries=room.batteries, chargers=room.chargers, queue=room.queue
            )
        self._overwrite_batteries(outcome.batteries, now)
        if outcome.queue is not None:
            self.room = replace(self.room, queue=outcome.queue)
        self._keep(records)
        return outcome.answer

    def _overwrite_queue(self, outcome: Outcome, first_record: int, now: float) -> None:
        """Overwrite the replayed queue of waiting trucks with the one in the journalled `outcome`.

        The batteries that trucks were called to fetch go onto those trucks. Among the history records from
        the index `first_record` on, those of waits are replaced by the journalled ones.
        """
        assert outcome.queue is not None
        self._overwrite_batteries(
            {name: b for name, b in outcome.batteries.items() if b and b.stage is Stage.ON_TRUCK}, now
        )
        self.room = replace(self.room, queue=outcome.queue)
        self._records[first_record:] = [
            *(r for r in self._records[first_record:] if not isinstance(r, Wait | WaitWithdrawn)),
            *(r for r in outcome.records if isinstance(r, Wait | WaitWithdrawn)),
        ]

    def _overwrite_batteries(self, batteries: Mapping[str, Battery | None], now: float) -> None:
        """Overwrite these batteries in the inventory with their journalled states, which people acted on.

        None removes a battery. Any other battery on one of their chargers goes to the rack, and the swaps
        kept for undo are dropped.
        """
        draft = self._draft(now)
        for name, battery in batteries.items():
            if battery is None:
                if name in draft.room.batteries:
                    draft.remove(draft.room.batteries[name])
                continue
            if place := battery.charger:
                there = draft.room.occupant.get(place)
                if there and there.id not in batteries:
                    unseat(draft, there)
                if there is None or there.id != name:
                    set_zero(draft, place)
                    draft.put_charger(replace(draft.room.chargers[place], unknown_since=None))
            if (other := draft.room.awaited.get(battery.sent_to or "")) and other.id != name:
                draft.put(replace(other, sent_to=None))
            # A clock that was ahead has ended rests too soon.
            rests = battery.stage is Stage.READY and battery.ready_at > now
            draft.reinstate(replace(battery, stage=Stage.RESTING) if rests else battery)
        self.room = replace(draft.room, recent_swaps={})
