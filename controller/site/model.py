"""The top-level model of the site file, and its smaller tables."""

import datetime as dt
from functools import cached_property, partial
from typing import Literal, Self
from zoneinfo import ZoneInfo

from pydantic import Field, field_validator, model_validator

from controller.site.energy import Solar, Tariff
from controller.site.fields import WEEKDAYS, Day, Label, Weekday, ZoneName
from controller.site.fleet import MAX_CHARGERS, BatteryType, Charger
from controller.site.parking_places import ParkingPlaces
from controller.site.public_holidays import Holidays
from controller.site.shifts import Rota, Shift
from controller.site.standstills import Standstills
from drivers.mqtt.settings import Broker, Topic
from drivers.power.modbus_source import ModbusSource, Role
from drivers.power.source import Source
from drivers.secrets import SecretFile
from drivers.settings import Settings


class General(Settings):
    """The `[site]` table: name, time zone, currency, grid limit, band length and other general settings."""

    name: Label = "Battery room"
    """The site's name, as shown on the board."""
    timezone: ZoneName
    """The zone of tariff periods, the calendar and the board."""
    currency: Label = "USD"
    """The currency of every price and cost."""
    latitude: float | None = Field(default=None, ge=-90, le=90)
    """The latitude in degrees, negative in the south. `estimate` uses it if it has no solar file."""
    band_minutes: Literal[5, 6, 10, 12, 15, 20, 30, 60] = 60
    """The length of a time band."""
    horizon_hours: int = Field(default=36, ge=2, le=168)
    """How far ahead each plan looks."""
    grid_limit_kw: float | None = Field(default=None, gt=0, le=1e7)
    """The most power that the chargers may draw from the grid. With a `[meter]`, the building counts too."""
    rush_percent: float = Field(default=30.0, ge=0, le=200)
    """How much more work than usual the room is ready for. 0 plans for the usual work only."""
    move_cost: float = Field(default=0.0, ge=0, le=1e6)
    """The cost of one extra move of a battery, beyond the moves that a swap needs."""
    fallback: Literal["charge", "finish"] | None = None
    """What chargers do when the daemon is down. The default is `finish` under a grid limit, else `charge`."""
    keep_days: int = Field(default=1100, ge=70)
    """How many days of history are kept."""
    holidays: Holidays | None = None
    """Days that are billed like a Sunday: those of a country or region, or yearly dates such as `12-25`."""


class BoardSettings(Settings):
    """The `[board]` table: the web server's address, language and tokens, for the board and monitoring."""

    enabled: bool = True
    """Whether to serve the board and the monitoring routes."""
    host: str = Field(default="127.0.0.1", min_length=1)
    """The address to listen on."""
    port: int = Field(default=8080, ge=0, le=65535)
    """The port to listen on. 0 picks a free one."""
    names: tuple[Label, ...] = ()
    """Public DNS names that the server accepts, besides IP addresses and private names."""
    language: Literal["en", "es"] = "en"
    """The language that the board opens in."""
    token_file: SecretFile | None = None
    """A file with the supervisor's token. By default `board-token` is created in the state folder."""
    driver_token_file: SecretFile | None = None
    """A file with the drivers' token. By default `driver-token` is created in the state folder."""


class Planner(Settings):
    """The `[planner]` table: the solving method, and its time limit for each plan."""

    method: Literal["optimal", "greedy"] = "optimal"
    """`greedy` is the heuristic alone; `optimal` improves on it."""
    time_limit_s: float = Field(default=5.0, gt=0, le=240)
    """The time limit for improving one plan, in seconds."""


class Inhibit(Settings):
    """The `[inhibit]` table: the MQTT topic of an input, such as a fire panel, that stops all charging."""

    topic: Topic
    """The input's full MQTT topic. A retained message counts."""
    clear: tuple[str, ...] = Field(default=("0", "off", "false"), min_length=1)
    """The payloads, in any letter case, that allow charging. Every other one stops it."""

    def is_active(self, payload: bytes) -> bool:
        """Whether this payload of the input stops charging. Any payload that is not in `clear` does.

        Letter case, and white space around the payload, are ignored.
        """
        said = payload[:256].decode(errors="replace").strip().casefold()
        return said not in {word.casefold() for word in self.clear}


class Notify(Settings):
    """The `[notify]` table: where to send messages about critical alarms, and a weekly summary."""

    urls_file: SecretFile
    """A file of Apprise URLs, one to a line."""

    @field_validator("urls_file", mode="before")
    @classmethod
    def _is_no_url(cls, written: object) -> object:
        # Otherwise the "file not found" message would print the URL, with its secrets.
        if isinstance(written, str) and "://" in written:
            raise ValueError('put the URL in a file, and give its name here, such as "secrets/notify"')
        return written


