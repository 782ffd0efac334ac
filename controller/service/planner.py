"""Replan at each band boundary, and soon after anything that matters to the plan."""

import asyncio
import datetime as dt
import time
from collections.abc import Callable, Iterator

import structlog
from apscheduler.schedulers.asyncio import AsyncIOScheduler

from controller.replan.situation import Situation
from controller.room.schedule import Schedule
from controller.service.persistence import Persistence
from controller.service.solver import Solver, SolverFailed
from controller.views.alarms import Trouble

log = structlog.get_logger()


class Replanner:
    """Keeps the engine's plan up to date: it replans at each band boundary and after each replan trigger.

    Plans come from the solver process, or from the greedy method if that fails. `debounce_s` is the pause
    after each plan, and `on_plan` is called after each.
    """

    def __init__(self, persistence: Persistence, debounce_s: float, on_plan: Callable[[], None]) -> None:
        self._persistence, self._debounce_s, self._on_plan = persistence, debounce_s, on_plan
        self._solver = Solver()
        self._scheduler = AsyncIOScheduler(timezone=dt.UTC)
        self._asked = asyncio.Event()
        self._armed_for: tuple[int, int] | None = None
        self._failure: str | None = None

    def check(self) -> None:
        """Wake the planning task if the engine's plan is out of date, without waiting for the new plan.

        Call this after any change to the room, the site or the clock. It also resets the timer for the next
        band boundary if the clock or the band length has changed.
        """
        if self._persistence.engine.needs_replan:
            self._asked.set()
        # Reschedule the band timer, or a clock step would delay it by the length of the step.
        if self._armed_for not in (None, (self._persistence.steps, self._persistence.engine.site.band_s)):
            self._arm()

    def troubles(self) -> Iterator[Trouble]:
        if self._failure:
            yield Trouble("planner_failed", None, self._failure)

    async def run(self) -> None:
        self._scheduler.start()
        self._arm()
        self._asked.set()
        try:
            while True:
                await self._asked.wait()
                self._asked.clear()
                await self._replan()
                # Events come in bursts, and one plan serves a whole burst.
                await asyncio.sleep(self._debounce_s)
        finally:
            self._scheduler.shutdown(wait=False)
            await self._solver.close()

    def _arm(self) -> None:
        persistence, site = self._persistence, self._persistence.engine.site
        now = persistence.now()
        wait_s = (site.band_start(now) + site.band_s - now) / persistence.clock.speed
        self._armed_for = persistence.steps, site.band_s
        self._scheduler.add_job(
            self._at_boundary,
            "date",
            run_date=dt.datetime.fromtimestamp(time.time() + wait_s + 0.001, dt.UTC),
            id="band",
            replace_existing=True,
            misfire_grace_time=None,
            max_instances=2,
        )

    async def _at_boundary(self) -> None:
        self._asked.set()
        self._arm()

    async def _replan(self) -> None:
        persistence, now = self._persistence, self._persistence.now()
        engine, steps = persistence.engine, persistence.steps
        situation = engine.situation(now)
        try:
            schedule, self._failure = await self._solver.plan(situation), None
        except SolverFailed as failure:
            self._failure = f"The solver {failure}. The greedy plan is in use."
            schedule = await self._without_solver(situation)
        now = persistence.now()
        if (engine, steps) == (persistence.engine, persistence.steps) and engine.site is situation.site:
            if schedule.method != engine.schedule.method:
                log.info("planning", method=schedule.method)
            engine.adopt(schedule, now)
        self._on_plan()

    async def _without_solver(self, situation: Situation) -> Schedule:
        # Imported here, so that the daemon's own process normally does not load the solver.
        from controller.replan.replan import replan

        try:
            return await asyncio.to_thread(replan, situation, "greedy", situation.site.planner.time_limit_s)
        except Exception:
            log.exception("no plan could be made")
            self._failure = "No plan could be made. The room charges on arrival."
            return Schedule(made=situation.now)
