"""200 writers and readers at once, while a large import goes into the same farm. Nothing may fail or be lost.

python -m benchmarks.crowd [--postgresql URL] [--clients 200]
"""

import argparse
import sys
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from dataclasses import dataclass, field
from datetime import UTC, datetime
from itertools import count
from pathlib import Path

import httpx
import numpy as np
import pandas as pd
from sqlalchemy import select, text

from app.accounts.tokens import create_token
from app.alerts.changes import record_change
from app.alerts.tables import Alert, AlertEvent
from app.database.connection import Database, open_database
from app.fleet.farms import get_farm, get_sensor, get_turbine
from app.fleet.store.signals import read_signals
from app.imports.importing import rows_source, run_import
from app.ingest.results import ReadOptions
from app.settings import Settings
from app.vocabulary import STEP, AlertKind, AlertState, AlertStatus, Severity, UserRole
from benchmarks.installation import Process, scratch_settings, wait_until

FARM, START = "Simulated", datetime(2024, 1, 1, tzinfo=UTC)
TURBINES, SENSORS, DAYS = 20, 200, 120  # of the import: 69 million values
ALERTS = 2000
LEAST_WRITES = 300
READ = (
    "/api/v1/alerts",
    "/alerts",
    "/farms/1",
    "/api/v1/alerts/1",
    "/jobs",
    f"/api/v1/farms/{FARM}/turbines",
)


@dataclass
class Record:
    """What the server has acknowledged, and how it answered."""

    comments: list[str] = field(default_factory=list)
    acknowledged: list[int] = field(default_factory=list)
    rows: list[tuple[str, datetime, int]] = field(default_factory=list)
    answers: list[tuple[bool, int, float]] = field(default_factory=list)  # whether it wrote, status, seconds


def prepare(database: Database, folder: Path) -> tuple[str, list[Path]]:
    names = [f"T{number:02}" for number in range(TURBINES)]
    first_rows = [{"turbine": name, "timestamp": START.isoformat(), "pushed": 0.5} for name in names]
    run_import(database, [rows_source(first_rows, ReadOptions())], farm=FARM)
    usual = {"kind": AlertKind.BEHAVIOUR, "severity": Severity.INFO}
    with database.writing() as session:
        for number in range(ALERTS):
            state = AlertState.FIRING if number < 2 * TURBINES else AlertState.RESOLVED
            times = {
                "starts_at": START,
                "raised_at": START,
                "ends_at": None if state == "firing" else START,
                "state": state,
            }
            record_change(
                session, Alert(turbine_id=1 + number % TURBINES, summary="Made up", **usual, **times)
            )
        token = create_token(session, name="crowd", role=UserRole.ANALYST).secret
    chance, stamps = np.random.default_rng(0), pd.date_range(START, periods=DAYS * 144, freq=STEP)
    for name in names:
        frame = pd.DataFrame(chance.normal(50, 5, (len(stamps), SENSORS)).round(1)).add_prefix("temperature_")
        frame.assign(timestamp=stamps, turbine=name).to_parquet(folder / f"{name}.parquet", index=False)
    return token, [folder / f"{name}.parquet" for name in names]


