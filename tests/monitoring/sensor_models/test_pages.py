import html
import re

from playwright.sync_api import expect
from sqlalchemy import delete

from app.monitoring.sensor_models.tables import SensorModelSet
from tests.browsing import assert_accessible, wait_for_charts
from tests.monitoring.sensor_models.farm import BEARING, firing_alerts

PAGE = "/turbines/1/sensor-models"


def test_an_analyst_goes_from_a_flag_to_its_hints_and_discards_a_model(page, serve, client):
    page.goto(serve(client.app) + PAGE)
    wait_for_charts(page)
    expect(page.locator(".heatmaplayer image")).to_be_visible()
    assert_accessible(page)

    flags = page.get_by_role("group", name="Flagged sensors")
    flags.get_by_role("row").filter(has_text=BEARING).get_by_role("link", name="hints").click()
    expect(page.get_by_role("group", name="Hints")).to_contain_text("Correlation")
    wait_for_charts(page)
    expect(page.locator(".scatterlayer .trace")).to_have_count(4)
    assert_accessible(page)

    address = page.url
    page.get_by_role("button", name="Discard this model").first.click()
    expect(page.get_by_role("button", name="Use this model again")).to_be_visible()
    expect(page.locator(".scatterlayer .trace")).to_have_count(3)
    assert page.url == address


def test_a_virtual_sensor_is_added_and_removed_and_its_name_stays_text(client):
    form = {"name": "<i>pumps", "parts": ["coolant_pump_a_current", "coolant_pump_b_current"]}
    form["csrf_token"] = re.search('name="csrf_token" value="(.*?)"', client.get(PAGE).text)[1]
    added = client.post(PAGE + "/virtual-sensors", data=form).text
    assert "&lt;i&gt;pumps</strong> = coolant_pump_a_current + coolant_pump_b_current" in added
    assert "None yet." in client.post(PAGE + "/virtual-sensors/remove", data=form).text


def test_an_alerts_page_shows_the_opinion_and_leads_to_its_hints(client):
    text = client.get(f"/alerts/{firing_alerts(client)[BEARING]['id']}/analysis").text
    assert "The sensor models agree" in text
    link = html.unescape(re.search('href="([^"]*)">See the models', text)[1])
    assert "above what the models expect" in client.get(link).text


def test_an_unscored_range_is_shown_as_not_assessed(client):
    unscored = {"start": "2025-03-02", "end": "2025-03-02T00:05"}
    assert "Not assessed" in client.get(PAGE, params=unscored).text
    assert "Nothing was assessed" in client.get(PAGE + "/sensor", params=unscored | {"name": BEARING}).text


def test_a_turbine_without_models_says_what_to_do(database, client):
    with database.writing() as session:
        session.execute(delete(SensorModelSet))
    assert "Train it first" in client.get(PAGE).text
