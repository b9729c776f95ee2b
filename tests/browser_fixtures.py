"""Headless Chromium, and a network whose every name is awkward. For a module's `pytest_plugins`."""

import shutil

import pyarrow as pa
import pytest
from browsing import ODD_COLUMN, ODD_IDS, ODD_TAGS, ODD_VALUES

import reachdb


@pytest.fixture(scope="session")
def odd_db(tmp_path_factory):
    """The n-th odd id alone influences 9 - n fans, under both tags."""
    edges = [
        {"source": id, "target": f"fan {at}-{fan}", "tag": tag, "prob": 0.5}
        for at, id in enumerate(ODD_IDS)
        for fan in range(9 - at)
        for tag in ODD_TAGS
    ]
    ids = dict.fromkeys([*ODD_IDS, *(edge["target"] for edge in edges)])
    nodes = [{"node": id, ODD_COLUMN: ODD_VALUES[at % 2]} for at, id in enumerate(ids)]
    with reachdb.connect(tmp_path_factory.mktemp("odd") / "<i>odd 'db'") as db:
        db.ingest(edges=pa.Table.from_pylist(edges), nodes=pa.Table.from_pylist(nodes))
        yield db


@pytest.fixture(scope="module")
def browser():
    """For a module only, since Playwright keeps an event loop running on this thread meanwhile."""
    program = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if program is None:
        pytest.skip("there is no browser: these tests need chromium on the PATH")
    from playwright.sync_api import sync_playwright

    offline = "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"
    thrifty = ["--disable-gpu", "--disable-site-isolation-trials", "--renderer-process-limit=1"]
    with sync_playwright() as playwright:
        chromium = playwright.chromium.launch(executable_path=program, args=[offline, *thrifty])
        yield chromium
        chromium.close()


@pytest.fixture(scope="module")
def watched_tab(browser):
    """A module's tests share it, since a new one costs more than most of them do."""
    tab, faults = browser.new_page(), []
    local = ("file:", "http://127.0.0.1:", "blob:", "data:")
    tab.set_default_timeout(60_000)  # the first request may have to compile kernels
    tab.on("pageerror", faults.append)
    tab.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
    tab.on("request", lambda request: request.url.startswith(local) or faults.append(request.url))
    tab.on(
        "console", lambda message: "Content Security Policy" in message.text and faults.append(message.text)
    )
    return tab, faults


@pytest.fixture
def page(watched_tab):
    """A blank tab that may neither fail in a script, open a dialog, nor ask for anything from elsewhere."""
    tab, faults = watched_tab
    faults.clear()
    tab.set_viewport_size({"width": 1280, "height": 800})
    yield tab
    tab.goto("about:blank")
    tab.unroute_all()
    assert faults == []
