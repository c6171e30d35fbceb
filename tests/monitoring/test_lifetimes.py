"""What piles up is deleted once an administrator gives it a lifetime, and nothing that is still needed."""

import json
from datetime import timedelta

import pytest
from sqlalchemy import select, update

from app.accounts import audit
from app.accounts.tables import AuditEntry
from app.alerts.notifications import outbox
from app.alerts.notifications.tables import Attachment, Delivery, DeliveryState
from app.alerts.tables import AlertEventKind
from app.errors import ConflictError
from app.monitoring.scoring.checkpoints import CHECKPOINT_STEPS
from app.monitoring.tables import Checkpoint, ModelVersion, Origin, StoredBaseline, TurbineDay
from app.monitoring.training.models import activate
from app.monitoring.upkeep import lifetimes
from app.monitoring.upkeep.tables import RecordKind
from app.times import wall_clock
from app.vocabulary import STEP, AlertState, Severity
from tests.alerts.samples import START, add_alert, add_turbine
from tests.alerts.test_notifications import add_target, change, raise_alert, resolve
from tests.conftest import application_for, run_command
from tests.monitoring.small_farm import feed, findings, rows, score_due
from tests.web.visitors import signed_in, with_token

LONG_AGO = wall_clock() - timedelta(days=400)


def expire(database, **days):
    """Returns how many were deleted, which the preview must have said."""
    days = {RecordKind(kind): value for kind, value in days.items()}
    with database.writing() as session:
        said = {each.kind: each.expired for each in lifetimes.list_lifetimes(session, days) if each.expired}
        lifetimes.set_lifetimes(session, days)
    deleted = lifetimes.apply_lifetimes(database)
    assert deleted == said
    return deleted.total()


def stored(database, column):
    with database.reading() as session:
        return session.scalars(select(column).order_by(*column.class_.__table__.primary_key)).all()


def age_deliveries(database):
    with database.writing() as session:
        session.execute(update(Delivery).values(state=DeliveryState.DELIVERED, attempted_at=LONG_AGO))


def add_entries(database, *ages):
    with database.writing() as session:
        for days in ages:
            audit.record(session, actor="kim", action=str(days)).made_at = wall_clock() - timedelta(days)


def test_nothing_is_deleted_until_a_lifetime_is_set_and_then_all_of_several_batches(each_database):
    add_entries(each_database, 29, *[31] * 1001)
    assert not lifetimes.apply_lifetimes(each_database)
    assert expire(each_database, audit_entries=30) == 1001
    assert stored(each_database, AuditEntry.action) == ["29"]


def test_a_clock_that_jumps_years_ahead_deletes_nothing_young(database, monkeypatch):
    add_entries(database, 29, 29.99)
    assert expire(database, audit_entries=30) == 0
    monkeypatch.setattr(lifetimes, "wall_clock", lambda: wall_clock() + timedelta(days=3650))
    lifetimes.apply_lifetimes(database)
    assert stored(database, AuditEntry.action) == ["29"]


def test_whoever_heard_long_ago_that_an_alert_is_over_still_hears_that_it_fires_again(each_database):
    add_target(each_database, "http://127.0.0.1/", min_severity=Severity.CRITICAL)
    resolve(each_database, alert_id := raise_alert(each_database, severity=Severity.CRITICAL))
    age_deliveries(each_database)
    assert expire(each_database, deliveries=30) == 1
    again = {"state": AlertState.FIRING, "ends_at": None, "raised_at": START, "severity": Severity.WARNING}
    change(each_database, alert_id, AlertEventKind.REOPENED, **again)
    assert stored(each_database, Delivery.event) == ["alert.resolved", "alert.reopened"]


def test_a_message_that_waits_keeps_its_files_and_one_that_lost_them_is_not_sent_again(each_database):
    target, files = add_target(each_database, "http://127.0.0.1/"), {"a.html": b"1", "a.csv": b"2"}
    with each_database.writing() as session:
        sent, waiting = (
            outbox.send_notice(session, target, "report", title="", body="", attachments=files) for _ in "12"
        )
    age_deliveries(each_database)
    with each_database.writing() as session:
        outbox.send_again(session, waiting.id)
    assert expire(each_database, attachments=30) == 2
    with pytest.raises(ConflictError, match="lifetime"), each_database.writing() as session:
        outbox.send_again(session, sent.id)
    assert expire(each_database, deliveries=30) == 1
    assert stored(each_database, Attachment.delivery_id) == [waiting.id] * 2


