"""Debounce charger readings into observations. The rules see only the observations.

A state that the inventory expects is accepted at once. An unexpected one, called a surprise, must last. So a
flicker, a pulse at plug-in, a device that is starting up or a half-updated register changes nothing.
"""

from collections.abc import Callable
from dataclasses import dataclass

from controller.room.battery import UNCHARGED, Stage
from controller.room.state import UNFINISHED, ChargerState, Room
from drivers.chargers.reading import Reading, State

STEADY_S = 10.0
"""How long an unexpected state must last to be accepted."""


@dataclass(frozen=True, slots=True)
class Observation:
    """A charger's debounced state, and since when it has been in that state.

    `state` is None while an unexpected one is being debounced. `after_gap` means that the charger was offline
    or the daemon down just before, so that changes may have been missed.
    """

    charger: str
    state: State | None
    """None while an unexpected state is being debounced."""
    enabled: bool
    problem: str | None
    since: float
    after_gap: bool = False
    """Whether the charger was offline or the daemon down just before, so that changes may have been missed.
    """


@dataclass(slots=True)
class _Surprise:
    state: State
    since: float
    was_empty: bool
    corroborated: bool = False


class Observer:
    """Debounces the chargers' readings into observations, so that a flicker does not change the inventory.

    A state that the inventory expects is accepted at once, and any other once it has lasted `steady_s`
    seconds.
    """

    def __init__(self, steady_s: float = STEADY_S) -> None:
        self.steady_s = steady_s
        self.surprises: dict[str, _Surprise] = {}
        self._settled: dict[str, tuple[State, bool, str | None]] = {}
        self._in_sight: set[str] = set()

    def observe(
        self,
        room: Room,
        name: str,
        reading: Reading,
        now: float,
        *,
        presence: bool,
        is_due: Callable[[], bool],
    ) -> Observation | None:
        """Debounce one reading of the charger `name`. Return an observation, or None if nothing has changed.

        `presence` says whether the charger can detect a battery, and `is_due` whether its battery has had a
        whole charge. An unexpected state gives one observation whose `state` is None, and then None until it
        is accepted.
        """
        gist = reading.state, reading.enabled, reading.problem
        if self._settled.get(name) == gist:
            return None
        charger, said, surprise = room.chargers[name], reading.state, self.surprises.get(name)
        believed = State.FAULT if charger.trouble == "fault" else charger.state
        if presence and said is State.UNKNOWN:
            said = believed or said
        if surprise is None or surprise.state is not said:
            was_empty = (surprise.was_empty if surprise else believed is State.EMPTY) or said is State.EMPTY
            surprise = _Surprise(said, now, was_empty)

        after_gap = name not in self._in_sight
        at_once = believed is None or said in (believed, State.OFFLINE, State.UNKNOWN)
        lasted = surprise.corroborated or now - surprise.since >= self.steady_s
        if at_once or lasted or _is_expected(room, charger, surprise, reading, is_due):
            self._settled[name] = gist
            self.surprises.pop(name, None)
            (self._in_sight.discard if said is State.OFFLINE else self._in_sight.add)(name)
            return Observation(name, said, reading.enabled, reading.problem, surprise.since, after_gap)
        is_new = name not in self.surprises
        self._settled.pop(name, None)
        self.surprises[name] = surprise
        return Observation(name, None, reading.enabled, reading.problem, now) if is_new else None

    def just_appeared(self, room: Room) -> list[str]:
        """Return the names of the chargers that have just begun to show a battery that is not full.

        These were empty, have no battery in the inventory, and are still being debounced.
        """
        return [
            name
            for name, surprise in self.surprises.items()
            if surprise.state in UNFINISHED and surprise.was_empty and name not in room.occupant
        ]

    def corroborate(self, name: str) -> None:
        """Cut short the debouncing of the charger `name`, because something else has confirmed its new state.

        Its next reading is accepted at once if it still shows that state. Raises `KeyError` if the charger is
        not being debounced.
        """
        self.surprises[name].corroborated = True

    def shift(self, seconds: float) -> None:
        """Move the start of each pending debounce by `seconds`, after the system clock has stepped."""
        for surprise in self.surprises.values():
            surprise.since += seconds


def _is_expected(
    room: Room, charger: ChargerState, surprise: _Surprise, reading: Reading, is_due: Callable[[], bool]
) -> bool:
    truck = room.trucks.get(charger.name)
    if truck and surprise.state is State.CHARGING:
        return reading.enabled
    if truck and surprise.state is State.CONNECTED and not truck.is_seen:
        return True
    battery = room.occupant.get(charger.name)
    stage = battery.stage if battery else None
    awaited = charger.name in room.awaited or stage is Stage.ON_CHARGER
    match surprise.state:
        case State.CHARGING:
            unknown = battery is None and charger.unknown_since is not None
            return reading.enabled and (awaited or unknown or stage in (*UNCHARGED, Stage.DOUBTFUL))
        case State.CONNECTED:
            return (awaited and surprise.was_empty) or (stage is Stage.CHARGING and room.is_halted(charger))
        case State.COMPLETE:
            return stage is Stage.CHARGING and not reading.power_kw and is_due()
        case State.IDLE:
            return charger.state is not State.COMPLETE and charger.trouble != "fault"
    return False
