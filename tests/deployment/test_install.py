"""`chargeroom install`, under a temporary root, with a real Mosquitto and systemd-analyze."""

import re
import subprocess
from types import SimpleNamespace

import pytest

from controller.site.load import load_site
from tests.support.cli import chargeroom
from tests.support.mosquitto import Listener, Mosquitto
from tests.support.paths import program

SITE = """
site = {timezone = "UTC"}
tariff = {price_per_kwh = 0.1}
battery_types = [{name = "A", profile_kwh = [1], spares = 1}]
chargers = [{name = "C1", types = ["A"], host = "127.0.0.1"}]
"""


@pytest.fixture
def box(tmp_path):
    site, root = tmp_path / "site.toml", tmp_path / "root"
    site.write_text(SITE)
    return SimpleNamespace(
        site=site,
        etc=root / "etc",
        install=lambda *options: chargeroom("install", site, "--root", root, *options),
        contents=lambda: {path: path.read_bytes() for path in root.rglob("*") if path.is_file()},
        logins=lambda: [
            line.split(":")[0] for line in (root / "etc/mosquitto/passwords").read_text().split()
        ],
    )


def test_without_write_it_only_shows(box):
    result = box.install()
    assert all(words in result.out for words in ("ExecStart=", "user controller", "Nothing was written"))
    assert (result.code, box.etc.parent.exists()) == (0, False)


def test_the_installed_site_has_a_login_and_its_unit_verifies(box):
    assert box.install("--write").code == 0
    mqtt = load_site(box.etc / "chargeroom/site.toml").mqtt
    assert (mqtt.username, box.logins(), box.site.read_text()) == ("controller", ["controller"], SITE)
    assert [path.stat().st_mode & 0o077 for path in (mqtt.password_file, mqtt.password_file.parent)] == [0, 0]
    verify = [program("systemd-analyze"), "verify", "--recursive-errors=no"]
    result = subprocess.run([*verify, box.etc / "systemd/system/chargeroom.service"], capture_output=True)
    assert result.returncode == 0, result.stderr


def test_a_file_that_differs_is_replaced_only_when_asked_and_passwords_stay(box):
    box.install("--write", "--login", "scanner")
    first = box.contents()
    assert (box.install("--write").code, box.contents()) == (0, first)

    box.site.write_text(SITE.replace("0.1}", "0.2}"))
    refused, shown = box.install("--write", "--observe"), box.install()
    assert (refused.code, "site.toml" in refused.err, box.contents()) == (1, True, first)
    assert "+tariff = {price_per_kwh = 0.2}" in shown.out
    assert (box.etc / "chargeroom/secrets/mqtt-password").read_text().strip() not in shown.out

    assert box.install("--write", "--replace").code == 0
    changed = {path.name for path, content in box.contents().items() if first.get(path) != content}
    assert changed == {"site.toml", "site.toml.old"}


def test_each_login_can_write_only_its_own_topics(box):
    broker = Mosquitto()
    tables = f'[mqtt]\nport = {broker.port}\nprefix = "acme/dock"\n'
    box.site.write_text(f'{SITE}{tables}[meter]\ntopic = "grid/w"\n[inhibit]\ntopic = "fan/stopped"\n')
    assert box.install("--write", "--login", "scanner").code == 0
    assert box.logins() == ["controller", "scanner", "meter", "inhibit"]
    # The test's broker names its own user, and Mosquitto refuses a second.
    broker.config = re.sub(r"(?m)^user .*", "", (box.etc / "mosquitto/conf.d/chargeroom.conf").read_text())

    def client(name, password_file):
        password = (box.etc / "chargeroom" / password_file).read_text().strip()
        return Listener(broker.port, username=name, password=password)

    owners = {"acme/dock/in/arrival": "scanner", "grid/w": "meter", "fan/stopped": "inhibit"}
    with broker, client("controller", "secrets/mqtt-password") as daemon:
        for name in owners.values():
            with client(name, f"logins/{name}") as publisher:
                for topic in (*owners, "acme/dock/in/command"):
                    publisher.publish(topic, name)
        daemon.publish("acme/dock/reply", "done")
        daemon.wait_for(lambda heard: heard.payload == "done")
    assert [(heard.topic, heard.payload) for heard in daemon.messages[:-1]] == list(owners.items())


def test_the_files_that_the_site_names_are_copied_and_secrets_stay_private(box):
    (box.site.parent / "secrets").mkdir()
    for name in ("prices.csv", "secrets/token"):
        (box.site.parent / name).write_text("words\n")
    box.site.write_text(
        SITE.replace("0.1}", '0.1, prices = "prices.csv"}') + 'board = {token_file = "secrets/token"}'
    )
    assert box.install("--write").code == 0
    site = load_site(box.etc / "chargeroom/site.toml")
    assert [path.stat().st_mode & 0o777 for path in (site.tariff.prices, site.board.token_file)] == [
        0o644,
        0o600,
    ]


def test_a_broker_that_is_in_use_or_elsewhere_is_left_alone(box):
    (box.etc / "mosquitto/conf.d").mkdir(parents=True)
    (box.etc / "mosquitto/conf.d/plant.conf").write_text("listener 1883\n")
    refused = box.install("--write", "--replace")
    assert (refused.code, "--no-broker" in refused.err, len(box.contents())) == (1, True, 1)
    assert box.install("--write", "--no-broker").code == 0
    box.site.write_text(SITE + 'mqtt = {host = "broker.invalid"}')
    assert "left as it is" in box.install("--write", "--replace").out
    assert [path.name for path in box.contents() if "mosquitto" in path.parts] == ["plant.conf"]


@pytest.mark.parametrize(
    ("keys", "options", "expected"),
    [
        ("", ["--login", "root"], "choose from scanner"),
        ("", ["--tls"], "certificate"),
        ("", ["--start"], "runs no command"),
        ("mqtt = {port = 1884}", [], "add these keys"),
        ('board = {token_file = "site.toml"}', [], "into secrets/"),
        ('[mqtt]\nusername = "scanner"', ["--login", "scanner"], "mqtt.username"),
    ],
)
def test_a_mistake_is_named_before_anything_is_written(box, keys, options, expected):
    box.site.write_text(SITE + keys)
    result = box.install("--write", *options)
    assert (result.code, expected in result.err, box.contents()) == (2, True, {})


@pytest.mark.parametrize(
    "name", ["chargeroom/secrets/mqtt-password", "chargeroom/logins/scanner", "mosquitto/passwords"]
)
def test_an_unchanged_secret_that_others_can_read_is_made_private(box, name):
    box.install("--write", "--login", "scanner")
    secret = box.etc / name
    content = secret.read_bytes()
    secret.chmod(0o644)
    shown = box.install()
    assert secret.stat().st_mode & 0o777 == 0o644

    written = box.install("--write")
    assert (written.code, secret.stat().st_mode & 0o777, secret.read_bytes()) == (0, 0o600, content)
    assert (f"exposed   {secret}\n" in shown.out, f"secured   {secret}\n" in written.out) == (True, True)
    assert "exposed   " not in box.install().out


def test_the_old_copy_of_a_replaced_secret_is_private(box):
    box.install("--write")
    (box.etc / "mosquitto/passwords").chmod(0o644)
    assert box.install("--write", "--replace", "--login", "scanner").code == 0
    assert (box.etc / "mosquitto/passwords.old").stat().st_mode & 0o777 == 0o600
