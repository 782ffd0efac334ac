"""Describe a parked truck's charge to the planners: its possible starts, and the load of each."""

from typing import NamedTuple

import numpy as np

from controller.parking.curve import ProfileTail
from controller.parking.needs import RemainingCharge, last_start_to_be_full, latest_start
from controller.parking.times import CLEARED_S
from controller.planning.start_times import Job
from controller.room.parked import ParkedTruck
from controller.room.profiles import unmetered_run_s
from controller.room.timers import QUIET_S
from controller.site.model import Site
from controller.timeline.series import Floats
from drivers.units import DAY, HOUR

_LATE_COST_PER_HOUR = 1e5
"""Far above any bill, because a truck is ready in time whatever that costs."""
_NOT_FULL_FACTOR = 10.0
"""Being full matters this many times more than being rested."""
LONGEST_DEFERRAL_S = 4 * DAY


class TruckJob(NamedTuple):
    """A parked truck, the times at which its charge could start, and the list scheduler's job for it."""

    truck: ParkedTruck
    starts: Floats
    """The time of each of the job's starts. Infinity stands for leaving the truck out."""
    job: Job


def truck_job(
    site: Site,
    truck: ParkedTruck,
    remaining: RemainingCharge,
    edges: Floats,
    earliest: float,
    *,
    is_urgent: bool,
    is_limited: bool,
) -> TruckJob:
    """Return a parked truck's possible starts, with the load and lateness penalty of each, for scheduling.

    It can start at `earliest`, or at a later one of the time steps' `edges`. `remaining` is the rest of its
    charge. With `is_urgent`, every start but `earliest` counts as late. Late starts, and the option of not
    charging, are offered only with `is_limited`, which means that a grid limit applies.
    """
    latest = min(
        max(latest_start(site.type_named[truck.type], truck), earliest), earliest + LONGEST_DEFERRAL_S
    )
    latest = earliest if is_urgent else latest
    leaves = truck.needed_at if truck.needed_at and truck.needed_at > earliest else np.inf
    last = min(leaves, latest + DAY) if is_limited else latest
    starts = np.append(
        earliest, edges[(edges > earliest) & (edges <= last) & (edges < min(leaves, edges[-1]))]
    )
    first = min(int(edges.searchsorted(earliest, "right")) - 1, len(edges) - 2)
    own = edges[
        first : max(
            int(edges.searchsorted(min(starts[-1] + _claim_s(site, truck, remaining), leaves))), first + 1
        )
        + 1
    ]
    kwh, most_kw, usual_kw = loads(site, truck, remaining, own, starts, leaves)
    full_by = max(last_start_to_be_full(truck), earliest)
    late_s = np.maximum(starts - latest, 0) + _NOT_FULL_FACTOR * np.maximum(starts - full_by, 0)
    if is_limited:
        starts, late_s = np.append(starts, np.inf), np.append(late_s, late_s[-1] + _NOT_FULL_FACTOR * HOUR)
        kwh, most_kw, usual_kw = (np.vstack([m, np.zeros(m.shape[1])]) for m in (kwh, most_kw, usual_kw))
    solar = site.charger_named[truck.charger].solar
    return TruckJob(
        truck, starts, Job(first, kwh, most_kw, usual_kw, late_s / HOUR * _LATE_COST_PER_HOUR, solar)
    )


def loads(
    site: Site, truck: ParkedTruck, remaining: RemainingCharge, edges: Floats, starts: Floats, leaves: float
) -> tuple[Floats, Floats, Floats]:
    """Return a parked truck's expected kWh, its worst-case kW and its usual kW, as `[start, step]` matrices.

    The steps lie between `edges`. `remaining` is the rest of the charge, and `leaves` is when the truck is
    unplugged, or infinity. The two powers are those that the dispatcher will claim, under the grid limit and
    the demand target. Without a meter it must assume an empty battery.
    """
    elapsed_s = np.minimum(edges, leaves) - starts[:, None]
    kwh = np.diff(remaining.usual.drawn_by(elapsed_s))
    into_s, has_begun = np.maximum(elapsed_s[:, :-1], 0), np.diff(np.maximum(elapsed_s, 0)) > 0
    is_claimed = has_begun & (into_s < _claim_s(site, truck, remaining))
    if site.charger_named[truck.charger].capabilities.measures_power:
        usual_kw = remaining.usual.most_kw(into_s) * (has_begun & (into_s < remaining.usual.seconds))
        return kwh, remaining.long.most_kw(into_s) * is_claimed, usual_kw
    profile = site.type_named[truck.type].profile_kwh
    done_s = 0.0 if truck.top_up else truck.progress_s(float(edges[0]))
    most_kw = (
        ProfileTail(profile, len(profile) * HOUR - done_s).most_kw(into_s * (not truck.top_up)) * is_claimed
    )
    return kwh, most_kw, most_kw


def _claim_s(site: Site, truck: ParkedTruck, remaining: RemainingCharge) -> float:
    """Return the most seconds for which power stays reserved for this truck, once its charge runs.

    That is the rest of a hard day's charge plus the time to notice its end, or on a bare relay the rest of
    the relay's fixed run.
    """
    wiring = site.charger_named[truck.charger]
    if wiring.capabilities.is_bare_relay:
        return max(
            unmetered_run_s(wiring, site.type_named[truck.type].profile_kwh) - truck.charged_s, CLEARED_S
        )
    return remaining.long.seconds + (0.0 if wiring.capabilities.reports_complete else QUIET_S)
