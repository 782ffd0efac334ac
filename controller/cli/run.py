import asyncio
import signal
from typing import Annotated

import typer

from controller.cli.options import SiteFile, StateDir, state_folder
from controller.service.daemon import Daemon
from controller.service.logs import configure_logs
from controller.site.load import load_site


def command(
    site_file: SiteFile,
    state_dir: StateDir = None,
    observe: Annotated[
        bool, typer.Option("--observe", help="Plan and publish, but write to no charger.")
    ] = False,
) -> None:
    """Run the daemon, which plans and switches the chargers, until stopped. SIGHUP reloads the site file."""
    # Ignore SIGHUP until the daemon can handle it, or an early reload would end the process.
    signal.signal(signal.SIGHUP, signal.SIG_IGN)
    site = load_site(site_file)
    configure_logs()
    asyncio.run(serve(Daemon(site, state_folder(site_file, state_dir), site_file=site_file, observe=observe)))


async def serve(daemon: Daemon) -> None:
    """Run the daemon, stopping it on SIGTERM or SIGINT, and reloading its site file on SIGHUP."""
    loop = asyncio.get_running_loop()
    for ending in (signal.SIGTERM, signal.SIGINT):
        loop.add_signal_handler(ending, daemon.stop)
    loop.add_signal_handler(signal.SIGHUP, daemon.reload)
    await daemon.run()
