"""A simulated SunSpec unit, which holds any number of inverters and meters."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from drivers.maps.points import Point
from drivers.simulated.modbus_server import SimulatedUnit

MAKER = "chargeroom"
_NOT_IMPLEMENTED = 0x8000
_NAN = (0x7FC0, 0)
_END_OF_CHAIN = (0xFFFF, 0)
_COMMON_LENGTH = 66
_LARGEST_COUNT = 0x7FFF


class _Shape(NamedTuple):
    """The layout of a SunSpec model: its length, and the offsets of its watts and their scale factor.

    All are in registers, and none counts the model's header.
    """

    length: int
    watts: int
    scale_factor: int | None = None


_SHAPES = {
    103: _Shape(50, 12, 13),
    113: _Shape(60, 20),
    701: _Shape(153, 8, 114),
    203: _Shape(105, 16, 20),
    213: _Shape(124, 26),
}


class SimulatedSunSpec:
    """Serves simulated SunSpec inverters and meters, as a chain of models in one unit's holding registers.

    Only their power is simulated. Their other measurements read 0.
    """

    def __init__(self, unit: SimulatedUnit, base_address: int = 40000) -> None:
        self._unit = unit
        self._end = self._serve(base_address, *_text("SunS", 2))

    def add(self, model_id: int, power_kw: Callable[[], float | None], maker: str = MAKER) -> None:
        """Append a device: a common model, and then the inverter or meter model `model_id`.

        `power_kw` must not change during a request. None is served as "not implemented".
        """
        shape = _SHAPES[model_id]
        names = [
            *_text(maker, 16),
            *_text("Simulated meter" if 200 < model_id < 300 else "Simulated inverter", 16),
        ]
        address = self._serve(self._end, 1, _COMMON_LENGTH, *names, *[0] * (_COMMON_LENGTH - len(names)))
        body = self._serve(address, model_id, shape.length)
        dynamic = {shape.watts, shape.watts + 1 if shape.scale_factor is None else shape.scale_factor}
        for offset in set(range(shape.length)) - dynamic:
            self._serve(body + offset, 0)
        if shape.scale_factor is None:
            watts = Point(address=body + shape.watts, type="float32")
            self._unit.serve(watts, lambda: _NAN if (kw := power_kw()) is None else watts.encode(kw * 1000))
        else:
            self._unit.serve(Point(address=body + shape.watts), lambda: _scaled(power_kw())[:1])
            self._unit.serve(Point(address=body + shape.scale_factor), lambda: _scaled(power_kw())[1:])
        self._end = body + shape.length
        # A wider point replaces the registers under it, so the next device's header replaces this one.
        self._unit.serve(Point(address=self._end, type="uint32"), lambda: _END_OF_CHAIN)

    def _serve(self, address: int, *words: int) -> int:
        """Make the holding registers from `address` on read as `words`, and return the address after them."""
        for start in range(0, len(words), 32):
            chunk = words[start : start + 32]
            self._unit.serve(
                Point(address=address + start, type="ascii", length=len(chunk)), partial(list, chunk)
            )
        return address + len(words)


def _text(text: str, length: int) -> list[int]:
    return Point(address=0, type="ascii", length=length).encode(text)


def _scaled(power_kw: float | None) -> tuple[int, int]:
    """Return the two SunSpec registers (value, scale factor) for a power: watts = value * 10**factor.

    The factor is the smallest from -2 at which the value fits 16 bits, as with some inverters. None gives
    "not implemented" in both.
    """
    if power_kw is None:
        return _NOT_IMPLEMENTED, _NOT_IMPLEMENTED
    exponent = -2
    while abs(count := round(power_kw * 1000 / 10.0**exponent)) > _LARGEST_COUNT:
        exponent += 1
    return count & 0xFFFF, exponent & 0xFFFF
