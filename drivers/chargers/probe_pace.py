"""Find the shortest delays and timeout with which a silent Modbus device answers, for `check --probe`."""

import asyncio
from collections.abc import Sequence
from contextlib import closing

from drivers.chargers import pace
from drivers.chargers.link import Link, ModbusFailure, Refused
from drivers.chargers.pace import Timing
from drivers.chargers.unit import Unit
from drivers.chargers.wiring import LONGEST_TIMEOUT_S, Endpoint
from drivers.maps.plan import Block

LONGEST_DELAY_S = 10.0
LONGEST_GAP_S = 1.0


async def find_timing(
    endpoint: Endpoint, unit: int, blocks: Sequence[Block[str]], given: Timing
) -> Timing | None:
    """Find by trial the shortest timeout and delays with which a Modbus unit answers reads of `blocks`.

    Each trial opens a connection of its own, so this is slow. No value is shorter than in `given`. An
    exception reply counts as an answer. Returns None if even the longest values fail.
    """
    ladders = {
        "connect_delay_s": (*pace.CONNECT_DELAYS_S, LONGEST_DELAY_S),
        "request_gap_s": (*pace.REQUEST_GAPS_S, LONGEST_GAP_S),
        "timeout_s": tuple(min(given.timeout_s * times, LONGEST_TIMEOUT_S) for times in (2, 4)),
    }
    best = Timing(**{key: max(getattr(given, key), *steps) for key, steps in ladders.items()})
    if not await _answers_twice(endpoint, unit, blocks, best):
        return None
    for key, steps in ladders.items():
        least, most = getattr(given, key), getattr(best, key)
        for seconds in sorted({step for step in (least, *steps) if least <= step < most}):
            if await _answers_twice(endpoint, unit, blocks, trial := best._replace(**{key: seconds})):
                best = trial
                break
    return best


def remedy(given: Timing, needed: Timing) -> tuple[bool, str] | None:
    """Return advice on a Modbus device that needs longer delays than the site file gives, or None if not.

    The advice is (whether the daemon would learn the `needed` timing by itself, a message with the keys to
    set).
    """
    changes = {key: seconds for key, seconds in needed._asdict().items() if seconds != getattr(given, key)}
    if not changes:
        return None
    learned = {"connect_delay_s": pace.CONNECT_DELAYS_S, "request_gap_s": pace.REQUEST_GAPS_S}
    manages = all(not getattr(given, key) and value in learned.get(key, ()) for key, value in changes.items())
    cause = "it needs time, which the daemon finds by trial at each start" if manages else "it needs time"
    return manages, f"{cause}: set " + " and ".join(f"{key} = {value:g}" for key, value in changes.items())


async def _answers_twice(endpoint: Endpoint, unit: int, blocks: Sequence[Block[str]], timing: Timing) -> bool:
    with closing(Link(endpoint, timing, learns=False)) as link:
        try:
            for _ in range(2):
                await Unit(link, unit).read(blocks)
        except ModbusFailure as failure:
            return isinstance(failure, Refused)
    # Wait, or the next link's first request would come while the gateway still ignores requests.
    await asyncio.sleep(timing.request_gap_s)
    return True
