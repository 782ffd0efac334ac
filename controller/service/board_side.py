"""The daemon's side of the board, and the reports that it and the `energy` topic show."""

import asyncio
import datetime as dt
from collections.abc import Callable, Iterator

import structlog

from controller.board.server import Board
from controller.errors import CannotDo
from controller.protocol.payloads import Reply, Views
from controller.report.build import build_report
from controller.service.folder import board_token
from controller.service.intake import Intake
from controller.service.persistence import Persistence
from controller.site.model import BoardSettings
from controller.store.database import reading
from controller.views.alarms import Trouble
from controller.views.report import Report
from controller.views.viewer import Today
from drivers.secrets import SecretError

log = structlog.get_logger()


class BoardSide:
    def __init__(
        self,
        persistence: Persistence,
        intake: Intake,
        health: Callable[[], str | None],
    ) -> None:
        self._persistence, self._intake, self._health = (
            persistence,
            intake,
            health,
        )
        self.board: Board | None = None
        self.token = ""
        self.today = Today()
        self._serving: BoardSettings | None = None
        self._fault: str | None = None
        self._summed: tuple[int, dt.date] | None = None

    async def keep_serving(self) -> None:
        """Start the board as the site file has it. If that fails the room runs on without it."""
        settings = self._persistence.engine.site.board
        if settings == self._serving:
            return
        await self.stop()
        self._fault = None
        try:
            if settings.enabled:
                self.token = board_token(settings, self._persistence.store.state_dir)
                edges = self._submit, self._report, self._health, self._persistence.clock.now
                board = Board(settings.host, settings.port, self.token, *edges, names=settings.names)
                await board.start()
                self.board = board
                log.info("the board is up", url=board.url)
            self._serving = settings
        except (OSError, SecretError) as error:
            self._fault = f"The board cannot start on {settings.host} port {settings.port}: {error}"

    async def stop(self) -> None:
        board, self.board, self._serving = self.board, None, None
        if board:
            await board.stop()

    def show(self, views: Views) -> None:
        if self.board:
            self.board.show(views)

    def troubles(self) -> Iterator[Trouble]:
        if self._fault:
            yield Trouble("board_failed", None, self._fault)

    async def sum_today(self) -> None:
        day = self._persistence.engine.site.local(self._persistence.now()).date()
        if self._summed == (self._persistence.settled_slots, day) or self._persistence.store.failure:
            return
        self._summed = self._persistence.settled_slots, day
        try:
            report = await self._report(day, day)
        except Exception as error:
            # The totals are only shown; the room must not stop for them.
            log.warning("today's energy could not be summed", error=repr(error))
        else:
            saving = None if report.saving is None else round(report.saving, 2)
            self.today = Today(round(report.energy_kwh, 2), round(report.cost, 2), saving)

    async def _submit(self, kind: str, payload: bytes) -> Reply:
        replies: list[Reply] = []
        self._intake.take(kind, payload, replies.append)
        if not replies:
            raise CannotDo("the event cannot be stored yet")
        return replies[0]

    async def _report(self, first: dt.date, last: dt.date) -> Report:
        site, state_dir = self._persistence.engine.site, self._persistence.store.state_dir

        def build() -> Report:
            with reading(state_dir) as connection:
                return build_report(connection, site, first, last)

        return await asyncio.to_thread(build)
