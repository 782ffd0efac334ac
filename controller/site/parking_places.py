"""Which chargers trucks park at, and how many trucks are expected."""

from collections.abc import Sequence

from controller.site.fleet import BatteryType, Charger


class ParkingPlaces:
    """Lookup tables, built from the site file, of where parked trucks charge.

    They give the parked types that fit each charger, the chargers that no spare fits, the chargers at which a
    truck is expected after work, and the number of trucks of each type.
    """

    def __init__(self, kinds: Sequence[BatteryType], chargers: Sequence[Charger]) -> None:
        self.types = [kind for kind in kinds if kind.is_parked]
        swapped = {kind.name for kind in kinds if kind.is_swapped}
        self.fitting: dict[str, list[BatteryType]] = {
            charger.name: fits
            for charger in chargers
            if (fits := [kind for kind in self.types if kind.name in charger.types])
        }
        """The parked types of each charger that a truck can be plugged in at."""
        self.dedicated = {c.name for c in chargers if c.name in self.fitting and swapped.isdisjoint(c.types)}
        """The chargers that no spare battery fits. The others in `fitting` are shared."""
        self.places: dict[str, BatteryType] = {}
        """The chargers at which a truck is expected after work, each with that truck's likeliest type."""
        self.expected: dict[str, int] = {}
        """The number of trucks of each parked type, or 0 if the site file does not say."""

        # Named places come first, and then those that no spare needs.
        ranked = sorted(chargers, key=lambda c: (c.truck is None, c.name not in self.dedicated))
        for kind in self.types:
            free = [c for c in ranked if kind.name in c.types and c.name not in self.places]
            self.expected[kind.name] = kind.trucks or sum(c.truck is not None for c in free)
            self.places |= dict.fromkeys((c.name for c in free[: self.expected[kind.name] or None]), kind)
        for charger in chargers:
            if charger.name in self.dedicated or (charger.truck and charger.name in self.fitting):
                self.places.setdefault(charger.name, self.fitting[charger.name][0])

    def likely_type(self, charger: str) -> BatteryType:
        """Return the battery type to assume for an unidentified truck at this charger.

        That is the type expected there after work, or else the first parked type that fits. Raises `KeyError`
        if no parked type fits.
        """
        return self.places.get(charger) or self.fitting[charger][0]
