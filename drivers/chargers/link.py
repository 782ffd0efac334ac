"""One Modbus TCP connection to a device or gateway, with reconnection, retries and pacing."""

import asyncio
import math
import time
from collections.abc import AsyncIterator, Callable, Iterable, Mapping
from contextlib import asynccontextmanager

from pymodbus.exceptions import ConnectionException, ModbusException
from pymodbus.pdu import ModbusPDU

from drivers.chargers.connection import Connection, Request
from drivers.chargers.pace import Attempt, Pace, Timing
from drivers.chargers.turns import Turns, Urgency
from drivers.chargers.wiring import Endpoint, Wiring

DEVICE_FAILURE, _BUSY = 4, 6
_GATEWAY_CODES = (10, 11)
_REFUSALS = {1: "illegal function", 2: "illegal address", 3: "illegal value", 4: "device failure", 6: "busy"}
# Retries of offline units get at most a quarter of the time on a connection that other units use.
_PAUSE_FOR_EACH_SECOND_LOST = 3
_IN_USE_S = 30
_PAUSES_WHILE_BUSY_S = (0.02, 0.1, 0.25)
# A gateway with few connection slots may still count a closed connection for this long, and refuse a new one.
_SLOT_IS_FREED_WITHIN_S = 2.0
_PAUSE_FOR_A_SLOT_S = 0.25
_BACK_TO_BACK_S = 0.005


class ModbusFailure(Exception):
    """A Modbus request failed. The message is written for the user."""


class Unreachable(ModbusFailure):
    """The TCP connection could not be opened, or was lost."""


class _Closed(Unreachable):
    """The Modbus device or gateway closed the TCP connection."""


class Silent(ModbusFailure):
    """The TCP connection is open, but the unit gave no usable answer.

    This includes a gateway's exception reply 10 or 11, which says that it cannot reach the unit.
    """


class Garbled(Silent):
    """The unit answered, but the reply was too short or did not match the request."""


class Refused(ModbusFailure):
    """A Modbus unit answered a request with an exception code, which is kept in `code`."""

    def __init__(self, message: str, code: int) -> None:
        super().__init__(message)
        self.code = code


