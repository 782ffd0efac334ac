"""Simulate one scenario under several policies, and compute the lower bound on its cost."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

from controller.simulation.bound import lower_bound
from controller.simulation.cores import OnProgress, run_in_parallel
from controller.simulation.outcome import Outcome
from controller.simulation.policies import Policy
from controller.simulation.run import simulate
from controller.simulation.scenario import Scenario
from controller.simulation.timer import TimerHours
from controller.simulation.timer_search import BestTimer, best_timer


@dataclass(frozen=True)
class PolicyComparison:
    """The result of simulating one scenario under several policies.

    It holds each policy's outcome by name, the window that the policy `timer` blocked (None if that was not
    run), and a total cost that no policy can beat unless faults are injected.
    """

    outcomes: dict[str, Outcome]
    timer_hours: TimerHours | None
    lower_bound: float


def compare(
    scenario: Scenario,
    policies: Sequence[Policy],
    on_progress: OnProgress,
    on_end: Callable[[Policy, Outcome], None],
) -> PolicyComparison:
    """Simulate each policy and compute the lower bound on cost, in parallel processes.

    `on_progress` gets the fraction of the work that is done, and `on_end` each outcome as it finishes. If
    `scenario.timer_hours` is not set, the timer uses the hours that `best_timer` finds.
    """
    hours = scenario.timer_hours if "timer" in policies else None
    slowest_first = list(reversed(policies))
    jobs: list[Callable[[OnProgress], Outcome | BestTimer | float]] = [
        partial(best_timer, scenario)
        if policy == "timer" and not hours
        else partial(simulate, scenario, policy)
        for policy in slowest_first
    ]
    jobs.append(partial(_bound, scenario))
    outcomes: dict[Policy, Outcome] = {}
    bound = 0.0
    for number, result in run_in_parallel(jobs, on_progress):
        if isinstance(result, BestTimer):
            hours, outcome = result
        elif isinstance(result, Outcome):
            outcome = result
        else:
            bound = result
            continue
        outcomes[slowest_first[number]] = outcome
        on_end(slowest_first[number], outcome)
    return PolicyComparison({policy: outcomes[policy] for policy in policies}, hours, bound)


def _bound(scenario: Scenario, _: OnProgress) -> float:
    return lower_bound(scenario)
