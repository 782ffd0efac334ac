"""The parked trucks' part of the queue model in `sketch.py`. Times are in quarter hours from its start."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from controller.simulation.charge_load import load_of_charges, skipped_hours_of
from controller.simulation.quarters import Quarters
from controller.simulation.timer import TimerHours
from controller.site.fleet import BatteryType
from controller.site.model import Site
from controller.site.standstills import PARKING_S
from controller.timeline.history import SLOT_HOURS, SLOT_S, Stay
from controller.timeline.series import Floats
from controller.world.world import ENOUGH_SHARE
from drivers.units import MINUTE, MINUTES_PER_DAY

_SLOT_MINUTES = SLOT_S / MINUTE


class ParkedSketch(NamedTuple):
    """The queue model's result for parked trucks that charge on arrival or by a timer.

    It holds their total kW in each quarter hour, the energy that they needed and missed, and their lateness.
    `trucks_short` counts the departures with under 95% of the need. `short_share` is the fraction of stays
    that end so, leaving out top-ups.
    """

    load_kw: Floats
    needed_kwh: float
    missed_kwh: float
    """The energy that the trucks still lacked when they left."""
    late_hours: float
    late_cost: float
    trucks_short: int
    short_share: float
    """The fraction of the stays, other than top-ups, after which a truck left short."""


class _Stays:
    """The queue model of one type's parked trucks, which computes their load, missed energy and lateness.

    Each array has one value for each time that a truck parks. Times are in quarter hours from the start of
    the period. A charge starts on arrival, or when the timer allows it.
    """

    def __init__(
        self, site: Site, quarters: Quarters, kind: BatteryType, stays: list[Stay], timer: TimerHours | None
    ) -> None:
        self.kind, self._slots = kind, len(quarters.starts)
        came, left, self.kwh = np.array([(stay.plugged_in, stay.unplugged, stay.kwh) for stay in stays]).T
        came, self.leaves = ((moments - quarters.starts[0]) / SLOT_S for moments in (came, left))
        self._skipped = skipped_hours_of(kind.profile_kwh, sum(kind.profile_kwh) - self.kwh) / SLOT_HOURS
        self._profile_kw = np.repeat(kind.profile_kwh, round(1 / SLOT_HOURS))
        self._length = len(self._profile_kw) - self._skipped
        self.latest = np.maximum(self.leaves - kind.required_rest_hours / SLOT_HOURS - self._length, came)
        """Each truck's last start that lets it leave full and rested, or its arrival if that is later."""
        unannounced = np.array([stay.needed_at is None for stay in stays])
        self.is_top_up = unannounced & _tops_up(site, quarters, kind, came)
        held = _timer_delay(timer, quarters, came) * ~self.is_top_up if timer else 0.0
        self.started: Floats = np.minimum(came + held, self.leaves)

    def start_within(self, free_kw: Floats, number: int) -> None:
        """Delay the start of charge `number` until its power fits in `free_kw`, and subtract it there.

        `free_kw` is the headroom in each quarter hour, and is changed in place. A charge that never fits is
        given the truck's departure as its start, and so draws nothing.
        """
        wanted, end = self.started[number], min(math.ceil(self.leaves[number]), self._slots)
        steps = np.arange(math.floor(self._skipped[number] - wanted % 1), len(self._profile_kw))
        charge_kw, first = self._profile_kw[np.maximum(steps, 0)], int(wanted)
        for slot in (first + np.flatnonzero(free_kw[first:end] >= charge_kw[:1].sum())).tolist():
            during_kw = free_kw[slot : min(slot + len(charge_kw), end)]
            if (during_kw >= charge_kw[: len(during_kw)]).all():
                during_kw -= charge_kw[: len(during_kw)]
                self.started[number] = max(wanted, slot)
                return
        self.started[number] = self.leaves[number]

    def load_kw(self) -> Floats:
        profile = self.kind.profile_kwh
        whole_kw = load_of_charges(profile, self.started, self._skipped, self._slots)
        return whole_kw - load_of_charges(profile, self.leaves, self._reached(), self._slots)

    def missed_kwh(self) -> Floats:
        profile, hours = self.kind.profile_kwh, self._reached() * SLOT_HOURS
        held_kwh = np.interp(hours, range(len(profile) + 1), np.cumsum([0, *profile]))
        missed: Floats = (sum(profile) - held_kwh - np.minimum(hours, 0) * profile[0]) * self.leave_in_period
        return missed

    def late_hours(self) -> float:
        return float(np.maximum(self.started - self.latest, 0) @ self.leave_in_period) * SLOT_HOURS

    @property
    def leave_in_period(self) -> NDArray[np.bool_]:
        """A mask of the trucks that leave before the period ends. Only they can count as late or short."""
        judged: NDArray[np.bool_] = self.leaves < self._slots
        return judged

    def _reached(self) -> Floats:
        """Return each battery's position in the charge profile when its truck leaves, in quarter hours."""
        reached: Floats = self._skipped + np.minimum(self.leaves - self.started, self._length)
        return reached


