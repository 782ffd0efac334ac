"""The daemon's side of Modbus: readings into the engine, and its wanted states out to the chargers."""

import asyncio

from controller.service.persistence import Persistence
from drivers.chargers.bank import ChargerBank
from drivers.chargers.reading import Reading, Want


class ChargerSide:
    """Passes the chargers' readings to the engine, and its wanted states to the chargers.

    `changed` is set whenever the room may have changed. With `observe`, nothing is switched.
    """

    def __init__(
        self, persistence: Persistence, changed: asyncio.Event, poll_s: float, observe: bool
    ) -> None:
        self._persistence, self._changed = persistence, changed
        self._poll_s, self._observe = poll_s, observe
        self.may_switch = persistence.engine.site.inhibit is None
        """False at start, until an inhibit that was raised meanwhile could have been heard."""
        self.follow_site()

    def follow_site(self) -> None:
        """Replace `bank` with new drivers for the chargers of the engine's site. The caller runs them."""
        engine = self._persistence.engine
        self.bank = ChargerBank(
            engine.site.charger_named,
            self._sense,
            poll_s=self._poll_s,
            observe=self._observe,
            holds_battery=lambda name: name in self._persistence.engine.room.occupant,
            others=[(source.endpoint, source.timing) for _, source in engine.site.modbus_sources],
        )
        self.bank.set_fallback(engine.charges_unaided)
        self._sent: dict[str, Want] | None = None

    def switch(self) -> None:
        """Pass the engine's wanted states, and what to do without the daemon, to the chargers' drivers.

        The wanted states are withheld until `may_switch` is true, unless the room is inhibited. So at a site
        with an inhibit input, no charge is ordered after a restart before that input could have been heard.
        """
        now, engine = self._persistence.now(), self._persistence.engine
        self.bank.set_fallback(engine.charges_unaided)
        if not (self.may_switch or engine.room.inhibited):
            return
        if (wants := engine.wants(now)) is not self._sent:
            self._sent = wants
            for name, want in wants.items():
                self.bank.want(name, want)

    def _sense(self, name: str, reading: Reading) -> None:
        now, engine = self._persistence.now(), self._persistence.engine
        room, first = engine.room, name not in engine.readings
        engine.sense(name, reading, now)
        if engine.room is not room and reading.enabled:
            # The driver compares next, and must not switch off a charge that we only just learned of.
            self.switch()
        if engine.room is not room or first:
            self._changed.set()
