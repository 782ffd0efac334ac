"""Resize a site's chargers and spares, and choose the smallest room that is enough."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

from controller.errors import BadInput
from controller.simulation.outcome import Outcome
from controller.simulation.scenario import Scenario
from controller.site.fleet import Charger
from controller.site.load import stand_in_host
from controller.site.model import Site


@dataclass(frozen=True)
class Trial:
    """The result of simulating a site with one number of chargers and spares, to find how many it needs.

    `site` is the resized site, and `stays` the number of times that a truck parked or topped up.
    """

    site: Site
    outcome: Outcome
    stays: int = 0
    """The number of times that a truck parked or topped up."""

    @property
    def charged_percent(self) -> float:
        """The percentage of parked trucks that left with at least 95% of their need. 100 if none parked."""
        return 100 - 100 * self.outcome.trucks_short / max(self.stays, 1)

    @property
    def chargers(self) -> int:
        return len(self.site.chargers)

    @property
    def spares(self) -> int:
        return sum(spares_of(self.site).values())


def spares_of(site: Site) -> dict[str, int]:
    return {k.name: k.spare_count for k in site.swap_room.battery_types}


def fixed_chargers(site: Site) -> list[Charger]:
    """Return the chargers that serve only parked trucks, whose number a search for the room's size keeps.

    The list is empty at a site with no swapped batteries, where all chargers are resized.
    """
    return [c for c in site.chargers if c.name in site.parking.dedicated and site.swap_room.battery_types]


def resized(scenario: Scenario, chargers: int, spares: int) -> Scenario:
    """Return the scenario with these total numbers of chargers and spare batteries.

    Chargers keep the site's proportions, apart from `fixed_chargers`. So do spares, unless a type has none:
    then they are divided in proportion to the swaps.

    The chargers are renamed C1, C2 and so on, and get stand-in hosts. Raises `BadInput` if `chargers` is too
    few to keep the fixed ones and one of each other kind.
    """
    site, fixed = scenario.site, fixed_chargers(scenario.site)
    alike: dict[object, list[Charger]] = defaultdict(list)
    for charger in site.chargers:
        if charger not in fixed:
            alike[frozenset(charger.types), charger.solar].append(charger)
    if chargers < len(alike) + len(fixed):
        kept = f", beside the {len(fixed)} for parked trucks alone" * bool(fixed)
        raise BadInput(
            f"--chargers {chargers} is too few: the site has {len(alike)} kinds, and each needs one{kept}"
        )
    counts = _apportion(chargers - len(fixed), [len(group) for group in alike.values()], least=1)
    chosen = [
        group[n % len(group)]
        for group, count in zip(alike.values(), counts, strict=True)
        for n in range(count)
    ]
    row, renamed = list[Charger](), dict[str | None, str]()
    for number, charger in enumerate([*chosen, *fixed]):
        name, truck = f"C{number + 1}", None if charger.name in renamed else charger.truck
        renamed.setdefault(charger.name, name)
        row.append(charger.model_copy(update={"name": name, "host": stand_in_host(number), "truck": truck}))

    weights, swaps = spares_of(site), Counter(swap.type for swap in scenario.swaps)
    if not all(weights.values()):
        weights = {name: swaps[name] for name in weights}
    shares = dict(zip(weights, _apportion(spares, list(weights.values()), least=0), strict=True))
    kinds = tuple(kind.model_copy(update={"spares": shares.get(kind.name, 0)}) for kind in site.battery_types)
    return replace(
        scenario,
        site=site.with_tables(chargers=tuple(row), battery_types=kinds),
        stays=[replace(stay, charger=renamed.get(stay.charger)) for stay in scenario.stays],
    )


def smallest(trials: Sequence[Trial], served_percent: float) -> Trial | None:
    """Return the simulated room size with the fewest chargers plus spares that is enough, or None.

    A size is enough if `served_percent` of the swaps need no wait, and the same percentage of parked trucks
    leave with at least 95% of their need. Ties go to the cheapest.
    """
    enough = [
        trial
        for trial in trials
        if min(trial.outcome.served_at_once_percent, trial.charged_percent) >= served_percent
    ]
    return min(
        enough, key=lambda trial: (trial.chargers + trial.spares, trial.outcome.total_cost), default=None
    )


def _apportion(total: int, weights: Sequence[int], least: int) -> list[int]:
    """Apportion `total` by the weights with the Sainte-Laguë method, giving each at least `least`.

    With this method, no count falls when the total rises.
    """
    counts = [least] * len(weights)
    for _ in range(total - sum(counts)):
        counts[max(range(len(counts)), key=lambda index: weights[index] / (counts[index] + 0.5))] += 1
    return counts
