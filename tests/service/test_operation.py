"""What an integrator does with a running daemon."""

import asyncio
import datetime as dt
import json
import os
import socket
from unittest.mock import Mock

from controller.cli.app import main
from controller.service.daemon import Daemon
from controller.service.planner import Replanner
from controller.site.load import load_site
from controller.views.contents import Contents
from drivers.clock import Clock, FastClock
from drivers.simulated.chargers import SimulatedChargers
from tests.board.staged import fetch
from tests.support.cli import chargeroom
from tests.support.forked import ForkedProcess
from tests.support.mosquitto import Listener, Mosquitto, eventually, free_port
from tests.support.running import DEAR_UNTIL_22, at, running, write_site


async def test_observing_plans_and_writes_nothing(tmp_path):
    async with running(tmp_path, spares=0, options=["--observe"], watchdog_s=1) as room:
        await room.swap()
        await eventually(
            lambda: room.topic("chargers/C1")["state"] == "connected" and room.topic("schedule")["charges"]
        )
        assert (room.topic("site")["observing"], await room.daemon.stop()) == (True, 0)
        assert [(charger.writes, charger.starts) for charger in room.chargers.values()] == [(0, 0)] * 2


async def test_the_board_is_heard_on_mqtt_and_a_reload_changes_its_tokens(tmp_path):
    port, event = free_port(), {"id": "b1", "type": "A", "truck": "T7"}

    async def post(path, token, **fields):
        url = f"http://127.0.0.1:{port}/page/{path}"
        answer = await asyncio.to_thread(
            fetch, url, "POST", json.dumps(fields), authorization=f"Bearer {token}"
        )
        return answer.status, json.loads(answer.body)

    board = f"port = {port}"
    async with running(tmp_path, speed=1, start=at(18), tariff=DEAR_UNTIL_22, board=board) as room:
        files = [room.daemon.state_dir / name for name in ("board-token", "driver-token")]
        supervisor, driver = (file.read_text().strip() for file in files)
        _, reply = await post("in/arrival", driver, **event)
        heard = await eventually(lambda: room.topic("reply"))
        assert heard == {**reply, "from_board": {"kind": "arrival", "type": "A", "truck": "T7"}}
        assert (await post("in/command", driver, command="set_mode", mode="arrival"))[0] == 403

        files[0].write_text("new\n")
        files[1].write_bytes(b"\xff")
        room.edit("spares = 4", "spares = 5")
        await eventually(lambda: room.alarms() == {"token_bad"} and room.stock() == [4, 0, 1, 0])
        roles = [(await post("token", token))[1].get("role") for token in (supervisor, "new", driver)]
        assert roles == [None, "supervisor", "driver"]

        assert (await room.send("command", command="undo", event="b1"))["ok"]
        await eventually(lambda: room.stock() == [5, 0, 0, 0])
        options = "--state-dir", room.daemon.state_dir, "--to", "2026-03-10"
        told = chargeroom("history", room.daemon.site_file, *options).out
        assert "Alarm: The driver's token was not renewed" in told and "undo over MQTT" in told


async def test_views_that_cannot_be_built_do_not_end_the_daemon(tmp_path, monkeypatch):
    monkeypatch.setattr(Replanner, "run", lambda _: asyncio.sleep(0))
    monkeypatch.setattr("controller.service.daemon.log", log := Mock())
    monkeypatch.setattr("gc.freeze", lambda: None)
    with Mosquitto() as broker, Listener(broker.port) as listener:
        site = load_site(write_site(tmp_path, broker, board="port = 0"))
        daemon = Daemon(site, tmp_path / "state", FastClock(600))

        async def health():
            return (await asyncio.to_thread(fetch, f"{daemon.board_side.board.url}healthz")).body

        with monkeypatch.context() as broken:
            broken.setattr(Contents, "tasks", None)
            serving = asyncio.create_task(daemon.run())
            await eventually(
                lambda: log.exception.called and listener.latest.get("chargeroom/status") == "online"
            )
            listener.publish("chargeroom/in/arrival", {"id": "1", "type": "A"})
            await eventually(lambda: listener.latest.get("chargeroom/reply"))
            assert (b"views cannot be built" in await health(), log.exception.call_count) == (True, 1)
        await eventually(lambda: listener.latest.get("chargeroom/stock/A", {}).get("ready") == 3)
        await eventually(lambda: daemon._view_fault is None)
        assert await health() == b"ok\n"
        daemon.stop()
        await serving


async def test_a_reload_refuses_a_bad_file_and_follows_new_names(tmp_path):
    async with running(tmp_path, spares=0) as room:
        await room.swap(battery="X")
        await eventually(lambda: room.stock() == [0, 1, 0, 1])
        room.edit("spares", "spars")
        await eventually(lambda: "site_file_bad" in room.alarms())
        assert (await room.send("command", command="set_mode", mode="planned"))["ok"]

        text = (
            room.daemon.site_file.read_text()
            .replace("spars", 'was = "A"\nspares')
            .replace('"C1"', '"North 1"')
        )
        room.daemon.site_file.write_text(text.replace('name = "A"', 'name = "B"'))
        room.edit('["A"]', '["B"]')
        await eventually(lambda: room.topic("chargers/North 1").get("battery") == "X")
        await eventually(lambda: not room.topic("chargers/C1") and not room.topic("stock/A"))
        await eventually(lambda: room.alarms() == {"truck_waiting"})
        assert room.topic("stock/B")["trucks_waiting"] == 1
        assert room.chargers["C1"].cuts == 0
        report = chargeroom(
            "report",
            room.daemon.site_file,
            "--state-dir",
            room.daemon.state_dir,
            "--month",
            "2026-03",
            "--json",
        )
        assert '"B"' in report.out and '"A"' not in report.out


