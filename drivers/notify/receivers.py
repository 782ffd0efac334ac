"""The file of Apprise URLs. A receiver is known to people by its line in it."""

import hashlib
import re
from dataclasses import dataclass, field
from pathlib import Path

from drivers.secrets import SecretError

MAX_RECEIVERS = 10
MAX_URLS_BYTES = 65_536


@dataclass(frozen=True)
class Receiver:
    """One secret notification URL, and its line number in the file, by which messages refer to it."""

    line: int
    url: str = field(repr=False)

    @property
    def fingerprint(self) -> str:
        """A short hash that identifies the URL without revealing it, whichever line of the file it is on."""
        return hashlib.sha256(self.url.encode()).hexdigest()[:16]


def read_receivers(path: Path) -> list[Receiver]:
    """Read the file of notification URLs, one to a line. Blank lines, comments and repeats are left out.

    Raises `SecretError` if the file is unreadable, or has no URL or too many.
    """
    try:
        with path.open("rb") as file:
            content = file.read(MAX_URLS_BYTES + 1)
    except OSError as error:
        raise SecretError(f"cannot read {path}: {error.strerror}") from error
    text = content.decode("utf-8-sig", errors="replace")
    if len(content) > MAX_URLS_BYTES or "\0" in text:
        raise SecretError(f"{path} must be UTF-8 text, of at most {MAX_URLS_BYTES} bytes")
    first_lines: dict[str, int] = {}
    for number, line in enumerate(re.split(r"\r\n?|\n", text), 1):
        if (url := line.strip()) and not url.startswith("#"):
            first_lines.setdefault(url, number)
    if not first_lines:
        raise SecretError(f"{path} has no URL; write one to a line, or remove [notify]")
    if len(first_lines) > MAX_RECEIVERS:
        raise SecretError(f"{path} has {len(first_lines)} URLs, and {MAX_RECEIVERS} is the most")
    return [Receiver(line, url) for url, line in first_lines.items()]
