"""The site file's `[[battery_types]]` and `[[chargers]]` tables."""

from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, ValidationInfo, WrapValidator, field_validator, model_validator

from controller.site.fields import WEEKDAYS, Day, Label, MinuteOfDay, Name
from controller.site.nameplate import CHEMISTRIES, ChemistryName, hourly_kwh
from drivers.chargers.wiring import Wiring
from drivers.settings import Settings
from drivers.units import MINUTES_PER_DAY

MAX_SPARES = 5000
MAX_CHARGERS = 2000
_MOST_KW = 2000
_NAMEPLATE = ("chemistry", "volts", "amp_hours", "charge_hours")
_FROM_THE_NAMEPLATE: Any = None


def _draws_energy(profile: tuple[float, ...]) -> tuple[float, ...]:
    if not any(profile):
        raise ValueError("write the kWh that each hour of the charge takes, such as [8, 3, 3, 2, 1, 1]")
    return profile


def _count_or_ids(written: Any, validate: Any) -> Any:
    try:
        return validate(written)
    except ValueError:
        raise ValueError(
            f'write a count from 0 to {MAX_SPARES}, or a list of ids in quotes such as ["A1", "A2"]'
        ) from None


Profile = Annotated[
    tuple[Annotated[float, Field(ge=0, le=_MOST_KW)], ...],
    Field(max_length=48),
    AfterValidator(_draws_energy),
]
Spares = Annotated[
    Annotated[int, Field(ge=0, le=MAX_SPARES, strict=True)]
    | Annotated[tuple[Label, ...], Field(max_length=MAX_SPARES)],
    WrapValidator(_count_or_ids),
]


class Care(Settings):
    """The maintenance settings of one battery type: equalising, watering, even use and warnings.

    Each rule is off unless it is set.
    """

    equalise_every_cycles: int | None = Field(default=None, ge=1)
    """Make every n-th charge an equalising charge."""
    equalise_every_days: float | None = Field(default=None, gt=0)
    """The first charge after this many days is an equalising one."""
    equalise_kwh: Profile | None = None
    """The energy in each hour that equalising adds to the end of a charge."""
    water_every_days: float | None = Field(default=None, gt=0)
    """Ask for watering after the first charge that ends this long after the last watering."""
    deep_discharge_soc: float | None = Field(default=None, gt=0, le=100)
    """Flag a battery that arrives with less than this percentage of charge."""
    warn_wrong_pick: bool = False
    """Raise a warning when another battery than the advised one is taken, or one that has not rested."""
    even_use: bool = False
    """Advise the rested battery with the fewest cycles, rather than the longest rested."""
    fade_percent: float | None = Field(default=None, gt=0, lt=100)
    """Flag a battery whose run time or accepted energy has fallen by this much."""

    @model_validator(mode="after")
    def _equalising_has_a_length(self) -> Self:
        if (self.equalise_every_cycles or self.equalise_every_days) and not self.equalise_kwh:
            raise ValueError("equalising needs its length; add equalise_kwh, such as [1, 1, 1]")
        return self


