"""The page in Chromium, on staged views."""

import json
import re
import threading
from typing import get_args
from urllib.parse import quote

from playwright.sync_api import expect

from controller.protocol.entries import WaitCause
from controller.protocol.events import CommandName
from controller.protocol.payloads import AlarmCode, BatteryView, ChargerView, Reason, Reply, Task, Why
from tests.board.staged import TOKEN, staged_views
from tests.support.mosquitto import wait_until
from tests.support.paths import ROOT

STATIC = ROOT / "controller/board/static"
SPILLING = """() => [...document.querySelectorAll("html, main, .fit, .kind, .sign, aside ul, footer div")]
    .filter((box) => box.scrollWidth > box.clientWidth + 1 || box.scrollHeight > box.clientHeight + 1)
    .map((box) => `${box.tagName}.${box.className}`)"""


def visit(page, stage, view, **views):
    stage.show(staged_views(**views))
    page.goto(f"{stage.url}#{view}&token={quote(TOKEN)}")
    expect(page.locator("h1")).to_contain_text("North dock")


def wording(language):
    table = re.search(r"export default (\{.*\});", (STATIC / f"{language}.js").read_text(), re.DOTALL)[1]
    return json.loads(re.sub(r",\s*\}$", "}", re.sub(r"^  (\w+):", r'"\1":', table, flags=re.MULTILINE)))


def test_both_languages_word_every_code():
    english, spanish = wording("en"), wording("es")
    blanks = [
        {key: set(re.findall(r"\{\w+\}", str(text))) for key, text in words.items()}
        for words in (english, spanish)
    ]
    assert blanks[0] == blanks[1]
    codes = {
        "alarm": AlarmCode,
        "remedy": AlarmCode,
        "reason": Reason,
        "why": Why,
        "cause": WaitCause,
        "charger_state": ChargerView.model_fields["state"].annotation,
        "battery_state": BatteryView.model_fields["state"].annotation,
    }
    assert {f"{group}.{code}" for group, kind in codes.items() for code in get_args(kind)} <= set(english)
    doubts, _ = get_args(BatteryView.model_fields["doubt"].annotation)
    assert {f"doubt.{code}" for code in get_args(doubts)} <= set(english)
    assert all(f"do.{name}" in english or f"did.{name}" in english for name in get_args(CommandName))
    scripts = "".join(file.read_text() for file in STATIC.glob("*.js"))
    assert set(re.findall(r'(?:say|phrase)\("([\w.]+)"', scripts)) <= set(english)


def test_the_wall_never_scrolls_and_cuts_nothing_short(page, stage):
    visit(page, stage, "wall&lang=es")
    for types, chargers, stretch in [
        (1, 6, 1),
        (2, 6, 16),
        (3, 24, 1),
        (6, 60, 4),
        (10, 120, 16),
        (10, 120, 1),
    ]:
        views = staged_views(types, chargers, trouble=types > 1, name=lambda name, n=stretch: name * n)
        stage.show(views)
        expect(page.locator(".kind").last).to_have_attribute("data-type", views.site.types[-1])
        assert page.evaluate(SPILLING) == [], (types, stretch)
    sizes = page.locator(".take .big span").evaluate_all(
        "all => all.map((e) => getComputedStyle(e).fontSize)"
    )
    assert min(float(size.removesuffix("px")) for size in sizes) >= 56
    more = page.locator(".tasks .more").inner_text()
    assert page.locator(".tasks .item").count() + int(re.search(r"\d+", more)[0]) == 120


def test_the_chargers_give_the_tasks_only_the_room_that_they_need(page, stage):
    page.goto(stage.url)
    for tasks, shown in [(2, "C36"), (3, "12 Charging")]:
        views, troubled = staged_views(2, 36), staged_views(2, 36, trouble=True)
        connect = troubled.tasks.tasks[1]
        views.tasks.tasks[:] = [connect] * tasks
        views.alarms.alarms[:] = troubled.alarms.alarms[1:2]
        stage.show(views)
        expect(page.locator(".tasks .item")).to_have_count(tasks)
        expect(page.locator(".chargers")).to_contain_text(shown)
        assert page.evaluate(SPILLING) == []


def test_an_alarm_says_what_to_do_and_a_doubt_without_a_task_is_explained(page, stage):
    views, troubled = staged_views(), staged_views(trouble=True)
    views.tasks.tasks.clear()
    views.stock["A"] = troubled.stock["A"]
    views.alarms.alarms[:] = [alarm for alarm in troubled.alarms.alarms if alarm.code == "charger_offline"]
    stage.show(views)
    for view, language in [("wall", "en"), ("swap", "es")]:
        page.goto(f"{stage.url}#{view}&lang={language}")
        expect(page.locator(".alarms")).to_contain_text(wording(language)["remedy.charger_offline"])
        expect(page.locator(".tasks")).to_contain_text(wording(language)["tasks.none_in_doubt"])


def test_no_view_is_wider_than_a_phone(page, stage):
    page.set_viewport_size({"width": 360, "height": 740})
    for view in ("wall", "swap", "plan"):
        visit(page, stage, f"{view}&lang=es", types=10, chargers=30, trouble=True)
        expect(page.locator("body")).to_have_class(view)
        assert page.evaluate("document.documentElement.scrollWidth") == 360, view


