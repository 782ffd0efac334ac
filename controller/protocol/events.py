"""The events that scanners, buttons and the board send, and the limits on them."""

import json
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    AwareDatetime,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    model_validator,
)
from pydantic_core import ErrorDetails

from controller.errors import BadInput
from controller.site.fields import did_you_mean
from controller.site.fleet import MAX_SPARES

MAX_EVENT_BYTES = 4096
MAX_NESTING = 8
MAX_ID_LENGTH = 128


def _number_as_text(value: Any) -> Any:
    return str(value) if type(value) is int else value


def _plain(text: str) -> str:
    if not text.isprintable():
        raise ValueError("cannot hold control characters")
    return text


def _not_a_flag(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("must be a number")
    return value


# Whitespace is trimmed because scanners end a code with a line break.
Id = Annotated[
    str,
    Field(min_length=1, max_length=MAX_ID_LENGTH),
    BeforeValidator(_number_as_text, json_schema_input_type=str | int),
    AfterValidator(_plain),
]
Count = Annotated[int, Field(ge=0, le=MAX_SPARES), BeforeValidator(_not_a_flag)]


class Message(BaseModel):
    """The base of all incoming events."""

    model_config = ConfigDict(
        frozen=True, allow_inf_nan=False, str_strip_whitespace=True, use_attribute_docstrings=True
    )

    id: Id | None = None
    """A unique id for the event. A repeat with the same id changes nothing and gets the same answer."""


class Arrival(Message):
    """The event that reports a swap: a truck left an empty battery and wants a charged one."""

    type: Id | None = None
    """The battery type. It may be left out for a known battery."""
    battery: Id | None = None
    """The empty battery."""
    truck: Id | None = None
    """The truck."""
    soc: Annotated[float, Field(ge=0, le=100), BeforeValidator(_not_a_flag)] | None = None
    """The empty battery's state of charge, in percent."""
    charger: Id | None = None
    """Where the empty battery was put."""
    time: AwareDatetime | None = None
    """When it happened, if the message may be late."""

    @model_validator(mode="after")
    def _says_what_arrived(self) -> Self:
        if not self.type and not self.battery:
            raise ValueError('an arrival needs "type" or "battery"')
        return self


class Connect(Message):
    """The event that reports that a battery was put on a charger."""

    battery: Id
    charger: Id
    guessed: bool | None = None
    """True if nobody read the label, and the sender only repeats the id that the daemon inferred."""


class Pick(Message):
    """The event that reports which battery was taken for a truck."""

    battery: Id
    truck: Id | None = None
    guessed: bool | None = None
    """True if nobody read the label, and the sender only repeats the id that the daemon inferred."""


class Parked(Message):
    """The event that reports that a truck was plugged in at a charger, with its battery in it.

    Sending it is optional, since a charger's own signals are enough.
    """

    charger: Id
    truck: Id | None = None
    type: Id | None = None
    """The battery type. It may be left out if only one fits the charger."""
    needed_at: AwareDatetime | None = None
    """When the truck must be full. By default the start of the next shift."""
    soc: Annotated[float, Field(ge=0, le=100), BeforeValidator(_not_a_flag)] | None = None
    """The battery's state of charge, in percent."""
    kwh: Annotated[float, Field(ge=0, le=10_000), BeforeValidator(_not_a_flag)] | None = None
    """The energy that the battery lacks, from the mains. It overrides `soc`."""


CommandName = Literal[
    "charge_now",
    "hold",
    "release",
    "out_of_service",
    "in_service",
    "set_state",
    "set_mode",
    "cancel_wait",
    "watered",
    "cleared",
    "inspected",
    "count",
    "not_full",
    "set_limit",
    "undo",
]
Mode = Literal["planned", "arrival"]

# For each command: the keys of which exactly one is required, other required keys, and optional keys.
_COMMAND_KEYS: dict[str, tuple[set[str], set[str], set[str]]] = {
    "set_state": ({"battery"}, {"state"}, {"type", "charger"}),
    "set_limit": ({"kw"}, set(), {"until"}),
    "count": ({"type"}, {"ready", "empty"}, set()),
    "undo": ({"event"}, set(), set()),
    "set_mode": ({"mode"}, set(), set()),
    "cancel_wait": ({"type", "truck"}, set(), set()),
    "cleared": ({"battery"}, set(), set()),
    "watered": ({"battery"}, set(), set()),
    "inspected": ({"battery"}, set(), set()),
}
_BATTERY_OR_CHARGER: tuple[set[str], set[str], set[str]] = ({"battery", "charger"}, set(), set())


class Command(Message):
    """The event that carries an operator's override or correction, such as `hold`, `set_state` or `undo`.

    Which other keys are required or allowed depends on `command`.
    """

    command: CommandName
    battery: Id | None = None
    charger: Id | None = None
    state: Literal["on_truck", "waiting", "resting", "ready", "gone"] | None = None
    """For `set_state`: the battery's true state. `gone` removes it from the inventory."""
    type: Id | None = None
    """For `set_state`: the type of a new battery. For `cancel_wait` and `count`: the type that is meant."""
    truck: Id | None = None
    """For `cancel_wait`: the truck that no longer waits."""
    mode: Mode | None = None
    """For `set_mode`: follow the plan, or charge on arrival."""
    ready: Count | None = None
    """For `count`: the charged batteries in the rack, rested or not."""
    empty: Count | None = None
    """For `count`: the batteries in the rack that are not charged."""
    kw: Annotated[float, Field(ge=0, le=1e7), BeforeValidator(_not_a_flag)] | None = None
    """For `set_limit`: a grid limit below the site file's. `null` removes it."""
    until: AwareDatetime | None = None
    """For `set_limit`: when the limit expires."""
    event: Id | None = None
    """For `undo`: the `id` of the arrival that was a mistake."""

    @model_validator(mode="after")
    def _has_its_keys(self) -> Self:
        one_of, needed, allowed = _COMMAND_KEYS.get(self.command, _BATTERY_OR_CHARGER)
        given = {key for key, value in self if value is not None} - {"id", "command"}
        if self.command == "set_limit":
            given |= self.model_fields_set & {"kw"}
        if self.command == "set_state" and self.charger and not self.battery:
            one_of = {"charger"}
        if len(given & one_of) != 1:
            keys = " or ".join(f'"{key}"' for key in sorted(one_of))
            raise ValueError(f"{self.command} needs {keys}" + (", not both" if given & one_of else ""))
        for key in sorted(needed - given):
            raise ValueError(f'{self.command} needs "{key}"')
        for key in sorted(given - one_of - needed - allowed):
            raise ValueError(f'{self.command} does not take "{key}"')
        return self


KINDS: dict[str, type[Message]] = {
    "arrival": Arrival,
    "connect": Connect,
    "pick": Pick,
    "parked": Parked,
    "command": Command,
}


def decode(payload: bytes) -> dict[str, Any]:
    """Parse an event's payload as a JSON object. Raises `BadInput` if it is invalid, too big or too deep."""
    if len(payload) > MAX_EVENT_BYTES:
        raise BadInput(f"the payload has {len(payload)} bytes, and the limit is {MAX_EVENT_BYTES}")
    too_deep = BadInput(f"the payload is nested more than {MAX_NESTING} levels deep")
    try:
        fields = json.loads(payload)
    except RecursionError:
        raise too_deep from None
    except ValueError as error:
        raise BadInput(f"the payload is not valid JSON: {error}") from None
    if not isinstance(fields, dict):
        raise BadInput('the payload must be a JSON object, such as {"id": "1", "type": "A"}')
    if _deeper_than(fields, MAX_NESTING):
        raise too_deep
    return fields


def _deeper_than(value: Any, levels: int) -> bool:
    if not isinstance(value, dict | list):
        return False
    inner = value.values() if isinstance(value, dict) else value
    return levels == 0 or any(_deeper_than(item, levels - 1) for item in inner)


def echo_id(fields: dict[str, Any]) -> str | int | None:
    """Return the `id` of a decoded event exactly as it was sent, to repeat in the reply.

    Returns None if it is missing, is not text or an integer, is too long, or holds control characters.
    """
    sent = fields.get("id")
    if type(sent) is int or (isinstance(sent, str) and sent.strip().isprintable()):
        return sent if len(str(sent)) <= MAX_ID_LENGTH else None
    return None


def parse(kind: str, fields: dict[str, Any]) -> tuple[Message, str | None]:
    """Validate an event's decoded JSON, and return the event with a warning or None.

    `kind` is a key of `KINDS`, such as `arrival`. The warning names up to three unknown keys, which are
    ignored so that a truck still gets its battery. Any other mistake raises `BadInput`.
    """
    model = KINDS[kind]
    unknown_keys = [
        f"unknown key {key[:40]!a}{did_you_mean(key[:40], model.model_fields)}"
        for key in [key for key in fields if key not in model.model_fields][:3]
    ]
    try:
        return model.model_validate(fields), "; ".join(unknown_keys) or None
    except ValidationError as error:
        faults = [
            "".join(f'"{key}": ' for key in detail["loc"][:1]) + _remedy(detail) for detail in error.errors()
        ]
        raise BadInput("; ".join(faults + unknown_keys)) from None


def _remedy(detail: ErrorDetails) -> str:
    if detail["type"].startswith(("datetime_", "timezone_")):
        return 'write a date and a time with an offset, such as "2025-01-06T06:00:00+01:00"'
    return detail["msg"].removeprefix("Value error, ")
