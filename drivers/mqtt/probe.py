"""Test the connection to the broker and listen briefly, without leaving a session behind."""

import asyncio
import contextlib
from collections.abc import Iterable
from dataclasses import dataclass, field

from paho.mqtt.client import topic_matches_sub

from drivers.mqtt.connection import Connection
from drivers.mqtt.dial import BrokerError
from drivers.mqtt.link import guest_id
from drivers.mqtt.message import MqttMessage
from drivers.mqtt.settings import Broker


@dataclass
class BrokerProbe:
    """The result of testing the broker: any failure, and a sample message for each topic."""

    failure: str | None = None
    """Why the broker cannot be used, in plain words."""
    messages: dict[str, MqttMessage] = field(default_factory=dict)
    """One message for each topic that had any: the first live one, or else the retained one."""


async def probe_broker(
    broker: Broker, topics: Iterable[str], wait_s: float, keepalives: Iterable[tuple[str, bytes]] = ()
) -> BrokerProbe:
    """Connect, and collect messages until every topic has had a live one or `wait_s` has passed.

    A running daemon is not disturbed. `keepalives` are published first, for devices that send nothing without
    them. A failure is returned in the result, not raised.
    """
    probe, subscriptions, all_heard = BrokerProbe(), dict.fromkeys(topics, 0), asyncio.Event()
    unheard = set(subscriptions)

    def hear(message: MqttMessage) -> None:
        for topic in [topic for topic in unheard if topic_matches_sub(topic, message.topic)]:
            if message.retained:
                probe.messages.setdefault(topic, message)
            else:
                probe.messages[topic] = message
                unheard.remove(topic)
        if not unheard:
            all_heard.set()

    connection = Connection(broker, guest_id(), persistent=False)
    try:
        await connection.open()
        if refused := await connection.subscribe(subscriptions):
            probe.failure = f"the broker does not let this user subscribe to {', '.join(refused)}"
        connection.deliver_to(hear)
        for topic, payload in keepalives:
            connection.publish(topic, payload, retain=False, qos=0)
        if unheard:
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(all_heard.wait(), wait_s)
        if connection.ended.done():
            probe.failure = connection.ended.result()
    except BrokerError as error:
        probe.failure = str(error)
    finally:
        await connection.close()
    return probe
