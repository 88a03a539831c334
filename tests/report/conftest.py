import os
import shutil
from pathlib import Path

import pytest


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    path = os.environ.get("LDTA_BROWSER") or next(
        filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None
    )
    if not path:
        (pytest.fail if os.environ.get("LDTA_REQUIRE_ALL") else pytest.skip)("no Chromium was found; set LDTA_BROWSER")
    with sync_playwright() as playwright:
        options = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]
        yield playwright.chromium.launch(executable_path=path, args=options)


@pytest.fixture
def visit(browser):
    """Opens a file, and fails the test on any error in it, or any request for something else."""
    context, events = browser.new_context(offline=True), []

    def opened(path):
        page = context.new_page()
        page.on("pageerror", lambda error: events.append(error))
        page.on("request", lambda request: request.url.startswith(("file:", "data:")) or events.append(request.url))
        page.goto(Path(path).resolve().as_uri())
        return page

    yield opened
    context.close()
    assert not events
