"""Make the inventory agree with a person's count of one type's batteries in the rack."""

from controller.protocol.events import Command
from controller.room.battery import EMPTY, FULL, Battery, Stage
from controller.room.charges import mark_empty
from controller.room.draft import Draft
from controller.room.gate import vouch
from controller.room.picks import may_have_left
from controller.room.rack import in_rack, note_swaps, put_rack
from controller.room.state import Rack
from controller.room.tasks import HAND_OVER_S
from controller.room.transitions import Step
from drivers.units import MINUTE

ON_THE_WAY_S = 3 * MINUTE
"""A driver who was answered this recently may not have been to the rack when it was counted."""


def count(draft: Draft, event: Command) -> None:
    """Carry out the `count` command: make one type's rack hold the full and empty batteries counted.

    Batteries are added, removed or listed on trucks as needed, and the rack's estimated drift is reset. A
    number that the command omits counts as 0. Missing full batteries count as unreported swaps, unless an
    outage or the like had already put the rack in doubt.
    """
    kind = draft.kind(event.type or "").name
    racked, rack = in_rack(draft.room, kind), draft.room.racks.get(kind, Rack())
    missing = _count_full(draft, kind, [b for b in racked if b.stage not in EMPTY], event.ready or 0)
    _count_empty(draft, kind, [b for b in racked if b.stage in EMPTY], missing, event.empty or 0)
    # After an outage, what is missing says nothing of how well drivers report.
    if rack.slips <= 1:
        note_swaps(draft, reported=rack.hidden_swaps, unreported=max(len(missing) - rack.slips, 0))
    put_rack(draft, kind, Rack(counted_at=draft.now))


def _count_full(draft: Draft, kind: str, listed: list[Battery], found: int) -> list[Battery]:
    """Reconcile a rack's `listed` full and doubtful batteries with the number of full ones `found` in it.

    If more were found than are known to be full, doubtful batteries are marked full, and then new ones are
    added. Returns the listed batteries that were not found, without removing them: doubtful ones are the
    first to count as missing, and then those that have rested longest.
    """
    listed.sort(key=lambda b: (b.stage is Stage.DOUBTFUL, b.doubt == "reported", -b.ready_at))
    spoken_for = sum(
        _is_yet_to_be_fetched(draft, b) or _is_being_cleared(draft, b) for b in draft.room.in_service(kind)
    )
    kept = [battery for battery in listed if battery.stage is not Stage.DOUBTFUL][:found]
    # A count cannot overrule a driver who found this particular labelled battery flat.
    doubtful = [
        b for b in listed if b.stage is Stage.DOUBTFUL and not (b.identity.labelled and b.doubt == "reported")
    ]
    for battery in doubtful[: max(found - spoken_for - len(kept), 0)]:
        vouch(draft, battery, battery.ready_at)
        kept.append(battery)
    # A count names no batteries, so each extra one gets a generated id until it is scanned.
    for _ in range(found - spoken_for - len(kept)):
        vouch(draft, draft.enrol(kind, None).with_certainty("guessed"), draft.now)
    return [battery for battery in listed if battery not in kept]


def _is_yet_to_be_fetched(draft: Draft, battery: Battery) -> bool:
    """Whether a battery listed on a truck was advised so recently that it may still be in the rack."""
    if (handout := battery.handout) is None or handout.confirmed or handout.source:
        return False
    return draft.now - battery.since <= (HAND_OVER_S if handout.awaited else ON_THE_WAY_S)


def _is_being_cleared(draft: Draft, battery: Battery) -> bool:
    """Whether a full battery that is listed on a charger has probably just been moved to the rack.

    That is so if another battery was sent to that charger, and the charger's state is not yet settled.
    """
    is_asked = battery.stage in FULL and battery.charger in draft.room.awaited
    return is_asked and may_have_left(draft.site, draft.room, battery)


def _count_empty(draft: Draft, kind: str, listed: list[Battery], not_full: list[Battery], found: int) -> None:
    """Reconcile a rack's `listed` empty batteries with the number `found`, and take out the missing ones.

    `not_full` are those that the count of full batteries did not find. If more were found than listed, those
    of them that were reported flat are marked empty, and then new batteries are added. A missing battery is
    listed as on a truck if it is labelled, and otherwise removed. An empty battery that people were asked to
    connect, and did not, is the likeliest not to exist.
    """
    listed.sort(key=lambda battery: (battery.asked_at is not None, not battery.identity.labelled))
    flat = [battery for battery in not_full if battery.doubt == "reported"][: max(found - len(listed), 0)]
    for battery in flat:
        mark_empty(draft, battery, draft.now)
    counted_at = draft.room.racks.get(kind, Rack()).counted_at
    absent = [b for b in listed[found:] if draft.now - b.since > ON_THE_WAY_S or b.since == counted_at]
    for battery in [*(battery for battery in not_full if battery not in flat), *absent]:
        if battery.identity.labelled:
            draft.move(mark_empty(draft, battery, draft.now), Step.TAKEN)
        else:
            draft.remove(battery)
    for _ in range(found - len(listed) - len(flat)):
        draft.put(mark_empty(draft, draft.enrol(kind, None), draft.now).with_certainty("guessed"))
