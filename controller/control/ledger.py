"""Book the chargers' energy into quarter hours, and price each one when it is over."""

from collections.abc import Iterator
from dataclasses import dataclass, field

from controller.forecast.prices import grid_prices
from controller.room.profiles import energy_until, profile_of
from controller.room.state import Battery, Stage
from controller.site.model import Site
from controller.timeline.history import SLOT_S, Record, Slot, Usage
from controller.timeline.series import Series
from drivers.chargers.reading import Reading, State
from drivers.units import DAY, HOUR

_LONGEST_GAP_S = 7 * DAY
_IMPOSSIBLE_KW = 2000.0
"""A counter that rises faster than this was replaced or misread."""
_LONGEST_RUN_HOURS = 96


@dataclass
class Mark:
    """Where a charger's books stand."""

    time: float
    counter_kwh: float | None = None
    power_kw: float | None = None
    run_kwh: list[float] = field(default_factory=list)
    """The energy in each hour of the running charge."""
    run_metered: bool = True


@dataclass
class Draw:
    charger: str
    type: str | None
    solar: bool
    metered: bool
    energy_kwh: float = 0.0


@dataclass
class OpenSlot:
    watched_s: float = 0.0
    solar_s: float = 0.0
    solar_kws: float = 0.0
    building_s: float = 0.0
    building_kws: float = 0.0
    draws: dict[str, Draw] = field(default_factory=dict)


@dataclass
class Ledger:
    """It is stored whenever a slot is settled. With the meters' counters, a crash then loses no energy."""

    marks: dict[str, Mark] = field(default_factory=dict)
    """By the charger's address, since a counter belongs to the device and not to its name."""
    slots: dict[int, OpenSlot] = field(default_factory=dict)

    def read(
        self, site: Site, name: str, address: str, battery: Battery | None, reading: Reading, now: float
    ) -> None:
        """Book what a charger drew since its last reading. `battery` is the one that it held meanwhile."""
        mark = self.marks.get(address) or self.marks.setdefault(address, Mark(now))
        if reading.state is State.OFFLINE and mark.counter_kwh is not None:
            return  # Its counter will tell when it is back.
        start = min(max(mark.time, now - _LONGEST_GAP_S), now)
        energy_kwh, metered = _drawn(site, mark, battery, reading, start, now)
        mark.time, mark.counter_kwh, mark.power_kw = now, reading.energy_kwh, reading.power_kw
        if energy_kwh <= 0:
            return
        charging = battery is not None and battery.stage is Stage.CHARGING
        if battery and charging:
            start = min(max(start, battery.since), now) if now - start < SLOT_S else start
        kind, solar = battery.type if battery else None, site.charger_named[name].solar
        for number, share in _shares(start, now, SLOT_S):
            draws = self._slot(number).draws
            draw = draws.setdefault(f"{name}/{kind or ''}/{metered}", Draw(name, kind, solar, metered))
            draw.energy_kwh += energy_kwh * share
        if battery and (charging or (battery.stage is Stage.ON_CHARGER and reading.state is not State.IDLE)):
            began = battery.since if charging else now
            for hour, share in _shares(max(start - began, 0), max(now - began, 0), HOUR):
                hour = min(hour, _LONGEST_RUN_HOURS)
                mark.run_kwh += [0.0] * (hour + 1 - len(mark.run_kwh))
                mark.run_kwh[hour] += energy_kwh * share
            mark.run_metered &= metered

    def end_run(self, address: str) -> tuple[tuple[float, ...], bool]:
        """The energy in each hour of the charge that just ended, and whether all of it was metered."""
        if (mark := self.marks.get(address)) is None:
            return (), False
        hourly_kwh, metered = tuple(round(kwh, 4) for kwh in mark.run_kwh), mark.run_metered
        mark.run_kwh, mark.run_metered = [], True
        return hourly_kwh, metered and bool(hourly_kwh)

    def watch(self, start: float, end: float, solar_kw: float | None, building_kw: float | None) -> None:
        """The room was watched for this span, at these powers."""
        if end <= start:
            return
        for number, share in _shares(start, end, SLOT_S):
            slot, seconds = self._slot(number), share * (end - start)
            slot.watched_s += seconds
            if solar_kw is not None:
                slot.solar_s += seconds
                slot.solar_kws += seconds * solar_kw
            if building_kw is not None:
                slot.building_s += seconds
                slot.building_kws += seconds * building_kw

    def settle(self, site: Site, prices: Series, until: float) -> list[Record]:
        """Close the slots that ended by then."""
        records: list[Record] = []
        for number in sorted(number for number in self.slots if (number + 1) * SLOT_S <= until):
            records += _priced(site, prices, number * SLOT_S, self.slots.pop(number))
        return records

    def shift(self, seconds: float) -> None:
        """The clock stepped: what is open belongs to the slots that are running now."""
        for mark in self.marks.values():
            mark.time += seconds
        self.slots = {number + round(seconds / SLOT_S): slot for number, slot in self.slots.items()}

    def _slot(self, number: int) -> OpenSlot:
        return self.slots.get(number) or self.slots.setdefault(number, OpenSlot())