def visit(
    client: httpx.Client, number: int, numbers: "count[int]", record: Record, done: threading.Event
) -> None:
    """Of every six clients, one comments, one acknowledges, one pushes rows and three read."""
    while not done.is_set():
        own, role, began = next(numbers), number % 6, time.perf_counter()
        alert_id, turbine, stamp = (
            1 + own % ALERTS,
            f"T{own % TURBINES:02}",
            START + (1 + own // TURBINES) * STEP,
        )
        row = {"turbine": turbine, "timestamp": stamp.isoformat(), "pushed": own}
        try:
            if role == 0:
                status = client.post(
                    f"/api/v1/alerts/{alert_id}/comments", json={"text": f"Note {own}"}
                ).status_code
                record.comments += [f"Note {own}"] * (status == 201)
            elif role == 1:
                status = client.post(f"/api/v1/alerts/{alert_id}/acknowledge").status_code
                record.acknowledged += [alert_id] * (status == 200)
            elif role == 2:
                status = client.post(f"/api/v1/farms/{FARM}/rows", json=[row]).status_code
                record.rows += [(turbine, stamp, own)] * (status == 200)
            else:
                status = client.get(READ[own % len(READ)]).status_code
        except httpx.TransportError:
            status = 0
        record.answers.append((role < 3, status, time.perf_counter() - began))


def losses(database: Database, record: Record) -> dict[str, int]:
    with database.reading() as session:
        farm = get_farm(session, FARM)
        sensors = [get_sensor(session, farm, name) for name in ("pushed", f"temperature_{SENSORS - 1}")]
        stored = {
            name: read_signals(session, get_turbine(session, farm, name), sensors=sensors)
            for name in (f"T{number:02}" for number in range(TURBINES))
        }
        notes = Counter(session.scalars(select(AlertEvent.text)))
        still_new = set(session.scalars(select(Alert.id).filter_by(status=AlertStatus.NEW)))
        deadlocks = text("SELECT deadlocks FROM pg_stat_database WHERE datname = current_database()")
        return {
            "comments lost or doubled": sum(notes[each] != 1 for each in record.comments),
            "acknowledgements lost": len(still_new & set(record.acknowledged)),
            "pushed rows lost": sum(
                stored[name]["pushed"].get(stamp) != value for name, stamp, value in record.rows
            ),
            "imported rows lost": sum(
                DAYS * 144 - int(frame.iloc[:, 1].count()) for frame in stored.values()
            ),
            **({} if database.is_sqlite else {"deadlocks in PostgreSQL": session.scalar(deadlocks)}),
        }


def run(settings: Settings, clients: int) -> dict[str, int]:
    record, done, numbers = Record(), threading.Event(), count()
    with closing(open_database(settings)) as database:
        token, files = prepare(database, settings.home)
        with Process(settings, "serve", "--port", 0) as server:
            url, headers = server.url(), {"Authorization": f"Bearer {token}", "Connection": "close"}
            with ThreadPoolExecutor(clients) as pool, ExitStack() as stack:
                stack.callback(done.set)
                # One each: a shared pool of connections would cost more than the server does. There is no TLS.
                own = [
                    httpx.Client(base_url=url, headers=headers, timeout=300, verify=False)
                    for _ in range(clients)
                ]
                visits = [
                    pool.submit(visit, client, number, numbers, record, done)
                    for number, client in enumerate(own)
                ]
                began = time.perf_counter()
                with Process(settings, "import", *files, "--farm", FARM) as importer:
                    failed = importer.process.wait()
                print(
                    f"The import of {TURBINES * SENSORS * DAYS * 144:,} values took {time.perf_counter() - began:.0f} s"
                )
                wait_until(lambda: sum(wrote for wrote, _, _ in record.answers) >= LEAST_WRITES)
            for each in visits:
                each.result()
            tracebacks = server.output.count("Traceback")
        for writes in (True, False):
            seconds = [each for wrote, _, each in record.answers if wrote == writes]
            kind = "writes" if writes else "reads"
            print(f"{len(seconds):,} {kind}: median {np.median(seconds):.1f} s, longest {max(seconds):.1f} s")
        return {
            "imports that failed": int(failed != 0),
            "requests that failed": sum(status not in (200, 201) for _, status, _ in record.answers),
            **losses(database, record),
            "tracebacks in the log": tracebacks,
        }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--postgresql", metavar="URL", help="a server on which to make a scratch database")
    parser.add_argument("--clients", type=int, default=200)
    options = parser.parse_args()
    with scratch_settings(options.postgresql) as settings:
        faults = run(settings, options.clients)
    for name, number in faults.items():
        print(f"{number:5} {name}")
    sys.exit(1 if any(faults.values()) else 0)


if __name__ == "__main__":
    main()
