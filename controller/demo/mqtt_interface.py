"""The simulated people's MQTT client: a scanner that sends events, and displays of the daemon's topics."""

import contextlib
import json
from collections.abc import Callable, Collection, Sequence
from typing import Any

from drivers.mqtt.link import MqttLink, MqttMessage
from drivers.mqtt.settings import Broker
from drivers.simulated.scanner import Fields, Scanner

_TOPICS = ("status", "reply", "tasks", "batteries", "stock/+", "in/arrival", "in/command")


class MqttInterface:
    """The simulated people's MQTT client, which sends events to the real daemon and keeps its latest views.

    It implements `OperatorInterface`. `topics` are those to subscribe to, without the site's prefix.
    `on_connection` gets None when the broker is connected, and the reason when it is not.
    """

    def __init__(
        self,
        broker: Broker,
        on_connection: Callable[[str | None], None] = lambda _: None,
        topics: Collection[str] = _TOPICS,
    ) -> None:
        self._broker, self._on_connection = broker, on_connection
        subscriptions = {broker.topic(name): 1 for name in topics}
        self.link = MqttLink(broker, subscriptions, self._hear, self._connected, guest=True)
        self.scanner = Scanner(self.publish)
        self.on_message: Callable[[str, Fields], None] = lambda _name, _fields: None
        """A callback that gets the topic name and payload of each arrival, command and reply."""
        self.heard: dict[str, bytes] = {}
        """The last payload of each topic on the present connection, by its name without the prefix."""
        self._decoded: dict[str, Fields | None] = {}

    def publish(self, name: str, payload: str) -> None:
        self.link.publish(self._broker.topic(name), payload)

    def view(self, name: str) -> Fields | None:
        """Return the latest JSON payload of the topic `name`, which is given without the site's prefix.

        The result is None if none was received or it is invalid, or if the daemon or the broker is offline.
        """
        if self.heard.get("status") != b"online" or name not in self.heard:
            return None
        if name not in self._decoded:
            self._decoded[name] = _decode(self.heard[name])
        return self._decoded[name]

    def send(self, kind: str, **fields: Any) -> Callable[[], Fields | None]:
        event = self.scanner.events[self.scanner.send(kind, **fields)["id"]]
        return lambda: event.replies[0] if event.replies else None

    def stock(self, type_name: str) -> Fields | None:
        return self.view(f"stock/{type_name}")

    def tasks(self) -> Sequence[Fields]:
        tasks: list[Fields] = (self.view("tasks") or {}).get("tasks", [])
        return tasks

    def batteries(self) -> Sequence[Fields]:
        batteries: list[Fields] = (self.view("batteries") or {}).get("batteries", [])
        return batteries

    def _connected(self, fault: str | None) -> None:
        self.heard.clear()
        self._on_connection(fault)

    def _hear(self, message: MqttMessage) -> None:
        self.link.acknowledge(message)
        name = message.topic.removeprefix(self._broker.topic(""))
        if name not in ("reply", "in/arrival", "in/command"):
            self.heard[name] = message.payload
            self._decoded.pop(name, None)
        elif not message.retained and (fields := _decode(message.payload)) is not None:
            if name == "reply":
                self.scanner.hear(fields)
            self.on_message(name, fields)


def _decode(payload: bytes) -> Fields | None:
    with contextlib.suppress(ValueError, RecursionError):
        if isinstance(fields := json.loads(payload), dict):
            return fields
    return None
