from datetime import timedelta

import pytest
from sqlalchemy import update

from app.alerts.handling import wake_due_alerts
from app.alerts.notifications import messages
from app.alerts.notifications.outbox import list_deliveries
from app.alerts.notifications.tables import TargetKind
from app.alerts.notifications.targets import create_target
from app.alerts.tables import Alert
from app.times import format_time, wall_clock
from tests.alerts.samples import add_alert

API = "/api/v1/alerts/1"


@pytest.fixture(autouse=True)
def alert_and_target(database):
    with database.writing() as session:
        add_alert(session, title="Hot bearing")
        create_target(session, name="hook", kind=TargetKind.WEBHOOK, url="http://127.0.0.1/")


def snooze(client, days):
    return client.put(f"{API}/snooze", json={"until": format_time(wall_clock() + timedelta(days=days))})


def test_a_snoozed_alert_leaves_the_inbox_and_comes_back_once_with_its_reference(client, database):
    client.post(f"{API}/acknowledge")
    client.put(f"{API}/reference", json={"reference": "WO-4711"})
    assert snooze(client, 30).json()["snoozed_until"]
    wake_due_alerts(database)
    assert "Hot bearing" not in (inbox := client.get("/alerts").text) and "1 snoozed alert" in inbox
    assert all(
        "Hot bearing" in client.get(f"/alerts?{query}").text for query in ("status=snoozed", "search=4711")
    )

    with database.writing() as session:
        session.execute(update(Alert).values(snoozed_until=wall_clock()))
    assert "Hot bearing" in client.get("/alerts").text
    wake_due_alerts(database)
    wake_due_alerts(database)
    alert = client.get(API).json()
    assert (alert["status"], alert["snoozed_until"], alert["reason"]) == (
        "new",
        None,
        "Its snooze has ended.",
    )
    with database.reading() as session:
        [sent] = list_deliveries(session)
    assert (sent.event, messages.webhook_payload(sent, "")["data"]["reference"]) == (
        "alert.reopened",
        "WO-4711",
    )
    assert "Reference: WO-4711" in messages.letter(sent, "").body


def test_a_snooze_needs_an_open_alert_and_a_time_to_come(client):
    assert [snooze(client, days).status_code for days in (-1, 800, 1)] == [422, 422, 200]
    assert client.post(f"{API}/close", json={"reason": "false_alarm"}).json()["snoozed_until"] is None
    assert snooze(client, 1).status_code == 409


def test_only_the_present_reference_is_found_and_it_is_no_formula_in_a_spreadsheet(client):
    for reference in ("WO-1", "=WO-2"):
        client.put(f"{API}/reference", json={"reference": reference})
    found = [
        client.get("/api/v1/alerts", params={"search": each}).json()["items"] for each in ("wo-1", "wo-2")
    ]
    assert [[each["reference"] for each in items] for items in found] == [[], ["=WO-2"]]
    assert '"\'=WO-2"' in client.get("/alerts?format=csv").text
