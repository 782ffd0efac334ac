"""Push the views to open pages as server-sent events.

Updates go out in numbered rounds, and nothing is queued. Each stream remembers the last round that it sent,
and when its client is ready it sends whatever has changed since. So a slow client skips rounds, uses no extra
memory, and delays no other.
"""

import asyncio
import contextlib
import json
import zlib
from collections.abc import AsyncIterator, Callable
from dataclasses import dataclass
from functools import cached_property

from controller.protocol.payloads import Topic, Views

HEARTBEAT_S = 2.0
SETTLE_S = 0.05
"""The delay before sending a change, so that any charger switching that it causes goes first."""

_GZIP_HEADER = b"\x1f\x8b\x08\x00\x00\x00\x00\x00\x00\xff"


@dataclass
class _Entry:
    topic: str
    view: Topic
    changed_in: int

    @cached_property
    def member(self) -> str:
        return f"{json.dumps(self.topic)}:{self.view.model_dump_json()}"


@dataclass
class _Frame:
    plain: bytes

    @cached_property
    def deflated(self) -> bytes:
        # A fully flushed block refers to no earlier data, so it can be appended to any client's gzip stream.
        packer = zlib.compressobj(3, wbits=-zlib.MAX_WBITS)
        return packer.compress(self.plain) + packer.flush(zlib.Z_FULL_FLUSH)


class ViewFeed:
    """Holds the latest views, and streams their changes to each open page as server-sent events."""

    def __init__(self, pulse: Callable[[], dict[str, object]]) -> None:
        """Create a feed with no views yet.

        `pulse` returns the fields that every update to a page carries besides the views, such as the time.
        """
        self.views: Views | None = None
        self.boards = 0
        self._pulse = pulse
        self._entries: dict[str, _Entry] = {}
        self._round = 0
        self._topics_changed_in = 1
        self._frames: dict[int, _Frame] = {}
        self._changed = asyncio.Event()
        self._next_round = asyncio.Event()
        self._turn = asyncio.Lock()
        self._closed = False

    def show(self, views: Views) -> None:
        self.views = views
        if self.boards:
            self._changed.set()

    async def run(self) -> None:
        """Wake the open pages' streams to send an update: after each change of the views, and as a heartbeat.

        This runs until it is cancelled, which ends all streams.
        """
        try:
            while True:
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout(HEARTBEAT_S if self.boards else None):
                        await self._changed.wait()
                await asyncio.sleep(SETTLE_S)
                self._changed.clear()
                self._begin_round()
        finally:
            self._closed = True
            self._next_round.set()

    async def stream(self, *, gzip: bool) -> AsyncIterator[bytes]:
        """Yield the bytes of one page's event stream: all views at first, and then those that change."""
        self.boards += 1
        self._changed.set()
        try:
            yield _GZIP_HEADER if gzip else b""
            sent, seen = 0, self._round
            while not self._closed:
                if seen == self._round:
                    await self._next_round.wait()
                    continue
                # Serve one client per pass of the event loop, so that other work never waits for all of them.
                async with self._turn:
                    await asyncio.sleep(0)
                frame = self._frame_since(sent)
                sent = seen = self._round
                yield frame.deflated if gzip else frame.plain
        finally:
            self.boards -= 1

    def _begin_round(self) -> None:
        self._round += 1
        topics = self.views.by_topic() if self.views else {}
        if topics.keys() != self._entries.keys():
            self._topics_changed_in = self._round
            self._entries = {}
        for topic, view in topics.items():
            if topic not in self._entries or self._entries[topic].view is not view:
                self._entries[topic] = _Entry(topic, view, self._round)
        self._frames = {}
        waiting, self._next_round = self._next_round, asyncio.Event()
        waiting.set()

    def _frame_since(self, sent: int) -> _Frame:
        whole = sent < self._topics_changed_in
        since = 0 if whole else sent
        if since not in self._frames:
            head = json.dumps({**self._pulse(), "whole": whole}).removesuffix("}")
            views = ",".join(entry.member for entry in self._entries.values() if entry.changed_in > since)
            self._frames[since] = _Frame(f'data: {head}, "views": {{{views}}}}}\n\n'.encode())
        return self._frames[since]
