"""The board's HTTP routes, and its start and stop on the daemon's event loop."""

import asyncio
import contextlib
import datetime as dt
from collections.abc import AsyncIterator, Awaitable, Callable, Collection
from typing import Protocol

from starlette.applications import Starlette
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect, Request
from starlette.responses import JSONResponse, PlainTextResponse, Response, StreamingResponse
from starlette.routing import Route
from starlette.types import Send

from controller.board.assets import Assets, takes_gzip
from controller.board.feed import ViewFeed
from controller.board.guard import TokenChecker, guarded, refuse_other_sites
from controller.board.listener import Listener
from controller.board.metrics import Metrics
from controller.errors import BadInput, CannotDo
from controller.protocol.entries import HistoryPage, HistoryQuery
from controller.protocol.payloads import NeedsSupervisor, Reply, Role, Views
from controller.views.report import Report, check_period, read_date, to_csv

KINDS = ("arrival", "connect", "pick", "parked", "command")
"""A copy of the event kinds in `protocol.events`. The board may not import that, as it imports the site."""
MAX_BODY_BYTES = 4096
BODY_S = 5.0
MAX_BOARDS = 200
MAX_REPORTS_ASKED = 4

_FRESH = {"cache-control": "no-store"}
_LOOPBACK_OF = {"0.0.0.0": "127.0.0.1", "::": "::1"}


class Lookup(Protocol):
    """The board's access to the stored history. Each call may be slow, and is made in a thread."""

    def page(self, query: HistoryQuery) -> HistoryPage: ...

    def csv(self, query: HistoryQuery) -> str: ...

    def trucks(self, now: float, *, parked: bool = False) -> list[str]: ...


class Board:
    """The web server for the board's page, its events and reports, `/healthz` and `/metrics`.

    `submit(kind, payload, role)` takes the same events as MQTT. It and `report(first day, last day)` may
    raise `BadInput` (400) or `CannotDo` (503, after which the page retries an event). `health` returns the
    control loop's problem, or None. `names` are public DNS names to accept, besides IP addresses and private
    names. `token` is the supervisor's token. `set_token` changes it, or sets the drivers' token. `archive`
    gives access to the stored history, whose routes answer 503 without it.
    """

    def __init__(
        self,
        host: str,
        port: int,
        token: str,
        submit: Callable[[str, bytes, Role], Awaitable[Reply]],
        report: Callable[[dt.date, dt.date], Awaitable[Report]],
        health: Callable[[], str | None],
        now: Callable[[], float],
        names: Collection[str] = (),
        archive: Callable[[], Lookup] | None = None,
    ) -> None:
        self.url = ""
        self._host, self._port = host, port
        self._submit, self._report, self._health = submit, report, health
        self._archive, self._now = archive, now
        assets = Assets()
        self._feed = ViewFeed(lambda: {"now": now(), "problem": health(), "edition": assets.edition})
        self._metrics = Metrics(self._feed, health)
        self._token_checker = TokenChecker(token)
        self._reporting = asyncio.Lock()
        self._reports_asked = 0
        self._feeding: asyncio.Task[None] | None = None
        routes = [
            Route("/", assets.serve),
            Route("/static/{name}", assets.serve),
            Route("/healthz", self._healthz),
            Route("/metrics", self._scrape),
            Route("/page/views", self._views),
            Route("/page/report.{form}", self._serve_report),
            Route("/page/history.{form}", self._history),
            Route("/page/trucks", self._trucks),
            Route("/page/token", self._try_token, methods=["POST"]),
            Route("/page/in/{kind}", self._submit_event, methods=["POST"]),
        ]
        refusals = dict.fromkeys((HTTPException, BadInput, CannotDo), _refuse)
        app = Starlette(routes=routes, exception_handlers=refusals)
        self._listener = Listener(guarded(app, [host, *names]))

    def show(self, views: Views) -> None:
        self._feed.show(views)

    def set_token(self, role: Role, token: str) -> None:
        self._token_checker.tokens[role] = token

    async def start(self) -> None:
        """Start the web server in the background, and set `url`.

        Raises `OSError` if it cannot listen. It does not retry, but may be called again.
        """
        port = await self._listener.start(self._host, self._port)
        host = _LOOPBACK_OF.get(self._host, self._host)
        self.url = f"http://[{host}]:{port}/" if ":" in host else f"http://{host}:{port}/"
        self._feeding = asyncio.create_task(self._feed.run(), name="board feed")

    async def stop(self) -> None:
        if self._feeding:
            self._feeding.cancel()
            await asyncio.wait([self._feeding])
        await self._listener.stop()

    async def _healthz(self, _: Request) -> Response:
        problem = self._health()
        return PlainTextResponse(f"{problem or 'ok'}\n", 200 if problem is None else 503, _FRESH)

    async def _scrape(self, _: Request) -> Response:
        return Response(self._metrics.text(), headers=_FRESH, media_type="text/plain; version=0.0.4")

    async def _views(self, request: Request) -> Response:
        refuse_other_sites(request)
        if self._feed.boards >= MAX_BOARDS:
            raise CannotDo(f"{MAX_BOARDS} boards are open already")
        gzip = takes_gzip(request)
        headers = {**_FRESH, "x-accel-buffering": "no", **({"content-encoding": "gzip"} if gzip else {})}
        if request.method == "HEAD":
            return Response(headers=headers, media_type="text/event-stream")
        return _Stream(self._feed.stream(gzip=gzip), headers=headers, media_type="text/event-stream")

    async def _serve_report(self, request: Request) -> Response:
        form, first, last = _period_asked(request)
        async with self._store_access():
            report = await self._report(first, last)
        if form == "json":
            return Response(report.model_dump_json(), headers=_FRESH, media_type="application/json")
        return _download(await asyncio.to_thread(to_csv, report), f"chargeroom-{first}-{last}.csv")

    async def _history(self, request: Request) -> Response:
        form, first, last = _period_asked(request)
        query = HistoryQuery(first, last, *map(request.query_params.get, ("battery", "truck", "charger")))
        async with self._store_access():
            if form == "csv":
                text = await asyncio.to_thread(self._lookup().csv, query)
                return _download(text, f"chargeroom-history-{first}-{last}.csv")
            page = await asyncio.to_thread(self._lookup().page, query)
        return Response(page.model_dump_json(), headers=_FRESH, media_type="application/json")

    async def _trucks(self, request: Request) -> Response:
        refuse_other_sites(request)
        parked = "parked" in request.query_params
        async with self._store_access():
            names = await asyncio.to_thread(self._lookup().trucks, self._now(), parked=parked)
        return JSONResponse(names, headers=_FRESH)

    def _lookup(self) -> Lookup:
        if self._archive is None:
            raise CannotDo("this board has no store")
        return self._archive()

    @contextlib.asynccontextmanager
    async def _store_access(self) -> AsyncIterator[None]:
        if self._reports_asked >= MAX_REPORTS_ASKED:
            raise CannotDo("other reports are being made; try again shortly")
        self._reports_asked += 1
        try:
            async with self._reporting:
                yield
        finally:
            self._reports_asked -= 1

    async def _try_token(self, request: Request) -> Response:
        return JSONResponse({"ok": True, "role": self._token_checker.admit(request)}, headers=_FRESH)

    async def _submit_event(self, request: Request) -> Response:
        role = self._token_checker.admit(request)
        if (kind := request.path_params["kind"]) not in KINDS:
            raise HTTPException(404, f"the kinds of event are {', '.join(KINDS)}")
        reply = await self._submit(kind, await _small_body(request), role)
        return JSONResponse(reply.payload(), 403 if isinstance(reply, NeedsSupervisor) else 200, _FRESH)


