"""What a charger's wiring lets the controller detect."""

from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class Capabilities:
    """What the controller can detect on one charger, given its device map and any meter."""

    detects_battery: bool
    """The charger reports whether a battery is connected, even while it is switched off."""
    detects_current: bool
    """The charger, a contact or a meter reports whether a charge is running."""
    reports_complete: bool
    """The charger or a contact reports that a charge has finished."""
    measures_power: bool

    @property
    def detects_only_current(self) -> bool:
        """Whether a running charge is detected, but a battery that draws no current is not.

        Such a charger must be switched on to find out if it holds an empty battery.
        """
        return self.detects_current and not self.detects_battery

    @property
    def is_bare_relay(self) -> bool:
        """Whether the charger gives no state, contact or power reading, so a charge can only be timed."""
        return not self.detects_current
