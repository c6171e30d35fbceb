"""Data that earlier releases have stored.

Each `revision_*/` holds a release's backup of one simulated turbine, trained and scored, and what its
`alerts --json` printed. `revision_0015/` holds two small imports instead, and a typed logbook entry that took the id
of an imported one. `release_e8f26fc/` holds a farm with all of that release's detectors at work; its `write.py` says
how. None may be made again with later code.
"""

import gzip
import hashlib
import json
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest
import safetensors.numpy
import zstandard
from alembic import command
from alembic.config import Config
from app.analysis.detectors.running import Runner
from app.analysis.detectors.tracker import Tracker
from sqlalchemy import MetaData, func, insert, select

from app.alerts.queries import AlertFilter, AlertOrder, alert_history, list_alerts
from app.analysis.detection.facts import CauseOut
from app.database.connection import Database, database_url, open_database
from app.database.migration import stored_revision
from app.fleet.farms import get_farm
from app.fleet.status_log.modes import read_modes
from app.fleet.store.exporting import export_turbine
from app.fleet.tables import LogbookEntry, StatusEvent, Turbine
from app.grid import step_at
from app.ledger.account import read_account
from app.ledger.months import open_ledger
from app.monitoring.scoring.checkpoints import read_checkpoints
from app.monitoring.scoring.contexts import read_contexts
from app.monitoring.scoring.due import due_turbines
from app.monitoring.scoring.score import score_turbine
from app.monitoring.scoring.stored_findings import read_findings
from app.monitoring.tables import Checkpoint, ModelVersion
from app.monitoring.training.models import load_model
from app.reports.report import current_report
from app.resources import resource_folder
from app.settings import Settings
from app.vocabulary import AlertKind
from tests.conftest import run_command
from tests.fleet.samples import Site

EXPORT_SHA256 = "8b77819dbcb6c87b73e4466edba0fc3a50ae3b00234405b5237a847c76f8300a"  # of its `export`


@pytest.fixture
def backup_folder(revision):
    return released(revision)


@pytest.fixture
def original(tmp_path, backup_folder):
    file = tmp_path / "original.sqlite3"
    file.write_bytes(gzip.decompress((backup_folder / "simulated.sqlite3.gz").read_bytes()))
    with closing(Database(database_url(Settings(database_url=f"sqlite:///{file}")))) as database:
        yield database


@pytest.fixture
def upgraded(original, each_settings, revision):
    with closing(Database(database_url(each_settings))) as old:
        if old.is_sqlite:
            with (
                closing(sqlite3.connect(original.url.database)) as source,
                closing(sqlite3.connect(old.url.database)) as target,
            ):
                source.backup(target)
        else:
            fill_postgresql(old, original, revision)
        with old.engine.connect() as connection:
            assert stored_revision(connection) == revision
    with closing(open_database(each_settings)) as database:
        yield database


FARM = Path(__file__).with_name("release_e8f26fc")


def released(revision):
    return Path(__file__).with_name(f"revision_{revision}")


def printed_alerts(revision):
    return json.loads((released(revision) / "alerts.json").read_text(encoding="utf-8"))


def as_printed(found, like):
    fields = dict.fromkeys(like, True) | {
        "causes": {"__all__": set(CauseOut.model_fields) - {"part", "subcomponent"}}
    }
    return found.describe().model_dump(mode="json", include=fields)


def tables_of(database):
    found = MetaData()
    found.reflect(database.engine)
    return [table for table in found.sorted_tables if table.name != "alembic_version"]


def rows_of(database, table):
    with database.engine.connect() as connection:
        return [
            dict(row) for row in connection.execute(select(table).order_by(*table.primary_key)).mappings()
        ]


def fill_postgresql(database, original, revision):
    with database.engine.begin() as connection:
        config = Config(attributes={"connection": connection})
        config.set_main_option("script_location", str(resource_folder("migrations")))
        command.upgrade(config, revision)
    for table in tables_of(database):
        if rows := rows_of(original, table):
            with database.engine.begin() as connection:
                connection.execute(table.delete())
                connection.execute(insert(table), rows)
                if "id" in table.c:
                    connection.execute(
                        select(
                            func.setval(
                                func.pg_get_serial_sequence(table.name, "id"), max(row["id"] for row in rows)
                            )
                        )
                    )


