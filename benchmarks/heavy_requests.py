"""Downloads that are paused or cancelled, slow SQL previews and huge pushes, against a server with 2 GB of memory.

python -m benchmarks.heavy_requests [--postgresql URL]

The cap is Linux's limit on a process's data (`ulimit -d`): beyond it, an allocation fails.
"""

import argparse
import gzip
import json
import resource
import socket
import sqlite3
import sys
import time
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from datetime import UTC, datetime
from itertools import count
from pathlib import Path

import httpx
import numpy as np
import pandas as pd
from sqlalchemy import text

from app.accounts.tokens import create_token
from app.database.connection import Database, open_database
from app.imports.importing import file_source, run_import
from app.ingest.results import ReadOptions
from app.settings import Settings
from app.vocabulary import STEP, UserRole
from benchmarks.installation import Process, scratch_settings

_FARM, _START = "/api/v1/farms/north", datetime(2024, 1, 1, tzinfo=UTC)
_SENSORS, _ROWS = 200, 120 * 144  # 17 MB as CSV, which is more than the sockets' buffers take
_DOWNLOADS, _AT_ONCE = 200, 8
_CAP_BYTES, _PUSH_SECONDS = 2 * 10**9, 5
_SLOWER = 2  # than on the idle server, in the median, is no longer "as before"
_IN_TRANSACTION = text(
    "SELECT count(*) FROM pg_stat_activity WHERE datname = current_database() AND state LIKE 'idle in%'"
)


class _Trial:
    def __init__(self, database: Database, server: Process, token: str) -> None:
        self.database, self.server, self.misses = database, server, list[str]()
        self.headers = {"Authorization": f"Bearer {token}", "Content-Type": "application/json"}
        self.client = httpx.Client(base_url=server.url(), headers=self.headers, timeout=120)
        self._steps = count(_ROWS)
        resource.prlimit(server.process.pid, resource.RLIMIT_DATA, (_CAP_BYTES, _CAP_BYTES))
        self._probe()  # the first requests load code
        self._idle = self._probe()
        print(f"Idle: a push takes {self._idle[0] * 1000:.0f} ms, and /readyz {self._idle[1] * 1000:.1f} ms")

    def downloads(self) -> None:
        address = self.client.base_url
        request = f"GET {_FARM}/turbines/T01/export HTTP/1.1\r\nHost: localhost\r\n"
        request += f"Authorization: {self.headers['Authorization']}\r\n\r\n"
        with ExitStack() as stack:
            clients = [stack.enter_context(socket.socket()) for _ in range(_DOWNLOADS)]
            for client in clients:
                client.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
                client.connect((address.host, address.port))
                client.sendall(request.encode())
            begun = sum(client.recv(12) == b"HTTP/1.1 200" for client in clients)
            self._require(begun == _DOWNLOADS, f"only {begun} downloads began")
            self._compare(f"{_DOWNLOADS} downloads that run", is_held_to_idle=False)
            self._wait_until_quiet()
            self._compare(f"{_DOWNLOADS} paused downloads")
            self._require_no_transaction()
        self._wait_until_quiet()
        self._compare(f"{_DOWNLOADS} cancelled downloads")
        self._require_no_transaction()

    def previews(self, folder: Path) -> None:
        """The slow ones wait for a source that another program has locked."""
        source = {"name": "scada", "url": f"sqlite:///{folder / 'scada'}", "time_column": "stamp"}

        def preview(table: str) -> int:
            return self.client.post(
                f"{_FARM}/sources?dry_run=true", json=source | {"query": table}
            ).status_code

        with closing(sqlite3.connect(folder / "scada", isolation_level=None)) as scada:
            for table, size in (("small", 10), ("large", 2 * 10**6)):
                scada.execute(f"CREATE TABLE {table} (stamp TEXT PRIMARY KEY, turbine, power, remark)")
                rows = ((str(_START + step * STEP), step, "x" * size) for step in range(300))
                scada.executemany(f"INSERT INTO {table} VALUES (?, 'T02', ?, ?)", rows)
            scada.execute("BEGIN EXCLUSIVE")
            with ThreadPoolExecutor(_AT_ONCE) as pool:
                waiting = [pool.submit(preview, "small") for _ in range(_AT_ONCE)]
                time.sleep(0.5)
                self._compare(f"{_AT_ONCE} slow previews")
                self._require_no_transaction()
                self._require(not all(each.done() for each in waiting), "the previews did not wait")
                scada.execute("ROLLBACK")
        began, status = time.perf_counter(), preview("large")
        print(
            f"A preview with cells of 2 MB: {status} in {time.perf_counter() - began:.2f} s; {self._peak()}"
        )
        self._require(status == 413, "cells of 2 MB were not refused")

    def pushes(self) -> None:
        for name, body, headers in _bad_bodies():
            for at_once in (1, _AT_ONCE):
                statuses, slowest = self._push_together(name, body, headers, at_once)
                self._require(
                    statuses <= {413, 422} and slowest <= _PUSH_SECONDS, f"{name}, {at_once} at once"
                )
        for name, body in _largest_bodies():  # these take their time, but must not end the process
            for at_once in (1, _AT_ONCE):
                statuses, _ = self._push_together(name, body, {}, at_once)
                self._require(200 in statuses and statuses <= {200, 503}, f"{name}, {at_once} at once")
        self._compare("After the pushes", is_held_to_idle=False)

    def _push_together(
        self, name: str, body: bytes, headers: dict[str, str], at_once: int
    ) -> tuple[set[int], float]:
        with ThreadPoolExecutor(at_once) as pool:
            answers = list(pool.map(self._push, [body] * at_once, [headers] * at_once))
        statuses, slowest = Counter(status for status, _ in answers), max(each for _, each in answers)
        print(
            f"{name} ({len(body) / 1e6:.1f} MB): {dict(statuses)} in {slowest:.2f} s; {self._peak()}",
            flush=True,
        )
        return set(statuses), slowest

    def _push(self, body: bytes, headers: dict[str, str]) -> tuple[int, float]:
        # In pieces, or httpx copies the rest of the body after each write, and the client's time is measured.
        pieces = (body[first : first + 2**18] for first in range(0, len(body), 2**18))
        began, headers = time.perf_counter(), headers | {"Content-Length": str(len(body))}
        try:
            status = self.client.post("/api/v1/farms/south/rows", content=pieces, headers=headers).status_code
        except httpx.TransportError:
            status = 0
        return status, time.perf_counter() - began

    def _probe(self) -> np.ndarray:
        """The median seconds of a live push and of /readyz."""
        seconds = []
        for _ in range(30):
            row = _row(next(self._steps)) | {"temperature_0": 50.5}
            answers = self.client.post(f"{_FARM}/rows", json=[row]), self.client.get("/readyz")
            seconds.append([each.raise_for_status().elapsed.total_seconds() for each in answers])
        return np.median(seconds, axis=0)

    def _compare(self, name: str, *, is_held_to_idle: bool = True) -> None:
        push, ready = ratios = self._probe() / self._idle
        print(
            f"{name}: a push takes {push:.1f} times as long, and /readyz {ready:.1f}; {self._peak()}",
            flush=True,
        )
        self._require(not is_held_to_idle or ratios.max() <= _SLOWER, f"{name}: slower than before")

    def _require_no_transaction(self) -> None:
        """On SQLite, an open transaction keeps the write-ahead log from being emptied."""
        with self.database.autocommit_reading() as session:
            query = text("PRAGMA wal_checkpoint(TRUNCATE)") if self.database.is_sqlite else _IN_TRANSACTION
            left = session.scalar(query)
        print(f"  sessions in a transaction: {left}")
        self._require(left == 0, "a session was left in a transaction")

    def _wait_until_quiet(self) -> None:
        """Until the server has used no processor time for half a second."""
        stat, before = Path(f"/proc/{self.server.process.pid}/stat"), None
        while before != (before := stat.read_text().split()[13:15]):
            time.sleep(0.5)

    def _peak(self) -> str:
        """The most memory in use since the last call."""
        process = Path(f"/proc/{self.server.process.pid}")
        kilobytes = int((process / "status").read_text().partition("VmHWM:")[2].split()[0])
        (process / "clear_refs").write_text("5")
        return f"peak {kilobytes * 1024 / 1e6:,.0f} MB"

    def _require(self, is_met: bool, miss: str) -> None:
        self.misses += [] if is_met else [miss]


