"""Tell a simulation, which skips idle time, when the engine next needs a reading or a tick."""

import math

from controller.control.engine import Engine
from controller.parking.timers import pending_timeouts
from controller.room.state import Room

_TRIAL_POLL_S = 30.0
"""The interval between readings while a charger is being switched off and on to test its battery."""


def chargers_to_poll(engine: Engine) -> list[str]:
    """The names of the chargers that a simulation must read again even if nothing changes on them.

    Their debouncing, their trial or a parked truck's timeout ends only with a further reading. A charger may
    be listed more than once.
    """
    return [*engine.observer.surprises, *_on_trial(engine.room), *dict(pending_timeouts(engine.room))]


def next_wake_up(engine: Engine, now: float) -> float:
    """The next time at which a simulation must poll and tick the engine, or infinity if nothing is pending.

    This covers debouncing, trials and, at a site with parked trucks, their timeouts and the next switching
    decision. It does not cover the ends of swapped batteries' charges and rests.
    """
    observer = engine.observer
    moments = [surprise.since + observer.steady_s for surprise in observer.surprises.values()]
    if _on_trial(engine.room):
        moments.append(now + _TRIAL_POLL_S)
    if engine.site.parking.types:
        moments += [engine.switches.valid_until, *dict(pending_timeouts(engine.room)).values()]
    return min((at for at in moments if at > now), default=math.inf)


def _on_trial(room: Room) -> list[str]:
    return [name for name, battery in room.occupant.items() if battery.evidence.trial and battery.doubt]
