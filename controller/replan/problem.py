"""Build the planner's problem from the room and the forecast."""

import math
from dataclasses import replace

import numpy as np

from controller import planning, tuning
from controller.forecast.demand import certain_demand
from controller.replan.charge_curve import in_bands
from controller.replan.forecasts import Forecast
from controller.replan.limits import charger_limit_kw
from controller.replan.peaks import PeakLevels
from controller.replan.room_input import RoomInput
from controller.replan.situation import Situation
from controller.site.fleet import BatteryType
from controller.timeline.series import Floats
from drivers.units import HOUR

_ALIKE_S = 2 * HOUR
"""Batteries that drivers bring within this time are planned alike, to keep the problem small."""


def build_problem(
    situation: Situation, forecast: Forecast, room_input: RoomInput, levels: PeakLevels
) -> planning.Problem:
    """Build the planner's problem for the swapped batteries, from the room, the forecast and the peaks."""
    site, hours = situation.site, forecast.hours
    band_hours, solar_price = site.band_s / HOUR, site.tariff.solar_price_per_kwh
    sun_kw, limit_kw = _sun_and_limit(situation, forecast, room_input)
    peaks = levels.for_planner(room_input.surge_kw)
    headroom_kw = np.minimum(levels.chargers_kw(), np.inf if limit_kw is None else limit_kw + sun_kw)
    crowding = _crowding(forecast, room_input, headroom_kw)
    largest_kwh = max(sum(stock.curve.profile_kwh) for stock in room_input.stock.values())
    most_saved_per_kwh = (
        np.ptp(np.append(forecast.prices, solar_price)) + sum(peak.price for peak in peaks) * band_hours
    )
    return planning.Problem(
        bands=len(hours),
        grid_price=forecast.prices,
        solar_price=np.full(len(hours), solar_price),
        solar_kwh=sun_kw * hours,
        battery_types=[
            _battery_type(situation, forecast, room_input, kind, crowding) for kind in site.battery_types
        ],
        chargers=room_input.chargers,
        grid_limit_kwh=None if limit_kw is None else limit_kw * hours,
        fixed_kwh=room_input.fixed_kwh,
        fixed_solar_kwh=room_input.fixed_solar_kwh,
        # More than any later start could save.
        overdue_cost=largest_kwh * most_saved_per_kwh + 0.01,
        elapsed=max(0.0, round(1 - hours[0] / band_hours, 9)),
        peaks=peaks,
        attended=room_input.attended,
    )


def without_prices(problem: planning.Problem) -> planning.Problem:
    """Return the problem with prices that only rise, so that its cheapest plan charges on arrival.

    Its demand charges are removed too, and leaving a battery empty costs more than any charge.
    """
    price = np.linspace(1, 2, problem.bands)
    kinds = [replace(kind, left_empty_cost=3 * sum(kind.profile_kwh)) for kind in problem.battery_types]
    return replace(problem, grid_price=price, solar_price=price, battery_types=kinds, peaks=())


def _battery_type(
    situation: Situation, forecast: Forecast, room_input: RoomInput, kind: BatteryType, crowding: float
) -> planning.BatteryType:
    band_s, stock, edges = situation.site.band_s, room_input.stock[kind.name], forecast.edges
    demand = forecast.demand.get(kind.name) or certain_demand(np.empty(0), edges)
    owed = sum(truck.type == kind.name for truck in situation.room.queue) + kind.min_ready
    chances = np.vstack([np.ones((owed, len(forecast.prices))), demand.chances])
    profile = in_bands(stock.curve, band_s)
    rest_bands = math.ceil((stock.curve.seconds + kind.rest_hours * HOUR) / band_s - 1e-9) - len(profile)
    # A battery that comes within a band cannot start with it.
    arrivals: list[int] = (edges[1:].searchsorted(demand.arrivals) + 2).tolist()
    every_arrival = arrivals
    arrivals, brought = _brought_by_drivers(
        room_input.attended, arrivals, rest_bands, _ALIKE_S // band_s, kind.name
    )
    return planning.BatteryType(
        name=kind.name,
        profile_kwh=profile,
        rest_bands=rest_bands,
        delay_cost=kind.delay_cost_per_hour * band_s / HOUR,
        arrivals=arrivals,
        charged=stock.ready,
        empties=[*stock.empties, *brought],
        maturing=stock.maturing,
        demand=_with_reconnection_cost(
            situation,
            kind,
            room_input,
            _with_move_cost(situation, kind, chances, demand.expected),
            every_arrival,
            rest_bands,
        ),
        left_empty_cost=_cost_later(forecast.prices, profile, crowding),
    )


def _brought_by_drivers(
    attended: list[bool] | None, arrivals: list[int], rest_bands: int, alike_bands: int, kind: str
) -> tuple[list[int], list[planning.EmptyBattery]]:
    """Split the expected arrivals into ordinary ones, and batteries that drivers plug in themselves.

    While no staff are there, a driver can put his empty battery on the charger of one that has become ready.
    Such batteries get made-up ids that no real label can match. `attended` says for each band whether staff
    are there, and `arrivals` is each battery's first possible start band. Arrivals are grouped in steps of
    `alike_bands`, to keep the problem small. A battery counts as brought `rest_bands` early, since the full
    one whose place it takes has rested on that charger. `kind` is the type's name.
    """
    if attended is None:
        return arrivals, []
    others, brought = [], []
    for number, earliest in enumerate(arrivals):
        came = gone = min(earliest - 1, len(attended))
        while gone and not attended[gone - 1]:
            gone -= 1
        brought_in = came - rest_bands - (came - rest_bands - gone) % alike_bands
        if brought_in > max(gone, 1):
            brought.append(
                planning.EmptyBattery(f"\n{kind} {number}", earliest=earliest, brought_in=brought_in)
            )
        else:
            others.append(earliest)
    return others, brought


