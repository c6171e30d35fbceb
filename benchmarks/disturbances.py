"""What the fault run does to a disk and to a database, both of which are its own."""

import errno
import os
import shutil
import sqlite3
import subprocess
import tempfile
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

import psycopg

from benchmarks.mail_server import free_port

LARGEST_DISK_BYTES = 4 * 2**30


class SmallDisk:
    """A file system that is there to be filled, such as a tmpfs."""

    def __init__(self, folder: Path) -> None:
        if not folder.is_mount() or shutil.disk_usage(folder).total > LARGEST_DISK_BYTES:
            raise SystemExit(
                f"{folder} must be a file system of its own, of at most 4 GiB: it will be filled."
            )
        self.folder = folder

    def fill(self, seconds: float) -> None:
        """And keeps it full, since files that others delete make room."""
        until = time.monotonic() + seconds
        with tempfile.TemporaryFile(dir=self.folder, buffering=0) as ballast:
            os.posix_fallocate(ballast.fileno(), 0, max(shutil.disk_usage(self.folder).free - 2**25, 1))
            ballast.seek(0, os.SEEK_END)
            while time.monotonic() < until:
                try:
                    ballast.write(bytes(2**20))
                except OSError as error:
                    if error.errno != errno.ENOSPC:
                        raise
                    time.sleep(0.005)


class Cluster:
    """A PostgreSQL server. It refuses to run as root, so root runs it as the user postgres."""

    def __init__(self, programs: Path, folder: Path) -> None:
        self.programs, self.folder, self.port = programs, folder, free_port()
        self.url = f"postgresql://postgres@127.0.0.1:{self.port}/postgres"
        self.user = "postgres" if os.geteuid() == 0 else None

    def create(self) -> None:
        if self.user:
            shutil.chown(self.folder, self.user)
        self._run("initdb", "--username=postgres", "--auth=trust", "--encoding=UTF8", "--no-sync")
        with (self.folder / "postgresql.conf").open("a") as settings:
            settings.write(f"port = {self.port}\nunix_socket_directories = ''\nmax_wal_size = 128MB\n")

    def keep_running(self) -> None:
        """As a service manager would: it may give up on a full disk."""
        while self._run("pg_ctl", "status", check=False):
            self._run("pg_ctl", "start", "--log", os.devnull, check=False)

    def stop(self) -> None:
        """Without a checkpoint, as in a crash."""
        self._run("pg_ctl", "stop", "--mode=immediate", check=False)

    def cut_connections(self, seconds: float) -> None:
        until = time.monotonic() + seconds
        others = "backend_type = 'client backend' AND pid != pg_backend_pid()"
        with psycopg.connect(self.url, autocommit=True) as connection:
            while time.monotonic() < until:
                connection.execute(f"SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE {others}")
                time.sleep(0.02)

    def _run(self, program: str, *arguments: str, check: bool = True) -> int:
        command = [str(self.programs / program), "--pgdata", str(self.folder), *arguments]
        quiet = subprocess.DEVNULL
        return subprocess.run(
            command, user=self.user, cwd="/", stdout=quiet, stderr=quiet, check=check
        ).returncode


@contextmanager
def own_cluster(programs: Path, parent: Path | None) -> Iterator[Cluster]:
    with tempfile.TemporaryDirectory(dir=parent, prefix="postgresql-") as folder:
        cluster = Cluster(programs, Path(folder))
        cluster.create()
        try:
            cluster.keep_running()
            yield cluster
        finally:
            cluster.stop()


def lock_sqlite(file: str, seconds: float) -> None:
    """A file has no connection to cut. Another program can hold it, though, and the queues' file too."""
    with (
        closing(sqlite3.connect(file, timeout=60, isolation_level=None)) as main,
        closing(sqlite3.connect(f"{file}-queues", timeout=60, isolation_level=None)) as queues,
    ):
        main.execute("BEGIN EXCLUSIVE")
        queues.execute("BEGIN EXCLUSIVE")
        time.sleep(seconds)
