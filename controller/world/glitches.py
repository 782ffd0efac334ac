"""Common faults of chargers and their mains supply that can mislead the controller."""

import math
import random
from collections.abc import Callable, Iterable
from typing import NamedTuple

from controller.world.agenda import Pause, Routine
from controller.world.world import World
from drivers.chargers.reading import State
from drivers.simulated.charger_physics import Fault
from drivers.units import DAY, HOUR, MINUTE

LONGEST_BLINK_S = 8.0
BLINKS = (State.EMPTY, State.CONNECTED, State.CHARGING, State.COMPLETE, State.FAULT)


class WrongClock(NamedTuple):
    """An injected fault: after a boot, the controller's clock is `ahead_s` seconds ahead, or behind if < 0.

    It is synchronised after `lasts_s` seconds.
    """

    ahead_s: float
    lasts_s: float


def power_cut(
    world: World,
    names: Iterable[str],
    seconds: float,
    *,
    of_controller: bool,
    clock: WrongClock | None = None,
) -> Routine[None]:
    """Cut the power to these chargers and their Modbus devices for `seconds`, and then reboot them.

    With `of_controller` the controller loses power too, and boots with the error in `clock`, if given.
    """
    names = list(names)
    for charger in map(world.touch, names):
        charger.set_mains(False)
        charger.inject(Fault.OFFLINE)
    if of_controller:
        world.controller_has_power = False
    yield Pause(seconds)
    for charger in map(world.touch, names):
        charger.faults.discard(Fault.OFFLINE)
        charger.inject(Fault.REBOOT)
        charger.set_mains(True)
    if of_controller:
        _boot(world, clock)


def breaker_trip(world: World, name: str, seconds: float) -> Routine[None]:
    """Cut one charger's mains supply for `seconds`, while its Modbus device keeps answering."""
    world.touch(name).set_mains(False)
    yield Pause(seconds)
    world.touch(name).set_mains(True)


def controller_outage(world: World, seconds: float, clock: WrongClock | None = None) -> Routine[None]:
    """Cut only the controller's power for `seconds`, and then boot it with the error in `clock`, if given."""
    world.controller_has_power = False
    yield Pause(seconds)
    _boot(world, clock)


def _boot(world: World, clock: WrongClock | None) -> None:
    def synchronise(after_s: float) -> Routine[None]:
        yield Pause(after_s)
        world.controller_clock_error_s = None

    world.controller_has_power = True
    if clock:
        world.controller_clock_error_s = clock.ahead_s
        world.agenda.start(synchronise(clock.lasts_s))


def wrong_clock(chance: random.Random, outage_s: float) -> WrongClock:
    """Draw a random clock error for a boot.

    In half the cases the clock resumes at the time of the outage. Otherwise it is off by minutes to years.
    `outage_s` is how long the power was off. The error lasts from 5 seconds to 10 minutes.
    """
    any_error_s = chance.choice([-1, 1]) * _log_uniform(chance, MINUTE, 3650 * DAY)
    return WrongClock(chance.choice([-outage_s, any_error_s]), _log_uniform(chance, 5, 10 * MINUTE))


def out_of_reach(world: World, name: str, seconds: float) -> Routine[None]:
    """Disconnect one charger's network for `seconds`, while it continues to charge."""
    world.touch(name).inject(Fault.OFFLINE)
    yield Pause(seconds)
    world.touch(name).faults.discard(Fault.OFFLINE)


def reboot(world: World, name: str, _chance: random.Random) -> None:
    world.touch(name).inject(Fault.REBOOT)


def blink(world: World, name: str, chance: random.Random) -> None:
    """Make a charger report a random false state for a few seconds."""
    charger = world.touch(name)
    said = chance.choice([state for state in BLINKS if state is not charger.state])
    charger.blink(said, chance.uniform(0.5, LONGEST_BLINK_S))


def pause(world: World, name: str, chance: random.Random) -> None:
    """Make a charger draw no current for a random time of 1 to 40 minutes."""
    world.touch(name).pause(_log_uniform(chance, MINUTE, 40 * MINUTE))


def false_complete(world: World, name: str, chance: random.Random) -> None:
    """Stop a running charge early, so that the charger reports `complete` with a battery that is not full.

    If the battery is within the first ten minutes of its profile, then in half the cases it refuses every
    retry too, until it is unplugged. Does nothing to a charger that is not charging.
    """
    charger = world.touch(name)
    just_begun = charger.pack is not None and charger.pack.done_s < 10 * MINUTE
    charger.end_early(for_good=just_begun and chance.random() < 0.5)


BriefFault = Callable[[World, str, random.Random], None]
BRIEF_FAULTS: dict[str, BriefFault] = {
    "reboot": reboot,
    "blink": blink,
    "pause": pause,
    "false complete": false_complete,
}
"""The faults, by name, that need no routine to end them: they are instant or expire by themselves."""


def at_random(world: World) -> Routine[None]:
    """Inject random faults forever, at the mean rate `glitches_per_day` for the whole site.

    A quarter are power cuts of all chargers, during which no other fault begins. Half of those include the
    controller, which has no clock battery, so it boots with a wrong time. The other faults affect one
    charger, which is a busy one if there is any.
    """
    chance, per_day = world.chance("glitches"), world.faults.glitches_per_day
    while per_day:
        yield Pause(chance.expovariate(per_day / DAY))
        kind, own = (
            chance.choice([*BRIEF_FAULTS, "cut", "cut of all", "trip", "false complete"]),
            _fork(chance),
        )
        seconds = _log_uniform(own, MINUTE, 4 * HOUR)
        # A glitch on an idle charger would test nothing.
        wanted = (State.CHARGING, State.COMPLETE) if kind in ("blink", "reboot") else (State.CHARGING,)
        busy = [name for name, charger in world.chargers.items() if charger.state in wanted]
        name = own.choice(busy or list(world.chargers))
        if kind in BRIEF_FAULTS:
            BRIEF_FAULTS[kind](world, name, own)
        elif kind == "trip":
            world.agenda.start(breaker_trip(world, name, seconds))
        else:
            clock = wrong_clock(own, seconds)
            yield from power_cut(
                world, world.chargers, seconds, of_controller=kind == "cut of all", clock=clock
            )


def _fork(chance: random.Random) -> random.Random:
    """Return a new random generator for one glitch, seeded by a single draw from `chance`.

    However many numbers the glitch then draws, the later glitches stay the same.
    """
    return random.Random(chance.random())


def _log_uniform(chance: random.Random, least: float, most: float) -> float:
    """Draw from a log-uniform distribution between `least` and `most`."""
    return math.exp(chance.uniform(math.log(least), math.log(most)))
