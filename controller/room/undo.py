"""Take back a swap that was reported by mistake, for as long as nothing shows that it was made."""

from dataclasses import replace

from controller.room.battery import FULL, UNCHARGED, Battery, Stage
from controller.room.changes import changed_rows
from controller.room.draft import Draft, Refusal
from controller.room.evidence import TOP_UP_S
from controller.room.picks import restore
from controller.room.rack import put_rack
from controller.room.state import Rack, RecentSwap, Reporting, Room
from controller.site.model import Site
from controller.timeline.history import ChargeRun, Swap, SwapWithdrawn, WaitWithdrawn
from drivers.chargers.reading import State
from drivers.units import MINUTE

UNDO_S = 15 * MINUTE
MOST_UNDOABLE = 200
_MINUTES = f"{UNDO_S / MINUTE:g} minutes"


def keep_for_undo(draft: Draft, event_id: str, before: Room) -> None:
    """Remember what the arrival `event_id` changed between `before` and the draft, for a later undo.

    Swaps older than `UNDO_S` are forgotten, and at most `MOST_UNDOABLE` are kept.
    """
    room = draft.room
    record = next(record for record in draft.records if isinstance(record, Swap))
    batteries = changed_rows(before.batteries, room.batteries)
    swap = RecentSwap(
        reported_at=draft.now,
        record=record,
        changes=tuple(
            (old, new) for _, old, new in batteries if _without_request(old) != _without_request(new)
        ),
        chargers=tuple(old for _, old, _ in changed_rows(before.chargers, room.chargers) if old),
        racks=(before.racks.get(record.type, Rack()), room.racks.get(record.type, Rack())),
        reporting=(before.reporting, room.reporting),
        last_numbers=(before.last_number, room.last_number),
        seen_at=next((seen.time for seen in draft.records if isinstance(seen, SwapWithdrawn)), None),
        ended_a_charge=any(isinstance(other, ChargeRun) for other in draft.records),
        waiting=room.queue[-1] if len(room.queue) > len(before.queue) else None,
    )
    recent = [item for item in room.recent_swaps.items() if draft.now - item[1].reported_at <= UNDO_S]
    draft.room = replace(room, recent_swaps=dict([*recent, (event_id, swap)][-MOST_UNDOABLE:]))


def _without_request(battery: Battery | None) -> Battery | None:
    """Return the battery with the request to put it on a charger cleared, or None for None.

    Undo compares batteries without that request, which is recomputed after every event anyway.
    """
    return battery and replace(battery, sent_to=None, asked_at=None)


def undo(draft: Draft, event_id: str) -> None:
    """Take back the swap that the arrival `event_id` reported, in the inventory and in the history.

    Raises `Refusal` if the swap is unknown, too old or already undone, or if later events depend on it.
    """
    swap = draft.room.recent_swaps.get(event_id)
    if swap is None:
        raise Refusal(
            f'no swap of the last {_MINUTES} has the id "{event_id}"; an older one cannot be undone'
        )
    if obstacle := obstacle_to_undo(draft.site, draft.room, swap, draft.now):
        raise Refusal(f"this swap cannot be undone: {obstacle}")
    _withdraw_wait(draft, swap)
    _reinstate(draft, swap)
    _undo_swap_counts(draft, swap)
    record = swap.record
    draft.records.append(SwapWithdrawn(record.time, record.type, record.battery, record.truck, reported=True))
    if swap.seen_at is not None:
        draft.records.append(Swap(swap.seen_at, record.type, reported=False))
    recent = {**draft.room.recent_swaps, event_id: replace(swap, undone=True)}
    draft.room = replace(draft.room, recent_swaps=recent)


def obstacle_to_undo(site: Site, room: Room, swap: RecentSwap, now: float) -> str | None:
    """The reason why this swap can no longer be undone, as a phrase for the user, or None if it can be."""
    kind = swap.record.type
    if swap.undone:
        return "it has been undone already"
    if now - swap.reported_at > UNDO_S:
        return f"it is more than {_MINUTES} old"
    if not _still_fits(site, swap):
        return "the site file has changed since"
    if swap.ended_a_charge:
        return "it ended a charge"
    if room.racks.get(kind, Rack()).counted_at != swap.racks[1].counted_at:
        return "the rack has been counted since"
    touched = {battery.id for pair in swap.changes for battery in pair if battery}
    for before, after in swap.changes:
        if after and (change := _change_since(site, room, after)):
            return change
        if before and not after and before.id in room.batteries:
            return f"{before.id} has been reported since"
        if before and before.charger and not _can_take_back(room, before.charger, touched):
            return f"{before.charger} no longer holds the battery that it had"
    if swap.called_to and not _is_only_called(room.batteries.get(swap.called_to), swap):
        return "its truck has been given a battery"
    return None


