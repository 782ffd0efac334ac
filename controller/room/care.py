"""Battery care: equalising, watering, deep discharge and fading."""

from dataclasses import replace

from controller.room.battery import Battery, Health, Trend
from controller.site.fleet import Care
from drivers.units import DAY

BASELINE_SAMPLES = 10
"""The number of a battery's first cycles whose mean is the baseline for detecting fading."""
_WEIGHT_OF_NEWEST = 0.1


def is_due_to_equalise(care: Care, health: Health, now: float) -> bool:
    """Whether the battery's next charge should equalise it, by its cycles or the days since the last."""
    cycles, days, last = care.equalise_every_cycles, care.equalise_every_days, health.equalised_at
    by_cycles = cycles is not None and health.cycles_since_equalised + 1 >= cycles
    return by_cycles or (days is not None and last is not None and now - last >= days * DAY)


def after_arrival(care: Care, health: Health, soc: float | None, run_hours: float | None) -> Health:
    """Return the health after an arrival, noting a deep discharge and the hours that the battery ran.

    A `soc`, in percent, below the care's `deep_discharge_soc` sets the deep-discharge mark, and any other
    known one clears it. `run_hours` is added to the run-time trend. Either is None if unknown, and then
    changes nothing.
    """
    if soc is not None:
        too_deep = care.deep_discharge_soc is not None and soc < care.deep_discharge_soc
        health = replace(health, deep_discharge_soc=soc if too_deep else None)
    return (
        health if run_hours is None else replace(health, run_hours=with_sample(health.run_hours, run_hours))
    )


def after_charge(care: Care, battery: Battery, now: float) -> Health:
    """Return a battery's health with its cycle counts and care dates updated for a full charge.

    `water_due` is set if the watering interval has passed, and cleared if not. The intervals for equalising
    and watering start at the first charge that is observed.
    """
    health = battery.health
    watered_at = now if health.watered_at is None else health.watered_at
    return replace(
        health,
        cycles=health.cycles + 1,
        cycles_since_equalised=0 if battery.equalising else health.cycles_since_equalised + 1,
        equalised_at=now if battery.equalising or health.equalised_at is None else health.equalised_at,
        watered_at=watered_at,
        water_due=care.water_every_days is not None and now - watered_at >= care.water_every_days * DAY,
    )


def with_sample(trend: Trend, value: float) -> Trend:
    """Return the health trend with one more sample, such as a run time or a charge's energy.

    The first `BASELINE_SAMPLES` form the baseline mean. Later ones update the moving average, and count as at
    most twice the baseline.
    """
    samples = trend.samples + 1
    if samples <= BASELINE_SAMPLES:
        mean = trend.first + (value - trend.first) / samples
        return Trend(samples, mean, mean)
    # One weekend on a parked truck must not hide months of decline.
    value = min(value, 2 * trend.first)
    return Trend(samples, trend.first, trend.lately + _WEIGHT_OF_NEWEST * (value - trend.lately))


def what_fades(care: Care, health: Health) -> str | None:
    """Return a phrase such as "run time has fallen by 25%" if a battery is wearing out, or else None.

    That is when its recent run time or accepted energy is more than `fade_percent` below its baseline.
    """
    for name, trend in (("run time", health.run_hours), ("accepted energy", health.accepted_kwh)):
        if care.fade_percent and trend.lately < trend.first * (1 - care.fade_percent / 100):
            return f"{name} has fallen by {100 * (1 - trend.lately / trend.first):.0f}%"
    return None
