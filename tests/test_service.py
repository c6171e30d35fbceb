"""The service as a whole, in real processes, with a small simulated farm."""

import json
import shutil
import sqlite3
from contextlib import closing
from datetime import timedelta

import httpx
import pytest
from sqlalchemy import select

from app.accounts.tokens import create_token
from app.alerts import handling
from app.alerts.notifications.outbox import list_deliveries
from app.alerts.notifications.tables import TargetKind
from app.alerts.notifications.targets import create_target
from app.alerts.queries import get_alert
from app.alerts.tables import AcceptedDeviation
from app.backup import TABLES, restore_backup, write_backup
from app.database.connection import open_database
from app.fleet.farms import get_farm, list_turbines
from app.fleet.tables import Farm, SqlSource, Turbine
from app.imports.importing import rows_source, run_import
from app.imports.mending import delete_span
from app.imports.sql.sources import SourceSettings, save_source, try_source
from app.ingest.results import ReadOptions
from app.jobs.heartbeat import living_workers
from app.jobs.requests import list_jobs, request_training
from app.jobs.tables import UNFINISHED, JobState
from app.monitoring.scoring.due import due_turbines
from app.monitoring.scoring.score import score_turbine
from app.monitoring.training.train import train_turbine
from app.settings import Settings
from app.vocabulary import ClosingReason, Severity, UserRole
from benchmarks.api_fuzz import fuzz
from benchmarks.installation import Process, wait_until
from benchmarks.receiver import receiving
from benchmarks.small_farm import FARM, found_alerts, import_signals, signals_of, small_farm
from tests.conftest import run_command

SPEC = small_farm(turbines=2)


@pytest.fixture(scope="module")
def signals():
    return signals_of(SPEC)


@pytest.fixture(scope="module")
def trained_home(tmp_path_factory, signals):
    """Trained, and scored up to where the faults begin."""
    settings = Settings(home=tmp_path_factory.mktemp("trained"), database_url=None)
    with closing(open_database(settings)) as database:
        import_signals(database, settings, signals, until=SPEC.train_until + timedelta(days=1))
        for turbine_id in (1, 2):
            train_turbine(database, turbine_id, end=SPEC.train_until)
            score_turbine(database, turbine_id)
    return settings.home


@pytest.fixture
def trained(trained_home, settings):
    shutil.copytree(trained_home, settings.home)
    with closing(open_database(settings)) as database:
        yield database


@pytest.fixture
def scored(trained, settings, signals):
    import_signals(trained, settings, signals, until=SPEC.end)
    for turbine_id in (1, 2, 1):  # the first is due again once its neighbour has reported
        score_turbine(trained, turbine_id)
    return trained


def read(database, function, **options):
    with database.reading() as session:
        return function(session, **options)


def is_settled(database):
    return not read(database, list_jobs, states=UNFINISHED) and not read(database, due_turbines)


def test_with_one_of_two_workers_killed_in_mid_job_the_farm_gets_the_same_alerts(
    scored, signals, postgresql_url, tmp_path
):
    settings = Settings(home=tmp_path / "shared", database_url=postgresql_url, worker_timeout_seconds=5)
    with (
        closing(open_database(settings)) as database,
        Process(settings, "worker") as doomed,
        Process(settings, "worker") as survivor,
    ):
        with database.writing() as session:  # or a worker would cover the third turbine in its own time
            session.add(Farm(name=FARM, adapts=False))
        import_signals(database, settings, signals | {"WT03": signals["WT01"][:500]}, until=SPEC.end)
        names = [worker.wait_for(r"Worker (\S+) is ready") for worker in (doomed, survivor)]
        with database.writing() as session:
            for turbine in session.scalars(select(Turbine).order_by(Turbine.id)):
                request_training(session, turbine, end=SPEC.train_until)

        def running_on_both():
            running = {
                job.worker: job for job in read(database, list_jobs, kind="train", states=[JobState.RUNNING])
            }
            return running if set(running) == set(names) else None

        interrupted = wait_until(running_on_both)[names[0]]
        doomed.kill()
        wait_until(lambda: is_settled(database))
        assert survivor.stop() == 0  # it first stores the second opinions that follow its last review

        trainings = {job.id: job for job in read(database, list_jobs, kind="train")}
        assert (trainings[interrupted.id].attempts, trainings[interrupted.id].worker) == (2, names[1])
        assert [trainings[number].state for number in sorted(trainings)] == ["done", "done", "failed"]
        assert "WT03: Too little data" in trainings[max(trainings)].message
        assert len(found_alerts(scored)) >= 2
        # This farm has a third turbine, so a change on two is not farm-wide.
        alone = {"farm_wide": False, "group": None}
        assert found_alerts(database) == [alert | alone for alert in found_alerts(scored)]
        assert read(database, living_workers) == []


def test_serve_alone_scores_new_rows_notifies_and_shuts_down_cleanly(trained, settings, signals):
    with receiving() as receiver, Process(settings, "serve", "--port", 0) as server:
        with trained.writing() as session:
            create_target(session, name="hook", kind=TargetKind.WEBHOOK, url=receiver.url)
            token = create_token(session, name="cmms", role=UserRole.VIEWER).secret
        import_signals(trained, settings, signals, until=SPEC.train_until + timedelta(days=2.8))
        announced = wait_until(lambda: receiver.received)[0].payload["data"]
        assert announced["url"] == f"{server.url()}/alerts/{announced['id']}"
        assert httpx.get(f"{server.url()}/api/v1/alerts").status_code == 401
        listed = httpx.get(f"{server.url()}/api/v1/alerts", headers={"Authorization": f"Bearer {token}"})
        assert announced["id"] in [item["id"] for item in listed.json()["items"]]
        assert httpx.get(server.wait_for(r"one-time link: (\S+)")).status_code == 200
        assert read(trained, list_jobs, kind="score") == []  # so it was scored by the worker itself
        assert server.stop() == 0
        assert "has stopped" in server.output and "Traceback" not in server.output


