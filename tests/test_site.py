"""The site that `make docs` builds: no warning, nothing from another host, and search offline."""

import os
import re
import shutil

import pytest
from playwright.sync_api import sync_playwright

from docs.site.public import NAMES
from tests.support import ROOT, python

pytestmark = [pytest.mark.manual, pytest.mark.xdist_group("site")]


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    python("-m", "sphinx", "-q", "-W", "-c", "docs/site", "docs", folder, cwd=ROOT)
    return folder


def test_the_reference_has_every_public_name(site):
    anchors = re.findall(r'id="(mesa_sir[\w.]+)"', (site / "api.html").read_text("utf-8"))
    assert {*NAMES, "mesa_sir.SIRModel.intervene", "mesa_sir.SIRModel.datacollector"} <= set(
        anchors
    )


def test_nothing_is_loaded_from_another_host(site):
    loading = r"""(src=|<link[^>]*href=|url\(|@import )["']?(https?:)?//"""
    for file in [*site.rglob("*.html"), *site.rglob("*.css")]:
        assert not re.search(loading, file.read_text("utf-8")), file.name


@pytest.mark.skipif(not (shutil.which("chromium") or os.getenv("CI")), reason="needs Chromium")
def test_search_works_from_the_disk(site):
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_context(offline=True).new_page()
        page.goto((site / "index.html").as_uri())
        page.get_by_placeholder("Search").fill("vaccinate")
        page.keyboard.press("Enter")
        page.locator("#search-results").get_by_role("link", name="mesa_sir.Vaccinate").click()
        page.wait_for_url("**/api.html#mesa_sir.Vaccinate")
        assert page.get_by_text("The share of the doses that work").is_visible()
