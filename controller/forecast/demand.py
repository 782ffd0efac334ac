"""Forecast how many trucks of each type will have come by each band, as chances rather than one number."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from controller import tuning
from controller.forecast.fleet import ShiftChanges, fleet_size, most_swaps
from controller.forecast.memory import Memory
from controller.forecast.rush import ExtraShift, Pace, Workload, extra_shift_of, pace_of
from controller.forecast.spread import Spans, count_of, lead_times_open, swaps_since, typical_window
from controller.forecast.trucks import trucks_due
from controller.forecast.week import Usual, usual_swaps
from controller.site.fleet import BatteryType
from controller.site.model import Site
from controller.timeline.history import SLOT_S, SLOTS_PER_DAY
from controller.timeline.series import Floats
from drivers.units import DAY

_PAST_DAYS = 14
_RECENT = slice((_PAST_DAYS - 1) * SLOTS_PER_DAY, None)
"""The quarter hours from a day ago onwards."""
_BEYOND_HORIZON_S = 3 * DAY
"""Extra work on a Friday evening shows in the usual swaps of Monday morning."""


class RushBasis(NamedTuple):
    """The forecast data from which one battery type's rush margin is sized, and a rush is detected.

    It has the extra swaps that more work or an extra shift would bring, how recent swaps compare with the
    usual ones, and in `running_swaps` the usual swaps of a shift change that is running now. For each band,
    `opens` is the last moment to start a charge for it, and `spread` the standard deviation of the swaps
    since then.
    """

    workload: Workload
    running_swaps: float
    """The usual swaps of the shift change that is running now, which `workload` leaves out."""
    extra_shift: ExtraShift
    pace: Pace
    opens: Floats
    """For each band, the last moment at which a charge can still be started for it."""
    spread: Floats
    """For each band, the standard deviation of the swaps since then."""


@dataclass(frozen=True, eq=False)
class Demand:
    """The forecast of one battery type's swaps, cumulative from now to each band.

    `chances[k, band]` is the chance that more than k trucks have come, averaged over the band. `expected` is
    their mean number by its end, and `arrivals` has the expected arrival times in epoch seconds. `rush` is
    None where the coming swaps are known.
    """

    chances: Floats
    """`[k, band]`: the share of that band for which more than k trucks are expected to have come."""
    expected: Floats
    """The mean number that have come by the end of each band."""
    arrivals: Floats
    """The moments at which empty batteries are expected."""
    rush: RushBasis | None = None
    """None where the coming swaps are known."""


def certain_demand(moments: Floats, edges: Floats) -> Demand:
    """Return a forecast with no uncertainty, for swaps that are known to come at the sorted `moments`.

    Its chances, for the bands between `edges`, are all 0 or 1, and it gets no rush margin.
    """
    come = np.searchsorted(moments, edges[1:]).astype(float)
    return Demand((np.arange(come[-1])[:, None] < come).astype(float), come, moments[moments < edges[-1]])


def forecast_demand(
    site: Site, memory: Memory, edges: Floats, lead_s: Mapping[str, float], stuck: Spans = ()
) -> dict[str, Demand]:
    """Forecast the swaps in the bands between `edges`, by battery type name. The first edge is now.

    A type is left out if it has neither enough history nor typical swaps in the site file. `lead_s` is how
    long each type takes from the start of a charge until it is ready. `stuck` are the (start, end) times in
    which no further charge could be started, however many trucks had come. The chances do not include the
    rush margin.
    """
    now = float(edges[0])
    running = now // SLOT_S * SLOT_S
    starts = np.arange(running - _PAST_DAYS * DAY, edges[-1] + _BEYOND_HORIZON_S, SLOT_S)
    known = usual_swaps(site, memory, now, starts, lead_s)
    if not known:
        return {}
    # The running quarter hour has no record yet, and whoever asks is watching it.
    watched = memory.watched(now, _PAST_DAYS)
    watched[-1] = (now - running + 1) / SLOT_S
    types = [
        _TypeForecaster(site.type_named[name], memory, now, starts, watched, usual)
        for name, usual in known.items()
    ]
    today = _adjusted_for_today(
        np.array([one.other_actual for one in types]),
        np.array([one.changes.other_usual for one in types]),
        watched[_RECENT],
        np.array([usual.dispersion for usual in known.values()]),
        now - starts[_RECENT],
    )
    return {
        name: one.demand(site.zone, swaps, edges, lead_s[name], stuck)
        for name, one, swaps in zip(known, types, today, strict=True)
    }


class _TypeForecaster:
    """Forecasts one battery type's demand from its usual and its recorded swaps.

    `starts` are the quarter hours from `_PAST_DAYS` ago until beyond the horizon, and `usual` has the usual
    swaps in each. `watched` is the share of each past quarter hour, from 0 to 1, that the daemon observed.
    """

    def __init__(
        self, kind: BatteryType, memory: Memory, now: float, starts: Floats, watched: Floats, usual: Usual
    ) -> None:
        self._kind, self._starts, self._watched, self._usual = kind, starts, watched, usual
        self._actual = memory.swaps(kind, now, _PAST_DAYS) * (watched > 0)
        self._logs = memory.truck_swaps(kind)
        self._trucks = fleet_size(kind, len(self._logs), self._actual)
        self.changes = ShiftChanges(
            starts[_RECENT], usual.swaps[_RECENT], self._actual[_RECENT], self._trucks, now
        )
        self.other_actual = self.changes.other_actual()

    def demand(
        self, zone: ZoneInfo, other_swaps: Floats, edges: Floats, lead_s: float, stuck: Spans
    ) -> Demand:
        """Forecast how many of the type's trucks will have come by each band between `edges`, as chances.

        `other_swaps` are those expected outside shift changes, in each recent and coming quarter hour.
        `lead_s` is the time from the start of a charge until it is ready, and `stuck` are the spans in which
        no further charge could be started.
        """
        now, starts, changes = float(edges[0]), self._starts[_RECENT], self.changes
        others = self._with_trucks_due(other_swaps, now, lead_s)
        coming = others._replace(swaps=others.swaps + changes.expected)
        opens, typical = lead_times_open(edges, lead_s, stuck), typical_window(self._usual.swaps, lead_s)
        count = count_of(starts, coming, typical, edges, opens)
        chances = count.chances()
        if changes:
            # The upper limit: every truck comes to each shift change, and only the other swaps vary.
            count = count_of(starts, others, typical, edges, opens)
            limit = count._replace(
                settled=count.settled.round() + changes.most_by(opens, edges[1:])
            ).chances()
            chances = np.minimum(chances[: len(limit)], limit[: len(chances)])
        chances[np.arange(len(chances))[:, None] >= most_swaps(self._kind, self._trucks, edges[1:] - now)] = 0
        come = swaps_since(now, starts, coming.swaps, edges)
        extra_shift = extra_shift_of(zone, self._starts, self._usual.swaps)
        running = float(self._usual.swaps[_RECENT][changes.running].sum())
        rush = RushBasis(self._workload(), running, extra_shift, self._pace(), opens, np.sqrt(count.variance))
        return Demand(chances, come[1:], np.interp(np.arange(0.5, come[-1]), come, edges), rush)

    def _with_trucks_due(self, swaps: Floats, now: float, lead_s: float) -> Usual:
        """Return the expected `swaps` per quarter hour, corrected for when each named truck last swapped.

        The dispersion is lowered by what that explains. A type whose trucks swap together at shift changes is
        not corrected. The result covers the quarter hours from a day ago onwards.
        """
        usual, dispersion = self._usual, self._usual.dispersion
        seen = np.where(self._watched > 0.5, self._actual, np.nan)
        if not self.changes and (due := trucks_due(self._logs, self._starts, usual.swaps, seen, now, lead_s)):
            swaps = np.maximum(swaps + due.extra[_RECENT], 0)
            dispersion = max(dispersion - due.explained, tuning.LEAST_DISPERSION_OF_NAMED_TRUCKS)
        return Usual(swaps, usual.days_seen[_RECENT], dispersion, usual.at_work[_RECENT])

    def _workload(self) -> Workload:
        # The extra swaps that go with a running shift change would have come before it.
        swaps = self._usual.swaps[_RECENT].copy()
        swaps[self.changes.running] = 0
        return Workload(self._starts[_RECENT], swaps, self._usual.at_work[_RECENT])

    def _pace(self) -> Pace:
        due = self.changes.other_usual[: len(self.other_actual)] * self._watched[_RECENT]
        return pace_of(self.other_actual, due, self._usual.dispersion)


def _adjusted_for_today(
    actual: Floats, usual: Floats, watched: Floats, dispersion: Floats, ago_s: Floats
) -> Floats:
    """Return the expected swaps by `[type, quarter hour]`: the `usual` ones, adjusted for the last hours.

    All types are scaled by how busy the site has been, and a type with a recent burst of swaps gets more.
    Both corrections fade with time ahead. The `actual` swaps and `watched`, the share of time observed, end
    now, while `usual` runs on into the future. `ago_s` is the age of each quarter hour, negative in the
    future.
    """
    due, ahead_s = usual[:, : len(watched)] * watched, np.maximum(-ago_s, 0)
    today, lately = (np.exp(-ago_s[: len(watched)] / span_s) for span_s in (tuning.TODAY_S, tuning.BURST_S))
    # A fleet that has just swapped is not due again soon, so only what is beyond chance carries on.
    chance = math.sqrt(dispersion @ due @ today**2)
    excess = float((actual - due).sum(axis=0) @ today)
    # Trucks that have not come may only be late, so a slow day counts for little.
    beyond = max(excess - chance, 0) + 0.25 * min(excess + chance, 0)
    busier = beyond / (due.sum(axis=0) @ today + tuning.TODAY_PRIOR_SWAPS)
    burst = np.maximum((actual - due * (1 + busier)) @ lately - 1.5 * np.sqrt(due @ lately + 0.5), 0)
    expected: Floats = usual * (1 + busier * np.exp(-ahead_s / (2 * tuning.TODAY_S)))
    return expected + np.outer(burst * SLOT_S / tuning.BURST_S, np.exp(-ahead_s / tuning.BURST_LASTS_S))
