"""Carry out operators' commands."""

from dataclasses import replace

from controller.protocol.events import Command
from controller.room.battery import UNCHARGED, Battery, Stage, Trend
from controller.room.charges import unseat
from controller.room.corrections import not_full, set_state
from controller.room.counts import count
from controller.room.draft import Answer, Draft, Refusal
from controller.room.newcomers import forget_unknown
from controller.room.picks import end_wait
from controller.room.state import Limit
from controller.room.transitions import Step
from controller.room.undo import undo
from drivers.units import DAY

LONGEST_LIMIT_S = 3650 * DAY
"""A limit that lasts longer than this has no end. Some senders write the year 9999 to mean that."""
ONLY_OBSERVING = "this is recorded, but the daemon only observes, and switches no charger"
_SWITCHING = ("charge_now", "hold", "release", "out_of_service", "set_mode", "set_limit")


def run_command(draft: Draft, event: Command) -> Answer:
    """Apply an operator's command to the draft, and return the reply, or raise `Refusal`.

    The reply warns if the command would switch a charger, but the daemon only observes.
    """
    answer = _carry_out(draft, event)
    if event.command in _SWITCHING and not draft.instruments.can_switch:
        return Answer(warning=ONLY_OBSERVING)
    return answer


def _carry_out(draft: Draft, event: Command) -> Answer:
    match event.command:
        case "undo":
            undo(draft, event.event or "")
        case "charge_now" | "hold" | "release":
            return _give_order(draft, event)
        case "out_of_service" | "in_service":
            _set_service(draft, event)
        case "set_state":
            return set_state(draft, event)
        case "count":
            count(draft, event)
        case "not_full":
            return not_full(draft, event)
        case "set_mode" if event.mode:
            draft.room = replace(draft.room, mode=event.mode, books_lost_at=None)
        case "set_limit":
            return _set_limit(draft, event)
        case "cancel_wait":
            _cancel_wait(draft, event)
        case "cleared":
            _clear(draft, _target(draft, event))
        case "watered":
            battery = _target(draft, event)
            draft.put(replace(battery, health=replace(battery.health, watered_at=draft.now, water_due=False)))
        case "inspected":
            battery = _target(draft, event)
            health = replace(battery.health, deep_discharge_soc=None, run_hours=Trend(), accepted_kwh=Trend())
            draft.put(replace(battery, health=health))
    return Answer()


def _target(draft: Draft, event: Command) -> Battery:
    if event.battery:
        return draft.battery(event.battery)
    charger = draft.charger(event.charger or "")
    if battery := draft.room.occupant.get(charger.name):
        return battery
    raise Refusal(f'charger "{charger.name}" has no known battery on it')


def _is_found_on_without_a_charge(draft: Draft, name: str | None) -> bool:
    """Whether the charger `name` is a bare relay that was found on, with no unfinished battery listed on it.

    Such a relay is left on only because it may be charging a battery that the inventory does not know. A
    `hold` for it makes the room give up on that battery.
    """
    charger, battery = draft.room.chargers.get(name or ""), draft.room.occupant.get(name or "")
    return charger is not None and charger.found_on and not (battery and battery.stage in UNCHARGED)


def _give_order(draft: Draft, event: Command) -> Answer:
    if event.command == "hold" and _is_found_on_without_a_charge(draft, event.charger):
        forget_unknown(draft, draft.room.chargers[event.charger or ""])
        return Answer()
    battery = _target(draft, event)
    if event.command == "release":
        draft.put(replace(battery, order=None))
        return Answer()
    if battery.stage is Stage.DOUBTFUL and battery.charger:
        again = battery.with_evidence(replace(battery.evidence, trial="off"))
        battery = draft.move(again, Step.QUESTIONED)
    if battery.stage not in UNCHARGED:
        raise Refusal(
            f'battery "{battery.id}" is {battery.stage.replace("_", " ")}, so it has no charge to come'
        )
    if battery.out_of_service:
        raise Refusal(f'battery "{battery.id}" is out of service; send in_service first')
    draft.put(replace(battery, order="hold" if event.command == "hold" else "now"))
    blocked = event.command == "charge_now" and draft.room.inhibited
    return Answer(warning="charging is inhibited; it starts when that clears" if blocked else None)


def _set_service(draft: Draft, event: Command) -> None:
    out = event.command == "out_of_service"
    if event.charger:
        charger = draft.room.chargers[draft.charger(event.charger).name]
        trouble = None if charger.trouble == "stalled" else charger.trouble
        draft.put_charger(replace(charger, out_of_service=out, trouble=trouble))
    else:
        draft.put(replace(_target(draft, event), out_of_service=out))


def _clear(draft: Draft, battery: Battery) -> None:
    if not battery.out_of_service:
        raise Refusal(f'battery "{battery.id}" is in service, so it has no "clear" task; use set_state')
    unseat(draft, battery)


def _set_limit(draft: Draft, event: Command) -> Answer:
    until, own_kw = event.until.timestamp() if event.until else None, draft.site.site.grid_limit_kw
    if until is not None and until <= draft.now:
        raise Refusal(f'"until" has passed: it is {draft.site.local(draft.now):%Y-%m-%d %H:%M} here')
    if until is not None and until > draft.now + LONGEST_LIMIT_S:
        until = None
    draft.room = replace(draft.room, limit=None if event.kw is None else Limit(event.kw, until))
    higher = event.kw is not None and own_kw is not None and event.kw > own_kw
    return Answer(warning=f"the site's own limit of {own_kw:g} kW is lower, and holds" if higher else None)


def _cancel_wait(draft: Draft, event: Command) -> None:
    for waiting in reversed(draft.room.queue):
        if waiting.truck == event.truck if event.truck else waiting.type == event.type:
            end_wait(draft, waiting)
            return
    raise Refusal(
        f'truck "{event.truck}" is not waiting' if event.truck else f'no truck waits for "{event.type}"'
    )
