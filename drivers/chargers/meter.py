"""Read the power meter on one charger's supply."""

import asyncio
from collections.abc import Callable

from drivers.chargers.link import Link, ModbusFailure
from drivers.chargers.rules import Measurement, measure
from drivers.chargers.turns import Urgency
from drivers.chargers.unit import Poll, Unit
from drivers.chargers.wiring import Meter
from drivers.maps.plan import plan_reads


class MeterReader:
    """Polls one charger's meter.

    A working meter is read together with its charger. A failed one is retried in a separate task, so that its
    timeouts do not delay the charger.
    """

    def __init__(self, meter: Meter, link: Link, urgency: Callable[[], Urgency]) -> None:
        self._map = meter.map
        self._unit = Unit(link, meter.unit, urgency)
        self._poll = Poll(self._unit, plan_reads(meter.map.polled, meter.map.merge_reads))
        self._lost = asyncio.Event()

    @property
    def answering(self) -> bool:
        return not self._unit.failures

    async def measure(self) -> Measurement | None:
        """Read the meter, and return its measurement. An offline meter is not read, and gives a `problem`.

        Returns None after a single lost poll, when there is no value but the meter is not yet offline.
        """
        if self.answering:
            return await self._read()
        problem = self._unit.problem
        return Measurement(problem=f"its meter is silent: {problem}") if problem else None

    async def recover(self, poll_s: float) -> None:
        """Run until cancelled, retrying the meter with back-off whenever it has stopped answering."""
        while await self._lost.wait():
            async with self._unit.retrying(poll_s):
                await self._read()

    async def _read(self) -> Measurement | None:
        try:
            values = await self._poll.read()
        except ModbusFailure as failure:
            self._unit.failed(failure)
            self._lost.set()
            return None
        self._unit.answered()
        self._lost.clear()
        return measure(self._map, values)
