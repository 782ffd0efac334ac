"""Make the estimate: model the year as a queue, simulate some weeks with the engine, and scale them up."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from statistics import fmean
from typing import Literal, NamedTuple

from controller.estimate.best_timer import best_timers
from controller.estimate.equipment import equipment_needed, shares_chargers
from controller.estimate.inputs import Inputs
from controller.estimate.margin import Margin, MarginTrial
from controller.estimate.scaling import PolicyYear, Scaling
from controller.estimate.weeks import Sample, Seasons, Week, WeekRun, scenario_of, sketch_of
from controller.estimate.work import work_of
from controller.forecast.memory import RECALL_S
from controller.simulation.cores import OnProgress, run_in_parallel
from controller.simulation.policies import Policy
from controller.simulation.quarters import Quarters
from controller.simulation.scenario import Scenario
from controller.simulation.sketch import Sketch
from controller.simulation.timer import TimerHours
from controller.timeline.series import Floats

UNEVENNESS = 2.0
WORK_UNCERTAINTY = 0.15
"""The range of the saving allows for this fraction less or more work."""
TOO_SMALL_SHARE = 0.02
"""A room is too small if trucks wait at more than this fraction of swaps, or leave short after this
fraction of their nights, even charging on arrival."""
NOTICEABLE_SHARE = 0.03
"""The smallest difference that counts, as a fraction of the bill. Less is within the method's error."""
_RARE_WAITS_SHARE = 0.002
_VISITS_SAMPLED, _MOST_WEEKS = 700, 4

Verdict = Literal["too_small", "nothing_to_gain", "timer", "planning"]


class SavingRange(NamedTuple):
    """The low, expected and high yearly saving of planning against charging on arrival, in money.

    The range allows for less or more work, and for uneven work.
    """

    low: float
    expected: float
    high: float


class Uneven(NamedTuple):
    """What planning saves against charging on arrival in a year of uneven work, and what waiting it adds.

    In that year, the work varies `UNEVENNESS` times as much as usual. `spares_needed` is for charging on
    arrival: the spares of each type with which no truck would wait.
    """

    saving: float
    more_wait_hours: float
    more_wait_cost: float
    spares_needed: Mapping[str, int]


@dataclass(frozen=True)
class Estimate:
    """The result of `chargeroom estimate`: a year's costs when charging on arrival, by timer and by plan.

    It also holds the range of the saving, the timer's hours and the rush margin's cost, and gives the
    verdict. On arrival, `delayed_share` is the fraction of swaps with a wait, and `short_share` that of
    nights after which a parked truck is short. `day_price` and `day_sun_kw` are a working day's hourly means.
    `margin` is None if the room is too small.
    """

    inputs: Inputs
    arrival: PolicyYear
    timer: PolicyYear
    planned: PolicyYear
    timer_hours: Mapping[str, TimerHours]
    """The blocked window of each type for which a timer saves money."""
    saving: SavingRange
    uneven: Uneven
    margin: Margin | None
    """The cost and effect of the rush margin, or None for a room that is too small."""
    delayed_share: float
    """The fraction of swaps at which a truck waits, when charging on arrival."""
    short_share: float
    """The fraction of their nights after which parked trucks leave short, when charging on arrival."""
    weeks: list[Week]
    day_price: Floats
    day_sun_kw: Floats
    """This and `day_price` are the means for each hour of a working day."""

    @property
    def policies(self) -> dict[str, PolicyYear]:
        return {"arrival": self.arrival, "timer": self.timer, "planned": self.planned}

    @property
    def timer_saving(self) -> float:
        return self.arrival.outcome.total_cost - self.timer.outcome.total_cost

    @property
    def verdict(self) -> Verdict:
        noticeable = NOTICEABLE_SHARE * abs(self.arrival.outcome.total_cost)
        if max(self.delayed_share, self.short_share) > TOO_SMALL_SHARE:
            return "too_small"
        if max(self.saving.expected, self.timer_saving) <= noticeable:
            return "nothing_to_gain"
        is_close = self.saving.expected - self.timer_saving <= noticeable
        return "timer" if self.timer_hours and is_close else "planning"


