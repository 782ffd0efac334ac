"""Parked trucks on the page, through the daemon's own intake, store and tokens."""

import json
import re
from urllib.parse import quote

import pytest
from playwright.sync_api import expect

from controller.protocol.payloads import TrucksView
from tests.board.benched import RecordedBoard
from tests.board.staged import NOW, fetch, later, staged_views
from tests.board.test_page import SPILLING
from tests.support.parked_evening import TABLES, park, parked_site

ABOUT_SWAPS = re.compile(r"swap|rack|spare|stock|batteries|cambio|estante|repuesto|baterías", re.IGNORECASE)


@pytest.fixture
def board(tmp_path):
    with RecordedBoard(tmp_path, *parked_site(), **TABLES) as board:
        board.play(park)
        yield board


def test_every_view_shows_the_trucks_and_nothing_about_swaps(page, board):
    board.visit(page, "wall")
    expect(page.locator(".parked-truck")).to_have_text(
        [
            re.compile(text)
            for text in (
                "T4 C4Not plugged in",
                "T3 C3On hold",
                "T1 C1Ready",
                r"T2 C2Chargingready 15:5\dneeded Wed 06:00",
                r"T5 C5Starts .*ready .*needed Wed 06:00",
                "T6 C6 · assumedStarts",
            )
        ]
    )
    expect(page.locator(".alarms")).to_contain_text("Truck not plugged in: T4 (C4)Plug it in.")
    assert page.evaluate(SPILLING) == []
    shown = {"wall": "T5", "swap": "T5", "plan": "T5", "history": "T1", "report": "T1"}
    for language in ("en", "es"):
        for view, text in shown.items():
            page.goto(f"{board.url}#{view}&lang={language}")
            expect(page.locator(f"body.{view} main")).to_contain_text(text)
            assert not ABOUT_SWAPS.findall(page.locator("body").inner_text()), (view, language)
    page.goto(f"{board.url}#plan")
    expect(page.locator(".bar.running")).to_have_count(1)
    expect(page.locator(".bar.planned")).to_have_count(2)
    expect(page.locator("line.needed")).to_have_count(5)


def test_charge_now_needs_a_supervisor_as_for_a_battery(page, board):
    board.visit(page, "swap", role="driver")
    truck = page.locator(".parked-truck", has_text="T5")
    truck.click()
    page.get_by_role("button", name="Charge now").click()
    expect(page.locator("dialog")).to_contain_text("This needs a supervisor")
    assert not board.bench.enabled["C5"]
    page.get_by_label("Token").fill(board.tokens["supervisor"])
    page.get_by_role("button", name="Unlock").last.click()
    expect(truck).to_contain_text("Charging")
    assert board.bench.enabled["C5"]


def test_a_truck_can_be_announced_through_the_board_and_is_counted_in_the_metrics(board):
    event = {"id": "1", "charger": "C5", "truck": "T9", "needed_at": "2026-03-11T04:00:00Z"}
    headers = {"authorization": f"Bearer {quote(board.tokens['driver'])}", "content_type": "application/json"}
    answer = fetch(f"{board.url}page/in/parked", "POST", json.dumps(event), **headers)
    assert json.loads(answer.body) == {"id": "1", "ok": True}
    board.play(lambda _bench: None)
    metrics = fetch(f"{board.url}metrics").body.decode()
    for sample in (
        'trucks_parked{state="waiting",type="Reach"} 3.0',
        'trucks_parked{state="charging",type="Reach"} 1.0',
        'trucks_assumed{type="Reach"} 1.0',
        'truck_needed_timestamp_seconds{charger="C5"} 1.7732016e+09',
        'alarms{code="not_plugged_in",severity="critical"} 1.0',
    ):
        assert f"chargeroom_{sample}\n" in metrics


@pytest.mark.parametrize(("types", "on_a_page"), [(0, 34), (3, 17), (10, 6)])
def test_two_hundred_trucks_take_turns_on_the_wall_and_all_show_on_a_phone(own_page, stage, types, on_a_page):
    views = staged_views(max(types, 1), 200)
    times = {"start": later(3), "ready_at": later(9), "needed_at": later(14)}
    facts = {"type": "P", "state": "waiting", "top_up": False, "assumed": True, "held": False, **times}
    trucks = [{"charger": name, "truck": f"Truck {name}", **facts} for name in views.chargers]
    site = views.site.model_copy(update={"parked_types": ["P"], "types": views.site.types[:types]})
    stage.show(views.model_copy(update={"site": site, "trucks": TrucksView(updated=NOW, trucks=trucks)}))
    own_page.add_init_script("performance.now = () => 0")
    own_page.goto(f"{stage.url}#wall&lang=es")
    expect(own_page.locator(".parked-truck")).to_have_count(on_a_page)
    expect(own_page.locator(".parked-heading")).to_contain_text("200 en espera")
    assert own_page.evaluate(SPILLING) == []
    if not types:
        own_page.set_viewport_size({"width": 390, "height": 844})
        expect(own_page.locator(".parked-truck")).to_have_count(200)


def test_one_type_above_the_trucks_fits_the_wall_and_a_phone_shows_three_alarms_whole(page, tmp_path):
    with RecordedBoard(tmp_path, *parked_site(swaps=True), **TABLES) as board:
        board.play(lambda bench: (bench.swap("X1"), park(bench), bench.swap("X2"), bench.arrive(truck="T9")))
        board.play(lambda bench: bench.wait(minutes=5))
        board.visit(page, "wall&lang=es")
        on_the_wall = page.evaluate(SPILLING)
        page.set_viewport_size({"width": 390, "height": 844})
        board.visit(page, "swap")
        expect(page.locator(".todo .alarms .item")).to_have_count(3)
        hidden = page.locator(".todo .alarms").evaluate("list => list.scrollHeight - list.clientHeight")
        assert (on_the_wall, hidden) == ([], 0)
