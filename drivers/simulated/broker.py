"""A throwaway broker on loopback, for the demo."""

import asyncio
import contextlib
import shutil
import socket
import subprocess
import tempfile
from collections.abc import AsyncIterator, Iterator

LOOPBACK = "127.0.0.1"
MAX_PAYLOAD_BYTES = 4 * 2**20


class NoBroker(Exception):
    """The embedded broker cannot run. The message says what to do."""


def free_ports(count: int) -> list[int]:
    """Return `count` distinct free TCP ports on loopback.

    For about a minute the kernel assigns them to nobody else, but a server can still bind them by number.
    """
    return [_reserve_port() for _ in range(count)]


def _reserve_port() -> int:
    # Closing the accepted side first leaves the port in TIME_WAIT. The kernel then gives it to no socket that
    # asks for any port, but a server with SO_REUSEADDR can bind it by number.
    with socket.create_server((LOOPBACK, 0)) as server, socket.create_connection(server.getsockname()):
        server.accept()[0].close()
        port: int = server.getsockname()[1]
    return port


def is_free(port: int) -> bool:
    """Return whether a server could listen on this loopback port now."""
    try:
        socket.create_server((LOOPBACK, port)).close()
    except OSError:
        return False
    return True


@contextlib.asynccontextmanager
async def embedded_broker(port: int) -> AsyncIterator[None]:
    """Run an MQTT broker on a loopback port: iotcore if it is installed, and otherwise Mosquitto.

    Raises `NoBroker` if neither is installed, or if it cannot be started. Mosquitto may not be listening yet
    on entry.
    """
    with contextlib.ExitStack() as stack:
        try:
            await asyncio.to_thread(stack.enter_context, _any_broker(port))
        except (OSError, RuntimeError) as error:
            raise NoBroker(f"the demo's broker cannot start on port {port}: {error}") from None
        yield


def _any_broker(port: int) -> contextlib.AbstractContextManager[object]:
    try:
        from iotcore import Broker
    except ImportError:
        if program := shutil.which("mosquitto") or shutil.which("mosquitto", path="/usr/sbin"):
            return _mosquitto(program, port)
        raise NoBroker(
            "the demo needs a broker; add one with `pip install 'iotcore~=0.4.0'` or `apt install mosquitto`"
        ) from None
    broker: contextlib.AbstractContextManager[object] = Broker(
        port, LOOPBACK, max_payload_size=MAX_PAYLOAD_BYTES
    )
    return broker


@contextlib.contextmanager
def _mosquitto(program: str, port: int) -> Iterator[None]:
    """Run Mosquitto as a child process. It may not be listening yet on entry, but clients retry."""
    with tempfile.NamedTemporaryFile("w", suffix=".conf") as config:
        config.write(f"listener {port} {LOOPBACK}\nallow_anonymous true\nlog_type error\n")
        config.flush()
        with subprocess.Popen([program, "-c", config.name], stdout=subprocess.DEVNULL) as process:
            try:
                yield
            finally:
                process.kill()
