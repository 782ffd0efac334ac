"""Build the systemd unit, and list the commands that make the system use an installation."""

import pwd
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

from controller.errors import CannotDo
from controller.install.files import File, template
from controller.install.layout import Layout, check_plain

USER = "chargeroom"
_TEMPLATE_PROGRAM = "/opt/chargeroom/bin/chargeroom"

Command = tuple[str, ...]


def service_files(layout: Layout, *, observe: bool) -> Iterator[File]:
    """Yield the systemd unit file to install, which starts the same executable that is running now.

    With `observe`, also yield an options file that makes the service switch no charger. Nothing is written.
    Raises `BadInput` if the program's path needs quoting, or lies in a folder that the service cannot see.
    """
    script = Path(sys.argv[0]).resolve()
    is_script = script.name == "chargeroom"
    program = script if is_script else Path(sys.executable)
    check_plain(program)
    layout.check_visible(program.parent, "install the package under /opt/chargeroom")
    command = str(program) if is_script else f"{program} -m controller"
    unit = layout.relocated(template("chargeroom.service")).replace(_TEMPLATE_PROGRAM, command)
    yield File(layout.unit, unit.encode())
    if observe:
        yield File(layout.options, b"OPTIONS=--observe\n")


def commands_for(*, restart_broker: bool, start: bool) -> Iterator[Command]:
    """Yield the system commands that finish an installation, as argument tuples. None is run here.

    They create the service's user if this machine lacks it, reload systemd, and with `restart_broker` restart
    Mosquitto. With `start`, they also enable the service at boot and restart it.
    """
    try:
        pwd.getpwnam(USER)
    except KeyError:
        yield "useradd", "--system", "--no-create-home", "--shell", "/usr/sbin/nologin", USER
    yield "systemctl", "daemon-reload"
    if restart_broker:
        yield "systemctl", "restart", "mosquitto"
    if start:
        yield "systemctl", "enable", "chargeroom"
        yield "systemctl", "restart", "chargeroom"


def run(command: Command) -> None:
    """Run a system command, and raise `CannotDo` if it fails."""
    try:
        subprocess.run(command, check=True)
    except (OSError, subprocess.CalledProcessError) as error:
        reason = error.strerror if isinstance(error, OSError) else f"exit status {error.returncode}"
        raise CannotDo(
            f"the files are written, but `{' '.join(command)}` failed: {reason}. Fix that, and install again"
        ) from None
