"""Which of the starts that are due the month's peak and the grid limit leave room for."""

from typing import NamedTuple

from controller.control.load import Load
from controller.room.battery import UNCHARGED, Stage
from controller.room.schedule import Band
from controller.room.state import ChargerState, Room
from drivers.chargers.reading import State


class Start(NamedTuple):
    """They sort by urgency."""

    can_wait: bool
    due: float
    charger: str
    may_pass_the_peak: bool = False
    is_planned: bool = False


def within_peak(
    load: Load, band: Band | None, starts: list[Start], starting: list[str], other_import_kw: float | None
) -> list[Start]:
    if not starts or band is None or band.peak_kw is None or band.most_kw is None:
        return starts
    room = load.room
    free_kw = band.most_kw if other_import_kw is None else min(band.most_kw, band.peak_kw - other_import_kw)
    # A start claims the most that it may draw, while the level was made for what charges usually do.
    # In a small room that would hold back every charge, so a plan that fits is granted its first.
    is_owed_one = 0 < band.load_kw <= free_kw + 1e-6 and not starting and not room.at_stage[Stage.CHARGING]
    free_kw -= sum(
        load.start_kw(name, room.occupant.get(name)) if name in starting else load.claim_kw(charger)
        for name, charger in room.chargers.items()
        if not _is_dead_and_unloaded(room, charger)
    )
    admitted = []
    for start in starts:
        start_kw = load.start_kw(start.charger, room.occupant.get(start.charger))
        if start.may_pass_the_peak or (is_owed_one and start.is_planned) or start_kw <= free_kw + 1e-6:
            admitted.append(start)
            free_kw -= start_kw
            is_owed_one = is_owed_one and not (start.is_planned or start.may_pass_the_peak)
    return admitted


def _is_dead_and_unloaded(room: Room, charger: ChargerState) -> bool:
    """The grid limit keeps power for it all the same. The peak cannot, as no plan would make up for that."""
    battery = room.occupant.get(charger.name)
    may_be_loaded = battery.stage in UNCHARGED if battery else charger.state is State.CHARGING
    return charger.trouble == "offline" and not may_be_loaded


def within_limit(load: Load, starts: list[Start], starting: list[str], building_kw: float) -> list[str]:
    """No sun is counted: a charge cannot be cut when a cloud comes."""
    limit_kw, room = load.room.limit_under(load.site.site.grid_limit_kw), load.room
    if limit_kw is None or not starts:
        return [start.charger for start in starts]
    if len(load.readings) < len(room.chargers):
        return []

    def unmeasured_kw(name: str) -> float:
        # Counting it twice makes the last starts below the limit wait for each other's measurement.
        battery = room.occupant.get(name)
        return load.start_kw(name, battery) * (2 if room.chargers[name].usable and battery else 1)

    used_kw = building_kw + sum(
        unmeasured_kw(name) if name in starting else load.claim_kw(charger)
        for name, charger in room.chargers.items()
    )
    admitted = []
    for can_wait, _, name, *_ in starts:
        start_kw = load.start_kw(name, room.occupant.get(name))
        if used_kw + start_kw <= limit_kw + 1e-9:
            admitted.append(name)
            used_kw += unmeasured_kw(name)
        elif not can_wait and building_kw + start_kw <= limit_kw:
            break  # Smaller charges must not keep taking the room that a needed one is waiting for.
    return admitted
