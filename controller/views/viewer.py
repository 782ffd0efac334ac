"""Keep the views up to date. An unchanged view stays the same object, with the same `updated` time."""

from collections.abc import Generator, Iterable, Iterator
from typing import Any, NamedTuple, TypeVar

from controller.billing.prices import grid_prices
from controller.control.engine import Engine
from controller.protocol import payloads
from controller.views.alarms import CRITICAL, Trouble, troubles_in_room
from controller.views.contents import Contents, Fields

_View = TypeVar("_View", bound=payloads.Topic)
_Item = TypeVar("_Item", bound=payloads.View)


class Today(NamedTuple):
    """The chargers' energy, cost and estimated saving since the site's midnight."""

    energy_kwh: float = 0.0
    cost: float = 0.0
    saving: float | None = None


class Viewer:
    """Builds the views from the engine's state, and reuses the objects of those that have not changed.

    `observing` is shown in the site's view, and means that the daemon switches no charger. The viewer also
    remembers since when each alarm has been active.
    """

    def __init__(self, observing: bool = False) -> None:
        self._observing = observing
        self._known: dict[tuple[type, str], tuple[Fields, Any]] = {}
        self._items: dict[str, dict[tuple[Any, ...], Any]] = {}
        self._listed: tuple[tuple[object, ...], tuple[Fields, Fields]] | None = None
        """What the long lists were made from, and the result."""
        self._alarmed_since: dict[tuple[str, str | None], Any] = {}

    def look(self, engine: Engine, troubles: Iterable[Trouble], today: Today, now: float) -> payloads.Views:
        """Build all views from the engine's present state.

        `troubles` are the alarms that the engine cannot know of, such as a broker that is down.
        `today` holds the day's totals for the energy view.
        """
        return next(filter(None, self.looking(engine, troubles, today, now)))

    def looking(
        self, engine: Engine, troubles: Iterable[Trouble], today: Today, now: float
    ) -> Iterator[payloads.Views | None]:
        """Do the work of `look` in short steps, yielding None after each and the views at the end.

        The caller can do other work between steps, and the engine may change meanwhile.
        """
        site, room, contents = engine.site, engine.room, Contents(engine, now)
        updated, before, known = contents.time(now), self._known, {}

        def view(kind: type[_View], fields: Fields, name: str = "") -> _View:
            entry = before.get((kind, name))
            if entry is None or entry[0] != fields:
                entry = fields, kind(updated=updated, **fields)
            known[kind, name] = entry
            latest: _View = entry[1]
            return latest

        minute = now // 60 * 60
        price = float(grid_prices(site, engine.memory.prices, [minute, minute + 60])[0])
        energy = {**contents.power(), "price_per_kwh": round(price, 6), **today._asdict()}
        alarms = self._alarms([*troubles, *troubles_in_room(engine, now)], updated)
        # The long lists change with time only at the plan's moments, which are whole minutes.
        basis = site, room, engine.schedule, engine.switches.decisions, minute
        trucks_parked = list(contents.trucks())
        queues = {kind.name: contents.queue(kind) for kind in site.swap_room.battery_types}
        yield None
        if self._listed is None or self._listed[0] != basis:
            self._listed = basis, (yield from self._long_lists(contents))
        batteries, schedule = self._listed[1]
        tasks = yield from self._list("tasks", payloads.Task, contents.tasks())
        stock, chargers = {}, {}
        for kind in site.swap_room.battery_types:
            trucks = {"queue": queues[kind.name], "undoable": contents.undoable(kind)}
            stock[kind.name] = view(payloads.StockView, contents.stock(kind) | trucks, kind.name)
            yield None
        for name, charger in room.chargers.items():
            chargers[name] = view(payloads.ChargerView, contents.charger(charger), name)
            yield None
        self._known = known
        yield payloads.Views.model_construct(
            site=view(payloads.SiteView, contents.site(self._observing)),
            stock=stock,
            chargers=chargers,
            batteries=view(payloads.BatteriesView, batteries),
            trucks=view(payloads.TrucksView, {"trucks": trucks_parked}),
            schedule=view(payloads.ScheduleView, schedule),
            tasks=view(payloads.TasksView, {"tasks": tasks}),
            alarms=view(payloads.AlarmsView, alarms),
            energy=view(payloads.EnergyView, energy),
        )

    def _long_lists(self, contents: Contents) -> Generator[None, None, tuple[Fields, Fields]]:
        """Build the fields of the batteries and schedule views, in steps.

        In a large room these take longest.
        """
        batteries = yield from self._list("batteries", payloads.BatteryView, contents.batteries())
        charges = yield from self._list("charges", payloads.ChargeView, contents.charges())
        expected = yield from self._list("expected", payloads.ChargeView, contents.expected())
        return {"batteries": batteries}, {**contents.schedule(), "charges": charges, "expected": expected}

    def _list(
        self, name: str, kind: type[_Item], rows: Iterable[Fields]
    ) -> Generator[None, None, list[_Item]]:
        """Build a list of payload items from `rows`, yielding after each.

        Rows that are unchanged since the last list of this `name` reuse their objects, which saves validation
        and garbage collection.
        """
        before, known, items = self._items.get(name, {}), {}, []
        for fields in rows:
            values = tuple(fields.values())
            known[values] = item = before.get(values) or kind(**fields)
            items.append(item)
            yield
        self._items[name] = known
        return items

    def _alarms(self, troubles: list[Trouble], updated: Any) -> Fields:
        texts = {(code, subject): text for code, subject, text in troubles}
        self._alarmed_since = {key: self._alarmed_since.get(key, updated) for key in texts}
        return {
            "alarms": [
                {
                    "code": code,
                    "subject": subject,
                    "severity": "critical" if code in CRITICAL else "warning",
                    "text": text,
                    "since": self._alarmed_since[code, subject],
                }
                for (code, subject), text in sorted(
                    texts.items(), key=lambda item: item[0][0] not in CRITICAL
                )
            ]
        }
