"""Describe an estimate's assumptions in words. Cautions are those that could change the answer most."""

from collections.abc import Iterator, Sequence
from itertools import groupby

import numpy as np

from controller.billing.demand import demand_charges
from controller.estimate import sun
from controller.estimate.equipment import assumes_spares, shares_chargers
from controller.estimate.inputs import WHOLE_YEAR_SHARE, Inputs
from controller.estimate.wording import NOTABLE_WAIT_HOURS, counted, has_swaps, timer_in_words
from controller.estimate.year import UNEVENNESS, Estimate
from controller.simulation.trucks import DAY_SPREAD, RUN_SPREAD, SET_TIMES_RUN_SPREAD, SWAP_TIME_SPREAD_S
from controller.site.energy import Window
from controller.site.fields import WEEKDAYS
from controller.site.fleet import BatteryType
from controller.site.model import Site
from controller.site.nameplate import CHEMISTRIES
from controller.site.series import series_sources
from controller.site.shifts import Shift
from controller.timeline.wall import wall_time
from drivers.units import DAY, HOUR, MINUTE

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_CHEAP_WAITING_KWH = 10
"""Warn if an hour of waiting costs less than this many kWh: it was probably set in another currency."""
_NOTABLE_WAITING_SHARE = 0.02
_NOTABLE_EARLY_SHARE = 0.15
_OTHERWISE = {
    "solar": "the sun follows from the latitude",
    "building": "its nearest days are repeated",
    "prices": "the tariff's own prices apply",
}
_SOURCES = {
    "lead-acid": "A lead-acid battery is taken to return 80% of its charge (trade articles give 78 to 85%), "
    "and its charger 85% (Natural Resources Canada gives 80 to 90%).",
    "lithium": "A lithium battery is taken to return 95% of its charge (trade articles give 92 to 98%), "
    "and its charger 90%, which is an assumption.",
}


def cautions_of(found: Estimate) -> Iterator[str]:
    """Yield a sentence for each assumption or result that could change the estimate's answer most."""
    inputs, site = found.inputs, found.inputs.year.site
    if guessed := [k.name for k in inputs.written.battery_types if assumes_spares(k)]:
        spares = ", ".join(f"{site.type_named[name].spare_count} of {name}" for name in guessed)
        which = "these are assumed" if found.verdict == "too_small" else "the fewest that will do are assumed"
        yield f"Spare batteries were not given, so {which}: {spares}."
    if not inputs.written.chargers:
        yield f"Chargers were not given, so {_assumed_chargers(site)}."
    for kind in site.battery_types:
        yield from _swap_time_cautions(inputs, kind)
    if (
        limit_kw := site.site.grid_limit_kw
    ) and found.arrival.outcome.parked_late_hours >= NOTABLE_WAIT_HOURS:
        yield (
            f"Even on arrival, the grid limit of {limit_kw:,g} kW holds back some trucks or their top-ups. "
            "Their cost is in every column, so compare the savings and not the percentages."
        )
    if "building" not in inputs.measured:
        if site.solar:
            yield "The building's own load was not given, so the chargers may use all of the roof's output."
        if demand_charges(site):
            yield (
                "The demand charge is worked out as if the chargers had a meter of their own. "
                "If the building sets the peak, less is saved."
            )
    if site.solar and not any(charger.solar for charger in site.chargers):
        yield "No charger has solar = true, so none uses the roof."
    for subject, file in inputs.measured.items():
        if file.share < WHOLE_YEAR_SHARE:
            yield f"{file.name} covers {file.share:.0%} of the year. For the rest, {_OTHERWISE[subject]}."
    if series_sources(site)["prices"].feed and "prices" not in inputs.measured:
        yield "The site's prices come from a feed, which was not called: the tariff's own prices apply."
    if names := [k.name for k in site.battery_types if k.chemistry == "lead-acid" and not k.rest_hours]:
        yield f"{', '.join(names)}: no rest after a charge is allowed for. Makers of lead-acid ask for hours."
    for kind in site.battery_types:
        if kind.delay_cost_per_hour < _CHEAP_WAITING_KWH * (found.arrival.outcome.cost_per_kwh or 0):
            yield (
                f"A truck of {kind.name} that waits costs only {kind.delay_cost_per_hour:,g} "
                f"{site.site.currency} an hour, so plans may let it. Check delay_cost_per_hour."
            )
    more_waiting = found.planned.outcome.delay_cost - found.arrival.outcome.delay_cost
    if more_waiting > _NOTABLE_WAITING_SHARE * abs(found.arrival.outcome.total_cost):
        yield (
            f"The waiting under planning is scaled up from {counted(len(found.weeks), 'week')}, "
            "so it is the least certain figure here."
        )
    advised = found.timer if found.verdict == "timer" else found.planned
    before_kw, after_kw = found.arrival.outcome.peak_grid_kw, advised.outcome.peak_grid_kw
    if after_kw > 1.1 * before_kw and not site.site.grid_limit_kw:
        yield (
            f"Many charges share the cheap hours, so the peak rises from {before_kw:,.0f} to "
            f"{after_kw:,.0f} kW. If the supply cannot carry that, set grid_limit_kw and estimate again."
        )
    yield "The cost of fitting a controller or a timer is not included, nor are the supplier's fixed charges."