def estimate(inputs: Inputs, on_progress: OnProgress, on_run: Callable[[int, int], None]) -> Estimate:
    """Estimate a year's costs when charging on arrival, by timer and by plan.

    The sample weeks are simulated in parallel processes, and the call blocks until they end. `on_progress`
    gets the fraction of that work that is done. `on_run` is called with the number of simulations that have
    finished, and the total number.
    """
    year, quarters = inputs.year, Quarters.of(inputs.year)
    seasons, arrival = Seasons(year, quarters, inputs.months), sketch_of(year, quarters)
    weeks = seasons.weeks(_weeks_needed(year, seasons, arrival))
    baseline_weeks = _baseline_weeks(year, arrival, weeks)
    # A simulation has one timer for the whole room, so timers by type need the queue model alone.
    hours, timer = best_timers(year, quarters, seasons, weeks, arrival, by_type=not baseline_weeks)
    work = work_of(year.site, year.start - RECALL_S, year.end, inputs.seed, UNEVENNESS)
    uneven_year = replace(year, swaps=work.swaps, stays=work.stays)

    def run(policy: Policy, week: Week, of: Scenario = year) -> WeekRun:
        return WeekRun(scenario_of(of, week, hours[min(hours)] if policy == "timer" else None), week, policy)

    planned_runs = [run("optimal", week) for week in weeks]
    arrival_runs = [run("arrival", week) for week in baseline_weeks]
    timer_runs = [run("timer", week) for week in baseline_weeks if hours]
    uneven_runs = [run("arrival", weeks[0], uneven_year), run("optimal", weeks[0], uneven_year)]
    trial = None if _is_far_too_small(arrival) else MarginTrial(year, weeks[0], hours)
    runs = [*planned_runs, *arrival_runs, *timer_runs, *uneven_runs, *(trial.runs if trial else ())]
    ended = _run_all(runs, on_progress, on_run)
    steady = Scaling(year, quarters, seasons, arrival.draw)

    def baseline(its_runs: list[WeekRun], drawn: Sketch) -> PolicyYear:
        samples = [ended[each] for each in its_runs]
        return steady.from_samples(samples, drawn.draw) if samples else steady.as_sketched(drawn)

    on_arrival = baseline(arrival_runs, arrival)
    planned = steady.from_samples([ended[each] for each in planned_runs])
    expected = on_arrival.outcome.total_cost - planned.outcome.total_cost
    # The uneven year's arrival cost comes only from the queue model, so add that model's error in the steady
    # year.
    sketch_error = _cost_without_waiting(on_arrival) - _cost_without_waiting(steady.as_sketched(arrival))
    uneven = _when_uneven(steady, uneven_year, sketch_error, *(ended[each] for each in uneven_runs))
    ends = [
        saved * (1 + more)
        for saved in (expected, uneven.saving)
        for more in (-WORK_UNCERTAINTY, WORK_UNCERTAINTY)
    ]
    found = Estimate(
        inputs,
        arrival=on_arrival,
        timer=baseline(timer_runs, timer) if hours else on_arrival,
        planned=planned,
        timer_hours=hours,
        saving=SavingRange(min(ends), expected, max(ends)),
        uneven=uneven,
        margin=trial.result(ended, ended[planned_runs[0]], steady) if trial else None,
        delayed_share=_delayed_share(steady, arrival, on_arrival, baseline_weeks),
        short_share=arrival.parked.short_share,
        weeks=sorted(weeks),
        day_price=quarters.by_hour(quarters.price, quarters.working),
        day_sun_kw=quarters.by_hour(quarters.spare_sun_kw, quarters.working),
    )
    return without_a_useless_timer(replace(found, margin=None) if found.verdict == "too_small" else found)


def without_a_useless_timer(found: Estimate) -> Estimate:
    """Return the estimate with the results on arrival in place of the timer's, if the timer saves nothing.

    `timer_hours` is then empty. The queue model chose the timer's hours, and the engine may have shown that
    they do not pay.
    """
    if found.timer_saving > 0:
        return found
    if margin := found.margin:
        margin = replace(margin, waits={**margin.waits, "timer": margin.waits["arrival"]})
    return replace(found, timer=found.arrival, timer_hours={}, margin=margin)


