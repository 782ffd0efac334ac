"""What `check --probe` makes of each publisher's habits."""

import asyncio

import pytest

from controller.service import probe
from controller.site.load import load_site
from tests.support.mosquitto import Listener, Mosquitto, eventually
from tests.support.running import write_site


@pytest.fixture
def listener():
    with Mosquitto() as broker, Listener(broker.port) as listener:
        listener.port = broker.port
        yield listener


async def solar_finding(folder, listener, keys):
    site = load_site(write_site(folder, listener, extra=f"[solar]\npeak_kw = 60\n{keys}"))
    return (await probe.probe_site(site))[1]


async def test_a_victron_is_woken(tmp_path, listener):
    topic = "N/c0619ab1/pvinverter/20/Ac/Power"
    probing = asyncio.create_task(solar_finding(tmp_path, listener, f'preset = "victron"\ntopic = "{topic}"'))
    await eventually(lambda: listener.payloads("R/c0619ab1/keepalive"))
    listener.publish(topic, {"value": 936})
    assert (await probing).read == "0.936 kW"


@pytest.mark.parametrize(
    ("keys", "hint"),
    [
        ('preset = "shelly-pro-3em"\ntopic = "roof/status/em:0"', "status_ntf"),
        ('preset = "solaredge2mqtt"', "solaredge/powerflow/cumulated"),
    ],
)
async def test_silence_gets_the_publishers_usual_cause(tmp_path, listener, monkeypatch, keys, hint):
    monkeypatch.setattr(probe, "LISTEN_S", 0.1)
    assert hint in (await solar_finding(tmp_path, listener, keys)).cause


async def test_a_reading_that_the_daemon_would_not_believe_is_not_passed(tmp_path, listener, monkeypatch):
    monkeypatch.setattr(probe, "LISTEN_S", 1)
    listener.publish("solar/ac/is_valid", "0", retain=True)
    probing = asyncio.create_task(solar_finding(tmp_path, listener, 'preset = "opendtu"'))
    while not probing.done():
        listener.publish("solar/ac/power", "700")
        await asyncio.sleep(0.05)
    assert "solar/ac/is_valid says" in probing.result().cause
    assert "each inverter" in probing.result().cause
