"""The books stay sound under any order of events, though people report what never happened."""

import contextlib
import datetime as dt
from collections import Counter
from dataclasses import replace

from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, rule

from controller.control.wake_up import chargers_to_poll
from controller.errors import BadInput
from controller.protocol import events
from controller.replan.replan import replan
from controller.room.battery import FULL, OnTruck, Stage
from controller.room.counts import ON_THE_WAY_S
from controller.room.rack import in_rack
from controller.room.tasks import HAND_OVER_S
from drivers.simulated.charger_physics import Fault
from drivers.units import DAY, HOUR
from tests.support.bench import PROFILE, RELAY, Bench, charger, kind, metered

LIMIT_KW = 18
CHARGERS = st.sampled_from(["C1", "C2", "C3", "C4", "C5"])
BATTERIES = st.sampled_from(["A1", "A2", "X", "Y", "Z", "B-1", "B-2", "B-3", "A-3"])
TRUCKS = st.sampled_from([None, "T1", "T2"])
TYPES = st.sampled_from(["A", "B"])


class AnyOrder(RuleBasedStateMachine):
    @initialize(limited=st.booleans(), planned=st.booleans())
    def open_room(self, limited, planned):
        demand = {"typical_swaps": [0.1] * 24} if planned else {}
        care = {
            "equalise_every_cycles": 2,
            "equalise_kwh": [1],
            "water_every_days": 0.2,
            "warn_wrong_pick": True,
        }
        self.bench = Bench(
            [kind(**demand, care=care), kind("B", spares=2, rest_hours=0, **demand)],
            [
                charger(1, types=["A", "B"]),
                charger(2, types=["A", "B"], solar=True),
                charger(3, types=["B"]),
                charger(4, types=["A", "B"], **metered(4)),
                charger(5, **RELAY),
            ],
            site={"grid_limit_kw": LIMIT_KW if limited else None, "horizon_hours": 12},
            tariff={"price_per_kwh": 0.1, "periods": [{"from": "12:00", "to": "15:00", "price_per_kwh": 1}]},
            inhibit={"topic": "fan"},
        )
        self.labels = {"A1", "A2"}
        self.cuts = dict.fromkeys(self.bench.chargers, 0)
        self.misled = False
        self.arrivals = 0

    def _balance(self):
        """Batteries in the room less trucks waiting: a swap takes one out for each that it brings in."""
        room = self.bench.room
        balance = Counter(b.type for b in room.batteries.values() if b.stage is not Stage.ON_TRUCK)
        balance.subtract(truck.type for truck in room.queue)
        return balance

    def _was_counted_twice(self, before, fields):
        """Whether the event showed that a charger's full battery is one that a count found in the rack."""
        displaced = before.occupant.get(fields.get("charger"))
        if displaced is None or displaced.stage not in FULL or displaced.type not in before.racks:
            return False
        counted_at = before.racks[displaced.type].counted_at
        found = (b for b in in_rack(before, displaced.type) if b.ready_at == counted_at)
        return any(b.id not in self.bench.room.batteries for b in found)

    def _send(self, topic, may_shift, **fields):
        """`may_shift` is how far an accepted event of this kind can move the balance."""
        before, balance = self.bench.room, self._balance()
        if topic == "arrival":
            fields["id"] = self.arrivals = self.arrivals + 1
        try:
            answer = self.bench.engine.handle(events.parse(topic, fields)[0], self.bench.now)
        except BadInput:
            assert self.bench.room is before
            return None
        shift = self._balance().total() - balance.total()
        assert shift in may_shift or (shift + 1 in may_shift and self._was_counted_twice(before, fields))
        self.bench.settle()
        return answer

    @rule(name=TYPES, truck=TRUCKS)
    def swap_as_advised(self, name, truck):
        if answer := self._send("arrival", self._arrival_shifts(), type=name, truck=truck):
            if answer.take_from:
                self.bench.unplug(answer.take_from)
            if answer.put_on:
                self.plug(answer.put_on)

    @rule(
        name=st.none() | TYPES,
        battery=st.none() | BATTERIES,
        truck=TRUCKS,
        place=st.none() | CHARGERS,
        late_s=st.sampled_from([0, 60, 5 * HOUR, -HOUR]),
        soc=st.sampled_from([None, 10, 90]),
    )
    def arrival(self, name, battery, truck, place, late_s, soc):
        time = dt.datetime.fromtimestamp(self.bench.now - late_s, dt.UTC)
        fields = {
            "type": name,
            "battery": battery,
            "truck": truck,
            "charger": place,
            "time": time,
            "soc": soc,
        }
        if (answer := self._send("arrival", self._arrival_shifts(), **fields)) and answer.take:
            assert self.bench.room.batteries[answer.take].stage is Stage.ON_TRUCK

    def _arrival_shifts(self):
        """Only where a scan told half of a swap earlier does the arrival tell just the other half."""
        batteries = self.bench.room.batteries.values()
        picked = any(battery.handout and battery.handout.early for battery in batteries)
        connected = any(not battery.identity.announced for battery in batteries)
        seen = any(battery.identity.seen_swap for battery in batteries)
        return {0, int(picked), -int(connected or seen)}

    @rule(back=st.integers(0, 2))
    def undo(self, back):
        swap = self.bench.room.recent_swaps.get(str(self.arrivals - back))
        self.labels -= {after.id for before, after in swap.changes if after and not before} if swap else set()
        self._send("command", {-1, 0, 1}, command="undo", event=self.arrivals - back)

    @rule(name=TYPES, battery=st.none() | BATTERIES, truck=TRUCKS, place=st.none() | CHARGERS)
    def slip_and_undo_at_once(self, name, battery, truck, place):
        def books(room):
            batteries = {key: replace(b, sent_to=None, asked_at=None) for key, b in room.batteries.items()}
            return batteries, room.chargers, room.queue, room.reporting

        engine, now = self.bench.engine, self.bench.now
        before, was_settled = engine.room, not chargers_to_poll(engine)
        with contextlib.suppress(BadInput):
            engine.handle(
                events.Arrival(id="slip", type=name, battery=battery, truck=truck, charger=place), now
            )
            engine.handle(events.Command(command="undo", event="slip"), now)
            assert books(engine.room) == books(before) or not was_settled
        self.bench.settle()

    @rule(battery=BATTERIES, place=CHARGERS)
    def connect(self, battery, place):
        self._send("connect", {0, 1}, battery=battery, charger=place)

    @rule(battery=BATTERIES, truck=TRUCKS)
    def pick(self, battery, truck):
        self._send("pick", {0, 1, -1}, battery=battery, truck=truck)

    @rule(
        command=st.sampled_from(["charge_now", "hold", "release", "out_of_service", "in_service"]),
        subject=st.builds(dict, battery=BATTERIES) | st.builds(dict, charger=CHARGERS),
    )
    def override(self, command, subject):
        self._send("command", {0}, command=command, **subject)

    @rule(
        battery=BATTERIES,
        state=st.sampled_from(["on_truck", "waiting", "resting", "ready", "gone"]),
        name=st.none() | TYPES,
        place=st.none() | CHARGERS,
    )
    def correct(self, battery, state, name, place):
        self.labels.discard(battery)
        self._send(
            "command", {-1, 0, 1}, command="set_state", battery=battery, state=state, type=name, charger=place
        )

    @rule(state=st.sampled_from(["waiting", "ready", "gone"]), name=st.none() | TYPES, place=CHARGERS)
    def answer_for_a_charger(self, state, name, place):
        if there := self.bench.room.occupant.get(place):
            self.labels.discard(there.id)
        self._send("command", {-1, 0, 1}, command="set_state", state=state, type=name, charger=place)

    @rule(name=TYPES, ready=st.integers(0, 3), empty=st.integers(0, 3))
    def count(self, name, ready, empty):
        self.bench.wait(minutes=4)
        waiting = any(
            b.handout and self.bench.now - b.since <= (HAND_OVER_S if b.handout.awaited else ON_THE_WAY_S)
            for b in self.bench.room.batteries.values()
        )
        waiting |= any(truck.type == name for truck in self.bench.room.queue)
        self._send("command", range(-99, 7), command="count", type=name, ready=ready, empty=empty)
        racked = [battery.stage for battery in in_rack(self.bench.room, name)]
        assert (
            waiting
            or chargers_to_poll(self.bench.engine)
            or (sum(stage in FULL for stage in racked), racked.count(Stage.DOUBTFUL)) == (ready, 0)
        )

    @rule(subject=st.builds(dict, battery=BATTERIES) | st.builds(dict, charger=CHARGERS))
    def not_full(self, subject):
        self._send("command", {0}, command="not_full", **subject)

    @rule(mode=st.sampled_from(["planned", "arrival"]))
    def set_mode(self, mode):
        self._send("command", {0}, command="set_mode", mode=mode)

    @rule(active=st.booleans())
    def inhibit(self, active):
        self.bench.inhibit(active)

    @rule(place=CHARGERS)
    def plug(self, place):
        device = self.bench.chargers[place]
        # Nothing can hold back a charger that is already on, or time a battery that it cannot sense.
        if not device.has_battery and not (self.bench.enabled[place] and device.faults):
            self.misled |= place in ("C4", "C5") and self.bench.enabled[place]
            self.bench.plug(place, PROFILE)

    @rule(place=CHARGERS)
    def unplug(self, place):
        self.bench.unplug(place)

    @rule(place=CHARGERS, fault=st.sampled_from([None, Fault.OFFLINE, Fault.FAULT_CODE]))
    def fault(self, place, fault):
        if fault is Fault.FAULT_CODE and place in ("C4", "C5"):
            return
        device = self.bench.chargers[place]
        device.inject(fault) if fault else device.clear()
        self.bench.linger()

    @rule(minutes=st.sampled_from([1, 11, 35, 70, 250]))
    def wait(self, minutes):
        self.bench.wait(minutes=minutes, step_s=900)

    @rule()
    def plan(self):
        engine, now = self.bench.engine, self.bench.now
        engine.adopt(replan(engine.situation(now), "greedy", 1), now)
        self.bench.settle()

    @rule(step_s=st.sampled_from([0, 0, HOUR, -HOUR, 365 * DAY]))
    def restart(self, step_s):
        self.bench.restart()
        if step_s:
            self.bench.clock.stepped_s += step_s
            self.bench.engine.step_clock(step_s, self.bench.now)
        self.bench.linger()

    @invariant()
    def no_labelled_battery_is_lost(self):
        batteries = self.bench.room.batteries
        assert self.labels <= batteries.keys()
        self.labels |= {name for name, battery in batteries.items() if battery.identity.labelled}

    @invariant()
    def each_battery_has_one_place_that_fits(self):
        site, batteries = self.bench.site, self.bench.room.batteries.values()
        for places in (
            [b.charger for b in batteries if b.charger],
            [b.sent_to for b in batteries if b.sent_to],
        ):
            assert len(places) == len(set(places))
        for battery in batteries:
            assert isinstance(battery.location, OnTruck) == (battery.stage is Stage.ON_TRUCK)
            for place in filter(None, (battery.charger, battery.sent_to)):
                assert battery.type in site.charger_named[place].types
            if battery.stage not in (Stage.RESTING, Stage.READY, Stage.DOUBTFUL):
                assert bool(battery.charger) == (battery.stage in (Stage.ON_CHARGER, Stage.CHARGING))

    @invariant()
    def no_truck_waits_beside_a_ready_battery(self):
        assert not any(view.ready and view.trucks_waiting for view in self.bench.views.stock.values())

    @invariant()
    def only_an_operator_or_the_inhibit_cuts_a_charge(self):
        room = self.bench.room
        for name, device in self.bench.chargers.items():
            # A bare relay knows only what it is told, and here it is lied to.
            if device.cuts > self.cuts[name] and name != "C5":
                assert room.is_halted(room.chargers[name])
            self.cuts[name] = device.cuts
            if room.inhibited and not device.faults:
                assert device.power_kw == 0

    @invariant()
    def the_grid_limit_holds(self):
        if self.bench.site.site.grid_limit_kw and not self.misled:
            assert sum(device.power_kw for device in self.bench.chargers.values()) <= LIMIT_KW


TestAnyOrder = AnyOrder.TestCase
TestAnyOrder.settings = settings(max_examples=80, stateful_step_count=40)
