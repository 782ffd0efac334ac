"""The daemon's memory over months of a busy room, at a day each second."""

import asyncio
import statistics

from benchmarks.faults.audit import audit
from benchmarks.faults.stage import staged
from benchmarks.scale.measure import memory_bytes
from drivers.units import DAY

RUN_HOURS = 16
SAMPLES_PER_DAY = 4


async def memory_by_ten_days(folder, days):
    """The median of each ten days, in bytes, and how many events they took."""
    folder.mkdir()
    medians = []
    async with staged(folder, 1, limited=True, speed=DAY, run_hours=RUN_HOURS) as stage:
        for _ in range(days // 10):
            samples, end = [], stage.clock.now() + 10 * DAY
            while stage.clock.now() < end:
                await asyncio.sleep(1 / SAMPLES_PER_DAY)
                samples.append(memory_bytes(stage.daemon))
            medians.append(statistics.median(samples))
        await audit(stage)
    return medians, stage.tally["events"]