def _still_fits(site: Site, swap: RecentSwap) -> bool:
    batteries = [battery for pair in swap.changes for battery in pair if battery]
    named = [
        (name, battery.type)
        for battery in batteries
        for name in (battery.charger, battery.sent_to, battery.handout and battery.handout.source)
        if name
    ]
    return (
        swap.record.type in site.type_named
        and all(name in site.charger_named and kind in site.charger_named[name].types for name, kind in named)
        and all(charger.name in site.charger_named for charger in swap.chargers)
    )


def _change_since(site: Site, room: Room, then: Battery) -> str | None:
    """Describe what has happened to a battery since a swap left it as `then`, or return None if nothing has.

    A change that was only assumed does not count.
    """
    now = room.batteries.get(then.id)
    role = "the empty battery" if then.stage in UNCHARGED else "the charged battery"
    name = then.id if then.identity.labelled and not then.identity.label_is_a_guess else role
    changed = f"something else has been reported of {name} since"
    if now is None or (now.type, now.doubt) != (then.type, then.doubt):
        return changed
    if then.stage is Stage.ON_TRUCK:
        if now.stage is not Stage.ON_TRUCK or (now.since, now.truck) != (then.since, then.truck):
            return changed
        return None if now.handout == then.handout else f"{name} has been taken"
    if then.stage not in UNCHARGED:
        same = now.stage is then.stage or (now.stage in FULL and then.stage in FULL)
        return None if same and now.charger == then.charger else changed
    if now.stage not in UNCHARGED or (now.emptied_at, now.identity.is_inferred) != (
        then.emptied_at,
        then.identity.is_inferred,
    ):
        return changed
    if now.charger is None:
        return None
    if now.charger != then.charger:
        return f"{name} has been put on {now.charger}"
    # A bare relay counts as charging as soon as it is switched on, with or without a battery.
    bare_relay = site.charger_named[now.charger].capabilities.is_bare_relay
    # A full battery that never left its charger takes a short top-up, and stops.
    charger = room.chargers[now.charger]
    topped_up = charger.state is State.IDLE and charger.since - now.since <= TOP_UP_S
    started = now.stage is Stage.CHARGING and then.stage is not Stage.CHARGING
    return f"{name} is charging on {now.charger}" if started and not (bare_relay or topped_up) else None


def _can_take_back(room: Room, name: str, touched: set[str]) -> bool:
    charger, there = room.chargers[name], room.occupant.get(name)
    if there:
        return there.id in touched
    return charger.state is not State.EMPTY and charger.unknown_since is None


def _is_only_called(battery: Battery | None, swap: RecentSwap) -> bool:
    if battery is None or battery.handout is None:
        return False
    return battery.since == swap.waited_until and battery.handout.awaited and not battery.handout.confirmed


def _withdraw_wait(draft: Draft, swap: RecentSwap) -> None:
    if (waiting := swap.waiting) is None:
        return
    if swap.waited_until is None:
        queue = list(draft.room.queue)
        queue.remove(waiting)
        draft.room = replace(draft.room, queue=tuple(queue))
    elif swap.called_to:
        restore(draft, draft.room.batteries[swap.called_to])
    until = draft.now if swap.waited_until is None else swap.waited_until
    draft.records.append(WaitWithdrawn(until, waiting.since, waiting.type, waiting.truck))


def _reinstate(draft: Draft, swap: RecentSwap) -> None:
    for before, after in swap.changes:
        now = draft.room.batteries[after.id] if after else None
        if before and after and now:
            # What people have said of the battery itself since then still holds.
            health = before.health if now.health == after.health else now.health
            draft.reinstate(replace(before, out_of_service=now.out_of_service, health=health))
        elif before:
            draft.reinstate(before)
        elif now:
            draft.remove(now)
    for old in swap.chargers:
        if (charger := draft.room.chargers[old.name]).address == old.address:
            unknown_since = None if charger.state is State.EMPTY else old.unknown_since
            draft.put_charger(replace(charger, zero=old.zero, unknown_since=unknown_since))
    if draft.room.last_number == swap.last_numbers[1]:
        draft.room = replace(draft.room, last_number=swap.last_numbers[0])


def _undo_swap_counts(draft: Draft, swap: RecentSwap) -> None:
    """For an undo, subtract what the swap added to its rack's drift and to the counts of reported swaps."""

    def without(now: float, before: float, after: float) -> float:
        return before if now == after else max(now - after + before, 0)

    rack, (old, new) = draft.room.racks.get(swap.record.type, Rack()), swap.racks
    if old != new:
        hidden_swaps = int(without(rack.hidden_swaps, old.hidden_swaps, new.hidden_swaps))
        slips = without(rack.slips, old.slips, new.slips)
        # A count that has been asked for since is asked for again, if it is still needed.
        put_rack(draft, swap.record.type, replace(old, hidden_swaps=hidden_swaps, slips=slips))
    now, (before, after) = draft.room.reporting, swap.reporting
    reported = without(now.reported, before.reported, after.reported)
    unreported = without(now.unreported, before.unreported, after.unreported)
    draft.room = replace(draft.room, reporting=Reporting(reported, unreported))
