"""A received MQTT message, and the queue of acknowledgements that are still owed to the broker."""

from collections import deque
from dataclasses import dataclass, field

MAX_UNACKNOWLEDGED = 5000
MAX_UNACKNOWLEDGED_BYTES = 32 * 2**20


@dataclass
class MqttReceipt:
    """The handle by which a received QoS 1 message is acknowledged."""

    packet_id: int
    size_bytes: int
    handled: bool = False


@dataclass(frozen=True)
class MqttMessage:
    topic: str
    payload: bytes
    retained: bool = False
    """True if the message may be of any age: a retained one, or a reading that the broker had queued."""
    receipt: MqttReceipt | None = field(default=None, compare=False, repr=False)
    """The handle for acknowledging the message. None at QoS 0, which needs no acknowledgement."""
    from_backlog: bool = field(default=False, compare=False)
    """True if the broker may have queued the message during a disconnection."""


class Acknowledgements:
    """The queue of received MQTT messages that one connection has yet to acknowledge.

    It releases them in arrival order, as MQTT requires, whatever the order in which they are handled.
    """

    def __init__(self) -> None:
        self._owed: deque[MqttReceipt] = deque()
        self._size_bytes = 0

    def __len__(self) -> int:
        return len(self._owed)

    @property
    def full(self) -> bool:
        return len(self._owed) >= MAX_UNACKNOWLEDGED or self._size_bytes >= MAX_UNACKNOWLEDGED_BYTES

    def enter(self, packet_id: int, size_bytes: int) -> MqttReceipt:
        self._owed.append(MqttReceipt(packet_id, size_bytes))
        self._size_bytes += size_bytes
        return self._owed[-1]

    def mark_handled(self, receipt: MqttReceipt) -> list[int]:
        """Mark a message as handled, and remove and return the packet ids that may now be acknowledged.

        Those are the handled messages that no unhandled one precedes. A receipt from another connection
        releases none.
        """
        receipt.handled = True
        due = []
        while self._owed and self._owed[0].handled:
            settled = self._owed.popleft()
            self._size_bytes -= settled.size_bytes
            due.append(settled.packet_id)
        return due
