"""The site file's `[tariff]` and `[solar]` tables."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from controller.site.fields import WEEKDAYS, DateOrder, Day, DecimalMark, Label, MinuteOfDay, ZoneName
from controller.site.series_fields import (
    CallsPerDay,
    Column,
    Conditions,
    FileOrAddress,
    KeyHeader,
    RefreshMinutes,
    Stamps,
    check_key_file,
)
from drivers.power.source import SOURCE_KEYS, PowerSource, Source
from drivers.secrets import SecretFile
from drivers.settings import Settings

Price = Annotated[float, Field(ge=-1e6, le=1e6)]
Months = Annotated[tuple[Annotated[int, Field(ge=1, le=12)], ...], Field(min_length=1)]
_ALL_YEAR = tuple(range(1, 13))


class Window(Settings):
    """A recurring time window of the tariff, in local time: hours of the day, weekdays and months."""

    from_minute: MinuteOfDay = Field(default="00:00", alias="from", validate_default=True)
    """The time of day at which the window starts."""
    to_minute: MinuteOfDay = Field(default="24:00", alias="to", validate_default=True)
    """The time of day at which the window ends. If this is not after `from`, it ends on the next day."""
    days: tuple[Day, ...] = Field(default=WEEKDAYS, min_length=1)
    """The weekdays on which the window starts."""
    months: Months = _ALL_YEAR
    """The months in which the window starts."""


class Period(Window):
    """A time-of-use grid price per kWh, which applies in a recurring window of local time.

    Where periods overlap, the one listed later applies.
    """

    from_minute: MinuteOfDay = Field(alias="from")
    """The time of day at which the period starts."""
    to_minute: MinuteOfDay = Field(alias="to")
    """The time of day at which the period ends. If this is not after `from`, it ends on the next day."""
    price_per_kwh: Price
    """The grid price."""


class Fee(Window):
    """An amount per kWh that is added to the grid price during a time window. Overlapping fees add up."""

    price_per_kwh: Price
    """The amount that is added to the grid price."""


class DemandRate(Window):
    """A demand charge: a price on the highest grid load within a recurring time window.

    It can instead price every interval's excess, and can bill a minimum in chosen months (a ratchet).
    """

    name: Label | None = None
    """The name of this charge in the report."""
    price_per_kw: float = Field(ge=0, le=1e6)
    """The price of each kW of the peak, per month, or per year with `per = "year"`."""
    per: Literal["month", "year"] = "month"
    """Whether the peak is that of each calendar month or of each calendar year."""
    interval_minutes: Literal[15, 30, 60] = 15
    """The time over which the meter averages the load."""
    excess: Literal["highest", "each"] = "highest"
    """`highest` bills the largest excess over `free_kw`.

    `each` bills the square root of the sum of every interval's squared excess, as Spain does.
    """
    also: tuple[Window, ...] = ()
    """Further time windows that count towards the same peak."""
    free_kw: float = Field(default=0.0, ge=0, le=1e7)
    """Contracted power: only the excess is priced."""
    ratchet_percent: float = Field(default=0.0, ge=0, le=100)
    """Bill at least this share of the highest peak of the last 12 months."""
    ratchet_in_months: Months = _ALL_YEAR
    """The months in which the ratchet's minimum is billed."""

    @model_validator(mode="after")
    def _ratchet_has_a_share(self) -> Self:
        if self.ratchet_in_months != _ALL_YEAR and not self.ratchet_percent:
            raise ValueError("`ratchet_in_months` does nothing without `ratchet_percent`; add that")
        return self

    @model_validator(mode="after")
    def _has_one_rule(self) -> Self:
        if (self.per == "year") + (self.excess == "each") + bool(self.ratchet_percent) > 1:
            raise ValueError('use only one of `ratchet_percent`, `per = "year"` and `excess = "each"`')
        return self


