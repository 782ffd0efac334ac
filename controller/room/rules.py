"""Apply one event to a draft of the room."""

from dataclasses import dataclass, replace

from controller.protocol.events import Arrival, Command, Connect, Message, Pick
from controller.room import care
from controller.room.arrivals import arrive, scan_connect
from controller.room.battery import FULL, Stage
from controller.room.commands import run_command
from controller.room.draft import Answer, Draft
from controller.room.observations import Observation
from controller.room.pick_scans import scan_pick
from controller.room.picks import serve_queue
from controller.room.placement import direct_empties
from controller.room.rack import review_racks
from controller.room.refit import Trust, distrust_inventory, fit_to_site, resume
from controller.room.sensing import follow, sense
from controller.room.timers import pass_time
from controller.room.transitions import Step
from controller.room.undo import keep_for_undo
from drivers.chargers.reading import State


@dataclass(frozen=True, slots=True)
class Inhibited:
    """An event: the inhibit input, which stops all charging, has become active or has cleared."""

    active: bool


@dataclass(frozen=True, slots=True)
class Metered:
    """An event: a battery took `energy_kwh` in an uninterrupted, ordinary charge from empty.

    For a labelled battery, this is a sample for the health trend that detects fading.
    """

    battery: str
    energy_kwh: float


class Tick:
    """An event: time has passed, so the rules check their timeouts and the ends of charges and rests."""


class SiteLoaded:
    """An event: the site file was read, so the inventory must be fitted to its chargers, types and spares."""


@dataclass(frozen=True, slots=True)
class InventoryLost:
    """An event: the store was damaged, so the inventory and the history may be wrong."""

    begun_anew: bool = False
    """The room could not be read, and holds only the site file's spares."""


@dataclass(frozen=True, slots=True)
class Resumed:
    """An event: the daemon has started, `away_s` seconds after its last write to the store.

    `trust` says how far the clock, and so that length, can be believed.
    """

    away_s: float
    trust: Trust


Event = Message | Observation | Inhibited | Metered | Tick | SiteLoaded | InventoryLost | Resumed


def apply(draft: Draft, event: Event) -> Answer:
    """Apply an event and its consequences to the draft, and return the answer for its sender.

    The consequences are that rests end, waiting trucks are served, and empty batteries are sent to chargers.
    Raises `Refusal` if the event contradicts the inventory. The caller must then drop the draft.
    """
    room = draft.room
    if not isinstance(event, SiteLoaded):
        _end_rests(draft)
    answer = _react(draft, event)
    if draft.room is not room or isinstance(event, Tick):
        _follow_chargers(draft)
        _end_rests(draft)
        direct_empties(draft)
    return answer or Answer()


def _react(draft: Draft, event: Event) -> Answer | None:
    match event:
        case Arrival():
            before, answer = draft.room, arrive(draft, event)
            if event.id:
                keep_for_undo(draft, event.id, before)
            return answer
        case Connect():
            return scan_connect(draft, event)
        case Pick():
            return scan_pick(draft, event)
        case Command():
            return run_command(draft, event)
        case Observation():
            sense(draft, event)
        case Inhibited(active) if active != draft.room.inhibited:
            draft.room = replace(draft.room, inhibited=active)
        case Metered(name, energy_kwh) if (
            battery := draft.room.batteries.get(name)
        ) and battery.identity.labelled:
            accepted = care.with_sample(battery.health.accepted_kwh, energy_kwh)
            draft.put(replace(battery, health=replace(battery.health, accepted_kwh=accepted)))
        case Tick():
            pass_time(draft)
            review_racks(draft)
        case SiteLoaded():
            fit_to_site(draft)
        case InventoryLost(begun_anew):
            distrust_inventory(draft, begun_anew=begun_anew)
        case Resumed(away_s, trust):
            resume(draft, away_s, trust)
    return None


def _follow_chargers(draft: Draft) -> None:
    room = draft.room
    for name, battery in room.occupant.items():
        charger = room.chargers[name]
        # Skip the chargers that agree with the inventory. Most do, and checking each is slow in a large room.
        if battery.stage is Stage.CHARGING:
            agrees = charger.state is State.CHARGING
        else:
            agrees = battery.stage in FULL or (
                charger.state is State.CONNECTED and not battery.evidence.trial
            )
        if not agrees:
            follow(draft, charger, battery)


def _end_rests(draft: Draft) -> None:
    for battery in draft.room.at_stage[Stage.RESTING]:
        if battery.ready_at <= draft.now:
            draft.move(battery, Step.RESTED)
    if draft.calls_trucks:
        serve_queue(draft)
