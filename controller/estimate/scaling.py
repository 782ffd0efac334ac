"""Scale the engine's simulated weeks up to twelve months, using the queue model's results for both."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from controller.billing.demand import demand_charges, demand_lines, ratchet_start
from controller.estimate.weeks import Sample, Seasons
from controller.simulation.outcome import Outcome
from controller.simulation.quarters import LoadSums, Quarters, RoomLoad
from controller.simulation.scenario import Scenario
from controller.simulation.sketch import Sketch
from controller.timeline.history import SLOT_S, SLOTS_PER_DAY, Stay
from controller.timeline.series import Floats, Series
from controller.timeline.wall import midnight, month_after

_WEEK_SLOTS = 7 * SLOTS_PER_DAY
_SMALL_KW = 0.1
"""Added to both sides of a ratio of peaks, so that two zero peaks give 1."""
_GROWTH = (0.7, 1.4)
"""The lowest and highest ratio of a month's planned peak to a sample week's."""
_COUNTED = (
    "trucks_delayed",
    "truck_wait_hours",
    "wait_cost",
    "battery_moves",
    "unattended_moves",
    "flat_advised",
    "unrested_taken",
    "checks_asked",
)
_COUNTED_BY_STAY = ("trucks_short", "parked_late_hours", "parked_late_cost")
_EFFORT = ("replans", "solver_seconds", "seconds")
"""The figures of computing effort, which are summed over the sample weeks and not scaled to a year."""


class PolicyYear(NamedTuple):
    """One policy's estimated year: its costs and service figures, monthly bills, and a working day's load.

    `monthly_bills` holds twelve sums of energy cost and demand charges. `day_kw` holds the chargers' mean kW
    in each of the 24 local hours.
    """

    outcome: Outcome
    monthly_bills: Floats
    """The energy cost plus the demand charges of each month."""
    day_kw: Floats
    """The chargers' mean power in each hour of a working day."""