def _assumed_chargers(site: Site) -> str:
    count = len(site.chargers)
    if count == len(site.parking.places):
        by_day = ", which the spares use by day" * shares_chargers(site)
        return f"each truck has its own: {count:,} in all{by_day}"
    if count == sum(kind.spare_count for kind in site.battery_types):
        return f"each spare has its own: {count:,} in all"
    return f"{count:,} are assumed: enough that no battery waits for one"


def _swap_time_cautions(inputs: Inputs, kind: BatteryType) -> Iterator[str]:
    """Yield warning sentences if a type's set swap times, `swap_at`, do not suit the generated year.

    One names the times at which no truck ever swaps. Another says that many batteries run out before them.
    """
    if not kind.swap_at:
        return
    year = inputs.year
    moments = np.array([s.time for s in year.swaps_between(year.start, year.end) if s.type == kind.name])
    clock_s = wall_time(year.site.zone, moments) if len(moments) else moments
    apart_s = clock_s - np.array(kind.swap_at)[:, None] * MINUTE
    on_time = np.abs((apart_s + DAY / 2) % DAY - DAY / 2) <= SWAP_TIME_SPREAD_S
    if unused := [minute for minute, swaps in zip(kind.swap_at, on_time, strict=True) if not swaps.any()]:
        yield (
            f"{kind.name}: no truck swaps at {_clock_times(unused)}, since none is at work then "
            "with a used battery. Check swap_at and the shifts."
        )
    early = int((~on_time.any(axis=0)).sum())
    if early > _NOTABLE_EARLY_SHARE * len(moments):
        yield (
            f"{kind.name}: {early / len(moments):.0%} of the batteries do not last until the next "
            "swap time, and are swapped when they are down. Check swap_at and run_hours."
        )


def fleet_table(inputs: Inputs) -> list[list[str]]:
    """Return the estimate's table of battery types as rows of text, with the headings in the first row.

    Each type has its nameplate, trucks and spares, its hours of run, charge and rest, and its kWh and kW.
    """
    site = inputs.year.site

    def cells(kind: BatteryType) -> dict[str, str]:
        plate = (
            f"{kind.chemistry}, {kind.volts:g} V, {kind.amp_hours:,g} Ah" if _is_derived(kind) else "as given"
        )
        hours = kind.charge_hours if _is_derived(kind) else len(kind.profile_kwh)
        return {
            "Type": kind.name,
            "Battery": plate,
            "Trucks": f"{kind.trucks:,}",
            **({"Spares": f"{kind.spare_count:,}" if kind.is_swapped else "-"} if has_swaps(site) else {}),
            "Run, h": f"{kind.run_hours:g}",
            "Charge, h": f"{hours:g}",
            "Rest, h": f"{kind.rest_hours:g}",
            "Charge, kWh": f"{sum(kind.profile_kwh):,.1f}",
            "Draw, kW": f"{max(kind.profile_kwh):,.1f}",
        }

    rows = [cells(kind) for kind in site.battery_types]
    return [list(rows[0]), *(list(row.values()) for row in rows)]


def assumptions_of(found: Estimate) -> dict[str, list[str]]:
    """Return the estimate's assumptions as sentences, by topic. Topics with none are left out."""
    inputs = found.inputs
    topics = {
        "Batteries": _batteries(inputs),
        "Work": _work(found),
        "Room": _room(found),
        "Tariff": _tariff(inputs),
        "Sun": _sun(inputs),
        "Building": _building(inputs),
        "Method": _method(found),
    }
    return {topic: said for topic, sentences in topics.items() if (said := list(sentences))}


def _is_derived(kind: BatteryType) -> bool:
    return "profile_kwh" not in kind.model_fields_set


def _batteries(inputs: Inputs) -> Iterator[str]:
    derived = [kind for kind in inputs.written.battery_types if _is_derived(kind)]
    for kind in derived:
        assert kind.chemistry
        percent = kind.efficiency_percent or CHEMISTRIES[kind.chemistry].efficiency_percent
        yield (
            f"{kind.name}: {100 - kind.empty_soc:g}% of the capacity is used, "
            f"and {percent:.0f}% of the energy from the mains reaches the truck."
        )
    if derived:
        yield "Suppliers give 80% as the deepest discharge for lead-acid. For lithium it is an assumption."
    yield from dict.fromkeys(
        _SOURCES[k.chemistry] for k in derived if k.chemistry and not k.efficiency_percent
    )


