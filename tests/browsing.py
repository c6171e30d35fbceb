"""Fixtures for tests in a real browser, against a real server on loopback."""

import os
import shutil
import socket
import threading
import time
from contextlib import ExitStack, contextmanager
from urllib.parse import urlsplit

import pytest
import uvicorn
from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect, sync_playwright

PATIENCE_MS = int(os.environ.get("ROTORWATCH_TEST_PATIENCE_MS", 120_000))
BROWSER_ZONE = "America/St_Johns"  # neither UTC nor a test farm's, and it changes its clocks on other days
NO_OTHER_HOSTS = "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"
NO_OPTIMISING = (
    "--js-flags=--max-optimized-bytecode-size=0 --no-maglev"  # no page lives long enough to repay it
)
# The headless shell is Chromium without its own windows and services, and takes a third less processor time.
BROWSERS = ("chromium-headless-shell", "chromium", "chromium-browser", "google-chrome")
_SERIOUS_VIOLATIONS = """async () => (await axe.run({ resultTypes: ["violations"] })).violations
  .filter(({ impact }) => ["serious", "critical"].includes(impact))
  .map(({ id, nodes }) => [id, nodes.slice(0, 3).map(({ html }) => html.slice(0, 200))])"""


@contextmanager
def serving(application):
    with socket.create_server(("127.0.0.1", 0)) as listener:
        server = uvicorn.Server(uvicorn.Config(application, log_level="warning"))
        thread = threading.Thread(target=server.run, args=([listener],), daemon=True)
        thread.start()
        while not server.started:
            assert thread.is_alive(), "The server did not start"
            time.sleep(0.01)
        try:
            yield f"http://127.0.0.1:{listener.getsockname()[1]}"
        finally:
            server.should_exit = True
            thread.join()


@pytest.fixture
def serve():
    """`serve(application)` gives the address of a server that lasts as long as the test."""
    with ExitStack() as servers:
        yield lambda application: servers.enter_context(serving(application))


@pytest.fixture(scope="module")
def browser():
    """Not for the whole session: Playwright keeps an event loop running, which other tests must not meet."""
    from tests.conftest import unavailable

    found = filter(None, map(shutil.which, BROWSERS))
    if (executable := next(found, None)) is None:
        unavailable("Install Chromium to run the browser tests.")
    expect.set_options(timeout=PATIENCE_MS)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(
            executable_path=executable, args=[NO_OTHER_HOSTS, NO_OPTIMISING, "--disable-gpu"]
        )


@pytest.fixture
def page(browser, serve):
    """Fails the test on a console error or an outside request. Clear `page.problems` of those that a test expects."""
    context = browser.new_context(
        viewport={"width": 1360, "height": 900}, reduced_motion="reduce", timezone_id=BROWSER_ZONE
    )
    context.set_default_timeout(PATIENCE_MS)
    page = context.new_page()
    page.problems = problems = []

    def watch(request):
        if urlsplit(request.url).hostname not in ("127.0.0.1", None):
            problems.append(f"Outside request: {request.url}")

    context.on("request", watch)  # intercepting instead would turn off the cache, and plotly.js is large
    page.on("console", lambda message: message.type == "error" and problems.append(message.text))
    page.on("pageerror", lambda error: problems.append(str(error)))
    yield page
    context.close()
    assert problems == []


def wait_for_charts(page):
    page.wait_for_function("() => !document.querySelector('[aria-busy=true]')", polling=20)


def assert_accessible(page):
    """axe-core finds nothing serious, and nothing makes the page scroll sideways."""
    wait_for_charts(page)
    page.evaluate(Axe().axe_script)
    assert page.evaluate(_SERIOUS_VIOLATIONS) == [], page.url
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth"), page.url
