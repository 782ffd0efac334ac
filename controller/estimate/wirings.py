"""The four ways to connect a charger that docs/wiring.md describes."""

from typing import Literal, NamedTuple

METERS_PER_GATEWAY = 31
"""An RS-485 line carries 32 devices without a repeater, and the gateway is one of them."""


class StandardWiring(NamedTuple):
    """One standard way to connect chargers: the device model, how many it switches, and any meter.

    `counting` is the address key that rises by one for each charger on a device. With `invert`, a charger
    runs while its output is off.
    """

    title: str
    model: str
    """The device map of the device that switches the chargers."""
    chargers_per_device: int
    counting: Literal["unit", "channel"] = "channel"
    invert: bool = False
    meter_model: str | None = None


WIRINGS = {
    "modbus": StandardWiring("Modbus chargers", "generic", METERS_PER_GATEWAY, "unit"),
    "contacts": StandardWiring("Contacts", "moxa-e1214-contacts", 2),
    "metered_relay": StandardWiring(
        "Metered relay", "waveshare-relay", 8, invert=True, meter_model="eastron-sdm630"
    ),
    "bare_relay": StandardWiring("Bare relay", "waveshare-relay", 8, invert=True),
}
