"""The rates of human error and equipment faults in a simulation. The same seed gives the same faults."""

from dataclasses import dataclass


@dataclass(frozen=True)
class InjectedFaults:
    """A simulation's settings for human errors and equipment faults, mostly rates. The default is none.

    Each share is a probability from 0 to 1. `depths` is the range of states of charge, in percent, at which
    batteries return. `failing_chargers` fail for good at the epoch time `failing_from`.
    """

    late_s: float = 0.0
    """How long people take to put an empty battery on a charger."""
    ignored_share: float = 0.0
    """The fraction of advice that is ignored, on which battery to take and where to put the empty one."""
    undone_share: float = 0.0
    """The fraction of tasks that are left undone for some hours."""
    unreported_share: float = 0.0
    """The fraction of swaps that are not reported. Those drivers follow the wall board."""
    doubled_share: float = 0.0
    """The fraction of button presses that are made twice."""
    impatient_share: float = 0.0
    """The fraction of drivers who, after a short wait, take any battery that is nearly full."""
    unplugged_share: float = 0.0
    """The fraction of parked trucks that nobody plugs in."""
    depths: tuple[float, float] | None = None
    """The range of the unreported state of charge, in percent, at which batteries return.

    By default empty.
    """
    glitches_per_day: float = 0.0
    failing_chargers: tuple[str, ...] = ()
    """The chargers that fail permanently at the time `failing_from`."""
    failing_from: float = 0.0
    seed: int | str = 0
