"""The format of a map file."""

from collections import Counter
from collections.abc import Iterator
from typing import Any, Literal, Self

from pydantic import Field, model_validator

from drivers.maps.points import (
    LAST_ADDRESS,
    Input,
    Output,
    Point,
    Quantity,
    Raw,
    Setting,
    Switch,
    Table,
    Write,
)
from drivers.settings import Settings

Framing = Literal["tcp", "rtu_over_tcp"]
StateName = Literal["fault", "charging", "complete", "connected", "empty", "idle", "by_power"]
SLEEP_NEEDS_PRESENCE = (
    "`sleeps_when_empty` needs a [state] with `empty`, `connected` and `complete`, "
    "or sleep could not be told from failure"
)


class Enable(Switch):
    """The map's entry for the output that lets a charger run."""

    invert: bool = False
    """The device's own output is inverted: off lets the charger run."""
    expires_s: float | None = Field(default=None, gt=0)
    """The seconds after which the device forgets the value. It is rewritten three times in that period."""


class StatePoint(Input):
    """The map's entry for a charger's status register, with the state that each code or bit means."""

    values: dict[StateName, tuple[Raw, ...]] = Field(default_factory=dict)
    """The codes that mean each state."""
    bits: dict[StateName, int] = Field(default_factory=dict)
    """The bit mask of each state. These take priority over `values`, and the first that is set wins."""

    @model_validator(mode="after")
    def _is_clear(self) -> Self:
        codes = [code for codes in self.values.values() for code in codes]
        for code in (*codes, *self.bits.values()):
            self.encode(code)
            if self.mask and isinstance(code, int) and code & ~self.mask:
                raise ValueError(f"{code} lies outside `mask`, which does not shift: give the bits in place")
        if twice := [code for code in codes if codes.count(code) > 1]:
            raise ValueError(f"the code {twice[0]!r} is listed twice: give it one meaning")
        if self.bits and not (self.is_integer and all(self.bits.values())):
            raise ValueError("`bits` needs an integer type and masks other than 0")
        if "charging" not in self.names or self.names <= {"charging", "fault", "by_power"}:
            raise ValueError("`values` or `bits` must name `charging` and a state at rest, such as `idle`")
        return self

    @property
    def names(self) -> set[StateName]:
        return {name for name, codes in self.values.items() if codes} | set(self.bits)

    def meaning(self, raw: Raw) -> StateName | None:
        """Return the state that a raw value stands for, or None if the map does not list it."""
        for name, bits in self.bits.items():
            if int(raw) & bits:
                return name
        return next((name for name, codes in self.values.items() if raw in codes), None)


class Contact(Input):
    """The map's entry for a digital input that is wired to one of a charger's signal relays.

    The relay signals one state: charging, finished or fault.
    """

    table: Table = "discrete"
    """The Modbus table that holds the contact's input."""
    invert: bool = False
    """The contact opens to signal, so that a broken wire also gives the signal."""

    @model_validator(mode="after")
    def _is_a_number(self) -> Self:
        if not self.is_integer:
            raise ValueError("a contact is a bit: remove `type`, or give an integer type and a `mask`")
        return self

    def signals(self, raw: Raw) -> bool:
        return bool(raw) != self.invert


class Contacts(Settings):
    """The map's entries for the signal relays of a charger that has no status register."""

    charging: Contact
    """The contact that signals while current flows."""
    finished: Contact | None = None
    """The contact that signals once the battery is full."""
    fault: Contact | None = None
    """The contact that signals while the charger has an error."""

    @property
    def named(self) -> dict[StateName, Contact]:
        """The configured contacts, keyed "fault", "complete" and "charging", in that order.

        If several signal at once, the first gives the charger's state.
        """
        contacts: dict[StateName, Contact | None] = {
            "fault": self.fault,
            "complete": self.finished,
            "charging": self.charging,
        }
        return {name: contact for name, contact in contacts.items() if contact}


class Timeout(Setting):
    """The map's entry for the register that sets a watchdog's timeout."""

    scale: float = Field(default=1, gt=0)
    """The seconds that one count of the register stands for."""

    def counts(self, seconds: float) -> int:
        """Return the register value for a timeout of `seconds`. Only 0, which disables it, gives 0."""
        return max(1, round(seconds / self.scale)) if seconds else 0


class Heartbeat(Output):
    """The map's entry for the register that is written to feed a watchdog."""

    value: Raw | None = None
    """The value that is written. By default a number that changes each time."""

    @model_validator(mode="after")
    def _value_fits(self) -> Self:
        self.encode(1 if self.value is None else self.value)
        return self


class Latch(Input):
    """The map's entry for a watchdog's expiry flag: where to read it, and the writes that clear it.

    The device ignores its outputs for as long as the flag is set.
    """

    tripped: Raw = 1
    """The value that the flag reads while it is set."""
    clear: tuple[Write, ...] = Field(min_length=1)
    """The writes that clear it."""


