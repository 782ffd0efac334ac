"""The rush margin: the batteries that a plan keeps ready beyond the forecast, as `rush_percent` asks."""

from dataclasses import replace

import numpy as np

from controller import tuning
from controller.forecast.demand import Demand, RushBasis
from controller.forecast.rush import RECENT_S
from controller.forecast.spread import Spans
from controller.replan.charge_curve import curve_of, lead_seconds
from controller.replan.situation import Situation
from controller.site.fleet import BatteryType
from controller.timeline.series import Floats
from drivers.units import HOUR


def rush_ends(situation: Situation, kind: BatteryType, rush: RushBasis) -> float | None:
    """Return when the type's rush beyond the margin will count as over, or None if it has no such rush.

    A rush begins when the recent swaps are more than the usual work, the margin and chance can explain.
    It ends some hours after they are back within the margin, so that its alarm does not come and go.
    """
    now, share = situation.now, situation.site.site.rush_percent / 100
    ends = situation.previous.rush_ends.get(kind.name, now)
    # An end that is further off than the hold time was set before the clock stepped back.
    is_running = now < ends <= now + tuning.RUSH_HOLD_S
    allowed = rush.workload.extra_swaps(share, now - RECENT_S, np.full(len(RECENT_S), now))
    allowed = np.maximum(
        allowed + share * rush.running_swaps, rush.extra_shift.swaps_between(share, now - RECENT_S, now)
    )
    spreads = tuning.RUNNING_RUSH_SPREADS if is_running else tuning.RUSH_SPREADS
    if rush.pace.passes(allowed + tuning.RUSH_SWAPS, spreads):
        return now + tuning.RUSH_HOLD_S
    return ends if is_running else None


def with_margin(
    situation: Situation, kind: BatteryType, demand: Demand, edges: Floats, gaps: Spans, *, is_rushed: bool
) -> Demand:
    """Return the swap forecast with the rush margin added, so that the plan keeps extra batteries ready.

    Each battery of the margin adds a fixed chance that a truck comes for it. Only `chances` changes, and not
    even that if `rush_percent` is 0 or the coming swaps are known. `gaps` are the times when nobody is there
    to put batteries on chargers. The margin is larger if `is_rushed`, which means a rush beyond it, or if
    recent swaps are well above usual.
    """
    share, chances = situation.site.site.rush_percent / 100, demand.chances
    if share and demand.rush:
        if is_rushed or demand.rush.pace.passes(tuning.BUSY_SWAPS, tuning.BUSY_SPREADS):
            share *= tuning.BUSY_MARGIN_FACTOR
        wanted = _wanted_in_a_rush(situation, kind, demand, demand.rush, share, edges, gaps)
        chances = _raised(chances, tuning.MARGIN_WEIGHT, wanted)
    return replace(demand, chances=chances)


def with_every_battery(
    situation: Situation, kind: BatteryType, demand: Demand, edges: Floats, prices: Floats
) -> Demand:
    """Return the demand with a small chance that every battery is needed as soon as it can be ready.

    This rewards each charge that starts within the next hour, for a rush beyond the margin.

    The reward is what a later start could save on energy. That seldom pays for a higher peak, which is billed
    for the whole month, so only the forecast and the margin raise the peak.
    """
    price_range = float(np.ptp(np.append(prices, situation.site.tariff.solar_price_per_kwh)))
    most_saved = price_range * sum(curve_of(situation, kind).profile_kwh)
    weight = min(most_saved / kind.delay_cost_per_hour + tuning.RUSH_TIE_BREAK, tuning.MARGIN_WEIGHT)
    is_soon = edges[:-1] <= edges[1] + lead_seconds(situation, kind) + HOUR / 2
    every_battery = (demand.expected + situation.in_the_room[kind.name] + 1) * is_soon
    return replace(demand, chances=_raised(demand.chances, weight, every_battery))


def _raised(chances: Floats, weight: float, wanted: Floats) -> Floats:
    """Return a copy of `chances` with an independent chance of `weight` added for each band's first trucks.

    `chances` is indexed `[truck, band]`. `wanted` is the number of those trucks in each band, and is rounded.
    The result gains rows if `wanted` needs more than `chances` has.
    """
    wanted = wanted.round()
    padded = np.pad(chances, ((0, max(int(wanted.max()) - len(chances), 0)), (0, 0)))
    raised: Floats = padded + (1 - padded) * weight * (np.arange(len(padded))[:, None] < wanted)
    return raised


