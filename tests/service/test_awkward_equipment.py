"""The whole daemon, among equipment that is not at its best."""

import asyncio
import os
import signal

from drivers.simulated.chargers import Fault
from tests.support.mosquitto import eventually
from tests.support.running import running

SLEEPY = "sleeps_when_empty = true\ntimeout_s = 0.2\nconnect_delay_s = 0.001"


async def test_a_room_that_outgrows_the_brokers_packets_works_on_and_says_so(tmp_path):
    async with running(tmp_path, spares=1200) as room:
        await eventually(lambda: room.topic("batteries"))
        room.broker.config += "max_packet_size 131072\n"
        room.broker.restart()
        await eventually(lambda: "topic_too_large" in room.alarms())
        assert (await room.swap())["ok"]
        assert not room.topic("batteries")


async def test_a_sleeping_charger_gets_a_battery_and_is_missed_if_it_dies_with_it(tmp_path):
    async with running(tmp_path, spares=0, extra=SLEEPY) as room:
        name = (await room.swap())["put_on"]
        await eventually(lambda: room.topic(f"chargers/{name}")["state"] == "charging")
        assert await room.daemon.stop() == 0
        room.chargers[name].inject(Fault.HANG)
        await room.restart()
        await eventually(lambda: "charger_offline" in room.alarms())
        assert room.topic(f"chargers/{name}")["battery"]


async def test_a_trial_that_the_charger_missed_is_repeated_before_the_battery_passes_for_full(tmp_path):
    """While the daemon stalls, the charger falls back, and so does not notice being switched on again."""
    keys = {"site": 'fallback = "finish"', "profile": [8, 8], "spares": 0, "watchdog_s": 3}
    async with running(tmp_path, speed=300, **keys) as room:
        charger = room.chargers[(await room.send("arrival", type="A"))["put_on"]]
        charger.plug([8, 8])
        await eventually(lambda: charger.energy_kwh > 8)
        await room.send("command", command="set_limit", kw=1)
        charger.end_early()
        await asyncio.sleep(2)
        os.kill(room.daemon.process.pid, signal.SIGSTOP)
        room.listener.publish("chargeroom/in/command", {"command": "set_limit", "kw": 100})
        await asyncio.sleep(4)
        os.kill(room.daemon.process.pid, signal.SIGCONT)
        await eventually(lambda: room.topic("stock/A")["trucks_waiting"] == 0)
        assert (charger.starts, charger.is_full) == (2, True)
