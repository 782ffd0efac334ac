import json
import re
import signal
import socket
import subprocess
import sys
import urllib.request

import pytest

from controller.cli.app import main
from tests.support.cli import chargeroom
from tests.support.daemon import DaemonProcess, run_repeatably
from tests.support.forked import ForkedProcess
from tests.support.mosquitto import Listener, Mosquitto, eventually, free_port
from tests.support.paths import program

SITE = """
[site]
timezone = "UTC"
[mqtt]
port = {mqtt_port}
[board]
enabled = false
[tariff]
price_per_kwh = 0.1
[[battery_types]]
name = "A"
profile_kwh = [8, 3, 3, 2, 1, 1]
spares = 0
[[chargers]]
name = "C1"
types = ["A"]
host = "127.0.0.1"
port = {modbus_port}
"""


def site_file(folder, mqtt_port, modbus_port):
    path = folder / "site.toml"
    path.write_text(SITE.format(mqtt_port=mqtt_port, modbus_port=modbus_port))
    return path


class Command(ForkedProcess):
    """`chargeroom` with these arguments, in virtual time."""

    def __init__(self, folder, *arguments):
        self.out, self.err = (folder / f"{arguments[0]}.{stream}" for stream in ("out", "err"))
        self.err.touch()
        super().__init__(run_repeatably, [main, list(map(str, arguments))], self.err, out_file=self.out)

    async def says(self, pattern):
        return await eventually(lambda: re.search(pattern, self.err.read_text()))

    async def output(self):
        """Wait for the command's end, and return its standard output and standard error."""
        await eventually(lambda: self.poll() is not None)
        return self.out.read_text(), self.err.read_text()


def charger_state(port):
    options = ["-m", "tcp", "-p", str(port), "-0", "-1", "-o", "10", "-t", "3", "-r", "0", "127.0.0.1"]
    read = subprocess.run([program("mbpoll"), *options], capture_output=True, text=True, check=True)
    return int(re.search(r"\[0\]:\s+(\d+)", read.stdout)[1])


async def test_an_arrival_sent_by_hand_starts_a_charger_and_ends_as_ready_stock(tmp_path):
    with Mosquitto() as broker, Listener(broker.port) as listener:
        site = site_file(tmp_path, broker.port, port := free_port())

        def state():
            return listener.latest.get("chargeroom/chargers/C1", {}).get("state")

        with Command(tmp_path, "devices", site, "--speed", 3600) as devices:
            await devices.says("operators are at work")
            with DaemonProcess(site):
                await eventually(lambda: state() == "empty")
                publish = [program("mosquitto_pub"), "-h", broker.host, "-p", str(broker.port), "-q", "1"]
                for _ in range(2):
                    arrival = '{"id": "1", "type": "A", "truck": "T1"}'
                    subprocess.run([*publish, "-t", "chargeroom/in/arrival", "-m", arrival], check=True)
                await eventually(lambda: state() == "charging")
                assert charger_state(port) == 2
                listener.publish("chargeroom/in/command", {"command": "cancel_wait", "truck": "T1"})
                await eventually(lambda: listener.latest["chargeroom/stock/A"]["ready"] == 1)
                assert charger_state(port) == 3
            devices.terminate()
            await devices.output()
            assert devices.poll() == 0


async def test_the_demo_prints_only_its_summary_and_shows_a_plan_from_the_start(tmp_path):
    with Command(tmp_path, "demo", "--speed", 3600, "--hours", 8, "--json") as demo:
        board = (await demo.says(r"Board:.*(http://\S+/)#token=\S+"))[1]
        port = int((await demo.says(r"mosquitto_sub.*-p (\d+)"))[1])
        with Listener(port, "chargeroom/schedule") as listener:
            assert listener.wait_for(lambda heard: heard.retained).payload["expected"]
            with urllib.request.urlopen(board) as page:
                assert page.status == 200
            out, err = await demo.output()
            plans = listener.payloads("chargeroom/schedule")
    assert any(charge["reason"] == "cheaper" for plan in plans for charge in plan["charges"])
    summary = json.loads(out)
    assert (demo.poll(), summary["hours"], summary["charges_cut"]) == (0, 8, 0)
    assert summary["swaps"] > 10
    assert 0.04 < summary["cost"] / summary["energy_kwh"] < 0.31
    assert "Traceback" not in err


def test_an_interrupted_demo_sums_up_and_frees_its_ports():
    """This runs in real time, so that the interrupt need not wait for the simulation of the past week."""
    port = free_port()
    command = [sys.executable, "-m", "controller", "demo", "--mqtt-port", str(port)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as demo:
        assert any(f"-p {port}" in line for line in demo.stderr)
        demo.send_signal(signal.SIGINT)
        out, err = demo.communicate()
    assert demo.returncode == 0
    assert "charges completed" in out
    assert "Traceback" not in err
    socket.create_server(("127.0.0.1", port)).close()


def demo_without_iotcore(setup=""):
    script = f"import sys, shutil; sys.modules['iotcore'] = None; {setup}\n"
    script += "from controller.cli.app import main; main()"
    command = [sys.executable, "-c", script, "demo", "--speed", "3600", "--hours", "1", "--json"]
    return subprocess.run(command, capture_output=True, text=True)


def test_mosquitto_stands_in_for_the_embedded_broker():
    program("mosquitto")
    result = demo_without_iotcore()
    assert json.loads(result.stdout)["hours"] == 1
    socket.create_server(("127.0.0.1", int(re.search(r"-p (\d+)", result.stderr)[1]))).close()


def test_a_missing_broker_is_named_with_its_remedy():
    result = demo_without_iotcore("shutil.which = lambda *_, **__: None")
    assert (result.returncode, result.stdout) == (1, "")
    assert result.stderr.startswith("the demo needs a broker")


@pytest.mark.parametrize("option", ["--speed", "--hours"])
@pytest.mark.parametrize("value", ["0", "-1", "nan", "inf", "1e9"])
def test_a_senseless_number_is_refused(option, value):
    result = chargeroom("demo", option, value)
    assert result.code == 2
    assert option in result.err


@pytest.mark.parametrize("option", ["--mqtt-port", "--http-port"])
def test_a_port_in_use_is_named(option):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        result = chargeroom("demo", option, taken.getsockname()[1])
    assert result.code == 1
    assert f"{option}: port" in result.err


async def test_devices_names_a_port_in_use(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        with Command(tmp_path, "devices", site_file(tmp_path, free_port(), port)) as devices:
            assert f"cannot listen on 127.0.0.1:{port}" in (await devices.output())[1]
    assert devices.poll() == 1
