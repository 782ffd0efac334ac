"""Why an empty battery is not charging yet."""

from collections.abc import Collection

from controller.billing.demand import demand_charges
from controller.protocol.payloads import Reason
from controller.room.battery import EMPTY, Battery
from controller.room.schedule import Band, PlannedCharge, Schedule
from controller.room.state import Room
from controller.site.model import Site


def reason_for(
    site: Site, room: Room, schedule: Schedule, battery: Battery, limited: Collection[str], now: float
) -> Reason | None:
    """The published reason why an empty battery is not charging yet, or None if none applies.

    `limited` names the chargers whose start the dispatcher has refused. The reason is `grid_limit` for the
    demand target too. For a charge that the plan delays, it is a guess.
    """
    if battery.stage not in EMPTY or battery.out_of_service:
        return None
    if room.inhibited:
        return "inhibited"
    if battery.order == "hold":
        return "held"
    if battery.charger in limited:
        return "grid_limit"
    if room.is_movable(battery) and not battery.sent_to:
        return "no_charger"
    if (
        schedule.method == "arrival"
        or battery.emptied_at > schedule.made
        or battery.order == "now"
        or battery.doubt
    ):
        return None
    if (planned := schedule.charge_of.get(battery.id)) is None:
        return "not_needed"
    return _gain_by_waiting(site, room, schedule, battery, planned, now) if planned.start > now else None


def _gain_by_waiting(
    site: Site, room: Room, schedule: Schedule, battery: Battery, planned: PlannedCharge, now: float
) -> Reason:
    """Guess why the plan delays a battery's charge: `cheaper`, `solar`, `grid_limit` or `not_needed`.

    Starting now is compared with the planned start over the charge's first half, when it draws most.
    """
    half_s = (planned.end - planned.start) / 2
    soon, then = (
        [band for band in schedule.bands if band.end > start and band.start < start + half_s]
        for start in (now, planned.start)
    )
    if not soon or not then:
        return "not_needed"
    charger = site.charger_named.get(battery.charger or planned.charger)
    if _price(then) < _price(soon) - 1e-9:
        return "cheaper"
    if charger and charger.solar and any(band.load_kw > band.grid_kw + 1e-6 for band in then):
        return "solar"
    limit_kw, start_kw = (
        room.limit_under(site.site.grid_limit_kw),
        max(site.type_named[battery.type].profile_kwh),
    )
    if demand_charges(site) or (
        limit_kw is not None and any(band.load_kw + start_kw > limit_kw for band in soon)
    ):
        return "grid_limit"
    return "not_needed"


def _price(bands: list[Band]) -> float:
    return sum(band.price_per_kwh for band in bands) / len(bands)