@dataclass(frozen=True)
class Scaling:
    """Computes a policy's yearly results from the queue model, or from a few weeks that the engine simulated.

    `quarters` and `seasons` are those of `year`. `arrival` is the queue model's load for the year when
    charging on arrival. Every policy's energy is scaled to match it.
    """

    year: Scenario
    quarters: Quarters
    seasons: Seasons
    arrival: RoomLoad
    """The load of charging on arrival. Every policy's energy is scaled to match it."""

    def as_sketched(self, drawn: Sketch) -> PolicyYear:
        """Return a policy's yearly costs and service figures from `drawn`, its queue model run of the year.

        Costs are scaled to the energy of charging on arrival. No faults and no extra moves are assumed.
        """
        months, wanted = self._months(drawn.draw), self._months(self.arrival)
        month_scale, waits = wanted.kwh / np.maximum(months.kwh, 1e-9), drawn.waits_hours
        counts = {
            "trucks_delayed": len(waits),
            "truck_wait_hours": float(waits.sum()),
            "longest_wait_hours": float(waits.max(initial=0)),
            "wait_cost": drawn.wait_cost,
            "battery_moves": drawn.swaps,
            "unrested_taken": drawn.unrested,
            "parked_missed_kwh": drawn.parked.missed_kwh,
            "trucks_short": drawn.parked.trucks_short,
            "parked_late_hours": drawn.parked.late_hours,
            "parked_late_cost": drawn.parked.late_cost,
        }
        day_kw = self.quarters.by_hour(drawn.draw.load_kw, self.quarters.working)
        return self._year(
            wanted.kwh,
            months.cost * month_scale,
            months.solar_kwh * month_scale,
            months.peaks_kw,
            counts,
            day_kw,
        )

    def from_samples(self, samples: list[Sample], like: RoomLoad | None = None) -> PolicyYear:
        """Return a year's results for a policy, scaled up from the weeks that the engine simulated.

        `like` is the queue model's load for the same policy. Planning has no such model, so it is scaled
        against charging on arrival. Each month saves the same fraction of its `max_shift_saving` as the
        sample weeks that resemble it.
        """
        quarters, sketched = self.quarters, like or self.arrival
        weights = self.seasons.weights([sample.week for sample in samples])
        spans = [quarters.span(sample.week.start, sample.week.end) for sample in samples]
        parts = [quarters.part(span) for span in spans]
        draws = [sample.draw(part) for sample, part in zip(samples, parts, strict=True)]
        ran = _columns([part.sums(draw) for part, draw in zip(parts, draws, strict=True)])
        weeks = _columns([quarters.sums(sketched, span) for span in spans])
        months, wanted = self._months(sketched), self._months(self.arrival)

        # Weeks end with batteries partly charged, so compare costs for the same energy.
        week_scale, month_scale = (
            weeks.kwh / np.maximum(ran.kwh, 1e-9),
            wanted.kwh / np.maximum(months.kwh, 1e-9),
        )
        saved_share = weights @ (weeks.cost - ran.cost * week_scale) / (weights @ weeks.max_shift_saving)
        energy_cost = (months.cost - saved_share * months.max_shift_saving) * month_scale
        more_sun = (
            weights @ (ran.solar_kwh * week_scale - weeks.solar_kwh) / np.maximum(weights @ weeks.kwh, 1e-9)
        )
        solar_kwh = np.clip(months.solar_kwh * month_scale + more_sun * wanted.kwh, 0, wanted.kwh)

        peaks_kw = self._peaks_kw(
            samples, weights, ran.peaks_kw, weeks.peaks_kw, months.peaks_kw, like is None
        )
        if like is None:
            days = [part.by_hour(draw.load_kw, part.working) for part, draw in zip(parts, draws, strict=True)]
            day_kw = weights.mean(axis=0) @ np.array(days)
        else:
            day_kw = quarters.by_hour(like.load_kw, quarters.working)
        times = self._swaps / max(sum(sample.swaps for sample in samples), 1)
        counts = {name: times * sum(sample.count(name) for sample in samples) for name in _COUNTED}
        times = len(self._stays) / max(sum(sample.stays for sample in samples), 1)
        counts |= {name: times * sum(sample.count(name) for sample in samples) for name in _COUNTED_BY_STAY}
        counts["parked_missed_kwh"] = times * sum(
            sample.count("parked_needed_kwh") - sample.count("parked_delivered_kwh") for sample in samples
        )
        counts |= {name: sum(getattr(sample.after, name) for sample in samples) for name in _EFFORT}
        counts["longest_wait_hours"] = max(sample.after.longest_wait_hours for sample in samples)
        return self._year(wanted.kwh, energy_cost, solar_kwh, peaks_kw, counts, day_kw)

    @property
    def _swaps(self) -> int:
        return len(self.year.swaps_between(self.year.start, self.year.end))

    @property
    def _stays(self) -> Sequence[Stay]:
        return self.year.stays_between(self.year.start, self.year.end)

    def _months(self, draw: RoomLoad) -> "_Columns":
        return _columns([self.quarters.sums(draw, span) for span in self.seasons.spans])

    def _peaks_kw(
        self,
        samples: list[Sample],
        weights: Floats,
        ran: Floats,
        weeks: Floats,
        months: Floats,
        planned: bool,
    ) -> Floats:
        """Return the estimated peaks in kW, indexed `[month, peak]`.

        There is a peak for each demand charge, and then the overall one. Only the part that the chargers add
        above the building's peak and the contracted power is scaled. `ran` holds the engine's peaks in the
        sample weeks. `weeks` and `months` hold the queue model's, which are those of charging on arrival if
        `planned`. `weights` is `[month, sample week]`.
        """
        quarters, site = self.quarters, self.year.site
        base = np.array([quarters.peaks_without_chargers_kw(span) for span in self.seasons.spans])
        level = np.maximum(base, [*(charge.free_kw for charge in demand_charges(site)), 0.0])
        sampled = [sample.week.month for sample in samples]
        counts = np.array([quarters.counts[:, self.seasons.spans[month]].any(axis=1) for month in sampled])
        sampled_weight = weights @ counts

        def added(peaks: Floats) -> Floats:
            mean: Floats = (
                weights @ (np.maximum(peaks - level[sampled], 0) * counts) / np.maximum(sampled_weight, 1e-12)
            )
            return mean

        in_month = np.maximum(months - level, 0)
        if planned:
            # A month's peak exceeds a week's by about the same ratio as when charging on arrival.
            usual = added(np.array([self._usual_weekly_peaks_kw(month) for month in sampled]))
            own = added(ran) * np.clip((in_month + _SMALL_KW) / (usual + _SMALL_KW), *_GROWTH)
        else:
            own = in_month * (added(ran) + _SMALL_KW) / (added(weeks) + _SMALL_KW)
        own = np.where(sampled_weight > 0, own, in_month)
        peaks_kw = np.where(own > 0, level + own, np.minimum(months, level))
        # A charge on summed excesses can be above any single load, so the grid limit does not cap it.
        is_sum = np.array([*(charge.counts_each_excess for charge in demand_charges(site)), False])
        most_kw = np.maximum(site.site.grid_limit_kw or np.inf, np.maximum(base, ran[:, ~is_sum].max()))
        capped_kw: Floats = np.where(is_sum, peaks_kw, np.minimum(peaks_kw, most_kw))
        return capped_kw

    def _usual_weekly_peaks_kw(self, month: int) -> Floats:
        span = self.seasons.spans[month]
        firsts = np.linspace(span.start, span.stop - _WEEK_SLOTS, 5).astype(int)
        weeks = [self.quarters.sums(self.arrival, slice(first, first + _WEEK_SLOTS)) for first in firsts]
        usual: Floats = np.mean([week.peaks_kw for week in weeks if week.kwh], axis=0)
        return usual

    def _demand_cost(self, peaks_kw: Floats) -> Floats:
        """Return the cost of each month's demand charges, from `peaks_kw`, which is indexed `[month, peak]`.

        For a ratchet, the previous year is assumed to have had the same peaks.
        """
        site, start, end = self.year.site, self.year.start, self.year.end
        first, costs = site.local(start).date(), np.zeros(12)
        starts = np.arange(ratchet_start(site, start), end, SLOT_S)
        firsts = [midnight(site.zone, month_after(first, number)) for number in range(-12, 12)]
        month = (np.searchsorted(firsts, starts, "right") - 1) % 12
        for number, charge in enumerate(demand_charges(site)):
            if charge.counts_each_excess:
                costs += np.maximum(peaks_kw[:, number] - charge.free_kw, 0) * charge.price_per_kw
                continue
            level = Series(starts, starts + SLOT_S, peaks_kw[month, number])
            costs += [line.cost for line in demand_lines(site, level, start, end) if line.charge is charge]
        return costs

    def _year(
        self,
        kwh: Floats,
        energy_cost: Floats,
        solar_kwh: Floats,
        peaks_kw: Floats,
        counts: Mapping[str, float],
        day_kw: Floats,
    ) -> PolicyYear:
        """Assemble a year's results. `kwh`, `energy_cost`, `solar_kwh` and `peaks_kw` are by month.

        `counts` holds the year's other `Outcome` figures by name, and `day_kw` a working day's hourly load.
        """
        demand_cost, swaps, count = self._demand_cost(peaks_kw), self._swaps, defaultdict(float, counts)
        needed_kwh = float(sum(stay.kwh for stay in self._stays))
        outcome = Outcome(
            energy_kwh=float(kwh.sum()),
            energy_cost=float(energy_cost.sum()),
            solar_kwh=float(solar_kwh.sum()),
            peak_grid_kw=float(peaks_kw[:, -1].max()),
            demand_cost=float(demand_cost.sum()),
            swaps=swaps,
            trucks_delayed=min(round(count["trucks_delayed"]), swaps),
            truck_wait_hours=count["truck_wait_hours"],
            longest_wait_hours=count["longest_wait_hours"],
            wait_cost=count["wait_cost"],
            charges_completed=swaps + len(self._stays) - round(count["trucks_short"]),
            battery_moves=round(count["battery_moves"]),
            unattended_moves=round(count["unattended_moves"]),
            move_cost=max(round(count["battery_moves"]) - swaps, 0) * self.year.site.site.move_cost,
            flat_advised=round(count["flat_advised"]),
            unrested_taken=round(count["unrested_taken"]),
            checks_asked=round(count["checks_asked"]),
            unfilled_kwh=0.0,
            unfilled_cost=0.0,
            parked_needed_kwh=needed_kwh,
            parked_delivered_kwh=needed_kwh - count["parked_missed_kwh"],
            trucks_short=round(count["trucks_short"]),
            parked_late_hours=count["parked_late_hours"],
            parked_late_cost=count["parked_late_cost"],
            replans=round(count["replans"]),
            solver_seconds=count["solver_seconds"],
            seconds=count["seconds"],
            load_kw=Series.empty(),
            grid_kw=Series.empty(),
        )
        return PolicyYear(outcome, energy_cost + demand_cost, day_kw)


class _Columns(NamedTuple):
    """The energy, solar energy, cost, possible saving and peaks of several periods, as arrays by period.

    It is a list of `LoadSums`, transposed.
    """

    kwh: Floats
    solar_kwh: Floats
    cost: Floats
    max_shift_saving: Floats
    peaks_kw: Floats


def _columns(rows: list[LoadSums]) -> _Columns:
    return _Columns(*map(np.array, zip(*rows, strict=True)))
