"""One connection to the broker, driven by the asyncio loop instead of paho's thread.

Each connection has its own paho client. So messages queued on one connection are never sent on the next, and
packet ids are never reused across connections. The socket is read only as fast as messages are handled, so a
flood waits in the broker.
"""

import asyncio
import contextlib
import socket
import ssl
from collections import deque
from collections.abc import Callable, Mapping
from typing import Any

from paho.mqtt.client import Client, ConnectFlags, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.reasoncodes import ReasonCode

from drivers.mqtt.backlog import Backlog
from drivers.mqtt.dial import BrokerError, dial, hang_up, refusal, silence
from drivers.mqtt.message import MAX_UNACKNOWLEDGED, Acknowledgements, MqttMessage
from drivers.mqtt.settings import Broker
from drivers.mqtt.size_limit import Sent

ANSWER_TIMEOUT_S = 10.0
MAX_UNSENT = 20_000
MAX_UNSENT_BYTES = 32 * 2**20
_TURN_S = 0.002
"""The longest time spent reading before yielding, so that a backlog cannot time out Modbus requests."""
_TOPICS_PER_SUBSCRIBE = 8  # AWS IoT Core takes no more.


class Connection:
    """One connection to the MQTT broker, run on the asyncio loop. It cannot be reopened after it ends.

    With `persistent`, the broker keeps the session of `client_id` between connections, and queues its QoS 1
    messages.
    """

    def __init__(self, broker: Broker, client_id: str, *, persistent: bool) -> None:
        self._broker = broker
        self._loop = asyncio.get_running_loop()
        self.ended: asyncio.Future[str] = self._loop.create_future()
        """A future that resolves to the reason when the connection ends."""
        self._accepted: asyncio.Future[None] = self._loop.create_future()
        self._grants: dict[int | None, asyncio.Future[list[ReasonCode]]] = {}
        self._socket: socket.socket | None = None
        self._descriptor = -1
        self._writing = False
        self._inbox: deque[MqttMessage] = deque()
        self._deliver: Callable[[MqttMessage], None] | None = None
        self._acknowledgements = Acknowledgements()
        self._overflowed = False
        self._backlog = Backlog(resumed=False)
        self._unsent: dict[int, Sent] = {}
        self._confirmed_topics: set[str] = set()
        self._unsent_bytes = 0
        self._all_sent: asyncio.Future[None] | None = None
        self._client = client = Client(
            CallbackAPIVersion.VERSION2,
            client_id,
            clean_session=not persistent,
            manual_ack=True,
            reconnect_on_failure=False,
        )
        client.max_inflight_messages = 0  # A reply must not queue behind a burst of state.
        client.on_connect = self._on_connect
        client.on_subscribe = self._on_subscribe
        client.on_message = self._on_message
        client.on_publish = self._on_publish

    @property
    def largest_unconfirmed(self) -> Sent | None:
        """The topic and size of the largest published message that the broker has not confirmed, or None.

        After a disconnection, this is the suspect for exceeding the broker's size limit. Topics that have had
        a message confirmed on this connection are left out.
        """
        untried = (sent for sent in self._unsent.values() if sent.topic not in self._confirmed_topics)
        return max(untried, key=lambda sent: sent.size_bytes, default=None)

    async def open(self, will: tuple[str, str] | None = None) -> None:
        """Connect and log in, or raise `BrokerError`. `will` is a retained last will's (topic, payload)."""
        if will:
            self._client.will_set(*will, qos=1, retain=True)
        dialling = self._loop.run_in_executor(None, dial, self._client, self._broker)
        try:
            await asyncio.shield(dialling)
        except asyncio.CancelledError:
            dialling.add_done_callback(self._abandon)
            raise
        opened = self._client.socket()
        if not isinstance(opened, socket.socket):
            raise BrokerError(hang_up(self._broker))
        self._socket, self._descriptor = opened, opened.fileno()
        self._set_tcp_option("TCP_NODELAY")
        self._loop.add_reader(self._descriptor, self._read)
        self._keep_alive()
        await self._answer(self._accepted)

    async def subscribe(self, subscriptions: Mapping[str, int]) -> list[str]:
        """Subscribe to topics, each at its QoS, and return those that the broker refuses.

        If the broker does not answer, or the connection ends, it is dropped and `BrokerError` is raised.
        """
        wanted, refused = list(subscriptions.items()), []
        for first in range(0, len(wanted), _TOPICS_PER_SUBSCRIBE):
            batch = wanted[first : first + _TOPICS_PER_SUBSCRIBE]
            _, packet_id = self._client.subscribe(batch)
            grants = self._grants[packet_id] = self._loop.create_future()
            self._sync_socket()
            await self._answer(grants)
            codes = zip(batch, grants.result(), strict=False)
            refused += [topic for (topic, _), code in codes if code.is_failure]
        return refused

    def unsubscribe(self, topic: str) -> None:
        if not self.ended.done():
            self._client.unsubscribe(topic)
            self._sync_socket()

    def deliver_to(self, deliver: Callable[[MqttMessage], None]) -> None:
        """Start passing messages to `deliver`, beginning with those already received."""
        self._deliver = deliver
        self._empty_inbox()

    def publish(self, topic: str, payload: bytes | str, *, retain: bool, qos: int) -> bool:
        """Queue a message, and return False if the connection has ended. Too many unsent messages end it."""
        if len(self._unsent) >= MAX_UNSENT or self._unsent_bytes >= MAX_UNSENT_BYTES:
            self.drop(f"the broker at {self._broker.address} has stopped taking messages")
        if self.ended.done():
            return False
        sending = self._client.publish(topic, payload, qos, retain)
        if qos or (not sending.rc and not sending.is_published()):
            self._unsent[sending.mid] = Sent(topic, len(payload))
            self._unsent_bytes += len(payload)
        self._sync_socket()
        return not self.ended.done()

    def acknowledge(self, message: MqttMessage) -> None:
        if message.receipt is None or self.ended.done():
            return
        self._backlog.note_activity(self._loop.time())
        for packet_id in self._acknowledgements.mark_handled(message.receipt):
            self._client.ack(packet_id, qos=1)
        self._sync_socket()
        if self._overflowed and not self._acknowledgements:
            self.drop("more messages came than could be held; connecting again to fetch the rest")

    async def close(self, patience_s: float = 2.0) -> None:
        """Wait up to `patience_s` for unsent messages, and then disconnect cleanly.

        If the broker does not confirm them in time, the socket is dropped and the broker publishes the will.
        """
        self._deliver = None
        try:
            if self._unsent:
                self._all_sent = self._loop.create_future()
                await self._answer(self._all_sent, patience_s)
            if self._socket and not self.ended.done():
                self._client.disconnect()
        except BrokerError:
            pass
        finally:
            self.drop("the connection was closed")

    def drop(self, reason: str) -> None:
        """Close the socket at once, without an MQTT DISCONNECT, and resolve `ended` with `reason`."""
        if self.ended.done():
            return
        self.ended.set_result(reason)
        self._inbox.clear()
        if self._socket:
            self._loop.remove_reader(self._descriptor)
            self._loop.remove_writer(self._descriptor)
            self._socket.close()

    async def _answer(self, answer: asyncio.Future[Any], timeout_s: float | None = None) -> None:
        await asyncio.wait(
            [answer, self.ended], timeout=timeout_s or ANSWER_TIMEOUT_S, return_when=asyncio.FIRST_COMPLETED
        )
        if not answer.done():
            self.drop(silence(self._broker))
        if self.ended.done():
            raise BrokerError(self.ended.result())

    def _abandon(self, dialling: asyncio.Future[None]) -> None:
        if not dialling.exception() and (opened := self._client.socket()):
            opened.close()

    def _read(self) -> None:
        until = self._loop.time() + _TURN_S
        while True:
            got_one = self._read_packet()
            # A broker that uses Nagle's algorithm delays its next packet by 40 ms unless it gets an ACK now.
            self._set_tcp_option("TCP_QUICKACK")
            self._sync_socket()
            self._empty_inbox()
            if self.ended.done():
                return
            # What TLS has already decrypted will not make the socket readable again.
            decrypted = isinstance(self._socket, ssl.SSLSocket) and self._socket.pending()
            if decrypted and self._loop.time() >= until:
                self._loop.call_soon(self._read)
            if self._loop.time() >= until or not (got_one or decrypted):
                return

    def _read_packet(self) -> bool:
        """Read one packet, and return whether it added a message to the inbox."""
        held = len(self._inbox)
        try:
            if not self.ended.done():
                self._client.loop_read()
        except Exception:  # paho's parser raises all sorts on bytes that are not MQTT.
            self.drop(f"{self._broker.address} sent something that is not MQTT; check port")
        return len(self._inbox) > held

    def _write(self) -> None:
        self._client.loop_write()
        self._sync_socket()

    def _keep_alive(self) -> None:
        if not self.ended.done():
            self._client.loop_misc()
            self._sync_socket()
            self._loop.call_later(1.0, self._keep_alive)

    def _sync_socket(self) -> None:
        """After a call into paho, notice a closed socket and update the event loop's write callback."""
        if self.ended.done():
            return
        if self._client.socket() is None:
            lost = f"the connection to the broker at {self._broker.address} was lost"
            self.drop(lost if self._accepted.done() else hang_up(self._broker))
        elif self._writing != self._client.want_write():
            self._writing = not self._writing
            if self._writing:
                self._loop.add_writer(self._descriptor, self._write)
            else:
                self._loop.remove_writer(self._descriptor)

    def _set_tcp_option(self, name: str) -> None:
        if self._socket and hasattr(socket, name):
            with contextlib.suppress(OSError):
                self._socket.setsockopt(socket.IPPROTO_TCP, getattr(socket, name), 1)

    def _empty_inbox(self) -> None:
        while self._deliver and self._inbox:
            self._deliver(self._inbox.popleft())

    def _on_connect(
        self, _client: Client, _data: Any, flags: ConnectFlags, code: ReasonCode, _more: Any
    ) -> None:
        if code.is_failure:
            self.drop(refusal(str(code), self._broker))
        else:
            self._backlog = Backlog(resumed=flags.session_present)
            self._accepted.set_result(None)

    def _on_subscribe(self, _client: Client, _data: Any, mid: int, codes: list[Any], _more: Any) -> None:
        self._backlog.subscribed(self._loop.time())
        if grants := self._grants.pop(mid, None):
            grants.set_result(codes)

    def _on_message(self, _client: Client, _data: Any, message: MQTTMessage) -> None:
        receipt, now = None, self._loop.time()
        from_backlog = self._backlog.includes_arrival(now)
        if message.qos:
            self._backlog.note_activity(now)
            # What is not acknowledged stays with the broker, which sends it again on the next connection.
            self._overflowed = self._overflowed or self._acknowledgements.full
            if self._overflowed:
                return
            receipt = self._acknowledgements.enter(message.mid, len(message.payload))
        elif len(self._inbox) >= MAX_UNACKNOWLEDGED:
            return
        self._inbox.append(
            MqttMessage(message.topic, bytes(message.payload), bool(message.retain), receipt, from_backlog)
        )

    def _on_publish(self, _client: Client, _data: Any, mid: int, _code: Any, _more: Any) -> None:
        if sent := self._unsent.pop(mid, None):
            self._unsent_bytes -= sent.size_bytes
            if sent.size_bytes:
                self._confirmed_topics.add(sent.topic)
        if self._all_sent and not self._unsent and not self._all_sent.done():
            self._all_sent.set_result(None)
