"""The site's live inputs: solar output and the grid meter, on MQTT or Modbus, and the inhibit."""

from collections.abc import Iterator, Mapping
from functools import partial

from controller.control.engine import Engine
from controller.room.rules import Inhibited
from controller.site.model import Site
from controller.views.alarms import Trouble
from drivers.chargers.link import Link
from drivers.chargers.wiring import Endpoint
from drivers.clock import Clock
from drivers.mqtt.message import MqttMessage
from drivers.power.gauge import PowerGauge
from drivers.power.poller import PowerPoller
from drivers.units import MINUTE

FIRST_READING_S = 10 * MINUTE
"""The time after startup during which a silent input raises no alarm."""


class LiveInputs:
    """Collects the solar, meter and inhibit readings, and passes their values to the engine."""

    def __init__(self, site: Site, clock: Clock) -> None:
        self._site, self._clock, self._began = site, clock, clock.steady()
        inverters, peak_kw = (site.solar.inverters, site.solar.peak_kw) if site.solar else ((), None)
        self._solar = PowerGauge(inverters, solar=True, peak_kw=peak_kw)
        self._meter = PowerGauge([site.meter] if site.meter else [], solar=False)
        self._passed_on = 0.0

    @property
    def subscriptions(self) -> dict[str, int]:
        """The MQTT topics of the solar, meter and inhibit inputs, each with the QoS to subscribe with.

        Readings use QoS 0, so that the broker queues no stale ones.
        """
        readings = dict.fromkeys([*self._solar.topics, *self._meter.topics], 0)
        return readings | ({self._site.inhibit.topic: 1} if self._site.inhibit else {})

    def pollers(self, links: Mapping[Endpoint, Link]) -> list[PowerPoller]:
        """Return a poller for each inverter and grid meter that is read over Modbus. The caller runs them.

        `links` holds the Modbus connections, which the pollers share with the chargers' drivers.
        """
        gauges = {"solar": self._solar, "meter": self._meter}
        return [
            PowerPoller(source, role, links[source.endpoint], gauges[role], self._clock)
            for role, source in self._site.modbus_sources
        ]

    def hear(self, message: MqttMessage, engine: Engine, now: float) -> bool:
        """Take an MQTT message: record a solar or meter reading, or apply the inhibit to the engine.

        Returns True only for an inhibit message, whether it sets or clears it. The caller must then switch
        the chargers at once.
        """
        for gauge in (self._solar, self._meter):
            gauge.hear(message.topic, message.payload, message.retained, self._clock.steady())
        inhibit = self._site.inhibit
        # An empty payload only deletes the retained message.
        if inhibit is None or message.topic != inhibit.topic or not message.payload:
            return False
        engine.handle(Inhibited(inhibit.is_active(message.payload)), now)
        return True

    def pass_on(self, engine: Engine, now: float) -> None:
        """Give the engine the latest solar output and meter reading. Call this every few seconds."""
        steady = self._clock.steady()
        is_new, self._passed_on = self._meter.heard_at != self._passed_on, self._meter.heard_at
        expects_sun = partial(engine.memory.expects_sun, self._site, now)
        unseen_kw = self._solar.unseen_kw(steady, expects_sun) if self._site.meter else 0.0
        solar_kw, meter_kw = self._solar.power_kw(steady), self._meter.power_kw(steady)
        engine.hear_power(now, solar_kw, meter_kw, is_new=is_new, unseen_solar_kw=unseen_kw)

    def keepalives(self) -> list[tuple[str, bytes]]:
        """The (topic, payload) messages due to keep the MQTT sources publishing. They count as sent."""
        steady = self._clock.steady()
        return list(dict.fromkeys([*self._solar.keepalives(steady), *self._meter.keepalives(steady)]))

    def troubles(self, engine: Engine, now: float, *, has_broker: bool = True) -> Iterator[Trouble]:
        """Yield an alarm for each inverter or grid meter that has no usable reading.

        There is none in the first `FIRST_READING_S`, none for solar power while no sun is expected, and none
        for a source on MQTT while the broker is down, which has its own alarm.
        """
        steady = self._clock.steady()
        if steady - self._began < FIRST_READING_S:
            return
        explained = () if has_broker else self.subscriptions
        if (faults := self._solar.faults(steady)) and engine.memory.expects_sun(self._site, now):
            for name, fault in faults.items():
                if name not in explained:
                    yield Trouble("solar_silent", name, f"No solar reading on {name}: {fault}")
        if (meter := self._site.meter) and meter.name not in explained:
            reason = self._meter.faults(steady).get(meter.name, engine.building.fault)
            if reason:
                yield Trouble("meter_silent", meter.name, f"No meter reading on {meter.name}: {reason}")