class Link:
    """The Modbus client for one endpoint, shared by all units behind it. It reconnects on demand.

    It sends one request at a time, the most urgent first. With `learns`, it finds by trial how long to wait
    after connecting and between requests, where `timing` leaves those delays at 0.
    """

    def __init__(self, endpoint: Endpoint, timing: Timing, *, learns: bool = True) -> None:
        self.endpoint = endpoint
        self.timing = timing
        self._pace = Pace(timing, learns=learns)
        self._connection: Connection | None = None
        self._answers = 0
        """The number of replies received on the current connection."""
        self._turns = Turns()
        self._retrying = asyncio.Lock()
        self._retry_after = self._answered_at = self._unreachable_at = -math.inf
        self._heard_at = self._hung_up_at = -math.inf

    async def ask(self, request: Request, urgency: Callable[[], Urgency]) -> ModbusPDU:
        """Send a request and return its reply, which is the same object as last time if it is unchanged.

        Connects if necessary, and repeats the request a few times while the unit is busy. Raises
        `Unreachable`, `Silent` or `Refused`, so an exception reply is never returned.
        """
        asked_at = time.monotonic()
        await self._turns.take(urgency)
        try:
            reply = await self._send_with_retries(request, asked_at)
            for pause_s in _PAUSES_WHILE_BUSY_S:
                if reply.exception_code != _BUSY:
                    break
                await asyncio.sleep(pause_s)
                reply = await self._send_with_retries(request, asked_at)
        finally:
            self._turns.release()
        if reply.isError():
            code, asked = reply.exception_code, request.pdu
            meaning = _REFUSALS.get(code, f"exception {code}")
            raise Refused(f"{self.name(asked.dev_id)} refuses address {asked.address}: {meaning}", code)
        return reply

    @asynccontextmanager
    async def retrying(self) -> AsyncIterator[None]:
        """Wait for the turn to retry an offline unit, and hold that turn for the `async with` block.

        Only one offline unit is retried at a time. If other units are answering on the link, it first pauses
        for three times as long as the last unanswered request took, so that they are still served.
        """
        async with self._retrying:
            if time.monotonic() - self._answered_at < _IN_USE_S:
                await asyncio.sleep(self._retry_after - time.monotonic())
            yield

    @property
    def connect_delay_s(self) -> float:
        return self._pace.known_delay_s

    def name(self, unit: int) -> str:
        return f"{self.endpoint} unit {unit}"

    def close(self) -> None:
        connection, self._connection, self._answers = self._connection, None, 0
        if connection:
            connection.close()

    async def _send_with_retries(self, request: Request, asked_at: float) -> ModbusPDU:
        """Send a request, repeating it only if it probably failed from fast pacing or a stale connection.

        `asked_at` is the monotonic time at which the request was queued, and sets no timeout. If an attempt
        to connect has failed since then, the request fails without another, unless the gateway may still be
        freeing our previous connection's slot.
        """
        while True:
            try:
                if reply := await self._exchange(request, asked_at):
                    return reply
            except Unreachable as failure:
                if isinstance(failure, _Closed) and self._discard_closed_connection():
                    continue
                if time.monotonic() > self._hung_up_at + _SLOT_IS_FREED_WITHIN_S:
                    raise
                await asyncio.sleep(_PAUSE_FOR_A_SLOT_S)
                asked_at = time.monotonic()

    async def _connect(self, asked_at: float) -> Connection:
        self._discard_closed_connection()
        # One failed attempt fails all queued requests. Otherwise each would wait for its own timeout.
        if asked_at > self._unreachable_at:
            self._connection = connection = Connection(self.endpoint, self.timing.timeout_s)
            is_open = await connection.open()
            _pass_on_cancellation()
            if is_open:
                return connection
            self._unreachable_at = time.monotonic()
        raise Unreachable(f"cannot connect to {self.endpoint}")

    async def _exchange(self, request: Request, asked_at: float) -> ModbusPDU | None:
        """Send one request and return its reply, or None if it should be repeated with slower pacing.

        Connects first if necessary. Raises `Unreachable` or `Silent`, but returns a unit's exception reply.
        """
        connection, unit, delay_s = self._connection, request.pdu.dev_id, None
        if not (connection and connection.is_open):
            connection = await self._connect(asked_at)
            if delay_s := self._pace.connect_delay_s(unit):
                await asyncio.sleep(delay_s)
        began = time.monotonic()
        if (early_s := self._heard_at + self._pace.gap_s - began) > 0:
            await asyncio.sleep(early_s)
            began = time.monotonic()
        if not connection.is_open:
            raise _Closed(f"{self.endpoint} closed the connection")
        attempt = Attempt(unit, delay_s, early_s > -_BACK_TO_BACK_S)
        try:
            reply = await connection.send(request)
        except asyncio.CancelledError:
            self.close()
            raise
        except ConnectionException:
            raise _Closed(f"{self.endpoint} closed the connection") from None
        except ModbusException:
            self._hang_up()
            if self._pace.missed(attempt):
                return None
            self._pause_retries(began)
            raise Silent(f"{self.name(unit)} does not answer") from None
        self._heard_at = time.monotonic()
        self._answers += 1
        is_absent = reply.exception_code in _GATEWAY_CODES
        self._pace.heard(attempt, by_the_unit=not is_absent)
        if is_absent:
            self._pause_retries(began)
            raise Silent(f"{self.name(unit)} does not answer its gateway")
        if not _is_reply_to(reply, request.pdu):
            self._hang_up()
            self._pause_retries(began)
            raise Garbled(f"{self.name(unit)} gives an answer that is short or does not match")
        self._answered_at = self._heard_at
        return reply

    def _discard_closed_connection(self) -> bool:
        """Discard a connection that the other side has closed, and return whether it had carried any reply.

        If it had, the caller can repeat a lost request on a new connection, because some gateways close after
        each answer and others after an idle time. Every write sets a value outright, so repeating it is safe.
        """
        answers = self._answers
        if answers == 1:  # The next connection follows at once, and the gateway's slot may not be free yet.
            self._hung_up_at = self._heard_at
        self.close()
        return answers > 0

    def _hang_up(self) -> None:
        """Close the connection after a failed request, so that a late reply is not taken for the next one's.

        The time is recorded, because the gateway may refuse a new connection for a moment.
        """
        self.close()
        self._hung_up_at = time.monotonic()

    def _pause_retries(self, began: float) -> None:
        now = time.monotonic()
        self._retry_after = now + (now - began) * _PAUSE_FOR_EACH_SECOND_LOST


def timings_for(
    wirings: Mapping[str, Wiring], others: Iterable[tuple[Endpoint, Timing]] = ()
) -> dict[Endpoint, Timing]:
    """Return each endpoint's timing: the longest timeout and delays of any device that uses it.

    `others` are the devices that belong to no charger, such as the grid meter.
    """
    of_chargers = [
        (endpoint, Timing(wiring.timeout_s, wiring.connect_delay_s, wiring.request_gap_s))
        for wiring in wirings.values()
        for endpoint in (wiring.endpoint, wiring.meter_endpoint)
    ]
    timings: dict[Endpoint, Timing] = {}
    for endpoint, own in (*of_chargers, *others):
        timings[endpoint] = Timing(*map(max, own, timings.get(endpoint, own)))
    return timings


def _is_reply_to(reply: ModbusPDU, request: ModbusPDU) -> bool:
    if reply.isError() or reply.function_code != request.function_code:
        return reply.function_code == request.function_code | 0x80
    if request.function_code in (1, 2):
        return len(reply.bits) >= request.count
    if request.function_code in (3, 4):
        return len(reply.registers) == request.count
    return reply.address == request.address


def _pass_on_cancellation() -> None:
    """Raise `CancelledError` if the current task has a pending cancellation.

    On Python 3.11, the `wait_for` in pymodbus swallows a cancellation that arrives as a connection opens.
    """
    task = asyncio.current_task()
    if task and task.cancelling():
        raise asyncio.CancelledError