def _with_move_cost(situation: Situation, kind: BatteryType, chances: Floats, expected: Floats) -> Floats:
    """Return the `[truck, band]` `chances` of a request, raised to stand for the cost of moving batteries.

    A driver who finds a ready battery on a charger puts his own there. Once the ready stock is less than the
    rack holds, each battery that goes through the rack is moved twice more. The planner sees that cost as a
    slight chance of waiting, in added rows. It is shared among the bands by their swaps, since a low stock
    causes no move while no truck comes. `expected` is the cumulative mean number of swaps by band.
    """
    rack, move_cost = round(situation.in_the_rack[kind.name]), situation.site.site.move_cost
    if not (rack and move_cost):
        return chances
    band_s = situation.site.band_s
    middles = np.append(0, (expected + np.append(0, expected[:-1])) / 2)
    swaps, bands, reach = np.diff(middles), np.arange(len(middles)), tuning.LOW_STOCK_S / band_s / 2
    before, after = np.interp([bands[1:] - 0.5 - reach, bands[1:] - 0.5 + reach], bands, middles)
    cost_per_battery = 2 * move_cost * swaps / np.maximum(after - before, 1)
    weight: Floats = cost_per_battery / (kind.delay_cost_per_hour * band_s / HOUR)
    sooner = np.vstack([np.ones((rack, chances.shape[1])), chances])
    return np.pad(chances, ((0, rack), (0, 0))) + weight * sooner


def _with_reconnection_cost(
    situation: Situation,
    kind: BatteryType,
    room_input: RoomInput,
    chances: Floats,
    arrivals: list[int],
    rest_bands: int,
) -> Floats:
    """Return the `[truck, band]` `chances` of a request, raised to favour finishing before trucks park.

    A battery that is not full when parked trucks take the last shared charger must be connected again in the
    morning. The planner sees that cost as a slight chance of waiting. `arrivals` has the first possible start
    band of each expected battery.
    """
    site, fitting = situation.site, [c.closed for c in room_input.chargers if kind.name in c.types]
    closed = frozenset.intersection(*fitting) if fitting and site.site.move_cost else frozenset()
    weight = site.site.move_cost / (kind.delay_cost_per_hour * site.band_s / HOUR)
    for band in sorted(closed):
        if band > 1 and band - 1 not in closed and band + rest_bands <= chances.shape[1]:
            batteries = situation.in_the_room[kind.name] + sum(earliest <= band for earliest in arrivals)
            chances = np.pad(chances, ((0, max(batteries - len(chances), 0)), (0, 0)))
            chances[:batteries, band + rest_bands - 1] += weight
    return chances


def _crowding(forecast: Forecast, room_input: RoomInput, headroom_kw: Floats) -> float:
    """Return the share of the available energy that the expected swaps will need, from 0 to 1.

    `headroom_kw` is the chargers' headroom in each band. If that is unlimited, the result is 0.
    """
    needed_kwh = sum(
        demand.expected[-1] * sum(room_input.stock[name].curve.profile_kwh)
        for name, demand in forecast.demand.items()
    )
    offered_kwh = float(np.maximum(headroom_kw - room_input.parked_kwh / forecast.hours, 0) @ forecast.hours)
    return min(float(needed_kwh) / offered_kwh, 1.0) if offered_kwh else 1.0


def _cost_later(prices: Floats, profile_kwh: tuple[float, ...], crowding: float) -> float:
    """Estimate the cost of one charge after the horizon, which is the penalty for leaving a battery empty.

    It is the cost of one of the horizon's cheaper starts at these `prices`.

    It is raised slightly, so that a tie charges within the horizon. Where power is scarce, as `crowding` says
    from 0 to 1, the cheapest starts are taken, so the estimate is higher.
    """
    costs = np.sort(np.correlate(prices, profile_kwh))
    cost = float(costs[int(min(tuning.LATER_QUANTILE + crowding, 0.99) * len(costs))])
    return cost + 0.02 * sum(profile_kwh) * float(np.abs(prices).mean()) + 1e-3


def _sun_and_limit(
    situation: Situation, forecast: Forecast, room_input: RoomInput
) -> tuple[Floats, Floats | None]:
    """Return the solar power that the plan may use in each band, and the grid power, or None without a limit.

    A charge cannot be cut when a cloud comes, so the two together stay within the limit.
    """
    if (limit_kw := charger_limit_kw(situation, forecast)) is None:
        return forecast.spare_sun_kw, None
    headroom_kw = np.maximum(limit_kw - room_input.surge_kw, 0)
    # Solar power that the plan may use comes off the grid limit, so non-solar chargers keep their share.
    plain = [charger for charger in room_input.chargers if not charger.solar]
    first_kw = max(
        (max(room_input.stock[name].curve.profile_kwh) for c in plain for name in c.types), default=0
    )
    kept_kw = np.maximum(headroom_kw * len(plain) / max(len(room_input.chargers), 1), first_kw)
    sun_kw = np.minimum(forecast.spare_sun_kw, np.maximum(headroom_kw - kept_kw, 0))
    return sun_kw, headroom_kw - sun_kw
