"""Copy a site file and the files that it names to where the service reads them."""

import re
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from controller.errors import BadInput
from controller.install.broker import new_password
from controller.install.files import SECRET_MODE, File, read_if_present
from controller.install.layout import SECRETS, Layout
from controller.site.load import parse_site, read_site_file
from controller.site.model import Site

_LOGIN = {"username": "controller", "password_file": f"{SECRETS}/mqtt-password"}
_LOOPBACK = ("127.0.0.1", "localhost", "::1")
_DATA_KEYS = ("prices", "forecast", "model")
_CERTIFICATE_KEYS = ("ca_file", "cert_file")


class InstalledSite(NamedTuple):
    """A validated site, with the files to install for it and the daemon's broker password."""

    site: Site
    files: list[File]
    broker_password: str | None
    """The daemon's password, or None if the broker is not this installation's to configure."""


def site_files(site_file: Path, layout: Layout, *, with_broker: bool) -> InstalledSite:
    """Validate a site file, and return the site with the files to install: itself and those that it names.

    Nothing is written. If `with_broker` is true and the site uses this machine's broker without TLS, the
    installed site file gets any login keys that it lacks, and the daemon a password file. Otherwise
    `broker_password` is None. An existing password, beside the site file or already installed, is reused.
    """
    text, tables = read_site_file(site_file)
    mqtt = tables.get("mqtt", {})
    is_local = isinstance(mqtt, dict) and mqtt.get("host", _LOOPBACK[0]) in _LOOPBACK and not mqtt.get("tls")
    if not (with_broker and is_local):
        site = parse_site(tables, site_file)
        return InstalledSite(
            site, [*_copies(tables, site_file, layout), File(layout.site_file, text.encode())], None
        )

    # The password file may not exist yet, so leave it out of the check.
    login = _LOGIN | mqtt
    password_name = Path(str(login.pop("password_file")))
    checked = tables | {"mqtt": login}
    site = parse_site(checked, site_file)
    if password_name.parent != Path(SECRETS):
        raise BadInput(
            f'{site_file}: mqtt.password_file: write "{_LOGIN["password_file"]}", or give --no-broker'
        )
    target = layout.site_folder / password_name
    password = read_if_present(site_file.parent / password_name) or read_if_present(target) or new_password()
    installed = [
        File(target, password, SECRET_MODE),
        *_copies(checked, site_file, layout),
        File(layout.site_file, _with_login(text, tables, site_file).encode()),
    ]
    return InstalledSite(site, installed, password.decode("utf-8-sig", errors="replace").strip("\r\n"))


def _with_login(text: str, tables: dict[str, Any], site_file: Path) -> str:
    """Return the site file's text, with a default `username` and `password_file` added to `[mqtt]`.

    Keys that it already has are kept. `tables` is the parsed text. Raises `BadInput` if keys are lacking and
    `mqtt` is not written under a heading of its own.
    """
    mqtt = tables.get("mqtt", {})
    lines = "".join(f'{key} = "{value}"\n' for key, value in _LOGIN.items() if key not in mqtt)
    if not lines:
        return text
    if "mqtt" not in tables:
        return f"{text.rstrip()}\n\n[mqtt]\n{lines}"
    edited = re.sub(
        r"^[ \t]*\[mqtt\].*\n", lambda heading: heading[0] + lines, text, count=1, flags=re.MULTILINE
    )
    if tomllib.loads(edited)["mqtt"] != _LOGIN | mqtt:
        raise BadInput(
            f"{site_file}: add these keys to mqtt, so that the daemon can log in:\n{lines.rstrip()}"
        )
    return edited


def _copies(tables: dict[str, Any], site_file: Path, layout: Layout) -> list[File]:
    """Return a `File` to install for each existing file that the site file names by a relative path.

    Nothing is written. `tables` is the parsed site file. Raises `BadInput` for a path that the service could
    not see, or for a secret outside the `secrets/` folder.
    """
    copies = {}
    for key, path in _named_files(tables):
        if path.is_absolute():
            layout.check_visible(path, f"move it beside the site file, and correct `{key}`")
            continue
        if (content := read_if_present(site_file.parent / path)) is None:
            continue
        if ".." in path.parts:
            raise BadInput(
                f"{site_file}: {key}: move {path} beside the site file, so that it can be installed"
            )
        is_secret = path.parts[0] == SECRETS
        if key.endswith("_file") and not key.endswith(_CERTIFICATE_KEYS) and not is_secret:
            raise BadInput(f"{site_file}: {key}: move {path} into {SECRETS}/, which only root can read")
        mode = SECRET_MODE if is_secret else 0o644
        copies[path] = File(layout.site_folder / path, content, mode, is_generated=False)
    return list(copies.values())


def _named_files(value: Any, key: str = "") -> Iterator[tuple[str, Path]]:
    if isinstance(value, dict):
        for name, each in value.items():
            yield from _named_files(each, name)
    elif isinstance(value, list):
        for each in value:
            yield from _named_files(each, key)
    elif isinstance(value, str) and (key in _DATA_KEYS or key.endswith("_file")):
        is_bundled_map = key == "model" and not value.endswith(".toml")
        if "://" not in value and not is_bundled_map:
            yield key, Path(value)
