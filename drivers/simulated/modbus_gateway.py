"""The network side of simulated Modbus units: framing, and the ways in which gateways misbehave."""

import asyncio
import math
import time
from typing import cast

from pymodbus.framer import FramerRTU

from drivers.maps.model import Framing
from drivers.simulated.charger_physics import Fault
from drivers.simulated.modbus_server import BUSY, NO_SUCH_UNIT, SimulatedUnit


class SimulatedGateway:
    """A simulated Modbus gateway: its units, its open connections, and its quirks (ways to misbehave).

    Its `GatewaySession`s share it. This class opens no socket: `drivers.simulated.chargers` listens for it.
    The quirks are the attributes that `behave` resets. They can be set at any time, and their durations are
    in real seconds.
    """

    def __init__(self, framing: Framing) -> None:
        self.framing = framing
        self.units: dict[int, SimulatedUnit] = {}
        self.connections: set[GatewaySession] = set()
        self._requests = 0
        self._answered_at = self._closed_at = -math.inf
        self.behave()

    def behave(self) -> None:
        """Turn off all of the gateway's injected misbehaviour: delays, busy replies and connection limits."""
        self.deaf_after_connect_s = 0.0
        self.deaf_after_answer_s = 0.0
        self.answer_delay_s = 0.0
        self.busy_every = 0
        """If set to n, every n-th request gets exception 6 (busy) and is not carried out."""
        self.most_connections = math.inf
        """The connection limit. Further connections are accepted and then dropped."""
        self.frees_connection_after_s = 0.0
        """How long the most recently closed connection still counts towards the limit."""
        self.closes_after_answer_s: float | None = None
        """Each connection gets one answer, and is closed this long after it."""

    def admit(self, connection: "GatewaySession") -> bool:
        lingering = time.monotonic() < self._closed_at + self.frees_connection_after_s
        if len(self.connections) + lingering >= self.most_connections:
            return False
        self.connections.add(connection)
        return True

    def forget(self, connection: "GatewaySession") -> None:
        if connection in self.connections:
            self.connections.remove(connection)
            self._closed_at = time.monotonic()

    def hears(self, connected_at: float) -> bool:
        deaf_until = max(
            connected_at + self.deaf_after_connect_s, self._answered_at + self.deaf_after_answer_s
        )
        return time.monotonic() >= deaf_until

    def answer(self, unit: SimulatedUnit, request: bytes) -> bytes:
        self._requests += 1
        if self.busy_every and self._requests % self.busy_every == 0:
            return bytes([request[0] | 0x80, BUSY])
        return unit.answer(request)

    def answered(self) -> None:
        self._answered_at = time.monotonic()


class GatewaySession(asyncio.Protocol):
    """One TCP connection to a simulated gateway, which parses Modbus frames and sends the units' replies."""

    def __init__(self, gateway: SimulatedGateway) -> None:
        self._gateway = gateway
        self._is_rtu = gateway.framing == "rtu_over_tcp"
        self._received = b""
        self._made_at = time.monotonic()
        self._is_spent = False

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = cast(asyncio.Transport, transport)
        if not self._gateway.admit(self):
            self.transport.abort()

    def connection_lost(self, exc: Exception | None) -> None:
        self._gateway.forget(self)

    def data_received(self, data: bytes) -> None:
        if self._is_spent or not self._gateway.hears(self._made_at):
            return
        self._received += data
        while len(self._received) >= 8 and len(self._received) >= (size := self._frame_size()):
            frame, self._received = self._received[:size], self._received[size:]
            if self._is_rtu and frame == _with_crc(frame[:-2]):
                self._handle(b"", frame[0], frame[1:-2])
            elif not self._is_rtu and frame[2:4] == b"\0\0" and size >= 8:
                self._handle(frame[:2], frame[6], frame[7:])
            else:
                self._received = b""

    def _frame_size(self) -> int:
        if self._is_rtu:
            return 9 + self._received[6] if self._received[1] in (15, 16) else 8
        return 6 + int.from_bytes(self._received[4:6])

    def _handle(self, transaction: bytes, number: int, request: bytes) -> None:
        gateway = self._gateway
        unit = gateway.units.get(number)
        faults = unit.faults() if unit else {Fault.OFFLINE}
        if unit is None or Fault.OFFLINE in faults:
            if all(Fault.OFFLINE in other.faults() for other in gateway.units.values()):
                self.transport.abort()
            elif not self._is_rtu:
                self._send(transaction, number, bytes([request[0] | 0x80, NO_SUCH_UNIT]))
        elif Fault.HANG not in faults and not unit.is_asleep():
            reply = gateway.answer(unit, request)
            if delay_s := gateway.answer_delay_s + (unit.delay_s() if Fault.LATE_REPLY in faults else 0):
                asyncio.get_running_loop().call_later(delay_s, self._send, transaction, number, reply)
            else:
                self._send(transaction, number, reply)

    def _send(self, transaction: bytes, number: int, reply: bytes) -> None:
        body = bytes([number]) + reply
        if not self.transport.is_closing():
            self._gateway.answered()
            self.transport.write(
                _with_crc(body) if self._is_rtu else transaction + len(body).to_bytes(4) + body
            )
            if (linger_s := self._gateway.closes_after_answer_s) is not None:
                self._is_spent = True
                asyncio.get_running_loop().call_later(linger_s, self.transport.close)


def _with_crc(body: bytes) -> bytes:
    return body + FramerRTU.compute_CRC(body).to_bytes(2)
