import threading
from contextlib import closing

import pytest
from sqlalchemy import text

from app.database.connection import open_database
from app.database.doorbell import Doorbell
from app.settings import Settings
from tests.fleet.samples import Site, signals

FOR_EVER = 600


@pytest.fixture
def site(postgresql_url, tmp_path):
    with closing(open_database(Settings(home=tmp_path, database_url=postgresql_url))) as database:
        yield Site(database, tmp_path)


def is_woken_only_by_new_rows(doorbell, site, first):
    waiting = threading.Thread(target=doorbell.wait, args=[FOR_EVER], daemon=True)
    waiting.start()
    site.load(signals(first=first, x=[1]), dry_run=True)
    waiting.join(0.2)
    has_slept_on = waiting.is_alive()
    site.load(signals(first=first, x=[1]))
    waiting.join(30)
    return has_slept_on and not waiting.is_alive()


def test_stored_rows_wake_a_worker_also_after_its_connection_was_cut(site):
    with closing(Doorbell(site.database)) as doorbell:
        doorbell.wait(FOR_EVER)  # rows may have come before it listened
        assert is_woken_only_by_new_rows(doorbell, site, first=0)
        with site.database.reading() as session:
            listeners = "pg_stat_activity WHERE datname = current_database() AND query LIKE 'LISTEN%'"
            assert session.scalars(text(f"SELECT pg_terminate_backend(pid) FROM {listeners}")).all() == [True]
        doorbell.wait(FOR_EVER)
        doorbell.wait(FOR_EVER)
        assert is_woken_only_by_new_rows(doorbell, site, first=1)
