"""Track the current power of inverters or meters from their MQTT messages and Modbus polls. No I/O."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from drivers.power.payload import NoReading, read_power_kw
from drivers.power.source import PowerSource, Source
from drivers.units import HOUR

KEEPALIVE_EVERY_S = 30.0
# Larger than any site's connection, but smaller than the "no value" code of a 32-bit register.
LARGEST_KW = 100_000.0
# The edge of a cloud lifts an array above its rating for a moment.
PEAK_MARGIN = 1.5
# An inverter draws a little at night. Much more than that is a wrong sign.
NIGHT_DRAW_KW = 1.0
NIGHT_DRAW_OF_PEAK = 0.02
FROZEN_AFTER_S = 30.0
"""An inverter that repeats one value for this long may be frozen."""
LONGEST_SUN_S = 12 * HOUR
"""How long after its last changing output a silent or frozen inverter may still be producing."""

_VALID = (b"1", b"true", b"on", b"online")


@dataclass
class _Channel:
    source: Source
    power_kw: float | None = None
    heard_at: float = 0.0
    last_kw: float | None = None
    """The last usable reading, which outlasts a fault."""
    changed_at: float = 0.0
    valid: bool = True
    fault: str = "nothing has been heard"

    def fresh_kw(self, now: float) -> float | None:
        # After the clock steps back, a reading seems to come from the future, and its age is unknown.
        fresh = self.valid and abs(now - self.heard_at) <= self.source.stale_after_s
        return self.power_kw if fresh else None

    def is_silent_or_frozen(self, now: float) -> bool:
        return self.fresh_kw(now) is None or self.heard_at - self.changed_at >= FROZEN_AFTER_S

    def was_producing(self, now: float) -> bool:
        return (self.last_kw or 0.0) > NIGHT_DRAW_KW and now - self.changed_at < LONGEST_SUN_S


class PowerGauge:
    """Keeps the latest power reading of each inverter or meter, and sums the fresh ones. It does no I/O.

    The sum is the solar output, or with `solar=False` the grid import, which is negative while the site
    exports. `peak_kw` is the plant's rating. A reading far above it is rejected.
    """

    def __init__(self, sources: Sequence[Source], *, solar: bool, peak_kw: float | None = None) -> None:
        self._channels = [_Channel(source) for source in sources]
        self._kept_alive_at: float | None = None
        self._most_kw = peak_kw * PEAK_MARGIN if peak_kw else LARGEST_KW
        self._least_kw = -max(NIGHT_DRAW_KW, (peak_kw or 0) * NIGHT_DRAW_OF_PEAK) if solar else -self._most_kw
        self._solar, self._peak_kw = solar, peak_kw
        self._on_mqtt = [
            (each.source, each) for each in self._channels if isinstance(each.source, PowerSource)
        ]
        topics = (
            topic for source, _ in self._on_mqtt for topic in (source.topic, source.valid_topic) if topic
        )
        self.topics = list(dict.fromkeys(topics))
        """The topics to subscribe to, at QoS 0."""

    def hear(self, topic: str, payload: bytes, retained: bool, now: float) -> None:
        """Update the readings from an MQTT message. Messages on other topics are ignored.

        A `retained` reading is not used, since its age is unknown. An unreadable or impossible payload
        discards the source's current reading. A message on a `valid_topic`, even a retained one, marks the
        source valid or invalid.
        """
        for source, channel in self._on_mqtt:
            if topic == source.valid_topic:
                channel.valid = payload.strip().lower() in _VALID
            elif topic != source.topic:
                continue
            elif retained:
                channel.fault = "only a retained value has been heard, and its age is unknown"
            else:
                try:
                    self.take(source, read_power_kw(source, payload), now)
                except NoReading as fault:
                    self.lose(source, str(fault))

    def take(self, source: Source, power_kw: float, now: float) -> None:
        """Record a source's power reading, to which the caller has already applied the source's `sign`.

        An impossible value is rejected, and discards the source's previous reading too. Slightly negative
        solar output, which is an inverter's own draw, is recorded as 0.
        """
        if fault := self._why_impossible(source, power_kw):
            self.lose(source, fault)
        else:
            channel = self._channel_of(source)
            channel.power_kw, channel.heard_at = max(0.0, power_kw) if self._solar else power_kw, now
            if channel.power_kw != channel.last_kw:
                channel.last_kw, channel.changed_at = channel.power_kw, now

    def lose(self, source: Source, fault: str) -> None:
        """Discard a source's current reading at once, and keep `fault` as the reason to show."""
        channel = self._channel_of(source)
        channel.power_kw, channel.fault = None, fault

    def power_kw(self, now: float) -> float | None:
        """The sum of the fresh readings, or None if there is none. Sources without one are left out."""
        fresh = [power_kw for channel in self._channels if (power_kw := channel.fresh_kw(now)) is not None]
        return sum(fresh) if fresh else None

    def unseen_kw(self, now: float, expects_sun: Callable[[], bool]) -> float:
        """Return the most solar power that the measured sum may miss while an inverter is silent or frozen.

        Frozen means that it repeats one value. If such an inverter was producing, or `expects_sun()` is true,
        the result is the plant's rating less the measured sum, or infinity if no rating is set. Otherwise it
        is 0.
        """
        doubted = [channel for channel in self._channels if channel.is_silent_or_frozen(now)]
        if doubted and (any(channel.was_producing(now) for channel in doubted) or expects_sun()):
            return max((self._peak_kw or math.inf) - (self.power_kw(now) or 0.0), 0.0)
        return 0.0

    @property
    def heard_at(self) -> float:
        """When the last usable reading from any source was recorded, on the caller's clock. 0 if none was."""
        return max((channel.heard_at for channel in self._channels), default=0.0)

    def faults(self, now: float) -> dict[str, str]:
        """Return the reason for each source that has no fresh reading, by the source's name."""
        return {
            channel.source.name: _fault(channel)
            for channel in self._channels
            if channel.fresh_kw(now) is None
        }

    def keepalives(self, now: float) -> list[tuple[str, bytes]]:
        """Return the MQTT (topic, payload) messages that some devices need to go on publishing readings.

        The caller must publish them, since they are recorded as sent. The list is empty until they are due
        again, after `KEEPALIVE_EVERY_S`.
        """
        if self._kept_alive_at is not None and 0 <= now - self._kept_alive_at < KEEPALIVE_EVERY_S:
            return []
        self._kept_alive_at = now
        topics = dict.fromkeys(source.keepalive_topic for source, _ in self._on_mqtt)
        # An empty keep-alive also makes a Victron GX repeat the values that have not changed.
        return [(topic, b"") for topic in topics if topic]

    def _channel_of(self, source: Source) -> _Channel:
        return next(channel for channel in self._channels if channel.source is source)

    def _why_impossible(self, source: Source, power_kw: float) -> str | None:
        if abs(power_kw) > self._most_kw:
            key = "unit" if isinstance(source, PowerSource) else "model"
            return f"{power_kw:g} kW is impossible here; check {key} and peak_kw"
        return f"solar output cannot be {power_kw:g} kW; check sign" if power_kw < self._least_kw else None


def _fault(channel: _Channel) -> str:
    if not channel.valid and isinstance(channel.source, PowerSource):
        return f"{channel.source.valid_topic} says that the reading is not valid"
    if channel.power_kw is None:
        return channel.fault
    return f"nothing has been heard for over {channel.source.stale_after_s:g} s"