class BatteryType(Settings):
    """A `[[battery_types]]` table: the settings of one set of interchangeable batteries.

    It gives their charge profile or nameplate, rest time, spares, trucks and way of charging.
    """

    name: Name
    """What arrivals and chargers call this type."""
    was: Name | None = None
    """The type's former name. Batteries and history under that name move to the new one."""
    chemistry: ChemistryName | None = None
    """The battery's chemistry. With `volts`, `amp_hours` and `charge_hours`, it replaces `profile_kwh`."""
    volts: float | None = Field(default=None, ge=6, le=1000)
    """The battery's nominal voltage."""
    amp_hours: float | None = Field(default=None, ge=10, le=5000)
    """The battery's rated capacity."""
    charge_hours: float | None = Field(default=None, ge=0.25, le=24)
    """How long a full charge takes."""
    efficiency_percent: float | None = Field(default=None, ge=30, le=100)
    """The share of the energy from the mains that reaches the truck. By default the chemistry's."""
    empty_soc: float = Field(default=20.0, ge=0, lt=100)
    """The state of charge, in percent, at which the full charge in `profile_kwh` starts."""
    profile_kwh: Profile = Field(default=_FROM_THE_NAMEPLATE, validate_default=True)
    """The energy in each hour of a full charge. By default it follows from the nameplate."""
    rest_hours: float = Field(default=0.0, ge=0, le=48)
    """How long a battery must rest after a charge. Use 0 for lithium."""
    charging: Literal["swapped", "in_truck", "both"] = "swapped"
    """`in_truck`: the battery never leaves its truck. `both`: swapped at work, then parked in it."""
    top_ups: bool | None = None
    """Whether a truck that is plugged in during a shift charges at once. By default true for lithium."""
    rest_required: bool = True
    """If false and no battery is ready, a driver gets the full battery that has rested longest."""
    delay_cost_per_hour: float = Field(default=25.0, gt=0, le=1e9)
    """What it costs when one truck waits for an hour."""
    max_wait_hours: float = Field(default=24.0, ge=0, le=24 * 30)
    """The longest that a battery may sit empty."""
    spares: Spares = 0
    """The charged batteries in the room when the daemon first starts: a count, or a list of ids."""
    min_ready: int = Field(default=0, ge=0, le=MAX_SPARES)
    """The number of ready batteries that plans try to keep in stock."""
    trucks: int | None = Field(default=None, ge=1, le=1000)
    """The number of trucks of this type. With `run_hours` and the shifts, it replaces `typical_swaps`."""
    run_hours: float | None = Field(default=None, ge=1, le=200)
    """The working hours that a truck gets from one battery."""
    swap_at: tuple[MinuteOfDay, ...] = Field(default=(), max_length=24)
    """Fixed times of day at which working trucks swap, instead of when their battery is empty."""
    typical_swaps: tuple[Annotated[float, Field(ge=0, le=1000)], ...] | None = Field(
        default=None, min_length=24, max_length=24
    )
    """The swaps in each hour of a working day, from midnight. Used until the site has its own history."""
    typical_days: tuple[Day, ...] = WEEKDAYS
    """The days that `typical_swaps` describes. The others have no swaps."""
    care: Care = Care()
    """Equalising, watering and warnings."""

    @field_validator("profile_kwh", mode="wrap")
    @classmethod
    def _from_the_nameplate(cls, written: Any, validate: Any, info: ValidationInfo) -> Any:
        if written is not _FROM_THE_NAMEPLATE:
            return validate(written)
        known = info.data
        if not known.keys() >= {*_NAMEPLATE, "efficiency_percent", "empty_soc"}:
            return ()  # A nameplate key is invalid, and only that mistake should be reported.
        if missing := [key for key in _NAMEPLATE if known[key] is None]:
            raise ValueError(f"this is required; add it, or the nameplate's {', '.join(missing)}")
        used_kwh = known["volts"] * known["amp_hours"] / 1000 * (100 - known["empty_soc"]) / 100
        percent = known["efficiency_percent"] or CHEMISTRIES[known["chemistry"]].efficiency_percent
        profile = hourly_kwh(known["chemistry"], used_kwh * 100 / percent, known["charge_hours"])
        if max(profile) > _MOST_KW:
            raise ValueError(f"the nameplate makes it {max(profile):,.0f} kW; check volts and amp_hours")
        return profile

    @field_validator("swap_at")
    @classmethod
    def _each_time_once(cls, minutes: tuple[int, ...]) -> tuple[int, ...]:
        """Sort the times and drop repeats. "24:00" is the same time as "00:00"."""
        return tuple(sorted({minute % MINUTES_PER_DAY for minute in minutes}))

    @model_validator(mode="after")
    def _trucks_have_a_run_time(self) -> Self:
        only_counts_trucks = self.is_parked and self.run_hours is None
        if (self.trucks is None) != (self.run_hours is None) and not only_counts_trucks:
            if_parked = '. If the battery stays in its truck, write charging = "in_truck"'
            hint = if_parked if self.run_hours is None else ""
            raise ValueError(f"`trucks` and `run_hours` go together; add the other{hint}")
        return self

    @model_validator(mode="after")
    def _keys_suit_the_way_of_charging(self) -> Self:
        for key in () if self.is_swapped else ("spares", "min_ready", "swap_at", "typical_swaps"):
            if getattr(self, key):
                raise ValueError(f'`{key}` is for swapped batteries; remove it, or write charging = "both"')
        if self.top_ups and not self.is_parked:
            raise ValueError('top-ups are charged in the truck; add charging = "in_truck" or "both"')
        return self

    @property
    def is_swapped(self) -> bool:
        """Whether this type's batteries are swapped: `charging` is `swapped` or `both`."""
        return self.charging != "in_truck"

    @property
    def is_parked(self) -> bool:
        """Whether this type is charged in parked trucks: `charging` is `in_truck` or `both`."""
        return self.charging != "swapped"

    @property
    def has_top_ups(self) -> bool:
        """Whether a truck of this type charges at once when it is plugged in during a shift.

        That is `top_ups`, which by default is true for lithium. A type that is only swapped never has them.
        """
        return self.is_parked and (self.chemistry == "lithium" if self.top_ups is None else self.top_ups)

    @property
    def required_rest_hours(self) -> float:
        """The hours that a full battery must rest even if a truck is waiting for it.

        That is `rest_hours` if `rest_required` is set, and otherwise 0.
        """
        return self.rest_hours if self.rest_required else 0.0

    @property
    def spare_count(self) -> int:
        return self.spares if isinstance(self.spares, int) else len(self.spares)


class Charger(Wiring):
    """A `[[chargers]]` table: a charger's name, the battery types that fit, and its Modbus address.

    With `count`, the table stands for several identical chargers.
    """

    name: Name
    """What people and topics call this charger."""
    types: tuple[Name, ...] = Field(min_length=1)
    """The battery types that fit."""
    truck: Label | None = None
    """The truck that parks here. With `count`, it counts up as `name` does."""
    solar: bool = False
    """Whether it can use the site's solar."""
    margin_minutes: float = Field(default=60.0, ge=0, le=24 * 60)
    """For a relay without a meter: how long it stays on after the charge profile should have ended."""
    count: int = Field(default=1, ge=1, le=MAX_CHARGERS)
    """The number of identical chargers. Their names count up from the number at the end of `name`."""
    counting: Literal["unit", "channel", "port"] = "unit"
    """The address key that increases by one for each of the `count` chargers. A meter's `unit` does too."""
