"""Every payload that the daemon publishes."""

from typing import Any, Literal

from pydantic import AwareDatetime, BaseModel, ConfigDict, SerializerFunctionWrapHandler, model_serializer


class View(BaseModel):
    """The base of all outgoing payloads and their parts, which are immutable."""

    model_config = ConfigDict(frozen=True, use_attribute_docstrings=True)


class Topic(View):
    """The base of the payloads that are published as retained MQTT topics."""

    updated: AwareDatetime
    """When the content last changed."""


class Reply(View):
    """The daemon's answer to one event: whether it was accepted and, for a swap, the advice to the driver.

    Keys that have no value are left out, except `id`.
    """

    id: str | int | None = None
    ok: bool
    error: str | None = None
    warning: str | None = None
    take: str | None = None
    """The battery to take. If this is absent, the truck must wait."""
    take_from: str | None = None
    """The charger that holds the battery to take. If this is absent, the battery is in the rack."""
    put_on: str | None = None
    """The charger for the empty battery. If this is absent, the battery goes into the rack."""
    place: int | None = None
    """For a truck that must wait: its place in its type's queue, from 1."""
    wait_until: AwareDatetime | None = None
    """When a battery should be ready for the waiting truck. Absent if none is expected."""
    from_board: dict[str, Any] | None = None
    """For an event entered on the board: the event and its `kind`, which MQTT clients have not seen."""

    def payload(self) -> dict[str, object]:
        """Return the reply as a JSON-ready dictionary, without the keys that are None, except `id`."""
        return {"id": self.id, **self.model_dump(mode="json", exclude_none=True)}


Role = Literal["driver", "supervisor"]


class NeedsSupervisor(Reply):
    """The board's reply that refuses an event which needs the supervisor's token, but had a driver's.

    Unlike other replies, it is neither stored nor published on MQTT.
    """


class QueuedTruck(View):
    """A truck that is waiting for a charged battery, and its place in the queue."""

    place: int
    truck: str | None
    since: AwareDatetime
    wait_until: AwareDatetime | None
    """When a battery should be ready for this truck, or null if none is expected."""


class UndoableSwap(View):
    """A recent swap that the `undo` command can still reverse."""

    event: str
    """The `id` of the arrival event that reported the swap."""
    time: AwareDatetime
    truck: str | None


class StockView(Topic):
    """The payload with one battery type's counts by state, its waiting trucks, and the next swap's advice."""

    ready: int
    resting: int
    charging: int
    waiting: int
    """Empty batteries whose charge has not begun."""
    doubtful: int = 0
    """Batteries whose state is in doubt. They are left out of the other counts until that is resolved."""
    trucks_waiting: int
    next_pick: str | None
    """The battery that the next truck should take."""
    next_pick_from: str | None
    """The charger that holds `next_pick`, or null if it is in the rack."""
    next_put_on: str | None
    """The charger for the next empty battery, or null for the rack."""
    next_ready: AwareDatetime | None
    """When the next battery will be ready.

    If none can be taken and `rest_required` is false, this is when the next will be full.
    """
    queue: list[QueuedTruck] = []
    """The first 100 of the waiting trucks."""
    undoable: list[UndoableSwap] = []
    """Which of the last five swaps `undo` can still reverse, newest first."""


Decision = Literal[
    "charging",
    "starting",
    "probing",
    "found_on",
    "idle",
    "not_due",
    "held",
    "inhibited",
    "unavailable",
    "awaiting_readings",
    "demand_target",
    "grid_limit",
    "power_reserved",
    "limit_too_low",
]
"""Why a charger is switched on or off.

On: a charge is `charging` or `starting`; it is `probing` for a battery that only current can show; or it is
a relay that was `found_on`, and may be charging an unknown battery.
Off: it is `idle`, with nothing to charge; its charge is `not_due`, `held` or `inhibited`; it is `unavailable`
(offline, faulty or out of service); or a due charge is `awaiting_readings` of chargers or the grid meter.
Off for lack of power: running charges fill the `demand_target` or the `grid_limit`; there is
`power_reserved` for chargers that are out of control; or the `limit_too_low` for this charge even alone.
"""


class ChargerView(Topic):
    """The payload with one charger's state, battery and power, and why it is switched on or off."""

    state: Literal["offline", "fault", "out_of_service", "empty", "connected", "charging", "complete"]
    battery: str | None
    power_kw: float | None
    """The measured power, or the profile's if the charger has no meter. Null while it is offline."""
    next_start: AwareDatetime | None
    decision: Decision | None = None
    """Why it is switched on or off. Null until the daemon has decided."""
    on_until: AwareDatetime | None = None
    """For a relay that was found on: until when it stays on for the unknown battery."""


