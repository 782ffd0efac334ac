"""The inventory's record of one battery. These values are never changed in place."""

from dataclasses import dataclass, replace
from enum import StrEnum
from typing import Literal

from controller.protocol.payloads import Why


class Stage(StrEnum):
    """Where a battery is in its cycle. A `waiting` battery is empty and not on a charger."""

    ON_TRUCK = "on_truck"
    WAITING = "waiting"
    ON_CHARGER = "on_charger"
    CHARGING = "charging"
    RESTING = "resting"
    READY = "ready"
    DOUBTFUL = "doubtful"
    """Not known to be full or empty. It is not advised until a person or its charger settles that."""


EMPTY = (Stage.WAITING, Stage.ON_CHARGER)
UNCHARGED = (*EMPTY, Stage.CHARGING)
FULL = (Stage.RESTING, Stage.READY)

Doubt = Literal["short_charge", "unseen", "reported", "left_unasked", "unscanned"]
"""Why a battery's state is not trusted.

`short_charge`: its charge seemed to end too soon. `unseen`: it may have been exchanged unobserved, or its
charger no longer reports it as full. `reported`: a driver found it flat or missing. `left_unasked`: it left
its charger without advice or a report. `unscanned`: nothing has shown that it was ever connected to its bare
relay.
"""


@dataclass(frozen=True, slots=True)
class Evidence:
    """The evidence of how much charge a battery has received, from which the room decides that it is full.

    `told` (held on arrival), `seen` (observed) and `hearsay` (unverified) are fractions of a whole charge, as
    `Draft.whole_charge` gives it. What the charger has measured since `ChargerState.zero` is not included
    yet.
    """

    told: float | None = None
    """The share that the battery still held on arrival, if its state of charge was reported."""
    seen: float = 0.0
    """The share that it was observed to take on its present charger."""
    hearsay: float = 0.0
    """The share that is unverified, because the battery was unobserved and may have been exchanged since."""
    flowing_s: float = 0.0
    """For how many seconds it was observed to charge."""
    level_kw: float | None = None
    """The charging power in the last minutes in which current flowed, if that was measured."""
    began_at: float | None = None
    """When current began to flow, until that run is recorded."""
    ended_at: float | None = None
    """When its charge first seemed to end, while a trial is checking that."""
    trial: Literal["off", "due", "on"] | None = None
    """The step of a trial, which switches the charger off and on again to test whether the battery is full.

    `off`: to be switched off. `due`: to be switched on again. `on`: switched on again.
    """
    scanned: bool = False
    """Whether a person confirmed that it is on its charger, so that this is not only assumed."""
    was_silent: bool = False
    """Whether its charger has already been switched on for it once, and no current flowed."""


@dataclass(frozen=True, slots=True)
class Unproven:
    """The charge state of a battery that is not known to be full: it is empty, partly charged or in doubt.

    It holds the evidence of its charge so far, any doubt, and how its next charge differs from the usual one.
    """

    evidence: Evidence = Evidence()
    doubt: Doubt | None = None
    skipped_s: float = 0.0
    """The seconds at the start of its charge profile that it skips, because it is partly charged."""
    equalising: bool = False
    state: Literal["unproven"] = "unproven"


@dataclass(frozen=True, slots=True)
class Full:
    """The marker in `Battery.progress` for a battery that needs no charge: it is full, or on a truck.

    Its only field, `state`, is a constant tag that tells it from the other kinds of progress in the store.
    """

    state: Literal["full"] = "full"


@dataclass(frozen=True, slots=True)
class FullOfUnknownType:
    """The marker in `Battery.progress` for a battery that is fully charged, but whose type is a guess.

    The battery stays `doubtful`, and is not advised, until its type is confirmed. `state` is a constant tag
    for the store.
    """

    state: Literal["full_of_unknown_type"] = "full_of_unknown_type"


Progress = Unproven | Full | FullOfUnknownType
"""How far a battery's charge has come. The field `state` tells the three apart in the store."""

_NOT_BEGUN = Unproven()
_WHOLE_CHARGE = Unproven(Evidence(seen=1.0))


@dataclass(frozen=True, slots=True)
class SeenSwap:
    """The record of an unreported swap that was inferred when a charger detected an empty battery.

    That battery carries it, so that the swap can be withdrawn if a report replaces or disproves it.
    """

    recorded_at: float | None
    """The time of its record in the history, or None if none was made."""
    taken: str | None = None
    """The id of the full battery that is believed to have left."""
    from_rack: bool = False
    """Whether that battery is only assumed to have left the rack. No charger showed it leaving."""


@dataclass(frozen=True, slots=True)
class Handout:
    """The record of how a full battery was given to a truck: from where, and whether that is confirmed.

    It holds enough to put the battery back if the driver took another.
    """

    source: str | None
    """The charger that it stood on, or None for the rack."""
    confirmed: bool = False
    """A scan or the charger showed that it really left."""
    awaited: bool = False
    """Whether the truck had to wait, so that it got this advice by a later call and not in the reply."""
    early: bool = False
    """Whether the battery was scanned as taken before the truck's arrival was reported."""
    brought: str | None = None
    """The id of the empty battery that the truck brought."""
    untraced: bool = False
    """Whether it was scanned as taken while the inventory did not have it in the room under its label."""


@dataclass(frozen=True, slots=True)
class Trend:
    """A running summary of one health measure of a battery, such as its run time, for detecting fading.

    `first` is the baseline, the mean of the first samples. `lately` is a moving average of recent ones.
    """

    samples: int = 0
    first: float = 0.0
    lately: float = 0.0


