"""The real daemon in a process of its own, on a clock that a test can speed up and step."""

import asyncio
import json
import signal
import subprocess
import sys
import time
from contextlib import nullcontext
from pathlib import Path
from unittest.mock import patch

from controller.cli import app
from controller.service import solver
from tests.support import serve
from tests.support.days import plans_in_process
from tests.support.forked import ForkedProcess
from tests.support.mosquitto import eventually
from tests.support.shared_clock import SharedClock
from tests.support.virtual_time import VirtualTimeLoop

ROOT = Path(__file__).resolve().parents[2]
BOOT_S = 1.0
"""The virtual time that the process takes to start, as a real one does."""
SOLVE_S = 0.4
"""The virtual time that a child takes for a plan, so that events come while it works."""


class DaemonProcess:
    """Without `speed` it is plain `chargeroom run`. Its state and log are kept beside the site file.

    If it is started from a loop in virtual time, it shares that time. It then plans in its own process,
    which is quicker, unless it `needs_solver` as a child. If that is turned off later, plans still take
    as long.
    """

    def __init__(
        self, site_file, *, speed=None, start=None, options=(), env=None, state_dir=None, needs_solver=False
    ):
        self.site_file, self.options, self.env = site_file, options, env
        self.state_dir = state_dir or site_file.parent / "state"
        self.log_file, self._clock_file = site_file.parent / "daemon.log", site_file.parent / "clock"
        self.clock = speed and SharedClock.create(self._clock_file, speed, start or time.time())
        self.process, self.needs_solver = None, needs_solver
        self._solve_s = SOLVE_S if needs_solver else 0.0

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.kill()

    def start(self):
        if self.clock:
            module, main = "tests.support.serve", serve.main
            arguments = [self.site_file, self.state_dir, self._clock_file, *self.options]
        else:
            module, main = "controller", app.main
            arguments = ["run", self.site_file, "--state-dir", self.state_dir, *self.options]
        if _is_time_virtual():
            call = main, list(map(str, arguments)), self.needs_solver, self._solve_s
            self.process = ForkedProcess(run_repeatably, call, self.log_file, self.env)
            return
        with self.log_file.open("a") as log:
            command = [sys.executable, "-m", module, *arguments]
            self.process = subprocess.Popen(command, cwd=ROOT, stdout=log, stderr=log, env=self.env)

    def kill(self):
        self.process.kill()
        self.process.wait()

    async def stop(self):
        """A clean stop, and its exit code. The caller's loop goes on serving devices meanwhile."""
        self.process.terminate()
        await eventually(lambda: self.process.poll() is not None, what="the daemon to stop")
        return self.process.wait()

    def reload(self):
        self.process.send_signal(signal.SIGHUP)

    def logged(self, event):
        lines = self.log_file.read_text().splitlines(keepends=True)
        entries = [json.loads(line) for line in lines if line.startswith("{") and line.endswith("\n")]
        return [entry for entry in entries if entry["event"] == event]


def _is_time_virtual():
    try:
        return isinstance(asyncio.get_running_loop(), VirtualTimeLoop)
    except RuntimeError:
        return False


def run_repeatably(main, arguments, needs_solver=False, solve_s=0.0):
    """Run a command in a `ForkedProcess`, with a budget of work for its plans."""
    asyncio.run(asyncio.sleep(BOOT_S))
    solver.WORKER_MODULE = "tests.support.worker"
    with nullcontext() if needs_solver else plans_in_process(), _plans_that_take(solve_s):
        main(arguments)


def _plans_that_take(seconds):
    class SlowSolver(solver.Solver):
        async def plan(self, situation):
            schedule = await super().plan(situation)
            await asyncio.sleep(seconds)
            return schedule

    return patch("controller.service.planner.Solver", SlowSolver)
