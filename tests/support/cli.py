"""Run the command line in this process, as a user would from a shell."""

import contextlib
import io
from typing import NamedTuple
from unittest.mock import patch

from controller.cli.app import main


class Result(NamedTuple):
    code: int
    out: str
    err: str


def chargeroom(*arguments, cores=1):
    """Run a command as on a machine with so many cores. With one, it forks no workers, which saves time."""
    out, err, code = io.StringIO(), io.StringIO(), 0
    with (
        contextlib.redirect_stdout(out),
        contextlib.redirect_stderr(err),
        patch("os.sched_getaffinity", lambda _: set(range(cores))),
    ):
        try:
            main([str(argument) for argument in arguments])
        except SystemExit as stop:
            code = stop.code or 0
    return Result(code, out.getvalue(), err.getvalue())
