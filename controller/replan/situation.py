"""The inputs of one replan."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

from controller.forecast.memory import Memory
from controller.room.battery import Stage
from controller.room.schedule import Schedule
from controller.room.state import Room
from controller.site.model import Site


@dataclass(frozen=True)
class Situation:
    """The snapshot from which one plan is made: the site, room, history, last schedule and live readings.

    The readings are None unless fresh, and `truck_kw` is the charging trucks' measured power by charger.
    `reserved_kw` is kept free for unreachable chargers. `newcomers` has the ids of the empty batteries that
    came since the last plan, or is None if anything else has changed.
    """

    site: Site
    room: Room
    memory: Memory
    now: float
    previous: Schedule
    solar_kw: float | None = None
    """The solar plant's output, if there is a fresh reading."""
    building_kw: float | None = None
    """The building's load without the chargers, if there is a fresh reading."""
    reserved_kw: float = 0.0
    """The power kept free for unreachable chargers, beyond their running charges."""
    newcomers: tuple[str, ...] | None = None
    """The ids of the empty batteries that arrived since the last plan. None if anything else has changed."""
    truck_kw: Mapping[str, float] = field(default_factory=dict)
    """The measured power of the parked trucks that are charging, by charger."""

    @cached_property
    def of_swap_room(self) -> "Situation":
        """This snapshot with its site reduced to the battery types that are swapped, to plan the spares."""
        return self if self.site.swap_room is self.site else replace(self, site=self.site.swap_room)

    @cached_property
    def in_the_room(self) -> Counter[str]:
        """By type, the batteries that are in service and not on a truck, less the trucks that wait for one.

        Batteries count whether they are empty, charging or full. No count is below 0.
        """
        batteries = self.room.batteries.values()
        count = Counter(b.type for b in batteries if b.stage is not Stage.ON_TRUCK and not b.out_of_service)
        return count - Counter(truck.type for truck in self.room.queue)

    @cached_property
    def in_the_rack(self) -> dict[str, float]:
        """The number of batteries of each type that stand in the rack, because there is no charger for them.

        This is worked out from the numbers of batteries and chargers, and not from where batteries are. Types
        share a charger in proportion to their numbers of batteries.
        """
        left = {name: float(self.in_the_room[name]) for name in self.site.type_named}
        for types, chargers in Counter(charger.types for charger in self.site.chargers).items():
            sharing = sum(self.in_the_room[name] for name in types)
            for name in types if sharing else ():
                left[name] -= chargers * self.in_the_room[name] / sharing
        return {name: max(round(count, 6), 0.0) for name, count in left.items()}

    @property
    def depends_on_people(self) -> bool:
        """Whether charging needs staff at set hours: the site has shifts, and more batteries than chargers.

        Batteries must then be moved from the rack to the chargers, which nobody does outside the shifts.
        """
        return bool(self.site.shifts) and any(self.in_the_rack.values())
