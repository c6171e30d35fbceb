import html
import re

import numpy as np
import pytest
from playwright.sync_api import expect

from app.fleet.tables import Farm, Sensor, StatusCode, StatusEvent
from app.jobs.kinds import Task
from app.jobs.tables import Job, JobState
from app.jobs.uploads import import_uploaded
from app.web.pages import upload
from tests.browsing import assert_accessible, wait_for_charts
from tests.conftest import application_for
from tests.fleet.samples import log, signals
from tests.web.visitors import signed_in

MARKUP = "<b>x<i>%{y}"


@pytest.fixture
def url(serve, database, settings):
    return serve(application_for(database, settings, open_access=True))


def test_an_upload_is_previewed_corrected_and_only_then_stored(page, url, site):
    page.goto(f"{url}/upload")
    page.get_by_label("Farm").fill("north")
    files = [site.write("Time,Channel 1\n03/04/2024 00:00,1.5\n"), site.write(log((0, 10, 7, "Fault")))]
    page.get_by_label("Files").set_input_files(files)
    assert_accessible(page)
    page.get_by_role("button", name="Preview").click()
    expect(page.get_by_role("alert")).to_contain_text("03/04/2024")
    page.get_by_label("Dates such as").select_option("True")
    page.get_by_label(f"Turbine of {files[0].name}").fill("A")
    page.get_by_role("button", name="Check again").click()
    expect(page.get_by_text("3 Apr 2024, 00:00")).to_be_visible()
    assert_accessible(page)
    page.get_by_label("Time zone").fill("Europe/Paris")
    page.get_by_label("Role of Channel 1").select_option("power")
    page.get_by_role("button", name="Store").click()
    expect(page.get_by_text("3 Apr 2024, 00:00 CEST")).to_be_visible()
    assert site.rows(Farm) == []
    page.get_by_label("Mode of 7").select_option("maintenance")
    page.get_by_role("button", name="Store").click()
    expect(page.get_by_role("link", name="Open the farm")).to_be_visible()
    assert site.export() == "timestamp,Channel 1\n2024-04-02T22:00:00Z,1.5\n"
    assert (site.rows(Sensor)[0].corrections, site.rows(StatusCode)[0].mode) == (
        {"role": "power"},
        "maintenance",
    )


def test_a_file_read_as_the_wrong_kind_is_put_right_and_the_next_needs_nothing(page, url, site):
    def preview(first):
        page.goto(f"{url}/upload")
        page.get_by_label("Farm").fill("north")
        page.get_by_label("Files").set_input_files(site.write(signals(first=first, Nr=[701, 702, 701])))
        page.get_by_role("button", name="Preview").click()

    preview(0)
    expect(page.get_by_text("signals, 3 rows read")).to_be_visible()
    page.get_by_label("Kind of table").select_option("status_log")
    page.get_by_role("button", name="Check again").click()
    expect(page.get_by_role("alert")).to_contain_text("Mark its code or message under “Columns”")
    page.get_by_role("combobox", name="Nr").select_option("code")
    page.get_by_role("button", name="Check again").click()
    expect(page.get_by_text("status log, 3 rows read")).to_be_visible()
    assert_accessible(page)
    page.get_by_role("button", name="Store").click()
    expect(page.get_by_role("link", name="Open the farm")).to_be_visible()
    preview(3)
    expect(page.get_by_text("Read as was stated for an earlier file")).to_be_visible()
    page.get_by_role("button", name="Store").click()
    expect(page.get_by_role("link", name="Open the farm")).to_be_visible()
    assert (site.rows(Sensor), len(site.rows(StatusEvent))) == ([], 6)


def test_an_admin_converts_a_unit_and_deletes_a_span_and_an_analyst_may_not(site, database, settings):
    site.load(signals(oil_temp=[50, 51]))
    site.load(signals(first=2, oil_temp=[325.15, 326.15]))
    application = application_for(database, settings)
    admin, analyst = signed_in(application, "admin"), signed_in(application, "analyst")
    offer = admin.get("/farms/1/settings/sensor-breaks").text
    fields = dict(re.findall(r'type="hidden" name="(\w+)" value="([^"]*)"', offer))
    for path, form in (("convert-sensor", fields), ("delete-span", {"end": "2024-03-01T00:10"})):
        assert analyst.post(f"/farms/1/settings/{path}", data=form).status_code == 403
        assert admin.post(f"/farms/1/settings/{path}", data=form).status_code == 303
    assert site.values() == {"oil_temp": [51, 52, 53]}


