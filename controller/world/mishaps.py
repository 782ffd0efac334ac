"""How sloppy a world is. The same seed gives the same slips."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Mishaps:
    late_s: float = 0.0
    """How long people take to put an empty battery on a charger."""
    ignored_share: float = 0.0
    """Of the advice on which battery to take and where to put the empty one."""
    undone_share: float = 0.0
    """Of the tasks, which are left lying for some hours."""
    unreported_share: float = 0.0
    """Of the swaps. Their drivers go by the wall board."""
    doubled_share: float = 0.0
    """Of the presses of the button."""
    impatient_share: float = 0.0
    """Of the drivers. One who has to wait soon takes any battery that is nearly full."""
    depths: tuple[float, float] | None = None
    """The least and most percent that batteries come back with, unreported. Otherwise they come empty."""
    glitches_per_day: float = 0.0
    failing_chargers: tuple[str, ...] = ()
    """These fault at `failing_from`, for good."""
    failing_from: float = 0.0
    seed: int | str = 0
