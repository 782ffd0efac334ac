"""Run Apprise in a process of its own, which can be killed, and which spares the caller its slow import."""

import asyncio
import contextlib
import json
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Literal, NamedTuple

from drivers.notify.receivers import Receiver

ERRAND_S = 60.0
APPRISE_COMMAND = (sys.executable, "-P", str(Path(__file__).with_name("apprise_process.py")))


class Letter(NamedTuple):
    """A notification to send. Some services show its `tone` as a colour or an icon."""

    title: str
    body: str
    tone: Literal["info", "success", "failure"] = "info"


class Receipt(NamedTuple):
    """The result of checking a notification URL or sending to it. `fault` is None on success.

    `service` is the service's name, such as Telegram, if known. After a fault, `reached` has a hash for each
    recipient who got the message anyway, so that a retry can skip them.
    """

    service: str | None
    """Its name, such as Telegram, where Apprise could tell."""
    fault: str | None
    reached: tuple[str, ...] = ()
    """After a fault, a token for each of the URL's recipients that has the message all the same."""


class ErrandFailed(Exception):
    """The Apprise child process could not start, crashed or timed out, so there is no result for any URL."""


async def vet(receivers: Sequence[Receiver]) -> list[Receipt]:
    """Have Apprise check the notification URLs without sending, and return a receipt for each, in order.

    A receipt's `fault` is None if its URL is sound. A URL whose receipt has no `service` cannot be used at
    all. Raises `ErrandFailed` if Apprise's process fails.
    """
    return await _ask_apprise(receivers, None, ERRAND_S)


async def deliver(
    receiver: Receiver, letter: Letter, patience_s: float = ERRAND_S, *, reached: Sequence[str] = ()
) -> Receipt:
    """Send a notification to one Apprise URL, from a child process that gets `patience_s` seconds.

    A failure is returned in the receipt, not raised. `reached` is from the receipt of an earlier try with the
    same letter. Those recipients are left out.
    """
    try:
        return (await _ask_apprise([receiver], letter, patience_s, reached))[0]
    except ErrandFailed as error:
        return Receipt(None, str(error), tuple(reached))


async def _ask_apprise(
    receivers: Sequence[Receiver], letter: Letter | None, patience_s: float, reached: Sequence[str] = ()
) -> list[Receipt]:
    # On standard input, since every user of the machine can read a command line.
    urls = [receiver.url for receiver in receivers]
    job = {
        "urls": urls,
        "message": letter and letter._asdict(),
        "patience_s": patience_s,
        "reached": reached,
    }
    try:
        process = await asyncio.create_subprocess_exec(
            *APPRISE_COMMAND,
            stdin=asyncio.subprocess.PIPE,
            stdout=asyncio.subprocess.PIPE,
            stderr=asyncio.subprocess.DEVNULL,
            start_new_session=True,
        )
    except OSError as error:
        raise ErrandFailed(f"Apprise could not be started: {error.strerror}") from None
    try:
        async with asyncio.timeout(patience_s):
            answer, _ = await process.communicate(json.dumps(job).encode())
        return [
            Receipt(service, fault, tuple(tokens) if fault else ())
            for service, fault, tokens in json.loads(answer)
        ]
    except TimeoutError:
        raise ErrandFailed(f"no answer in {patience_s:g} s") from None
    except ValueError:
        raise ErrandFailed("Apprise ended unexpectedly; check that it is installed") from None
    finally:
        if process.returncode is None:
            with contextlib.suppress(ProcessLookupError):
                process.kill()
            await process.communicate()
