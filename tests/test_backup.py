import gzip
import sqlite3
import stat
import threading
from contextlib import closing
from pathlib import Path

import pytest
from sqlalchemy import select

from app.alerts import handling
from app.alerts.feed import read_feed
from app.alerts.queries import AlertFilter, read_changes
from app.alerts.tables import AlertChangeCounter, DeletedAlert
from app.backup import restore_backup, write_backup
from app.database.connection import SQLITE_FILE, open_database
from app.errors import ConflictError, InvalidInputError
from app.fleet.farms import get_farm
from app.fleet.tables import Farm
from app.monitoring.upkeep.merging import delete_farm
from app.settings import Settings
from tests.alerts.samples import add_alert


@pytest.fixture
def backup(tmp_path):
    with closing(open_database(Settings(home=tmp_path / "old", database_url=None))) as old:
        with old.writing() as session:
            handling.comment(session, add_alert(session), author="ops", text="Größer als gedacht")
        write_backup(old, tmp_path / "backup #1.db")
    return tmp_path / "backup #1.db"


def farm_names(database):
    with database.reading() as session:
        return list(session.scalars(select(Farm.name).order_by(Farm.id)))


def test_a_backup_is_one_private_file(backup):
    assert stat.S_IMODE(backup.stat().st_mode) == 0o600
    assert sorted(path.name for path in backup.parent.iterdir()) == [backup.name, "old"]


def test_a_backup_taken_during_writes_holds_only_whole_changes(each_database, tmp_path):
    stop = threading.Event()

    def write():
        for number in range(10**6):
            with each_database.writing() as session:
                add_alert(session, farm=f"Farm {number}")
            if stop.wait(0.001):
                return

    writer = threading.Thread(target=write)
    writer.start()
    try:
        backups = [write_backup(each_database, tmp_path / f"{number}.db") for number in range(3)]
    finally:
        stop.set()
        writer.join()
    assert all(each.farms == each.turbines == each.alerts for each in backups)
    assert backups[-1].farms > backups[0].farms


def test_restoring_over_an_installation_needs_replace_and_polling_clients_then_read_everything(
    each_database, backup
):
    with each_database.writing() as session:
        for _ in range(20):
            add_alert(session, farm="Current")
        cursor = read_changes(session, AlertFilter(), cursor=None, limit=100).next_cursor
    with pytest.raises(ConflictError, match="--replace"):
        restore_backup(each_database, backup)
    assert farm_names(each_database) == ["Current"]
    restore_backup(each_database, backup, replace=True)
    with each_database.writing() as session:
        add_alert(session, farm="Added later")
        changes = read_changes(session, AlertFilter(), cursor=cursor, limit=100)
    assert [found.farm.name for found in changes.items] == ["North", "Added later"]


def test_after_a_restore_lost_alerts_are_withdrawn_and_their_ids_go_to_nothing_else(
    each_database, backup, tmp_path
):
    restore_backup(each_database, backup)
    with each_database.writing() as session:
        later = add_alert(session, farm="Later")
        cursor = read_feed(session, AlertFilter(), cursor=None, limit=100).next_cursor
    restore_backup(each_database, backup, replace=True)
    with each_database.writing() as session:
        newest = add_alert(session, farm="Newest")
        news = read_feed(session, AlertFilter(), cursor=cursor, limit=100).items
    assert [(each.id, each.withdrawn) for each in news] == [(1, False), (later.id, True), (newest.id, False)]
    assert 10_000 < later.id < newest.id and 10_000 < later.turbine_id < newest.turbine_id


def test_restored_alerts_follow_the_deleted_ones_even_if_the_clock_is_behind(each_database, tmp_path):
    with closing(open_database(Settings(home=tmp_path / "old", database_url=None))) as old:
        with old.writing() as session:
            session.merge(AlertChangeCounter(id=1, latest=10**14))  # as a restore in the far future leaves it
            add_alert(session, farm="Kept")
            add_alert(session, farm="Gone")
            delete_farm(session, get_farm(session, "Gone"))
        write_backup(old, tmp_path / "backup.db")
    restore_backup(each_database, tmp_path / "backup.db")
    with each_database.writing() as session:
        delete_farm(session, get_farm(session, "Kept"))
        assert session.scalars(select(DeletedAlert.farm).order_by(DeletedAlert.change)).all() == [
            "Gone",
            "Kept",
        ]


def test_a_backup_from_an_older_version_is_migrated_in_a_copy(database, tmp_path):
    released = Path(__file__).parent / "database" / "revision_0006" / "simulated.sqlite3.gz"
    before = gzip.decompress(released.read_bytes())
    (backup := tmp_path / "old.db").write_bytes(before)
    assert restore_backup(database, backup).turbines == 1
    assert backup.read_bytes() == before


def test_a_cut_foreign_or_newer_file_is_refused_and_nothing_is_lost(database, backup, tmp_path):
    with database.writing() as session:
        add_alert(session, farm="Current")
    for content in (backup.read_bytes()[:-5000], b"", b"timestamp,power\n" * 100):
        (tmp_path / "bad.db").write_bytes(content)
        with pytest.raises(InvalidInputError, match="not a Rotorwatch backup, or is damaged"):
            restore_backup(database, tmp_path / "bad.db", replace=True)
    with closing(sqlite3.connect(backup, isolation_level=None)) as connection:
        connection.execute("UPDATE alembic_version SET version_num = '9999'")
    with pytest.raises(ConflictError, match="newer Rotorwatch"):
        restore_backup(database, backup, replace=True)
    assert farm_names(database) == ["Current"]


def test_a_backup_overwrites_nothing_unasked_and_never_the_database(database, settings, backup):
    with pytest.raises(ConflictError, match="--overwrite"):
        write_backup(database, backup)
    with pytest.raises(InvalidInputError, match="own database"):
        write_backup(database, settings.home / SQLITE_FILE, overwrite=True)
