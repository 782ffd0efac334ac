"""Decide which due charges may start under the grid limit and the demand target.

This is greedy admission in order of priority. It knows nothing of batteries: whatever wants power on a
charger is a `Request`. `switching.py` calls it for the present, and `wait_times.py` forward in time.
"""

from collections.abc import Iterable
from math import inf
from typing import Literal, NamedTuple

from controller.room.schedule import Band

Verdict = Literal[
    "starting", "demand_target", "grid_limit", "power_reserved", "limit_too_low", "awaiting_readings"
]
"""`protocol.payloads.Decision` explains each."""

_LIMIT_TOLERANCE_KW = 1e-9
_TARGET_TOLERANCE_KW = 1e-6


class Request(NamedTuple):
    """One charger's request to the dispatcher to start a charge, with the kW that it needs.

    The sort order is the priority: urgent requests (`can_wait` is false) come first, and then those with the
    earliest time `due`. `kw` is the most that it may draw. Once it is admitted, `unconfirmed_kw` is reserved
    under the grid limit, and `usual_kw`, or else `kw`, under the demand target.
    """

    can_wait: bool
    """False for an urgent charge, which no later request may overtake under the grid limit."""
    due: float
    """When it became due. For a parked truck, when it must start at the latest."""
    charger: str
    kw: float
    """The most that the charge may draw."""
    unconfirmed_kw: float
    """The power reserved for it under the grid limit, from the order to start until its current is seen."""
    passes_target_at: float = inf
    """From this time on, the charge may start even if it exceeds the demand target."""
    planned_at: float = inf
    """Its start in the plan."""
    usual_kw: float | None = None
    """What counts against the demand target instead of `kw`, for a charge that usually draws much less."""

    def next_change(self, now: float) -> float:
        """The first time after `now` that could change the dispatcher's verdict on this request, or infinity.

        That is when it falls due, reaches its planned start, or may begin to exceed the demand target.
        """
        return min((at for at in (self.due, self.passes_target_at, self.planned_at) if at > now), default=inf)


class Supply(NamedTuple):
    """The kW that all chargers together may draw: under the grid limit, and under the demand target.

    The building's load is already subtracted, and running charges are not. Infinity means no limit.
    `planned_kw` is no limit, but the chargers' mean load in the plan's present band.
    """

    limit_kw: float = inf
    """The headroom under the grid limit. It is minus infinity while the load is unknown."""
    target_kw: float = inf
    """The headroom under the demand target."""
    planned_kw: float = 0.0
    """The mean load that the plan has for this band."""

    @property
    def is_limited(self) -> bool:
        return self.limit_kw < inf or self.target_kw < inf


class Claims(NamedTuple):
    """The power that is already taken: the most kW that all chargers may draw if nothing more is started.

    The dispatcher subtracts it from the supply: `limit_kw` under the grid limit, and `target_kw` under the
    demand target. `reserved_kw` is the part of `limit_kw` that offline or stuck chargers claim, and `charges`
    counts the running and ordered charges.
    """

    limit_kw: float = 0.0
    """As counted against the grid limit."""
    target_kw: float = 0.0
    """As counted against the demand target."""
    reserved_kw: float = 0.0
    """The part of `limit_kw` with no known end, claimed by chargers that are offline or stuck on."""
    charges: int = 0
    """How many charges are running or have been ordered to start."""


def supply_of(
    limit_kw: float | None, band: Band | None, building_kw: float, other_import_kw: float | None
) -> Supply:
    """Compute the power that all chargers together may draw under the grid limit and the demand target.

    `limit_kw` is the grid limit, and `band` the plan's present band, which gives the demand target.
    `building_kw` is the most that the building may draw, and `other_import_kw` its import after solar. The
    grid limit counts no solar power, because a charge cannot be cut when a cloud comes. Without a band there
    is no target, and without `other_import_kw` the band's planned headroom is used.
    """
    under_limit_kw = inf if limit_kw is None else limit_kw - building_kw
    if band is None or band.peak_kw is None or band.most_kw is None:
        return Supply(under_limit_kw)
    target_kw = band.most_kw if other_import_kw is None else min(band.most_kw, band.peak_kw - other_import_kw)
    return Supply(under_limit_kw, target_kw, band.load_kw)


def dispatch(requests: Iterable[Request], supply: Supply, claims: Claims, now: float) -> dict[str, Verdict]:
    """Decide which due charges may start. Return, by charger, "starting" or the reason why it must wait.

    Requests are admitted in order of priority while they fit `supply`, less the power already taken
    (`claims`). One that does not fit is skipped. But an urgent one that lacks headroom under the grid limit
    blocks all later ones. A request may exceed the demand target from its `passes_target_at` on, and so may
    one planned charge in an idle room. All requests must be due.
    """
    under_limit_kw, under_target_kw = supply.limit_kw - claims.limit_kw, supply.target_kw - claims.target_kw
    may_start_one, urgent_one_waits = _may_start_one_anyway(supply, claims), False
    verdicts: dict[str, Verdict] = {}
    for request in sorted(requests):
        passes_target, is_planned = now >= request.passes_target_at, now >= request.planned_at
        target_kw = request.kw if request.usual_kw is None else request.usual_kw
        fits_target = target_kw <= under_target_kw + _TARGET_TOLERANCE_KW
        if obstacle := _lasting_obstacle(request, supply, claims):
            verdicts[request.charger] = obstacle
        elif not (fits_target or passes_target or (may_start_one and is_planned)):
            verdicts[request.charger] = "demand_target"
        elif urgent_one_waits or request.kw > under_limit_kw + _LIMIT_TOLERANCE_KW:
            verdicts[request.charger] = "grid_limit"
            # Otherwise smaller charges would keep taking the headroom that an urgent one is waiting for.
            urgent_one_waits = urgent_one_waits or not request.can_wait
        else:
            verdicts[request.charger] = "starting"
            under_limit_kw -= request.unconfirmed_kw
            under_target_kw -= target_kw
            may_start_one = may_start_one and not (is_planned or passes_target)
    return verdicts


def _lasting_obstacle(request: Request, supply: Supply, claims: Claims) -> Verdict | None:
    """The verdict on a request that would not fit the grid limit even after every running charge had ended.

    The load is not known yet, or the limit is too low, or power is reserved for chargers that are offline or
    stuck on. Returns None if none of these applies.
    """
    if supply.limit_kw == -inf:
        return "awaiting_readings"
    if request.kw > supply.limit_kw + _LIMIT_TOLERANCE_KW:
        return "limit_too_low"
    if request.kw > supply.limit_kw - claims.reserved_kw + _LIMIT_TOLERANCE_KW:
        return "power_reserved"
    return None


def _may_start_one_anyway(supply: Supply, claims: Claims) -> bool:
    """Whether one planned charge may start in an idle room although it does not fit the demand target.

    That is so if the plan has load in this band, and its mean fits the target. A request states the most that
    it may draw, while the target was set for what charges usually draw. In a small room that difference would
    hold back every charge of such a plan.
    """
    return not claims.charges and 0 < supply.planned_kw <= supply.target_kw + _TARGET_TOLERANCE_KW
