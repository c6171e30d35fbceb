"""From an empty installation to the list of what is wrong, with a real server and worker."""

import zipfile
from dataclasses import replace

from playwright.sync_api import expect

from app.demo.files import write_farm
from app.demo.spec import FarmSpec, Fault, FaultKind
from benchmarks.installation import Process
from tests.browsing import assert_accessible
from tests.web.visitors import PASSWORD


def test_an_empty_installation_leads_from_a_zip_to_what_is_wrong_with_no_date_typed(page, settings, tmp_path):
    spec = FarmSpec(turbines=3, days=80, training_days=64, trips_per_year=0)
    faults = (
        Fault(
            FaultKind.BEARING_HEATING, "WT01", "generator_rear_bearing_temperature", spec.train_until, 15, 3
        ),
        Fault(FaultKind.BEARING_HEATING, "WT03", "gearbox_bearing_temperature", spec.start, 14, 0),
    )
    with zipfile.ZipFile(archive := tmp_path / "north.zip", "w") as zipped:
        for file in write_farm(replace(spec, faults=faults), tmp_path / "files"):
            zipped.write(file, file.name)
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
        page.get_by_label("Files", exact=True).set_input_files(archive)
        page.get_by_role("button", name="Preview").click()
        page.get_by_role("button", name="Store").click()
        page.get_by_role("button", name="Review the farm").click(timeout=120_000)
        expect(page.get_by_role("progressbar")).to_be_visible()

        # From here on nothing is reloaded by hand: the page follows the worker.
        listed = page.locator("#review")
        expect(listed.get_by_text("The gravest first.")).to_be_visible(timeout=300_000)
        expect(listed.get_by_role("row", name="WT01")).to_contain_text(
            "Generator rear bearing is running hot"
        )
        expect(listed.get_by_role("row", name="WT03")).to_contain_text("hotter than on its peers")
        expect(listed.get_by_role("row", name="WT02")).to_have_count(0)
        assert_accessible(page)
        listed.get_by_role("link", name="from peers").click()
        expect(page.locator("#chart .js-plotly-plot")).to_be_visible()
        assert_accessible(page)
        page.goto("about:blank")  # before the server goes