class _Stream(StreamingResponse):
    async def stream_response(self, send: Send) -> None:
        # Close the generator now. Starlette leaves a lost client's to the garbage collector.
        async with contextlib.aclosing(self.body_iterator):  # type: ignore[type-var]
            await super().stream_response(send)


def _period_asked(request: Request) -> tuple[str, dt.date, dt.date]:
    refuse_other_sites(request)
    if (form := request.path_params["form"]) not in ("json", "csv"):
        raise HTTPException(404, "the forms are json and csv")
    first, last = (read_date(request.query_params.get(key, ""), key) for key in ("from", "to"))
    check_period(first, last)
    return form, first, last


def _download(text: str, file_name: str) -> Response:
    saved_as = {"content-disposition": f'attachment; filename="{file_name}"'}
    # Without the byte-order mark, Excel misreads accented names.
    return Response(text.encode("utf-8-sig"), headers=_FRESH | saved_as, media_type="text/csv")


async def _small_body(request: Request) -> bytes:
    body = b""
    try:
        async with asyncio.timeout(BODY_S):
            async for chunk in request.stream():
                body += chunk
                if len(body) > MAX_BODY_BYTES:
                    raise HTTPException(413, f"the limit is {MAX_BODY_BYTES} bytes", {"connection": "close"})
    except (TimeoutError, ClientDisconnect):
        raise HTTPException(408, "the event did not arrive whole", {"connection": "close"}) from None
    return body


async def _refuse(_: Request, error: Exception) -> Response:
    if isinstance(error, HTTPException):
        return JSONResponse({"ok": False, "error": error.detail}, error.status_code, error.headers)
    return JSONResponse({"ok": False, "error": str(error)}, 400 if isinstance(error, BadInput) else 503)
