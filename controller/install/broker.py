"""Build Mosquitto's configuration, access list and passwords for one site."""

import base64
import getpass
import hashlib
import re
import secrets
from collections.abc import Collection, Iterator, Mapping

from controller.errors import BadInput, CannotDo
from controller.install.files import SECRET_MODE, File, read_if_present, template
from controller.install.layout import Layout
from controller.site.model import Site
from drivers.mqtt.settings import PLAIN_PORT
from drivers.power.source import PowerSource

OPTIONAL_LOGINS = ("scanner", "display", "supervisor", "feed")
"""The logins of the access list's template that the site file does not imply."""
_OWN_CONFIGS = ("chargeroom.conf", "tls.conf")
_ACCESS_SETTING = re.compile(rb"^\s*(listener|port|allow_anonymous|password_file|acl_file)\s", re.MULTILINE)
_HASH_ROUNDS, _SALT_BYTES = 101, 12
"""As in `mosquitto_passwd` 2.0. The generated passwords are too long to guess at any number of rounds."""


def new_password() -> bytes:
    """Return the content of a new password file: 48 random hexadecimal digits and a line end."""
    return f"{secrets.token_hex(24)}\n".encode()


def broker_files(
    site: Site, password: str, asked: Collection[str], layout: Layout, *, tls: bool
) -> list[File]:
    """Return Mosquitto's configuration, access list and password hashes, and its clients' password files.

    Nothing is written. `password` is the daemon's, and replaces any other that the broker has for it. `asked`
    names those of `OPTIONAL_LOGINS` to add, and the logins that the broker has already are kept. `tls` adds a
    TLS listener. Raises `CannotDo` if the broker has listeners or access rules of its own. Raises `BadInput`
    for `tls` without a certificate, or for a daemon's user name that is taken or invalid.
    """
    _check_unused(layout)
    daemon, hashes_path = site.mqtt.username or "", layout.mosquitto / "passwords"
    lines = (read_if_present(hashes_path) or b"").decode(errors="replace").splitlines()
    hashes = {name: hashed for name, _, hashed in (line.partition(":") for line in lines) if hashed}
    optional = [name for name in OPTIONAL_LOGINS if name in asked or name in hashes]
    rules = _access_rules(site, optional)
    if not _matches(password, hashes.get(daemon, "")):
        hashes[daemon] = _hashed(password)
    logins = []
    for name in rules:
        content = read_if_present(layout.logins / name)
        if name not in hashes:
            content = content or new_password()
            hashes[name] = _hashed(content.decode(errors="replace").strip())
        if content:  # An existing password file is listed too, so that its mode is checked.
            logins.append(File(layout.logins / name, content, SECRET_MODE))
    config = layout.relocated(template("chargeroom.conf"))
    config = config.replace(f"listener {PLAIN_PORT} 127.0.0.1", f"listener {site.mqtt.port} {site.mqtt.host}")
    if layout.is_trial:
        config += f"persistence_location {layout.mosquitto}/\nuser {getpass.getuser()}\n"
    passwords = "".join(f"{name}:{hashed}\n" for name, hashed in hashes.items())
    return [
        *logins,
        File(hashes_path, passwords.encode(), SECRET_MODE, None if layout.is_trial else "mosquitto"),
        File(layout.mosquitto / "chargeroom.acl", _access_list(rules).encode()),
        File(layout.mosquitto / "conf.d/chargeroom.conf", config.encode()),
        *([_tls_listener(layout)] if tls else []),
    ]


def _check_unused(layout: Layout) -> None:
    """Raise `CannotDo` if Mosquitto already has listeners or access settings that chargeroom did not write.

    Configuring a broker that is in use would shut out its existing clients.
    """
    others = (path for path in layout.mosquitto.glob("conf.d/*.conf") if path.name not in _OWN_CONFIGS)
    for path in (layout.mosquitto / "mosquitto.conf", *sorted(others)):
        if found := _ACCESS_SETTING.search(read_if_present(path) or b""):
            raise CannotDo(
                f"{path} sets `{found[1].decode()}`, so this broker is already in use. "
                "Put its login in [mqtt], and give --no-broker to leave it as it is"
            )


def _tls_listener(layout: Layout) -> File:
    if read_if_present(certificate := layout.mosquitto / "certs/broker.crt") is None:
        raise BadInput(f"--tls needs the broker's certificate at {certificate}; make it first")
    return File(layout.mosquitto / "conf.d/tls.conf", layout.relocated(template("tls.conf")).encode())


def _access_rules(site: Site, optional: Collection[str]) -> dict[str, list[str]]:
    """Return Mosquitto's ACL lines, such as `topic read grid/w`, keyed by login name.

    The logins are the daemon's, those named in `optional`, and one for each kind of device that publishes to
    the daemon: inverter, meter and inhibit. Raises `BadInput` if the daemon's user name is taken or invalid.
    """
    blocks = re.findall(r"^user (\w+)\n((?:topic .*\n)+)", template("chargeroom.acl"), re.MULTILINE)
    templates = {
        name: [
            line.replace("chargeroom/", site.mqtt.topic(""))
            for line in rules.splitlines()
            if "chargeroom/" in line
        ]
        for name, rules in blocks
    }
    own, others = templates["controller"], {name: templates[name] for name in optional}
    for publisher, topic, is_read_by_daemon in _input_topics(site):
        daemons, publishers = ("read", "write") if is_read_by_daemon else ("write", "read")
        own.append(f"topic {daemons} {topic}")
        others.setdefault(publisher, []).append(f"topic {publishers} {topic}")
    daemon = site.mqtt.username or ""
    if daemon in others or ":" in daemon:
        raise BadInput(
            f'mqtt.username: the broker cannot give the daemon the name "{daemon}"; use "controller"'
        )
    return {daemon: own, **others}


def _input_topics(site: Site) -> Iterator[tuple[str, str, bool]]:
    """Yield (device's login name, MQTT topic, whether the daemon reads it) for the access list.

    These are the topics of the inverters, the meter and the inhibit input. The flag is false only for
    keep-alive topics, which the daemon writes and the device reads.
    """
    inverters = site.solar.inverters if site.solar else ()
    for login, source in [*(("inverter", each) for each in inverters), ("meter", site.meter)]:
        if isinstance(source, PowerSource):
            yield from ((login, topic, True) for topic in (source.topic, source.valid_topic) if topic)
            if source.keepalive_topic:
                yield login, source.keepalive_topic, False
    if site.inhibit:
        yield "inhibit", site.inhibit.topic, True


def _access_list(rules: Mapping[str, list[str]]) -> str:
    blocks = ("\n".join([f"user {name}", *dict.fromkeys(lines)]) for name, lines in rules.items())
    return "\n\n".join(["# Written by `chargeroom install`. What is not listed is denied.", *blocks]) + "\n"


def _hashed(password: str, salt: bytes | None = None, rounds: int = _HASH_ROUNDS) -> str:
    """Return Mosquitto's PBKDF2-SHA512 entry for a password, with a random salt unless one is given."""
    salt = salt or secrets.token_bytes(_SALT_BYTES)
    digest = hashlib.pbkdf2_hmac("sha512", password.encode(), salt, rounds)
    return f"$7${rounds}${base64.b64encode(salt).decode()}${base64.b64encode(digest).decode()}"


def _matches(password: str, hashed: str) -> bool:
    try:
        _, _, rounds, salt, _ = hashed.split("$")
        return _hashed(password, base64.b64decode(salt), int(rounds)) == hashed
    except ValueError:
        return False