def _wanted_in_a_rush(
    situation: Situation,
    kind: BatteryType,
    demand: Demand,
    rush: RushBasis,
    share: float,
    edges: Floats,
    gaps: Spans,
) -> Floats:
    """Return the cumulative number of batteries that should be ready by the end of each band, in a rush.

    The rush is the fraction `share` more work, or an unannounced shift. Each extra swap brings its own empty
    battery. So only the extra swaps within one lead time need stock, as long as there are chargers for those
    batteries. `gaps` are the unattended times.
    """
    now, ends, come = edges[0], edges[1:], np.append(0, demand.expected)
    usual = np.append(0, demand.expected + tuning.MARGIN_SPREADS * rush.spread)
    charge_s, rest_s = curve_of(situation, kind).seconds, kind.rest_hours * HOUR
    # Where drivers may take a resting battery, one that is ready at some time can serve a rest earlier.
    unrested_s = rest_s - kind.required_rest_hours * HOUR

    def in_a_rush(begins: Floats) -> Floats:
        moments = np.maximum(ends - unrested_s, begins)
        swaps: Floats = np.interp(moments, edges, usual) + rush.workload.extra_swaps(share, begins, moments)
        return swaps

    in_an_extra_shift = demand.expected + rush.extra_shift.extra_swaps(share, ends - unrested_s)
    wanted: Floats = np.maximum(in_a_rush(rush.opens), in_an_extra_shift)
    if (at_once := _charges_at_once(situation, kind)) is None:
        return wanted
    # A rush that begins now may need more charges than the chargers can give later. Those must come sooner.
    came_in_time = np.interp(ends - charge_s - rest_s, edges, come)
    possible = situation.in_the_room[kind.name] + (1 + share) * came_in_time
    total = in_a_rush(np.full(len(ends), now))
    sooner = _charges_needed_early(total, possible, ends - rest_s, charge_s, at_once, gaps)
    most: Floats = np.maximum(wanted, sooner - share * came_in_time)
    return most


def _charges_needed_early(
    total: Floats, possible: Floats, ends: Floats, charge_s: float, at_once: float, gaps: Spans
) -> Floats:
    """Return how many charges must be finished by each of `ends`, for the chargers to meet later demand.

    `total` is the cumulative number of batteries wanted by each of `ends`, and `possible` the most that can
    be charged by then. The chargers finish `at_once` batteries every `charge_s`, and are not reloaded in the
    unattended `gaps`.
    """
    begins, in_vain = ends, np.zeros(len(ends), dtype=bool)
    for gone, back in gaps:
        begins = np.where((gone <= ends) & (ends < back), back, begins)
        # A charge that ends in a gap frees its charger for nobody. One band is allowed for rounding.
        in_vain |= (gone + ends[2] - ends[1] < ends) & (ends < back)
    needed = np.zeros(len(ends))
    for _ in range(int((ends[-1] - ends[0]) // charge_s)):
        later = np.minimum(np.maximum(total, needed), possible)
        needed = np.interp(begins + charge_s, ends, later) - at_once
    return np.where(in_vain, 0, needed)


def _charges_at_once(situation: Situation, kind: BatteryType) -> float | None:
    """Return how many of the type's batteries the chargers and the grid limit allow to charge at once.

    The number may be fractional. It is None if all of the type's batteries in the room can.
    """
    site, batteries = situation.site, situation.in_the_room[kind.name]
    at_once = batteries - situation.in_the_rack[kind.name]
    if (limit_kw := situation.room.limit_under(site.site.grid_limit_kw)) is not None:
        all_at_once_kw = sum(
            situation.in_the_room[other.name] * float(np.mean(situation.memory.profile_kwh(other)))
            for other in site.battery_types
        )
        free_kw = max(limit_kw - (situation.building_kw or 0.0), 0.0)
        at_once = min(at_once, batteries * free_kw / max(all_at_once_kw, 1e-9))
    return at_once if at_once < batteries else None