@pytest.mark.parametrize("revision", ["0006"])
def test_data_stored_at_revision_0006_opens_whole_and_scoring_resumes_from_it(original, upgraded):
    for table in tables_of(original):
        assert rows_of(upgraded, table) == rows_of(original, table), table.name
    with upgraded.reading() as session:
        turbine = session.scalars(select(Turbine)).one()
        assert hashlib.sha256(b"".join(export_turbine(session, turbine))).hexdigest() == EXPORT_SHA256
        (found,) = list_alerts(session, AlertFilter())
        (printed,) = printed_alerts("0006")
        assert like(as_printed(found, printed), printed) == printed
        assert alert_history(session, found.alert)[-1].text == "Größer als gedacht"
        assert due_turbines(session) == [turbine.id]  # for the detectors that its model has not met

    scored = score_turbine(upgraded, turbine.id)
    assert (scored.raised, scored.firing) == (0, 1)
    with upgraded.reading() as session:
        (again,) = list_alerts(session, AlertFilter())
        assert (again.alert.id, again.alert.sensor) == (found.alert.id, found.alert.sensor)
        assert due_turbines(session) == []


@pytest.mark.parametrize("revision", ["0008"])
def test_a_model_of_revision_0008_gains_the_later_detectors_and_keeps_its_alerts(original, upgraded):
    for table in tables_of(original):
        assert rows_of(upgraded, table) == rows_of(original, table), table.name
    printed = printed_alerts("0008")
    with upgraded.reading() as session:
        found = list_alerts(session, AlertFilter(), order=AlertOrder.OLDEST)
        assert like([as_printed(each, printed[0]) for each in found], printed) == printed
        assert [each.alert.detail for each in found] == ["", "stuck", "silent"]
        turbine, version = session.get(Turbine, 1), session.get(ModelVersion, 1)
        tracker = Tracker(load_model(session, turbine, version).model, 0)
        checkpoint = session.scalars(select(Checkpoint).order_by(Checkpoint.at.desc())).first()
        tracker.restore(safetensors.numpy.load(zstandard.decompress(checkpoint.state)))
        assert [each.kind for each in tracker.open_episodes(tracker.position)] == [
            "behaviour",
            "sensor_defect",
        ]

    assert score_turbine(upgraded, 1).raised == 1
    with upgraded.reading() as session:
        *kept, new = sorted(list_alerts(session, AlertFilter()), key=lambda each: each.alert.id)
    same = ("id", "kind", "state", "starts_at", "raised_at", "ends_at", "component")
    assert [[as_printed(each, same)[name] for name in same] for each in kept] == [
        [each[name] for name in same] for each in printed
    ]
    assert (new.alert.kind, kept[0].alert.title) == ("standstill", "Generator rear bearing is running hot")


@pytest.mark.parametrize("revision", ["0015"])
def test_imports_stored_at_revision_0015_revert_and_spare_a_typed_entry(upgraded, tmp_path):
    site = Site(upgraded, tmp_path)
    assert (site.turbine("17").name, site.values("17"), len(site.rows(LogbookEntry))) == (
        "T01",
        {"x": [1, 5, 6]},
        2,
    )
    site.revert()
    turbine = site.turbine("17")
    assert (turbine.name, turbine.aliases, turbine.latitude, site.values("17")) == (
        "17",
        [],
        None,
        {"x": [1, 2]},
    )
    assert ([entry.remarks for entry in site.rows(LogbookEntry)], site.rows(StatusEvent)) == (["Typed"], [])


def like(printed, recorded):
    """What is printed now, without the fields that have been added since."""
    if isinstance(recorded, dict):
        return {name: like(printed[name], value) for name, value in recorded.items()}
    if isinstance(recorded, list) and len(printed) == len(recorded):
        return list(map(like, printed, recorded))
    return printed


def by_id(alerts, *left_out):
    return {each["id"]: {name: each[name] for name in each.keys() - left_out} for each in alerts}


