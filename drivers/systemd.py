"""Tell systemd how the daemon is doing. Outside systemd, this does nothing."""

import contextlib
import os
import socket


def notify(message: str) -> None:
    """Send systemd a status message, such as `READY=1` or `WATCHDOG=1`. Outside systemd, do nothing.

    This never blocks and never raises.
    """
    address = os.environ.get("NOTIFY_SOCKET", "")
    if not address.startswith(("/", "@")):
        return
    if address.startswith("@"):
        address = "\0" + address[1:]
    with contextlib.suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
        channel.setblocking(False)
        channel.sendto(message.encode(errors="replace"), address)


def watchdog_interval_s() -> float | None:
    """Return the seconds between `WATCHDOG=1` messages to systemd: a third of the unit's `WatchdogSec`.

    Returns None if systemd has no watchdog on this process.
    """
    timeout_us = os.environ.get("WATCHDOG_USEC", "")
    own_pid = str(os.getpid())
    if not timeout_us.isdecimal() or os.environ.get("WATCHDOG_PID", own_pid) != own_pid:
        return None
    return int(timeout_us) / 1e6 / 3 or None
