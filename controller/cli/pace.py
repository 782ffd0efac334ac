"""The `--speed` option and signal handling of the commands that run simulated devices."""

import asyncio
import signal
from collections.abc import Callable
from typing import Annotated

import typer

from controller.errors import BadInput

TOP_SPEED = 20_000

Speed = Annotated[float, typer.Option(metavar="N", help="How many times faster than real time.")]


def checked_speed(speed: float) -> float:
    """Return the value of `--speed`, or raise `BadInput` unless it is above 0 and at most `TOP_SPEED`."""
    if not 0 < speed <= TOP_SPEED:
        raise BadInput(f"--speed: give a number above 0 and up to {TOP_SPEED}")
    return speed


def on_interrupt(stop: Callable[[], None]) -> None:
    """Make the running event loop call `stop` on SIGINT, SIGTERM and SIGHUP."""
    for ending in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        asyncio.get_running_loop().add_signal_handler(ending, stop)
