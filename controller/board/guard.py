"""Access control for the board: host name checks, cross-site checks and tokens."""

import asyncio
import contextlib
import hmac
import ipaddress
import time
from collections.abc import Collection
from urllib.parse import unquote_to_bytes, urlsplit

from starlette.datastructures import Headers
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import PlainTextResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from controller.protocol.payloads import Role

MAX_WRONG_TOKENS = 10
LOCKOUT_S = 60.0
_MAX_ADDRESSES = 1000

_PRIVATE_ENDINGS = (".localhost", ".local", ".lan", ".internal", ".home.arpa")
_HEADERS = [
    (
        b"content-security-policy",
        b"default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
        b"base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'",
    ),
    (b"x-content-type-options", b"nosniff"),
    (b"cross-origin-resource-policy", b"same-origin"),
    (b"referrer-policy", b"same-origin"),
]


def is_our_name(host_header: str, names: Collection[str]) -> bool:
    """Return whether the Host header is an IP address, a private name or one of `names`.

    A private name has no dot, or an ending such as `.local`. This prevents DNS rebinding, which needs a
    public name that the attacker controls.
    """
    try:
        name = (urlsplit(f"//{host_header}").hostname or "").removesuffix(".")
    except ValueError:
        return False
    with contextlib.suppress(ValueError):
        return bool(ipaddress.ip_address(name))
    return "." not in name or name.endswith(_PRIVATE_ENDINGS) or name in names


def guarded(app: ASGIApp, names: Collection[str]) -> ASGIApp:
    """Wrap an application so that it adds the security headers, and answers 421 to unknown host names.

    IP addresses, private names such as `board.local`, and the public names in `names` are accepted.
    """
    known = {name.lower().removesuffix(".") for name in names}
    refusal = PlainTextResponse("This board does not answer to that name. Use its IP address.\n", 421)

    async def serve(scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                message = {**message, "headers": [*message["headers"], *_HEADERS]}
            await send(message)

        ours = is_our_name(Headers(scope=scope).get("host", ""), known)
        # A request is cancelled only when the board stops, and uvicorn would log that as a crash.
        with contextlib.suppress(asyncio.CancelledError):
            await (app if ours else refusal)(scope, receive, send_with_headers)

    return serve


def refuse_other_sites(request: Request) -> None:
    """Raise 403 for a browser's cross-site request, going by its Sec-Fetch-Site or Origin header.

    Other clients send neither header. They are allowed, because no web page can control them.
    """
    if fetched_from := request.headers.get("sec-fetch-site"):
        ours = fetched_from in ("same-origin", "none")
    else:
        origin = request.headers.get("origin")
        ours = origin is None or origin.partition("://")[2] == request.headers.get("host")
    if not ours:
        raise HTTPException(403, "requests from other sites are refused")


class TokenChecker:
    """Checks a request's bearer token and gives its role, and locks out addresses that keep guessing.

    `token` is the supervisor's, and the drivers' can be added to `tokens`. `admit` raises `HTTPException`:
    403 for a cross-site request, 401 for a missing or wrong token, and 429 during a lockout, even for the
    right token.
    """

    def __init__(self, token: str) -> None:
        # The supervisor's token is checked first, so that it keeps its rights if both tokens are equal.
        self.tokens: dict[Role, str] = {"supervisor": token}
        self._misses: dict[str, tuple[int, float]] = {}

    def admit(self, request: Request) -> Role:
        """Return the role of the request's bearer token, or raise `HTTPException`."""
        refuse_other_sites(request)
        scheme, _, written = request.headers.get("authorization", "").partition(" ")
        if scheme.lower() != "bearer" or not written:
            raise HTTPException(401, "this needs the board's token", {"www-authenticate": "Bearer"})
        address, now = request.client.host if request.client else "", time.monotonic()
        misses, last_at = self._misses.get(address, (0, now))
        misses = misses if now - last_at < LOCKOUT_S else 0
        if misses >= MAX_WRONG_TOKENS:
            raise HTTPException(429, "too many wrong tokens; wait a minute")
        # The page must percent-encode the token, since a browser's header cannot hold every character.
        sent = written.encode("latin-1")
        for role, token in self.tokens.items():
            if any(
                hmac.compare_digest(form, token.strip().encode()) for form in (sent, unquote_to_bytes(sent))
            ):
                return role
        if len(self._misses) >= _MAX_ADDRESSES:
            del self._misses[next(iter(self._misses))]
        self._misses[address] = (misses + 1, now)
        raise HTTPException(401, "the token is wrong", {"www-authenticate": "Bearer"})
