"""What it costs when batteries are ready late, start late, or are left empty."""

import numpy as np

from controller.planning.problem import BatteryType, EmptyBattery, Floats, Problem, Series


def charges_needed(kind: BatteryType) -> int | None:
    """Return how many charges a plan must contain for this type, or None if charges are optional."""
    if kind.left_empty_cost is not None:
        return None
    requests = len(kind.requests if kind.demand is None else kind.demand)
    return max(0, requests - kind.charged - len(kind.maturing))


def shortage_costs(problem: Problem, kind: BatteryType) -> Floats:
    """Return the expected waiting costs of one battery type, as a matrix `[k, band]`.

    An entry is the cost incurred in that band if the plan's (k + 1)-th battery is not ready by then. It never
    increases with k. Column 0 is the time before band 1, and where charges are required the columns may run
    past the horizon. Known requests are treated as probabilities of 0 and 1.

    Raises `ValueError` if `kind.demand` has the wrong shape or a value that is not finite.
    """
    last = problem.bands
    if kind.left_empty_cost is None:
        # Every request is served, so lateness runs on until the last battery has rested.
        last = max(last + kind.rest_bands, max(kind.maturing, default=0))
    bands = np.arange(last + 1)
    if kind.demand is None:
        come = (np.sort(kind.requests)[:, None] <= bands).astype(float)
    else:
        demand = np.asarray(kind.demand, dtype=float)
        if demand.size and demand.shape[1:] != (problem.bands,):
            raise ValueError(f"the demand for {kind.name} needs one column for each band")
        if not np.isfinite(demand).all():
            raise ValueError(f"the demand for {kind.name} has a value that is not a finite number")
        demand = demand.reshape(-1, problem.bands)
        come = np.zeros((len(demand), last + 1))
        come[:, 1 : problem.bands + 1], come[:, problem.bands + 1 :] = demand, demand[:, -1:]
    stock = kind.charged + np.searchsorted(np.sort(kind.maturing), bands, side="right")
    request = np.arange(max(0, len(come) - kind.charged))[:, None] + stock
    # Past the last request, `take` clips to the zero at the end.
    costs: Floats = kind.delay_cost * np.append(come, 0).take(request * (last + 1) + bands, mode="clip")
    return costs


def delay_cost(shortage: Floats, ready: list[int]) -> float:
    """Return one type's total waiting cost, from its `shortage_costs` and each charge's ready band."""
    ready_by = np.array(sorted(ready)).searchsorted(np.arange(shortage.shape[1]), side="right")
    return float(shortage[np.arange(len(shortage))[:, None] >= ready_by].sum())


def cost_of_no_charges(problem: Problem, kind: BatteryType) -> float:
    """Return the penalties that one type incurs if none of its batteries is charged.

    They are those for leaving each battery empty and for missing its deadline. Waiting trucks are not
    counted.
    """
    full = left_empty_cost(kind, kind.profile_kwh)
    cost = len(kind.arrivals) * full
    for battery in kind.empties:
        cost += full if battery.profile_kwh is None else left_empty_cost(kind, battery.profile_kwh)
        if battery.latest is not None:
            cost += problem.overdue_cost * max(0, problem.bands + 1 - battery.latest)
    return cost


def profile_of(kind: BatteryType, battery: EmptyBattery | None) -> Series:
    """Return the kWh in each band of the battery's charge: its own profile, or else its type's."""
    return kind.profile_kwh if battery is None or battery.profile_kwh is None else battery.profile_kwh


def left_empty_cost(kind: BatteryType, profile_kwh: Series) -> float:
    """Return the penalty for leaving out a charge with this profile: the type's, scaled by its energy.

    The type's penalty is for a charge with the type's own profile. The result is 0 if the type has none.
    """
    full_kwh = sum(kind.profile_kwh)
    return float((kind.left_empty_cost or 0.0) * (sum(profile_kwh) / full_kwh if full_kwh else 1))
