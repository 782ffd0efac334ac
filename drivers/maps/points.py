"""A point is one value in a Modbus device. These models give its address and its encoding."""

import math
import struct
from collections.abc import Sequence
from typing import Literal, Self

from pydantic import Field, model_validator

from drivers.settings import Settings

Table = Literal["coil", "discrete", "holding", "input"]
Raw = int | float | str
"""A value as the device holds it, before any scale."""

BIT_TABLES = ("coil", "discrete")
LAST_ADDRESS = 0xFFFF
_FORMATS = {
    "uint16": struct.Struct(">H"),
    "int16": struct.Struct(">h"),
    "uint32": struct.Struct(">I"),
    "int32": struct.Struct(">i"),
    "uint64": struct.Struct(">Q"),
    "int64": struct.Struct(">q"),
    "float32": struct.Struct(">f"),
    "float64": struct.Struct(">d"),
}


class ReadBack(Settings):
    """Where a written value is read back, on a device that shows it at another address."""

    table: Table | None = None
    """The table to read from. By default the one that is written."""
    address: int = Field(ge=0, le=LAST_ADDRESS)
    """The address to read for the first channel. Other channels use the written point's stride."""


class Point(Settings):
    """The location and encoding of one value in a Modbus device."""

    table: Table = "holding"
    """The Modbus table that holds the value."""
    address: int = Field(ge=0, le=LAST_ADDRESS)
    """The address as sent on the wire, counting from 0."""
    stride: int = Field(default=0, ge=0)
    """How far the address moves for each further channel."""
    type: Literal["uint16", "int16", "uint32", "int32", "uint64", "int64", "float32", "float64", "ascii"] = (
        "uint16"
    )
    """How the registers are read. Coils and discrete inputs need none."""
    length: int = Field(default=1, ge=1, le=32)
    """The number of registers in an `ascii` value."""
    word_order: Literal["high_first", "low_first"] = "high_first"
    """The order of the 16-bit words, for numbers of more than one register."""

    @model_validator(mode="after")
    def _suits_its_table(self) -> Self:
        if self.table in BIT_TABLES and self.type != "uint16":
            raise ValueError(f"a {self.table} is one bit: remove `type`")
        if self.length != 1 and self.type != "ascii":
            raise ValueError('`length` goes with type = "ascii" only: remove it')
        return self

    @property
    def size(self) -> int:
        """The number of registers that the value takes, or 1 for a bit."""
        return self.length if self.type == "ascii" else _FORMATS[self.type].size // 2

    @property
    def is_integer(self) -> bool:
        return "int" in self.type

    def on_channel(self, channel: int) -> Self:
        return self.model_copy(update={"address": self.address + self.stride * (channel - 1)})

    def decode(self, words: Sequence[int]) -> Raw | None:
        """Decode registers into a value. Returns None for a float that is NaN or infinite."""
        if self.type == "uint16":
            return words[0]
        data = struct.pack(f">{len(words)}H", *self._ordered(words))
        if self.type == "ascii":
            return data.partition(b"\0")[0].decode("ascii", "replace").strip()
        number: float = _FORMATS[self.type].unpack(data)[0]
        return number if math.isfinite(number) else None

    def encode(self, raw: Raw) -> list[int]:
        """Encode a value as registers. Raises ValueError if it does not fit the point's type."""
        if isinstance(raw, str) != (self.type == "ascii") or (self.table in BIT_TABLES and raw not in (0, 1)):
            raise ValueError(f"{raw!r} does not fit {self.kind}")
        try:
            if isinstance(raw, str):
                data = raw.encode("ascii").ljust(2 * self.length, b"\0")
            else:
                data = _FORMATS[self.type].pack(round(raw) if self.is_integer else raw)
            return list(self._ordered(struct.unpack(f">{self.size}H", data)))
        except (struct.error, OverflowError, UnicodeError):
            raise ValueError(f"{raw!r} does not fit {self.kind}") from None

    @property
    def kind(self) -> str:
        return f"a {self.table}" if self.table in BIT_TABLES else f"type {self.type}"

    def _ordered(self, words: Sequence[int]) -> Sequence[int]:
        return words[::-1] if self.word_order == "low_first" and self.type != "ascii" else words


