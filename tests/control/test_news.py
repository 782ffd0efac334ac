"""What calls for a new plan within a band."""

from dataclasses import replace

import pytest

from controller.room.battery import Stage
from controller.room.schedule import Band
from drivers.units import DAY
from tests.support.bench import Bench


@pytest.mark.parametrize(
    ("crowded", "risk", "replans"), [(True, 0.5, True), (True, 0.01, False), (False, 0.5, False)]
)
def test_a_charger_that_comes_free_is_planned_at_once_only_in_a_pressed_room(crowded, risk, replans):
    bench = Bench()
    bench.swap("E")
    bench.wait(minutes=10)
    band = Band(bench.now, bench.now + DAY, 0.1, 0, 0, 0, {}, {"A": risk}, crowded=crowded)
    bench.engine.schedule = replace(bench.engine.schedule, bands=(band,))
    bench.engine.situation(bench.now)
    while bench.room.batteries["E"].stage is Stage.CHARGING:
        assert not bench.engine.needs_replan
        bench.wait(minutes=20)
    assert bench.engine.needs_replan == replans