class CalendarEntry(Settings):
    """A `[[calendar]]` table: dates that are closed, or are worked or billed differently from usual.

    Where entries overlap, the one listed later applies, separately for work and for billing.
    """

    date: dt.date
    """The day, or the first of several."""
    to: dt.date | None = None
    """The last of several days."""
    closed: bool = False
    """No trucks work."""
    like: Day | None = None
    """The day is worked like this weekday."""
    factor: float = Field(default=1.0, gt=0, le=10)
    """A multiplier on the usual number of swaps."""
    rate_like: Day | None = None
    """The day is billed like this weekday."""

    @property
    def is_about_work(self) -> bool:
        return self.closed or bool(self.like) or self.factor != 1

    def covers(self, date: dt.date) -> bool:
        return self.date <= date <= (self.to or self.date)

    @model_validator(mode="after")
    def _makes_sense(self) -> Self:
        if self.to and self.to < self.date:
            raise ValueError("`to` is before `date`; swap them")
        if self.closed and (self.like or self.factor != 1):
            raise ValueError("write either closed = true, or `like` or `factor`")
        if not (self.is_about_work or self.rate_like):
            raise ValueError("write either closed = true, or `like` or `factor`, or `rate_like`")
        return self


class Site(Settings):
    """The validated settings of a whole site file: tariff, shifts, battery types, chargers and the rest."""

    site: General
    mqtt: Broker = Broker()
    board: BoardSettings = BoardSettings()
    planner: Planner = Planner()
    tariff: Tariff
    solar: Solar | None = None
    meter: Source | None = None
    """The building's grid meter, which counts the chargers too. Import is positive."""
    inhibit: Inhibit | None = None
    shifts: tuple[Shift, ...] = Field(default=(), max_length=100)
    notify: Notify | None = None
    calendar: tuple[CalendarEntry, ...] = ()
    battery_types: tuple[BatteryType, ...] = Field(min_length=1, max_length=100)
    chargers: tuple[Charger, ...] = Field(default=(), max_length=MAX_CHARGERS)
    """The chargers. They are required, except by `estimate`."""

    @cached_property
    def zone(self) -> ZoneInfo:
        return ZoneInfo(self.site.timezone)

    @cached_property
    def type_named(self) -> dict[str, BatteryType]:
        return {kind.name: kind for kind in self.battery_types}

    @cached_property
    def charger_named(self) -> dict[str, Charger]:
        return {charger.name: charger for charger in self.chargers}

    @property
    def power_sources(self) -> list[tuple[Role, Source]]:
        """The settings of each power reading, with its role: `solar` for each inverter, then any `meter`."""
        sources: list[tuple[Role, Source]] = [
            ("solar", each) for each in (self.solar.inverters if self.solar else ())
        ]
        return [*sources, ("meter", self.meter)] if self.meter else sources

    @property
    def modbus_sources(self) -> list[tuple[Role, ModbusSource]]:
        return [(role, source) for role, source in self.power_sources if isinstance(source, ModbusSource)]

    @cached_property
    def rota(self) -> Rota:
        return Rota(self.shifts, self.zone, partial(_worked_like, self.work_calendar))

    @cached_property
    def standstills(self) -> Standstills:
        return Standstills(self.rota)

    @cached_property
    def parking(self) -> ParkingPlaces:
        return ParkingPlaces(self.battery_types, self.chargers)

    @cached_property
    def swap_room(self) -> "Site":
        """The site as the rules for swapped batteries see it: without the types that are never swapped.

        All chargers are kept, but those types are removed from their `types`, which may leave that empty.
        """
        swapped = {kind.name: kind for kind in self.battery_types if kind.is_swapped}
        if len(swapped) == len(self.battery_types):
            return self
        chargers = tuple(
            charger.model_copy(update={"types": tuple(name for name in charger.types if name in swapped)})
            for charger in self.chargers
        )
        return self.with_tables(battery_types=tuple(swapped.values()), chargers=chargers)

    @property
    def work_calendar(self) -> tuple[CalendarEntry, ...]:
        """The calendar entries that affect work, without those that only set how a day is billed."""
        return tuple(entry for entry in self.calendar if entry.is_about_work)

    @property
    def band_s(self) -> int:
        return self.site.band_minutes * 60

    @property
    def charges_unaided(self) -> bool:
        """Whether chargers may start charges by themselves while the daemon is down.

        That is so with `fallback = "charge"`, and by default at a site with no grid limit.
        """
        return self.site.fallback == "charge" if self.site.fallback else self.site.grid_limit_kw is None

    def with_tables(self, **tables: object) -> "Site":
        """Return a copy of the site with top-level fields, such as `chargers`, replaced and not validated.

        Use this instead of `model_copy`, which would keep the cached lookups of the old fields.
        """
        kept = {name: getattr(self, name) for name in Site.model_fields}
        return Site.model_construct(None, **{**kept, **tables})

    def local(self, moment: float) -> dt.datetime:
        """Convert epoch seconds to a datetime in the site's time zone."""
        return dt.datetime.fromtimestamp(moment, self.zone)

    def band_start(self, moment: float) -> float:
        """Return the start of the band that contains `moment`, in epoch seconds.

        Bands are aligned to local time, which in some zones is half an hour off UTC's hours.
        """
        offset = self.local(moment).utcoffset() or dt.timedelta()
        return (moment + offset.total_seconds()) // self.band_s * self.band_s - offset.total_seconds()


def _worked_like(calendar: tuple[CalendarEntry, ...], date: dt.date) -> Weekday | None:
    """Return the weekday whose shifts apply on this date, or None if the site is closed.

    The last entry of `calendar` that covers the date decides. Public holidays affect only billing.
    """
    for entry in reversed(calendar):
        if entry.covers(date):
            return None if entry.closed else entry.like or WEEKDAYS[date.weekday()]
    return WEEKDAYS[date.weekday()]
