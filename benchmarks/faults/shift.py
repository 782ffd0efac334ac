"""What keeps the fault run's room busy: trucks that come back again and again, and a supervisor."""

from benchmarks.faults.rooms import KINDS, spares_of
from controller.timeline.history import Swap
from controller.world.agenda import Pause


def start_shift(stage, run_s, commands_per_s):
    for kind in KINDS:
        for number in range(KINDS[kind].trucks):
            stage.world.agenda.start(_truck(stage, kind, f"T{kind}{number:02}", run_s))
    stage.world.agenda.start(_supervise(stage, commands_per_s))


def _truck(stage, kind, name, run_s):
    chance = stage.chance(name)
    yield Pause(chance.random() * run_s)
    while True:
        yield from stage.staff.drivers.swap(Swap(stage.clock.now(), kind, f"X{name}", name))
        yield Pause(chance.uniform(0.7, 1.3) * run_s)


def _supervise(stage, commands_per_s):
    """Commands, events that cannot be true, and repeats of old events."""
    chance, names = stage.chance("supervisor"), [name for kind in KINDS for name in spares_of(kind)]
    while True:
        yield Pause(chance.expovariate(commands_per_s) * stage.clock.speed)
        scanner = stage.interface.scanner
        if len(scanner.unanswered) < 50:
            command = chance.choice(["charge_now", "watered", "inspected"])
            scanner.send("command", command=command, battery=chance.choice(names))
        if sent := list(scanner.events.values()):
            scanner.transmit(chance.choice(sent[-chance.choice([5, len(sent)]) :]))