Why = Literal[
    "truck_waits", "needed", "cheapest", "solar", "makes_room", "sat_too_long", "ordered", "check", "no_plan"
]
Reason = Literal["cheaper", "solar", "grid_limit", "no_charger", "held", "inhibited", "not_needed"]


class ChargeView(View):
    """One running or planned charge in the `schedule` payload: its battery, charger, times and reason."""

    battery: str | None
    type: str
    charger: str
    start: AwareDatetime
    end: AwareDatetime
    ready: AwareDatetime
    running: bool = False
    reason: Reason | None = None
    """Why a planned charge waits until `start`."""
    why: Why | None = None
    """Why a running charge started when it did."""


class BandView(View):
    """One time band of the `schedule` payload: its expected price, power in kW, and ready batteries.

    `load_kw` is the chargers' mean load, and `grid_kw` is the part of it that the grid gives. `solar_kw` is
    the solar power that is available to the chargers.
    """

    start: AwareDatetime
    end: AwareDatetime
    price_per_kwh: float
    solar_kw: float
    load_kw: float
    grid_kw: float
    ready: dict[str, float]
    """The expected ready stock of each type. Negative where trucks are expected to wait."""


class ScheduleView(Topic):
    """The payload with the current charging plan: its charges in clock times, its cost, and each band."""

    method: Literal["optimal", "greedy", "arrival"]
    status: Literal["optimal", "feasible"]
    mode: Literal["planned", "arrival"]
    cost: float | None
    """The plan's cost over the horizon: energy, expected waiting, and batteries left empty at the end."""
    lower_bound: float | None
    solve_seconds: float
    charges: list[ChargeView]
    """Running and planned charges of the batteries that are in the room."""
    expected: list[ChargeView]
    """Planned charges of batteries that have not yet arrived."""
    bands: list[BandView]


TaskKind = Literal["hand_over", "connect", "clear", "equalise", "water", "identify", "check", "count"]


class Task(View):
    """One open job for a person in the `tasks` payload. Its `kind` says what to do.

    `hand_over`: give `battery`, from `charger` or the rack, to the waiting `truck`.
    `connect`: put `battery`, now on `source` or in the rack, on `charger`; first take `clear` off it.
    `clear`: take `battery` off `charger`. `equalise`: set `charger` to equalise `battery`.
    `water`: water `battery`. `identify`: scan the unknown battery on `charger`.
    `check`: look at `battery`, on `charger` or in the rack, and answer with `set_state`.
    `count`: count the rack's batteries of `type`, and answer with `count`.
    """

    kind: TaskKind
    text: str
    battery: str | None = None
    type: str | None = None
    charger: str | None = None
    source: str | None = None
    truck: str | None = None
    clear: str | None = None
    due: AwareDatetime | None = None
    overdue: bool = False
    """True if the task has been open for so long that its charger is offered to other drivers."""


class TasksView(Topic):
    """The payload that lists the open jobs for people."""

    tasks: list[Task]
    """The open tasks, most urgent first."""


AlarmCode = Literal[
    "inhibit",
    "truck_waiting",
    "rush",
    "not_plugged_in",
    "truck_not_ready",
    "charger_offline",
    "charger_fault",
    "charger_stalled",
    "charger_problem",
    "charger_found_on",
    "unknown_battery",
    "battery_overdue",
    "battery_doubtful",
    "energy_unmetered",
    "wrong_pick",
    "not_rested",
    "deep_discharge",
    "battery_fading",
    "grid_limit",
    "power_reserved",
    "limit_too_low",
    "solar_silent",
    "meter_silent",
    "prices_bad",
    "prices_run_out",
    "forecast_bad",
    "planner_failed",
    "broker_offline",
    "topic_too_large",
    "board_failed",
    "notify_failing",
    "store_failing",
    "store_damaged",
    "clock_wrong",
    "site_file_bad",
    "event_flood",
    "token_bad",
]


class Alarm(View):
    """One active alarm in the `alarms` payload."""

    code: AlarmCode
    subject: str | None = None
    """The charger, battery, type or topic that it is about."""
    severity: Literal["critical", "warning"]
    text: str
    since: AwareDatetime