def test_rows_added_to_a_source_table_become_an_alert_and_a_webhook(trained, settings, signals, tmp_path):
    def add_rows(start, end):
        with closing(sqlite3.connect(tmp_path / "scada.db")) as scada:
            for turbine, frame in signals.items():
                rows = frame[
                    SPEC.train_until + timedelta(days=start) : SPEC.train_until + timedelta(days=end)
                ]
                rows.assign(turbine=turbine).to_sql("tenmin", scada, if_exists="append", index_label="stamp")

    add_rows(0.9, 1)
    source = SourceSettings("scada", f"sqlite:///{tmp_path}/scada.db", "tenmin", "stamp", every_seconds=1)
    preview = try_source(trained, FARM, source)
    with receiving() as receiver, Process(settings, "worker") as worker:
        with trained.writing() as session:
            create_target(session, name="hook", kind=TargetKind.WEBHOOK, url=receiver.url)
            save_source(session, get_farm(session, FARM), source, preview, active=True)
        wait_until(lambda: read(trained, lambda session: session.scalar(select(SqlSource.succeeded_at))))
        assert receiver.received == []
        add_rows(1, 2.8)
        assert wait_until(lambda: receiver.received)[0].payload["data"]["farm"] == FARM
        assert worker.stop() == 0


def test_deleting_the_row_of_a_wrong_clock_heals_the_farm(trained):
    def score():
        for turbine_id in read(trained, due_turbines):
            score_turbine(trained, turbine_id)
        return found_alerts(trained)

    before, later = score(), SPEC.end + timedelta(days=30)
    row = {"turbine": "WT01", "timestamp": later.isoformat(), "wind_speed": 7}
    run_import(trained, [rows_source([row], ReadOptions(any_time=True))], farm=FARM)
    assert score() != before
    with trained.writing() as session:
        farm = get_farm(session, FARM)
        delete_span(session, farm, list_turbines(session, farm), start=later, end=None)
    assert score() == before


def test_filled_in_history_raises_alerts_but_sends_nothing(trained, settings, signals):
    with receiving() as receiver, trained.writing() as session:
        create_target(session, name="hook", kind=TargetKind.WEBHOOK, url=receiver.url)
    import_signals(trained, settings, signals, until=SPEC.end)
    assert score_turbine(trained, 1).firing > 0
    assert read(trained, list_deliveries) == []


def test_a_fault_that_is_found_late_but_still_firing_today_is_sent(trained, settings, signals, monkeypatch):
    monkeypatch.setattr("app.alerts.notifications.outbox.wall_clock", lambda: SPEC.end + timedelta(days=1))
    with receiving() as receiver, trained.writing() as session:
        create_target(
            session, name="hook", kind=TargetKind.WEBHOOK, url=receiver.url, min_severity=Severity.INFO
        )
    import_signals(trained, settings, signals, until=SPEC.end)
    assert score_turbine(trained, 1).firing == len(read(trained, list_deliveries)) > 1


def test_closing_as_the_new_normal_accepts_the_shift_until_the_alert_is_reopened(scored):
    with scored.writing() as session:
        alert = get_alert(session, 1).alert
        handling.close(session, alert, author="ops", reason=ClosingReason.NEW_NORMAL)
        assert alert.sensor in session.scalars(select(AcceptedDeviation.sensor)).all()
        handling.reopen(session, alert, author="ops")
        assert session.scalars(select(AcceptedDeviation)).all() == []


def test_schemathesis_finds_no_server_error(scored, settings):
    findings = fuzz(scored, settings, examples=5)
    assert findings.server_errors == []
    assert findings.statuses[200] > findings.operations


def test_a_backup_moves_an_installation_to_postgresql_and_back_unchanged(
    scored, settings, postgresql_url, tmp_path
):
    with scored.writing() as session:
        handling.comment(session, get_alert(session, 1).alert, author="ops", text="Größer als gedacht")
    moved = Settings(home=tmp_path / "moved", database_url=postgresql_url)
    returned = Settings(home=tmp_path / "returned", database_url=None)
    run_command(settings, "backup", tmp_path / "from-sqlite")
    run_command(moved, "restore", tmp_path / "from-sqlite")
    with closing(open_database(moved)) as source, closing(open_database(returned)) as target:
        write_backup(source, tmp_path / "from-postgresql")
        restore_backup(target, tmp_path / "from-postgresql")

    def seen_by_users(installation):
        export = run_command(installation, "export", "--farm", FARM, "--turbine", "WT01").stdout
        return export, json.loads(run_command(installation, "alerts", "--farm", FARM, "--json").stdout)

    export, alerts = seen_by_users(settings)
    assert export.count("\n") > 8000 and alerts
    assert seen_by_users(moved) == (export, alerts)
    original = stored_rows(scored)
    assert "Größer als gedacht" in str(original["alert_events"])
    for installation in (moved, returned):
        with closing(open_database(installation)) as database:
            assert stored_rows(database) == original


def stored_rows(database):
    """But for what a restore changes on purpose: the audit record, and the numbers behind cursors."""
    with database.reading() as session:
        return {
            table.name: sorted(
                map(
                    tuple, session.execute(select(*(column for column in table.c if column.name != "change")))
                ),
                key=repr,
            )
            for table in TABLES
            if table.name not in ("audit_entries", "alert_change_counter")
        }
