"""Process each incoming event in five steps: parse, apply, store, answer, switch."""

import asyncio
import time
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import asdict
from typing import Any, NamedTuple

import structlog

from controller.errors import BadInput
from controller.protocol import events
from controller.protocol.payloads import NeedsSupervisor, Reply, Role
from controller.room.rights import needs_supervisor
from controller.room.state import Room
from controller.service.charger_side import ChargerSide
from controller.service.history_recorder import of_command
from controller.service.persistence import Persistence
from controller.store.store import Unreadable
from controller.views.alarms import Trouble
from controller.views.replies import letter_case_warning, place_in_queue

EVENTS_PER_SECOND = 100
EVENT_BURST = 10_000
"""The burst allowance of the rate limit: enough for the events that a broker queued over days of downtime."""
MAX_UNANSWERED = 10_000
_FLOOD_ALARM_S = 60

log = structlog.get_logger()
Respond = Callable[[Reply], None]


class _Event(NamedTuple):
    kind: str
    message: events.Message
    echoed_id: str | int | None
    warning: str | None
    respond: Respond
    role: Role | None


class Intake:
    """Takes events from MQTT and the board, applies each one once, and answers when it is stored.

    A repeat is recognised by its kind and `id`, so an event without an `id` is applied each time. `changed`
    is set after each event, to wake the control loop.
    """

    def __init__(self, persistence: Persistence, chargers: ChargerSide, changed: asyncio.Event) -> None:
        self._persistence, self._chargers, self._changed = persistence, chargers, changed
        self._unanswered: list[tuple[Respond, Reply]] = []
        self._unapplied: deque[_Event] = deque()
        self._allowance, self._allowed_at = float(EVENT_BURST), time.monotonic()
        self._flooded_until = 0.0

    def take(self, kind: str, payload: bytes, respond: Respond, role: Role | None = None) -> None:
        """Apply one `in/<kind>` event, store it, call `respond` with the reply, and switch the chargers.

        A payload that is malformed, or over the rate or queue limit, is refused at once. Every other reply, a
        refusal by the rules included, waits until the store is written, which on a full disk may be long
        after this returns. `role` comes from the board's token. It is None for MQTT, where the broker
        controls access.
        """
        if event := self._parse(kind, payload, respond, role):
            self._unapplied.append(event)
            self.work_through()
            self._changed.set()

    def answer_when_stored(self, respond: Respond, reply: Reply) -> None:
        """Commit the state to the store, and call `respond` with `reply` once that has succeeded.

        This is for an input that the caller has applied already, such as prices or the inhibit. If the store
        cannot be written, the reply waits for a later commit. Queued events are also applied, and the
        chargers switched.
        """
        self._unanswered.append((respond, reply))
        self.work_through()
        self._changed.set()

    def work_through(self) -> None:
        """Apply the queued events, commit the state, send the replies, and switch the chargers.

        If the commit fails, the replies wait for a later call, but the chargers are still switched. The
        control loop also calls this, for the changes that come from chargers and timers.
        """
        applied = self._apply_queued()
        if self._persistence.commit(self._persistence.now()):
            self._answer()
        self._chargers.switch()
        for event, reply in applied:
            fields = event.message.model_dump(mode="json", exclude_none=True) | reply.payload()
            # The key "event" is reserved by structlog for the message.
            log.info(
                event.kind, **{"undoes" if key == "event" else key: value for key, value in fields.items()}
            )

    def _parse(self, kind: str, payload: bytes, respond: Respond, role: Role | None) -> _Event | None:
        event_id = None
        try:
            fields = events.decode(payload)
            event_id = events.echo_id(fields)
            self._admit()
            message, warning = events.parse(kind, fields)
        except BadInput as error:
            if time.monotonic() >= self._flooded_until:
                log.warning("refused", kind=kind, id=event_id, error=str(error))
            respond(Reply(id=event_id, ok=False, error=str(error)))
            return None
        return _Event(kind, message, event_id, warning, respond, role)

    def _apply_queued(self) -> list[tuple[_Event, Reply]]:
        applied = []
        while self._unapplied and self._persistence.store.is_loaded:
            try:
                reply = self._apply_once(self._unapplied[0])
            except Unreadable:
                break  # It may be a duplicate, so it waits, and later events wait behind it.
            event = self._unapplied.popleft()
            self._unanswered.append((event.respond, reply))
            applied.append((event, reply))
        return applied

    def _answer(self) -> None:
        unanswered, self._unanswered = self._unanswered, []
        for respond, reply in unanswered:
            respond(reply)

    def troubles(self) -> Iterator[Trouble]:
        if time.monotonic() < self._flooded_until:
            yield Trouble(
                "event_flood", None, "Events come too fast and are refused. Look for a stuck sender."
            )

    def _admit(self) -> None:
        now = time.monotonic()
        self._allowance = min(self._allowance + (now - self._allowed_at) * EVENTS_PER_SECOND, EVENT_BURST)
        self._allowed_at = now
        if self._allowance < 1:
            self._flooded_until = now + _FLOOD_ALARM_S
            raise BadInput(f"too many events: the limit is {EVENTS_PER_SECOND} a second; send it again later")
        self._allowance -= 1
        if len(self._unanswered) + len(self._unapplied) >= MAX_UNANSWERED:
            raise BadInput("the store cannot be written and too many events wait for it; send it again later")

    def _apply_once(self, event: _Event) -> Reply:
        kind, message, event_id, warning, _, role = event
        persistence, now = self._persistence, self._persistence.now()
        if message.id and (earlier := persistence.store.reply_to(kind, message.id)):
            return Reply.model_validate(earlier)
        before = persistence.engine.room
        if role == "driver" and needs_supervisor(before, message):
            return NeedsSupervisor(id=event_id, ok=False, error="this needs the supervisor's token")
        # What chargers and timers changed belongs before this event in the history.
        persistence.note_changes(now)
        try:
            answer = asdict(persistence.engine.handle(message, now))
        except BadInput as refusal:
            reply = Reply(id=event_id, ok=False, error=str(refusal))
        except Exception:
            # The broker would redeliver this event after every restart, so it must not crash the daemon.
            log.exception("an event could not be handled", kind=kind, id=event_id)
            return Reply(id=event_id, ok=False, error="the daemon could not handle this event; see its log")
        else:
            warnings = answer["warning"], warning, letter_case_warning(before, message)
            answer["warning"] = "; ".join(filter(None, warnings)) or None
            reply = Reply(id=event_id, ok=True, **answer, **self._follow_up(event, before, now))
        if message.id:
            persistence.store.add_reply(kind, message.id, now, reply.payload())
        return reply

    def _follow_up(self, event: _Event, before: Room, now: float) -> dict[str, Any]:
        """Add an applied event's records to the history, and return any extra fields for its reply.

        Those are `place` and `wait_until`, if it put a truck in the queue. `before` is the room before the
        event. An error here is logged, and gives no fields.
        """
        persistence, engine = self._persistence, self._persistence.engine
        try:
            if isinstance(event.message, events.Command):
                persistence.store.add_records(of_command(event.message, event.role, before, engine.room, now))
            persistence.note_changes(now)
            return place_in_queue(engine, before, now)
        except Exception:
            # The event has already been applied, so it must be answered as accepted.
            log.exception("an event could not be followed up", kind=event.kind, id=event.echoed_id)
            return {}
