"""Remember across restarts which notifications each receiver has been sent.

This is kept in its own file, so that a damaged, failing or restored store can still be reported.
"""

import asyncio
import contextlib
import datetime as dt
import os
import threading
from dataclasses import dataclass, field
from pathlib import Path

from pydantic import TypeAdapter

from controller.notify.news import Briefing
from drivers.notify.courier import Letter

NOTIFIED_FILE = "notified.json"


@dataclass(frozen=True)
class PartlySent:
    """A notification that reached only some of one URL's recipients, kept so that the rest can be retried.

    `reached` has a token for each recipient that has it. `tried_at` is the last attempt's epoch time.
    """

    letter: Letter
    reached: tuple[str, ...]
    fault: str
    tried_at: float
    tries: int


@dataclass
class ReceiverState:
    """The saved notification state of one receiver: its last weekly summary, its alarms, and any retry.

    `summed_up` is the Monday of the last week for which no summary is owed.
    """

    summed_up: dt.date
    briefing: Briefing = field(default_factory=Briefing)
    partly_sent: PartlySent | None = None


_BY_RECEIVER = TypeAdapter(dict[str, ReceiverState])


class NotifyNotes:
    """Loads and saves each receiver's notification state. A missing or damaged file counts as empty."""

    def __init__(self, state_dir: Path) -> None:
        self._file, self._writing = state_dir / NOTIFIED_FILE, threading.Lock()
        self.told: dict[str, ReceiverState] = {}
        """The notification state of each receiver, keyed by its fingerprint."""
        with contextlib.suppress(OSError, ValueError):
            self.told = _BY_RECEIVER.validate_json(self._file.read_bytes())
        self._latest = _BY_RECEIVER.dump_json(self.told)

    async def save(self) -> None:
        """Write the receivers' notification state to its file, if it has changed. Write errors are ignored.

        A started write finishes even if this is cancelled.
        """
        if (text := _BY_RECEIVER.dump_json(self.told)) != self._latest:
            self._latest = text
            await asyncio.shield(asyncio.get_running_loop().run_in_executor(None, self._write))

    def _write(self) -> None:
        # Ignore write errors: a full disk has its own alarm, which must still be sent.
        with self._writing, contextlib.suppress(OSError):
            (draft := self._file.with_suffix(".new")).touch(0o600)
            with draft.open("wb") as file:
                file.write(self._latest)
                file.flush()
                os.fsync(file.fileno())
            draft.replace(self._file)
