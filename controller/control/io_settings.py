"""What the engine must know about the polling and switching that is done for it."""

from dataclasses import dataclass


@dataclass(frozen=True)
class IoSettings:
    """Settings that tell the engine about its I/O: how late readings may be, and whether it may switch.

    `can_switch` is false if the daemon only observes. The defaults describe a simulation, whose readings are
    instant.
    """

    poll_s: float = 0.0
    """The interval between two readings of a charger, by the engine's clock."""
    can_switch: bool = True
    meter_lag_s: float = 0.0
    """How late a reading of the grid meter may be."""

    @property
    def lag_s(self) -> float:
        """The most seconds by which a charger's reading may be late: three polls."""
        return 3 * self.poll_s
