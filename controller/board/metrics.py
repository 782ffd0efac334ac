"""Export the views as Prometheus metrics, which are computed only when scraped."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from typing import get_args

from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from controller.board.feed import ViewFeed
from controller.protocol.payloads import Alarm, AlarmCode, ChargerView, Task, TruckView, View, Views

Samples = Mapping[tuple[str, ...], float | None]


def _gauges(name: str, meaning: str, labels: tuple[str, ...], samples: Samples) -> Metric:
    family = GaugeMetricFamily(f"chargeroom_{name}", meaning, labels=labels)
    for values, number in samples.items():
        if number is not None:
            family.add_metric(values, number)
    return family


def _gauge(name: str, meaning: str, number: float | None) -> Metric:
    return _gauges(name, meaning, (), {(): number})


def _choices(model: type[View], field: str) -> tuple[str, ...]:
    return get_args(model.model_fields[field].annotation)


def _of_the_room(views: Views) -> Iterator[Metric]:
    stages = ("ready", "resting", "charging", "waiting")
    stock: Samples = {
        (kind, stage): getattr(view, stage) for kind, view in views.stock.items() for stage in stages
    }
    yield _gauges("batteries", "Batteries in the room.", ("type", "state"), stock)
    doubtful: Samples = {(kind,): view.doubtful for kind, view in views.stock.items()}
    yield _gauges("batteries_doubtful", "Batteries that someone must check or count.", ("type",), doubtful)
    trucks: Samples = {(kind,): view.trucks_waiting for kind, view in views.stock.items()}
    yield _gauges("trucks_waiting", "Trucks waiting for a battery.", ("type",), trucks)
    states: Samples = {
        (name, state): view.state == state
        for name, view in views.chargers.items()
        for state in _choices(ChargerView, "state")
    }
    yield _gauges("charger_state", "1 for the state that a charger is in.", ("charger", "state"), states)
    powers: Samples = {(name,): view.power_kw for name, view in views.chargers.items()}
    yield _gauges("charger_power_kilowatts", "Drawn by a charger that answers.", ("charger",), powers)
    kinds = Counter(task.kind for task in views.tasks.tasks)
    tasks: Samples = {(kind,): kinds[kind] for kind in _choices(Task, "kind")}  # type: ignore[index]
    yield _gauges("tasks", "Open tasks.", ("kind",), tasks)
    raised = Counter[tuple[str, ...]]((alarm.code, alarm.severity) for alarm in views.alarms.alarms)
    pairs = [(code, severity) for code in get_args(AlarmCode) for severity in _choices(Alarm, "severity")]
    yield _gauges("alarms", "Raised alarms.", ("code", "severity"), {pair: raised[pair] for pair in pairs})


def _of_parked_trucks(views: Views) -> Iterator[Metric]:
    trucks, kinds = views.trucks.trucks, views.site.parked_types
    counted = Counter[tuple[str, ...]]((truck.type, truck.state) for truck in trucks)
    pairs = [(kind, state) for kind in kinds for state in _choices(TruckView, "state")]
    yield _gauges(
        "trucks_parked", "Parked trucks.", ("type", "state"), {pair: counted[pair] for pair in pairs}
    )
    assumed: Samples = {(kind,): sum(t.assumed for t in trucks if t.type == kind) for kind in kinds}
    yield _gauges("trucks_assumed", "Parked trucks that no charger has shown.", ("type",), assumed)
    ready: Samples = {(t.charger,): t.ready_at.timestamp() for t in trucks if t.ready_at}
    yield _gauges("truck_ready_timestamp_seconds", "When a parked truck is full.", ("charger",), ready)
    needed: Samples = {(t.charger,): t.needed_at.timestamp() for t in trucks if t.needed_at}
    yield _gauges("truck_needed_timestamp_seconds", "When a parked truck is needed.", ("charger",), needed)


def _of_energy(views: Views) -> Iterator[Metric]:
    energy = views.energy
    yield _gauge("power_kilowatts", "Drawn by all chargers.", energy.power_kw)
    yield _gauge("grid_power_kilowatts", "The chargers' power from the grid.", energy.grid_kw)
    yield _gauge("solar_power_kilowatts", "The solar plant's output, while it is known.", energy.solar_kw)
    yield _gauge("grid_limit_kilowatts", "The site's grid limit, if it has one.", views.site.grid_limit_kw)
    yield _gauge("price_per_kilowatt_hour", "The grid price, in the site's currency.", energy.price_per_kwh)
    yield _gauge("today_energy_kilowatt_hours", "Drawn since the site's midnight.", energy.energy_kwh)
    yield _gauge("today_cost", "The cost of today's energy, in the site's currency.", energy.cost)
    yield _gauge("today_estimated_saving", "Today's saving against charging on arrival.", energy.saving)


def _of_the_plan(views: Views) -> Iterator[Metric]:
    plan = views.schedule
    labels = ("method", "status", "mode")
    yield _gauges("plan_info", "How the plan was made.", labels, {(plan.method, plan.status, plan.mode): 1})
    yield _gauge("plan_cost", "The plan's cost over its horizon.", plan.cost)
    yield _gauge("plan_lower_bound", "No plan can cost less.", plan.lower_bound)
    yield _gauge("plan_solve_seconds", "How long the plan took to make.", plan.solve_seconds)
    yield _gauge("plan_updated_timestamp_seconds", "When the plan last changed.", plan.updated.timestamp())


class Metrics(Collector):
    """The Prometheus collector for the daemon's health and its latest views."""

    def __init__(self, feed: ViewFeed, health: Callable[[], str | None]) -> None:
        self._feed, self._health = feed, health
        self._registry = CollectorRegistry()
        self._registry.register(self)
        ProcessCollector(namespace="chargeroom", registry=self._registry)

    def collect(self) -> Iterator[Metric]:
        yield _gauge("healthy", "1 while the control loop works.", self._health() is None)
        yield _gauge("boards_open", "Pages that are being kept up to date.", self._feed.boards)
        if views := self._feed.views:
            for part in (_of_the_room, _of_parked_trucks, _of_energy, _of_the_plan):
                yield from part(views)

    def text(self) -> bytes:
        """All metrics in Prometheus's text format, as `/metrics` serves them."""
        return generate_latest(self._registry)