@pytest.mark.parametrize(("revision", "backup_folder"), [("0015", FARM)], ids=["e8f26fc"])
def test_a_farm_of_release_e8f26fc_opens_whole_and_keeps_its_alerts_when_it_scores_on(
    original, upgraded, each_settings
):
    def command(*arguments):
        return run_command(each_settings, *arguments, "--farm", "Simulated farm").stdout

    for table in tables_of(original):
        assert rows_of(upgraded, table) == rows_of(original, table), table.name
    before, after = (
        json.loads((FARM / f"{name}.json").read_text(encoding="utf-8")) for name in ("before", "after")
    )
    assert like(json.loads(command("alerts", "--json")), before["alerts"]) == before["alerts"]

    command("import", FARM / "simulated-further.csv.gz")
    command("score")
    # Sizes, words and severities follow today's methods. What each id means, and what people did, must not change.
    lasting = ("turbine", "component", "state", "status", "closing_reason", "assignee", "withdrawn")
    printed, recorded = by_id(json.loads(command("alerts", "--json"))), by_id(after["alerts"])
    del recorded[6]  # a second spike of alert 1's transformer, which is now an episode of that alert
    # That release went on to withdraw this critical alert, although its generator still runs hot.
    recorded[14] = by_id(before["alerts"])[14]
    assert printed.keys() == recorded.keys() and len(printed[1]["episodes"]) == 2
    for key, alert in recorded.items():
        assert {name: printed[key][name] for name in lasting} == {name: alert[name] for name in lasting}
        assert [each["sensor"] for each in printed[key]["causes"][:1]] == [
            each["sensor"] for each in alert["causes"][:1]
        ]
    assert {each["kind"] for each in recorded.values()} == set(AlertKind) - {
        AlertKind.OUTLIER,
        AlertKind.RULE,
    }


@pytest.mark.parametrize(("revision", "backup_folder"), [("0015", FARM)], ids=["e8f26fc"])
def test_the_months_and_the_moved_stop_of_release_e8f26fc_read_as_before_and_outlast_a_new_account(upgraded):
    recorded = json.loads((FARM / "before.json").read_text(encoding="utf-8"))["production"]
    with upgraded.reading() as session:
        ledger = open_ledger(session, get_farm(session, "Simulated farm"))
        period = ledger.months[0].start, ledger.months[-1].end
        stored = read_account(session, ledger, *period).by_turbine.values()
    report = current_report(upgraded, "Simulated farm", *period)
    for old, kept, renewed in zip(recorded, stored, report.turbines, strict=True):
        assert kept.lost_mwh == pytest.approx(dict.fromkeys(kept.lost_mwh, 0) | old["lost_mwh"])
        assert kept.time_availability == pytest.approx(old["time_availability"])
        assert renewed.produced_mwh == pytest.approx(old["produced_mwh"])
        assert renewed.stopped_hours["grid"] == pytest.approx(old["stopped_hours"]["grid"])
    assert {(each.category, each.moved.reason) for each in report.stops if each.moved} == {
        ("grid", "Cable fault")
    }


@pytest.mark.parametrize(("revision", "backup_folder"), [("0015", FARM)], ids=["e8f26fc"])
def test_each_checkpoint_of_release_e8f26fc_resumes_with_what_was_open(upgraded):
    with upgraded.reading() as session:
        for context in read_contexts(session, [1, 2, 3]):
            turbine_id, runner = context.turbine.id, Runner(context.setup, context.fit.models, 0)
            runner.restore(read_checkpoints(session, {turbine_id: context.mark.scored_until})[turbine_id])
            first, stop = runner.position, step_at(context.mark.scored_until)
            rows = context.loaded.read(
                session, first, stop, also=runner.sensors[len(context.setup.columns) :]
            )
            runner.advance(rows, read_modes(session, context.turbine, first, stop))
            stored = {each.key: each for each in read_findings(session, [turbine_id])[turbine_id]}
            ongoing = runner.ongoing(stop)
            assert ongoing
            for finding in ongoing:
                kept = stored[finding.key]
                assert (finding.starts, finding.raised, finding.sensors) == (
                    kept.starts,
                    kept.raised,
                    kept.sensors,
                )
