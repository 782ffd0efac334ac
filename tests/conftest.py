import asyncio
import gc

import pytest
import structlog
from hypothesis import HealthCheck, settings

import controller.cli  # noqa: F401 (limits numpy to one thread, as the command line does)
from controller.planning.budget import Deadline, WorkBudget
from tests.support.virtual_time import VirtualTimeLoop

AMPLE_S = 60
"""Tests give the solver this long when they expect it to finish within a few seconds."""

gc.set_threshold(50_000)  # With the default of 700, collections take several seconds of a whole run.

# structlog's default draws each traceback with its locals, which takes half a second.
structlog.configure([structlog.dev.ConsoleRenderer(exception_formatter=structlog.dev.plain_traceback)])

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("seeded")


def pytest_asyncio_loop_factories(item):
    if item.get_closest_marker("real_time"):
        return {"real": asyncio.new_event_loop}
    return {"virtual": VirtualTimeLoop}


@pytest.fixture(autouse=True)
def work_instead_of_deadlines(request, monkeypatch):
    """Turn each of the solver's deadlines that it might reach into a budget of work."""
    set_deadline = Deadline.__init__

    def set_budget(budget, seconds):
        if seconds >= AMPLE_S:
            set_deadline(budget, seconds)
        else:
            budget.__class__ = WorkBudget
            budget.__init__(seconds)

    if not request.node.get_closest_marker("real_time"):
        monkeypatch.setattr(Deadline, "__init__", set_budget)


def pytest_collection_modifyitems(items):
    """Put the longest tests at the head of each half, since xdist gives one half to each worker."""
    longest = [item for item in items if item.get_closest_marker("longest")]
    others = [item for item in items if item not in longest]
    middle = len(items) // 2 - 1
    items[:] = [*longest[:1], *others[:middle], *longest[1:], *others[middle:]]