def test_made_up_ids_are_never_shown(page, stage):
    visit(page, stage, "wall", types=3, chargers=9, labelled=False, trouble=True)
    expect(page.locator("[data-type=A] .take")).to_contain_text("TAKE FROMC01")
    expect(page.locator("[data-type=B] .wait")).to_contain_text("WAITfor your turn")
    expect(page.locator("[data-type=C] .take")).to_contain_text("Rackthe longest rested")
    for view in ("Swap", "Plan", "Wall"):
        page.get_by_role("link", name=view).click()
        expect(page.locator("body")).to_have_class(view.lower())
        assert not re.search(r"B0\d\d|undefined|null|NaN", page.locator("main").text_content()), view


def test_the_plan_gives_reasons_in_the_sites_time_and_either_language(page, stage):
    visit(page, stage, "plan", types=1, chargers=9)
    assert page.url.endswith("/#plan")
    expect(page.locator("time")).to_have_text("Wed 18:20")
    expect(page.locator(".held .item", has_text="B008")).to_contain_text("cheaper from 22:00")
    expect(page.locator(".chart .bar")).to_have_count(6)
    expect(page.locator(".chart")).to_contain_text("€0.20")
    page.get_by_role("button", name="Español").click()
    expect(page.locator(".held .item", has_text="B008")).to_contain_text("más barato desde 22:00")


def test_a_resting_battery_does_not_look_ready(page, stage):
    visit(page, stage, "swap")
    expect(page.locator(".chargers [data-key=C01]")).to_contain_text("Charged")
    views = staged_views()
    views.batteries.batteries[0] = views.batteries.batteries[0].model_copy(update={"state": "resting"})
    stage.show(views)
    expect(page.locator(".chargers [data-key=C01]")).to_contain_text("Resting")


def test_a_charger_that_is_done_with_an_empty_or_unknown_battery_does_not_look_ready(page, stage):
    visit(page, stage, "swap")
    views = staged_views()
    views.batteries.batteries[0] = views.batteries.batteries[0].model_copy(update={"state": "on_charger"})
    views.chargers["C02"] = views.chargers["C02"].model_copy(update={"battery": None})
    views.tasks.tasks.append(Task(kind="identify", text="-", charger="C02"))
    stage.show(views)
    expect(page.locator(".chargers [data-key=C01]")).to_contain_text("Waiting")
    expect(page.locator(".chargers [data-key=C02]")).to_contain_text("In doubt")


def test_a_stuck_controller_is_not_shown_as_good_advice(page, stage):
    stage.problem = "no round for 90 s"
    visit(page, stage, "wall")
    expect(page.get_by_role("alert")).to_contain_text("The controller is not working")
    expect(page.locator("main")).to_have_css("opacity", "0.16")


def test_a_connection_that_goes_silent_is_noticed_and_replaced(own_page, stage):
    own_page.clock.install()
    visit(own_page, stage, "wall")
    thaw = threading.Event()
    stage.loop.call_soon_threadsafe(thaw.wait, 60)
    with own_page.expect_request("**/page/views"):
        wait_until(
            lambda: (
                own_page.clock.run_for(8000) or "No connection" in own_page.get_by_role("alert").inner_text()
            )
        )
    expect(own_page.get_by_role("alert")).to_contain_text("Last update: Mar 12, 18:20")
    thaw.set()
    expect(own_page.get_by_role("alert")).to_be_empty()


def test_an_event_is_tried_again_under_the_same_id(page, stage):
    stage.outages, stage.reply = 1, Reply(ok=True, take="B001", take_from="C01")
    visit(page, stage, "swap")
    page.locator("[data-type=A] .record").click()
    expect(page.locator("dialog .take")).to_contain_text("B001from C01")
    first, second = stage.events
    assert first == second == ("arrival", {"id": first[1]["id"], "type": "A"})


def test_a_relay_that_was_found_on_says_until_when_and_can_be_switched_off(page, stage):
    visit(page, stage, "swap")
    views = staged_views()
    relay = views.chargers["C01"]
    found_on = relay.model_copy(update={"decision": "found_on", "on_until": relay.next_start})
    stage.show(views.model_copy(update={"chargers": {**views.chargers, "C01": found_on}}))
    page.locator(".tile[data-key=C01]").click()
    expect(page.locator("dialog")).to_contain_text(re.compile(r"found switched on; stays on until \d\d:\d\d"))
    page.get_by_role("button", name="switch it off").click()
    wait_until(lambda: page.wait_for_timeout(20) or stage.events)
    ((kind, fields),) = stage.events
    assert (kind, fields["command"], fields["charger"]) == ("command", "hold", "C01")


def test_buttons_and_scans_send_their_events(page, stage):
    def sent(kind, **fields):
        wait_until(lambda: page.wait_for_timeout(20) or stage.events)
        assert stage.events == [(kind, {"id": stage.events[0][1]["id"], **fields})]
        stage.events.clear()
        expect(page.locator("dialog h2")).to_contain_text(re.compile("ecorded"))
        page.keyboard.press("Escape")

    def press(name):
        page.locator("dialog").get_by_role("button", name=name).click()

    visit(page, stage, "swap", trouble=True)
    page.locator(".tasks .connect button").click()
    sent("connect", battery="B002", charger="C02")
    page.locator(".tasks .water button").click()
    sent("command", command="watered", battery="B005")
    page.locator(".tile[data-key=C03]").click()
    press("Charge now")
    sent("command", command="charge_now", charger="C03")
    page.keyboard.type("B001\n")
    sent("pick", battery="B001")
    page.keyboard.type("T 9\n")
    press("A truck")
    page.keyboard.type("new/1")
    page.keyboard.press("Tab")
    press("An empty battery, type B")
    sent("arrival", type="B", battery="new/1", truck="T 9")
    page.keyboard.type("C04\n")
    sent("connect", battery="new/1", charger="C04")
