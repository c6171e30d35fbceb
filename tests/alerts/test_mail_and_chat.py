import ssl
import subprocess
import sys
import threading
from contextlib import contextmanager

import pytest
import trustme
from sqlalchemy import event

from app.alerts.notifications import sending
from app.alerts.notifications.apprise_services import send_letter
from app.alerts.notifications.messages import Letter
from app.alerts.notifications.tables import TargetKind
from benchmarks.mail_server import receiving_mail
from benchmarks.receiver import receiving
from tests.alerts.test_notifications import SITE, add_target, delivery_log, raise_alert, resolve, send_all
from tests.conftest import command_environment

ANN, BOB, CAT = "ann@example.com", "bob@example.com", "cat@example.com"


@pytest.fixture
def mail():
    with receiving_mail() as server:
        yield server


def are_all_clears(mails):
    return ["resolved" in each["subject"].lower() for each in mails]


def test_an_address_that_is_refused_for_good_costs_the_others_nothing(database, mail):
    mail.refusals[BOB] = "550 No such user"
    add_target(database, mail.url(ANN, BOB) + f"&cc={CAT}", TargetKind.APPRISE)
    resolve(database, raise_alert(database))
    for _ in range(4):
        send_all(database, later=True)
    assert are_all_clears(mail.mails_to(ANN)) == are_all_clears(mail.mails_to(CAT)) == [False, True]
    assert mail.mails_to(ANN)[0]["from"].addresses[0].addr_spec == "rotorwatch@example.com"
    for delivery in delivery_log(database):
        assert (delivery.state, delivery.attempts) == ("failed", 1)
        assert delivery.outcome == f"{BOB} was refused: 550 No such user. It has reached 2 others."


def test_an_address_that_is_put_off_gets_its_messages_later_and_in_order(each_database, mail):
    mail.refusals[BOB] = "452 Mailbox full"
    add_target(each_database, mail.url(ANN, BOB), TargetKind.APPRISE)
    resolve(each_database, raise_alert(each_database))
    send_all(each_database)
    mail.refusals.clear()
    send_all(each_database)  # the warning is not due again yet, and the all-clear must not pass it
    assert (are_all_clears(mail.mails_to(ANN)), mail.mails_to(BOB)) == ([False, True], [])
    send_all(each_database, later=True)
    assert are_all_clears(mail.mails_to(ANN)) == are_all_clears(mail.mails_to(BOB)) == [False, True]


def test_a_wrong_password_is_called_that(database, mail):
    add_target(database, mail.url(ANN, BOB, login="ops:hunter2@"), TargetKind.APPRISE)
    raise_alert(database)
    send_all(database)
    (delivery,) = delivery_log(database)
    assert delivery.outcome.startswith("The server refused the user name or password: 535")
    assert "hunter2" not in delivery.outcome


def test_teams_gets_a_link_that_works_and_text_that_stays_text(monkeypatch):
    import requests

    with receiving() as teams:
        post = requests.post
        monkeypatch.setattr(requests, "post", lambda _url, **options: post(teams.url, **options))
        letter = Letter(
            "T_01", f"Gen_Bear_Temp is [hot](x) *now*\n\n{SITE}/alerts/1\nNotification 1", "warning"
        )
        sent = send_letter(
            "workflows://127.0.0.1/flow/signature",
            letter,
            base_url=SITE,
            attachments={},
            reached=(),
            only=None,
        )
    assert sent.problems == []
    blocks = teams.received[0].payload["attachments"][0]["content"]["body"]
    title, body = (block["text"] for block in blocks if "text" in block)
    assert title == "T_01"
    assert (
        body
        == f"Gen_Bear_Temp is \\[hot\\](x) \\*now\\*\n\n[Open in Rotorwatch]({SITE}/alerts/1)\nNotification 1"
    )


def test_a_message_is_not_sent_again_because_the_disk_was_too_full_to_note_it(database, monkeypatch):
    @contextmanager
    def failing_twice():
        failures = [OSError(28, "No space left on device")] * 2

        def fail(*_arguments):
            if failures:
                raise failures.pop()

        event.listen(database.engine, "commit", fail)
        yield failures

    monkeypatch.setattr("app.database.outages.RETRY_SECONDS", 0.01)
    with receiving() as receiver:
        target = add_target(database, receiver.url)
        raise_alert(database)
        with failing_twice() as left:
            assert sending.send_next(database, target.id, base_url=SITE, stopping=threading.Event())
    assert (left, len(receiver.received), delivery_log(database)[0].state) == ([], 1, "delivered")


def test_a_receiver_whose_authority_the_system_trusts_is_reached(database, settings, tmp_path):
    authority, context = trustme.CA(), ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    authority.issue_cert("127.0.0.1").configure_cert(context)
    authority.cert_pem.write_to_path(tmp_path / "authority.pem")
    with receiving(context) as receiver:
        add_target(database, receiver.url)
        raise_alert(database)
        script = (
            "from app.alerts.notifications import sending; from app.database.connection import open_database; "
            "import app.schema; sending.trust_system_certificates(); sending.send_next(open_database(), 1, base_url='')"
        )
        environment = command_environment(settings) | {"SSL_CERT_FILE": str(tmp_path / "authority.pem")}
        subprocess.run([sys.executable, "-c", script], env=environment, check=True)
    assert [each.outcome for each in delivery_log(database)] == ["HTTP 200"]


def test_a_mailbox_that_is_full_after_the_text_keeps_the_mail_from_nobody_else(database, mail):
    mail.refusals_after_data[ANN] = "552 Mailbox full"
    add_target(database, mail.url(ANN, BOB), TargetKind.APPRISE)
    raise_alert(database)
    send_all(database)
    send_all(database, later=True)
    assert len(mail.mails_to(BOB)) == 1 and f"{ANN}: 552 Mailbox full" in delivery_log(database)[0].outcome


@pytest.mark.parametrize(
    "url",
    [
        "sendgrid://key:me@example.com/{}/{}?cc={}",
        "mailgun://me@example.com/key/{}/{}?cc={}",
        "o365://me@example.com/tenant/ab-cd/secret/{}/{}?cc={}",
    ],
)
def test_a_mail_service_gives_each_address_one_copy(url, monkeypatch):
    addressed = []

    def note(service, *_):
        addressed.extend(
            each if isinstance(each, str) else each[1] for each in [*service.targets, *service.cc]
        )

    monkeypatch.setattr("app.alerts.notifications.apprise_services._notify", note)
    send_letter(url.format(ANN, BOB, CAT), None, base_url=SITE, attachments={}, reached=(), only=None)
    assert sorted(addressed) == [ANN, BOB, CAT]
