"""Infer which topics are too large for the broker. No I/O.

MQTT 3.1.1 cannot report a size limit. The broker just disconnects, and would do so again on each new
connection.
"""

from typing import NamedTuple

TRY_AGAIN_AFTER_S = 900.0
_ALWAYS_FITS_BYTES = 4096
# The exact limit is unknown, so retry early only if the message has shrunk to this fraction of its size.
_WORTH_A_TRY_BELOW = 0.75


class Sent(NamedTuple):
    topic: str
    size_bytes: int


class SizeLimit:
    """Infers from disconnections which topics are too large for the broker, and withholds them for a time."""

    def __init__(self) -> None:
        self._suspect: str | None = None
        self._refused: dict[str, tuple[int, float]] = {}

    @property
    def withheld(self) -> dict[str, int]:
        return {topic: size_bytes for topic, (size_bytes, _) in self._refused.items()}

    def blames(self, unconfirmed: Sent | None, now: float) -> bool:
        """Record a lost MQTT connection, and return whether an oversized message is taken to be the cause.

        `unconfirmed` is the largest message that the broker had not confirmed. A connection can be lost by
        chance, so it must be over 4 KiB, and on the same topic twice in a row. That topic is then withheld.
        """
        if unconfirmed is None or unconfirmed.size_bytes <= _ALWAYS_FITS_BYTES:
            self._suspect = None
            return False
        is_repeated, self._suspect = unconfirmed.topic == self._suspect, unconfirmed.topic
        if is_repeated:
            self._refused[unconfirmed.topic] = unconfirmed.size_bytes, now
        return is_repeated

    def admits(self, message: Sent, now: float) -> bool:
        """Return whether a message may be published.

        A withheld topic is released after `TRY_AGAIN_AFTER_S`, or once its message has shrunk by a quarter.
        """
        if refusal := self._refused.get(message.topic):
            size_bytes, refused_at = refusal
            if message.size_bytes > size_bytes * _WORTH_A_TRY_BELOW and now < refused_at + TRY_AGAIN_AFTER_S:
                return False
            del self._refused[message.topic]
        return True
