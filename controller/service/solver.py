"""Ask the worker process for a plan, and replace it when it hangs or dies."""

import asyncio
import contextlib
import os
import pickle
import sys
from dataclasses import replace
from pathlib import Path

import controller
from controller.replan.situation import Situation
from controller.room.schedule import PlannedCharge, Schedule
from controller.service.slices import in_slices
from controller.service.solver_messages import LENGTH_BYTES, pack_situation, unpack_schedule

SLACK_S = 10.0
"""The seconds allowed beyond the solver's time limit, for building the problem."""
START_UP_S = 20.0
WORKER_MODULE = "controller.service.worker"


class SolverFailed(Exception):
    """The planning process timed out or died. The message continues the words "The solver"."""


class Solver:
    """Sends situations to the planning child process, and returns its schedules.

    The process is started on demand, and replaced if it hangs or dies.
    """

    def __init__(self) -> None:
        self._process: asyncio.subprocess.Process | None = None
        self._held: Situation | None = None
        """The worker's cached situation: the last one sent, with the schedule that it produced."""

    async def plan(self, situation: Situation) -> Schedule:
        """Return the schedule for a situation. Raises `SolverFailed` if the process times out or dies."""
        timeout_s = situation.site.planner.time_limit_s + SLACK_S + (0 if self._process else START_UP_S)
        try:
            async with asyncio.timeout(timeout_s):
                return await self._ask(situation)
        except (TimeoutError, OSError, asyncio.IncompleteReadError, pickle.UnpicklingError) as error:
            await self.close()
            hung = isinstance(error, TimeoutError)
            raise SolverFailed(
                f"gave no plan in {timeout_s:g} s" if hung else "ended unexpectedly"
            ) from error

    async def close(self) -> None:
        if process := self._process:
            self._process, self._held = None, None
            with contextlib.suppress(ProcessLookupError):
                process.kill()
            await process.communicate()

    async def _ask(self, situation: Situation) -> Schedule:
        process = self._process = self._process or await _start()
        assert process.stdin and process.stdout
        process.stdin.write(pack_situation(situation, self._held))
        await process.stdin.drain()
        length = int.from_bytes(await process.stdout.readexactly(LENGTH_BYTES))
        schedule, coming = unpack_schedule(await process.stdout.readexactly(length))
        charges: list[PlannedCharge] = []
        await in_slices(map(charges.append, coming))
        schedule = replace(schedule, charges=tuple(charges))
        self._held = replace(situation, previous=schedule)
        return schedule


async def _start() -> asyncio.subprocess.Process:
    # -P keeps the working folder off the path. PYTHONPATH makes the child run the same code as this process.
    path = os.pathsep.join(
        filter(None, [str(Path(controller.__file__).parents[1]), os.environ.get("PYTHONPATH")])
    )
    return await asyncio.create_subprocess_exec(
        *(sys.executable, "-P", "-m", WORKER_MODULE),
        stdin=asyncio.subprocess.PIPE,
        stdout=asyncio.subprocess.PIPE,
        env={**os.environ, "PYTHONPATH": path, "OPENBLAS_NUM_THREADS": "1"},
        start_new_session=True,
    )
