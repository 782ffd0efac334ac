"""The daemon's intake without a daemon. Its chargers are never polled, so nothing is written to them."""

import asyncio

from controller.service.charger_side import ChargerSide
from controller.service.intake import Intake


def intake_for(persistence):
    changed = asyncio.Event()
    return Intake(persistence, ChargerSide(persistence, changed, poll_s=2, observe=False), changed)
