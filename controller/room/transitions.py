"""The state machine of a battery's stages. `Draft.move` looks up every change of stage here."""

from enum import Enum, auto

from controller.room.battery import Stage


class Step(Enum):
    """An event that changes a battery's stage."""

    EMPTIED = auto()
    """It came off a truck, or a person says that it is empty."""
    SEATED = auto()
    """A charger or a person says that it is on a charger."""
    FLOWED = auto()
    """Current began to flow."""
    STOPPED = auto()
    """Its charge broke off, and is to go on."""
    LIFTED = auto()
    """It came off its charger unfinished."""
    PROVED = auto()
    """The evidence of its charge shows that it is full."""
    VOUCHED = auto()
    """A person says that it is full."""
    QUESTIONED = auto()
    """Its charger is to test whether it is full."""
    DOUBTED = auto()
    """Its state is uncertain, and no charger can test it."""
    RESTED = auto()
    TAKEN = auto()
    RETURNED = auto()
    """It was listed as taken, but never left."""


# People can do anything to any battery, and their word on one is final.
_BY_PEOPLE = {Step.EMPTIED: Stage.WAITING, Step.VOUCHED: Stage.RESTING, Step.TAKEN: Stage.ON_TRUCK}
_IN_DOUBT = {Step.QUESTIONED: Stage.ON_CHARGER, Step.DOUBTED: Stage.DOUBTFUL}

TRANSITIONS: dict[Stage, dict[Step, Stage]] = {
    Stage.ON_TRUCK: {
        **_BY_PEOPLE,
        # Advice counts as followed until something shows otherwise. It was full when it was advised.
        Step.RETURNED: Stage.RESTING,
        **_IN_DOUBT,
    },
    Stage.WAITING: {**_BY_PEOPLE, Step.SEATED: Stage.ON_CHARGER},
    Stage.ON_CHARGER: {
        **_BY_PEOPLE,
        Step.SEATED: Stage.ON_CHARGER,
        Step.FLOWED: Stage.CHARGING,
        Step.LIFTED: Stage.WAITING,
        # A whole charge can pass while the daemon is down, and a counter still shows it.
        Step.PROVED: Stage.RESTING,
        **_IN_DOUBT,
    },
    # There is no LIFTED: a run is first closed, so that its energy is recorded.
    Stage.CHARGING: {**_BY_PEOPLE, Step.STOPPED: Stage.ON_CHARGER, Step.PROVED: Stage.RESTING, **_IN_DOUBT},
    Stage.RESTING: {**_BY_PEOPLE, Step.RESTED: Stage.READY, **_IN_DOUBT},
    Stage.READY: {**_BY_PEOPLE, **_IN_DOUBT},
    Stage.DOUBTFUL: {
        **_BY_PEOPLE,
        # Its supply is back, or it has been moved.
        Step.FLOWED: Stage.CHARGING,
        Step.LIFTED: Stage.WAITING,
        **_IN_DOUBT,
    },
}


class NoSuchTransition(Exception):
    """A change of stage that the table forbids. This is a bug in the rules, and never bad input."""


def after(stage: Stage, step: Step) -> Stage:
    """Return the stage that follows `step`, or raise `NoSuchTransition` if the table forbids it."""
    if step not in TRANSITIONS[stage]:
        raise NoSuchTransition(f"a battery that is {stage} cannot be {step.name.lower()}")
    return TRANSITIONS[stage][step]