class Tariff(Settings):
    """The `[tariff]` table: grid and solar prices, the spot price source, fees, demand charges and tax."""

    price_per_kwh: Price
    """The grid price at times that no period or price series covers."""
    solar_price_per_kwh: Price = 0.0
    """What a kWh of the site's own solar costs, such as the feed-in payment that it would have earned."""
    periods: tuple[Period, ...] = ()
    """Recurring time windows with a different grid price."""
    prices: FileOrAddress | None = None
    """A file or web address of prices, which overrides the periods for the times that it covers."""
    prices_unit: Literal["per_kwh", "cents_per_kwh", "per_mwh"] | None = None
    """The unit of the prices, if the file does not state it."""
    prices_column: Column | None = None
    """The column that holds the prices, if there are several."""
    prices_date_order: DateOrder | None = None
    """Whether the day or the month comes first, if the dates are ambiguous."""
    prices_decimal: DecimalMark | None = None
    """The decimal mark, if the numbers are ambiguous."""
    prices_timezone: ZoneName | None = None
    """The time zone of timestamps without a UTC offset, if it is not the site's."""
    prices_time_column: Column | None = None
    """The column that holds the times, if there are several."""
    prices_stamps: Stamps | None = None
    """Whether a row's timestamp marks the start or the end of its period."""
    prices_where: Conditions = ()
    """Read only the rows that have `COLUMN=VALUE`."""
    prices_refresh_minutes: RefreshMinutes = 60
    """How often the prices are fetched from a web address."""
    prices_calls_per_day: CallsPerDay | None = None
    """The server's daily request quota. Requests are spaced so that retries and restarts also keep it."""
    prices_header: KeyHeader | None = None
    """A request header that carries the key, such as `x-api-key: {key}`."""
    prices_key_file: SecretFile | None = None
    """A file with the API key, which replaces `{key}` in the address or the header."""
    prices_ca_file: SecretFile | None = None
    """A CA certificate for verifying the server, if the system's certificates do not cover it."""
    surcharge_per_kwh: Price = 0.0
    """Fees and taxes, added to each price from the file or from `in/prices`."""
    demand_charge_per_kw: float = Field(default=0.0, ge=0, le=1e6)
    """What each kW of the month's highest grid load costs."""
    fees: tuple[Fee, ...] = ()
    """Amounts per kWh on top of whichever price applies."""
    demand: tuple[DemandRate, ...] = Field(default=(), max_length=24)
    """Demand charges, which all apply at once."""
    tax_percent: float = Field(default=0.0, ge=0, le=100)
    """The tax on grid energy, fees and demand charges. Solar energy is not taxed."""

    @property
    def tax_factor(self) -> float:
        return 1 + self.tax_percent / 100

    @model_validator(mode="after")
    def _key_has_its_place(self) -> Self:
        check_key_file("prices", self.prices, self.prices_header, self.prices_key_file)
        return self


class Solar(Settings):
    """The `[solar]` table: the plant's size, its inverters' power readings, and the source of its forecast.

    The keys of a single inverter may stand directly in this table.
    """

    inverters: tuple[Source, ...] = ()
    """The power readings of the inverters, which are added up."""
    peak_kw: float | None = Field(default=None, gt=0, le=1e6)
    """The plant's rated power. Readings far above it are rejected."""
    yearly_kwh: float | None = Field(default=None, gt=0, le=1e10)
    """The plant's yearly yield, for `estimate`. Without it, the yield is derived from the latitude."""
    forecast: FileOrAddress | None = None
    """A file or web address with a solar forecast."""
    forecast_unit: Literal["W", "kW", "MW", "Wh", "kWh", "MWh"] | None = None
    """The unit of the forecast, if the file does not state it."""
    forecast_column: Column | None = None
    """The column that holds the power, if there are several."""
    forecast_date_order: DateOrder | None = None
    """Whether the day or the month comes first, if the dates are ambiguous."""
    forecast_decimal: DecimalMark | None = None
    """The decimal mark, if the numbers are ambiguous."""
    forecast_timezone: ZoneName | None = None
    """The time zone of timestamps without a UTC offset, if it is not the site's."""
    forecast_time_column: Column | None = None
    """The column that holds the times, if there are several."""
    forecast_stamps: Stamps | None = None
    """Whether a row's timestamp marks the start or the end of its period."""
    forecast_where: Conditions = ()
    """Read only the rows that have `COLUMN=VALUE`."""
    forecast_refresh_minutes: RefreshMinutes = 60
    """How often the forecast is fetched from a web address."""
    forecast_calls_per_day: CallsPerDay | None = None
    """The server's daily request quota. Requests are spaced so that retries and restarts also keep it."""
    forecast_header: KeyHeader | None = None
    """A request header that carries the key, such as `x-api-key: {key}`."""
    forecast_key_file: SecretFile | None = None
    """A file with the API key, which replaces `{key}` in the address or the header."""
    forecast_ca_file: SecretFile | None = None
    """A CA certificate for verifying the server, if the system's certificates do not cover it."""

    @model_validator(mode="after")
    def _key_has_its_place(self) -> Self:
        check_key_file("forecast", self.forecast, self.forecast_header, self.forecast_key_file)
        return self

    @model_validator(mode="before")
    @classmethod
    def _gather_single_inverter(cls, table: Any) -> Any:
        if not isinstance(table, dict) or "inverters" in table:
            return table
        inverter = {key: value for key, value in table.items() if key in SOURCE_KEYS}
        rest = {key: value for key, value in table.items() if key not in inverter}
        return {**rest, "inverters": [inverter]} if inverter else rest

    @model_validator(mode="after")
    def _readings_differ(self) -> Self:
        readings = [(each.name, isinstance(each, PowerSource) and each.json_path) for each in self.inverters]
        if len(set(readings)) < len(readings):
            raise ValueError("two inverters name the same reading, which would count twice; remove one")
        return self

    @classmethod
    def __get_pydantic_json_schema__(cls, core_schema: Any, handler: Any) -> Any:
        schema = handler(core_schema)
        properties = handler.resolve_ref_schema(schema)["properties"]
        for kind in properties["inverters"]["items"]["anyOf"]:
            for key, own in handler.resolve_ref_schema(kind)["properties"].items():
                other = properties.get(key)
                properties[key] = {"anyOf": [other, own]} if other else own
        return schema
