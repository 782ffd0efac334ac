"""A simulated scanner, which gives each event a unique id, resends it until answered, and keeps a log."""

import json
import time
import uuid
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

Fields = dict[str, Any]
RESEND_AFTER_S = 1.0


@dataclass
class SentEvent:
    """An event that the simulated scanner has sent, with its payload and the replies to it."""

    kind: str
    fields: Fields
    sent_at: float
    """When the event was first sent. Both times are from `time.monotonic`."""
    last_sent_at: float
    replies: list[Fields] = field(default_factory=list)
    """The replies received. There can be several if the event was resent, and they should be identical."""


class Scanner:
    """A simulated scanner, which gives each event a unique id, resends it until answered, and keeps a log."""

    def __init__(self, publish: Callable[[str, str], object]) -> None:
        """Create a simulated scanner that sends its events by calling `publish(topic, payload)`.

        The topic lacks the site's prefix, and the payload is JSON text.
        """
        self.events: dict[str, SentEvent] = {}
        self.unanswered: dict[str, SentEvent] = {}
        self._publish = publish
        self._run = uuid.uuid4().hex[:6]
        self._sent_before = 0

    def send(self, kind: str, **fields: Any) -> Fields:
        """Send `in/<kind>` under a new id, without the fields that are None. Return the payload sent."""
        event_id, now = f"{self._run}-{self._sent_before + len(self.events) + 1}", time.monotonic()
        fields = {"id": event_id} | {key: value for key, value in fields.items() if value is not None}
        event = self.events[event_id] = self.unanswered[event_id] = SentEvent(kind, fields, now, now)
        self.transmit(event)
        return fields

    def hear(self, reply: Fields) -> None:
        """Record a reply with the event that has its id, and stop resending it. Ignore other replies."""
        if event := self.events.get(str(reply.get("id"))):
            event.replies.append(reply)
            self.unanswered.pop(event.fields["id"], None)

    def resend(self) -> None:
        """Resend each unanswered event last sent at least `RESEND_AFTER_S` real seconds ago. Call often."""
        for event in self.unanswered.values():
            if time.monotonic() - event.last_sent_at >= RESEND_AFTER_S:
                self.transmit(event)

    def is_own(self, event_id: str) -> bool:
        return event_id.startswith(f"{self._run}-")

    def forget(self) -> None:
        """Clear the log of sent events, and stop resending unanswered ones. Later ids are still unique."""
        self._sent_before += len(self.events)
        self.events, self.unanswered = {}, {}

    def transmit(self, event: SentEvent) -> None:
        event.last_sent_at = time.monotonic()
        self._publish(f"in/{event.kind}", json.dumps(event.fields))
