"""Estimate how far the rack's inventory has drifted, and ask for a count when needed.

No charger observes the rack, so the uncertainty grows until someone counts it.
"""

import math
from dataclasses import replace

from controller.room.battery import FULL, Battery, Stage
from controller.room.draft import Draft
from controller.room.state import Rack, Reporting, Room
from drivers.units import HOUR, MINUTE

COUNT_AT_SHARE = 0.1
"""Ask for a count once this share of a type's batteries in the room is probably missing.

The threshold is kept between one and two batteries.
"""
COUNT_WHEN_LOW_AT = 0.3
"""Ask already at this many missing batteries, if the next advice may depend on the rack."""
SWAP_TAKES_S = 10 * MINUTE
"""Within this time, a full battery leaving and an empty one coming are one swap."""
GIVEN_UP_S = 2 * HOUR
"""An empty battery that nobody has connected for this long may not exist."""
_PRIOR = Reporting(reported=50, unreported=1)
_RECENT_SWAPS = 2000
_HIGHEST_RATE = 0.25


def in_rack(room: Room, kind: str) -> list[Battery]:
    """The batteries in service of the type `kind` that are on neither a charger nor a truck."""
    return [b for b in room.in_service(kind) if b.charger is None and b.stage is not Stage.ON_TRUCK]


def likely_missing(room: Room, kind: str) -> float:
    """The expected number of this type's full batteries that are listed in the rack but are not there."""
    rack, reporting = room.racks.get(kind, Rack()), room.reporting
    rate = (reporting.unreported + _PRIOR.unreported) / (reporting.reported + _PRIOR.reported)
    return rack.hidden_swaps * min(rate, _HIGHEST_RATE) + rack.slips


def likely_gone(room: Room, kind: str) -> int:
    """Return how many of the ready batteries listed in a type's rack have probably been taken unreported.

    This is the expected number, rounded, and at most the number listed. It is 0 at a site whose drivers
    report practically all their swaps.
    """
    full = sum(battery.stage is Stage.READY for battery in in_rack(room, kind))
    return 0 if drivers_report(room) else min(round(likely_missing(room, kind)), full)


def is_in_doubt(room: Room, kind: str, full: int) -> bool:
    """Whether a type's rack may really have no full battery, although the inventory lists `full` of them.

    That is so if the expected number of missing batteries, plus two standard deviations, covers them all.
    """
    missing = likely_missing(room, kind)
    return missing >= 0.05 and full <= math.ceil(missing + 2 * math.sqrt(missing))


def drivers_report(room: Room, but_for: int = 0) -> bool:
    """Whether drivers here report practically every swap, ignoring `but_for` unreported ones."""
    return room.reporting.unreported - but_for < 0.5 + 0.002 * room.reporting.reported


def note_swaps(draft: Draft, *, reported: float = 0, unreported: float = 0) -> None:
    """Add to the room's counts of reported and unreported swaps, which estimate how well drivers report.

    A negative `unreported` takes one back. Both counts are halved when their sum is large, to forget old
    swaps.
    """
    before = draft.room.reporting
    reported, unreported = before.reported + reported, max(before.unreported + unreported, 0.0)
    kept = 0.5 if reported + unreported > _RECENT_SWAPS else 1.0
    draft.room = replace(draft.room, reporting=Reporting(reported * kept, unreported * kept))


def note_hidden_swap(draft: Draft, kind: str) -> None:
    """Count, for the rack of the type `kind`, one reported swap that no charger could have detected.

    Unreported swaps like it leave no trace, so the rack's missing batteries are estimated from this count.
    """
    rack = draft.room.racks.get(kind, Rack())
    put_rack(draft, kind, replace(rack, hidden_swaps=rack.hidden_swaps + 1))


def note_slip(draft: Draft, kind: str, batteries: float = 1.0) -> None:
    """Add to the expected number of batteries that are missing from a type's rack."""
    rack = draft.room.racks.get(kind, Rack())
    put_rack(draft, kind, replace(rack, slips=rack.slips + batteries))


def ask_for_count(draft: Draft, kind: str) -> None:
    """Ask people to count the rack of the type `kind`, unless they have been asked already."""
    rack = draft.room.racks.get(kind, Rack())
    put_rack(draft, kind, replace(rack, asked_at=rack.asked_at or draft.now))


def uncount(draft: Draft, kind: str, in_rack_by: float) -> None:
    """Remove the duplicate entry that the last rack count made for a full battery that was listed elsewhere.

    A count adds an unlabelled battery for each extra one that it finds. Call this on learning that a known
    full battery was in the rack by the time `in_rack_by`. One such entry is removed, unless the count was
    earlier than that or added none.
    """
    counted_at = draft.room.racks.get(kind, Rack()).counted_at
    if counted_at is not None and in_rack_by <= counted_at:
        found = (b for b in in_rack(draft.room, kind) if not b.identity.labelled and b.ready_at == counted_at)
        if stand_in := next(found, None):
            draft.remove(stand_in)


def put_rack(draft: Draft, kind: str, rack: Rack) -> None:
    draft.room = replace(draft.room, racks={**draft.room.racks, kind: rack})


def review_racks(draft: Draft) -> None:
    """Ask for a count of each rack that has become too uncertain. The request stands until it is answered."""
    room = draft.room
    unsure = {battery.type for battery in (*room.at_stage[Stage.DOUBTFUL], *room.awaited.values())}
    for kind in draft.site.type_named:
        rack = room.racks.get(kind, Rack())
        is_open = kind in unsure or likely_missing(room, kind) >= COUNT_WHEN_LOW_AT
        if is_open and rack.asked_at is None and _needs_a_count(room, kind, rack, draft.now):
            ask_for_count(draft, kind)


def _needs_a_count(room: Room, kind: str, rack: Rack, now: float) -> bool:
    batteries, missing = in_rack(room, kind), likely_missing(room, kind)
    for battery in batteries:
        lost = battery.stage is Stage.DOUBTFUL and now - battery.since >= SWAP_TAKES_S
        if lost and not battery.identity.labelled:
            return True
        asked_at = max(battery.asked_at or now, rack.counted_at or -math.inf)
        if battery.identity.is_inferred and battery.sent_to and now - asked_at >= GIVEN_UP_S:
            return True
    if missing < COUNT_WHEN_LOW_AT or not batteries:
        return False
    full = sum(battery.stage in FULL for battery in batteries)
    in_room = [battery for battery in room.in_service(kind) if battery.stage is not Stage.ON_TRUCK]
    in_sight = sum(battery.stage is Stage.READY and battery.charger is not None for battery in in_room)
    too_many = min(max(COUNT_AT_SHARE * len(in_room), 1), 2)
    return missing >= too_many or (full > 0 and in_sight <= 1 and is_in_doubt(room, kind, full))
