"""How an inverter or the grid meter is reached over Modbus: the keys of a table that has a `model`."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Literal, NamedTuple, Self

from pydantic import Field, PrivateAttr, ValidationInfo, field_validator, model_validator

from drivers.chargers.pace import Timing
from drivers.chargers.wiring import (
    FROM_THE_MAP,
    LONGEST_TIMEOUT_S,
    Endpoint,
    Host,
    MappedPort,
    Wiring,
    map_so_far,
)
from drivers.maps.loader import SUNSPEC, bundled_names, load_map, suggestion
from drivers.maps.model import DeviceMap, Framing
from drivers.settings import Settings, folder_of

Role = Literal["meter", "solar"]
"""What a reading measures: the site's import from the grid, or solar output."""


def bundled_meters() -> list[str]:
    return [name for name in bundled_names() if load_map(name).enable is None]


def _map_of(model: str, info: ValidationInfo) -> DeviceMap | None:
    return None if model == SUNSPEC else load_map(model, folder_of(info))


class ModbusSource(Settings):
    """The site file's settings for reading an inverter's or the grid meter's power over Modbus."""

    model: str
    """"sunspec", a bundled meter's name, or the path of a .toml map file from the site file's folder."""
    host: Host
    """The name or IP address of the device or its gateway."""
    port: MappedPort = Field(default=FROM_THE_MAP, validate_default=True)
    """The TCP port. By default the map's, which is 502 unless it says otherwise."""
    unit: int = Field(default=1, ge=0, le=255)
    """The Modbus unit id."""
    channel: int = Field(default=1, ge=1)
    """Which of the unit's meters or inverters, counting from 1."""
    framing: Framing | None = None
    """The Modbus framing, "tcp" or "rtu_over_tcp". By default the map's."""
    timeout_s: float = Field(default=1, gt=0, le=LONGEST_TIMEOUT_S)
    """How long to wait for each answer."""
    connect_delay_s: float = Field(default=0, ge=0, le=20)
    """The wait after connecting, for a gateway that ignores early requests. With 0 it is found by trial."""
    request_gap_s: float = Field(default=0, ge=0, le=5)
    """The wait between an answer and the next request. With 0 it is found by trial."""
    sign: Literal[1, -1] = 1
    """-1 where solar output, or a meter's import, reads as a negative number."""
    stale_after_s: float = Field(default=300, gt=0)
    """The seconds for which a reading stays valid if no other follows."""

    _map: DeviceMap | None = PrivateAttr()

    @field_validator("model")
    @classmethod
    def _measures(cls, model: str, info: ValidationInfo) -> str:
        known = [SUNSPEC, *bundled_meters()]
        choices = f"Use one of {', '.join(known)}, or the path of a .toml map file"
        if model not in (SUNSPEC, *bundled_names()) and not model.lower().endswith(".toml"):
            raise ValueError(f"unknown model {model!r}{suggestion(model, known)} {choices}")
        if (device := _map_of(model, info)) and device.enable:
            raise ValueError(f"{model} has an [enable], so it is a charger's map and no meter's. {choices}")
        return model

    @field_validator("unit", mode="before")
    @classmethod
    def _is_no_unit_of_power(cls, unit: object) -> object:
        if unit in ("W", "kW"):
            raise ValueError(
                "with a `model` this is the Modbus unit id, such as 1; the model knows W from kW"
            )
        return unit

    @field_validator("channel")
    @classmethod
    def _channel_exists(cls, channel: int, info: ValidationInfo) -> int:
        if (device := map_so_far(info)) and channel > device.channels:
            raise ValueError(f"{info.data['model']} has no channel {channel}: use at most {device.channels}")
        return channel

    @model_validator(mode="after")
    def _keep_the_map(self, info: ValidationInfo) -> Self:
        # This runs again when a finished instance is put into another model, perhaps without its folder.
        if not hasattr(self, "_map"):
            device = _map_of(self.model, info)
            self._map = device and device.on_channel(self.channel)
        return self

    @property
    def map(self) -> DeviceMap | None:
        """The device's map, with the addresses of this channel. None for SunSpec, which describes itself."""
        return self._map

    @property
    def endpoint(self) -> Endpoint:
        return Endpoint(
            self.host.lower(), self.port, self.framing or (self.map.framing if self.map else "tcp")
        )

    @property
    def timing(self) -> Timing:
        return Timing(self.timeout_s, self.connect_delay_s, self.request_gap_s)

    @property
    def name(self) -> str:
        """The device's label in alarms and in the probe: its host, port and unit, and any channel after 1."""
        return f"{self.endpoint} unit {self.unit}" + (f" channel {self.channel}" if self.channel > 1 else "")


class UnitInUse(NamedTuple):
    """A Modbus unit that the site file assigns to a device, for detecting address conflicts.

    `user` names that device in messages, as in "charger C01".
    """

    user: str
    endpoint: Endpoint
    unit: int
    model: str


def units_of_chargers(wirings: Mapping[str, Wiring]) -> Iterator[UnitInUse]:
    """Yield the Modbus unit of each charger, and of each charger's meter."""
    for name, wiring in wirings.items():
        yield UnitInUse(f"charger {name}", wiring.endpoint, wiring.unit, wiring.model)
        if meter := wiring.meter:
            yield UnitInUse(f"the meter of {name}", wiring.meter_endpoint, meter.unit, meter.model)


def source_conflicts(
    sources: Iterable[tuple[Role, ModbusSource]], wirings: Mapping[str, Wiring]
) -> Iterator[tuple[Role, str]]:
    """Yield (role, error message) for each inverter or grid meter whose Modbus address is already in use.

    A source conflicts with a charger or an earlier source at the same host and port if it has the same unit
    id or another framing. SunSpec devices, and the channels of one meter, may share a unit.
    """
    used = list(units_of_chargers(wirings))
    for role, source in sources:
        if conflict := next(filter(None, (_conflict(source, other) for other in used)), None):
            yield role, conflict
        user = "the grid meter" if role == "meter" else "an inverter"
        used.append(UnitInUse(user, source.endpoint, source.unit, source.model))


def _conflict(source: ModbusSource, other: UnitInUse) -> str | None:
    if other.endpoint[:2] != source.endpoint[:2]:
        return None
    if (framing := other.endpoint.framing) != source.endpoint.framing:
        return f'{other.endpoint} speaks {framing} for {other.user}: set framing = "{framing}" here too'
    # One SunSpec unit may hold an inverter and a meter, and one meter may have several channels.
    is_shared = source.model == other.model and (source.map is None or source.map.channels > 1)
    if other.unit == source.unit and not is_shared:
        return f"{source.name} is also {other.user}: give each its own `unit`"
    return None
