import contextlib

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.board.staged import Stage, staged_views
from tests.support.mosquitto import PATIENCE_S
from tests.support.paths import program

WALL_SCREEN = {"width": 1920, "height": 1080}
ANIMATION_SPEED = 100
"""A new button in a dialog ignores presses until its animation ends, which takes up to a second."""


@pytest.fixture
def stage():
    with Stage(names=["Board.Example.com"]) as stage:
        stage.show(staged_views())
        yield stage


# Playwright keeps an event loop running in this thread, so it must not outlive the module that uses it.
@pytest.fixture(scope="module")
def browser():
    # The headless shell is Chromium without the toolbars, which cost more to draw than the page does.
    path = program("chromium-headless-shell", "chromium", "chromium-browser")
    expect.set_options(timeout=PATIENCE_S * 1000)
    with sync_playwright() as playwright:
        no_gpu = ["--disable-gpu", "--disable-software-rasterizer"]
        browser = playwright.chromium.launch(executable_path=path, args=no_gpu)
        yield browser
        browser.close()


@pytest.fixture(scope="module")
def shared_page(browser):
    return _open_page(browser)


@pytest.fixture
def page(shared_page):
    """A blank page with empty storage. Tests share it, since a new one costs as much as a whole test."""
    with _checked(shared_page):
        yield shared_page
        shared_page.evaluate("location.protocol === 'http:' && localStorage.clear()")
        shared_page.goto("about:blank")
        shared_page.set_viewport_size(WALL_SCREEN)


@pytest.fixture
def own_page(browser):
    """A page for a test that installs a clock, a script or a route, which would outlast it in `page`."""
    page = _open_page(browser)
    with page.context, _checked(page):
        yield page


def _open_page(browser):
    """Open a page in a time zone that no test's site has."""
    context = browser.new_context(viewport=WALL_SCREEN, timezone_id="Pacific/Honolulu")
    page = context.new_page()
    context.new_cdp_session(page).send("Animation.setPlaybackRate", {"playbackRate": ANIMATION_SPEED})
    return page


@contextlib.contextmanager
def _checked(page):
    """Fail on a script error, an alert, or a breach of the content security policy."""
    faults = []
    listeners = {
        "pageerror": lambda error: faults.append(error),
        "dialog": lambda dialog: (faults.append(dialog.message), dialog.dismiss()),
        "console": lambda line: "Content Security Policy" in line.text and faults.append(line.text),
    }
    for event, listener in listeners.items():
        page.on(event, listener)
    yield
    page.evaluate("0")  # Playwright delivers events only during a call.
    for event, listener in listeners.items():
        page.remove_listener(event, listener)
    assert not faults
