"""`devices` serves a relay board, a Modbus meter and an inverter to `check` and `run`."""

import pytest

from controller.cli.app import main
from controller.demo.site_power import clear_day_kw, usual_building_kw
from tests.support.bench import NOON
from tests.support.cli import chargeroom
from tests.support.daemon import DaemonProcess
from tests.support.forked import ForkedProcess
from tests.support.mosquitto import Listener, Mosquitto, eventually, free_port
from tests.support.site_power import modbus_site

SITE = """
[site]
timezone = "UTC"
grid_limit_kw = 50
[mqtt]
port = {broker}
[board]
enabled = false
[tariff]
price_per_kwh = 0.1
[meter]
model = "eastron-sdm630"
host = "{meter_host}"
port = {gateway}
framing = "rtu_over_tcp"
unit = 2
[solar]
model = "sunspec"
host = "127.0.0.1"
port = {inverter}
timeout_s = 10
[[battery_types]]
name = "A"
profile_kwh = [8, 3]
spares = 0
[[chargers]]
name = "C1"
types = ["A"]
model = "waveshare-relay"
host = "127.0.0.1"
port = {gateway}
timeout_s = 10
"""


def site_file(folder, broker=1883, meter_host="127.0.0.1"):
    text = SITE.format(broker=broker, meter_host=meter_host, gateway=free_port(), inverter=free_port())
    (folder / "site.toml").write_text(text)
    return folder / "site.toml"


async def test_a_site_is_rehearsed_without_hardware(tmp_path):
    devices_log, probe_out = tmp_path / "devices.log", tmp_path / "probe.txt"

    def started(log_file, *arguments, out_file=None):
        log_file.touch()
        return ForkedProcess(main, [list(map(str, arguments))], log_file, out_file=out_file)

    with Mosquitto() as broker, Listener(broker.port) as listener:
        site = site_file(tmp_path, broker.port)
        with started(devices_log, "devices", site, "--building-kw", 30, "--solar-kw", 10):
            await eventually(lambda: "operators are at work" in devices_log.read_text())
            with started(tmp_path / "probe.log", "check", site, "--probe", out_file=probe_out) as probe:
                await eventually(lambda: probe.poll() is not None)
            rows = probe_out.read_text().splitlines()
            assert [row.split()[4] for row in rows if " unit " in row] == ["ok", "ok"]
            assert probe.poll() == 0

            def topic(name):
                return listener.latest.get(f"chargeroom/{name}") or {}

            with DaemonProcess(site) as daemon:
                await eventually(lambda: topic("chargers/C1").get("state", "offline") != "offline")
                listener.publish("chargeroom/in/arrival", {"id": "1", "type": "A", "truck": "T1"})
                # Under a limit, nothing starts for over two minutes unless the meter is read.
                await eventually(lambda: topic("chargers/C1")["state"] == "charging")
                assert await eventually(lambda: topic("energy")["solar_kw"]) == pytest.approx(10, abs=0.2)

                site.write_text(site.read_text().replace('"sunspec"', '"sunspec"\nstale_after_s = 200'))
                daemon.reload()
                await eventually(lambda: "was reloaded" in daemon.log_file.read_text())
                listener.latest.clear()
                await eventually(lambda: topic("energy").get("solar_kw"))


def test_only_a_meter_on_loopback_is_served(tmp_path):
    refused = chargeroom("devices", site_file(tmp_path, meter_host="192.0.2.10"))
    assert refused.code == 2
    assert "the grid meter is at 192.0.2.10" in refused.err


@pytest.mark.parametrize("power", ["-1", "nan"])
def test_a_power_that_cannot_be(tmp_path, power):
    assert "must be from 0" in chargeroom("devices", site_file(tmp_path), "--solar-kw", power).err


@pytest.mark.parametrize("limit_kw", [8, 20, 500])
def test_the_usual_building_leaves_room_for_a_charge(limit_kw):
    assert 0 <= usual_building_kw(modbus_site(limit_kw=limit_kw)) <= limit_kw - 8


def test_the_usual_sun_follows_the_day():
    assert [clear_day_kw(modbus_site(solar={}), NOON + hours * 3600) for hours in (0, 12)] == [64, 0]
