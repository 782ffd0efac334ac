"""How one charger is reached: the connection keys of a `[[chargers]]` table."""

from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Annotated, Any, NamedTuple, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    PrivateAttr,
    ValidationInfo,
    field_validator,
    model_validator,
)

from drivers.chargers.capabilities import Capabilities
from drivers.maps.loader import SUNSPEC, load_map
from drivers.maps.model import SLEEP_NEEDS_PRESENCE, DeviceMap, Framing, points_of
from drivers.settings import Settings, folder_of

LONGEST_TIMEOUT_S = 10
FROM_THE_MAP: Any = None
"""The default of a `MappedPort`, which validation replaces."""
_MODBUS_PORT = 502


def _a_host(host: str) -> str:
    has_port = host.count(":") == 1
    labels = host.removesuffix(".").split(".")
    if has_port or not all(0 < len(label) < 64 for label in labels) or not set(host) <= _HOST_CHARACTERS:
        raise ValueError(
            f"{host!r} is not a host: give a name or an IP address alone, and the port in `port`"
        )
    return host


_HOST_CHARACTERS = set("abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789.-_:%")
Host = Annotated[str, AfterValidator(_a_host)]
Port = Annotated[int, Field(ge=1, le=65535)]


class Endpoint(NamedTuple):
    """The host, port and framing of one TCP connection, which all the units behind it share."""

    host: str
    port: int
    framing: Framing

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


class Address(NamedTuple):
    """What identifies one charger or meter on the network."""

    host: str
    port: int
    unit: int
    channel: int


def map_so_far(info: ValidationInfo) -> DeviceMap | None:
    """Return the device map that the `model` key of the table being validated names.

    Returns None for SunSpec, or if `model` failed validation.
    """
    model = info.data.get("model", SUNSPEC)
    return None if model == SUNSPEC else load_map(model, folder_of(info))


def _default_port(port: object, info: ValidationInfo) -> object:
    if port is not FROM_THE_MAP:
        return port
    return device.port if (device := map_so_far(info)) else _MODBUS_PORT


MappedPort = Annotated[Port, BeforeValidator(_default_port)]
"""A TCP port that defaults to the map's. The table's `model` field must come before it."""


class _Mapped(Settings):
    model: str
    """A bundled map's name, or the path of a .toml map file from the site file's folder."""
    unit: int = Field(default=1, ge=0, le=255)
    """The Modbus unit id."""
    channel: int = Field(default=1, ge=1)
    """Which output or input of the device, counting from 1."""
    framing: Framing | None = None
    """The Modbus framing, "tcp" or "rtu_over_tcp". By default the map's."""

    _map: DeviceMap = PrivateAttr()

    @field_validator("channel")
    @classmethod
    def _channel_exists(cls, channel: int, info: ValidationInfo) -> int:
        if (device := map_so_far(info)) and channel > device.channels:
            choice = (
                f"1 to {device.channels}" if device.channels > 1 else "1, or tell devices apart by `unit`"
            )
            raise ValueError(f"{info.data['model']} has no channel {channel}: use {choice}")
        return channel

    @model_validator(mode="after")
    def _keep_the_map(self, info: ValidationInfo) -> Self:
        # This runs again when a finished instance is put into another model, perhaps without its folder.
        if not hasattr(self, "_map"):
            self._map = load_map(self.model, folder_of(info)).on_channel(self.channel)
        return self

    @property
    def map(self) -> DeviceMap:
        """The device model's Modbus map, with every address shifted to the configured `channel`."""
        return self._map


class Meter(_Mapped):
    """The address and device map of a power meter on one charger's supply."""

    host: Host | None = None
    """The meter's host. By default the charger's."""
    port: Port | None = None
    """The meter's port. By default the charger's, or the map's if the meter is on another host."""
    charging_above_w: float | None = Field(default=None, gt=0)
    """Power above this counts as charging. By default the map's, which is 200 unless it says otherwise."""

    @field_validator("model")
    @classmethod
    def _measures(cls, model: str, info: ValidationInfo) -> str:
        if load_map(model, folder_of(info)).power_kw is None:
            raise ValueError(f"{model} has no [power_kw]: use a meter's map, such as eastron-sdm630")
        return model


