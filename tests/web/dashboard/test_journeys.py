import re
from dataclasses import replace
from datetime import timedelta

import pytest
from playwright.sync_api import expect

from app.demo.simulation import simulate_turbine
from app.imports.importing import file_source, run_import
from app.ingest.results import ReadOptions
from app.monitoring.scoring.score import score_turbine
from app.vocabulary import Severity
from tests.alerts.samples import add_alert
from tests.browsing import assert_accessible, wait_for_charts
from tests.web.dashboard.marked_up_farm import (
    BEARING,
    FARM,
    HEALTHY,
    HEATING,
    ONSET,
    SPEC,
    TURBINE,
    ZONE,
    firing_alert,
)
from tests.web.dashboard.pointing import drag_across


def test_two_clicks_lead_from_the_map_to_a_cause_and_the_alert_is_acknowledged_and_closed(page, site):
    page.goto(site)
    page.locator("#map").get_by_role("link", name=re.compile(f"^{TURBINE}: (Warning|Critical)")).click()
    page.get_by_role("link", name=BEARING).click()
    expect(page.locator(".shares li").first).to_contain_text(BEARING)
    expect(page.locator(".annotation-text").first).to_have_text(BEARING)

    page.get_by_label("Limit (°C)").fill("120")
    page.get_by_role("button", name="Set limit").click()
    expect(page.get_by_text(re.compile(r"limit of 120\s°C is reached in about \d+ days"))).to_be_visible()
    page.get_by_role("button", name="Acknowledge").click()
    expect(page.locator("#history")).to_contain_text("Acknowledged by demo")
    page.get_by_role("radio", name="False alarm").check()
    page.get_by_role("button", name="Close alert").click()
    expect(page.locator("#standing")).to_contain_text("Closed: false alarm")
    page.get_by_role("link", name=FARM).click()
    expect(page.locator("#attention")).not_to_contain_text(BEARING)


def test_a_dragged_window_is_explained_and_its_address_can_be_passed_on(page, site):
    page.goto(f"{site}/turbines/1")
    drag_across(page, 0.8, 0.98)
    sentence = page.locator("#explanation .sentence")
    expect(sentence).to_have_text(re.compile(rf"{re.escape(BEARING)} is 1\d °C above normal"))
    expect(page.locator("#timeline text").filter(has_text=BEARING)).to_have_count(1)
    said = sentence.inner_text()
    page.reload()
    expect(sentence).to_have_text(said)


def test_zooming_fetches_finer_data_and_going_back_undoes_it(page, site):
    def minutes_a_point():
        wait_for_charts(page)
        return page.evaluate(
            "(({_fullData: [{x}]}) => (Date.parse(x[1]) - Date.parse(x[0])) / 60000)(document.querySelector('.plot'))"
        )

    page.goto(f"{site}/turbines/1")
    assert minutes_a_point() == 50
    page.get_by_role("button", name="Drag to zoom").click()
    drag_across(page, 0.85, 0.95)
    assert minutes_a_point() == 10
    page.go_back()
    expect(page.get_by_label("Show from")).to_have_value(
        "2025-04-06T05:30"
    )  # midnight UTC, in the farm's zone
    with page.expect_response(re.compile("charts/timeline.*layer=bias")):
        page.get_by_role("button", name="ARCANA bias").click()


def test_the_map_replays_an_earlier_day_and_follows_new_alerts(page, site, database):
    page.clock.install()
    page.goto(f"{site}/farms/1")
    page.get_by_label(f"Date ({ZONE})").fill(str(ONSET.date() - timedelta(days=2)))
    expect(page.locator("#map .marker.normal")).to_have_count(2)
    page.get_by_role("button", name="Latest").click()
    expect(page.locator("#map .marker.normal")).to_have_count(0)
    expect(page.locator("#map .marker.unassessed")).to_have_count(1)
    with database.writing() as session:
        add_alert(session, farm=FARM, turbine="WT03", severity=Severity.CRITICAL, raised_at=SPEC.end)
    page.clock.fast_forward(16_000)
    expect(page.locator("#map").get_by_role("link", name="WT03: Critical")).to_be_visible()


@pytest.mark.parametrize(("width", "scheme"), [(1360, "light"), (390, "dark")])
def test_every_page_is_accessible_and_shows_markup_as_text(page, site, client, width, scheme):
    page.set_viewport_size({"width": width, "height": 900})
    page.emulate_media(color_scheme=scheme)
    paths = ["/farms", "/farms/1", "/alerts", "/farms/1/models", "/turbines/1", "/turbines/1/model"]
    paths += [
        *(f"/alerts/{firing_alert(client)['id']}{part}" for part in ("", "/analysis")),
        "/turbines/1/explanation?start=2025-04-25&end=2025-04-29",
    ]
    for path in paths:
        page.goto(site + path)
        assert_accessible(page)
        expect(page.locator("body")).to_contain_text(TURBINE)
        expect(page.locator("body :is(i, b, u, img[src=x])")).to_have_count(0)


def test_an_alert_is_closed_as_repaired_and_then_says_that_the_repair_worked(page, site, database, tmp_path):
    page.goto(f"{site}/alerts")
    page.get_by_role("link", name="bearing is running hot").click()
    expect(page.locator("#checks")).to_contain_text("General guidance")
    page.get_by_role("radio", name="Repaired").check()
    page.get_by_label("Closing note").fill("<b>New</b> bearing")
    page.get_by_role("button", name="Close alert").click()
    expect(page.locator("#repair")).to_contain_text("It is too early to tell")

    healthy = simulate_turbine(replace(HEALTHY, days=HEALTHY.days + 8), 0).signals[SPEC.end :]
    healthy.rename(columns={HEATING.sensor: BEARING}).to_csv(later := tmp_path / "later.csv")
    run_import(database, [file_source(later, ReadOptions(turbine=TURBINE))], farm=FARM)
    score_turbine(database, 1)
    page.locator("#repair").get_by_role("link", name="logbook").click()
    expect(page.get_by_role("row").nth(1)).to_contain_text("<b>New</b> bearing")
    assert_accessible(page)
    page.get_by_role("link", name="Did it work?").click()
    expect(page.locator("#repair")).to_contain_text("The repair worked")
    page.get_by_label("Repaired at").fill(f"{SPEC.end + timedelta(days=30):%Y-%m-%dT%H:%M}")
    page.get_by_role("button", name="Correct the time").click()
    expect(page.locator("#repair")).to_contain_text("data ends before it")
    page.get_by_role("button", name="Reopen").click()
    expect(page.locator("#history")).to_contain_text("is taken out of the logbook")
