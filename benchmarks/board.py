"""What the board weighs, and whether open boards delay a charger command.

The real daemon runs 120 simulated chargers. The time is taken from publishing `charge_now` to the Modbus
write, in blocks that alternate between no boards and 50, which are read by another process.
"""

import argparse
import asyncio
import contextlib
import multiprocessing
import random
import sys
import tempfile
import time
from pathlib import Path
from urllib.parse import urlsplit

import numpy as np
import psutil
from playwright.sync_api import sync_playwright

from tests.board.live import LiveRoom
from tests.board.staged import fetch
from tests.support.mosquitto import Listener, wait_until
from tests.support.paths import program

CHARGERS, BOARDS, BLOCK = 120, 50, 10
MOST_BYTES = 200_000
PROFILE = [8, 3, 3, 2, 1, 1]
TYPES = dict.fromkeys(
    "ABCDE", f"profile_kwh = {PROFILE}\nrest_hours = 2\nspares = 60\ntypical_swaps = {[1] * 24}"
)


def read_boards(port, received):
    async def board():
        reader, writer = await asyncio.open_connection("127.0.0.1", port)
        writer.write(b"GET /page/views HTTP/1.1\r\nhost: localhost\r\naccept-encoding: gzip\r\n\r\n")
        while chunk := await reader.read(1 << 16):
            received.value += len(chunk)

    async def all_boards():
        await asyncio.gather(*(board() for _ in range(BOARDS)))

    asyncio.run(all_boards())


@contextlib.contextmanager
def boards_open(room, count, received):
    reader = multiprocessing.get_context("spawn").Process(
        target=read_boards, args=(urlsplit(room.url).port, received)
    )
    if count:
        reader.start()
    try:
        wait_until(lambda: f"boards_open {count}.0".encode() in fetch(f"{room.url}metrics").body)
        time.sleep(0.5)
        yield
    finally:
        if count:
            reader.kill()
            reader.join()


def fill_with_held_batteries(room, listener):
    for number, name in enumerate(room.chargers):
        listener.publish("chargeroom/in/arrival", {"type": "ABCDE"[number % 5], "battery": f"E{name}"})
        listener.publish("chargeroom/in/command", {"command": "hold", "battery": f"E{name}"})
    wait_until(lambda: len(listener.payloads("chargeroom/reply")) == 2 * CHARGERS)
    for name, charger in room.chargers.items():
        room.background.call(charger.plug, PROFILE)
        listener.publish("chargeroom/in/connect", {"battery": f"E{name}", "charger": name})
    wait_until(lambda: fetch(f"{room.url}metrics").body.count(b'state="connected"} 1.0') == CHARGERS, 60)


def command_ms(room, listener, name):
    charger, sent_at = room.chargers[name], time.time()
    listener.publish("chargeroom/in/command", {"command": "charge_now", "charger": name}, wait=False)
    wait_until(lambda: (charger.enabled_at or 0) > sent_at, what=f"{name} to start")
    return (charger.enabled_at - sent_at) * 1000


def first_load_bytes(room):
    """All that the daemon sends, headers too, until Chromium has drawn the plan."""
    sizes = []

    async def pour(reader, writer, counted):
        with contextlib.suppress(ConnectionError), contextlib.closing(writer):
            while chunk := await reader.read(1 << 16):
                counted.append(len(chunk))
                writer.write(chunk)

    async def relay(from_browser, to_browser):
        from_daemon, to_daemon = await asyncio.open_connection("127.0.0.1", urlsplit(room.url).port)
        await asyncio.gather(pour(from_browser, to_daemon, []), pour(from_daemon, to_browser, sizes))

    server = room.background.run(asyncio.start_server(relay, "127.0.0.1", 0))
    with sync_playwright() as playwright:
        path = program("chromium", "chromium-browser", "chromium-headless-shell")
        page = playwright.chromium.launch(executable_path=path).new_page()
        page.goto(f"http://127.0.0.1:{server.sockets[0].getsockname()[1]}/#plan")
        page.wait_for_selector(".chart .bar", state="attached")
        loaded = sum(sizes)
    room.background.call(server.close)
    return loaded


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rooms", type=int, default=2, help=f"each gives {CHARGERS} commands")
    delays, busy = {0: [], BOARDS: []}, {0: [], BOARDS: []}
    chance, received = random.Random(0), multiprocessing.get_context("spawn").RawValue("q", 0)
    for _ in range(parser.parse_args().rooms):
        with (
            tempfile.TemporaryDirectory() as folder,
            LiveRoom(Path(folder), CHARGERS, TYPES) as room,
            Listener(room.broker.port, "chargeroom/reply") as listener,
        ):
            fill_with_held_batteries(room, listener)
            names, daemon = list(room.chargers), psutil.Process(room.process.pid)
            for block in range(CHARGERS // BLOCK):
                count = (0, BOARDS, BOARDS, 0)[block % 4]
                with boards_open(room, count, received):
                    daemon.cpu_percent()
                    for name in names[block * BLOCK : (block + 1) * BLOCK]:
                        time.sleep(chance.uniform(0, 0.5))
                        delays[count].append(command_ms(room, listener, name))
                    busy[count].append(daemon.cpu_percent())
            loaded = first_load_bytes(room)

    print(f"First load with {CHARGERS} chargers: {loaded / 1000:.0f} kB (target: under {MOST_BYTES // 1000})")
    for count, times in delays.items():
        median, tail = np.percentile(times, [50, 95])
        figures = f"median {median:.1f} ms, 95th percentile {tail:.1f} ms"
        print(f"{count:2} boards, {len(times)} commands: {figures}, daemon CPU {np.mean(busy[count]):.0f}%")
    draw = np.random.default_rng(0).choice
    without, with_boards = (np.median(draw(times, (2000, len(times))), axis=1) for times in delays.values())
    low, high = np.percentile(with_boards - without, [2.5, 97.5])
    print(
        f"Boards add {low:+.1f} to {high:+.1f} ms to the median (95% interval; target: it reaches down to 0)"
    )
    print(f"They were sent {received.value / 1e6:.1f} MB in all")
    sys.exit(0 if loaded < MOST_BYTES and low <= 0 else "A target was missed.")


if __name__ == "__main__":
    main()
