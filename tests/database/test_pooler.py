"""The service behind PgBouncer in transaction mode, where each transaction may get another server process."""

import os
import shutil
import socket
import subprocess
import tempfile
from contextlib import closing, suppress
from pathlib import Path

import pytest
import sqlalchemy as sa

from app.database.connection import open_database
from app.fleet.tables import SqlSource
from app.settings import Settings
from benchmarks.installation import Process, wait_until
from benchmarks.mail_server import free_port
from tests.conftest import unavailable
from tests.fleet.samples import Site, at
from tests.fleet.test_sources import Scada


@pytest.fixture
def pooled_url(postgresql_url):
    if (program := shutil.which("pgbouncer", path=f"{os.environ['PATH']}:/usr/sbin")) is None:
        unavailable("Install pgbouncer to test behind a pooler.")
    url, port = sa.make_url(postgresql_url), free_port()
    server = {"host": url.host, "port": url.port, "user": url.username, "password": url.password}

    def is_listening():
        with suppress(OSError), socket.create_connection(("127.0.0.1", port)):
            return True

    with tempfile.TemporaryDirectory() as folder:
        (file := Path(folder) / "pgbouncer.ini").write_text(
            f"[databases]\n* = {' '.join(f'{name}={value}' for name, value in server.items() if value)}\n"
            f"[pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = {port}\nunix_socket_dir =\nauth_type = any\n"
            "pool_mode = transaction\nserver_round_robin = 1\n"
        )
        as_nobody = ["--user", "nobody"] * (os.geteuid() == 0)  # it refuses to run as root
        with subprocess.Popen([program, "--quiet", *as_nobody, file]) as pooler:
            try:
                wait_until(is_listening, 20)
                yield url.set(host="127.0.0.1", port=port).render_as_string(False)
            finally:
                pooler.kill()


def test_pushes_are_stored_and_a_worker_reads_a_source_behind_a_pooler(pooled_url, postgresql_url, tmp_path):
    settings = Settings(home=tmp_path, database_url=pooled_url)
    with closing(open_database(settings)) as database:
        (scada := Scada(f"sqlite:///{tmp_path}/scada.db", site := Site(database, tmp_path))).add([0, 1], "B")
        scada.set_up()
        with Process(settings, "worker") as worker:
            for step in range(15):
                site.push({"turbine": "A", "timestamp": at(10 * step), "Power": step})
            wait_until(lambda: site.rows(SqlSource)[0].succeeded_at or worker.process.poll() is not None)
            assert worker.stop() == 0 and "prepared statement" not in worker.output, worker.output
        assert (site.values(), site.values("B")) == ({"Power": list(range(15))}, {"Power": [1.125, 2.125]})
        assert database.is_pooled
    with closing(open_database(Settings(home=tmp_path, database_url=postgresql_url))) as direct:
        assert not direct.is_pooled