class Input(Point):
    """A Modbus point that is only read, with an optional bit mask and codes that mean "no value"."""

    mask: int | None = Field(default=None, gt=0)
    """A bit mask that is applied to the value. The result is not shifted."""
    unavailable: tuple[Raw, ...] = ()
    """What the device answers when it has no value."""

    @model_validator(mode="after")
    def _fits_its_type(self) -> Self:
        if self.mask is not None and not self.is_integer:
            raise ValueError("`mask` needs an integer type")
        for raw in self.unavailable:
            self.encode(raw)
        return self

    def decode(self, words: Sequence[int]) -> Raw | None:
        if self.unavailable and any(self.encode(raw) == list(words) for raw in self.unavailable):
            return None
        value = super().decode(words)
        return value & self.mask if self.mask and isinstance(value, int) else value


class Quantity(Input):
    """A Modbus point that holds a measured number, such as power, with the scale to its unit."""

    scale: float = Field(default=1, gt=0)
    """What one count is worth, in the unit that the key names."""

    @model_validator(mode="after")
    def _is_a_number(self) -> Self:
        if self.type == "ascii":
            raise ValueError("must be a number: choose an integer or float type")
        return self

    def scaled(self, raw: Raw | None) -> float | None:
        return None if raw is None else float(raw) * self.scale


class Output(Point):
    """A coil or holding register that the driver writes, with the Modbus function code to use."""

    function: Literal[5, 6, 15, 16] | None = None
    """The write function. By default 5 for a coil, 6 for one register and 16 for more."""

    @model_validator(mode="after")
    def _can_be_written(self) -> Self:
        if self.table not in ("coil", "holding"):
            raise ValueError(f'the {self.table} table cannot be written: use table = "holding" or "coil"')
        if self.function not in (None, *self._functions):
            choices = " or ".join(map(str, self._functions))
            raise ValueError(f"function {self.function} cannot write {self.kind}: use {choices}")
        return self

    @property
    def _functions(self) -> tuple[int, ...]:
        return (5, 15) if self.table == "coil" else (6, 16) if self.size == 1 else (16,)

    @property
    def write_function(self) -> int:
        return self.function or self._functions[0]


class Write(Output):
    """A fixed value to write to a Modbus point, as one step in starting, stopping or clearing a watchdog."""

    value: Raw
    """What is written."""

    @model_validator(mode="after")
    def _value_fits(self) -> Self:
        self.encode(self.value)
        return self


class Setting(Output):
    """A Modbus point that the driver writes and then verifies by reading, perhaps at another address."""

    read_back: ReadBack | None = None
    """Where the value is read back, if not from the address that is written."""

    @model_validator(mode="after")
    def _read_back_fits(self) -> Self:
        if self.source.table in BIT_TABLES and self.type != "uint16":
            raise ValueError(f"{self.kind} cannot be read back from a {self.source.table}")
        return self

    @property
    def source(self) -> Point:
        """The point to read to verify this setting: its `read_back` address if it has one, or else itself."""
        if self.read_back is None:
            return self
        return self.model_copy(update=self.read_back.model_dump(exclude_none=True))

    def on_channel(self, channel: int) -> Self:
        moved = super().on_channel(channel)
        if self.read_back is None:
            return moved
        address = self.read_back.address + moved.address - self.address
        return moved.model_copy(update={"read_back": self.read_back.model_copy(update={"address": address})})


class Switch(Setting):
    """A Modbus setting with two positions, and the raw values that stand for on and off."""

    on: Raw = 1
    """The value for on."""
    off: Raw = 0
    """The value for off."""
    also_off: tuple[Raw, ...] = ()
    """Further values that mean off when they are read. Any other counts as on."""

    @model_validator(mode="after")
    def _has_two_positions(self) -> Self:
        if self.encode(self.on) in [self.encode(off) for off in (self.off, *self.also_off)]:
            raise ValueError("`on` must differ from `off` and `also_off`")
        return self

    def value(self, on: bool) -> Raw:
        return self.on if on else self.off

    def is_on(self, raw: Raw | None) -> bool | None:
        """Return whether a raw value means on, or None if there is no value, as when a float reads NaN.

        Every value other than `off` and those in `also_off` counts as on.
        """
        if raw is None:
            return None
        # Through the encoding, because a float32 does not read back as the number in the file.
        return all(raw != self.decode(self.encode(off)) for off in (self.off, *self.also_off))
