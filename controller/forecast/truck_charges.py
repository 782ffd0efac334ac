"""The recent charges of parked trucks, from which their usual need is learned."""

from controller.site.fleet import BatteryType
from controller.timeline.history import TruckCharge
from drivers.units import MINUTE

LEAST_CHARGE_S = 10 * MINUTE
"""A shorter run of current is a charger finding that the battery is full already."""
_OF_A_TRUCK, _OF_A_TYPE, _TOP_UPS = 15, 60, 2000
_MOST_TRUCKS = 3000


class TruckCharges:
    """The recent charges of parked trucks, from which their usual need is learned.

    It keeps a limited number of charges after work for each truck and each type, and the top-ups apart.
    """

    def __init__(self) -> None:
        self._logs: dict[tuple[str, str | None], tuple[TruckCharge, ...]] = {}
        """By type and by truck or charger. The key with None holds the whole type's."""
        self.top_ups: tuple[TruckCharge, ...] = ()

    def add(self, charge: TruckCharge) -> None:
        """Record a parked truck's charge, as a top-up or among its truck's and type's charges after work.

        A charge of under ten minutes is ignored, and so is one of unknown length unless it is a top-up that
        started. A charge after work replaces an earlier record of the same stay. A full log drops its oldest.
        """
        is_untimed_top_up = charge.top_up and charge.charging_s is None and charge.started is not None
        if (charge.charging_s or 0.0) < LEAST_CHARGE_S and not is_untimed_top_up:
            return
        if charge.top_up:
            self.top_ups = (*self.top_ups[1 - _TOP_UPS :], charge)
            return
        for name, most in ((charge.truck or charge.charger, _OF_A_TRUCK), (None, _OF_A_TYPE)):
            # A charge that went on after a pause replaces the record of its first part.
            log = [c for c in self._logs.pop((charge.type, name), ()) if not _is_same_stay(c, charge)]
            self._logs[charge.type, name] = tuple(sorted([*log, charge], key=lambda c: c.time)[-most:])
        if len(self._logs) > _MOST_TRUCKS:
            del self._logs[next(iter(self._logs))]

    def of(self, kind: BatteryType, name: str | None) -> tuple[TruckCharge, ...]:
        """Return the recent charges after work of the truck or charger `name`, oldest first.

        With `name` None, return those of the whole type. Top-ups are left out. A charge is found by its
        charger only if it names no truck.
        """
        return self._logs.get((kind.was or "", name), ()) + self._logs.get((kind.name, name), ())

    def keep_between(self, start: float, end: float) -> None:
        kept = {key: tuple(c for c in log if start <= c.time <= end) for key, log in self._logs.items()}
        self._logs = {key: log for key, log in kept.items() if log}
        self.top_ups = tuple(charge for charge in self.top_ups if start <= charge.time <= end)

    def copy(self) -> "TruckCharges":
        twin = TruckCharges()
        twin._logs, twin.top_ups = dict(self._logs), self.top_ups
        return twin


def _is_same_stay(one: TruckCharge, other: TruckCharge) -> bool:
    return (one.charger, one.plugged_at) == (other.charger, other.plugged_at)
