"""The files in config/mosquitto, run as they are but for their folder, addresses and ports."""

import os
import shutil
import socket
import subprocess
import sys
from contextlib import ExitStack

import pytest

from drivers.mqtt.link import MqttLink
from drivers.mqtt.probe import probe_broker
from tests.support.certificates import issue
from tests.support.mosquitto import Listener, Mosquitto, eventually, free_port, wait_until, write_passwords
from tests.support.paths import ROOT

EXAMPLES = ROOT / "config/mosquitto"
USERS = ["controller", "scanner", "display", "supervisor", "feed", "inverter"]


@pytest.fixture(scope="module")
def etc(tmp_path_factory):
    folder = tmp_path_factory.mktemp("etc")
    for acl in EXAMPLES.glob("*.acl"):
        shutil.copy(acl, folder)
    write_passwords(folder / "passwords", {user: f"{user}-password" for user in USERS})
    (folder / "controller").write_text("controller-password")
    (certs := folder / "certs").mkdir()
    issue(certs, "ca")
    issue(certs, "broker", signed_by="ca", host="DNS:localhost,IP:127.0.0.1")
    for name in ("north-dock", "south-dock", "head-office"):
        issue(certs, name, signed_by="ca")
    return folder


def broker_from(etc, *names, changes=None):
    """Its port is that of its first listener."""
    broker = Mosquitto()
    config = "\n".join((EXAMPLES / name).read_text() for name in names).replace("/etc/mosquitto", str(etc))
    first = "listener 1883 127.0.0.1" if "chargeroom.conf" in names else "listener 8883"
    for old, new in {first: f"listener {broker.port} 127.0.0.1", **(changes or {})}.items():
        assert old in config
        config = config.replace(old, new)
    broker.config = f"persistence true\npersistence_location {broker.folder}/\n{config}"
    return broker


def user(broker, name):
    return Listener(broker.port, username=name, password=f"{name}-password")


def holder(broker, etc, name):
    files = {"ca_certs": "ca.crt", "certfile": f"{name}.crt", "keyfile": f"{name}.key"}
    return Listener(broker.port, tls={key: str(etc / "certs" / file) for key, file in files.items()})


def test_each_user_can_write_only_what_its_job_needs(etc):
    inputs = ["arrival", "connect", "pick", "command", "prices", "solar_forecast"]
    topics = [f"chargeroom/in/{name}" for name in inputs] + ["chargeroom/stock/A", "solar/ac/power"]
    with broker_from(etc, "chargeroom.conf") as broker, ExitStack() as stack:
        clients = {name: stack.enter_context(user(broker, name)) for name in USERS}
        controller = clients.pop("controller")
        for name, client in clients.items():
            for topic in topics:
                client.publish(topic, name)
        controller.publish("chargeroom/reply", "done")
        for reader in (controller, clients["display"], clients["scanner"]):
            reader.wait_for(lambda heard: heard.payload == "done")
    assert {topic: controller.payloads(topic) for topic in topics} == {
        "chargeroom/in/arrival": ["scanner"],
        "chargeroom/in/connect": ["scanner"],
        "chargeroom/in/pick": ["scanner"],
        "chargeroom/in/command": ["supervisor"],
        "chargeroom/in/prices": ["feed"],
        "chargeroom/in/solar_forecast": ["feed"],
        "chargeroom/stock/A": [],
        "solar/ac/power": ["inverter"],
    }
    assert clients["inverter"].messages == []


async def test_the_network_listener_wants_tls_and_a_login(etc):
    port = free_port()
    with broker_from(
        etc, "chargeroom.conf", "tls.conf", changes={"listener 8883": f"listener {port} 127.0.0.1"}
    ) as broker:
        tls = {"port": port, "tls": True, "ca_file": etc / "certs/ca.crt"}
        login = {"username": "controller", "password_file": etc / "controller"}
        assert (await probe_broker(broker.settings(**tls, **login), [], 0)).failure is None
        assert "wants a login" in (await probe_broker(broker.settings(**tls), [], 0)).failure
        assert "wants a login" in (await probe_broker(broker.settings(), [], 0)).failure


