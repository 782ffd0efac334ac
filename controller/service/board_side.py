"""Run the board's web server inside the daemon, and build the reports for it and the `energy` topic."""

import asyncio
import datetime as dt
from collections.abc import Callable, Iterator
from pathlib import Path

import structlog

from controller.board.server import Board
from controller.errors import CannotDo
from controller.protocol import events
from controller.protocol.payloads import NeedsSupervisor, Reply, Role, Views
from controller.report.build import build_report
from controller.service.archive import Archive
from controller.service.folder import DRIVER_TOKEN_FILE, TOKEN_FILE, board_token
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
    """Connects the board to the daemon: starts its server, and passes on its events and queries.

    `announce` publishes a reply on MQTT. `health` returns the daemon's problem, or None if it is healthy.
    """

    def __init__(
        self,
        persistence: Persistence,
        intake: Intake,
        health: Callable[[], str | None],
        announce: Callable[[Reply], None],
    ) -> None:
        self._persistence, self._intake = persistence, intake
        self._health, self._announce = health, announce
        self.board: Board | None = None
        self.token = ""
        self.today = Today()
        self._serving: BoardSettings | None = None
        self._fault: str | None = None
        self._token_faults: dict[Role, str] = {}
        self._summed: tuple[int, dt.date] | None = None

    async def keep_serving(self) -> None:
        """Start, restart or stop the board to match the site file. If that fails, the daemon runs on.

        This checks once and returns, so call it regularly. A failure raises an alarm, and the next call tries
        again.
        """
        settings = self._persistence.engine.site.board
        if settings == self._serving:
            return
        await self.stop()
        self._fault = None
        try:
            if settings.enabled:
                self.token = board_token(settings.token_file, self._persistence.store.state_dir / TOKEN_FILE)
                callbacks = self._submit, self._report, self._health, self._persistence.clock.now
                board = Board(
                    settings.host,
                    settings.port,
                    self.token,
                    *callbacks,
                    names=settings.names,
                    archive=self._archive,
                )
                await board.start()
                self.board = board
                self.read_tokens()
                log.info("the board is up", url=board.url)
            self._serving = settings
        except (OSError, SecretError) as error:
            self._fault = f"The board cannot start on {settings.host} port {settings.port}: {error}"

    def read_tokens(self) -> None:
        """Reload the supervisor's and the drivers' tokens from their files into the running board.

        A token whose file is unreadable keeps its value, so that nobody is locked out, and an alarm is
        raised. A missing token file in the state folder is created with a new token. Nothing is read while
        the board is not running.
        """
        settings, folder = self._persistence.engine.site.board, self._persistence.store.state_dir
        files: dict[Role, tuple[Path | None, Path]] = {
            "supervisor": (settings.token_file, folder / TOKEN_FILE),
            "driver": (settings.driver_token_file, folder / DRIVER_TOKEN_FILE),
        }
        self._token_faults = {}
        if self.board is None:
            return
        for role, (given, usual) in files.items():
            try:
                token = board_token(given, usual)
            except (OSError, SecretError) as error:
                self._token_faults[role] = f"The {role}'s token was not renewed: {error}"
            else:
                self.board.set_token(role, token)
                self.token = token if role == "supervisor" else self.token

    async def stop(self) -> None:
        board, self.board, self._serving, self._token_faults = self.board, None, None, {}
        if board:
            await board.stop()

    def show(self, views: Views) -> None:
        if self.board:
            self.board.show(views)

    def troubles(self) -> Iterator[Trouble]:
        if self._fault:
            yield Trouble("board_failed", None, self._fault)
        for role, fault in self._token_faults.items():
            yield Trouble("token_bad", role, fault)

    async def sum_today(self) -> None:
        """Update `today` with the day's energy, cost and saving from the store, if they may have changed."""
        day = self._persistence.engine.site.local(self._persistence.now()).date()
        if self._summed == (self._persistence.settled_slots, day) or self._persistence.store.failure:
            return
        self._summed = self._persistence.settled_slots, day
        try:
            report = await self._report(day, day)
        except Exception as error:
            # The totals are only for display, so an error here must not stop the daemon.
            log.warning("today's energy could not be summed", error=repr(error))
        else:
            saving = None if report.saving is None else round(report.saving, 2)
            self.today = Today(round(report.energy_kwh, 2), round(report.cost, 2), saving)

    async def _submit(self, kind: str, payload: bytes, role: Role) -> Reply:
        replies: list[Reply] = []

        def respond(reply: Reply) -> None:
            replies.append(reply)
            if reply.ok:
                event, _ = events.parse(kind, events.decode(payload))
                told = {"kind": kind, **event.model_dump(mode="json", exclude_none=True, exclude={"id"})}
                self._announce(reply.model_copy(update={"from_board": told}))
            elif not isinstance(reply, NeedsSupervisor):
                self._announce(reply)

        self._intake.take(kind, payload, respond, role)
        if not replies:
            raise CannotDo("the event cannot be stored yet")
        return replies[0]

    def _archive(self) -> Archive:
        return Archive(self._persistence.engine.site, self._persistence.store.state_dir)

    async def _report(self, first: dt.date, last: dt.date) -> Report:
        site, state_dir = self._persistence.engine.site, self._persistence.store.state_dir

        def build() -> Report:
            with reading(state_dir) as connection:
                return build_report(connection, site, first, last)

        return await asyncio.to_thread(build)
