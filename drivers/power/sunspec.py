"""Find and read the AC power of a SunSpec inverter or meter.

A SunSpec device lists its own registers. The marker "SunS" at a base address is followed by a chain of
models, each of which starts with its id and its length. A common model, id 1, opens each device in the chain.
"""

from collections import deque
from collections.abc import Mapping
from typing import NamedTuple

from drivers.chargers.link import ModbusFailure, Refused, Silent
from drivers.chargers.unit import Unit
from drivers.maps.plan import Block
from drivers.maps.points import LAST_ADDRESS, Input, Point, Raw
from drivers.power.modbus_source import Role
from drivers.power.payload import NoReading

BASE_ADDRESSES = (40000, 0, 50000)
_MARKER = "SunS"
_COMMON_MODEL, _END_OF_CHAIN = 1, 0xFFFF
_HEADER_SIZE = 2
_NAME_SIZE = 16
_MOST_MODELS = 100
_NOT_IMPLEMENTED = -0x8000
"""What a signed 16-bit point, or a scale factor, reads while it has no value. A float reads NaN."""
_LARGEST_SCALE_FACTOR = 10
_ABSENT = (1, 2, 3, 4)
"""The exception codes with which devices refuse a register that they do not have."""


class _Layout(NamedTuple):
    """The register offsets of the total AC power and its scale factor, from a SunSpec model's id register."""

    watts: int
    scale_factor: int | None
    """The power of ten that multiplies the watts. None in a float model."""


_LAYOUTS: dict[Role, dict[int, _Layout]] = {
    "solar": {
        **dict.fromkeys((101, 102, 103), _Layout(14, 15)),
        **dict.fromkeys((111, 112, 113), _Layout(22, None)),
        701: _Layout(10, 116),
    },
    "meter": {
        **dict.fromkeys((201, 202, 203, 204), _Layout(18, 22)),
        **dict.fromkeys((211, 212, 213, 214), _Layout(28, None)),
    },
}


class WrongDevice(ModbusFailure):
    """The unit answers, but it is not the SunSpec inverter or meter that the site file says."""


class Model(NamedTuple):
    """A SunSpec model (a standard block of registers) that was found in a device: its id and address.

    `address` is that of its id register. `common_address` is that of the common model before it, if any,
    which names the maker and the product.
    """

    id: int
    address: int
    common_address: int | None
    """The address of the common model before it, which names the maker and the product."""


