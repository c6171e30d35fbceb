"""The inbox's rows and counts."""

import csv
import io
import re
from datetime import timedelta
from html import unescape

import pytest
from fastapi.testclient import TestClient
from playwright.sync_api import expect

from app.alerts.inbox import read_inbox
from app.alerts.queries import AlertFilter, AlertOrder, list_alerts
from app.alerts.tables import Alert
from app.vocabulary import AlertKind, AlertState, AlertStatus, ClosingReason, Severity
from tests.alerts.samples import START, add_alert, add_turbine
from tests.conftest import application_for

CLOSED = {"status": AlertStatus.CLOSED, "closing_reason": ClosingReason.CONFIRMED_FAULT}
EVENT = {"group": "storm", "farm_wide": True, "kind": AlertKind.STANDSTILL, "energy_lost_mwh": 2.0}


def add_an_event_and_a_single_alert(database):
    with database.writing() as session:
        add_alert(session, turbine="T01", **EVENT, status=AlertStatus.ACKNOWLEDGED, assignee="Zoë")
        add_alert(session, turbine="T02", **EVENT, severity=Severity.CRITICAL)
        add_alert(session, turbine="T03", **EVENT, **CLOSED)
        add_alert(session, farm="South", turbine="S01", energy_lost_mwh=3.0)


def test_a_shared_row_is_led_by_its_gravest_alert_and_ranks_by_the_loss_that_it_shows(each_database):
    add_an_event_and_a_single_alert(each_database)
    is_open = AlertFilter(statuses=[AlertStatus.NEW, AlertStatus.ACKNOWLEDGED])
    with each_database.reading() as session:
        for length in (1, 50):
            inbox = read_inbox(session, is_open, order=AlertOrder.COSTLIEST, page=1, length=length)
            assert (inbox.row_count, inbox.alert_count) == (2, 3)
        assert [(row.lead.alert.id, row.energy_lost_mwh) for row in inbox.rows] == [(2, 4.0), (4, 3.0)]
        new = AlertFilter(statuses=[AlertStatus.NEW])
        rows = read_inbox(session, new, order=AlertOrder.COSTLIEST, page=1, length=50).rows
        assert [row.energy_lost_mwh for row in rows] == [3.0, 2.0]


@pytest.mark.parametrize(
    ("wanted", "ids"),
    [
        ({"search": "Standstill"}, [1, 2, 3]),
        ({"search": "south"}, [4]),
        ({"search": "south standstill"}, []),
        ({"assignee": "ZOË"}, [1]),
        ({"assignee": "Zo"}, []),
    ],
)
def test_a_kind_a_farm_and_an_assignee_are_found_in_any_letter_case(each_database, wanted, ids):
    add_an_event_and_a_single_alert(each_database)
    with each_database.reading() as session:
        assert sorted(each.alert.id for each in list_alerts(session, AlertFilter(**wanted))) == ids


def test_the_heading_counts_what_the_export_holds(database, client):
    add_an_event_and_a_single_alert(database)
    assert "3 open alerts" in client.get("/alerts").text
    assert len(list(csv.DictReader(io.StringIO(client.get("/alerts?format=csv").text)))) == 3


def test_the_overviews_further_alerts_are_in_the_list_that_it_leads_to(database, settings):
    with database.writing() as session:
        for number in range(5):
            add_alert(session, turbine=f"T{number}", **CLOSED)
            turbine = add_turbine(session, turbine=f"T{number}")
            turbine.first_stamp, turbine.last_stamp = START, START + timedelta(days=2)
        add_alert(session, state=AlertState.RESOLVED, ends_at=START + timedelta(days=1))
    client = TestClient(application_for(database, settings, open_access=True), base_url="http://localhost")
    link = re.search(r'href="([^"]*)">2 more alerts in the inbox', client.get("/farms").text)[1]
    assert set(re.findall(r'href="/alerts/(\d+)"', client.get(unescape(link)).text)) == set("12345")


@pytest.mark.parametrize("width", [1360, 390])
def test_a_shared_row_is_handled_like_any_other_and_a_colleagues_closing_stays(
    database, settings, page, serve, width
):
    add_an_event_and_a_single_alert(database)
    page.set_viewport_size({"width": width, "height": 700})
    page.goto(serve(application_for(database, settings, open_access=True)) + "/alerts?status=all")
    row = page.get_by_role("row").filter(has_text="3 turbines")
    expect(row).to_contain_text(re.compile(r"Closed: confirmed fault \(1\)\s*New \(1\)\s*Acknowledged \(1\)"))
    page.get_by_label("Select all on this page").check()
    page.get_by_label("Select alert 4").uncheck()
    page.get_by_label("What to do with the selected alerts").select_option("false_alarm")
    page.get_by_role("button", name="Apply to selected").click()
    expect(page.get_by_text("2 alerts closed. 1 alert had been closed already.")).to_be_visible()
    with database.reading() as session:
        reasons = [session.get(Alert, each).closing_reason for each in (1, 2, 3, 4)]
    assert reasons == ["false_alarm", "false_alarm", "confirmed_fault", None]


def test_a_filter_stays_within_a_group_and_back_shows_the_earlier_filter(database, settings, page, serve):
    add_an_event_and_a_single_alert(database)
    page.goto(serve(application_for(database, settings, open_access=True)) + "/alerts")
    page.get_by_role("link", name="2 turbines").click()
    page.get_by_label("Status").select_option("new")
    page.get_by_role("button", name="Filter").click()
    expect(page.locator("#alerts h2")).to_have_text("1 alert")
    page.go_back()
    expect(page.locator("#alerts h2")).to_have_text("2 open alerts")
    expect(page.get_by_label("Status")).to_have_value("open")


def test_the_action_is_in_sight_at_the_foot_of_a_long_list(database, settings, page, serve):
    with database.writing() as session:
        for _ in range(40):
            add_alert(session)
    page.goto(serve(application_for(database, settings, open_access=True)) + "/alerts")
    page.get_by_label("Select alert 1", exact=True).check()
    assert page.evaluate("scrollY") > 1000
    expect(page.get_by_role("button", name="Apply to selected")).to_be_in_viewport()
