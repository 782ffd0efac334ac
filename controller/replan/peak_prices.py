"""The price of one more kW of peak, for choosing the demand target and for a single plan."""

import math

from controller import tuning
from controller.billing.demand import RATCHET_MONTHS, DemandCharge, months_between
from controller.replan.situation import Situation
from controller.timeline.history import SLOTS_PER_HOUR
from controller.timeline.wall import midnight, month_after
from drivers.units import DAY

_SHORTEST_USE_DAYS = 7
_MONTH_DAYS = 365.25 / 12
_PASSED_FOR_SLOTS = 12
"""Where each excess is charged, a plan that passes its level is taken to do so for three hours."""


def price_for_target(situation: Situation, charge: DemandCharge, days: int) -> float:
    """Return the price of one kW of peak for a period of `days`, for choosing the demand target.

    It is the demand charge's price times `days` over the days left in its month or year, counted as at least
    seven. A yearly peak's price counts once for each month that is billed. Where each excess is billed, it
    grows with the square root of the period instead.
    """
    site, now = situation.site, situation.now
    if charge.counts_each_excess:
        return charge.price_per_kw * math.sqrt(SLOTS_PER_HOUR / charge.interval_slots * days / _MONTH_DAYS)
    # A higher peak is paid in full, and is of use only for the rest of its month or year.
    months = situation.memory.months_on_record(site, now) if charge.is_yearly else 1
    days_left = (_end_of_term(situation, charge, now) - now) / DAY
    return charge.price_per_kw * months * days / max(days_left, _SHORTEST_USE_DAYS)


def price_of_passing(situation: Situation, charge: DemandCharge, moment: float) -> float:
    """Return what a plan is charged for each kW above a demand charge's free level, at the time `moment`.

    It covers all the months that the peak would be billed for, ratchet included, less an allowance for the
    chance that the level is exceeded later anyway. Where each excess is billed, it is the price of an excess
    of three hours.
    """
    if charge.counts_each_excess:
        return charge.price_per_kw * math.sqrt(_PASSED_FOR_SLOTS / charge.interval_slots)
    site = situation.site
    months = situation.memory.months_on_record(site, moment) if charge.is_yearly else 1
    months_left = months_between(site, moment, _end_of_term(situation, charge, moment))
    later_months = charge.ratchet_share * RATCHET_MONTHS
    return charge.price_per_kw * (months + later_months - tuning.PASSED_ANYWAY * (months_left + later_months))


def _end_of_term(situation: Situation, charge: DemandCharge, moment: float) -> float:
    """Return the end of the billing month or year whose peak `moment` counts towards."""
    day = situation.site.local(moment).date()
    return midnight(situation.site.zone, month_after(day, 13 - day.month if charge.is_yearly else 1))
