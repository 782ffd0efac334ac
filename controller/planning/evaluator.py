"""Validate and price a plan without a solver. Every plan is checked here, whichever method made it."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache, partial
from itertools import pairwise
from operator import itemgetter

import numpy as np

from controller.planning.energy import SLACK_KWH, Supply, drawn_kwh
from controller.planning.lateness import (
    charges_needed,
    delay_cost,
    left_empty_cost,
    profile_of,
    shortage_costs,
)
from controller.planning.loading import held_from
from controller.planning.problem import BatteryType, Charge, Floats, Ints, InvalidPlan, Problem, Series


@dataclass(frozen=True, eq=False)
class Evaluation:
    """A valid plan's costs, and the solar and grid kWh that it uses in each band.

    `cost` is the sum of `energy_cost`, `delay_cost` for waiting trucks, and `penalty_cost` for batteries that
    start late or stay empty. `energy_cost` includes demand charges. It and the kWh also cover the running
    charges.
    """

    cost: float
    energy_cost: float
    """The cost of the energy for planned and running charges, including demand charges."""
    delay_cost: float
    penalty_cost: float
    """The penalties for batteries that are left empty or start after their deadline."""
    solar_kwh: Floats
    grid_kwh: Floats
    """The energy from the grid in each band, including that of running charges."""


def evaluate(problem: Problem, charges: Iterable[Charge]) -> Evaluation:
    """Check a plan's charges against the problem's rules, and return their costs and kWh in each band.

    Raises `InvalidPlan` with the rule that they break, such as a busy charger or the grid limit.
    """
    occupancy = _Occupancy(problem, charges)
    return _price(
        occupancy, Supply(problem), [shortage_costs(problem, kind) for kind in problem.battery_types]
    )


def evaluate_with(
    problem: Problem, supply: Supply, shortage: list[Floats], charges: Iterable[Charge]
) -> Evaluation:
    """Check and price a plan's charges, or raise `InvalidPlan` with the rule that they break.

    This is a faster `evaluate`, for callers that already have the problem's `supply` and, in `shortage`, each
    battery type's `shortage_costs`.
    """
    return _price(_Occupancy(problem, charges), supply, shortage)


def _price(occupancy: "_Occupancy", supply: Supply, shortage: list[Floats]) -> Evaluation:
    problem = occupancy.problem
    waiting_cost = sum(map(delay_cost, shortage, occupancy.ready), 0.0)
    penalty_cost = sum(
        (_penalty_cost(problem, k, occupancy.of_type[k.name]) for k in problem.battery_types), 0.0
    )
    bill = supply.bill(occupancy.load_kwh.sum(axis=0), occupancy.load_kwh[1])
    over = bill.grid_kwh > supply.limit_kwh + SLACK_KWH
    if over.any():
        raise InvalidPlan(f"band {over.argmax() + 1} is over the grid limit")
    cost = bill.cost + waiting_cost + penalty_cost
    return Evaluation(cost, bill.cost, waiting_cost, penalty_cost, bill.solar_kwh, bill.grid_kwh)


class _Occupancy:
    """Checks a plan's charges, and works out each charger's busy bands, the load, and the ready bands.

    The constructor does all this, and raises `InvalidPlan` if the charges break a rule.
    """

    def __init__(self, problem: Problem, charges: Iterable[Charge]) -> None:
        self.problem = problem
        self.chargers = {charger.name: charger for charger in problem.chargers}
        self.held_from = cache(partial(held_from, problem))
        self.spans: dict[str, list[tuple[int, int, str | None]]] = defaultdict(list)
        self.load_kwh = np.zeros((2, problem.bands))  # row 0: non-solar chargers; row 1: solar chargers
        self.of_type: dict[str, list[Charge]] = {kind.name: [] for kind in problem.battery_types}
        for charge in charges:
            if charge.type not in self.of_type:
                raise InvalidPlan(f"{charge}: no such battery type")
            self.of_type[charge.type].append(charge)
        self.ready: list[list[int]] = []
        for kind in problem.battery_types:
            _check_counts(kind, self.of_type[kind.name])
            self.ready.append(self._place(kind, self.of_type[kind.name]))
        self._check_chargers()

    def _place(self, kind: BatteryType, charges: list[Charge]) -> list[int]:
        """Record one type's charges and their load, and return the band in which each battery is ready.

        Raises `InvalidPlan` if a charge breaks a rule.
        """
        empties = {battery.id: battery for battery in kind.empties}
        loads: dict[tuple[float, ...], list[int]] = defaultdict(list)
        ready, bands, shifted = [], self.problem.bands, self.problem.elapsed > 0
        for charge in charges:
            start, charger = charge.start, self.chargers.get(charge.charger)
            battery = None if charge.battery is None else empties.get(charge.battery)
            profile = profile_of(kind, battery)
            end = start + len(profile) + (start == 1 and shifted)
            if charger is None or kind.name not in charger.types:
                raise InvalidPlan(f"{charge}: no such charger fits the type")
            if start < 1 or end > bands + 1:
                raise InvalidPlan(f"{charge}: outside the horizon")
            brought_in = battery.brought_in if battery else 1
            first = start if battery and battery.charger else self.held_from(brought_in)[start]
            if first < charger.free_from or not charger.closed.isdisjoint(range(first, end)):
                raise InvalidPlan(f"{charge}: the charger is busy")
            if charge.battery is not None and battery is None:
                raise InvalidPlan(f"{charge}: no such empty battery")
            if battery and battery.charger not in (None, charger.name):
                raise InvalidPlan(f"{charge}: the battery is on {battery.charger}")
            if battery and start < battery.earliest:
                raise InvalidPlan(f"{charge}: the battery cannot start before band {battery.earliest}")
            self.spans[charger.name].append((first, end, charge.battery))
            loads[tuple(profile)].append(bands * charger.solar + start - 1)
            ready.append(start + len(profile) + kind.rest_bands)
        for profile, places in loads.items():
            self._add_load(profile, np.bincount(places, minlength=2 * bands).reshape(2, bands))
        return ready

    def _add_load(self, profile_kwh: Series, started: Ints) -> None:
        for load_kwh, counts in zip(self.load_kwh, started, strict=True):
            if counts[0]:
                kwh = drawn_kwh(profile_kwh, 1, self.problem.elapsed)
                load_kwh[: len(kwh)] += counts[0] * kwh
            if counts[1:].any():
                load_kwh[1:] += np.convolve(counts[1:], profile_kwh)[: len(counts) - 1]

    def _check_chargers(self) -> None:
        for name, spans in self.spans.items():
            spans.sort(key=itemgetter(0))
            for (_, end, _), (start, _, _) in pairwise(spans):
                if start < end:
                    raise InvalidPlan(f"{name} has two charges in band {start}")
        for kind in self.problem.battery_types:
            for battery in kind.empties:
                if battery.charger in self.spans and self.spans[battery.charger][0][2] != battery.id:
                    raise InvalidPlan(f"{battery.charger} is blocked by {battery.id} until that is charged")


def _check_counts(kind: BatteryType, charges: list[Charge]) -> None:
    needed = charges_needed(kind)
    if needed not in (None, len(charges)):
        raise InvalidPlan(f"{kind.name} has {len(charges)} charges, and its requests need {needed}")
    for battery, count in Counter(charge.battery for charge in charges).items():
        if battery is not None and count > 1:
            raise InvalidPlan(f"{battery} is charged twice")
    starts = sorted(charge.start for charge in charges if charge.battery is None)
    arrivals = sorted(kind.arrivals)
    if len(starts) > len(arrivals) or any(s < arrival for s, arrival in zip(starts, arrivals, strict=False)):
        raise InvalidPlan(f"a charge of {kind.name} starts before its battery arrives")


def _penalty_cost(problem: Problem, kind: BatteryType, charges: list[Charge]) -> float:
    starts = {charge.battery: charge.start for charge in charges if charge.battery is not None}
    cost = (len(kind.arrivals) - len(charges) + len(starts)) * left_empty_cost(kind, kind.profile_kwh)
    for battery in kind.empties:
        if battery.id not in starts:
            cost += left_empty_cost(kind, profile_of(kind, battery))
        if battery.latest is not None:
            cost += problem.overdue_cost * max(0, starts.get(battery.id, problem.bands + 1) - battery.latest)
    return cost
