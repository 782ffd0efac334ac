"""Starting plans that need no solver: the previous plan and the greedy passes, each computed on demand."""

import contextlib
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import NamedTuple

from controller.planning.evaluator import Evaluation, evaluate_with
from controller.planning.greedy import greedy_counts
from controller.planning.layout import Counts, Layout
from controller.planning.naming import IN_ORDER, name_charges
from controller.planning.pricing import Costed, cost_of
from controller.planning.problem import Charge, InvalidPlan, Method
from controller.planning.quotes import TIE


class Priced(NamedTuple):
    """A plan's charges on named chargers, their evaluated costs, and the method (greedy or optimal) used."""

    method: Method
    charges: tuple[Charge, ...]
    price: Evaluation


def assigned_plan(layout: Layout, method: Method, counts: Counts, previous: Sequence[Charge]) -> Priced:
    """Assign batteries and chargers to the aggregated plan `counts`, and evaluate the resulting charges.

    Batteries keep their places in `previous` where they can. Raises `InvalidPlan` if a rule is broken.
    """
    return _priced(layout, method, name_charges(layout, counts, previous))


def _priced(layout: Layout, method: Method, charges: tuple[Charge, ...]) -> Priced:
    return Priced(method, charges, evaluate_with(layout.problem, layout.supply, layout.shortage, charges))


class Drafts:
    """Makes the starting plans for the exact search, by greedy passes, and keeps the cheapest so far.

    The constructor prices the `previous` plan if that is still valid, and runs `passes` passes, or all if
    None. On a tie the earlier plan is kept, so the previous plan wins.
    """

    def __init__(self, layout: Layout, previous: Sequence[Charge], passes: int | None) -> None:
        self.layout, self.previous = layout, previous
        previous_counts = layout.count(previous)
        self._passes = greedy_counts(layout, previous_counts)
        self._cheapest: Costed | None = None
        self._named: Priced | None = None
        # `count` drops charges that do not fit this problem, which is a quicker test than evaluating them.
        if previous and previous_counts.total() == len(previous):
            with contextlib.suppress(InvalidPlan):
                self._named = _priced(layout, "greedy", tuple(sorted(previous, key=IN_ORDER)))
                self._cheapest = Costed(previous_counts, self._named.price.cost)
        self.make(passes)

    def make(self, passes: int | None = None) -> None:
        """Run `passes` more greedy passes, or all remaining ones if None, and keep the cheapest plan."""
        for counts in islice(self._passes, passes):
            draft = Costed(counts, cost_of(self.layout, counts))
            if self._cheapest is None or draft.cost < self._cheapest.cost - TIE:
                self._cheapest, self._named = draft, None

    def further(self) -> Iterator[Costed]:
        """Run the remaining greedy passes, and yield the new cheapest plan, or nothing if none was better.

        This is a generator, so the passes run only if the caller iterates.
        """
        before = self._cheapest
        self.make()
        if self._cheapest is not None and self._cheapest is not before:
            yield self._cheapest

    def cheapest_in(self, layout: Layout) -> Costed | None:
        """Return the cheapest starting plan so far and its cost, or None if there is no plan yet.

        The plan is given as counts of charges by the groups and pools of `layout`, which may aggregate the
        problem differently from the layout that the plan was made in.
        """
        if layout is self.layout:
            return self._cheapest
        best = self.best()
        return None if best is None else Costed(layout.count(best.charges), best.price.cost)

    def best(self, method: Method = "greedy") -> Priced | None:
        """Return the cheapest starting plan so far, with named chargers and its costs, or None without one.

        `method` only labels the result. No further pass is run.
        """
        if self._named is None and self._cheapest is not None:
            self._named = assigned_plan(self.layout, method, self._cheapest.counts, self.previous)
        return None if self._named is None else self._named._replace(method=method)
