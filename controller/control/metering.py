"""Work out a charger's energy between two readings: from its counter, its power, or else the profile."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from controller.control.counter import STUCK_KWH, Counter
from controller.room.battery import UNCHARGED, Battery, Stage
from controller.room.profiles import energy_until, power_at, profile_of
from controller.room.state import MeterTotals
from controller.site.fleet import Charger
from controller.site.model import Site
from drivers.chargers.reading import Reading, State
from drivers.units import DAY, HOUR, MINUTE

_LONGEST_GAP_S = 7 * DAY
_MAX_POWER_FACTOR = 4.0
"""A counter that implies this many times the configured or the measured power is wrong."""
_LEVEL_S = 2 * MINUTE
"""A falling power level is smoothed over this time, so that a quick shutdown does not look like a taper."""


class Piece(NamedTuple):
    """The energy that a charger drew between two times: `metered` if amount and timing were measured."""

    start: float
    end: float
    energy_kwh: float
    metered: bool
    """Whether both the amount and its timing were measured."""


class TruckLoad(NamedTuple):
    """A parked truck's battery type, and its estimated power for a charger that has no meter."""

    type: str
    estimated_kw: float


class ReadingPair(NamedTuple):
    """The input for metering one interval: a charger's last two readings, and what it held in between.

    `before` is None after a gap in the readings, and `now` is the time of `reading`.
    """

    charger: Charger
    battery: Battery | None
    """The battery that the charger held between them."""
    before: Reading | None
    """None after a gap."""
    reading: Reading
    now: float
    truck: TruckLoad | None = None


@dataclass
class Mark:
    """The metering state of one charger: up to what time its energy is recorded, and its running totals."""

    time: float
    counter: Counter = field(default_factory=Counter)
    run_kwh: list[float] = field(default_factory=list)
    """The energy in each hour of the running charge."""
    run_metered: bool = True
    tally: MeterTotals = field(default_factory=MeterTotals)
    booked_s: float = 0.0
    """How many seconds of the charge's profile are recorded, so that estimates never exceed a whole charge.
    """
    booked_for: float | None = None
    """When the battery of that charge was emptied, which identifies the charge."""
    unmeasured_kwh: float = 0.0
    """The energy estimated while the charger has reported charging but no power, since it last had any."""

    @property
    def fault(self) -> str | None:
        """An alarm's text if the charger's power reading or energy counter seems broken, or else None."""
        if self.unmeasured_kwh >= STUCK_KWH:
            return "it charges, but reports no power"
        return "its energy counter stands still; check the current clamps" if self.counter.is_stuck else None

    def begin_charge(self, battery: Battery | None) -> bool:
        """Begin to track how far `battery` is along its profile, and return whether that is a new charge.

        This resets `booked_s`, the seconds of the profile whose energy is recorded. Nothing changes, and the
        result is False, if there is no battery, it needs no charge, or its charge is being tracked already.
        """
        if not battery or battery.stage not in UNCHARGED or battery.emptied_at == self.booked_for:
            return False
        self.booked_for, self.booked_s = battery.emptied_at, battery.skipped_s
        return True

    def skip_if_idle(self, before: Reading, reading: Reading, now: float) -> bool:
        """If the charger drew nothing since the reading `before`, advance `time` to `now` and return True.

        That is so if `before` shows no current, and the energy counter in `reading` has not moved. Otherwise
        return False and change nothing, so that the caller works out the energy.
        """
        if _flows(before) or before.power_kw or reading.energy_kwh not in (None, self.counter.kwh):
            return False
        self.time = now
        if reading.energy_kwh is not None:
            self.counter.moved_at = now
        return True


def measured_kw(reading: Reading) -> float | None:
    """A reading's power in kW, or None if it has none.

    Zero while charging also gives None, because it means a broken meter.
    """
    return None if reading.state is State.CHARGING and not reading.power_kw else reading.power_kw


def drawn(site: Site, mark: Mark, span: ReadingPair) -> list[Piece]:
    """Return the energy that a charger drew between two readings, as intervals with their kWh.

    It comes from the energy counter, or else the measured power, or else the profile. An idle charger gives
    no interval, and a gap in the readings may give several. The charger's metering state `mark` is advanced
    to `span.now`, with its counter and meter totals.
    """
    battery, before, reading, now = span.battery, span.before, span.reading, span.now
    if before and mark.skip_if_idle(before, reading, now):
        if _flows(reading):
            mark.begin_charge(battery)
        return []
    start, mark.time = min(max(mark.time, now - _LONGEST_GAP_S), now), now
    came_meanwhile = mark.begin_charge(battery) and bool(
        battery and battery.since > start and not battery.doubt
    )
    profiles = [site.type_named[name].profile_kwh for name in span.charger.types]
    most_kw = _MAX_POWER_FACTOR * max(
        *map(max, profiles), reading.power_kw or 0.0, (before and before.power_kw) or 0.0
    )
    rise_kwh = mark.counter.rise(reading.energy_kwh)
    counted_kwh = mark.counter.take(reading.energy_kwh, most_kw, now)
    if before is None:
        _add_gap(site, mark, span, start, counted_kwh, came_meanwhile)
        return _in_the_gap(site, mark, span, start, counted_kwh)

    flowing_s = now - start if _flows(before) and (before.state is State.CHARGING or reading.enabled) else 0.0
    power_kw, energy_kwh = measured_kw(before), counted_kwh
    if energy_kwh is None and power_kw is not None:
        energy_kwh = power_kw * (now - start) / HOUR
    piece = Piece(start, now, energy_kwh or 0.0, energy_kwh is not None)
    if energy_kwh is None and battery and battery.stage is Stage.CHARGING and battery.doubt != "unseen":
        profile = profile_of(site.type_named[battery.type], battery)
        ahead_kwh = energy_until(profile, mark.booked_s + flowing_s) - energy_until(profile, mark.booked_s)
        piece = Piece(start, now, ahead_kwh, False)
    elif energy_kwh is None and span.truck:
        piece = Piece(start, now, span.truck.estimated_kw * flowing_s / HOUR, False)
    mark.booked_s += flowing_s
    if mark.counter.moved_at != now and (flowing_s or reading.energy_kwh is None):
        mark.counter.booked_kwh += piece.energy_kwh
    if before.power_kw is not None and flowing_s:
        mark.unmeasured_kwh = 0.0 if piece.metered else mark.unmeasured_kwh + piece.energy_kwh

    # With `devices --speed`, counters rise faster than is possible by the daemon's clock. That energy is not
    # recorded, but it counts as evidence of a charge.
    is_accelerated = counted_kwh is None and flowing_s and 0 < rise_kwh <= 1.25 * max(map(sum, profiles))
    _add(mark, rise_kwh if is_accelerated else energy_kwh, flowing_s, power_kw)
    return [piece]


