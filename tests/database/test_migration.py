import sqlite3
from concurrent.futures import ThreadPoolExecutor

import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from sqlalchemy import text

from app.database.connection import SQLITE_FILE, open_database
from app.database.migration import known_revisions, stored_revision
from app.errors import ConflictError, RotorwatchError
from app.schema import metadata
from app.settings import Settings


def test_the_migrations_build_exactly_the_tables_that_the_code_declares(each_database):
    with each_database.engine.connect() as connection:
        assert compare_metadata(MigrationContext.configure(connection), metadata) == []


def test_several_first_starts_at_once_all_open_the_database(each_settings):
    with ThreadPoolExecutor(3) as pool:
        databases = list(pool.map(open_database, [each_settings] * 3))
    for database in databases:
        with database.engine.connect() as connection:
            assert stored_revision(connection) == known_revisions()[-1]
        database.close()


def test_a_database_from_a_newer_version_is_refused(each_database, each_settings):
    with each_database.writing() as session:
        session.execute(text("UPDATE alembic_version SET version_num = '9999'"))
    with pytest.raises(ConflictError, match="newer Rotorwatch"):
        open_database(each_settings)


def test_a_refused_file_keeps_every_byte(settings):
    settings.home.mkdir()
    file = settings.home / SQLITE_FILE
    connection = sqlite3.connect(file)
    connection.executescript(
        "CREATE TABLE alembic_version (version_num); INSERT INTO alembic_version VALUES ('9999')"
    )
    connection.close()
    before = file.read_bytes()
    with pytest.raises(ConflictError):
        open_database(settings)
    assert file.read_bytes() == before


@pytest.mark.parametrize("url", ["nonsense", "mysql://localhost/scada", "sqlite://"])
def test_an_unusable_database_url_says_what_one_looks_like(url):
    with pytest.raises(RotorwatchError, match="must look like postgresql://"):
        open_database(Settings(database_url=url))


def test_a_file_that_is_no_database_is_named(settings):
    settings.home.mkdir()
    (settings.home / SQLITE_FILE).write_text("not a database, but long enough to have a header" * 9)
    with pytest.raises(RotorwatchError, match="file is not a database"):
        open_database(settings)


@pytest.mark.parametrize("each_settings", ["postgresql"], indirect=True)
def test_postgresql_does_not_compress_tiles_a_second_time(each_database):
    query = (
        "SELECT attstorage FROM pg_attribute WHERE attrelid = 'signal_tiles'::regclass AND attname = 'data'"
    )
    with each_database.reading() as session:
        assert session.scalar(text(query)) == "e"  # external
