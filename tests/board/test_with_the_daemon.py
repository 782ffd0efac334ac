"""The page in Chromium, against the real daemon."""

import json
from pathlib import Path

import pytest
from playwright.sync_api import expect

from tests.board.live import LiveRoom

HOSTILE = "<img src=x onerror=alert(1)>"
SPARES = {"A": ["A1", "A2", "A3"], "B": ["B1", "B2"], "D": ["D1", "D2", "D3"], "X": [HOSTILE, "=X2"]}


@pytest.fixture(scope="module")
def room(tmp_path_factory):
    """Each test keeps to a battery type of its own."""
    types = {name: f"profile_kwh = [8, 3]\nspares = {json.dumps(ids)}" for name, ids in SPARES.items()}
    with LiveRoom(tmp_path_factory.mktemp("room"), 6, types) as room:
        yield room


def advice(page, kind):
    return page.locator(f".kind[data-type={kind}] .take .big")


def test_a_swap_on_the_tablet_changes_the_advice_on_the_wall(page, own_page, room):
    wall = own_page
    wall.goto(room.url)
    expect(advice(wall, "A")).to_have_text("A1")
    page.goto(f"{room.url}#token={room.token}")
    page.get_by_role("link", name="Swap").click()
    page.locator("[data-type=A] .record").click()
    expect(page.locator("dialog .take")).to_contain_text("A1from the rack")
    expect(page.locator("dialog .put .big")).to_contain_text("C0")
    expect(advice(wall, "A")).to_have_text("A2")

    page.get_by_role("button", name="I took another").click()
    page.locator("dialog").get_by_role("button", name="A3").click()
    expect(advice(wall, "A")).to_have_text("A1")
    expect(wall.locator("[data-type=A] .count")).to_have_text("2")


def test_a_flat_battery_is_replaced_and_a_count_settles_the_doubt(page, room):
    page.goto(f"{room.url}#swap&token={room.token}")
    sheet, stock = page.locator("dialog"), page.locator("[data-type=D] .record")
    stock.click()
    expect(sheet.locator(".take .big")).to_have_text("D1")
    sheet.get_by_role("button", name="It is flat, or not there").click()
    expect(sheet.locator(".take .big")).to_have_text("D2")
    sheet.get_by_role("button", name="OK", exact=True).click()
    expect(stock).to_contain_text("1 in doubt")

    page.locator("summary", has_text="Type D").click()
    page.get_by_role("button", name="Count the rack").click()
    sheet.get_by_role("button", name="Charged: one more").click(click_count=3)  # D2 may still be there.
    sheet.get_by_role("button", name="Empty: one more").click()
    sheet.get_by_role("button", name="Send the count").click()
    expect(stock).to_contain_text("2 ready")
    expect(stock).not_to_contain_text("in doubt")


def test_an_action_fails_without_the_token_and_goes_through_with_it(page, room):
    page.goto(f"{room.url}#swap")
    page.locator("[data-type=B] .record").click()
    expect(page.locator("dialog")).to_contain_text("Nothing was recorded.")
    page.keyboard.type("guess\n")
    expect(page.locator("dialog")).to_contain_text("That token is wrong.")
    expect(page.locator("[data-type=B] .record")).to_contain_text("2 ready")
    page.keyboard.type(f"{room.token}\n")
    expect(page.locator("dialog .take .big")).to_have_text("B1")
    expect(page.locator("[data-type=B] .record")).to_contain_text("1 ready")


def test_a_name_that_looks_like_markup_is_text_everywhere(page, room):
    def shows_it(selector):
        expect(page.locator(selector).filter(has_text=HOSTILE).first).to_be_visible()
        assert page.locator("img").count() == 0

    page.goto(f"{room.url}#token={room.token}")
    expect(advice(page, "X")).to_have_text(HOSTILE)
    shows_it(".take")
    page.get_by_role("link", name="Swap").click()
    page.locator("[data-type=X] .record").click()
    shows_it("dialog .take")
    page.keyboard.type("=X2\n")
    expect(page.locator("dialog")).to_contain_text("Recorded as taken")

    page.goto(f"{room.url}#report")
    shows_it("td")
    with page.expect_download() as saved:
        page.get_by_role("link", name="Download CSV").click()
    assert "battery,'=X2,X," in Path(saved.value.path()).read_text()


def test_the_wall_says_when_the_daemon_is_gone_and_recovers_by_itself(own_page, room):
    own_page.clock.install()
    own_page.goto(room.url)
    expect(own_page.locator(".kind")).to_have_count(len(SPARES))
    room.kill()
    own_page.clock.fast_forward(8000)  # The page allows 7 seconds of silence.
    expect(own_page.get_by_role("alert")).to_contain_text("No connection")
    expect(own_page.locator("main")).to_have_css("opacity", "0.16")
    expect(own_page.locator("time")).to_have_count(0)
    room.start()
    expect(own_page.get_by_role("alert")).to_be_empty()
    expect(own_page.locator("main")).to_have_css("opacity", "1")
    expect(own_page.locator(".kind")).to_have_count(len(SPARES))
