"""Where one inverter or meter publishes its power on MQTT, and the choice between that and Modbus."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, ValidationInfo, model_validator

from drivers.mqtt.settings import Topic
from drivers.power.modbus_source import ModbusSource
from drivers.power.presets import PRESETS, PresetName, companion_topics
from drivers.settings import Settings


class PowerSource(Settings):
    """The site file's settings for reading an inverter's or the grid meter's power from an MQTT topic."""

    topic: Topic
    """The reading's full topic. The site's prefix is not put before it."""
    preset: PresetName | None = None
    """A known publisher, which supplies the keys that are left out."""
    json_path: str | None = Field(default=None, pattern=r"^[^.]+(\.[^.]+)*$")
    """The number's path in a JSON payload, such as `ENERGY.Power`. Leave it out for a bare number."""
    unit: Literal["W", "kW"] = "W"
    """The reading's unit."""
    sign: Literal[1, -1] = 1
    """-1 where solar output, or a meter's import, is published as a negative number."""
    stale_after_s: float = Field(default=300, gt=0)
    """The seconds for which a reading stays valid if no other follows."""
    valid_topic: Topic | None = None
    """A topic that says 0 or `false` while the reading is invalid."""
    keepalive_topic: Topic | None = None
    """A topic that must get an empty message every 30 s for the readings to keep coming."""

    @property
    def name(self) -> str:
        """The source's label in alarms and in the probe, which is its MQTT topic."""
        return self.topic

    @model_validator(mode="before")
    @classmethod
    def _fill_from_preset(cls, table: Any) -> Any:
        name = table.get("preset") if isinstance(table, dict) else None
        if not isinstance(name, str) or name not in PRESETS:
            return table
        preset = PRESETS[name]
        table = {**preset.defaults, **table}
        if "topic" not in table:
            raise ValueError(f'the {name} preset needs a topic; add topic = "{preset.topic_shape}"')
        return {**companion_topics(name, str(table["topic"])), **table}

    @model_validator(mode="after")
    def _can_be_heard(self) -> Self:
        if self.preset == "victron" and not self.keepalive_topic:
            raise ValueError(
                f'a Victron topic looks like "{PRESETS["victron"].topic_shape}"; '
                "correct the topic, or add keepalive_topic"
            )
        if self.preset == "home-assistant" and "unit" not in self.model_fields_set:
            raise ValueError('Home Assistant publishes in the entity\'s own unit; add unit = "W" or "kW"')
        return self


SOURCE_KEYS = (*PowerSource.model_fields, *ModbusSource.model_fields)


def _over_mqtt_or_modbus(table: Any, info: ValidationInfo) -> Any:
    """Parse a site file's table as a `ModbusSource` if it has a `model`, and otherwise as a `PowerSource`.

    Only that kind's mistakes are then listed. Raises ValueError for a key that belongs to the other kind.
    """
    if isinstance(table, PowerSource | ModbusSource):
        return table
    keys = table if isinstance(table, dict) else {}
    kind: type[Settings] = ModbusSource if "model" in keys else PowerSource
    if foreign := [key for key in keys if key in SOURCE_KEYS and key not in kind.model_fields]:
        raise ValueError(
            f"`{foreign[0]}` is for a reading on MQTT, and `model` for one over Modbus; remove one of them"
            if kind is ModbusSource
            else f"`{foreign[0]}` is for a reading over Modbus; add the device's `model`, or remove it"
        )
    return kind.model_validate(table, context=info.context)


Source = Annotated[PowerSource | ModbusSource, BeforeValidator(_over_mqtt_or_modbus)]
"""A power reading: over Modbus if its table has a `model`, and otherwise on MQTT."""
