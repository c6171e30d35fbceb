"""Many requests at once, and a database that does not answer."""

import socket
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress

import httpx
from anyio import run, to_thread
from sqlalchemy import func, select

from app.alerts.tables import Alert
from app.database import connection
from app.database.connection import Database, database_url
from app.settings import Settings
from app.web.application import create_app
from app.web.guards.lanes import WIDTHS
from tests.alerts.samples import add_alert
from tests.web.visitors import with_token


def test_sixty_acknowledgements_wait_for_a_long_write_while_readers_are_answered(
    each_database, each_settings, serve
):
    with each_database.writing() as session:
        ids = [add_alert(session).id for _ in range(60)]
    application = create_app(each_database, each_settings)
    options = {
        "base_url": serve(application),
        "headers": with_token(application, "analyst").headers,
        "timeout": 25,
    }
    with httpx.Client(**options) as client, ThreadPoolExecutor(80) as pool:
        with each_database.writing() as session:
            add_alert(session)  # holds the lock, as an import does
            writes = [pool.submit(client.post, f"/api/v1/alerts/{each}/acknowledge") for each in ids]
            reads = [pool.submit(client.get, f"/api/v1/alerts/{each}") for each in ids]
            assert {each.result().status_code for each in reads} == {200}
        assert {each.result().status_code for each in writes} == {200}
    with each_database.reading() as session:
        assert session.scalar(select(func.count()).where(Alert.status == "acknowledged")) == 60


def test_the_lanes_together_leave_threads_free():
    async def threads():
        return to_thread.current_default_thread_limiter().total_tokens

    assert sum(WIDTHS.values()) <= run(threads) - 10


def test_requests_behind_one_that_meets_a_silent_host_do_not_each_wait_for_it(tmp_path, serve):
    with socket.create_server(("127.0.0.1", 0)) as silent:
        url = f"postgresql://nobody@127.0.0.1:{silent.getsockname()[1]}/none?connect_timeout=2"
        settings = Settings(home=tmp_path, database_url=url)
        site = serve(create_app(Database(database_url(settings)), settings))
        with (
            httpx.Client(headers={"Authorization": "Bearer x"}, timeout=30) as client,
            ThreadPoolExecutor(8) as pool,
        ):
            assert {each.status_code for each in pool.map(client.get, [f"{site}/api/v1/farms"] * 8)} == {503}
        silent.setblocking(False)
        attempts = 0
        with suppress(BlockingIOError):
            while silent.accept()[0].close() is None:
                attempts += 1
    assert attempts <= 2


def test_the_write_ahead_log_shrinks_after_a_large_write(settings, monkeypatch):
    monkeypatch.setattr(connection, "WAL_BYTES_KEPT", 2**20)
    with closing(connection.open_database(settings)) as database:
        for summary in ("x" * 2**22, "x", "x"):
            with database.writing() as session:
                add_alert(session, summary=summary)
        assert (settings.home / f"{connection.SQLITE_FILE}-wal").stat().st_size <= 2**20
