"""`chargeroom install` leaves no secret that other users can read."""

from functools import partial

import pytest

from tests.support.cli import chargeroom

SITE = """
site = {timezone = "UTC"}
tariff = {price_per_kwh = 0.1}
battery_types = [{name = "A", profile_kwh = [1], spares = 1}]
chargers = [{name = "C1", types = ["A"], host = "127.0.0.1"}]
"""


@pytest.fixture
def install(tmp_path):
    (tmp_path / "site.toml").write_text(SITE)
    return partial(chargeroom, "install", tmp_path / "site.toml", "--root", tmp_path / "root")


@pytest.mark.parametrize(
    "name", ["chargeroom/secrets/mqtt-password", "chargeroom/logins/scanner", "mosquitto/passwords"]
)
def test_an_unchanged_secret_that_others_can_read_is_made_private(install, tmp_path, name):
    install("--write", "--login", "scanner")
    secret = tmp_path / "root/etc" / name
    content = secret.read_bytes()
    secret.chmod(0o644)
    shown = install()
    assert secret.stat().st_mode & 0o777 == 0o644

    written = install("--write")
    assert (written.code, secret.stat().st_mode & 0o777, secret.read_bytes()) == (0, 0o600, content)
    assert (f"exposed   {secret}\n" in shown.out, f"secured   {secret}\n" in written.out) == (True, True)
    assert "exposed   " not in install().out


def test_the_old_copy_of_a_replaced_secret_is_private(install, tmp_path):
    install("--write")
    (tmp_path / "root/etc/mosquitto/passwords").chmod(0o644)
    assert install("--write", "--replace", "--login", "scanner").code == 0
    assert (tmp_path / "root/etc/mosquitto/passwords.old").stat().st_mode & 0o777 == 0o600