def _bad_bodies() -> Iterator[tuple[str, bytes, dict[str, str]]]:
    def ones(megabytes: float) -> bytes:
        return b"[" + b"1," * int(megabytes * 500_000) + b"1]"

    def lists(cell: float, megabytes: int) -> bytes:
        row = json.dumps(["T01", _START.isoformat(), *[cell] * 60]).encode()
        return b"[" + b",".join([row] * (megabytes * 10**6 // len(row))) + b"]"

    yield "[1,1,…]", ones(2), {}
    yield "[1,1,…]", ones(16), {}
    yield "Rows as lists", lists(50.5, 51), {}
    yield "10,000 rows, each with one of 4,900 sensors", _sparse_rows(10_000, 4900), {}
    yield "[1,1,…] under the limit of values", ones(7.9), {}
    yield "Rows as lists under the limit of values", lists(50.123456789, 51), {}
    yield "The same as gzip", gzip.compress(lists(50.123456789, 51), 1), {"Content-Encoding": "gzip"}


def _largest_bodies() -> Iterator[tuple[str, bytes]]:
    yield "1,990 rows, each with another sensor", _sparse_rows(1990, 1990)
    values = {f"temp_{number}": 50.5 for number in range(200)}
    yield (
        "19,000 rows of 200 sensors",
        json.dumps([_row(step) | values for step in range(19_000)], separators=(",", ":")).encode(),
    )


def _sparse_rows(rows: int, sensors: int) -> bytes:
    return json.dumps([_row(step) | {f"s{step % sensors}": 1.5} for step in range(rows)]).encode()


def _row(step: int) -> dict[str, object]:
    return {"turbine": "T01", "timestamp": (_START + step * STEP).isoformat()}


def _prepare(database: Database, folder: Path) -> str:
    values = np.random.default_rng(0).normal(50, 5, (_ROWS, _SENSORS)).round(1)
    frame = pd.DataFrame(values).add_prefix("temperature_")
    frame = frame.assign(timestamp=pd.date_range(_START, periods=_ROWS, freq=STEP), turbine="T01")
    frame.to_parquet(path := folder / "T01.parquet", index=False)
    run_import(database, [file_source(path, ReadOptions())], farm="north")
    with database.writing() as session:
        return create_token(session, name="benchmark", role=UserRole.ADMIN).secret


def _run(settings: Settings) -> list[str]:
    with closing(open_database(settings)) as database:
        token = _prepare(database, settings.home)
        with Process(settings, "serve", "--port", 0, "--no-worker") as server:
            trial = _Trial(database, server, token)
            trial.previews(settings.home)
            trial.downloads()
            trial.pushes()
            return trial.misses + ["a traceback in the log"] * ("Traceback" in server.output)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--postgresql", metavar="URL", help="a server on which to make a scratch database")
    with scratch_settings(parser.parse_args().postgresql) as settings:
        misses = _run(settings)
    sys.exit(f"Missed: {'; '.join(misses)}." if misses else 0)


if __name__ == "__main__":
    main()
