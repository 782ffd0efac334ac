"""The room's one transition: a room and an event give the next room, an answer and records."""

from dataclasses import dataclass, replace

from controller.protocol.events import Arrival, Command, Connect, Message, Pick
from controller.room import care
from controller.room.arrivals import arrive, scan_connect
from controller.room.commands import obey
from controller.room.draft import Answer, Draft
from controller.room.picks import scan_pick, serve_queue
from controller.room.placement import direct_empties
from controller.room.refit import fit_to_site
from controller.room.schedule import Schedule
from controller.room.sensing import follow, sense
from controller.room.state import UNFINISHED, Room, Stage
from controller.room.timers import pass_time
from controller.site.model import Site
from controller.timeline.history import Record
from drivers.chargers.reading import Reading, State


@dataclass(frozen=True, slots=True)
class Sensed:
    charger: str
    reading: Reading


@dataclass(frozen=True, slots=True)
class Inhibited:
    active: bool


@dataclass(frozen=True, slots=True)
class Metered:
    """A battery took this much in a whole, ordinary charge."""

    battery: str
    energy_kwh: float


class Tick:
    """Time has passed."""


class SiteLoaded:
    """The site file was read, and may differ from the one that the room last ran under."""


class BooksLost:
    """The store was damaged, so the stock and the history are in doubt."""


Event = Message | Sensed | Inhibited | Metered | Tick | SiteLoaded | BooksLost


@dataclass(frozen=True, slots=True)
class Applied:
    room: Room
    answer: Answer
    records: list[Record]


def apply(site: Site, room: Room, schedule: Schedule, event: Event, now: float) -> Applied:
    """Raises `Refusal` for an event that cannot be true. `room` is never changed."""
    draft = Draft(site, room, schedule, now)
    if not isinstance(event, SiteLoaded):
        _end_rests(draft)
    answer = _react(draft, event)
    if draft.room is not room or isinstance(event, Tick):
        _follow_chargers(draft)
        _end_rests(draft)
        direct_empties(draft)
    return Applied(draft.room, answer or Answer(), draft.records)


def _react(draft: Draft, event: Event) -> Answer | None:
    match event:
        case Arrival():
            return arrive(draft, event)
        case Connect():
            return scan_connect(draft, event)
        case Pick():
            return scan_pick(draft, event)
        case Command():
            return obey(draft, event)
        case Sensed(charger, reading):
            sense(draft, charger, reading)
        case Inhibited(active) if active != draft.room.inhibited:
            draft.change(inhibited=active)
        case Metered(name, energy_kwh) if (battery := draft.room.batteries.get(name)) and battery.labelled:
            accepted = care.followed(battery.health.accepted_kwh, energy_kwh)
            draft.put(battery, health=replace(battery.health, accepted_kwh=accepted))
        case Tick():
            pass_time(draft)
        case SiteLoaded():
            fit_to_site(draft)
        case BooksLost():
            draft.change(mode="arrival", books_lost_at=draft.now)
    return None


def _follow_chargers(draft: Draft) -> None:
    room = draft.room
    for bay in room.chargers.values():
        battery = room.occupant.get(bay.name)
        stage = battery.stage if battery else None
        # Most chargers agree with the books, and a large room cannot afford to look closely at each.
        if stage is None:
            differs = bay.state in UNFINISHED
        elif stage is Stage.CHARGING:
            differs = bay.state is not State.CHARGING
        else:
            differs = stage is Stage.ON_CHARGER and bay.state is not State.CONNECTED
        if differs:
            follow(draft, draft.room.chargers[bay.name])


def _end_rests(draft: Draft) -> None:
    for battery in draft.room.batteries.values():
        if battery.stage is Stage.RESTING and battery.ready_at <= draft.now:
            draft.move(battery, Stage.READY)
    serve_queue(draft)
