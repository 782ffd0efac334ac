"""A message from the broker, and the acknowledgements of those that are not yet acknowledged."""

from collections import deque
from dataclasses import dataclass, field

MAX_UNACKNOWLEDGED = 5000
MAX_UNACKNOWLEDGED_BYTES = 32 * 2**20


@dataclass
class MqttReceipt:
    packet_id: int
    size_bytes: int
    signed: bool = False


@dataclass(frozen=True)
class MqttMessage:
    topic: str
    payload: bytes
    retained: bool = False
    """The broker replayed it on subscribing, or it is a reading that was kept, so it may be of any age."""
    receipt: MqttReceipt | None = field(default=None, compare=False, repr=False)
    """None at QoS 0, which needs no acknowledgement."""
    kept: bool = field(default=False, compare=False)
    """The broker may have kept it while we were away."""


class Acknowledgements:
    """What one connection owes the broker. MQTT wants acknowledgements in the order of arrival."""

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

    def sign(self, receipt: MqttReceipt) -> list[int]:
        """The packet ids that may now be acknowledged. Another acknowledgements's receipt frees none."""
        receipt.signed = True
        due = []
        while self._owed and self._owed[0].signed:
            settled = self._owed.popleft()
            self._size_bytes -= settled.size_bytes
            due.append(settled.packet_id)
        return due
