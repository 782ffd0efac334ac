"""Record the chargers' energy by quarter hour, and price each quarter hour when it is over."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from controller.billing.energy import price_load
from controller.billing.prices import quarter_hour_price
from controller.control.metering import Mark, Piece, ReadingPair, drawn
from controller.room.battery import UNCHARGED, Battery, Stage
from controller.room.state import MeterTotals
from controller.site.model import Site
from controller.timeline.history import SLOT_S, Record, Slot, Usage
from controller.timeline.series import Series
from drivers.chargers.reading import State
from drivers.units import DAY, HOUR

_LONGEST_RUN_HOURS = 96


@dataclass
class Draw:
    """The energy that one charger drew for one battery type in a quarter hour.

    `solar` says that the charger can use solar power, not that it did. `metered` is false for an estimate.
    """

    charger: str
    type: str | None
    solar: bool
    metered: bool
    energy_kwh: float = 0.0


@dataclass
class OpenSlot:
    """The running totals of a quarter hour that is not priced yet: charger energy, sun and building load.

    A field ending in `_kws` sums kW times seconds, and its `_s` field the seconds for which there was a
    reading. `watched_s` is how long the engine ran.
    """

    watched_s: float = 0.0
    solar_s: float = 0.0
    solar_kws: float = 0.0
    building_s: float = 0.0
    building_kws: float = 0.0
    draws: dict[str, Draw] = field(default_factory=dict)


@dataclass
class Ledger:
    """Accumulates each charger's energy by quarter hour, and prices each quarter hour once it has ended.

    `marks` is keyed by charger address, and `slots` by quarter hours since the epoch. `spare_sun_kwh` keeps
    the unused solar energy of priced slots, for energy that is reported late. The ledger is stored whenever a
    slot is priced. Where chargers have energy counters, a crash then loses no energy.
    """

    marks: dict[str, Mark] = field(default_factory=dict)
    """By the charger's address, since a counter belongs to the device and not to its name."""
    slots: dict[int, OpenSlot] = field(default_factory=dict)
    spare_sun_kwh: dict[int, float] = field(default_factory=dict)
    """The unused solar energy of each slot of the last day, to price energy that is learned of late."""

    def read(self, site: Site, address: str, span: ReadingPair) -> None:
        """Add the energy that the charger at `address` drew since its last reading to the open quarter hours.

        The energy also counts towards its battery's running charge. A reading of an offline charger records
        nothing, and the next one covers the gap.
        """
        mark = self.marks.get(address) or self.marks.setdefault(address, Mark(span.now))
        if span.reading.state is State.OFFLINE:
            return  # Its next reading will show whether it went on charging.
        charger, battery = span.charger, span.battery
        if mark.run_kwh and not (battery and battery.stage in UNCHARGED):
            self.end_run(address)
        kind = battery.type if battery else span.truck.type if span.truck else None
        for piece in drawn(site, mark, span):
            if piece.energy_kwh <= 0:
                continue
            key = f"{charger.name}/{kind or ''}/{piece.metered}"
            for number, share in _shares(piece.start, piece.end, SLOT_S):
                draw = self._slot(number).draws.setdefault(
                    key, Draw(charger.name, kind, charger.solar, piece.metered)
                )
                draw.energy_kwh += piece.energy_kwh * share
            if battery and battery.stage in UNCHARGED and (battery.evidence.began_at or span.reading.enabled):
                _add_to_run(mark, battery, piece)

    def meter_totals(self, address: str) -> MeterTotals:
        return self.marks[address].tally if address in self.marks else MeterTotals()

    def end_run(self, address: str) -> tuple[tuple[float, ...], bool]:
        """Return the kWh in each hour of the charge that just ended, and whether all of it was metered.

        The charger's record of that charge is cleared, so a second call returns nothing.
        """
        if (mark := self.marks.get(address)) is None:
            return (), False
        hourly_kwh, metered = tuple(round(kwh, 4) for kwh in mark.run_kwh), mark.run_metered
        mark.run_kwh, mark.run_metered = [], True
        return hourly_kwh, metered and bool(hourly_kwh)

    def watch(self, start: float, end: float, solar_kw: float | None, building_kw: float | None) -> None:
        """Add the time from `start` to `end`, with its solar output and building load, to the quarter hours.

        These sums give each quarter hour's mean powers, and how long the engine ran in it. A power is None if
        it is unknown.
        """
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
        """Price the quarter hours that ended by `until`, remove them, and return their history records.

        Each gives a `Usage` for every charger and type that drew energy, and one `Slot` for the site.
        """
        records: list[Record] = []
        for number in sorted(number for number in self.slots if (number + 1) * SLOT_S <= until):
            slot = self.slots.pop(number)
            net_sun_kwh = (slot.solar_kws - slot.building_kws) / HOUR + self.spare_sun_kwh.pop(number, 0.0)
            records += _priced(site, prices, number * SLOT_S, slot, net_sun_kwh)
            if (left_kwh := net_sun_kwh - sum(d.energy_kwh for d in slot.draws.values() if d.solar)) > 0:
                self.spare_sun_kwh[number] = left_kwh
        if records:
            oldest = (until - DAY) // SLOT_S
            self.spare_sun_kwh = {
                number: kwh for number, kwh in self.spare_sun_kwh.items() if number >= oldest
            }
        return records

    def shift(self, seconds: float) -> None:
        """Move all timestamps and open slots by `seconds`, after the system clock has jumped.

        The slots move by the nearest whole number of quarter hours, and `spare_sun_kwh` is cleared.
        """
        for mark in self.marks.values():
            mark.time += seconds
            mark.counter.moved_at += seconds
            mark.booked_for = mark.booked_for and mark.booked_for + seconds
        self.spare_sun_kwh = {}
        self.slots = {number + round(seconds / SLOT_S): slot for number, slot in self.slots.items()}

    def _slot(self, number: int) -> OpenSlot:
        return self.slots.get(number) or self.slots.setdefault(number, OpenSlot())