@dataclass(frozen=True, slots=True)
class Health:
    """One battery's care record: its cycles, when it was equalised and watered, and signs of wear."""

    cycles: int = 0
    cycles_since_equalised: int = 0
    equalised_at: float | None = None
    watered_at: float | None = None
    water_due: bool = False
    deep_discharge_soc: float | None = None
    """The state of charge at its last arrival, if that was too low."""
    run_hours: Trend = Trend()
    accepted_kwh: Trend = Trend()


@dataclass(frozen=True, slots=True)
class OnTruck:
    """The location of a battery that is on a truck."""

    truck: str | None = None
    """None if no event named the truck."""
    handout: Handout | None = None
    """None if the battery did not leave the room by advice or a pick."""
    at: Literal["truck"] = "truck"


@dataclass(frozen=True, slots=True)
class InRack:
    """The location of a battery that is on neither a charger nor a truck.

    `left` names the charger that it left without advice or a report, if any. The rack is then only a guess.
    """

    left: str | None = None
    """The charger that the battery left without advice or a report. The rack is then only a guess."""
    at: Literal["rack"] = "rack"


@dataclass(frozen=True, slots=True)
class OnCharger:
    charger: str
    at: Literal["charger"] = "charger"


Location = OnTruck | InRack | OnCharger
"""Where a battery is. The field `at` tells the three apart in the store."""


def on_charger_or_in_rack(charger: str | None) -> Location:
    return OnCharger(charger) if charger else InRack()


Certainty = Literal["known", "traced", "guessed"]
"""
How sure the room is that the battery in a place is the one with this id.

`known`: an event or a scan named it, or nothing has put it in question.
`traced`: no event named it, but it came off the named truck that had been given this id for certain.
`guessed`: its arrival named no battery, or its charge lacked the usual scan, and no scan has named it since.
"""


@dataclass(frozen=True, slots=True)
class Identity:
    """How sure the inventory is of a battery's id and type, and whether its arrival was reported."""

    labelled: bool = False
    """People know the battery by its id. Otherwise the id is made up, and they know it only by its place."""
    certainty: Certainty = "known"
    type_guessed: bool = False
    """Nothing has shown its type: its charger takes several, or it is known only from a pick."""
    announced: bool = True
    """False while the battery is known only from a charger or a scan there, and may yet be reported."""
    seen_swap: SeenSwap | None = None
    """The unreported swap in which a charger showed the battery."""

    @property
    def is_inferred(self) -> bool:
        return self.certainty != "known"

    @property
    def label_is_a_guess(self) -> bool:
        return self.labelled and self.certainty == "guessed"

    @property
    def label_is_unknown(self) -> bool:
        """Whether the label on the real battery is unknown, because this id is generated or a guess."""
        return not self.labelled or self.certainty == "guessed"


@dataclass(frozen=True, slots=True)
class Battery:
    """The inventory's immutable record of one swappable battery: its stage, place, charge and health."""

    id: str
    type: str
    stage: Stage
    since: float
    """When it entered its stage."""
    location: Location = InRack()
    """`Draft.move` keeps it `OnTruck` exactly in the stage `on_truck`."""
    identity: Identity = Identity()
    out_of_service: bool = False
    sent_to: str | None = None
    """The charger that people have been asked to put the battery on."""
    asked_at: float | None = None
    """When people were first asked to put it on a charger, whichever that was."""
    emptied_at: float = 0.0
    progress: Progress = Full()
    """`Draft` keeps it in agreement with the stage."""
    order: Literal["hold", "now"] | None = None
    """`hold` forbids its charge. `now` starts it without waiting for the plan."""
    why: Why | None = None
    """Why its charge began when it did. None where it began by itself."""
    ready_at: float = 0.0
    health: Health = Health()

    @property
    def charger(self) -> str | None:
        return self.location.charger if type(self.location) is OnCharger else None

    @property
    def truck(self) -> str | None:
        return self.location.truck if type(self.location) is OnTruck else None

    @property
    def handout(self) -> Handout | None:
        return self.location.handout if type(self.location) is OnTruck else None

    @property
    def left(self) -> str | None:
        return self.location.left if type(self.location) is InRack else None

    @property
    def unproven(self) -> Unproven:
        """The battery's charge progress as an `Unproven` record, even if the battery is full.

        A battery that is not full gives its own record. A full one gives a blank record, and one that is full
        but of unknown type gives the evidence of a whole charge.
        """
        progress = self.progress
        if type(progress) is Unproven:
            return progress
        return _NOT_BEGUN if type(progress) is Full else _WHOLE_CHARGE

    @property
    def evidence(self) -> Evidence:
        return self.unproven.evidence

    @property
    def doubt(self) -> Doubt | None:
        return self.unproven.doubt

    @property
    def skipped_s(self) -> float:
        return self.unproven.skipped_s

    @property
    def equalising(self) -> bool:
        return self.unproven.equalising

    def with_evidence(self, evidence: Evidence) -> "Battery":
        return replace(self, progress=replace(self.unproven, evidence=evidence))

    def with_doubt(self, doubt: Doubt | None) -> "Battery":
        return replace(self, progress=replace(self.unproven, doubt=doubt))

    def with_skipped(self, skipped_s: float) -> "Battery":
        return replace(self, progress=replace(self.unproven, skipped_s=skipped_s))

    def with_certainty(self, certainty: Certainty) -> "Battery":
        return replace(self, identity=replace(self.identity, certainty=certainty))

    def with_type_guessed(self, type_guessed: bool) -> "Battery":
        return replace(self, identity=replace(self.identity, type_guessed=type_guessed))

    def with_seen_swap(self, seen_swap: SeenSwap | None) -> "Battery":
        return replace(self, identity=replace(self.identity, seen_swap=seen_swap))

    def with_announced(self, announced: bool) -> "Battery":
        return replace(self, identity=replace(self.identity, announced=announced))