def sketch_stays(
    site: Site,
    quarters: Quarters,
    stays: Sequence[Stay],
    timers: Mapping[str, TimerHours],
    free_kw: Floats | None,
) -> ParkedSketch:
    """Run the queue model for parked trucks, and return their load, missed energy and lateness.

    Each charge starts as soon as its type's timer allows and its power fits. Top-ups ignore the timer, and a
    type that is not in `timers` has none. `free_kw` is the headroom under the grid limit in each quarter
    hour, or None without a limit. It is not changed.
    """
    fleets = [
        _Stays(site, quarters, kind, own, timers.get(kind.name))
        for kind in site.parking.types
        if (own := [stay for stay in stays if stay.type == kind.name])
    ]

    def total_kw() -> Floats:
        return sum((fleet.load_kw() for fleet in fleets), np.zeros(len(quarters.starts))).round(9).clip(0)

    load_kw = total_kw()
    if free_kw is not None and (load_kw > free_kw.clip(0)).any():
        _apply_grid_limit(fleets, free_kw.copy())
        load_kw = total_kw()
    is_short = [fleet.missed_kwh() > (1 - ENOUGH_SHARE) * fleet.kwh + 1e-6 for fleet in fleets]
    nights = [short[~fleet.is_top_up] for fleet, short in zip(fleets, is_short, strict=True)]
    return ParkedSketch(
        load_kw,
        needed_kwh=sum(float(fleet.kwh.sum()) for fleet in fleets),
        missed_kwh=sum(float(fleet.missed_kwh().sum()) for fleet in fleets),
        late_hours=sum(fleet.late_hours() for fleet in fleets),
        late_cost=sum(fleet.late_hours() * fleet.kind.delay_cost_per_hour for fleet in fleets),
        trucks_short=sum(int(short.sum()) for short in is_short),
        short_share=sum(int(short.sum()) for short in nights) / max(sum(map(len, nights)), 1),
    )


def _apply_grid_limit(fleets: list[_Stays], free_kw: Floats) -> None:
    """Delay the parked trucks' starts in `fleets` until their charges fit under the grid limit.

    `free_kw` is the headroom in each quarter hour, and each charge is subtracted from it in place. Power is
    given out in order of time, and within a quarter hour by least laxity.
    """
    turns = sorted(
        (int(start), latest, index, number)
        for index, fleet in enumerate(fleets)
        for number, (start, latest) in enumerate(np.column_stack([fleet.started, fleet.latest]).tolist())
    )
    for *_, index, number in turns:
        fleets[index].start_within(free_kw, number)


def _tops_up(site: Site, quarters: Quarters, kind: BatteryType, came: Floats) -> NDArray[np.bool_]:
    """Return a mask of the trucks that top up at once, instead of parking until the next shift.

    `came` holds their arrival times, in quarter hours from the start of `quarters`. A truck tops up if it
    comes during work, and its type has top-ups or the site has no shifts. This mirrors
    `parking.times.purpose`.
    """
    now, soon = (
        np.minimum(at, len(quarters.starts) - 1).astype(int) for at in (came, came + PARKING_S / SLOT_S)
    )
    at_work: NDArray[np.bool_] = ~(quarters.parked[now] | quarters.parked[soon])
    return at_work & (kind.has_top_ups or not site.shifts)


def _timer_delay(timer: TimerHours, quarters: Quarters, came: Floats) -> Floats:
    """Return the quarter hours that each charge must wait for the timer's window to end, or 0 outside it.

    `came` holds the trucks' arrival times, in quarter hours from the start of `quarters`.
    """
    minute = quarters.minute[came.astype(int)] + came % 1 * _SLOT_MINUTES
    held: Floats = np.maximum(timer.minutes - (minute - timer.from_minute) % MINUTES_PER_DAY, 0)
    return held / _SLOT_MINUTES
