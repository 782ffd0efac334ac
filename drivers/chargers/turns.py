"""A priority lock for a connection that carries one request at a time."""

import asyncio
from collections.abc import Callable
from enum import IntEnum
from typing import Any


class Urgency(IntEnum):
    """The priority of a Modbus request on a shared connection. The lowest value goes first."""

    SWITCH = 0
    HEARTBEAT = 1
    POLL = 2


class Turns:
    """A lock that serves the most urgent waiter first, and equal ones in order of arrival.

    Urgency is evaluated when the lock is released, so a waiting poll moves up if its charger must be
    switched. A task that takes the lock again without yielding keeps it, so no other request comes between a
    read and the write that depends on it.
    """

    def __init__(self) -> None:
        self._waiting: dict[asyncio.Future[None], Callable[[], Urgency]] = {}
        self._taken = False
        self._leaving: tuple[asyncio.Task[Any] | None, asyncio.Handle] | None = None

    async def take(self, urgency: Callable[[], Urgency]) -> None:
        """Wait for the lock. `urgency` gives this waiter's priority whenever the lock is passed on."""
        if self._leaving and self._leaving[0] is asyncio.current_task():
            self._leaving[1].cancel()
            self._leaving = None
        elif not self._taken:
            self._taken = True
        else:
            await self._wait(urgency)

    def release(self) -> None:
        if self._waiting:
            self._leaving = asyncio.current_task(), asyncio.get_running_loop().call_soon(self._pass_on)
        else:
            self._taken = False

    async def _wait(self, urgency: Callable[[], Urgency]) -> None:
        turn = asyncio.get_running_loop().create_future()
        self._waiting[turn] = urgency
        try:
            await turn
        except asyncio.CancelledError:
            if not turn.cancelled():
                self._pass_on()
            raise
        finally:
            self._waiting.pop(turn, None)

    def _pass_on(self) -> None:
        self._leaving = None
        waiting = (turn for turn in self._waiting if not turn.done())
        chosen = min(waiting, key=lambda turn: self._waiting[turn](), default=None)
        self._taken = chosen is not None
        if chosen is not None:
            chosen.set_result(None)
