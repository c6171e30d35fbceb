import json
import shutil
import sqlite3
import stat
from contextlib import closing

import pytest
import sqlalchemy as sa
from alembic import command
from alembic.config import Config

from app.alerts.notifications.tables import Target
from app.backup import restore_backup, write_backup
from app.database.connection import SQLITE_FILE, Database, database_url, open_database
from app.database.secrets import KEY_FILE
from app.fleet.tables import SqlSource
from app.imports.sql import reading, sources
from app.resources import resource_folder
from app.settings import Settings
from benchmarks.receiver import receiving
from tests.alerts.test_notifications import add_target, delivery_log, raise_alert, send_all
from tests.conftest import application_for, run_command
from tests.fleet.samples import Site
from tests.fleet.test_sources import Scada
from tests.web.visitors import signed_in, with_token

SOURCE, DRAFT = (f"postgresql://reader:{word}@scada.invalid/history" for word in ("hunter2", "hunter3"))
HOOK = "https://cmms.invalid/hunter4"


@pytest.fixture
def backup(database, tmp_path):
    (scada := Scada(f"sqlite:///{tmp_path}/scada.db", Site(database, tmp_path))).add([0])
    preview = scada.set_up()
    with database.writing() as session:
        (source := session.get(SqlSource, scada.id)).url = SOURCE
        sources.keep_draft(source, sources.SourceSettings("scada", DRAFT, "other", "time"), preview)
    add_target(database, HOOK)
    write_backup(database, tmp_path / "backup")
    return tmp_path / "backup"


def addresses(database):
    with database.reading() as session:
        source, target = session.scalar(sa.select(SqlSource)), session.scalar(sa.select(Target))
        return source.url, source.draft_url, target.url


def test_neither_the_database_nor_its_backup_holds_a_password_or_the_key(database, settings, backup):
    key = settings.home / KEY_FILE
    for file in (backup, *settings.home.glob(f"{SQLITE_FILE}*")):
        assert not any(text in file.read_bytes() for text in (b"hunter", b"whsec_", key.read_bytes().strip()))
    assert addresses(database) == (SOURCE, DRAFT, HOOK) and stat.S_IMODE(key.stat().st_mode) == 0o600


def test_a_restore_without_the_key_names_what_to_enter_and_the_key_may_come_later(settings, backup, tmp_path):
    elsewhere = Settings(home=tmp_path / "new", database_url=None)
    said = run_command(elsewhere, "restore", backup).stderr
    assert 'the source "scada" of farm "north"' in said and 'the notification target "hook"' in said
    with closing(open_database(elsewhere)) as restored:
        with restored.reading() as session:
            source = session.scalar(sa.select(SqlSource))
        assert (source.query, source.url) == ("Ten Minutes", SOURCE.replace("hunter2", "***"))
        reading.read_source(restored, source.id)
        assert "cannot be decrypted" in Site(restored, tmp_path).rows(SqlSource)[0].error
        write_backup(restored, tmp_path / "second")
        restore_backup(restored, tmp_path / "second", replace=True)
        shutil.copy(settings.home / KEY_FILE, elsewhere.home)
        assert addresses(restored) == (SOURCE, DRAFT, HOOK)


def test_a_key_from_the_environment_opens_a_backup_on_postgresql(settings, backup, tmp_path, postgresql_url):
    key = (settings.home / KEY_FILE).read_text().strip()
    with closing(
        open_database(Settings(home=tmp_path, database_url=postgresql_url, secret_key=key))
    ) as restored:
        assert restore_backup(restored, backup).locked == () and addresses(restored) == (SOURCE, DRAFT, HOOK)


def test_a_target_whose_key_is_lost_keeps_its_messages_until_its_url_is_entered_again(database, settings):
    target = add_target(database, HOOK)
    (settings.home / KEY_FILE).unlink()
    raise_alert(database)
    send_all(database)
    assert "cannot be decrypted" in delivery_log(database)[0].outcome
    application = application_for(database, settings)
    assert "Enter the URL again" in signed_in(application, "admin").get("/admin/notifications").text
    with receiving() as receiver:
        path = f"/api/v1/notification-targets/{target.id}/url"
        answer = with_token(application, "admin").put(path, json={"url": receiver.url}).json()
        send_all(database, later=True)
    assert answer["secret"].startswith("whsec_") and not answer["is_locked"] and len(receiver.received) == 1


def test_the_upgrade_encrypts_what_an_earlier_release_stored(settings):
    draft = json.dumps({"settings": {"url": DRAFT}})
    with closing(Database(database_url(settings))) as old, old.writing_engine.begin() as connection:
        config = Config(attributes={"connection": connection})
        config.set_main_option("script_location", str(resource_folder("migrations")))
        command.upgrade(config, "0019")
    with closing(sqlite3.connect(settings.home / SQLITE_FILE)) as old, old:
        old.execute(
            "INSERT INTO sql_sources (farm_id, name, url, draft, query, time_column, options, every_seconds, "
            "lookback_hours, active, revision, preview, digests, due_at, note) "
            "VALUES (1, 's', ?, ?, 't', 'c', '{}', 60, 6, 0, 0, '{}', '{}', '2024-01-01 00:00:00', '')",
            (SOURCE, draft),
        )
        old.execute(
            "INSERT INTO notification_targets (name, kind, url, secret, min_severity, enabled) "
            "VALUES ('hook', 'webhook', ?, 'whsec_hunter5', 'warning', 1)",
            (HOOK,),
        )
    with closing(open_database(settings)) as database:
        assert addresses(database) == (SOURCE, DRAFT, HOOK)
    assert not any(b"hunter" in file.read_bytes() for file in settings.home.iterdir())
