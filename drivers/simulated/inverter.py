"""An inverter or a meter that publishes in whatever form the site file expects."""

import asyncio
import json
from collections.abc import Callable, Sequence
from typing import Any

from drivers.clock import Clock
from drivers.mqtt.link import MqttLink
from drivers.power.source import PowerSource, Source

REPORT_EVERY_S = 30.0
SHORTEST_REAL_PAUSE_S = 0.05


def payload_for(source: PowerSource, power_kw: float) -> str:
    """Return the MQTT payload that reports this power in the source's unit, sign and JSON path."""
    value: Any = round(power_kw * source.sign * (1000 if source.unit == "W" else 1), 3)
    for key in reversed(source.json_path.split(".") if source.json_path else []):
        value = {key: value}
    return json.dumps(value)


async def report_power(
    link: MqttLink, sources: Sequence[Source], power_kw: Callable[[float], float | None], clock: Clock
) -> None:
    """Simulate meters or inverters: publish `power_kw(now)` over MQTT every 30 s of `clock`, until cancelled.

    The power is split evenly among the sources. A source on Modbus has its share too, which is not published.
    Nothing is published while `power_kw` returns None.
    """
    while True:
        if (total_kw := power_kw(clock.now())) is not None:
            for source in sources:
                if isinstance(source, PowerSource):
                    link.publish(source.topic, payload_for(source, total_kw / len(sources)), qos=0)
        await asyncio.sleep(max(REPORT_EVERY_S / clock.speed, SHORTEST_REAL_PAUSE_S))