class AlarmsView(Topic):
    """The payload that lists the active alarms."""

    alarms: list[Alarm]
    """The active alarms, critical ones first."""


class EnergyView(Topic):
    """The payload with the present power in kW and price, and today's charging energy, cost and saving."""

    power_kw: float
    """The total power that the chargers draw."""
    solar_kw: float | None
    """The solar plant's output, or null without a recent reading."""
    grid_kw: float
    """The part of `power_kw` that the grid gives."""
    price_per_kwh: float
    currency: str
    energy_kwh: float
    """The chargers' energy today, up to the last full quarter hour. `cost` and `saving` cover the same."""
    cost: float
    saving: float | None
    """The estimated saving, compared with charging the same batteries on arrival."""


class BatteryView(View):
    """One battery in the `batteries` payload: its id, type, state and place."""

    id: str
    type: str
    state: Literal["on_truck", "waiting", "on_charger", "charging", "resting", "ready", "out_of_service"]
    labelled: bool
    """False if the daemon generated the id, so that people know the battery only by where it stands."""
    charger: str | None
    truck: str | None
    cycles: int
    reason: Reason | None
    """Why an empty battery is not charging."""
    why: Why | None = None
    """Why its running charge began when it did."""
    doubt: Literal["short_charge", "unseen", "reported", "left_unasked", "type", "unscanned"] | None = None
    """Why the battery's state is in doubt. The key is left out if there is no doubt."""
    guessed: bool = False
    """True if the id was inferred and no scan has confirmed it. The key is left out if false."""

    @model_serializer(mode="wrap")
    def _without_what_is_sure(self, serialize: SerializerFunctionWrapHandler) -> dict[str, Any]:
        fields: dict[str, Any] = serialize(self)
        return {key: value for key, value in fields.items() if value or key not in ("doubt", "guessed")}


class BatteriesView(Topic):
    """The payload that lists the batteries of the inventory."""

    batteries: list[BatteryView]


class TruckView(View):
    """One parked truck in the `trucks` payload: its charger, the state of its charge, and its deadline."""

    charger: str
    truck: str | None
    type: str
    state: Literal["waiting", "charging", "ready"]
    start: AwareDatetime | None
    """When its charge began or is planned to begin. Null if it is held, or cannot start."""
    ready_at: AwareDatetime | None
    """When it was full, or should be. Null if it is not expected to be."""
    needed_at: AwareDatetime | None
    top_up: bool
    assumed: bool
    """True if the charger has not shown the truck, which is listed because of the shifts or `in/parked`."""
    held: bool


class TrucksView(Topic):
    """The payload that lists the parked trucks."""

    trucks: list[TruckView]
    """The parked trucks, in the order of their chargers."""


class ParkingPlace(View):
    """A charger, and the truck that the site file says parks there."""

    charger: str
    truck: str


class SiteView(Topic):
    """The payload that describes the site to displays: its name, time zone, battery types and chargers.

    It also has the grid limit in force, which a command can change.
    """

    name: str
    timezone: str
    currency: str
    language: Literal["en", "es"]
    grid_limit_kw: float | None
    """The grid limit in force: the site file's, or a lower one from `set_limit`."""
    limit_until: AwareDatetime | None = None
    """When the limit from `set_limit` expires."""
    observing: bool
    """True if the daemon plans and advises, but switches nothing."""
    types: list[str]
    """The battery types that are swapped."""
    parked_types: list[str] = []
    """The battery types that are charged in parked trucks."""
    parking_places: list[ParkingPlace] = []
    """The chargers for which the site file names a truck."""
    chargers: dict[str, list[str]]
    """The types that fit each charger."""


class Views(View):
    """The payloads of all retained MQTT topics at one moment.

    A payload that has not changed since the previous snapshot is the same object, so `is` detects changes.
    """

    site: SiteView
    stock: dict[str, StockView]
    chargers: dict[str, ChargerView]
    batteries: BatteriesView
    trucks: TrucksView
    schedule: ScheduleView
    tasks: TasksView
    alarms: AlarmsView
    energy: EnergyView

    def by_topic(self) -> dict[str, Topic]:
        """Return the payloads keyed by MQTT topic, such as `stock/A`, without the site's prefix."""
        topics: dict[str, Topic] = {}
        for name, value in self:
            named = (
                {f"{name}/{key}": view for key, view in value.items()} if isinstance(value, dict) else None
            )
            topics.update({name: value} if named is None else named)
        return topics
