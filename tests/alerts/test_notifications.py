import email
import email.policy
import socketserver
import threading
from datetime import timedelta

import pytest
from sqlalchemy import update
from standardwebhooks import Webhook

from app.alerts import handling
from app.alerts.changes import record_change
from app.alerts.notifications import outbox, sending, targets
from app.alerts.notifications.tables import Delivery, TargetKind
from app.alerts.tables import Alert, AlertEventKind
from app.errors import InvalidInputError
from app.times import wall_clock
from app.vocabulary import AlertState, Severity
from benchmarks.receiver import receiving
from tests.alerts.samples import START, add_alert, add_turbine
from tests.conftest import application_for
from tests.web.visitors import with_token

SITE = "https://rotorwatch.example.com"


@pytest.fixture
def receiver():
    with receiving() as started:
        yield started


def add_target(database, url, kind=TargetKind.WEBHOOK, name="hook", **filters):
    with database.writing() as session:
        return targets.create_target(session, name=name, kind=kind, url=url, **filters)


def raise_alert(database, **fields):
    with database.writing() as session:
        return add_alert(session, **{"raised_at": wall_clock()} | fields).id


def change(database, alert_id, happening, **fields):
    with database.writing() as session:
        alert = session.get(Alert, alert_id)
        for name, value in fields.items():
            setattr(alert, name, value)
        record_change(session, alert, happening)


def resolve(database, alert_id):
    change(
        database,
        alert_id,
        AlertEventKind.RESOLVED,
        state=AlertState.RESOLVED,
        ends_at=START + timedelta(hours=9),
    )


def send_all(database, *, later=False):
    with database.writing() as session:
        if later:
            session.execute(update(Delivery).values(due_at=wall_clock()))
        due = sending.due_targets(session)
    for target_id in due:
        while sending.send_next(database, target_id, base_url=SITE):
            pass


def delivery_log(database):
    with database.reading() as session:
        return outbox.list_deliveries(session)[::-1]


def test_a_webhook_is_signed_and_carries_the_alert(database, receiver):
    target = add_target(database, receiver.url)
    raise_alert(database)
    send_all(database)
    (message,) = receiver.received
    payload = Webhook(target.secret).verify(message.body, message.headers)
    assert (payload["type"], payload["id"]) == ("alert.raised", message.headers["webhook-id"])
    assert (payload["data"]["turbine"], payload["data"]["url"]) == ("T01", f"{SITE}/alerts/1")


def test_a_failed_message_is_sent_again_later_with_the_same_id_and_is_not_overtaken(each_database, receiver):
    add_target(each_database, receiver.url)
    resolve(each_database, raise_alert(each_database))
    receiver.statuses = [503]
    send_all(each_database)
    send_all(each_database)
    assert [(each.state, each.outcome) for each in delivery_log(each_database)] == [
        ("pending", "HTTP 503"),
        ("pending", ""),
    ]
    send_all(each_database, later=True)
    first, again, all_clear = (message.payload for message in receiver.received)
    assert first == again and first["data"]["state"] == "firing"
    assert all_clear["type"] == "alert.resolved" and all_clear["id"] != first["id"]


def test_a_group_that_forms_while_a_message_is_on_its_way_does_not_change_its_next_copy(
    each_database, receiver, monkeypatch
):
    add_target(each_database, receiver.url)
    first, post = raise_alert(each_database), sending._post
    receiver.statuses = [503]

    def post_as_a_group_forms(*arguments):
        monkeypatch.setattr(sending, "_post", post)
        change(each_database, first, None, group="storm")
        raise_alert(each_database, group="storm")
        return post(*arguments)

    monkeypatch.setattr(sending, "_post", post_as_a_group_forms)
    send_all(each_database)
    with each_database.writing() as session:
        outbox.send_again(session, 1)
    send_all(each_database)
    refused, accepted = receiver.received
    assert refused.body == accepted.body


def test_a_message_is_given_up_after_the_last_attempt(database, receiver):
    add_target(database, receiver.url)
    raise_alert(database)
    with database.writing() as session:
        session.execute(update(Delivery).values(attempts=sending.MAX_ATTEMPTS - 1))
    receiver.statuses = [500]
    send_all(database)
    assert [each.state for each in delivery_log(database)] == ["failed"]


@pytest.mark.parametrize("kind", [TargetKind.WEBHOOK, TargetKind.APPRISE])
def test_a_redirect_is_not_followed(database, receiver, kind):
    url = (
        receiver.url.replace("http", "json") + "?redirect=yes" if kind is TargetKind.APPRISE else receiver.url
    )
    add_target(database, url, kind)
    raise_alert(database)
    receiver.statuses = [307]
    send_all(database)
    assert [message.path for message in receiver.received] == ["/hook"]
    (delivery,) = delivery_log(database)
    assert delivery.state == "pending" and "307" in delivery.outcome


def test_targets_hear_only_of_their_farm_and_severity(database, receiver):
    with database.writing() as session:
        south = add_turbine(session, farm="South").farm_id
    add_target(database, receiver.url + "/south", name="south", farm_id=south)
    add_target(database, receiver.url + "/critical", name="critical", min_severity=Severity.CRITICAL)
    resolve(database, raise_alert(database))
    worsening = raise_alert(database)
    change(database, worsening, AlertEventKind.ESCALATED, severity=Severity.CRITICAL)
    resolve(database, worsening)
    raise_alert(database, farm="South")
    send_all(database)
    assert sorted(
        (each.path, each.payload["type"], each.payload["data"]["id"]) for each in receiver.received
    ) == [
        ("/hook/critical", "alert.escalated", 2),
        ("/hook/critical", "alert.resolved", 2),
        ("/hook/south", "alert.raised", 3),
    ]


