"""The engine in the simulated world, with a clock that a test moves by hand."""

import datetime as dt
import sqlite3

from controller.forecast.memory import Memory
from controller.protocol import events
from controller.room.observations import STEADY_S
from controller.room.rules import Inhibited
from controller.room.schedule import PlannedCharge, Schedule
from controller.room.tasks import tasks_of
from controller.simulation.virtual_room import VirtualRoom
from controller.site.load import parse_site
from controller.store import state
from controller.store.schema import MIGRATIONS
from controller.timeline.history import Swap
from controller.views.viewer import Today, Viewer
from controller.world.injected_faults import InjectedFaults
from controller.world.operators import Manner
from drivers import clock
from drivers.units import HOUR, MINUTE

NOON = dt.datetime(2026, 3, 10, 12, tzinfo=dt.UTC).timestamp()
PROFILE = [8, 4, 2]
RELAY = {"model": "waveshare-relay", "port": 4196}


def metered(unit):
    return {**RELAY, "meter": {"model": "eastron-sdm120", "unit": 100 + unit}}


def kind(name="A", **keys):
    return {"name": name, "profile_kwh": PROFILE, "rest_hours": 1, "spares": ["A1", "A2"], **keys}


def charger(number, **keys):
    return {"name": f"C{number}", "types": ["A"], "host": "127.0.0.1", "port": 5020, "unit": number, **keys}


def make_site(types=None, chargers=None, site=None, **tables):
    return parse_site(
        {
            "site": {"timezone": "UTC", **(site or {})},
            "tariff": {"price_per_kwh": 0.1},
            "battery_types": types or [kind()],
            "chargers": chargers or [charger(1), charger(2), charger(3)],
            **tables,
        }
    )


class HandClock(clock.HandClock):
    def __init__(self, now=NOON):
        super().__init__(now)


class Bench(VirtualRoom):
    """The test plays the people, unless it sends a `driver` or sets `attended`."""

    def __init__(self, *site, faults=None, manner=None, io=None, **tables):
        self.site, self.records, self._viewer = make_site(*site, **tables), [], Viewer()
        super().__init__(self.site, Memory(), NOON, faults or InjectedFaults(), manner or Manner(), io)
        self.attended = False
        self.settle()

    @property
    def room(self):
        return self.engine.room

    @property
    def enabled(self):
        return {name: wire.enabled for name, wire in self.wires.items()}

    @property
    def flat_advised(self):
        return self.world.score.flat_advised

    @property
    def views(self):
        return self._viewer.look(self.engine, [], Today(), self.controller_now)

    @property
    def alarms(self):
        return {(alarm.code, alarm.subject) for alarm in self.views.alarms.alarms}

    @property
    def tasks(self):
        found = tasks_of(self.room, self.engine.schedule, self.controller_now)
        return [(task.kind, task.battery and task.battery.id, task.charger) for task in found]

    def where(self, battery):
        known = self.room.batteries[battery]
        return known.stage.value, known.charger

    def stock(self, name="A"):
        view = self.views.stock[name]
        return view.ready, view.resting, view.charging, view.waiting, view.trucks_waiting

    def recorded(self, record_type):
        return [record for record in self.records if isinstance(record, record_type)]

    def send(self, topic, **fields):
        answer = self.engine.handle(events.parse(topic, fields)[0], self.controller_now)
        self.settle()
        return answer

    def arrive(self, battery=None, **fields):
        return self.send("arrival", **{"type": "A", "battery": battery, **fields})

    def command(self, name, **fields):
        return self.send("command", command=name, **fields)

    def swap(self, battery=None, profile=PROFILE, **fields):
        """An arrival whose driver does as advised."""
        answer = self.arrive(battery, **fields)
        if answer.take_from:
            self.chargers[answer.take_from].unplug()
            self.settle()
        if answer.put_on:
            self.plug(answer.put_on, profile)
        return answer

    def switch_on(self, name):
        """Behind the controller's back."""
        self.wires[name].enabled = True
        self.chargers[name].drive(True)

    def inhibit(self, active):
        self.engine.handle(Inhibited(active), self.controller_now)
        self.settle()

    def driver(self, type_name="A", truck=None):
        """One of the world's own."""
        self.start(self.drivers.swap(Swap(self.now, type_name, truck=truck)))

    def start(self, routine):
        self.world.agenda.start(routine)
        self.settle()

    def plug(self, name, profile=PROFILE):
        self.chargers[name].plug(profile)
        self.linger()

    def unplug(self, name):
        pack = self.chargers[name].unplug()
        self.linger()
        return pack

    def plan(self, **starts_in_hours):
        """Adopt a plan that holds every battery but these."""
        charges = tuple(
            PlannedCharge(battery, "A", "C1", *(self.now + (hours + more) * HOUR for more in (0, 3, 4)))
            for battery, hours in starts_in_hours.items()
        )
        self.engine.adopt(Schedule("optimal", self.now, charges=charges), self.now)
        self.settle()

    def wait(self, hours=0, minutes=0, seconds=0, step_s=5 * MINUTE):
        until = self.clock.time + hours * HOUR + minutes * MINUTE + seconds
        while self.clock.time < until:
            stop = min(self.clock.time + step_s, until)
            while self.clock.time < stop:
                self.step(stop)
            self.settle()

    def linger(self):
        """For as long as a surprise must last to be believed."""
        self.settle()
        if any(charger.wavering for charger in self.room.chargers.values()):
            self.wait(seconds=STEADY_S)

    def restart(self, site=None, away_s=0):
        """Through the store's own format."""
        connection, engine = sqlite3.connect(":memory:"), self.engine
        connection.executescript(";".join(MIGRATIONS))
        state.save(
            connection, state.Saved(), state.Saved(engine.room, engine.schedule), engine.ledger, self.now
        )
        saved, ledger, _ = state.load(connection)
        assert saved.room == engine.room
        engine.room, engine.schedule, engine.ledger = saved.room, saved.schedule, ledger
        self.site = site or self.site
        super().restart(self.site, away_s)

    def settle(self):
        """Poll every charger, and let all happen that takes no time."""
        self.world.touched.update(self.chargers)
        self.act()

    def _keep(self, records):
        self.records += records
