"""The order of the faults, which the seed fixes. Their moments also depend on the machine."""

import asyncio

from benchmarks.faults import host_faults as host
from benchmarks.faults.audit import audit
from benchmarks.faults.boots import boots_with_a_wrong_clock
from benchmarks.faults.charger_faults import ALARMS, room_loses_power, trouble_chargers
from benchmarks.faults.parking import outages_while_trucks_park

LANES = ("C", "D", "E", "G", "M", "R")
"""Chargers fail in several places at once: on their own, behind a gateway, with meters, and bare."""


async def beside_a_hung_solver(stage, chance):
    """The daemon gives a solver ten seconds, in which other things can fail."""
    hanging = asyncio.create_task(host.solver_hangs(stage, chance))
    for fault in (host.broker_restarts, host.disk_fills, host.broker_loses_state, host.clock_steps):
        await fault(stage, chance)
    await hanging


SOLVER_KINDS = (host.solver_dies, beside_a_hung_solver)
EVERY_KIND = (
    host.kill,
    host.stay_dead,
    room_loses_power,
    host.broker_absent_at_start,
    *SOLVER_KINDS,
    host.clock_steps_across_restarts,
    boots_with_a_wrong_clock,
    outages_while_trucks_park,
    host.dst_nights,
    host.disk_full_at_start,
    host.killed_on_a_full_disk,
)
QUICK_KINDS = (
    *[host.kill] * 5,
    host.broker_restarts,
    host.broker_loses_state,
    host.disk_fills,
    host.stay_dead,
    room_loses_power,
    boots_with_a_wrong_clock,
    outages_while_trucks_park,
)


async def play(stage, events=0, faults=0, pause_s=0.3, kinds=EVERY_KIND):
    """Every kind of fault once, the quick ones until there are enough of both, and a damaged store."""
    chance, is_over = stage.chance("host"), False

    async def inject(fault):
        await asyncio.sleep(chance.uniform(0, 2 * pause_s))
        await fault(stage, chance)

    async with asyncio.TaskGroup() as tasks:
        for lane in LANES:
            tasks.create_task(trouble_chargers(stage, lane, lambda: is_over))
        for fault in chance.sample(kinds, len(kinds)):
            await inject(fault)
        while len(stage.interface.scanner.events) < events or stage.faults.total() < faults:
            await inject(chance.choice(QUICK_KINDS))
        is_over = True
    await host.store_is_damaged(stage, chance)
    await stage.expect(
        lambda: stage.interface.view("alarms") and not stage.alarm(*ALARMS, "clock_wrong", "planner_failed"),
        "alarm",
        "alarms stand at the end",
    )
    await audit(stage, after_damage=True)
