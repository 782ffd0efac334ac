"""A minimal Modbus server unit. Unlike a library's server, it can be made to misbehave."""

import math
import struct
import time
from collections.abc import Callable, Sequence

from drivers.maps.points import Output, Point, Raw
from drivers.simulated.charger_physics import Fault

ILLEGAL_FUNCTION, ILLEGAL_ADDRESS, ILLEGAL_VALUE, DEVICE_FAILURE, BUSY, NO_SUCH_UNIT = 1, 2, 3, 4, 6, 11
_TABLES = {
    1: "coil",
    2: "discrete",
    3: "holding",
    4: "input",
    5: "coil",
    6: "holding",
    15: "coil",
    16: "holding",
}
Cell = tuple[str, int]


class ExceptionReply(Exception):
    """Raised while a simulated unit handles a request, to answer with the Modbus exception `code`."""

    def __init__(self, code: int) -> None:
        self.code = code


class SimulatedUnit:
    """A simulated Modbus unit, which answers requests through callbacks that are bound to its addresses.

    An address that nothing was bound to gets an exception reply. Without `merge_reads`, so does a read of
    more than one value.
    """

    def __init__(self, merge_reads: bool) -> None:
        self.faults: Callable[[], set[Fault]] = set
        self.delay_s: Callable[[], float] = float
        self.on_request: list[Callable[[Cell, bool], None]] = []
        """Callbacks for each request, which get its first (table, address) and whether it is a read."""
        self.may_sleep: Callable[[], bool] = bool
        self.falls_asleep_after_s = 5.0
        """The real seconds until the unit sleeps, counted from the first request that finds it empty."""
        self.reverses_bit_bytes = False
        """If true, a read of more than eight bits returns its bytes in reverse order."""
        self.hides_latch = True
        """If true, a unit that is blocked by its expired watchdog also refuses reads of the watchdog."""
        self._drowsy_since: float | None = -math.inf
        self._merge_reads = merge_reads
        self._readers: dict[Cell, tuple[Callable[[], Sequence[int]], int]] = {}
        self._writers: dict[Cell, list[tuple[Output, Callable[[Raw | None], None]]]] = {}

    def serve(self, point: Point, words: Callable[[], Sequence[int]]) -> None:
        """Answer reads of a point with the registers or bits that `words()` returns."""
        for offset in range(point.size):
            cell, mine = (point.table, point.address + offset), words
            if cell in self._readers and point.size == 1:
                # Values under different masks share a register.
                mine = _overlaid(words, *self._readers[cell])
            self._readers[cell] = mine, offset

    def accept(self, point: Output, on_write: Callable[[Raw | None], None]) -> None:
        """Accept writes to a point, and pass each decoded value to `on_write`."""
        self._writers.setdefault((point.table, point.address), []).append((point, on_write))

    def is_asleep(self) -> bool:
        if not self.may_sleep():
            self._drowsy_since = None
            return False
        if self._drowsy_since is None:
            self._drowsy_since = time.monotonic()
        return time.monotonic() >= self._drowsy_since + self.falls_asleep_after_s

    def answer(self, request: bytes) -> bytes:
        """Carry out a request's PDU, and return the PDU of the reply or of a Modbus exception."""
        function = request[0]
        try:
            if function not in _TABLES:
                raise ExceptionReply(ILLEGAL_FUNCTION)
            address, count = struct.unpack_from(">HH", request, 1)
            for notify in self.on_request:
                notify((_TABLES[function], address), function <= 4)
            if function <= 4:
                return self._read(function, address, count)
            self._write(function, address, _written_words(request, count))
        except ExceptionReply as refusal:
            return bytes([function | 0x80, refusal.code])
        except (struct.error, IndexError):
            return bytes([function | 0x80, ILLEGAL_VALUE])
        return request[:5]

    def _read(self, function: int, address: int, count: int) -> bytes:
        if not 1 <= count <= (2000 if function <= 2 else 125):
            raise ExceptionReply(ILLEGAL_VALUE)
        words: list[int] = []
        while len(words) < count:
            reader = self._readers.get((_TABLES[function], address + len(words)))
            if reader is None or (words and not self._merge_reads):
                raise ExceptionReply(ILLEGAL_ADDRESS)
            words += reader[0]()[reader[1] :]
        del words[count:]
        if Fault.SHORT_REPLY in self.faults():
            words = words[:-1] if function > 2 else []
        if function > 2:
            data = struct.pack(f">{len(words)}H", *words)
        else:
            data = sum(bit << at for at, bit in enumerate(words)).to_bytes((len(words) + 7) // 8, "little")
            data = data[::-1] if self.reverses_bit_bytes else data
        return bytes([function, len(data)]) + data

    def _write(self, function: int, address: int, words: list[int]) -> None:
        while words:
            writers = self._writers.get((_TABLES[function], address))
            if not writers or len(words) < (size := writers[0][0].size):
                raise ExceptionReply(ILLEGAL_ADDRESS)
            for point, on_write in writers:
                if point.function not in (None, function):
                    raise ExceptionReply(ILLEGAL_FUNCTION)
                on_write(point.decode(words[:size]))
            address, words = address + size, words[size:]


def _overlaid(
    words: Callable[[], Sequence[int]], other: Callable[[], Sequence[int]], offset: int
) -> Callable[[], Sequence[int]]:
    return lambda: [words()[0] | other()[offset]]


def _written_words(request: bytes, count: int) -> list[int]:
    if request[0] in (5, 6):
        return [int(count != 0) if request[0] == 5 else count]
    if request[0] == 15:
        return [request[6 + at // 8] >> at % 8 & 1 for at in range(count)]
    return list(struct.unpack_from(f">{count}H", request, 6))
