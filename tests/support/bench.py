"""The engine with simulated chargers and a clock that a test moves by hand."""

import datetime as dt
import sqlite3

from controller.control.engine import Engine
from controller.forecast.memory import Memory
from controller.protocol import events
from controller.room.schedule import PlannedCharge, Schedule
from controller.room.tasks import tasks_of
from controller.site.load import parse_site
from controller.store import state
from controller.store.schema import MIGRATIONS
from controller.views.viewer import Today, Viewer
from drivers.chargers.reading import Reading, State, Want
from drivers.clock import Clock
from drivers.simulated.charger_physics import Fault, SimulatedCharger

MINUTE, HOUR, DAY = 60, 3600, 86400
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


class HandClock(Clock):
    def __init__(self, now=NOON):
        self.time, self.stepped_s = now, 0.0

    def now(self):
        return self.time + self.stepped_s

    def steady(self):
        return self.time


class Bench:
    def __init__(self, *site, **tables):
        self.site, self.clock = make_site(*site, **tables), HandClock()
        self.chargers = {name: SimulatedCharger(self.clock) for name in self.site.charger_named}
        self.enabled = dict.fromkeys(self.chargers, False)
        self.engine = Engine(self.site, Memory(), self.now)
        self.records, self._viewer = [], Viewer()
        self.settle()

    @property
    def now(self):
        return self.clock.now()

    @property
    def room(self):
        return self.engine.room

    @property
    def views(self):
        return self._viewer.look(self.engine, [], Today(), self.now)

    @property
    def alarms(self):
        return {(alarm.code, alarm.subject) for alarm in self.views.alarms.alarms}

    @property
    def tasks(self):
        found = tasks_of(self.room, self.engine.schedule, self.now)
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
        answer = self.engine.handle(events.parse(topic, fields)[0], self.now)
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
            self.unplug(answer.take_from)
        if answer.put_on:
            self.plug(answer.put_on, profile)
        return answer

    def plug(self, name, profile=PROFILE):
        self.chargers[name].plug(profile)
        self.settle()

    def unplug(self, name):
        self.chargers[name].unplug()
        self.settle()

    def plan(self, **starts_in_hours):
        """Adopt a plan that holds every battery but these."""
        charges = tuple(
            PlannedCharge(battery, "A", "C1", *(self.now + (hours + more) * HOUR for more in (0, 3, 4)))
            for battery, hours in starts_in_hours.items()
        )
        self.engine.adopt(Schedule("optimal", self.now, charges=charges), self.now)
        self.settle()

    def wait(self, hours=0, minutes=0, step_s=5 * MINUTE):
        until = self.clock.time + hours * HOUR + minutes * MINUTE
        while self.clock.time < until:
            self.clock.time = min(self.clock.time + step_s, until)
            self.settle()

    def restart(self, site=None):
        """Through the store's own format."""
        connection, engine = sqlite3.connect(":memory:"), self.engine
        connection.executescript(";".join(MIGRATIONS))
        state.save(
            connection, state.Saved(), state.Saved(engine.room, engine.schedule), engine.ledger, self.now
        )
        saved, ledger, _ = state.load(connection)
        assert saved.room == engine.room
        self.site = site or self.site
        self.engine = Engine(self.site, engine.memory, self.now, saved.room, saved.schedule, ledger)

    def settle(self):
        """Poll, compare and write, as the driver does, until nothing more changes."""
        for _ in range(2 * len(self.chargers) + 5):
            for name in self.site.charger_named:
                self.engine.sense(name, self._reading(name), self.now)
            self.engine.tick(self.now)
            self.records += self.engine.take_records()
            if not [name for name, want in self.engine.wants(self.now).items() if self._write(name, want)]:
                return
        raise AssertionError("the chargers are switched to and fro without end")

    def _write(self, name, want):
        device = self.chargers[name]
        on = want is Want.CHARGE or (want is Want.HOLD and self._reading(name).state is State.CHARGING)
        if on == self.enabled[name] or Fault.OFFLINE in device.faults:
            return False
        self.enabled[name] = on
        device.drive(on and Fault.HANG not in device.faults)
        return True

    def _reading(self, name):
        device, sensing = self.chargers[name], self.site.charger_named[name].sensing
        if Fault.OFFLINE in device.faults:
            return Reading(State.OFFLINE, problem="no answer")
        if sensing == "nothing":
            return Reading(State.UNKNOWN, self.enabled[name])
        told = device.state if sensing == "presence" else State.CHARGING if device.power_kw else State.IDLE
        problem = "fault code 1" if told is State.FAULT else None
        return Reading(told, self.enabled[name], device.power_kw, device.energy_kwh, problem)
