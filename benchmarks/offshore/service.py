"""`rotorwatch serve` on loopback, and a client of it."""

import gzip
import json
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from http.client import HTTPConnection, HTTPException
from urllib.parse import urlsplit

from sqlalchemy import exists, select, text

from app.accounts.tokens import create_token
from app.alerts.tables import ScoringMark
from app.database.connection import Database
from app.monitoring.scoring.due import due_turbines
from app.settings import Settings
from app.vocabulary import UserRole
from benchmarks.installation import Process, wait_until

PATIENCE_SECONDS = 120


@dataclass(frozen=True)
class Answer:
    body: bytes  # decompressed
    seconds: float


@dataclass(frozen=True)
class Service:
    database: Database
    pid: int
    host: str
    token: str

    def wait_until_scored(self) -> None:
        def is_scored() -> bool:
            with self.database.reading() as session:
                return not due_turbines(session)

        wait_until(is_scored, patience=900)

    def wait_until_compared(self) -> bool:
        """Returns whether any turbine was still to be compared with its neighbours."""

        def is_compared() -> bool:
            with self.database.autocommit_reading() as session:
                return not session.scalar(select(exists().where(ScoringMark.compared_with < 0)))

        return not is_compared() and wait_until(is_compared)


class Client:
    """One kept-alive connection. httpx would take as much of the two cores as the server that it measures."""

    def __init__(self, service: Service) -> None:
        self.connection = HTTPConnection(service.host, timeout=PATIENCE_SECONDS)
        self.headers = {"Authorization": f"Bearer {service.token}", "Accept-Encoding": "gzip"}

    def ask(self, path: str, *, posting: object = None) -> Answer:
        """Raises `HTTPException` or `OSError` unless it succeeds."""
        method, body, headers = "GET", None, self.headers
        if posting is not None:
            method, body = "POST", json.dumps(posting).encode()
            headers = headers | {"Content-Type": "application/json"}
        began = time.perf_counter()
        self.connection.request(method, path, body, headers)
        response = self.connection.getresponse()
        content = response.read()
        if response.getheader("Content-Encoding") == "gzip":
            content = gzip.decompress(content)
        if response.status >= 300:
            raise HTTPException(f"{method} {path}: {response.status} {content[:300]!r}")
        return Answer(content, time.perf_counter() - began)

    def close(self) -> None:
        self.connection.close()


@contextmanager
def serving(settings: Settings, database: Database, *options: str) -> Iterator[Service]:
    with database.writing() as session:
        token = create_token(session, name="benchmark", role=UserRole.ANALYST).secret
    with Process(settings, "serve", "--port", 0, *options) as server:
        if "--no-worker" not in options:
            server.wait_for("is ready")
        yield Service(database, server.process.pid, urlsplit(server.url()).netloc, token)
        server.stop()


def vacuum(database: Database) -> None:
    """What PostgreSQL does by itself within minutes of a large write."""
    if not database.is_sqlite:
        with database.engine.connect().execution_options(isolation_level="AUTOCOMMIT") as connection:
            connection.execute(text("VACUUM ANALYZE"))
