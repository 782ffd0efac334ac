"""Infer where a battery went when its charger shows that it has gone."""

from dataclasses import replace

from controller.room.battery import FULL, Battery, Evidence, InRack, Stage
from controller.room.charges import interrupt, unseat
from controller.room.draft import Draft
from controller.room.evidence import LIKELY_SHARE, credited
from controller.room.gate import close_run
from controller.room.picks import (
    HANDOUT_S,
    give_to_waiting,
    hand_out,
    is_still_on_charger,
    take_instead,
    unconfirmed,
)
from controller.room.rack import SWAP_TAKES_S
from controller.room.transitions import Step
from drivers.units import HOUR

NEARLY_FULL_SHARE = 0.7
"""A waiting driver is assumed to take a battery that has had at least this share of a whole charge."""
LONGEST_WAIT_S = 12 * HOUR
"""The longest that a driver is assumed to wait for a battery after an unreported arrival."""


def depart(draft: Draft, battery: Battery) -> None:
    """Infer and record where a battery went when its charger shows that it has gone.

    A full one goes to a driver who was waiting, was advised another or swapped without a report, and
    otherwise becomes doubtful. One that is far from full, or that people were asked to move, goes to the
    rack. A battery that had received a whole charge is first marked full, and any other running charge is
    interrupted.
    """
    room, name = draft.room, battery.charger or ""
    asked = name in room.awaited or battery.out_of_service or room.is_movable(battery)
    battery = close_run(draft, battery)
    battery = interrupt(draft, battery) if battery.stage is Stage.CHARGING else battery
    share = 1.0 if battery.stage in FULL else credited(battery.evidence)
    seemed_full = battery.stage in FULL or battery.identity.type_guessed or battery.doubt is not None
    waiting = next((truck for truck in room.queue if truck.type == battery.type), None)

    if battery.stage in FULL and _may_be_an_untraced_pick(draft, battery):
        lose_sight_of(draft, battery)
    elif asked:
        unseat(draft, battery)
    elif battery.stage in FULL and (advised := _advised_but_left(draft, battery)):
        take_instead(draft, battery, advised)
    elif waiting and share >= NEARLY_FULL_SHARE:
        give_to_waiting(draft, battery, waiting)
    elif not (seemed_full and share >= LIKELY_SHARE):
        unseat(draft, battery)
    elif not _completes_a_seen_swap(draft, battery):
        lose_sight_of(draft, battery)


def lose_sight_of(draft: Draft, battery: Battery) -> Battery:
    """Mark a battery as doubtful because it left its place without advice or a report.

    It is listed in the rack, and its evidence is dropped. If an empty battery later turns up in its stead,
    other rules list it on a truck. Otherwise someone must check the rack.
    """
    gone = replace(battery, location=InRack(left=battery.charger))
    return draft.move(gone.with_evidence(Evidence()).with_doubt("left_unasked"), Step.DOUBTED)


def _may_be_an_untraced_pick(draft: Draft, gone: Battery) -> bool:
    """Whether `gone`, which has left its charger, may be a battery that a driver just scanned as taken.

    That needs its own label to be unknown, and a recent pick of a label that the inventory did not have in
    the room.
    """
    return gone.identity.label_is_unknown and any(
        taken.handout
        and taken.handout.untraced
        and (taken.type == gone.type or taken.identity.type_guessed)
        and draft.now - taken.since <= HANDOUT_S
        for taken in draft.room.at_stage[Stage.ON_TRUCK]
    )


def _advised_but_left(draft: Draft, gone: Battery) -> Battery | None:
    """Return the advised battery that a driver seems to have left behind in favour of `gone`, or None.

    `gone` has left its charger without advice. The result is one of the same type that was advised in the
    last minutes, and that its charger still shows.
    """
    for advised in unconfirmed(draft.room, draft.now, SWAP_TAKES_S):
        if advised.type == gone.type and is_still_on_charger(draft.room, advised):
            return advised
    return None


def _completes_a_seen_swap(draft: Draft, gone: Battery) -> bool:
    """Hand out `gone` as the full battery of an earlier unreported swap, and return whether one matched.

    Some drivers connect the empty battery before they take a full one, and some have to wait for one.
    """
    for empty in draft.room.in_service(gone.type):
        if (swap := empty.identity.seen_swap) is None or swap.recorded_at is None or empty.id == gone.id:
            continue
        ago_s, presumed = draft.now - empty.emptied_at, draft.room.batteries.get(swap.taken or "")
        if swap.from_rack and ago_s < SWAP_TAKES_S and presumed and presumed.handout:
            draft.move(presumed, Step.RETURNED)
        elif swap.taken or ago_s > LONGEST_WAIT_S:
            continue
        hand_out(draft, gone, None, confirmed=True)
        draft.put(empty.with_seen_swap(replace(swap, taken=gone.id, from_rack=False)))
        return True
    return False