def test_a_large_farm_is_searched_for_breaks_in_steps_and_gets_one_offer_for_all(site, client, monkeypatch):
    monkeypatch.setattr("app.web.pages.mending._SENSORS_AT_ONCE", 1)
    for turbine, later in (("A", [325.15, 326.15]), ("B", [52, 53]), ("C", [325.15, 326.15])):
        site.load(signals(turbine=turbine, oil_temp=[50, 51]))
        site.load(signals(turbine=turbine, first=2, oil_temp=later))
    text, steps = client.get("/farms/1/settings/sensors").text, 0
    while following := re.search('data-fragment="([^"]*)"', text):
        text, steps = client.get(html.unescape(following[1])).text, steps + 1
    assert steps == 3 and text.count("oil_temp jumps by 273") == 1 and ">A, C, from" in text


def test_a_large_upload_waits_for_a_worker(client, site, settings, monkeypatch):
    monkeypatch.setattr(upload, "WAITABLE_BYTES", 0)
    waiting = client.post("/upload", data={"farm": "north"}, files={"files": ("a.csv", signals(x=[1]))})
    assert "No worker is running" in waiting.text
    [job] = site.rows(Job)
    import_uploaded(Task(site.database, settings, job.id, None, None, job.arguments, "", lambda *_: None))
    with site.database.writing() as session:
        session.get(Job, job.id).state = JobState.DONE
    assert "would get 1 new value" in client.get(waiting.url).text


def test_settings_are_edited_in_place_and_an_import_is_reverted(page, url, site):
    site.load(signals(**{MARKUP: [1], "y": [2]}), log((0, 10, 7, "Fault")))
    site.load(signals(y=[3]))
    page.set_viewport_size({"width": 390, "height": 800})
    page.on("dialog", lambda dialog: dialog.accept())

    def visit(name):
        page.get_by_role("main").get_by_role("link", name=name, exact=True).click()
        page.wait_for_load_state()
        assert_accessible(page)

    def save(notice):
        page.get_by_role("button", name=re.compile("Save|Revert")).click()
        expect(page.get_by_text(notice)).to_be_visible()

    page.goto(f"{url}/farms/1/settings/sensors")
    assert_accessible(page)
    page.get_by_label(f"Use in models of {MARKUP}").select_option("True")
    page.get_by_label("Unit of y").fill("bar")
    save("Saved 2 sensors")
    visit("Status codes")
    page.get_by_label("Mode of 7").select_option("notice")
    save("Saved 1 code")
    visit("Imports")
    save("Reverted")
    visit("Farm")
    page.get_by_label("Time zone").fill("Europe/Oslo")
    save("Saved.")
    visit("Turbines")
    visit("A")
    page.get_by_label("Rated power").fill("2050")
    save("Saved turbine")
    sensors = {sensor.name: (sensor.excluded, sensor.corrections) for sensor in site.rows(Sensor)}
    assert sensors == {MARKUP: (True, {}), "y": (False, {"unit": "bar"})}
    assert (site.modes(1), site.values()["y"], site.turbine().rated_power_kw) == (".", [2], 2050)
    assert site.rows(Farm)[0].timezone == "Europe/Oslo"


def test_the_explorer_draws_each_view_and_fetches_finer_data_on_a_zoom(page, url, site):
    wind = np.random.default_rng(0).uniform(3, 12, 4000).round(1)
    site.load(*(signals(name, wind_speed=wind, active_power=wind**3, **{MARKUP: wind}) for name in "AB"))
    page.goto(f"{url}/farms/1/explorer")
    page.get_by_role("checkbox", name=MARKUP).check()
    expect(page.locator(".annotation-text").filter(has_text=MARKUP)).to_be_visible()
    assert_accessible(page)
    box = page.locator(".nsewdrag").first.bounding_box()
    page.mouse.move(box["x"] + 100, box["y"] + 50)
    page.mouse.down()
    page.mouse.move(box["x"] + 160, box["y"] + 50, steps=3)
    page.mouse.up()
    expect(page).to_have_url(re.compile("start=2024-03-0"))
    wait_for_charts(page)
    first, second = page.evaluate("document.querySelector('.plot').calcdata[0].slice(0, 2).map(({x}) => x)")
    assert second - first == 600_000
    with page.expect_download() as download:
        page.get_by_role("link", name="CSV").click()
    lines = download.value.path().read_text().splitlines()
    assert (lines[0], 100 < len(lines) < 1000) == (f"turbine,timestamp,active_power,{MARKUP}", True)
    for view, shown in (("Scatter", ".point"), ("Power curve", ".js-line"), ("Coverage", ".hm image")):
        page.get_by_role("link", name=view).click()
        expect(page.get_by_role("figure", name=view).locator(shown).first).to_be_attached()
    assert_accessible(page)
