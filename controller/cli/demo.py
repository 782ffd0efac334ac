"""`chargeroom demo`: the real daemon in a simulated warehouse."""

import asyncio
import contextlib
import datetime as dt
import json
import logging
import tempfile
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from controller.cli.pace import Speed, checked_speed, on_interrupt
from controller.demo.past_week import replace_past
from controller.demo.rig import Rig
from controller.demo.screen import show
from controller.demo.summary import Summary
from controller.demo.warehouse import demo_scenario, with_parked_trucks
from controller.errors import BadInput, CannotDo
from controller.service.logs import configure_logs
from controller.simulation.scenario import Scenario
from drivers.simulated.broker import NoBroker, embedded_broker, free_ports, is_free
from drivers.simulated.chargers import CannotServe

LONGEST_HOURS = 24 * 365
_SHORTEST_WATCHED_S = 60
"""A demo that ends within this many real seconds is over before its past week could be looked at."""


def command(
    speed: Speed = 240,
    hours: Annotated[
        float | None, typer.Option(metavar="N", help="End after this many simulated hours.")
    ] = None,
    mqtt_port: Annotated[
        int, typer.Option(metavar="P", min=0, max=65535, help="The broker's port. 0 picks a free one.")
    ] = 0,
    http_port: Annotated[
        int, typer.Option(metavar="P", min=0, max=65535, help="The board's port. 0 picks a free one.")
    ] = 0,
    as_json: Annotated[bool, typer.Option("--json", help="Print the summary as JSON.")] = False,
) -> None:
    """Run the daemon with a broker and simulated chargers, sun and trucks, all on loopback.

    It shows the board's address, runs until Ctrl-C or for --hours, and then prints a summary.
    """
    speed = checked_speed(speed)
    if hours is not None and not 0 < hours <= LONGEST_HOURS:
        raise BadInput(f"--hours: give a number above 0 and up to {LONGEST_HOURS}")
    if mqtt_port == http_port != 0:
        raise BadInput("--mqtt-port and --http-port must differ")
    for option, port in (("--mqtt-port", mqtt_port), ("--http-port", http_port)):
        if port and not is_free(port):
            raise CannotDo(f"{option}: port {port} is in use or not allowed; give another, or 0 for any")
    configure_logs(logging.ERROR)
    scenario = with_parked_trucks(
        demo_scenario(dt.datetime.now().astimezone().date(), hours or LONGEST_HOURS)
    )
    try:
        with tempfile.TemporaryDirectory(prefix="chargeroom-demo-") as folder:
            summary = asyncio.run(
                _play(scenario, speed, Path(folder), mqtt_port or free_ports(1)[0], http_port)
            )
    except (NoBroker, CannotServe) as error:
        raise CannotDo(str(error)) from None
    print(json.dumps(asdict(summary), indent=2) if as_json else _in_words(summary))


async def _play(scenario: Scenario, speed: float, folder: Path, mqtt_port: int, http_port: int) -> Summary:
    rig = Rig(scenario, speed, folder, mqtt_port, http_port)
    on_interrupt(rig.stop)
    async with embedded_broker(mqtt_port):
        side_jobs = [asyncio.create_task(show(rig))]
        if (scenario.end - scenario.start) / speed > _SHORTEST_WATCHED_S:
            side_jobs.append(asyncio.create_task(_add_past_week(rig, scenario, folder)))
        try:
            return await rig.run()
        finally:
            for job in side_jobs:
                job.cancel()
                with contextlib.suppress(asyncio.CancelledError):
                    await job


async def _add_past_week(rig: Rig, scenario: Scenario, folder: Path) -> None:
    await rig.playing.wait()
    await replace_past(scenario, folder)


def _in_words(summary: Summary) -> str:
    return (
        f"In {summary.hours:g} hours: {summary.swaps} swaps, {summary.charges_completed} charges completed "
        f"and {summary.charges_cut} cut. Trucks waited {summary.truck_wait_hours:g} hours.\n"
        f"{summary.parked_trucks_left} parked trucks went to work, {summary.trucks_short} of them short.\n"
        f"{summary.energy_kwh:.0f} kWh, {summary.solar_kwh:.0f} of them solar, "
        f"cost {summary.cost:.2f} {summary.currency}."
    )
