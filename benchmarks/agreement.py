"""One day in the simulation, and the same day through the real daemon, a broker and Modbus sockets."""

import argparse
import asyncio
import logging
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

from benchmarks.sites import from_folder, generated
from controller.demo.rig import Rig
from controller.service.logs import configure_logs
from controller.simulation.run import simulate
from drivers.simulated.broker import embedded_broker, free_ports
from drivers.units import DAY, HOUR

MOST_DIFFERENCE = 0.03
OPENS_S = 6 * HOUR
"""From morning to morning, so that the day holds the night to which charges are put off."""


async def through_the_daemon(scenario, speed):
    port = free_ports(1)[0]
    with tempfile.TemporaryDirectory() as folder:
        async with embedded_broker(port):
            return await Rig(scenario, speed, Path(folder), port).run()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, help="a site to use instead of a generated one")
    parser.add_argument("--speed", type=float, default=600, help="of the daemon's clock")
    options = parser.parse_args()
    configure_logs(logging.ERROR)
    scenario = from_folder(options.folder, 2) if options.folder else generated("two-shifts", 2)
    scenario = replace(scenario, start=scenario.start + OPENS_S, end=scenario.start + OPENS_S + DAY)
    arrival, simulated = simulate(scenario, "arrival"), simulate(scenario, scenario.site.planner.method)
    real = asyncio.run(through_the_daemon(scenario, options.speed))
    print(f"{'':22} swaps      kWh  solar kWh     cost  waiting, h")
    for name, run, cost in (
        ("simulated, on arrival", arrival, arrival.energy_cost),
        ("simulated", simulated, simulated.energy_cost),
        ("daemon", real, real.cost),
    ):
        figures = f"{run.swaps:5} {run.energy_kwh:8.1f} {run.solar_kwh:10.1f} {cost:8.2f}"
        print(f"{name:22} {figures} {run.truck_wait_hours:11.2f}")
    difference = real.cost / simulated.energy_cost - 1
    print(f"the daemon's cost differs by {difference:+.1%} (target: within {MOST_DIFFERENCE:.0%})")
    return 0 if abs(difference) <= MOST_DIFFERENCE else 1


if __name__ == "__main__":
    sys.exit(main())