class SunSpecDevice:
    """Reads the AC power of a SunSpec inverter or meter, whose registers it discovers at the first read.

    `channel`, counted from 1, chooses among the inverters or meters of one Modbus unit.
    """

    def __init__(self, unit: Unit, role: Role, channel: int) -> None:
        self._unit, self._channel, self._layouts = unit, channel, _LAYOUTS[role]
        self._kind = "meter" if role == "meter" else "inverter"
        self._bases = deque(BASE_ADDRESSES)
        self.model: Model | None = None

    async def read_kw(self) -> float:
        """Read the AC power in kW, without applying the site file's `sign`.

        Raises `NoReading` if the device has no value, `WrongDevice` if the unit has no such inverter or
        meter, or another `ModbusFailure`. After a refused read, or if its registers have moved, the next call
        discovers them again.
        """
        if self.model is None:
            self.model = await self._discover()
        model = self.model
        try:
            values = await self._read(model.address, _power_points(self._layouts[model.id]))
        except Refused:
            self.model = None
            raise
        if values["id"] != model.id:
            # A firmware update, or a switch between integer and float models, moves the registers.
            self.model = None
            raise WrongDevice(f"SunSpec model {model.id} is no longer at address {model.address}")
        watts, exponent = values["watts"], values.get("scale_factor", 0)
        if watts is None or exponent is None:
            raise NoReading('its power reads "not implemented"')
        if abs(int(exponent)) > _LARGEST_SCALE_FACTOR:
            raise NoReading(f"its scale factor of {exponent} is not valid")
        return float(watts) * 10.0 ** int(exponent) / 1000

    async def read_product(self) -> str:
        """Read the maker's and the product's name. Empty before discovery, or without a common model."""
        if self.model is None or self.model.common_address is None:
            return ""
        points = {
            key: Point(address=_HEADER_SIZE + index * _NAME_SIZE, type="ascii", length=_NAME_SIZE)
            for index, key in enumerate(("maker", "product"))
        }
        names = await self._read(self.model.common_address, points)
        return "".join(filter(str.isprintable, f"{names['maker']} {names['product']}")).strip()

    async def _discover(self) -> Model:
        address, common_address = await self._find_base() + len(_MARKER) // 2, None
        ids: list[int] = []
        found: dict[int | None, Model] = {}
        while len(ids) < _MOST_MODELS and (header := await self._read_header(address)):
            model_id, length = header
            ids.append(model_id)
            if model_id == _COMMON_MODEL:
                common_address = address
            elif (layout := self._layouts.get(model_id)) and _size(_power_points(layout)) <= (
                _HEADER_SIZE + length
            ):
                # An inverter may offer both an older and a newer model, and must count only once.
                model = found.setdefault(common_address, Model(model_id, address, common_address))
                if len(found) == self._channel:
                    return model
            address += _HEADER_SIZE + length
        wanted = self._kind if self._channel == 1 else f"{self._kind} number {self._channel}"
        raise WrongDevice(f"it has no SunSpec {wanted}; its models are {', '.join(map(str, ids)) or 'none'}")

    async def _find_base(self) -> int:
        marker = {"marker": Point(address=0, type="ascii", length=len(_MARKER) // 2)}
        for base in tuple(self._bases):
            try:
                if (await self._read(base, marker))["marker"] == _MARKER:
                    return base
            except Refused as refusal:
                if refusal.code not in _ABSENT:
                    raise
            except Silent:
                # Some devices ignore a request for registers that they lack. The next attempt starts at
                # the next base, so that a dead device costs a shared gateway only one timeout each time.
                self._bases.rotate(-1 - self._bases.index(base))
                raise
        raise WrongDevice("it has no SunSpec marker at address 40000, 0 or 50000")

    async def _read_header(self, address: int) -> tuple[int, int] | None:
        """Read a model's id and length, or return None at the end of the chain."""
        if address + _HEADER_SIZE - 1 > LAST_ADDRESS:
            return None
        try:
            header = await self._read(address, {"id": Point(address=0), "length": Point(address=1)})
        except Refused as refusal:
            if refusal.code not in _ABSENT:
                raise
            return None  # Some devices leave out the end of the chain, or its length.
        model_id, length = int(header["id"] or 0), int(header["length"] or 0)
        is_whole = address + _HEADER_SIZE + length - 1 <= LAST_ADDRESS
        return (model_id, length) if is_whole and model_id not in (0, _END_OF_CHAIN) else None

    async def _read(self, address: int, points: Mapping[str, Point]) -> Mapping[str, Raw | None]:
        """Read holding registers, and return each point's raw value. Their addresses count from `address`.

        The points share one request, because a device may change a scale factor from one request to the next.
        """
        places = [(key, at, slice(at.address, at.address + at.size)) for key, at in points.items()]
        return await self._unit.read([Block("holding", address, _size(points), places)])


def _power_points(layout: _Layout) -> dict[str, Point]:
    if layout.scale_factor is None:
        return {"id": Point(address=0), "watts": Point(address=layout.watts, type="float32")}
    return {
        "id": Point(address=0),
        "watts": Input(address=layout.watts, type="int16", unavailable=(_NOT_IMPLEMENTED,)),
        "scale_factor": Input(address=layout.scale_factor, type="int16", unavailable=(_NOT_IMPLEMENTED,)),
    }


def _size(points: Mapping[str, Point]) -> int:
    return max(point.address + point.size for point in points.values())