def _drawn(
    site: Site, mark: Mark, battery: Battery | None, reading: Reading, start: float, now: float
) -> tuple[float, bool]:
    """From the lifetime counter, else from measured power, else from the profile."""
    hours = (now - start) / HOUR
    if mark.counter_kwh is not None and reading.energy_kwh is not None:
        risen_kwh = reading.energy_kwh - mark.counter_kwh
        if 0 <= risen_kwh <= _IMPOSSIBLE_KW * hours + 1:
            return risen_kwh, True
    if mark.power_kw is not None and reading.power_kw is not None and now - start <= SLOT_S:
        return mark.power_kw * hours, True
    if battery is None or battery.stage is not Stage.CHARGING:
        return 0.0, False
    profile = profile_of(site.type_named[battery.type], battery)
    before, after = (
        energy_until(profile, battery.skipped_s + max(moment - battery.since, 0)) for moment in (start, now)
    )
    return after - before, False


def _shares(start: float, end: float, step: float) -> Iterator[tuple[int, float]]:
    """The steps that a span touches, each with its share of the span."""
    if end <= start:
        yield int(end // step), 1.0
        return
    for number in range(int(start // step), int(-(-end // step))):
        yield number, (min(end, (number + 1) * step) - max(start, number * step)) / (end - start)


def _priced(site: Site, prices: Series, start: float, slot: OpenSlot) -> Iterator[Record]:
    """The building takes the sun first, and the solar chargers share the rest in proportion."""
    grid_price = float(grid_prices(site, prices, [start, start + SLOT_S])[0])
    solar_price = site.tariff.solar_price_per_kwh
    sun_kwh, building_kwh = slot.solar_kws / HOUR, slot.building_kws / HOUR
    sunny_kwh = sum(draw.energy_kwh for draw in slot.draws.values() if draw.solar)
    solar_share = min(max(sun_kwh - building_kwh, 0) / sunny_kwh, 1.0) if sunny_kwh else 0.0
    all_grid_kwh = max(building_kwh - sun_kwh, 0.0)
    for draw in slot.draws.values():
        solar_kwh = draw.energy_kwh * solar_share * draw.solar
        grid_kwh = draw.energy_kwh - solar_kwh
        all_grid_kwh += grid_kwh
        costs = grid_kwh * grid_price, solar_kwh * solar_price
        yield Usage(start, draw.charger, draw.type, grid_kwh, solar_kwh, *costs, draw.metered)
    yield Slot(
        time=start,
        watched_s=min(slot.watched_s, SLOT_S),
        grid_price=grid_price,
        solar_price=solar_price,
        solar_kw=slot.solar_kws / slot.solar_s if slot.solar_s else None,
        building_kw=slot.building_kws / slot.building_s if slot.building_s else None,
        grid_kw=all_grid_kwh * HOUR / SLOT_S,
    )
