"""Which topics are too large for the broker. No I/O.

MQTT 3.1.1 has no way to say so: the broker just hangs up, and would again at each new connection.
"""

from typing import NamedTuple

TRY_AGAIN_AFTER_S = 900.0
_ALWAYS_FITS_BYTES = 4096
# The limit itself stays unknown, and a message that is a little smaller would most likely pass it too.
_WORTH_A_TRY_BELOW = 0.75


class Sent(NamedTuple):
    topic: str
    size_bytes: int


class SizeLimit:
    def __init__(self) -> None:
        self._suspect: str | None = None
        self._refused: dict[str, tuple[int, float]] = {}

    @property
    def withheld(self) -> dict[str, int]:
        return {topic: size_bytes for topic, (size_bytes, _) in self._refused.items()}

    def blames(self, unconfirmed: Sent | None, now: float) -> bool:
        """For each connection that ends. One may be lost by chance, so it takes two in a row."""
        if unconfirmed is None or unconfirmed.size_bytes <= _ALWAYS_FITS_BYTES:
            self._suspect = None
            return False
        is_repeated, self._suspect = unconfirmed.topic == self._suspect, unconfirmed.topic
        if is_repeated:
            self._refused[unconfirmed.topic] = unconfirmed.size_bytes, now
        return is_repeated

    def admits(self, message: Sent, now: float) -> bool:
        if refusal := self._refused.get(message.topic):
            size_bytes, refused_at = refusal
            if message.size_bytes > size_bytes * _WORTH_A_TRY_BELOW and now < refused_at + TRY_AGAIN_AFTER_S:
                return False
            del self._refused[message.topic]
        return True
