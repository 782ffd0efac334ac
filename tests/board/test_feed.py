import asyncio
import json
import zlib

import pytest

from controller.board import feed as feeds
from controller.protocol.payloads import EnergyView
from tests.board.staged import staged_views


@pytest.fixture
async def feed(monkeypatch):
    monkeypatch.setattr(feeds, "SETTLE_S", 0)
    monkeypatch.setattr(feeds, "HEARTBEAT_S", 600)
    feed = feeds.ViewFeed(lambda: {"now": 7})
    feed.show(staged_views())
    running = asyncio.create_task(feed.run())
    yield feed
    running.cancel()


class Reader:
    def __init__(self, feed, gzip=False):
        self.chunks = feed.stream(gzip=gzip)
        self.unpack = zlib.decompressobj(16 + zlib.MAX_WBITS).decompress if gzip else bytes

    async def frame(self):
        while not (text := self.unpack(await anext(self.chunks))):
            pass
        return json.loads(text.removeprefix(b"data: "))

    async def change(self):
        while not (frame := await self.frame())["views"]:
            pass
        return frame


def change(feed, topic, **fields):
    feed.show(feed.views.model_copy(update={topic: getattr(feed.views, topic).model_copy(update=fields)}))


@pytest.mark.parametrize("gzip", [False, True])
async def test_a_board_gets_the_mqtt_payloads_and_then_only_changes(feed, gzip):
    reader = Reader(feed, gzip)
    payloads = {topic: view.model_dump(mode="json") for topic, view in feed.views.by_topic().items()}
    assert await reader.frame() == {"now": 7, "whole": True, "views": payloads}
    change(feed, "energy", power_kw=1.5)
    frame = await reader.change()
    assert (frame["whole"], list(frame["views"]), frame["views"]["energy"]["power_kw"]) == (
        False,
        ["energy"],
        1.5,
    )


async def test_a_slow_board_holds_nobody_up_and_catches_up_in_one_frame(feed):
    quick, slow = Reader(feed), Reader(feed, gzip=True)
    await asyncio.gather(quick.frame(), slow.frame())
    change(feed, "tasks", tasks=[])
    for power_kw in range(20):
        change(feed, "energy", power_kw=power_kw)
        assert (await quick.change())["views"]["energy"]["power_kw"] == power_kw
    views = (await slow.frame())["views"]
    assert (set(views), views["energy"]["power_kw"]) == ({"tasks", "energy"}, 19)


async def test_a_view_is_serialised_once_for_all_boards(feed, monkeypatch):
    dumps = []
    monkeypatch.setattr(EnergyView, "model_dump_json", lambda view: dumps.append(view) or "{}")
    await asyncio.gather(*(Reader(feed, gzip=number % 2).frame() for number in range(10)))
    await Reader(feed).frame()
    assert len(dumps) == 1


async def test_a_charger_that_leaves_the_site_file_leaves_the_board(feed):
    reader = Reader(feed)
    assert "chargers/C06" in (await reader.frame())["views"]
    feed.show(staged_views(chargers=5))
    frame = await reader.change()
    assert frame["whole"]
    assert "chargers/C06" not in frame["views"]


async def test_a_quiet_room_still_sends_heartbeats(feed, monkeypatch):
    monkeypatch.setattr(feeds, "HEARTBEAT_S", 0.01)
    reader = Reader(feed)
    await reader.frame()
    assert await reader.frame() == {"now": 7, "whole": False, "views": {}}
