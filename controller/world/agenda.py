"""A cooperative scheduler that runs generator routines concurrently, in virtual or real time."""

import math
from collections.abc import Callable, Generator
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

from drivers.clock import Clock


class Pause(NamedTuple):
    """What a simulation's routine (a generator) yields to its scheduler in order to wait.

    It waits for `seconds`, or until `until()` is true if that comes first. Even a pause of 0 lets the
    chargers be polled.
    """

    seconds: float = math.inf
    until: Callable[[], object] = bool


_Result = TypeVar("_Result")
Routine = Generator[Pause, None, _Result]


@dataclass(eq=False)
class _Paused:
    routine: Routine[object]
    due: float
    until: Callable[[], object] = bool


class Agenda:
    """A cooperative scheduler for the simulation's routines, which are generators that yield a `Pause`.

    It does not advance the clock. `step` and `turn` resume the routines whose time or condition has come.
    """

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._paused: list[_Paused] = []

    def start(self, routine: Routine[object]) -> None:
        """Add a routine, which is due at once but first runs at a later `step` or `turn`."""
        self._paused.append(_Paused(routine, self._clock.steady()))

    def step(self) -> bool:
        """Resume one routine that is due, up to its next pause, and return whether there was one.

        Of several, the one that was started first runs.
        """
        now = self._clock.steady()
        paused = next((one for one in self._paused if one.due <= now or one.until()), None)
        if paused is not None:
            self._resume(paused)
        return paused is not None

    def turn(self) -> None:
        """Resume every routine whose time or condition has come, once each, up to its next pause.

        On an accelerated clock, repeated `step` calls would starve the newer routines.
        """
        now = self._clock.steady()
        for paused in list(self._paused):
            if paused.due <= now or paused.until():
                self._resume(paused)

    @property
    def next_due(self) -> float:
        return min((paused.due for paused in self._paused), default=math.inf)

    def _resume(self, paused: _Paused) -> None:
        if (pause := next(paused.routine, None)) is None:
            self._paused.remove(paused)
        else:
            paused.due, paused.until = self._clock.steady() + pause.seconds, pause.until
