"""List the control equipment that a site must buy, and compute how soon its cost is paid back."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from controller.billing.demand import demand_charges
from controller.estimate.wirings import METERS_PER_GATEWAY, WIRINGS
from controller.estimate.wording import TableRow, counted, has_swaps, rounded_money
from controller.estimate.year import Estimate
from controller.site.model import Site

PARTS_HEADING = "What to buy"
WIRING_TITLES = [wiring.title for wiring in WIRINGS.values()]
_PART_NAMES = {
    "computers": "Linux computers",
    "tablets": "Tablets for recording swaps",
    "site_meters": "Meters at the grid connection",
    "network_ports": "Network or gateway ports for chargers",
    "io_modules": "I/O modules with 6 relays and 6 inputs",
    "relay_boards": "Relay boards with 8 relays",
    "charger_meters": "Meters for chargers",
    "gateways": "RS-485 gateways for those meters",
    "bypass_switches": "Bypass switches",
    "control_cables": "Control cables to chargers",
}
_LONGEST_PAYBACK_YEARS = 30


class Payback(NamedTuple):
    """The years that planning's saving takes to repay the control equipment's cost.

    One figure is against charging on arrival, and one against the best timer. None means never.
    """

    equipment_cost: float
    years_against_arrival: float | None
    years_against_timer: float | None


def parts_of(site: Site) -> dict[str, dict[str, int]]:
    """Return the control hardware that the site must buy, as {wiring: {part: count}}.

    The wirings are the four ways to connect chargers in `WIRINGS`. Each is a complete list for all chargers,
    so a site buys only one of them. Parts are relay boards, meters and so on.
    """
    chargers = len(site.chargers)
    needs_meter = bool(site.meter or site.site.grid_limit_kw or demand_charges(site))
    common = {"computers": 1, "tablets": int(has_swaps(site)), "site_meters": int(needs_meter)}
    wired = {"bypass_switches": chargers, "control_cables": chargers}
    relays = {"relay_boards": math.ceil(chargers / WIRINGS["bare_relay"].chargers_per_device), **wired}
    meters = {"charger_meters": chargers, "gateways": math.ceil(chargers / METERS_PER_GATEWAY)}
    modules = math.ceil(chargers / WIRINGS["contacts"].chargers_per_device)
    return {
        "modbus": common | {"network_ports": chargers},
        "contacts": common | {"io_modules": modules} | wired,
        "metered_relay": common | relays | meters,
        "bare_relay": common | relays,
    }


def parts_table(site: Site) -> Iterator[TableRow]:
    parts = parts_of(site)
    for part, name in _PART_NAMES.items():
        counts = [parts[wiring].get(part, 0) for wiring in WIRINGS]
        if any(counts):
            yield TableRow(name, [f"{count:,}" if count else "-" for count in counts])


def parts_sentence(site: Site) -> str:
    return (
        f"The parts for {counted(len(site.chargers), 'charger')}, in each of four wirings. Choose one column "
        'with the manual\'s page "What to buy and how to wire it". Batteries and chargers are not listed.'
    )


def payback_of(found: Estimate, equipment_cost: float) -> Payback | None:
    """Return the years until planning's saving repays `equipment_cost`, against arrival and the timer.

    Interest is not counted. The result is None if the room is too small for its fleet, since its savings then
    mean nothing.
    """
    if found.verdict == "too_small":
        return None
    saving = found.saving.expected
    return Payback(
        equipment_cost, _years(equipment_cost, saving), _years(equipment_cost, saving - found.timer_saving)
    )


def payback_sentences(found: Estimate, equipment_cost: float | None) -> Iterator[str]:
    if equipment_cost is None:
        yield "For the payback time, get a quote for parts and labour, and give it as --equipment-cost."
        return
    if (payback := payback_of(found, equipment_cost)) is None:
        yield "There is no payback time, because the room is too small for its fleet."
        return
    money, saving = found.inputs.written.site.currency, found.saving
    yield (
        f"Compared with charging on arrival, equipment for {equipment_cost:,.0f} {money} "
        f"{_pays_back(payback.years_against_arrival)}."
    )
    if payback.years_against_arrival and saving.low < saving.expected:
        yield f"At the low end of the saving's range, it {_pays_back(_years(equipment_cost, saving.low))}."
    if not found.timer_hours:
        yield "No wall timer would save anything here, so the payback against a timer is the same."
    elif payback.years_against_timer is None:
        yield "Compared with the best wall timer, it never pays back, since the timer saves at least as much."
    else:
        lead = rounded_money(found, saving.expected) - rounded_money(found, found.timer_saving)
        yield (
            f"Compared with the best wall timer, it {_pays_back(payback.years_against_timer)}, from the "
            f"{lead:,} {money} a year that planning saves beyond the timer. That counts the timer as free."
        )
    yield "Interest and maintenance are not counted."


def _years(cost: float, yearly_saving: float) -> float | None:
    return cost / yearly_saving if yearly_saving > 0 else None


def _pays_back(years: float | None) -> str:
    if years is None:
        return "never pays back"
    if years > _LONGEST_PAYBACK_YEARS:
        return f"takes over {_LONGEST_PAYBACK_YEARS} years to pay back"
    if years < 2:
        return f"pays back in about {counted(max(round(years * 12), 1), 'month')}"
    return f"pays back in about {counted(round(years, 1), 'year')}"