def _work(found: Estimate) -> Iterator[str]:
    site, outcome = found.inputs.written, found.arrival.outcome
    for shift in site.shifts:
        crew = "" if shift.attended or not has_swaps(site) else ", with nobody to move batteries"
        yield f"{_times(shift)}: {shift.busy:.0%} of the trucks work{crew}."
    if not site.shifts:
        yield "No shifts were given, so all trucks work at all hours."
    yield "The site's calendar is followed." if site.work_calendar else "No day is closed for a holiday."
    for times, kinds in groupby(site.swap_room.battery_types, lambda kind: kind.swap_at):
        when = (
            f"at {_clock_times(times)}, with the charge that is left" if times else "when the battery is down"
        )
        spread = SET_TIMES_RUN_SPREAD if times else RUN_SPREAD
        yield (
            f"{', '.join(kind.name for kind in kinds)}: trucks swap {when}. "
            f"A battery lasts up to {spread:.0%} longer or shorter than usual."
        )
    yield from _parking(site)
    year = found.inputs.year
    counts = [f"{outcome.swaps:,} swaps"] * has_swaps(site)
    counts += [f"{len(year.stays_between(year.start, year.end)):,} charges in trucks"] * bool(
        site.parking.types
    )
    yield (
        f"That makes {', '.join(counts)} and {outcome.energy_kwh:,.0f} kWh in the year. "
        f"A day's work typically differs from the usual by {DAY_SPREAD:.0%}. "
        f"The range of the saving also covers days and batteries that vary {UNEVENNESS:g} times as much."
    )


def _parking(site: Site) -> Iterator[str]:
    has_breaks = any(shift.breaks for shift in site.shifts)
    for tops_up, kinds in groupby(site.parking.types, lambda kind: kind.has_top_ups and has_breaks):
        at_breaks = ", and are topped up at every break" * tops_up
        yield f"{', '.join(kind.name for kind in kinds)}: trucks are plugged in after work{at_breaks}."
    if site.parking.types:
        still = " It uses nothing during the shifts' breaks." * has_breaks
        yield f"A truck that was parked begins its working day full.{still}"


def _room(found: Estimate) -> Iterator[str]:
    site = found.inputs.year.site
    money, limit_kw = site.site.currency, site.site.grid_limit_kw
    limit = f", under a grid limit of {limit_kw:,g} kW" if limit_kw else ""
    reported = " Every swap is reported, and advice is followed." * has_swaps(site)
    yield f"{counted(len(site.chargers), 'charger')}{limit}.{reported}"
    if site.parking.types:
        yield (
            "No driver forgets to plug in. A parked truck is late if it is not full and rested when work "
            "begins, although a start on arrival would have allowed it, or if its top-up is held back. "
            "That costs as much as waiting. "
            "It leaves short with under 95% of the energy that it needed."
        )
    if shares_chargers(site):
        yield "A spare on a truck's charger is unplugged after work. Any rest of its charge follows next day."
    for (cost, hours), kinds in groupby(
        site.battery_types, lambda k: (k.delay_cost_per_hour, k.max_wait_hours)
    ):
        yield (
            f"{', '.join(kind.name for kind in kinds)}: a waiting truck costs {cost:,g} {money} an hour, "
            f"and a battery may sit empty for {counted(hours, 'hour')}."
        )
    move_cost = f"costs {site.site.move_cost:,g} {money}" if site.site.move_cost else "is not priced"
    if has_swaps(site):
        yield f"A battery move beyond the swap itself {move_cost}."
    if found.timer_hours:
        waits = ", unless a truck waits" * has_swaps(site)
        top_ups = " Top-ups bypass it." * any(kind.has_top_ups for kind in site.battery_types)
        yield f"On every day, the timer lets no charge start {timer_in_words(found)}{waits}.{top_ups}"


