"""An MQTT client that reconnects by itself."""

import asyncio
import time
import uuid
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import TypeVar

import structlog
from paho.mqtt.client import topic_matches_sub

from drivers.mqtt.connection import Connection
from drivers.mqtt.dial import BrokerError
from drivers.mqtt.message import MqttMessage
from drivers.mqtt.settings import Broker
from drivers.mqtt.size_limit import Sent, SizeLimit

__all__ = ["MqttLink", "MqttMessage", "guest_id"]

FIRST_RETRY_S = 0.1
LONGEST_RETRY_S = 5.0

log = structlog.get_logger()
_Argument = TypeVar("_Argument")


def guest_id() -> str:
    """Return a random client id, so that a second client cannot take over the daemon's session."""
    return f"chargeroom{uuid.uuid4().hex[:12]}"


class MqttLink:
    """An MQTT client that reconnects and resubscribes. Its callbacks run on the loop that called `start()`.

    `on_connection` gets None once the link is connected and subscribed, before any message. That is the time
    to publish all state. While the link is down, it gets the reason whenever that changes.

    Subscribe to events at QoS 1, so that the broker keeps them until the caller passes them to `acknowledge`.
    Only a message for which `on_message` raises is acknowledged without that. Subscribe to readings at QoS 0.
    Few brokers queue those, and one that may have been queued is marked as retained.

    A `guest` is any client other than the site's daemon. It has no persistent session, and does not publish
    the retained `status` topic, which the daemon's link sets to "online" or "offline".
    """

    def __init__(
        self,
        broker: Broker,
        subscriptions: Mapping[str, int],
        on_message: Callable[[MqttMessage], None],
        on_connection: Callable[[str | None], None],
        *,
        guest: bool = False,
    ) -> None:
        self._broker = broker
        self._subscriptions = dict(subscriptions)
        self._on_message = on_message
        self._on_connection = on_connection
        self._guest = guest
        self._connection: Connection | None = None
        self._task: asyncio.Task[None] | None = None
        self._resubscribing: asyncio.Future[None] | None = None
        self._size_limit = SizeLimit()

    @property
    def connected(self) -> bool:
        return self._connection is not None and not self._connection.ended.done()

    @property
    def withheld(self) -> dict[str, int]:
        """The topics whose message is too large for the broker and is held back, with its size in bytes."""
        return self._size_limit.withheld

    def start(self) -> None:
        """Start connecting in the background, and keep retrying while the broker is unreachable."""
        self._task = self._task or asyncio.create_task(self._stay_connected(), name="mqtt")

    async def stop(self) -> None:
        if task := self._task:
            self._task = None
            task.cancel()
            await asyncio.wait([task])

    def publish(self, topic: str, payload: bytes | str, *, retain: bool = False, qos: int = 1) -> bool:
        """Publish to a full topic. Returns False and drops the message if offline, or if it is too large.

        A retained message that is too large also deletes the topic's old retained value. True means that the
        message was queued, not that the broker has it.
        """
        if self._connection is None:
            return False
        if self._size_limit.admits(Sent(topic, len(payload)), time.monotonic()):
            return self._connection.publish(topic, payload, retain=retain, qos=qos)
        if retain:  # Clear the retained value, or an old one would look current.
            self._connection.publish(topic, b"", retain=True, qos=qos)
        return False

    def acknowledge(self, message: MqttMessage) -> None:
        """Acknowledge a message. The PUBACK is sent once all earlier messages are acknowledged too.

        If the message's connection has ended, this does nothing, and the broker sends the message again.
        """
        if self._connection:
            self._connection.acknowledge(message)

    def resubscribe(self, subscriptions: Mapping[str, int]) -> None:
        """Replace all subscriptions with these, as QoS by topic. The broker is told in the background."""
        self._subscriptions = dict(subscriptions)
        if self._resubscribing and not self._resubscribing.done():
            self._resubscribing.set_result(None)

    async def _stay_connected(self) -> None:
        retry_s, reported = FIRST_RETRY_S, None
        while True:
            client_id = guest_id() if self._guest else self._broker.session_id
            connection = Connection(self._broker, client_id, persistent=not self._guest)
            began = time.monotonic()
            try:
                await self._serve(connection)
            except BrokerError as error:
                reason = str(error) + self._blame_size(connection)
            except Exception as error:
                log.exception("the MQTT link failed")
                reason = f"the MQTT link failed: {type(error).__name__}"
            finally:
                served, self._connection = self._connection, None
                if served and not self._guest:
                    connection.publish(self._broker.topic("status"), "offline", retain=True, qos=1)
                await connection.close()
            if served or reason != reported:
                reported = reason
                _call(self._on_connection, reason)
            if served and time.monotonic() - began > LONGEST_RETRY_S:
                retry_s = FIRST_RETRY_S
            await asyncio.sleep(retry_s)
            retry_s = min(retry_s * 2, LONGEST_RETRY_S)

    def _blame_size(self, connection: Connection) -> str:
        """After a disconnection, check whether a message that is too large for the broker caused it.

        If so, withhold that topic, log a warning, and return a hint to append to the error text. Otherwise
        return "".
        """
        sent = connection.largest_unconfirmed
        if not (self._connection and self._size_limit.blames(sent, time.monotonic()) and sent):
            return ""
        log.warning("the broker seems to limit packet size", topic=sent.topic, bytes=sent.size_bytes)
        return f", again with {sent.size_bytes / 1000:.0f} kB on {sent.topic} unsent; check its size limit"

    async def _serve(self, connection: Connection) -> None:
        """Connect, subscribe and deliver messages until the connection ends. Then raise `BrokerError`."""
        status = self._broker.topic("status")
        await connection.open(will=None if self._guest else (status, "offline"))
        subscribed = await self._subscribe(connection, {})
        self._connection = connection
        if not self._guest:
            self.publish(status, "online", retain=True)
        _call(self._on_connection, None)
        connection.deliver_to(lambda message: self._receive(connection, message))
        while not connection.ended.done():
            if subscribed != self._subscriptions:
                subscribed = await self._subscribe(connection, subscribed)
                continue
            self._resubscribing = asyncio.get_running_loop().create_future()
            changes: list[asyncio.Future[str] | asyncio.Future[None]] = [
                connection.ended,
                self._resubscribing,
            ]
            await asyncio.wait(changes, return_when=asyncio.FIRST_COMPLETED)
        raise BrokerError(connection.ended.result())

    async def _subscribe(self, connection: Connection, held: dict[str, int]) -> dict[str, int]:
        """Change the broker's subscriptions from `held` to the link's current ones, and return the latter.

        Both are QoS by topic. Only new topics are subscribed, because each subscription replays its retained
        messages. Raises `BrokerError` if the broker refuses a topic at QoS 1. A refusal at QoS 0 is only
        logged.
        """
        wanted = self._subscriptions
        for topic in held.keys() - wanted.keys():
            connection.unsubscribe(topic)
        new = {topic: min(qos, 1) for topic, qos in wanted.items() if held.get(topic) != qos}
        for topic in await connection.subscribe(new):
            if wanted[topic]:
                raise BrokerError(f"the broker does not let this user subscribe to {topic}; check its ACL")
            log.warning("the broker refused a subscription", topic=topic)
        return wanted

    def _receive(self, connection: Connection, message: MqttMessage) -> None:
        if message.from_backlog and self._subscriptions.get(message.topic) == 0:
            message = replace(message, retained=True)
        if message.topic in self._subscriptions or any(
            topic_matches_sub(pattern, message.topic) for pattern in self._subscriptions
        ):
            if _call(self._on_message, message):
                return
        else:  # The session still holds a subscription from an earlier site file.
            connection.unsubscribe(message.topic)
        # An unacknowledged message would block every later one, now and after each restart.
        connection.acknowledge(message)


def _call(callback: Callable[[_Argument], None], argument: _Argument) -> bool:
    """Call a callback, and return False if it raised. The error is logged, and the link keeps running."""
    try:
        callback(argument)
    except Exception:
        log.exception("an MQTT callback failed")
        return False
    return True
