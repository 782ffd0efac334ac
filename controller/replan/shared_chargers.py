"""Keep the chargers that serve spares by day and trucks by night free for those trucks."""

from controller.parking.expected import places_in_use
from controller.parking.times import CLEARED_S
from controller.replan.forecasts import Forecast
from controller.replan.situation import Situation


def closed_bands(situation: Situation, forecast: Forecast) -> dict[str, frozenset[int]]:
    """Return, by shared charger name, the bands in which a parked truck occupies it or is expected to.

    No spare may be planned on it in those bands. Chargers with no such band are left out.
    """
    site, room, now, end = situation.site, situation.room, situation.now, forecast.moments[-1]

    def bands(start: float, until: float) -> set[int]:
        """Return the bands that a truck's stay closes, leaving out `CLEARED_S` at each end.

        A spare may charge while the trucks are still parking, and again while they are leaving.
        """
        first = 1 if start <= now else forecast.band_of(start + CLEARED_S)
        return set(range(first, min(forecast.band_of(max(until - CLEARED_S, now)), len(forecast.hours)) + 1))

    nights: set[int] = set()
    for standstill in site.standstills.between(now, end):
        if not standstill.is_break and standstill.start + CLEARED_S > now and standstill.start < end:
            nights |= bands(standstill.start, standstill.end)
    later = {name: nights for name, _ in places_in_use(site)}
    for name, truck in room.trucks.items():
        # A full truck that is still there after its shift has begun may leave at any moment.
        leaves = now if truck.has_stayed_on and not site.standstills.parking_time(now) else truck.needed_at
        later[name] = later.get(name, set()) | bands(now, leaves or now)
    return {
        name: frozenset(closed)
        for name, closed in later.items()
        if closed and name not in site.parking.dedicated
    }
