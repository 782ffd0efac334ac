"""A two-charger room: the daemon as a process, between Mosquitto and real Modbus sockets."""

import contextlib
import datetime as dt
import itertools
from dataclasses import dataclass

from controller.site.load import load_site
from drivers.clock import Clock
from drivers.simulated.chargers import SimulatedChargers
from tests.support.daemon import DaemonProcess
from tests.support.mosquitto import Listener, Mosquitto, eventually, free_port

SITE = """
[site]
timezone = "UTC"
horizon_hours = 24
{site}
[mqtt]
port = {broker}
[board]
{board}
[tariff]
price_per_kwh = 0.1
{tariff}
[[battery_types]]
name = "A"
profile_kwh = {profile}
spares = {spares}
typical_swaps = {typical_swaps}
[[chargers]]
name = "C1"
count = 2
types = ["A"]
host = "127.0.0.1"
port = {port}
watchdog_s = {watchdog_s}
{extra}
"""
DEAR_UNTIL_22 = '[[tariff.periods]]\nfrom = "17:00"\nto = "22:00"\nprice_per_kwh = 0.9'
PROFILE = [8, 4]


def at(hour):
    return dt.datetime(2026, 3, 10, tzinfo=dt.UTC).timestamp() + hour * 3600


def write_site(folder, broker, **keys):
    usual = {
        "site": "",
        "tariff": "",
        "extra": "",
        "board": "enabled = false",
        "spares": 4,
        "typical_swaps": [0.05] * 24,
        "profile": PROFILE,
        "watchdog_s": 60,
        "port": free_port(),
    }
    text = SITE.format(**{**usual, **keys}, broker=broker.port)
    (folder / "site.toml").write_text(text)
    return folder / "site.toml"


@dataclass
class Running:
    daemon: DaemonProcess
    chargers: SimulatedChargers
    listener: Listener
    broker: Mosquitto
    ids = itertools.count()

    def topic(self, name):
        return self.listener.latest.get(f"chargeroom/{name}") or {}

    def stock(self):
        return [self.topic("stock/A").get(key) for key in ("ready", "charging", "waiting", "trucks_waiting")]

    def alarms(self):
        return {alarm["code"] for alarm in self.topic("alarms").get("alarms", ())}

    async def send(self, kind, **fields):
        fields.setdefault("id", f"e{next(self.ids)}")
        seen = len(self.listener.payloads("chargeroom/reply"))
        self.listener.publish(f"chargeroom/in/{kind}", fields)
        replies = lambda: self.listener.payloads("chargeroom/reply")[seen:]  # noqa: E731
        return await eventually(lambda: next((r for r in replies() if r["id"] == fields["id"]), None))

    async def swap(self, **fields):
        reply = await self.send("arrival", type="A", **fields)
        self.chargers[reply["put_on"]].plug(PROFILE)
        return reply

    async def is_up(self):
        await eventually(lambda: self.topic("chargers/C2").get("state", "offline") != "offline")
        await eventually(lambda: self.topic("schedule").get("bands"))

    async def restart(self):
        await eventually(lambda: self.topic("status") == "offline")
        self.listener.latest.clear()
        self.daemon.start()
        await self.is_up()

    def edit(self, old, new):
        self.daemon.site_file.write_text(self.daemon.site_file.read_text().replace(old, new))
        self.daemon.reload()


@contextlib.asynccontextmanager
async def running(folder, *, speed=60, start=None, options=(), env=None, **keys):
    with Mosquitto() as broker, Listener(broker.port) as listener:
        site_file = write_site(folder, broker, **keys)
        daemon = DaemonProcess(site_file, speed=speed, start=start or at(10), options=options, env=env)
        async with SimulatedChargers(load_site(site_file).charger_named, daemon.clock or Clock()) as chargers:
            with daemon:
                room = Running(daemon, chargers, listener, broker)
                await room.is_up()
                yield room
