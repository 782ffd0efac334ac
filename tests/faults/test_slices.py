"""What keeps the event loop free in a large room must not change what is shown or planned."""

import asyncio
import datetime as dt
from dataclasses import replace

from controller.control.engine import Engine
from controller.demo.loopback import on_loopback
from controller.forecast.memory import Memory
from controller.protocol.events import Arrival, Command
from controller.room.schedule import PlannedCharge
from controller.service.daemon import Daemon
from controller.service.slices import SLICE_S, in_slices
from controller.service.solver_messages import LENGTH_BYTES, pack_situation, unpack_situation
from controller.views.viewer import Today, Viewer
from drivers.units import HOUR
from tests.support.days import plans_in_process
from tests.support.mosquitto import free_port
from tests.support.past import MONDAY, small_site


async def test_other_work_runs_between_slices():
    order = []

    def steps():
        for _ in range(2):
            order.append("step")
            yield asyncio.get_running_loop().stall(2 * SLICE_S)

    asyncio.get_running_loop().call_soon(order.append, "other")
    await in_slices(steps())
    assert order == ["step", "other", "step"]


async def test_a_pause_of_the_process_while_views_are_built_does_not_hold_back_the_next_ones(
    tmp_path, monkeypatch
):
    loop, built_at, looking = asyncio.get_running_loop(), [], Viewer.looking

    def paused_once(*arguments):
        loop.stall(0 if built_at else 60)
        built_at.append(loop.time())
        return looking(*arguments)

    monkeypatch.setattr(Viewer, "looking", paused_once)
    with plans_in_process():
        daemon = Daemon(on_loopback(small_site(), free_port(), 0, speed=1), tmp_path)
        running = asyncio.create_task(daemon.run())
        await asyncio.sleep(70)
        daemon.stop()
        await running
    assert len(built_at) > 1


def test_events_between_the_steps_do_not_tear_the_views():
    engine = Engine(small_site(), Memory(), MONDAY)
    before = Viewer().look(engine, [], Today(), MONDAY)
    for views in Viewer().looking(engine, [], Today(), MONDAY):  # noqa: B007
        engine.handle(Arrival(type="A"), MONDAY)
    assert views == before != Viewer().look(engine, [], Today(), MONDAY)


def test_a_charge_that_moves_to_the_repeated_hour_of_autumn_is_shown_there():
    first = dt.datetime(2025, 10, 26, 0, tzinfo=dt.UTC).timestamp()
    engine, viewer, shown = Engine(small_site(), Memory(), first - HOUR), Viewer(), []
    for start in (first, first + HOUR):
        charge = PlannedCharge(None, "A", "C01", start, start + 60, start + 60)
        engine.schedule = replace(engine.schedule, charges=(charge,))
        shown.append(viewer.look(engine, [], Today(), first - HOUR).schedule.expected[0].start.isoformat())
    assert shown == ["2025-10-26T02:00:00+02:00", "2025-10-26T02:00:00+01:00"]


def test_the_solver_gets_the_whole_room_from_its_changes_alone():
    engine, sent, held, sizes = Engine(small_site(), Memory(), MONDAY), None, None, []
    for event in (
        Arrival(type="A"),
        Command(command="set_state", battery="A-3", state="gone"),
        Arrival(type="A"),
    ):
        engine.handle(event, MONDAY)
        situation = engine.situation(MONDAY)
        packed, sent = pack_situation(situation, sent), situation
        held = unpack_situation(packed[LENGTH_BYTES:], held)
        assert (held.room, list(held.room.batteries)) == (engine.room, list(engine.room.batteries))
        sizes.append(len(packed))
    assert sizes[1] < sizes[0]


def test_the_solver_is_not_sent_what_is_kept_for_undo():
    engine = Engine(small_site(), Memory(), MONDAY)
    engine.handle(Arrival(type="A", id="press"), MONDAY)
    received = unpack_situation(pack_situation(engine.situation(MONDAY), None)[LENGTH_BYTES:], None)
    assert engine.room.recent_swaps
    assert received.room == replace(engine.room, recent_swaps={})