class Wiring(_Mapped):
    """How the daemon reaches one charger over Modbus: its address, device map, timing and any meter."""

    model: str = "generic"
    """A bundled map's name, or the path of a .toml map file from the site file's folder."""
    host: Host
    """The name or IP address of the device or its gateway."""
    port: MappedPort = Field(default=FROM_THE_MAP, validate_default=True)
    """The TCP port. By default the map's, which is 502 unless it says otherwise."""
    invert: bool = False
    """The charger runs while the output is off (fail-to-charge wiring)."""
    watchdog_s: float = Field(default=60, ge=0, le=3600, validate_default=True)
    """The seconds without a heartbeat after which the device uses its fallback. 0 disables this."""
    timeout_s: float = Field(default=1, gt=0, le=LONGEST_TIMEOUT_S)
    """How long to wait for each answer from the device or its meter."""
    connect_delay_s: float = Field(default=0, ge=0, le=20)
    """The wait after connecting, for a gateway that ignores early requests. With 0 it is found by trial."""
    request_gap_s: float = Field(default=0, ge=0, le=5)
    """The wait between an answer and the next request. With 0 it is found by trial."""
    sleeps_when_empty: bool = False
    """Set this if the charger stops answering while it holds no battery, and its map does not say so."""
    meter: Meter | None = None
    """A meter on this charger's supply."""

    @field_validator("model")
    @classmethod
    def _switches(cls, model: str, info: ValidationInfo) -> str:
        if load_map(model, folder_of(info)).enable is None:
            raise ValueError(f"{model} has no [enable], so it cannot switch a charger: name it under `meter`")
        return model

    @field_validator("watchdog_s")
    @classmethod
    def _timeout_fits(cls, seconds: float, info: ValidationInfo) -> float:
        if 0 < seconds < 1:
            raise ValueError("use 1 second or more, or 0 for no watchdog")
        if (device := map_so_far(info)) and device.watchdog and (timeout := device.watchdog.timeout):
            try:
                timeout.encode(timeout.counts(seconds))
            except ValueError:
                raise ValueError(f"{info.data['model']} cannot count to {seconds:g} s: use less") from None
        return seconds

    @field_validator("sleeps_when_empty")
    @classmethod
    def _sleep_can_be_told(cls, sleeps: bool, info: ValidationInfo) -> bool:
        if sleeps and (device := map_so_far(info)) and not device.tells_presence:
            raise ValueError(SLEEP_NEEDS_PRESENCE)
        return sleeps

    @model_validator(mode="after")
    def _meter_is_another_device(self) -> Self:
        if self.meter and self.meter_address == self.address:
            raise ValueError(f"the meter and the charger are both unit {self.unit}: set `meter.unit`")
        return self

    @cached_property
    def capabilities(self) -> Capabilities:
        device = self.map
        return Capabilities(
            detects_battery=device.tells_presence,
            detects_current=bool(device.tells_state or device.power_kw or self.meter),
            reports_complete=device.tells_presence or bool(device.contacts and device.contacts.finished),
            measures_power=bool(device.power_kw or self.meter),
        )

    @property
    def sleeps(self) -> bool:
        return self.sleeps_when_empty or self.map.sleeps_when_empty

    @property
    def inverted(self) -> bool:
        """True if the output must be off to charge, combining `invert` in the wiring and in the map."""
        return self.invert != (self.map.enable is not None and self.map.enable.invert)

    @property
    def has_watchdog(self) -> bool:
        """Whether the driver can use the device's watchdog for this charger.

        The map must have one, `watchdog_s` must not be 0, and its expiry must not switch the charger off.
        """
        watchdog = self.map.watchdog
        if watchdog is None or not self.watchdog_s:
            return False
        return watchdog.on_expiry is None or (watchdog.on_expiry == "on") != self.inverted

    @property
    def charging_above_kw(self) -> float:
        watts = self.meter and (self.meter.charging_above_w or self.meter.map.charging_above_w)
        return (watts or self.map.charging_above_w) / 1000

    @property
    def endpoint(self) -> Endpoint:
        return Endpoint(self.host.lower(), self.port, self.framing or self.map.framing)

    @property
    def address(self) -> Address:
        """The host, port, unit and channel, which must be unique to each charger."""
        return Address(*self.endpoint[:2], self.unit, self.channel)

    @property
    def meter_endpoint(self) -> Endpoint:
        """The connection to the charger's meter, or the charger's own if it has no meter."""
        meter, own = self.meter, self.endpoint
        if meter is None:
            return own
        host = (meter.host or own.host).lower()
        port = meter.port or (own.port if host == own.host else meter.map.port)
        usual = own.framing if (host, port) == own[:2] else meter.map.framing
        return Endpoint(host, port, meter.framing or usual)

    @property
    def meter_address(self) -> Address | None:
        return Address(*self.meter_endpoint[:2], self.meter.unit, self.meter.channel) if self.meter else None


def by_device(wirings: Mapping[str, Wiring]) -> list[dict[str, Wiring]]:
    """Split the chargers into one dict, by name, for each Modbus device that they are channels of.

    Chargers share a device if they have the same endpoint, unit id and watchdog registers.
    """
    groups: dict[object, dict[str, Wiring]] = {}
    for name, wiring in wirings.items():
        watchdog = tuple(point.address for point in points_of(wiring.map.watchdog))
        groups.setdefault((wiring.endpoint, wiring.unit, watchdog), {})[name] = wiring
    return list(groups.values())


def conflicts(wirings: Mapping[str, Wiring]) -> Iterator[tuple[str, str]]:
    """Yield conflicts between chargers, such as a shared address, as (later charger's name, message)."""
    framings: dict[tuple[str, int], tuple[str, Framing]] = {}
    models: dict[tuple[Endpoint, int], tuple[str, str]] = {}
    users: dict[tuple[Endpoint, int, int], str] = {}
    for name, wiring in wirings.items():
        devices: list[tuple[str, Endpoint, _Mapped]] = [(name, wiring.endpoint, wiring)]
        if wiring.meter:
            devices.append((f"the meter of {name}", wiring.meter_endpoint, wiring.meter))
        for label, endpoint, device in devices:
            place = f"{endpoint} unit {device.unit}"
            user = users.setdefault((endpoint, device.unit, device.channel), label)
            namer, model = models.setdefault((endpoint, device.unit), (label, device.model))
            framer, framing = framings.setdefault((endpoint.host, endpoint.port), (label, endpoint.framing))
            if user != label:
                yield name, f"{label} and {user} are both at {place}: give each its own `unit` or `channel`"
            elif model != device.model:
                yield name, f"{place} is a {model} for {namer}: use the same `model`, or another `unit`"
            elif framing != endpoint.framing:
                yield name, f"{endpoint} speaks {framing} for {framer}: use the same `framing` for {label}"