def test_the_last_checkpoint_from_before_the_lifetime_stays(each_database):
    times = [START + number * CHECKPOINT_STEPS * STEP for number in range(6)]
    with each_database.writing() as session:
        for name, own in (("T01", times), ("T02", times[:2])):
            turbine = add_turbine(session, turbine=name)
            session.add_all(Checkpoint(turbine_id=turbine.id, at=at, lasting=True, state=b"") for at in own)
    assert expire(each_database, checkpoints=30) == 3  # the newest is 0 days old, and the third 56
    assert stored(each_database, Checkpoint.at) == [*times[3:], *times[:2]]


def test_a_correction_from_before_the_oldest_checkpoint_gives_the_same_alerts(
    open_copy, scored_home, tmp_path
):
    kept, thinned = open_copy(scored_home), open_copy(scored_home)
    for database in (kept, thinned):
        feed(database, tmp_path, "WT01", rows("WT01", 20, 40))
        score_due(database)
    with thinned.writing() as session:  # forty days hold too few lasting ones
        session.execute(update(Checkpoint).values(lasting=True))
    assert expire(thinned, checkpoints=1) > 0
    for database in (kept, thinned):
        feed(database, tmp_path, "WT01", rows("WT01", 30, 37, hot=(30, 37)))
        score_due(database)
    assert findings(thinned) == findings(kept) != findings(open_copy(scored_home))


def test_only_models_that_nothing_rests_on_are_deleted(each_database):
    uses = [
        "unused",
        "days",
        "alert",
        "baseline",
        "before_automatic",
        "automatic",
        "undone",
        "lately",
        "active",
        "newest",
    ]
    empty = {"periods": [], "sensors": [], "columns": [], "dropped": {}, "settings": {}, "validation": {}}
    same = {"trained_from": START, "trained_until": START, "retired_at": LONG_AGO, "arrays": b"", **empty}
    with each_database.writing() as session:
        turbine = add_turbine(session)
        versions = {
            use: ModelVersion(
                turbine_id=turbine.id, number=number, digest=use, active=use == "lately", **same
            )
            for number, use in enumerate(uses, 1)
        }
        session.add_all(versions.values())
        session.flush()
        activate(session, turbine, versions["active"].number)
        versions["automatic"].origin = versions["undone"].origin = Origin.OWN
        versions["undone"].undone = True
        add_alert(session, episode=f"{versions['alert'].id}:heat")
        counts = {"rows_present": 1, "rows_assessed": 1, "rows_anomalous": 0, "threshold": 1, "mode_rows": {}}
        day = {"turbine_id": turbine.id, "day": START.date(), "rows": b"", "heat": b"", **counts}
        session.add(TurbineDay(model_id=versions["days"].id, **day))
        baseline = {"component": "", "began_at": START, "cause": "", "outcome": "", "shifts": []}
        session.add(StoredBaseline(model_id=versions["baseline"].id, **baseline))
    expire(each_database, models=30)
    assert set(uses) - set(stored(each_database, ModelVersion.digest)) == {"unused", "undone"}


def test_the_api_previews_without_saving_and_records_who_saved(database, settings):
    add_entries(database, 100)
    application, address = application_for(database, settings), "/api/v1/lifetimes"
    admin = with_token(application, "admin")

    def entries(answer):
        return next(
            (each["days"], each["expired"]) for each in answer.json() if each["kind"] == "audit_entries"
        )

    assert entries(admin.get(address, params={"audit_entries": 90})) == (90, 1)
    assert entries(admin.get(address)) == (None, 0)
    assert with_token(application, "analyst").patch(address, json={"models": 1}).status_code == 403
    assert "14 to 36,500 days" in admin.patch(address, json={"audit_entries": 13}).json()["detail"]
    assert admin.patch(address, json={"alerts": 1}).status_code == 422
    assert admin.patch(address, json={"deliveries": True}).status_code == 422
    admin.patch(address, json={"audit_entries": 90})
    assert entries(admin.patch(address, json={"models": 1})) == entries(admin.get(address)) == (90, 1)
    assert entries(admin.patch(address, json={"audit_entries": None})) == (None, 0)
    assert stored(database, AuditEntry.detail)[1] == "Audit entries: 90 days (was for ever)."


def test_the_page_says_what_would_go_and_the_command_deletes_it(database, settings):
    add_entries(database, *[100] * 7)
    admin, query = signed_in(application_for(database, settings), "admin"), "?audit_entries=90&models="
    assert 'data-label="To be deleted now">7<' in admin.get(f"/admin/lifetimes/preview{query}").text
    assert admin.post(f"/admin/lifetimes{query}").status_code == 303
    tried = run_command(settings, "lifetimes", "set", "audit-entries", "forever", "--dry-run", "--json")
    assert [each["expired"] for each in json.loads(tried.stdout)] == [0] * 5
    assert "Deleted audit_entries: 7." in run_command(settings, "lifetimes", "apply").stderr
