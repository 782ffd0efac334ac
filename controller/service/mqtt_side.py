"""Route each incoming MQTT message to its handler, and publish the replies."""

import json
import time
from collections.abc import Callable, Iterator

import structlog

from controller.protocol import events
from controller.protocol.payloads import Reply
from controller.service import feeds
from controller.service.intake import Intake
from controller.service.live_inputs import LiveInputs
from controller.service.persistence import Persistence
from controller.site.fields import did_you_mean
from controller.site.model import Site
from controller.views.alarms import Trouble
from drivers.mqtt.link import MqttLink, MqttMessage

RETAINED_WITHIN_S = 1.0
"""The real seconds allowed after connecting for the broker to deliver its retained messages."""
BROKER_WITHIN_S = 10.0
"""The real seconds to wait for a broker at startup. After that, the last known inhibit state is used."""

log = structlog.get_logger()


class MqttSide:
    """Owns the daemon's MQTT connection, passes each incoming message to its handler, and publishes replies.

    `on_connect` is called after each connection and reconnection.
    """

    def __init__(
        self,
        persistence: Persistence,
        intake: Intake,
        series: feeds.Feeds,
        on_connect: Callable[[], None],
    ) -> None:
        self._persistence, self._intake, self._series = persistence, intake, series
        self._on_connect = on_connect
        self._site = persistence.engine.site
        self._fault: str | None = None
        self._replayed_at = time.monotonic() + BROKER_WITHIN_S
        self.inputs = LiveInputs(self._site, persistence.clock)
        self.link = self._new_link()

    async def move_to(self, site: Site) -> None:
        """Follow a new site file: renew the subscriptions, and reconnect if the MQTT settings differ."""
        old, self._site = self._site, site
        if (old.solar, old.meter, old.inhibit) != (site.solar, site.meter, site.inhibit):
            self.inputs = LiveInputs(site, self._persistence.clock)
        if old.mqtt == site.mqtt:
            self.link.resubscribe(self._subscriptions())
            return
        await self.link.stop()
        self.link = self._new_link()
        self.link.start()

    @property
    def knows_of_the_inhibit(self) -> bool:
        """Whether the broker has had time to deliver a retained inhibit, or the wait for it is over.

        After a start, the daemon waits for this before it switches chargers on at a site with an inhibit
        input.
        """
        return time.monotonic() >= self._replayed_at

    def keep_alive(self) -> None:
        if self.link.connected:
            for topic, payload in self.inputs.keepalives():
                self.link.publish(topic, payload, qos=0)

    def announce(self, reply: Reply) -> None:
        self.link.publish(self._site.mqtt.topic("reply"), json.dumps(reply.payload()))

    def troubles(self, now: float) -> Iterator[Trouble]:
        for topic, size_bytes in self.link.withheld.items():
            text = f"The broker hangs up on the {size_bytes / 1000:.0f} kB of {topic}. Raise its size limit."
            yield Trouble("topic_too_large", topic, text)
        if self._fault:
            yield Trouble("broker_offline", None, f"No MQTT broker: {self._fault}")
        yield from self.inputs.troubles(self._persistence.engine, now, has_broker=not self._fault)

    def _new_link(self) -> MqttLink:
        return MqttLink(self._site.mqtt, self._subscriptions(), self._receive, self._on_connection)

    def _subscriptions(self) -> dict[str, int]:
        return {self._site.mqtt.topic("in/+"): 1, **self.inputs.subscriptions}

    def _on_connection(self, fault: str | None) -> None:
        self._fault = fault
        if fault is None:
            log.info("connected to the broker", broker=self._site.mqtt.address)
            self._replayed_at = time.monotonic() + RETAINED_WITHIN_S
            self._on_connect()

    def _receive(self, message: MqttMessage) -> None:
        link = self.link

        def respond(reply: Reply) -> None:
            # If the reply is lost, so is the acknowledgement, and the broker redelivers the event.
            self.announce(reply)
            link.acknowledge(message)

        kind = message.topic.removeprefix(self._site.mqtt.topic("in/"))
        if message.topic in self.inputs.subscriptions or kind == message.topic:
            if not self.inputs.hear(message, self._persistence.engine, self._persistence.now()):
                link.acknowledge(message)
                return
            self._intake.answer_when_stored(lambda _: link.acknowledge(message), Reply(ok=True))
        elif kind in feeds.KINDS and message.payload:
            self._intake.answer_when_stored(respond, self._series.take(kind, message.payload))
        elif message.retained or kind in feeds.KINDS:
            link.acknowledge(message)
        elif kind in events.KINDS:
            self._intake.take(kind, message.payload, respond)
        else:
            hint = did_you_mean(kind[:40], [*events.KINDS, *feeds.KINDS])
            respond(Reply(ok=False, error=f"there is no topic {'in/' + kind[:40]!a}{hint}"))
