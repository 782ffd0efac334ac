"""`chargeroom install`: write the site file, the systemd unit and the broker's configuration."""

import difflib
import textwrap
from pathlib import Path
from typing import Annotated

import typer

from controller.cli.options import SiteFile
from controller.errors import BadInput, CannotDo
from controller.install.broker import OPTIONAL_LOGINS, broker_files
from controller.install.files import File, Status, make_folder, read_if_present, secure, status_of, write
from controller.install.layout import SECRETS, Layout, check_plain
from controller.install.service import commands_for, run, service_files
from controller.install.site_files import site_files
from controller.site.model import Site

_DONE = {"new": "wrote", "differs": "replaced", "exposed": "secured"}


def command(
    site_file: SiteFile,
    do_write: Annotated[bool, typer.Option("--write", help="Install. Without this, only show.")] = False,
    start: Annotated[
        bool, typer.Option("--start", help="Also enable the service, and start or restart it.")
    ] = False,
    observe: Annotated[bool, typer.Option("--observe", help="Make the service switch no charger.")] = False,
    replace: Annotated[
        bool, typer.Option("--replace", help="Replace files that differ, keeping each as NAME.old.")
    ] = False,
    login: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help=f"Add a login: {', '.join(OPTIONAL_LOGINS)}. Repeatable."),
    ] = None,
    tls: Annotated[
        bool, typer.Option("--tls", help="Add the broker's TLS listener, for the network.")
    ] = False,
    no_broker: Annotated[bool, typer.Option("--no-broker", help="Leave Mosquitto as it is.")] = False,
    root: Annotated[
        Path, typer.Option(metavar="DIR", help="Write under this folder and run no command, as a trial.")
    ] = Path("/"),
) -> None:
    """Install the site file, the systemd unit and Mosquitto's configuration on this machine.

    Without --write, it only shows the files and commands. With it, it also creates the service's user,
    reloads systemd, and restarts Mosquitto if it configured that.
    """
    layout, logins = Layout(root.resolve()), login or []
    check_plain(layout.root)
    if unknown := [name for name in logins if name not in OPTIONAL_LOGINS]:
        raise BadInput(f"--login: there is no login {unknown[0]!r}; choose from {', '.join(OPTIONAL_LOGINS)}")
    if start and layout.is_trial:
        raise BadInput("--start cannot be used with --root, which runs no command")
    site, files, password = site_files(site_file, layout, with_broker=not no_broker)
    if password is not None:
        files += broker_files(site, password, logins, layout, tls=tls)
    elif logins or tls:
        raise BadInput("--login and --tls are only for a broker on this machine that this command configures")
    files += service_files(layout, observe=observe)
    statuses = {file: status_of(file) for file in files}
    commands = [] if layout.is_trial else list(commands_for(restart_broker=password is not None, start=start))
    differing = [str(file.path) for file, status in statuses.items() if status == "differs"]

    if not do_write:
        for file, status in statuses.items():
            print(f"{status:<10}{file.path}\n{textwrap.indent(_preview(file, status), '    ')}".rstrip())
        print(*(f"{'would run':<10}{' '.join(each)}" for each in commands), sep="\n")
        print(f"Nothing was written. To install, add --write{' --replace' if differing else ''}.")
        return
    if differing and not replace:
        raise CannotDo(
            f"nothing was written, because these files exist and differ: {', '.join(differing)}. "
            "Leave out --write to see how, or add --replace"
        )
    _write_all(statuses, layout)
    for each in commands:
        print(f"{'running':<10}{' '.join(each)}", flush=True)
        run(each)
    if password is None:
        print(f"The broker at {site.mqtt.address} was left as it is.")
    _print_next_steps(site, layout, started=start)


def _preview(file: File, status: Status) -> str:
    """Return the text that a dry run shows for a file: all of a new one, or a diff against the one on disk.

    The result is empty for an unchanged file, a secret, and a copy of one of the user's own files.
    """
    if status == "unchanged" or file.is_secret or not file.is_generated:
        return ""
    text = file.content.decode()
    if status == "new":
        return text
    present = (read_if_present(file.path) or b"").decode(errors="replace")
    return "\n".join(
        difflib.unified_diff(present.splitlines(), text.splitlines(), "present", "new", lineterm="")
    )


def _write_all(statuses: dict[File, Status], layout: Layout) -> None:
    # The service does not start without the secrets folder, even if that is empty.
    for folder in (layout.site_folder / SECRETS, layout.logins):
        make_folder(folder, 0o700)
    for file, status in statuses.items():
        if status == "exposed":
            secure(file)
        elif status != "unchanged":
            write(file)
        print(f"{_DONE.get(status, status):<10}{file.path}")


def _print_next_steps(site: Site, layout: Layout, *, started: bool) -> None:
    print(f"From now on, the site file is {layout.site_file}.")
    if b"--observe" in (read_if_present(layout.options) or b""):
        print(f"The service only observes. To let it switch, delete {layout.options} and restart it.")
    if layout.is_trial:
        print(f"To try it, run: mosquitto -c {layout.mosquitto}/conf.d/chargeroom.conf")
        print(f"and, in another terminal: chargeroom run {layout.site_file}")
    elif not started:
        print(f"Next, read the devices with: sudo chargeroom check {layout.site_file} --probe")
    elif site.board.enabled:
        print(f"The board is on port {site.board.port} of {site.board.host}.")
        if not (site.board.token_file or site.board.driver_token_file):
            print(f"Its tokens are the files driver-token and board-token in {layout.state}.")
