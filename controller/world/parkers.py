"""Simulated drivers who park their trucks at chargers. They read no display, and report only a deadline."""

import datetime as dt

from controller.timeline.history import Stay
from controller.world.agenda import Pause, Routine
from controller.world.interface import OperatorInterface
from controller.world.world import Departure, World
from drivers.simulated.pack import Pack
from drivers.units import HOUR, MINUTE


class Parkers:
    """The simulated drivers of parked trucks, who plug in at a charger and later drive away.

    Each truck's delivered energy and lateness are added to the world's score.
    """

    def __init__(self, world: World, interface: OperatorInterface, replug_s: float = MINUTE) -> None:
        """Set up the drivers who park trucks in `world`, and who report deadlines through `interface`.

        `replug_s` is the seconds from unplugging a spare battery to plugging in the truck.
        """
        self._replug_s = replug_s
        self._world, self._interface, self._chance = world, interface, world.chance("parkers")
        self._taken: set[str] = set()
        """The chargers at which a truck stands."""

    def park(self, stay: Stay) -> Routine[None]:
        """Simulate one stay from now on: plug the truck in, unplug it, and add its departure to the score.

        The stay's times are shifted so that it begins now. A spare on the charger is moved to the rack. Only
        a stay with a `needed_at` is reported, by a `parked` event. The truck stays unplugged if the driver
        forgets, or if no charger is free.
        """
        world, kind = self._world, self._world.site.type_named[stay.type]
        came, pack = world.clock.steady(), Pack(kind.profile_kwh, kind.name, empty_soc=kind.empty_soc)
        pack.drain_by(stay.kwh)
        leaves, rest_s = came + stay.unplugged - stay.plugged_in, kind.required_rest_hours * HOUR
        due, pack.since = max(leaves - rest_s, came + pack.missing_s), came
        world.parked[pack] = stay
        is_forgotten = self._chance.random() < world.faults.unplugged_share
        name = None if is_forgotten else self._charger_for(stay)
        if name:
            self._taken.add(name)
            yield from self._plug_in(stay, pack, name)
            # No charge could have started while the driver was unplugging a spare.
            due = max(due, world.clock.steady() + pack.missing_s)
        yield Pause(max(leaves - world.clock.steady(), 0.0))
        if name:
            self._taken.discard(name)
            world.lift(pack)
        del world.parked[pack]
        full_at = pack.since if pack.is_full else leaves + pack.missing_s
        delivered_kwh = max(stay.kwh - pack.missing_kwh, 0.0)
        world.score.departures.append(Departure(stay, name, delivered_kwh, max(full_at - due, 0.0)))

    def _charger_for(self, stay: Stay) -> str | None:
        """Return the name of the charger at which a simulated driver parks, or None if trucks hold all.

        Of the chargers that fit the truck, the driver prefers the one that `stay` names, then the truck's
        own, and then one that is nobody's own and that holds no spare.
        """
        world, site = self._world, self._world.site

        def rank(name: str) -> tuple[bool, ...]:
            spare, owner = world.spare_on(name), site.charger_named[name].truck
            needs_no_report = (
                name in site.parking.places or site.charger_named[name].capabilities.detects_battery
            )
            return (
                name != stay.charger,
                owner is None or owner != stay.truck,
                owner is not None,
                not needs_no_report,
                spare is not None and not spare.is_full,
                not world.is_vacant(name),
                name not in site.parking.places,
            )

        fitting = (
            name for name, kinds in site.parking.fitting.items() if site.type_named[stay.type] in kinds
        )
        return min((name for name in fitting if name not in self._taken), key=rank, default=None)

    def _plug_in(self, stay: Stay, pack: Pack, name: str) -> Routine[None]:
        world = self._world
        needed_at = world.clock.now() + (stay.needed_at or 0.0) - stay.plugged_in
        while spare := world.spare_on(name):
            world.lift(spare)
            world.shelve(spare, as_charged=spare.is_full)
            world.score.moves += 1
            yield Pause(self._replug_s)
        world.touch(name).plug(pack)
        if stay.needed_at is not None:
            when = dt.datetime.fromtimestamp(needed_at, dt.UTC).isoformat()
            told = {"truck": stay.truck, "type": stay.type, "kwh": stay.kwh, "needed_at": when}
            self._interface.send("parked", charger=name, **told)
