"""Data that the release with schema 0006 has stored.

`revision_0006/` holds that release's backup of one simulated turbine, trained and scored, and what its
`alerts --json` printed. Neither may be made again with later code.
"""

import gzip
import hashlib
import json
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest
from alembic import command
from alembic.config import Config
from sqlalchemy import MetaData, insert, select

from app.alerts.queries import AlertFilter, alert_history, list_alerts
from app.database.connection import Database, database_url, open_database
from app.database.migration import stored_revision
from app.fleet.store.exporting import export_turbine
from app.fleet.tables import Turbine
from app.monitoring.scoring import due_turbines, score_turbine
from app.resources import resource_folder
from app.settings import Settings

RELEASED = Path(__file__).with_name("revision_0006")
EXPORT_SHA256 = "8b77819dbcb6c87b73e4466edba0fc3a50ae3b00234405b5237a847c76f8300a"  # of its `export`


@pytest.fixture
def original(tmp_path):
    file = tmp_path / "original.sqlite3"
    file.write_bytes(gzip.decompress((RELEASED / "simulated.sqlite3.gz").read_bytes()))
    with closing(Database(database_url(Settings(database_url=f"sqlite:///{file}")))) as database:
        yield database


@pytest.fixture
def upgraded(original, each_settings):
    with closing(Database(database_url(each_settings))) as old:
        if old.is_sqlite:
            with (
                closing(sqlite3.connect(original.url.database)) as source,
                closing(sqlite3.connect(old.url.database)) as target,
            ):
                source.backup(target)
        else:
            fill_postgresql(old, original)
        with old.engine.connect() as connection:
            assert stored_revision(connection) == "0006"
    with closing(open_database(each_settings)) as database:
        yield database


def tables_of(database):
    found = MetaData()
    found.reflect(database.engine)
    return [table for table in found.sorted_tables if table.name != "alembic_version"]


def rows_of(database, table):
    with database.engine.connect() as connection:
        return [
            dict(row) for row in connection.execute(select(table).order_by(*table.primary_key)).mappings()
        ]


def fill_postgresql(database, original):
    with database.engine.begin() as connection:
        config = Config(attributes={"connection": connection})
        config.set_main_option("script_location", str(resource_folder("migrations")))
        command.upgrade(config, "0006")
    for table in tables_of(database):
        if rows := rows_of(original, table):
            with database.engine.begin() as connection:
                connection.execute(table.delete())
                connection.execute(insert(table), rows)


def test_data_stored_at_revision_0006_opens_whole_and_scoring_resumes_from_it(original, upgraded):
    for table in tables_of(original):
        assert rows_of(upgraded, table) == rows_of(original, table), table.name
    with upgraded.reading() as session:
        turbine = session.scalars(select(Turbine)).one()
        assert hashlib.sha256(b"".join(export_turbine(session, turbine))).hexdigest() == EXPORT_SHA256
        (found,) = list_alerts(session, AlertFilter())
        (printed,) = json.loads((RELEASED / "alerts.json").read_text(encoding="utf-8"))
        assert found.describe().model_dump(mode="json", include=set(printed)) == printed
        assert alert_history(session, found.alert)[-1].text == "Größer als gedacht"
        assert due_turbines(session) == [turbine.id]  # for the detectors that its model has not met

    scored = score_turbine(upgraded, turbine.id)
    assert (scored.raised, scored.firing) == (0, 1)
    with upgraded.reading() as session:
        (again,) = list_alerts(session, AlertFilter())
        assert (again.alert.id, again.alert.sensor) == (found.alert.id, found.alert.sensor)
        assert due_turbines(session) == []
