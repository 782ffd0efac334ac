"""One open Modbus connection, on pymodbus's transport, framers and decoders.

pymodbus's own `execute` takes a lock, a timer and three passes of the event loop for each request, and
decodes every reply. A large room sends hundreds of requests a second, and most replies repeat the last one.
"""

import asyncio
import logging
import math

from pymodbus.client import AsyncModbusTcpClient
from pymodbus.exceptions import ConnectionException, ModbusException, ModbusIOException
from pymodbus.framer import FramerType
from pymodbus.pdu import ModbusPDU

from drivers.chargers.wiring import Endpoint

# pymodbus logs every lost poll with a dump of frames. The driver reports failures in its readings instead.
logging.getLogger("pymodbus").setLevel(logging.CRITICAL + 1)

_FRAMERS = {"tcp": FramerType.SOCKET, "rtu_over_tcp": FramerType.RTU}
_TRANSACTION_ID_BYTES = {"tcp": 2, "rtu_over_tcp": 0}


class Request:
    """A Modbus request that is encoded once, and can be sent any number of times to one endpoint.

    It also caches its last reply, so that an identical one need not be decoded again.
    """

    __slots__ = ("body", "last_frame", "last_reply", "pdu")

    def __init__(self, pdu: ModbusPDU) -> None:
        self.pdu = pdu
        self.body = bytes([pdu.function_code]) + pdu.encode()
        self.last_frame = b""
        """The bytes of `last_reply`, without the transaction id."""
        self.last_reply: ModbusPDU | None = None


class Connection:
    """One TCP connection to a Modbus device or gateway, which carries one request at a time.

    It neither retries nor reconnects: once it has closed, the caller must make a new one.
    """

    def __init__(self, endpoint: Endpoint, timeout_s: float) -> None:
        self._client = AsyncModbusTcpClient(
            endpoint.host,
            port=endpoint.port,
            framer=_FRAMERS[endpoint.framing],
            timeout=timeout_s,
            reconnect_delay=0,
            trace_connect=self._on_connection,
        )
        self._protocol = self._client.ctx
        self._protocol.callback_data = self._on_data  # type: ignore[method-assign]
        self._id_bytes, self._timeout_s = _TRANSACTION_ID_BYTES[endpoint.framing], timeout_s
        self._loop = asyncio.get_running_loop()
        self._pending: tuple[Request, bytes, asyncio.Future[ModbusPDU]] | None = None
        """The last request, its transaction id, and its reply."""
        self._due_at = math.inf
        self._timer: asyncio.TimerHandle | None = None

    @property
    def is_open(self) -> bool:
        return self._protocol.transport is not None

    async def open(self) -> bool:
        """Connect within the timeout, and return whether that succeeded."""
        return await self._client.connect()

    def send(self, request: Request) -> asyncio.Future[ModbusPDU]:
        """Send a Modbus request, and return a future for its reply, which may be an exception reply.

        A reply whose bytes repeat the request's last one is that same object, and is not decoded again. The
        future raises `ConnectionException` if the connection closes, and another `ModbusException` after the
        timeout or for a reply that cannot be decoded.
        """
        protocol, reply = self._protocol, self._loop.create_future()
        frame = protocol.framer.encode(request.body, request.pdu.dev_id, protocol.getNextTID())
        self._pending = request, frame[: self._id_bytes], reply
        self._due_at = self._loop.time() + self._timeout_s
        if self._timer is None:
            self._timer = self._loop.call_at(self._due_at, self._check_timeout)
        protocol.send(frame)
        return reply

    def close(self) -> None:
        self._client.close()
        self._fail(ConnectionException("closed"))
        if self._timer:
            self._timer.cancel()

    def _check_timeout(self) -> None:
        """Timer callback: fail the pending request if it is overdue, or else set the timer to its deadline.

        Moving the timer only when it fires saves creating one for each request.
        """
        assert self._timer
        if self._due_at > self._timer.when():
            self._timer = self._loop.call_at(self._due_at, self._check_timeout)
        else:
            self._timer = None
            self._fail(ModbusIOException("no reply"))

    def _on_connection(self, connected: bool) -> None:
        if not connected:
            self._fail(ConnectionException("closed"))

    def _on_data(self, data: bytes, addr: tuple[object, ...] | None = None) -> int:
        """Decode received bytes, and resolve the pending request's future with the reply or the error.

        pymodbus calls this with all that has arrived since the request. Returns the number of bytes used, so
        that an incomplete frame stays buffered. Bytes that no request awaits are discarded.
        """
        if self._pending is None or self._pending[2].done():
            return len(data)
        request, transaction, reply = self._pending
        if request.last_reply and data == transaction + request.last_frame:
            reply.set_result(request.last_reply)
            return len(data)
        try:
            used, pdu = self._protocol.framer.handleFrame(
                data, request.pdu.dev_id, int.from_bytes(transaction)
            )
        except ModbusException as error:
            reply.set_exception(error)
            return len(data)
        if pdu:
            # Only the frame that comes first is known to begin with this request's transaction id.
            if data.startswith(transaction):
                request.last_frame, request.last_reply = data[self._id_bytes :], pdu
            reply.set_result(pdu)
        return used

    def _fail(self, error: ModbusException) -> None:
        if self._pending and not (reply := self._pending[2]).done():
            reply.set_exception(error)
