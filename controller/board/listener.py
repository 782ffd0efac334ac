"""Serve an ASGI application on the running loop, within fixed limits.

`uvicorn.Server` would take over the signals and wake ten times a second, so only its protocol is used.
"""

import asyncio
import socket

from starlette.types import ASGIApp
from uvicorn import Config
from uvicorn.protocols.http.h11_impl import H11Protocol
from uvicorn.server import ServerState

MAX_CONNECTIONS = 300
"""The limit on open connections, which leaves file descriptors for the chargers and the store."""
SILENCE_S = 15.0
UNREAD_S = 30
GRACE_S = 0.5


class _Connection(H11Protocol):
    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        self._idle_timer = self.loop.call_later(SILENCE_S, self._close_if_silent)
        if len(self.connections) > MAX_CONNECTIONS:
            transport.abort()
        elif hasattr(socket, "TCP_USER_TIMEOUT"):
            # The kernel then drops a tablet that has left the network or has stopped reading.
            wire = transport.get_extra_info("socket")
            wire.setsockopt(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, UNREAD_S * 1000)

    def connection_lost(self, exc: Exception | None) -> None:
        self._idle_timer.cancel()
        super().connection_lost(exc)

    def _close_if_silent(self) -> None:
        if self.cycle is None or self.cycle.response_complete:
            self.transport.close()
        else:
            self._idle_timer = self.loop.call_later(SILENCE_S, self._close_if_silent)


class Listener:
    """An HTTP server for one ASGI application, with limits on connections and idle time."""

    def __init__(self, app: ASGIApp) -> None:
        self._config = Config(
            app,
            http="h11",
            ws="none",
            interface="asgi3",
            log_config=None,
            access_log=False,
            proxy_headers=False,
        )
        self._state = ServerState()
        self._server: asyncio.Server | None = None

    async def start(self, host: str, port: int) -> int:
        """Start listening, and return the port that was bound. Raises OSError for a bad host or port."""
        try:
            self._server = await asyncio.get_running_loop().create_server(
                lambda: _Connection(self._config, self._state, {}), host, port
            )
        except ValueError as error:
            raise OSError(f"{host!a} is not a host name: {error}") from None
        return int(self._server.sockets[0].getsockname()[1])

    async def stop(self) -> None:
        if self._server is None:
            return
        self._server.close()
        if self._state.tasks:
            await asyncio.wait(self._state.tasks, timeout=GRACE_S)
        for connection in list(self._state.connections):
            connection.transport.abort()
        await asyncio.sleep(0)
        for task in self._state.tasks:
            task.cancel()
        await asyncio.gather(*self._state.tasks, return_exceptions=True)
