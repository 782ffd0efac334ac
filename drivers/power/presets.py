"""Presets for known inverter and meter software: default values for the keys of a power source."""

from typing import Any, Literal, NamedTuple

PresetName = Literal[
    "opendtu",
    "ahoydtu",
    "victron",
    "tasmota",
    "shelly-pro-3em",
    "evcc",
    "evcc-grid",
    "solaredge2mqtt",
    "solaredge2mqtt-grid",
    "home-assistant",
]


class Preset(NamedTuple):
    """The default settings for the power readings that one kind of inverter or meter software publishes.

    `topic_shape` is an example topic for error messages, and `if_silent` the advice if no message arrives.
    """

    defaults: dict[str, Any]
    topic_shape: str = ""
    """An example of the topic for error messages, if it contains an id that the user must supply."""
    if_silent: str = "check the topic"
    """The advice to show if no message arrives."""


_SEVERAL_SOLAREDGE = 'check the topic: with several inverters it is "solaredge/powerflow/cumulated"'


PRESETS: dict[PresetName, Preset] = {
    "opendtu": Preset({"topic": "solar/ac/power"}),
    "ahoydtu": Preset({}, "inverter/<name>/ch0/P_AC"),
    "victron": Preset({"json_path": "value"}, "N/<id>/pvinverter/20/Ac/Power"),
    # It reports every 300 s, and one report may be lost.
    "tasmota": Preset({"json_path": "ENERGY.Power", "stale_after_s": 660}, "tele/<topic>/SENSOR"),
    "shelly-pro-3em": Preset(
        {"json_path": "total_act_power"},
        "<prefix>/status/em:0",
        "check the topic, and that status_ntf is on in the Shelly's MQTT settings",
    ),
    "evcc": Preset({"topic": "evcc/site/pvPower"}),
    "evcc-grid": Preset({"topic": "evcc/site/grid/power"}),
    "solaredge2mqtt": Preset(
        {"topic": "solaredge/powerflow", "json_path": "pv_production"}, if_silent=_SEVERAL_SOLAREDGE
    ),
    "solaredge2mqtt-grid": Preset(
        {"topic": "solaredge/powerflow", "json_path": "grid.power", "sign": -1}, if_silent=_SEVERAL_SOLAREDGE
    ),
    # It sends only changes, so an inverter that is clipping is silent for a while.
    "home-assistant": Preset({"stale_after_s": 900}, "<base>/sensor/<id>/state"),
}


def companion_topics(preset: PresetName, topic: str) -> dict[str, str]:
    """Return the extra MQTT settings that a preset derives from the power reading's topic, or `{}`.

    OpenDTU gets a `valid_topic`, which says whether the reading is valid. Victron gets a `keepalive_topic`,
    which must be published to for readings to keep coming.
    """
    levels = topic.split("/")
    if preset == "opendtu" and levels[-2:] == ["ac", "power"]:
        return {"valid_topic": "/".join([*levels[:-1], "is_valid"])}
    if preset == "opendtu" and levels[-2:] == ["0", "power"]:
        return {"valid_topic": "/".join([*levels[:-2], "status", "reachable"])}
    if preset == "victron" and "N" in levels[:-2]:
        at = levels.index("N")  # A bridge may have put a prefix before it.
        return {"keepalive_topic": "/".join([*levels[:at], "R", levels[at + 1], "keepalive"])}
    return {}
