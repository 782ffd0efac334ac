"""Display the demo on an 80 by 24 terminal. All strings are `Text`, so that none is read as markup."""

import asyncio
from collections.abc import Iterator, Sequence
from itertools import islice

from rich.columns import Columns
from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.table import Table
from rich.text import Text

from controller.demo.rig import Rig
from controller.protocol.payloads import ChargerView, TruckView, Views
from drivers.units import HOUR

_BARS = " ▁▂▃▄▅▆▇█"
_BANDS_SHOWN = 30
_STATE_STYLES = {"charging": "bold yellow", "connected": "cyan", "complete": "green", "empty": "dim"}


async def show(rig: Rig) -> None:
    """Display the demo until cancelled: a live view on a terminal, and otherwise a periodic line.

    That line gives the time, the powers and the price. Writes to standard error, and only once the scenario
    has begun to play.
    """
    await rig.playing.wait()
    console = Console(stderr=True, highlight=False)
    if console.is_terminal and not console.is_dumb_terminal:
        with Live(console=console, auto_refresh=False) as live:
            while True:
                live.update(picture(rig), refresh=True)
                await asyncio.sleep(0.5)
    for line in _addresses(rig):
        console.print(line, soft_wrap=True)
    while True:
        if views := rig.daemon.views:
            console.print(_now(rig), _power(views), sep="  ", soft_wrap=True)
        await asyncio.sleep(min(max(HOUR / rig.clock.speed, 2), 60))


def picture(rig: Rig) -> RenderableType:
    """Return one frame of the demo's terminal display: power, stock, chargers, the plan and the status."""
    views = rig.daemon.views
    assert views
    energy = views.energy
    saving = "" if energy.saving is None else f", estimated saving {energy.saving:z.2f}"
    return Group(
        Text.assemble((views.site.name, "bold"), "  ", _now(rig), f"  ×{rig.clock.speed:g}  Ctrl-C ends it"),  # noqa: RUF001
        _power(views),
        Text(f"Today {energy.energy_kwh:.0f} kWh for {energy.cost:.2f} {energy.currency}{saving}"),
        Text(),
        _stock(views),
        _parked(rig, views),
        Columns([_charger(rig, name, view) for name, view in views.chargers.items()], width=12),
        Text(),
        *_plan(rig, views),
        _status_line(rig, views),
        *_addresses(rig),
    )


def _now(rig: Rig) -> Text:
    return Text(f"{rig.site.local(rig.clock.now()):%a %H:%M}", "bold")


def _power(views: Views) -> Text:
    energy = views.energy
    return Text(
        f"Chargers {energy.power_kw:.0f} kW, sun {energy.solar_kw or 0:.0f} kW, "
        f"grid {energy.grid_kw:.0f} kW at {energy.price_per_kwh:.2f} {energy.currency}/kWh"
    )


def _stock(views: Views) -> Table:
    table = Table("Type", box=None, pad_edge=False)
    for head in ("Ready", "Resting", "Charging", "Empty", "Trucks waiting"):
        table.add_column(head, justify="right")
    for name, stock in views.stock.items():
        counts = (stock.ready, stock.resting, stock.charging, stock.waiting, stock.trucks_waiting)
        table.add_row(Text(name), *map(str, counts), style="red" if stock.trucks_waiting else None)
    return table


def _parked(rig: Rig, views: Views) -> Text:
    def note(truck: TruckView) -> str:
        if truck.state == "ready" or truck.ready_at is None:
            return truck.state
        return f"full at {truck.ready_at.astimezone(rig.site.zone):%H:%M}"

    notes = ", ".join(f"{truck.truck or truck.charger} {note(truck)}" for truck in views.trucks.trucks)
    return Text(notes and f"Parked: {notes}", no_wrap=True, overflow="ellipsis")


def _charger(rig: Rig, name: str, view: ChargerView) -> Text:
    note = {"complete": "full", "empty": "-", "connected": "waits"}.get(view.state, view.state)
    if view.state == "charging":
        note = f"{view.power_kw or 0:.0f} kW"
    elif view.state == "connected" and view.next_start:
        note = f"at {view.next_start.astimezone(rig.site.zone):%H:%M}"
    return Text(f"{name} {note}", _STATE_STYLES.get(view.state, "red"), no_wrap=True)


def _plan(rig: Rig, views: Views) -> Iterator[Text]:
    bands = views.schedule.bands[:_BANDS_SHOWN]
    top_kw = max((max(band.load_kw, band.solar_kw) for band in bands), default=0)
    prices = [band.price_per_kwh for band in bands]
    hours = "".join(f"{band.start.astimezone(rig.site.zone):%H:%M} " for band in bands[::3])
    yield Text(f"{'Plan':<10}{hours}", "bold")
    yield _bars("Price", prices, max(prices, default=0), "magenta")
    yield _bars("Sun", [band.solar_kw for band in bands], top_kw, "yellow")
    yield _bars("Charging", [band.load_kw for band in bands], top_kw, "cyan")


def _bars(label: str, values: Sequence[float], top: float, style: str) -> Text:
    heights = (round(max(value, 0) / top * (len(_BARS) - 1)) if top > 0 else 0 for value in values)
    return Text.assemble(f"{label:<10}", ("".join(_BARS[height] * 2 for height in heights), style))


def _status_line(rig: Rig, views: Views) -> Text:
    """Return the status line: the most severe alarm, or else the advice given to the last truck."""
    if views.alarms.alarms:
        return Text(views.alarms.alarms[0].text, "red", no_wrap=True, overflow="ellipsis")
    for event in islice(reversed(rig.interface.scanner.events.values()), 20):
        if event.kind == "arrival" and event.replies:
            reply = event.replies[0]
            take = (
                f"take {reply['take']} from {reply.get('take_from', 'the rack')}"
                if "take" in reply
                else "wait"
            )
            put = f"on {reply['put_on']}" if "put_on" in reply else "in the rack"
            return Text(f"Truck {event.fields.get('truck')}: {take}; put the empty one {put}", no_wrap=True)
    return Text()


def _addresses(rig: Rig) -> Iterator[Text]:
    board_side, mqtt = rig.daemon.board_side, rig.site.mqtt
    if board_side.board:
        yield Text(f"Board: {board_side.board.url.rstrip('/')}/#token={board_side.token}")
    yield Text(f"Watch: mosquitto_sub -h {mqtt.host} -p {mqtt.port} -v -t '{mqtt.topic('#')}'")
