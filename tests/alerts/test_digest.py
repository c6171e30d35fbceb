from datetime import UTC, datetime, timedelta

import pytest
from sqlalchemy import update

from app.alerts.notifications import digest, outbox, targets
from app.alerts.notifications.tables import DigestPeriod, TargetKind
from app.alerts.tables import Alert, AlertEvent
from app.vocabulary import Severity
from tests.alerts.samples import add_alert

SATURDAY_NOON = datetime(2024, 3, 2, 12, tzinfo=UTC)


@pytest.mark.parametrize(("period", "hours_until_due"), [(DigestPeriod.DAILY, 18), (DigestPeriod.WEEKLY, 42)])
def test_info_waits_for_the_morning_and_is_told_once(each_database, monkeypatch, period, hours_until_due):
    def sent_after(hours):
        monkeypatch.setattr(digest, "wall_clock", lambda: SATURDAY_NOON + timedelta(hours=hours))
        digest.send_due_digests(each_database)
        with each_database.reading() as session:
            return [each.notice["body"] for each in outbox.list_deliveries(session)]

    with each_database.writing() as session:
        targets.create_target(
            session, name="hook", kind=TargetKind.WEBHOOK, url="http://127.0.0.1:9/", digest=period
        )
    assert sent_after(0) == []
    with each_database.writing() as session:
        add_alert(session, severity=Severity.INFO, title="Gearbox oil is running cooler than usual")
        add_alert(session, ends_at=SATURDAY_NOON - timedelta(days=90))  # history that was filled in
        session.execute(update(AlertEvent).values(created_at=SATURDAY_NOON + timedelta(hours=1)))
        session.execute(update(Alert).values(updated_at=SATURDAY_NOON + timedelta(hours=1)))
    assert sent_after(hours_until_due - 0.1) == []
    told = ["[Info] North T01: Gearbox oil is running cooler than usual (alert 1)"]
    assert sent_after(hours_until_due) == sent_after(hours_until_due + 1) == sent_after(400) == told
