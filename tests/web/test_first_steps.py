"""From an empty installation to its first alert, with a real server and worker."""

import re
from dataclasses import replace
from datetime import timedelta

from playwright.sync_api import expect

from app.demo.files import write_farm
from app.demo.spec import FarmSpec, Fault, FaultKind
from benchmarks.installation import Process
from tests.browsing import assert_accessible
from tests.web.visitors import PASSWORD


def test_an_empty_installation_leads_through_upload_and_training_to_the_first_alert(page, settings, tmp_path):
    spec = FarmSpec(turbines=1, days=54, training_days=36)
    onset = spec.train_until + timedelta(days=5)
    fault = Fault(FaultKind.BEARING_HEATING, "WT01", "generator_rear_bearing_temperature", onset, 15.0, 3.0)
    files = write_farm(replace(spec, faults=(fault,)), tmp_path / "files")
    with Process(settings, "serve", "--port", 0) as server:
        page.goto(server.wait_for(r"one-time link: (\S+)\n"))
        page.get_by_label("Name").fill("admin")
        page.get_by_label("New password").fill(PASSWORD)
        page.get_by_label("The same again").fill(PASSWORD)
        page.get_by_role("button", name="Create and sign in").click()
        expect(page.get_by_text("Bring in your first farm")).to_be_visible()
        assert_accessible(page)

        page.get_by_role("link", name="Upload files").click()
        page.get_by_role("combobox", name="Farm").fill("North")
        page.get_by_label("Files", exact=True).set_input_files(files)
        page.get_by_role("button", name="Preview").click()
        page.get_by_role("button", name="Store").click()
        page.get_by_role("link", name="Train models").click()
        page.get_by_role("button", name="Train", exact=True).click()
        expect(page.get_by_role("progressbar")).to_be_visible()

        # From here on nothing is reloaded by hand: the pages follow the worker.
        page.get_by_role("link", name="See the farm's health").click(timeout=300_000)
        page.locator("#attention").get_by_role("link", name=re.compile(fault.sensor)).click(timeout=120_000)
        expect(page.get_by_role("heading", level=1)).to_have_text(
            "WT01: Generator rear bearing is running hot"
        )
        page.goto("about:blank")  # before the server goes
