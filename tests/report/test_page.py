import os
import shutil

import pytest
from playwright.sync_api import sync_playwright

from ldta_lightning import LDTADataModule
from ldta_lightning.report import write_report
from tests.helpers import fit

MARKUP = "</script><script>window.hacked=1</script><img src=x onerror='window.hacked=1'><!-- {{7*7}} &amp;"


@pytest.fixture
def page(stories, tmp_path):
    browser = os.environ.get("LDTA_BROWSER") or next(
        filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None
    )
    if not browser:
        (pytest.fail if os.environ.get("LDTA_REQUIRE_ALL") else pytest.skip)("no Chromium was found; set LDTA_BROWSER")
    table = {
        "id": [f"<b>{i}</b>" for i in range(200)],
        "text": [f"{MARKUP} <u>word</u> {text}" for text in stories["text"]],
    }
    data = LDTADataModule(table, tokenizer=str.split)
    write_report(fit(data, tree={"<i>one</i>": [0, 1], "two": [2, 3]}), "report.html", data, title="<h2>Title</h2>")
    with sync_playwright() as playwright:
        options = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]
        page = playwright.chromium.launch(executable_path=browser, args=options).new_context(offline=True).new_page()
        events = []
        page.on("pageerror", lambda error: events.append(error))
        page.on("request", lambda request: request.url.startswith(("file:", "data:")) or events.append(request.url))
        page.goto((tmp_path / "report.html").as_uri())
        yield page
        assert not events


def test_the_report_in_a_browser(page):
    assert page.inner_text("h1") == "<h2>Title</h2>" and "<i>one</i>" in page.inner_text("#tree")
    assert MARKUP in page.inner_text("#documents") and "<b>" in page.inner_text("#documents")
    assert page.evaluate("window.hacked") is None and page.locator("img, i, u").count() == 0

    visible = page.locator("#tree li:visible")
    assert visible.count() == 6
    page.locator("button.toggle").first.click()
    assert visible.count() == 4
    page.click("#fold")
    assert visible.count() == 2
    page.click("#unfold")
    assert visible.count() == 6

    page.fill("#search", "GUIT")
    page.locator("#found button").first.click()
    page.locator("#relevance").fill("0")
    assert "guitar" in page.inner_text("#words") and "<u>" not in page.locator("#words li").first.inner_text()
    page.fill("#search", "<u>")
    assert "<u>word</u>" in page.inner_text("#found")
    page.hover("#correlations", position={"x": 3, "y": 3})
    assert page.inner_text("#pair").endswith("1.000")
    assert page.locator("#convergence polyline").count() == 1

    page.set_viewport_size({"width": 340, "height": 640})
    assert page.evaluate("document.documentElement.scrollWidth") <= 340
