"""Read and write one Modbus unit, and track whether it still answers."""

import asyncio
import math
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable, Mapping
from contextlib import asynccontextmanager
from typing import Generic

from pymodbus.pdu import ModbusPDU, bit_message, register_message

from drivers.chargers.connection import Request
from drivers.chargers.link import Garbled, Link, ModbusFailure, Silent
from drivers.chargers.turns import Urgency
from drivers.maps.plan import Block, Key
from drivers.maps.points import Output, Raw, Write

_READS: dict[str, type[ModbusPDU]] = {
    "coil": bit_message.ReadCoilsRequest,
    "discrete": bit_message.ReadDiscreteInputsRequest,
    "holding": register_message.ReadHoldingRegistersRequest,
    "input": register_message.ReadInputRegistersRequest,
}
_WRITES: dict[int, type[ModbusPDU]] = {
    5: bit_message.WriteSingleCoilRequest,
    6: register_message.WriteSingleRegisterRequest,
    15: bit_message.WriteMultipleCoilsRequest,
    16: register_message.WriteMultipleRegistersRequest,
}
FAILURES_TO_REPORT = 2
"""The consecutive failures before a problem is reported. A single loss is normal on a serial line."""
_LONGEST_BACK_OFF_POLLS = 8


def back_off_s(failures: int, poll_s: float) -> float:
    """Return the seconds before a retry: `poll_s` after one failure, doubling up to eight times `poll_s`."""
    return poll_s * math.pow(2, min(failures - 1, math.log2(_LONGEST_BACK_OFF_POLLS)))


class Unit:
    """Reads and writes one Modbus unit id over a link, and counts its consecutive failed polls.

    Requests raise `ModbusFailure`. The caller reports each poll's outcome with `answered` or `failed`.
    """

    def __init__(
        self, link: Link, number: int, urgency: Callable[[], Urgency] = lambda: Urgency.POLL
    ) -> None:
        self._link = link
        self.number = number
        self._urgency = urgency
        self.failures = 0
        """The number of consecutive failed polls."""
        self.problem: str | None = None
        """Why the unit is offline, or None while it is not."""
        self.is_mute = False
        """True if the last failed poll had a connection, but got no reply at all from the unit."""

    async def read(self, blocks: Iterable[Block[Key]]) -> Mapping[Key, Raw | None]:
        return await Poll(self, blocks).read()

    async def write(self, point: Output, raw: Raw) -> None:
        words, request = point.encode(raw), _WRITES[point.write_function]
        if point.table == "coil":
            pdu = request(dev_id=self.number, address=point.address, bits=[bool(words[0])])
        else:
            pdu = request(dev_id=self.number, address=point.address, registers=words)
        await self.ask(Request(pdu))

    async def write_all(self, writes: Iterable[Write]) -> None:
        for write in writes:
            await self.write(write, write.value)

    def answered(self) -> None:
        self.failures, self.problem = 0, None

    def failed(self, failure: ModbusFailure) -> None:
        """Count a failed poll. From the second in a row, the unit is offline and `problem` says why."""
        self.failures += 1
        self.is_mute = isinstance(failure, Silent) and not isinstance(failure, Garbled)
        if self.failures >= FAILURES_TO_REPORT:
            self.problem = str(failure)

    @asynccontextmanager
    async def retrying(self, poll_s: float) -> AsyncIterator[None]:
        """Wait before a failed unit is tried again. The caller makes that attempt in the `async with` block.

        The wait doubles with each failure, from `poll_s` seconds to eight times that. An offline unit also
        waits its turn among the other offline units on the link.
        """
        await asyncio.sleep(back_off_s(self.failures, poll_s))
        if self.problem is None:
            yield
        else:
            async with self._link.retrying():
                yield

    def ask(self, request: Request) -> Awaitable[ModbusPDU]:
        return self._link.ask(request, self._current_urgency)

    def _current_urgency(self) -> Urgency:
        # Retries of offline units are already rate-limited. At poll priority they would starve on a gateway
        # that is busy with heartbeats.
        return Urgency.HEARTBEAT if self.problem else self._urgency()


class Poll(Generic[Key]):
    """Reads a fixed set of Modbus points from one unit, again and again.

    The requests are encoded once, and a reply is decoded only if it has changed.
    """

    def __init__(self, unit: Unit, blocks: Iterable[Block[Key]]) -> None:
        self._unit, self._blocks = unit, list(blocks)
        self._requests = [
            Request(_READS[block.table](dev_id=unit.number, address=block.address, count=block.count))
            for block in self._blocks
        ]
        self._replies: list[ModbusPDU | None] = [None] * len(self._blocks)
        self._values: dict[Key, Raw | None] = {}

    async def read(self) -> Mapping[Key, Raw | None]:
        """Read the blocks, and return their points' raw values, or raise `ModbusFailure`.

        The result is the same object as last time if no reply has changed.
        """
        for index, request in enumerate(self._requests):
            reply = await self._unit.ask(request)
            if reply is not self._replies[index]:
                words = reply.registers or [int(bit) for bit in reply.bits]
                decoded = {
                    key: point.decode(words[place]) for key, point, place in self._blocks[index].points
                }
                self._replies[index], self._values = reply, self._values | decoded
        return self._values