def _run_all(
    runs: list[WeekRun], on_progress: OnProgress, on_run: Callable[[int, int], None]
) -> dict[WeekRun, Sample]:
    slowest_first = sorted(dict.fromkeys(runs), key=lambda run: run.policy != "optimal")
    ended: dict[WeekRun, Sample] = {}
    for number, sample in run_in_parallel(slowest_first, on_progress):
        ended[slowest_first[number]] = sample
        on_run(len(ended), len(slowest_first))
    return ended


def _delayed_share(steady: Scaling, arrival: Sketch, on_arrival: PolicyYear, ran: list[Week]) -> float:
    """Return the estimated fraction of the year's swaps at which a truck waits, when charging on arrival.

    The engine's figure is raised by what the queue model finds in busy seasons outside the sample weeks.
    `arrival` is that model's year, and `ran` the weeks in which the engine simulated charging on arrival.
    `on_arrival` is the year that was scaled from those weeks. `steady` supplies the scenario.
    """
    seen = [sketch_of(steady.year, steady.quarters, week=week).delayed_share for week in ran]
    unseen = max(arrival.delayed_share - fmean(seen), 0) if seen else 0
    return min(1 - on_arrival.outcome.served_at_once_percent / 100 + unseen, 1)


def _is_far_too_small(arrival: Sketch) -> bool:
    return max(arrival.delayed_share, arrival.parked.short_share) > 5 * TOO_SMALL_SHARE


def _weeks_needed(year: Scenario, seasons: Seasons, arrival: Sketch) -> int:
    """Return how many sample weeks the estimate simulates with the engine, from one to four.

    A small fleet gets more, as its weeks vary more and run faster. A room that is far too small gets one.
    """
    if _is_far_too_small(arrival):
        return 1
    visits = year.visits_between(year.start, year.end)
    return min(max(round(_VISITS_SAMPLED * 52 / visits), 2 if seasons.differ else 1), _MOST_WEEKS)


def _baseline_weeks(year: Scenario, arrival: Sketch, weeks: list[Week]) -> list[Week]:
    """Return those of the sample `weeks` in which the engine must also simulate arrival and the timer.

    That is all of them if trucks wait at over 0.2% of the swaps in `arrival`, the queue model's year. It is
    the first half, and at least one, if that model is inexact for this room, as under a grid limit or with
    more spares than chargers. Otherwise it is none.
    """
    site = year.site
    if arrival.delayed_share > _RARE_WAITS_SHARE:
        return weeks  # Waiting varies so much that policies must be compared on the same swaps.
    has_rack = sum(kind.spare_count for kind in site.battery_types) > len(site.chargers) - len(
        site.parking.dedicated
    )
    has_mixed_supply = site.solar and len({charger.solar for charger in site.chargers}) > 1
    is_inexact = has_rack or has_mixed_supply or site.site.grid_limit_kw or shares_chargers(site)
    return weeks[: max(len(weeks) // 2, 1)] if is_inexact else []


def _when_uneven(
    steady: Scaling, year: Scenario, sketch_error: float, on_arrival: Sample, planned: Sample
) -> Uneven:
    """Return planning's yearly saving and extra waiting against charging on arrival, when work is uneven.

    `steady` scales the usual year. `year` has the uneven work, and both samples are of the same week of it.
    `sketch_error` is the usual year's cost on arrival less the queue model's, and is added to the saving.
    """
    arrival = sketch_of(year, steady.quarters)
    rough = replace(steady, year=year, arrival=arrival.draw)
    by_plan, by_arrival = (rough.from_samples([sample]).outcome for sample in (planned, on_arrival))
    # No plan is quicker than charging on arrival. If it seems so, that comes from the warm-up day.
    more_wait_cost = max(by_plan.delay_cost - by_arrival.delay_cost, 0)
    on_the_bill = _cost_without_waiting(rough.as_sketched(arrival)) - (
        by_plan.total_cost - by_plan.delay_cost
    )
    return Uneven(
        saving=on_the_bill + sketch_error - more_wait_cost,
        more_wait_hours=max(by_plan.delay_hours - by_arrival.delay_hours, 0),
        more_wait_cost=more_wait_cost,
        spares_needed={name: needed.spares for name, needed in equipment_needed(year).items()},
    )


def _cost_without_waiting(way: PolicyYear) -> float:
    return way.outcome.total_cost - way.outcome.delay_cost