def _flows(reading: Reading) -> bool:
    return reading.state is State.CHARGING or (reading.state is State.UNKNOWN and reading.enabled)


def _add(mark: Mark, energy_kwh: float | None, flowing_s: float, power_kw: float | None) -> None:
    totals, level_kw = mark.tally, mark.tally.level_kw
    if flowing_s and power_kw is not None and level_kw is not None and power_kw < level_kw:
        level_kw += (power_kw - level_kw) * min(flowing_s / _LEVEL_S, 1.0)
    elif flowing_s:
        level_kw = power_kw
    unmetered_s = totals.unmetered_s + (flowing_s if energy_kwh is None else 0.0)
    kwh = totals.kwh + (energy_kwh or 0.0)
    mark.tally = MeterTotals(kwh, totals.flowing_s + flowing_s, unmetered_s, totals.unwatched_s, level_kw)


def _add_gap(
    site: Site, mark: Mark, span: ReadingPair, start: float, counted_kwh: float | None, came_meanwhile: bool
) -> None:
    totals, kwh = mark.tally, counted_kwh or 0.0
    unwatched_s = (
        0.0 if _has_counter(mark, span, counted_kwh) or not _kept_charging(span) else span.now - start
    )
    if came_meanwhile and span.battery:
        # The previous battery may have taken this energy, so it counts only as unverified for this one.
        profile = site.type_named[span.battery.type].profile_kwh
        kwh, unwatched_s = 0.0, unwatched_s + kwh / sum(profile) * len(profile) * HOUR
    mark.tally = MeterTotals(
        totals.kwh + kwh, totals.flowing_s, totals.unmetered_s, totals.unwatched_s + unwatched_s
    )


def _has_counter(mark: Mark, span: ReadingPair, counted_kwh: float | None) -> bool:
    return counted_kwh is not None or (span.reading.energy_kwh is not None and not mark.counter.is_stuck)


def _in_the_gap(
    site: Site, mark: Mark, span: ReadingPair, start: float, counted_kwh: float | None
) -> list[Piece]:
    """Estimate the energy that a charger drew during a gap in its readings, as intervals with their kWh.

    The gap began at `start`, and the counter rose by `counted_kwh` in it. A short gap with a counter reading
    counts as metered. Otherwise the charge is assumed to have followed its profile from the start of the gap.
    What is estimated is noted in `mark`, so that it is not recorded twice.
    """
    battery, has_counter = span.battery, _has_counter(mark, span, counted_kwh)
    if counted_kwh and span.now - start <= 20 * MINUTE:
        return [Piece(start, span.now, counted_kwh, True)]

    pieces, left_kwh = (
        [],
        (counted_kwh or 0.0) if has_counter else float("inf") if _kept_charging(span) else 0.0,
    )
    if battery and battery.stage in UNCHARGED:
        pieces = list(
            _along(profile_of(site.type_named[battery.type], battery), mark, start, span.now, left_kwh)
        )
    booked_kwh = sum(piece.energy_kwh for piece in pieces)
    if not has_counter:
        mark.counter.booked_kwh += booked_kwh
    elif left_kwh - booked_kwh > 1e-9:
        rest_from = pieces[-1].end if pieces and span.now - pieces[-1].end >= HOUR else start
        pieces.append(Piece(rest_from, span.now, left_kwh - booked_kwh, False))
    return pieces


def _kept_charging(span: ReadingPair) -> bool:
    """Whether a charger probably kept charging through a gap in its readings.

    A device that lost power comes back switched off, unless its wiring is inverted.
    """
    reading = span.reading
    return reading.state in (State.CHARGING, State.COMPLETE) or (
        reading.enabled and not span.charger.inverted
    )


def _along(
    profile: Sequence[float], mark: Mark, start: float, end: float, most_kwh: float
) -> Iterator[Piece]:
    while start < end and most_kwh > 1e-9 and mark.booked_s < len(profile) * HOUR:
        power_kw, seconds = power_at(profile, mark.booked_s), min(HOUR - mark.booked_s % HOUR, end - start)
        seconds = min(seconds, most_kwh / power_kw * HOUR) if power_kw else seconds
        yield Piece(start, start + seconds, power_kw * seconds / HOUR, False)
        start, most_kwh = start + seconds, most_kwh - power_kw * seconds / HOUR
        mark.booked_s = round(mark.booked_s + seconds, 4)