class Watchdog(Settings):
    """The map's entry for a device's watchdog: how to set and feed it, and what its expiry does."""

    timeout: Timeout | None = None
    """The timeout register. Leave it out if the timeout is set on the device itself."""
    heartbeat: Heartbeat | None = None
    """The heartbeat register. Leave it out if any request feeds the watchdog."""
    fallback: Switch | None = None
    """The setting for what expiry does: on charges any battery, and off only finishes a running charge."""
    on_expiry: Literal["on", "off"] | None = None
    """The state that the output takes on expiry, for a device without `fallback`."""
    stop: tuple[Write, ...] = ()
    """Writes that must come before the timeout is changed."""
    start: tuple[Write, ...] = ()
    """Writes that start the watchdog after the timeout has been set."""
    running: Input | None = None
    """A value that reads 0 while the watchdog is stopped, for a device whose timeout survives a reboot."""
    latch: Latch | None = None
    """The expiry flag, for a device that stays blocked until the flag is cleared."""

    @model_validator(mode="after")
    def _says_what_expiry_does(self) -> Self:
        if self.fallback and self.on_expiry:
            raise ValueError("give `fallback` or `on_expiry`, not both")
        if self.timeout and not (self.fallback or self.on_expiry):
            raise ValueError('say what expiry does: add `fallback`, or on_expiry = "on" or "off"')
        if not self.timeout and (self.stop or self.start or self.running):
            raise ValueError("`stop`, `start` and `running` need a `timeout`")
        return self

    @property
    def checked(self) -> dict[str, Point]:
        """The points that the driver reads before each heartbeat, to verify the watchdog's settings.

        The keys are those of "timeout", "fallback", "running" and "latch" that the map has.
        """
        points = {
            "timeout": self.timeout and self.timeout.source,
            "fallback": self.fallback and self.fallback.source,
            "running": self.running,
            "latch": self.latch,
        }
        return {key: point for key, point in points.items() if point}


class DeviceMap(Settings):
    """A parsed map file: where one model of charger, relay or meter keeps each value, and its encoding."""

    description: str = ""
    """What the device is."""
    framing: Framing = "tcp"
    """Modbus TCP, or serial frames passed through a TCP connection."""
    port: int = Field(default=502, ge=1, le=65535)
    """The port, where the site file gives none."""
    channels: int = Field(default=1, ge=1, le=1024)
    """How many chargers one unit serves."""
    merge_reads: bool = True
    """Read neighbouring values in one request."""
    charging_above_w: float = Field(default=200, gt=0)
    """Without a `state`, or in one listed as `by_power`, power above this counts as charging."""
    sleeps_when_empty: bool = False
    """The device stops answering while it holds no battery."""
    enable: Enable | None = None
    """The output that lets the charger run. A meter has none."""
    state: StatePoint | None = None
    """The register that reports what the charger is doing."""
    contacts: Contacts | None = None
    """Signal contacts, for a charger that reports its state with relays instead of a `state` register."""
    fault_code: Input | None = None
    """The error code that is shown with a fault. Without a `fault` state, any code but 0 is a fault."""
    power_kw: Quantity | None = None
    """Power drawn."""
    energy_kwh: Quantity | None = None
    """Lifetime energy drawn."""
    watchdog: Watchdog | None = None
    """The device's watchdog, which takes over when the controller stops sending requests."""

    @model_validator(mode="after")
    def _is_usable(self) -> Self:
        if not (self.enable or self.power_kw):
            raise ValueError("add [enable] for a charger or relay, or [power_kw] for a meter")
        if self.channels > 1 and self.enable and not self.enable.stride:
            raise ValueError("with several `channels`, [enable] needs a `stride`")
        if self.state and self.contacts:
            raise ValueError("give [state] or [contacts], not both")
        if self.state and "by_power" in self.state.names and not self.power_kw:
            raise ValueError("a `by_power` state needs [power_kw]")
        if self.sleeps_when_empty and not self.tells_presence:
            raise ValueError(SLEEP_NEEDS_PRESENCE)
        self._contacts_are_apart()
        for point in points_of(self.on_channel(self.channels)):
            if point.address + point.size - 1 > LAST_ADDRESS:
                raise ValueError(f"{point.table} {point.address} runs past the last address, {LAST_ADDRESS}")
        return self

    def _contacts_are_apart(self) -> None:
        inputs = Counter(
            (contact.table, contact.address + contact.stride * step, contact.mask)
            for contact in (self.contacts.named.values() if self.contacts else ())
            for step in range(self.channels)
        )
        for (table, address, _), count in inputs.items():
            if count > 1:
                raise ValueError(f"two contacts share {table} {address}: check each `address` and `stride`")

    @property
    def tells_state(self) -> bool:
        return bool(self.state or self.contacts)

    @property
    def tells_presence(self) -> bool:
        """Whether the status register distinguishes no battery, a connected one and a finished one."""
        return self.state is not None and self.state.names >= {"empty", "connected", "complete"}

    @property
    def polled(self) -> dict[str, Point]:
        """The points that each poll reads, by name: enable, state or contacts, fault code, power and energy.

        Those that the map lacks are left out, and so are the watchdog's.
        """
        contacts = self.contacts.named if self.contacts else {}
        points = {
            "enable": self.enable and self.enable.source,
            "state": self.state,
            **{f"{name} contact": contact for name, contact in contacts.items()},
            "fault_code": self.fault_code,
            "power_kw": self.power_kw,
            "energy_kwh": self.energy_kwh,
        }
        return {key: point for key, point in points.items() if point}

    def on_channel(self, channel: int) -> "DeviceMap":
        """Return this map with every address shifted to the given channel, counted from 1."""
        moved: DeviceMap = self if channel == 1 else _moved(self, channel)
        return moved


def points_of(part: object) -> Iterator[Point]:
    """Yield every point in a map or in a part of one, including read-back addresses."""
    if isinstance(part, Point):
        yield part
    if isinstance(part, Setting) and part.read_back:
        yield part.source
    if isinstance(part, Settings | tuple):
        for inner in part if isinstance(part, tuple) else vars(part).values():
            yield from points_of(inner)


def _moved(part: Any, channel: int) -> Any:
    if isinstance(part, tuple):
        return tuple(_moved(inner, channel) for inner in part)
    if not isinstance(part, Settings):
        return part
    part = part.model_copy(update={key: _moved(inner, channel) for key, inner in vars(part).items()})
    return part.on_channel(channel) if isinstance(part, Point) else part
