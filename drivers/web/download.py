"""One GET, with verified TLS and within limits of time and size."""

import asyncio
import contextlib
import datetime as dt
import logging
import os
import socket
import ssl
import zlib
from collections.abc import Mapping
from email.utils import parsedate_to_datetime
from http import HTTPStatus
from importlib.metadata import version
from pathlib import Path
from urllib.request import getproxies

import httpx

from drivers.units import DAY
from drivers.web.failure import DownloadFailed
from drivers.web.proxy import proxy_for

MAX_BYTES = 5_000_000
MAX_REDIRECTS = 5
LONGEST_RETRY_AFTER_S = DAY
"""One wrong header must not stop a feed for good."""
_HINTS = {
    400: "check the address",
    401: "check the key",
    403: "check the key",
    404: "check the address",
    429: "it is called too often from this network or with this key",
}

# Their lines hold whole addresses and headers.
for _library in ("httpx", "httpcore"):
    logging.getLogger(_library).setLevel(logging.WARNING)


def download(
    url: str, timeout_s: float, ca_file: Path | None = None, headers: Mapping[str, str] | None = None
) -> bytes:
    """GET the URL and return its body, blocking for at most `timeout_s` in all, or raise `DownloadFailed`.

    `ca_file` replaces the system's authorities. `headers` may hold keys, and go to no other server. Redirects
    and the environment's proxy settings are followed. A status other than 2xx, a body over `MAX_BYTES`, or a
    redirect to plain HTTP (except from plain HTTP on the same host) is a failure. This runs its own event
    loop, so async code must call it in a thread.
    """
    try:
        routes = _Routes(ssl.create_default_context(cafile=ca_file))
    except OSError:
        raise DownloadFailed(f"{ca_file} cannot be read as a PEM certificate") from None
    try:
        # A client's own timeouts are for each read, so a server that drips bytes would never reach them.
        return asyncio.run(asyncio.wait_for(_get(url, routes, headers or {}), timeout_s))
    except TimeoutError:
        cause = f"no whole reply within {timeout_s:g} s"
    except (httpx.HTTPError, httpx.InvalidURL, OSError, ValueError, ImportError, zlib.error) as error:
        cause = _cause(error)
    through = " (the call went through the proxy; NO_PROXY exempts a host)" if routes.proxy else ""
    raise DownloadFailed(cause + through)


class _Routes(httpx.AsyncBaseTransport):
    """Sends each request directly or through the proxy, as the environment says for its address."""

    def __init__(self, trust: ssl.SSLContext) -> None:
        self._trust, self._transports = trust, contextlib.AsyncExitStack()
        self.proxy: str | None = None
        """That of the last request."""

    async def handle_async_request(self, request: httpx.Request) -> httpx.Response:
        self.proxy = proxy_for(str(request.url), getproxies())
        transport = httpx.AsyncHTTPTransport(verify=self._trust, proxy=self.proxy)
        await self._transports.enter_async_context(transport)
        return await transport.handle_async_request(request)

    async def aclose(self) -> None:
        await self._transports.aclose()


async def _get(url: str, routes: _Routes, private: Mapping[str, str]) -> bytes:
    headers = {"User-Agent": f"chargeroom/{version('chargeroom')}", "Accept-Encoding": "gzip"}
    async with httpx.AsyncClient(transport=routes, trust_env=False, headers=headers, timeout=None) as client:
        request = client.build_request("GET", url, headers=private)
        # Not the client's own redirects, which read each body on the way whatever its size.
        for _ in range(MAX_REDIRECTS + 1):
            async with contextlib.aclosing(await client.send(request, stream=True)) as response:
                if response.next_request is None:
                    return await _body(response)
                before, request = request.url, response.next_request
            if request.url.scheme != "https" and (before.scheme, before.host) != ("http", request.url.host):
                raise DownloadFailed("it redirects to an address without TLS")
            if request.url.netloc != before.netloc:
                for name in private:
                    request.headers.pop(name, None)
    raise DownloadFailed(f"it redirects more than {MAX_REDIRECTS} times")


async def _body(response: httpx.Response) -> bytes:
    if not response.is_success:
        raise _refusal(response)
    too_large = DownloadFailed(f"the reply is too large: the limit is {MAX_BYTES:,} bytes")
    body = bytearray()
    async for chunk in response.aiter_raw():
        body += chunk
        if len(body) > MAX_BYTES:
            raise too_large
    if not body or "gzip" not in response.headers.get("Content-Encoding", "").lower():
        return bytes(body)
    # Unpacked here, because the client sets no limit to what a small reply may grow into.
    unpacker = zlib.decompressobj(wbits=16 + zlib.MAX_WBITS)
    unpacked = unpacker.decompress(body, MAX_BYTES + 1)
    if len(unpacked) > MAX_BYTES:
        raise too_large
    if not unpacker.eof:
        raise zlib.error
    return unpacked


def _refusal(response: httpx.Response) -> DownloadFailed:
    status = response.status_code
    phrase = next((f" {known.phrase}" for known in HTTPStatus if known == status), "")
    hint = f"; {_HINTS[status]}" if status in _HINTS else ""
    wait_s = min(max(_retry_after_s(response.headers), 0), LONGEST_RETRY_AFTER_S)
    return DownloadFailed(f"the server answered {status}{phrase}{hint}", status, wait_s)


def _retry_after_s(headers: httpx.Headers) -> float:
    written = headers.get("Retry-After", "").strip()
    if written.isdecimal():
        return float(written)
    # A date is measured against the server's clock, since ours may be wrong.
    until, now = _date(written), _date(headers.get("Date", "")) or dt.datetime.now(dt.UTC)
    return (until - now).total_seconds() if until else 0.0


def _date(text: str) -> dt.datetime | None:
    try:
        moment = parsedate_to_datetime(text)
    except (ValueError, OverflowError):
        return None
    return moment if moment.tzinfo else moment.replace(tzinfo=dt.UTC)


def _cause(error: BaseException) -> str:
    """Return the cause of a failed download in plain words, such as "no connection".

    A library's own message is not used, since it may quote the address or the reply.
    """
    link: BaseException | None = error
    while link:
        match link:
            case ssl.SSLCertVerificationError():
                return (
                    f"its certificate is not trusted ({link.verify_message.rstrip('.')}); "
                    "check this machine's clock, or name the authority's file"
                )
            case ssl.SSLError() if isinstance(error, httpx.ConnectError):
                return "TLS failed; the server may not speak https on this port"
            case socket.gaierror():
                return "its name was not found; check the address and this machine's DNS"
            case OSError(errno=int(number)) if isinstance(error, httpx.ConnectError):
                return f"no connection: {os.strerror(number).lower()}"
            case BaseExceptionGroup():
                link = link.exceptions[0]
            case _:
                link = link.__cause__ or link.__context__
    match error:
        case httpx.ConnectError():
            return "no connection"
        case httpx.ProxyError():
            return "the proxy refused the request"
        case httpx.InvalidURL() | ValueError() | ImportError():
            return "the address, its key, a redirect or the proxy setting cannot be used"
    return "the reply was cut short or damaged"