def _add_to_run(mark: Mark, battery: Battery, piece: Piece) -> None:
    began = battery.evidence.began_at or (battery.since if battery.stage is Stage.CHARGING else piece.start)
    for hour, share in _shares(max(piece.start - began, 0), max(piece.end - began, 0), HOUR):
        hour = min(hour, _LONGEST_RUN_HOURS)
        mark.run_kwh += [0.0] * (hour + 1 - len(mark.run_kwh))
        mark.run_kwh[hour] += piece.energy_kwh * share
    mark.run_metered &= piece.metered


def _shares(start: float, end: float, step: float) -> Iterator[tuple[int, float]]:
    """Yield (index, fraction of the span) for each interval of `step` seconds that a time span overlaps.

    Intervals are counted from time 0, and not from `start`. An empty span falls wholly into one interval.
    """
    if end <= start:
        yield int(end // step), 1.0
        return
    for number in range(int(start // step), int(-(-end // step))):
        yield number, (min(end, (number + 1) * step) - max(start, number * step)) / (end - start)


def _priced(site: Site, prices: Series, start: float, slot: OpenSlot, net_sun_kwh: float) -> Iterator[Record]:
    """Price the quarter hour from `start`: yield a `Usage` for each charger and type, then the site's `Slot`.

    `net_sun_kwh` is the solar energy less the building's use, and may be negative. The solar chargers share
    any surplus in proportion to their energy.
    """
    grid_price = quarter_hour_price(site, prices, start)
    solar_price, draws = site.tariff.solar_price_per_kwh, slot.draws.values()
    sunny_kwh = sum(draw.energy_kwh for draw in draws if draw.solar)
    sun_per_kwh = max(net_sun_kwh, 0) / sunny_kwh if sunny_kwh else 0.0
    load_kwh = np.array([draw.energy_kwh for draw in draws])
    spare_sun_kwh = np.array([draw.energy_kwh * sun_per_kwh * draw.solar for draw in draws])
    priced = price_load(load_kwh, spare_sun_kwh, grid_price, solar_price)
    all_grid_kwh = max(-net_sun_kwh, 0.0)
    for draw, (grid_kwh, solar_kwh, grid_cost, solar_cost) in zip(
        draws, np.array(priced).T.tolist(), strict=True
    ):
        all_grid_kwh += grid_kwh
        yield Usage(start, draw.charger, draw.type, grid_kwh, solar_kwh, grid_cost, solar_cost, draw.metered)
    yield Slot(
        time=start,
        watched_s=min(slot.watched_s, SLOT_S),
        grid_price=grid_price,
        solar_price=solar_price,
        solar_kw=slot.solar_kws / slot.solar_s if slot.solar_s else None,
        building_kw=slot.building_kws / slot.building_s if slot.building_s else None,
        grid_kw=all_grid_kwh * HOUR / SLOT_S,
    )