async def test_a_long_queue_outlives_a_broker_restart_and_comes_without_acknowledgements(etc):
    with broker_from(etc, "chargeroom.conf") as broker:
        settings, heard = broker.settings(username="controller", password_file=etc / "controller"), []
        link = MqttLink(settings, {"chargeroom/in/+": 1}, heard.append, lambda _: None)
        link.start()
        await eventually(lambda: link.connected)
        await link.stop()
        with user(broker, "scanner") as scanner:
            for number in range(3000):
                scanner.publish("chargeroom/in/arrival", number, wait=number == 2999)
        broker.restart()
        link.start()
        await eventually(lambda: len(heard) >= 1000)
        await eventually(lambda: [link.acknowledge(message) for message in heard] and len(heard) >= 3000)
        await link.stop()
    assert [int(message.payload) for message in heard] == list(range(3000))


def test_sites_are_bridged_to_a_central_broker_by_prefix(etc):
    with broker_from(etc, "central.conf") as central, ExitStack() as stack:
        office = stack.enter_context(holder(central, etc, "head-office"))
        sites, daemons = {}, {}
        for name in ("north-dock", "south-dock"):
            changes = {
                "central.example.com:8883": f"127.0.0.1:{central.port}",
                "north-dock": name,
                "restart_timeout 5 60": "restart_timeout 1 1",
            }
            sites[name] = stack.enter_context(
                broker_from(etc, "chargeroom.conf", "bridge.conf", changes=changes)
            )
            daemons[name] = stack.enter_context(user(sites[name], "controller"))
            daemons[name].publish("chargeroom/stock/A", name, retain=True)
            wait_until(lambda name=name: office.latest.get(f"sites/{name}/stock/A") == name)

        with holder(central, etc, "south-dock") as south:
            south.publish("sites/north-dock/in/prices", "from another site")
        with holder(central, etc, "north-dock") as north:
            north.publish("sites/north-dock/in/command", "from afar")
        office.publish("sites/north-dock/in/prices", "from the office")
        daemons["north-dock"].wait_for(lambda heard: heard.payload == "from the office")
        inputs = [heard.payload for heard in daemons["north-dock"].messages if "/in/" in heard.topic]
        assert inputs == ["from the office"]

        central.stop(kill=True)
        daemons["north-dock"].publish("chargeroom/stock/A", "changed while apart", retain=True)
        central.start()
        wait_until(lambda: office.latest["sites/north-dock/stock/A"] == "changed while apart")

        wait_until(lambda: office.latest.get("sites/north-dock/bridge") == 1)
        sites["north-dock"].stop(kill=True)
        wait_until(lambda: office.latest["sites/north-dock/bridge"] == 0)
        assert daemons["south-dock"].payloads("chargeroom/in/prices") == []


def test_the_daemon_works_as_installed_under_the_acl_with_a_credential(etc, tmp_path):
    (tmp_path / "secrets_mqtt-password").write_text("controller-password\n")
    environment = {"CREDENTIALS_DIRECTORY": str(tmp_path), "NOTIFY_SOCKET": str(tmp_path / "notify")}
    with (
        broker_from(etc, "chargeroom.conf") as broker,
        user(broker, "scanner") as scanner,
        socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd,
    ):
        systemd.bind(environment["NOTIFY_SOCKET"])
        systemd.settimeout(60)
        (tmp_path / "site.toml").write_text(
            f"""
            site = {{timezone = "UTC"}}
            mqtt = {{port = {broker.port}, username = "controller", password_file = "secrets/mqtt-password"}}
            board = {{enabled = false}}
            tariff = {{price_per_kwh = 0.1}}
            battery_types = [{{name = "A", profile_kwh = [1], spares = ["A1"]}}]
            chargers = [{{name = "C1", types = ["A"], host = "127.0.0.1", port = {free_port()}}}]
            """
        )
        command = [sys.executable, "-m", "controller", "run", tmp_path / "site.toml"]
        with subprocess.Popen(command, env=os.environ | environment, stderr=subprocess.PIPE) as daemon:
            try:
                assert {systemd.recv(100), systemd.recv(100)} == {b"READY=1", b"WATCHDOG=1"}
                scanner.wait_for(lambda heard: heard.payload == "online")
                scanner.publish("chargeroom/in/arrival", {"id": "1", "type": "A"})
                assert (
                    scanner.wait_for(lambda heard: heard.topic == "chargeroom/reply").payload["take"] == "A1"
                )
            finally:
                daemon.terminate()
            assert b"controller-password" not in daemon.communicate()[1]
    assert daemon.returncode == 0