def test_old_alerts_notes_and_changes_that_were_rolled_back_send_nothing(database, receiver):
    add_target(database, receiver.url)
    old = raise_alert(database, starts_at=START - timedelta(days=30), raised_at=START - timedelta(days=29))
    resolve(database, old)
    with database.writing() as session:
        handling.comment(session, session.get(Alert, old), author="ops", text="Seen")
    with pytest.raises(ZeroDivisionError), database.writing() as session:
        add_alert(session, raised_at=wall_clock()).id / 0
    assert delivery_log(database) == []


def test_whoever_heard_that_an_alert_is_over_hears_that_it_fires_again(database, receiver):
    add_target(database, receiver.url, min_severity=Severity.CRITICAL)
    resolve(database, alert_id := raise_alert(database, severity=Severity.CRITICAL))
    again = {"state": AlertState.FIRING, "ends_at": None, "raised_at": START, "severity": Severity.WARNING}
    change(database, alert_id, AlertEventKind.REOPENED, **again)
    send_all(database)
    assert [each.payload["type"] for each in receiver.received] == [
        "alert.raised",
        "alert.resolved",
        "alert.reopened",
    ]


def test_the_alertmanager_payload_keeps_its_fingerprint_until_resolved(database, receiver):
    add_target(database, receiver.url, TargetKind.ALERTMANAGER)
    resolve(database, raise_alert(database))
    send_all(database)
    firing, resolved = (message.payload for message in receiver.received)
    assert (firing["version"], firing["status"], resolved["status"]) == ("4", "firing", "resolved")
    (first,), (second,) = firing["alerts"], resolved["alerts"]
    assert (first["startsAt"], first["endsAt"]) == ("2024-03-01T00:00:00Z", "0001-01-01T00:00:00Z")
    assert (second["endsAt"], second["fingerprint"]) == ("2024-03-01T09:00:00Z", first["fingerprint"])
    assert first["labels"]["turbine"] == "T01"


def test_mail_arrives_with_a_sensors_name_as_plain_text(database):
    mails = []

    class Smtp(socketserver.StreamRequestHandler):
        def handle(self):
            self.wfile.write(b"220 ready\r\n")
            for line in self.rfile:
                if line.upper().startswith(b"DATA"):
                    self.wfile.write(b"354 go on\r\n")
                    text = b"".join(iter(self.rfile.readline, b".\r\n"))
                    mails.append(email.message_from_bytes(text, policy=email.policy.default))
                self.wfile.write(b"250 ok\r\n")

    with socketserver.TCPServer(("127.0.0.1", 0), Smtp) as server:
        threading.Thread(target=server.handle_request, daemon=True).start()
        url = f"mailto://127.0.0.1:{server.server_address[1]}?from=rotorwatch@example.com&to=ops@example.com"
        add_target(database, url, TargetKind.APPRISE)
        raise_alert(database, summary="<b>oil</b>\nBcc: x@example.com is 9 °C above normal")
        send_all(database)
    (mail,) = mails
    assert mail["subject"] == "[Warning] North T01: <b>oil</b> Bcc: x@example.com is 9 °C above normal"
    assert mail["bcc"] is None
    assert mail.get_content_type() == "text/plain"
    assert f"{SITE}/alerts/1" in mail.get_body(("plain",)).get_content()


@pytest.mark.parametrize(
    ("kind", "url"), [("webhook", "ftp://localhost/x"), ("webhook", "http://[x"), ("apprise", "x://y")]
)
def test_an_unusable_url_is_refused(database, kind, url):
    with pytest.raises(InvalidInputError, match="URL"):
        add_target(database, url, TargetKind(kind))


def test_an_administrator_adds_tests_and_pauses_a_target_through_the_api(database, settings, receiver):
    admin = with_token(application_for(database, settings), "admin")
    created = admin.post("/api/v1/notification-targets", json={"name": "cmms", "url": receiver.url}).json()
    admin.post("/api/v1/notification-targets/1/test")
    send_all(database)
    (message,) = receiver.received
    assert Webhook(created["secret"]).verify(message.body, message.headers)["type"] == "test"
    assert admin.get("/api/v1/deliveries").json()["items"][0]["state"] == "delivered"
    paused = admin.patch("/api/v1/notification-targets/1", json={"enabled": False})
    assert paused.json()["enabled"] is False
    assert "/hook" not in paused.text + admin.get("/api/v1/audit").text


def test_a_receiver_is_left_alone_for_as_long_as_it_asks_and_for_good_when_it_is_gone(database, receiver):
    receiver.statuses, receiver.retry_after = [429, 410], "900"
    add_target(database, receiver.url)
    raise_alert(database)
    send_all(database)
    [waiting] = delivery_log(database)
    assert waiting.due_at - waiting.attempted_at == timedelta(seconds=900)
    send_all(database, later=True)
    assert [(each.state, each.attempts) for each in delivery_log(database)] == [("failed", 2)]


def test_each_alert_is_an_instance_of_its_own_to_an_alertmanager_receiver(database, receiver):
    add_target(database, receiver.url, TargetKind.ALERTMANAGER)
    raise_alert(database)
    raise_alert(database)
    send_all(database)
    assert len({each.payload["alerts"][0]["labels"]["instance"] for each in receiver.received}) == 2