def _tariff(inputs: Inputs) -> Iterator[str]:
    site = inputs.written
    tariff, money = site.tariff, site.site.currency
    if file := inputs.measured.get("prices"):
        plus = f", plus {tariff.surcharge_per_kwh:,g} {money} a kWh" if tariff.surcharge_per_kwh else ""
        yield f"Prices are those of {file.name}, by weekday and time of year{plus}. Where it has none:"
    yield f"{tariff.price_per_kwh:,g} {money} a kWh{', except:' if tariff.periods else ' at all hours.'}"
    yield from (f"{_times(period)}: {period.price_per_kwh:,g} {money} a kWh." for period in tariff.periods)
    yield from (f"{_times(fee)}: a fee of {fee.price_per_kwh:,g} {money} a kWh." for fee in tariff.fees)
    for charge in demand_charges(site):
        free = f" above {charge.free_kw:,g} kW" if charge.free_kw else ""
        held = (
            f" {_ranges(_MONTHS, [month - 1 for month in charge.ratchet_in_months])}: at least "
            f"{charge.ratchet_share:.0%} of twelve months' peak is billed, as if last year was like this."
        )
        term, months = ("year", 12) if charge.is_yearly else ("month", 1)
        interval = {1: "quarter hour", 2: "half hour", 4: "hour"}[charge.interval_slots]
        measure = f"the highest {interval}"
        if charge.counts_each_excess:
            measure = f"the root of the sum of every {interval}'s squared load"
        price = charge.price_per_kw * months / tariff.tax_factor
        yield (
            f"{'; '.join(map(_times, charge.windows))}: {price:,g} {money} "
            f"a {term} for each kW of {measure}{free}.{held * bool(charge.ratchet_share)}"
        )
    yield f"Tax of {tariff.tax_percent:g}% is added." if tariff.tax_percent else "No tax is added."
    if isinstance(holidays := site.site.holidays, str):
        yield f"The public holidays of {holidays} are billed like a Sunday."
    elif holidays:
        yield f"These days (month-day) are billed like a Sunday: {', '.join(holidays)}."


def _sun(inputs: Inputs) -> Iterator[str]:
    site, file = inputs.year.site, inputs.measured.get("solar")
    if site.solar is None:
        return
    output = inputs.year.sun.between(inputs.year.start, inputs.year.end)
    kwh, price = output.values @ (output.ends - output.starts) / HOUR, site.tariff.solar_price_per_kwh
    yield f"The roof yields {kwh:,.0f} kWh in the year. Using one costs {price:,g} {site.site.currency}."
    if file:
        yield f"Its output is that of {file.name} at the same time of year."
    if not file or file.share < WHOLE_YEAR_SHARE:
        climate = "scaled to the yield that was given" if site.solar.yearly_kwh else "which is an assumption"
        yield (
            f"It has {site.solar.peak_kw:,g} kW of panels at latitude {site.site.latitude:g}, which lean "
            f"up to {sun.TILT_DEGREES}° towards the equator and lose {1 - sun.DELIVERED_SHARE:.0%}. "
            f"The weather is typical of that latitude, {climate}."
        )


def _building(inputs: Inputs) -> Iterator[str]:
    if file := inputs.measured.get("building"):
        yield (
            f"The building's load is that of {file.name} on the same weekday and time of year. "
            "It uses the solar power first."
        )
        yield "The peak and the demand charges are the whole site's. The energy is the chargers' alone."


def _method(found: Estimate) -> Iterator[str]:
    site = found.inputs.written
    weeks = ", ".join(f"{site.local(week.start):%B}" for week in found.weeks)
    yield (
        f"The controller itself ran a simulated room for {counted(len(found.weeks), 'week')} ({weeks}), "
        "and for one more with uneven work. A simpler model then scales those weeks up to a year."
    )
    if found.margin:
        swaps = ", and each extra swap is up to four hours before a usual one" * has_swaps(site)
        yield (
            "The margin's cost comes from one week, run with and without it. "
            f"The rush comes unannounced{swaps}."
        )
    yield "Nothing here was measured at the site's chargers."


def _clock_times(minutes: Sequence[int]) -> str:
    return " and ".join(f"{minute // 60:02}:{minute % 60:02}" for minute in minutes)


def _times(times: Window | Shift) -> str:
    first, last = (f"{minute // 60:02}:{minute % 60:02}" for minute in (times.from_minute, times.to_minute))
    parts = ["All day" if (times.to_minute - times.from_minute) % (24 * 60) == 0 else f"{first} to {last}"]
    if not set(times.days) >= set(WEEKDAYS):
        parts.append(_ranges(WEEKDAYS, [WEEKDAYS.index(day) for day in times.days]))
    if isinstance(times, Window) and len(set(times.months)) < 12:
        parts.append(_ranges(_MONTHS, [month - 1 for month in times.months]))
    return ", ".join(parts)


def _ranges(names: Sequence[str], places: list[int]) -> str:
    """Return the day or month `names` at the indices `places` as ranges, such as `Mon to Wed and Sat`."""
    runs = groupby(enumerate(sorted(set(places))), lambda pair: pair[1] - pair[0])
    named = [[names[place].title() for _, place in run] for _, run in runs]
    return " and ".join(run[0] if len(run) == 1 else f"{run[0]} to {run[-1]}" for run in named)