def price_rows(price, hours=48):
    return [(dt.datetime.fromtimestamp(at(hour), dt.UTC).isoformat(), price) for hour in range(hours)]


async def test_prices_follow_the_file_and_mqtt_and_outlive_a_bad_one(tmp_path):
    def write_prices(*rows):
        (tmp_path / "new").write_text("time,price\n" + "".join(f"{t},{p}\n" for t, p in price_rows(*rows)))
        (tmp_path / "new").rename(tmp_path / "prices.csv")

    write_prices(100)
    tariff = 'prices = "prices.csv"\nprices_unit = "per_mwh"\nsurcharge_per_kwh = 0.05'
    async with running(tmp_path, tariff=tariff) as room:

        def shows(price, *alarms):
            return eventually(
                lambda: (room.topic("energy").get("price_per_kwh"), room.alarms()) == (price, {*alarms})
            )

        await shows(0.15)
        write_prices(-50)
        await shows(0)
        (tmp_path / "prices.csv").write_text("<html>Try again later</html>")
        await shows(0, "prices_bad")
        room.daemon.kill()
        await room.restart()
        await shows(0, "prices_bad")
        write_prices(200, 14)
        await shows(0.25, "prices_run_out")
        series = [{"start": start, "value": value} for start, value in price_rows(0.3)]
        assert (await room.send("prices", unit="per_kwh", series=series))["ok"]
        await shows(0.35)


async def test_systemd_hears_of_start_life_and_stop_and_a_second_daemon_is_refused(tmp_path):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(name := f"\0chargeroom-test-{os.getpid()}")
        heard = []
        asyncio.get_running_loop().add_reader(systemd, lambda: heard.append(systemd.recv(99).decode()))
        env = {**os.environ, "NOTIFY_SOCKET": "@" + name[1:], "WATCHDOG_USEC": "600000"}
        async with running(tmp_path, speed=None, env=env) as room:
            await eventually(lambda: "READY=1" in heard and heard.count("WATCHDOG=1") >= 3)
            arguments = ["run", str(room.daemon.site_file), "--state-dir", str(room.daemon.state_dir)]
            with ForkedProcess(main, [arguments], second_log := tmp_path / "second.log") as second:
                await eventually(lambda: second.poll() is not None)
            assert (second.poll(), "already running" in second_log.read_text()) == (1, True)
            await room.send("arrival", type="A", battery='x"}{"event": "forged')
            assert await room.daemon.stop() == 0
            await eventually(lambda: "STOPPING=1" in heard)
        asyncio.get_running_loop().remove_reader(systemd)
    events = [json.loads(line)["event"] for line in room.daemon.log_file.read_text().splitlines()]
    assert "arrival" in events and "forged" not in events


async def test_a_backup_of_a_live_daemon_restores_the_room(tmp_path):
    async with running(tmp_path, spares=1) as room:
        first = await room.swap(id="first")
        await room.swap()
        await eventually(lambda: room.stock() == [0, 2, 0, 1])
        backup = ("backup", room.daemon.site_file, tmp_path / "copy.db", "--state-dir", room.daemon.state_dir)
        assert (chargeroom(*backup).code, chargeroom(*backup).code) == (0, 1)
        room.daemon.kill()

        room.daemon.state_dir = tmp_path / "restored"
        room.daemon.state_dir.mkdir()
        (tmp_path / "copy.db").rename(room.daemon.state_dir / "chargeroom.db")
        await room.restart()
        assert (await room.send("arrival", id="first", type="A"), room.stock()) == (first, [0, 2, 0, 1])


async def test_the_probe_reads_everything_and_writes_nothing(tmp_path):
    with Mosquitto() as broker, Listener(broker.port) as listener:
        site_file = write_site(tmp_path, broker, extra='[solar]\ntopic = "sun"\npeak_kw = 10')
        async with SimulatedChargers(load_site(site_file).charger_named, Clock()) as chargers:
            site_file.write_text(site_file.read_text().replace("count = 2", "count = 3"))
            probing = asyncio.create_task(asyncio.to_thread(chargeroom, "check", site_file, "--probe"))
            while not probing.done():
                listener.publish("sun", "4200")
                await asyncio.sleep(0.05)
            rows = {line.split()[0]: line for line in probing.result().out.splitlines()}
            assert (probing.result().code, sum(charger.writes for charger in chargers.values())) == (1, 0)
    assert " ok " in rows["broker"] and " ok " in rows["C2"] and "4.2 kW" in rows["solar"]
    assert "FAILED" in rows["C3"] and "unit" in rows["C3"]
    assert {heard.topic for heard in listener.messages} == {"sun"}
