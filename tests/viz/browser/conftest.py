import os
from contextlib import ExitStack
from pathlib import Path

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.support import COMMAND
from tests.viz.browser.npm_assets import assets_at_hand
from tests.viz.browser.servers import CHROMIUM, OFFLINE, SOLARA, serving
from tests.viz.browser.visitor import Visitor

PATIENCE = 300_000  # milliseconds; a loaded machine may have to compile kernels meanwhile
SCREENS = {
    "projector": {"viewport": {"width": 1280, "height": 720}},
    "phone": {"viewport": {"width": 390, "height": 844}, "is_mobile": True, "has_touch": True},
}
expect.set_options(timeout=PATIENCE)


@pytest.fixture(scope="package")
def screens():
    """One browser profile for each screen, so that Solara's scripts are loaded once."""
    if not (CHROMIUM or os.environ.get("CI")):
        pytest.skip("Chromium is not installed")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=CHROMIUM, args=OFFLINE)
        yield {name: browser.new_context(**options) for name, options in SCREENS.items()}


@pytest.fixture(scope="package")
def assets():
    with assets_at_hand() as variables:
        yield variables


@pytest.fixture(scope="package")
def served(screens, assets):
    """The address of `mesa-sir serve`."""
    with serving(*COMMAND, "serve", "--no-open", **assets) as address:
        yield address


@pytest.fixture(scope="package")
def signs(tmp_path_factory):
    """The folder through which own_pages.py and the tests signal to each other."""
    return tmp_path_factory.mktemp("signs")


@pytest.fixture(scope="package")
def own(screens, assets, signs):
    """The address of own_pages.py."""
    pages = Path(__file__).with_name("own_pages.py")
    with serving(*SOLARA, pages, SIGNS=str(signs), **assets) as address:
        yield address


@pytest.fixture(params=SCREENS)
def screen(request):
    return request.param


@pytest.fixture
def open_tab(screens, screen):
    """Opens tabs, closes them after the test, and fails it if one of our scripts has failed."""
    errors = []

    def open_tab(address):
        page = tabs.enter_context(screens[screen].new_page())
        page.set_default_timeout(PATIENCE)
        page.on("pageerror", lambda error: errors.append(error.stack))
        page.goto(address)
        return Visitor(page)

    with ExitStack() as tabs:
        yield open_tab
    assert errors == []


@pytest.fixture
def visit(open_tab, served):
    """Opens the page with this query, and waits for its first picture."""
    return lambda query="": open_tab(f"{served}/?{query}").at_step(0)
