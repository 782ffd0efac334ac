"""`chargeroom devices`: a site's chargers, Modbus meter and inverters, simulated on loopback."""

import asyncio
import contextlib
from typing import Annotated

import structlog
import typer

from controller.cli.options import SiteFile
from controller.cli.pace import Speed, checked_speed, on_interrupt
from controller.demo.mqtt_interface import MqttInterface
from controller.demo.parking_shifts import park_by_the_shifts
from controller.demo.site_power import serve_building_and_sun
from controller.demo.staff import Staff
from controller.errors import BadInput, CannotDo
from controller.service.logs import configure_logs
from controller.site.load import load_site
from controller.site.model import Site
from controller.world.injected_faults import InjectedFaults
from controller.world.world import World
from drivers.clock import Clock, FastClock
from drivers.simulated.chargers import CannotServe, SimulatedChargers

LOOK_EVERY_S = 0.2
_MOST_KW = 100_000

log = structlog.get_logger()


def command(
    site_file: SiteFile,
    speed: Speed = 1,
    building_kw: Annotated[
        float | None, typer.Option(help="The building's load on a Modbus [meter]. By default at most 20.")
    ] = None,
    solar_kw: Annotated[
        float | None, typer.Option(help="The output of the Modbus inverters. By default a clear day's.")
    ] = None,
) -> None:
    """Simulate the site's Modbus chargers, meter and inverters on loopback, until interrupted.

    Simulated operators follow the daemon's advice over MQTT, and trucks park by the shifts. Start the daemon
    separately.
    """
    for option, power_kw in (("--building-kw", building_kw), ("--solar-kw", solar_kw)):
        if power_kw is not None and not 0 <= power_kw <= _MOST_KW:
            raise BadInput(f"{option} must be from 0 to {_MOST_KW}")
    clock, site = FastClock(checked_speed(speed)), load_site(site_file)
    try:
        chargers = SimulatedChargers(site.charger_named, clock)
        # The sun follows the daemon's time of day, which `--speed` does not change.
        serve_building_and_sun(site, chargers, Clock(), building_kw, solar_kw)
    except CannotServe as error:
        raise BadInput(f"{site_file}: {error}") from None
    configure_logs()
    try:
        asyncio.run(_serve(site, chargers, clock))
    except CannotServe as error:
        raise CannotDo(str(error)) from None


async def _serve(site: Site, chargers: SimulatedChargers, clock: Clock) -> None:
    stopping = asyncio.Event()
    on_interrupt(stopping.set)
    staff = Staff(World(site, chargers, clock, InjectedFaults()), MqttInterface(site.mqtt, _log_connection))
    if site.parking.types:
        staff.world.agenda.start(park_by_the_shifts(staff, Clock().now))
    async with chargers, staff:
        working = asyncio.create_task(staff.run())
        endpoints = sorted({str(charger.endpoint) for charger in site.chargers})
        log.info("serving", chargers=len(chargers), at=", ".join(endpoints), speed=clock.speed)
        for role, source in site.modbus_sources:
            log.info("serving", device=role, model=source.model, at=source.name)
        states = {name: charger.state for name, charger in chargers.items()}
        while not (stopping.is_set() or working.done()):
            for name, charger in chargers.items():
                if (state := charger.state) != states[name]:
                    states[name] = state
                    log.info("charger", name=name, state=state.value)
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(stopping.wait(), LOOK_EVERY_S)
        if not working.cancel():
            working.result()


def _log_connection(fault: str | None) -> None:
    if fault:
        log.warning("operators are waiting for the broker", cause=fault)
    else:
        log.info("operators are at work")
