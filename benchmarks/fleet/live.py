"""Live samples from every farm at once, and what the installation costs between them."""

import re
import statistics
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from datetime import datetime
from pathlib import Path

from sqlalchemy import exists, func, select, text

from app.alerts.tables import ScoringMark
from app.database.connection import Database
from app.fleet.tables import Turbine
from app.jobs.production import KIND
from app.jobs.requests import list_jobs
from app.jobs.tables import UNFINISHED
from app.monitoring.scoring.due import changed_farms, due_turbines
from app.vocabulary import STEP
from benchmarks.fleet.portfolio import Portfolio
from benchmarks.installation import wait_until
from benchmarks.offshore.processes import processor_seconds, proportional_megabytes
from benchmarks.offshore.report import Row
from benchmarks.offshore.service import Client, Service

MAX_SECONDS = 20
MAX_MEGABYTES = 4000
MAX_IDLE_SHARE = 0.05
SAMPLES = 12  # 23:00 to 00:50: the end of a day, and the review that comes every three hours
IDLE_SECONDS = 60
REST_SECONDS = 6  # longer than the ledger of a farm that is not marked as live ever rests
PUSHES_AT_ONCE = 2


class Fleet:
    """The running service, with `pids` for its further workers."""

    def __init__(self, service: Service, portfolio: Portfolio, pids: list[int]) -> None:
        self.service, self.portfolio, self.pids = service, portfolio, [service.pid, *pids]
        self.began = 0.0  # of the latest push

    def push(self, meanwhile: Callable[[], None] = lambda: None) -> float:
        """Seconds from the first request until every turbine is scored, and the alerts from its row are stored.

        It returns once the comparison with the neighbours, which follows every three hours, is done too.
        """
        stamp = self.last_stamp() + STEP
        rows = self.portfolio.rows_at(stamp)

        def push_farm(name: str) -> None:
            with closing(Client(self.service)) as client:
                client.ask(f"/api/v1/farms/{name.replace(' ', '%20')}/rows", posting=rows)

        began = self.began = time.perf_counter()
        with ThreadPoolExecutor(PUSHES_AT_ONCE) as pool:
            pushes = pool.map(push_farm, self.portfolio.farm_names)
            meanwhile()
            list(pushes)
        wait_until(lambda: self._is_scored(stamp))
        seconds = time.perf_counter() - began
        self.service.wait_until_compared()
        return seconds

    def is_accounted(self) -> bool:
        # A job takes the turbines' changes when it starts, so they are read first.
        with self.service.database.autocommit_reading() as session:
            changed = session.scalar(select(exists().where(Turbine.unaccounted_from.is_not(None))))
            return not (changed or list_jobs(session, kind=KIND, states=UNFINISHED, limit=1))

    def last_stamp(self) -> datetime:
        with self.service.database.reading() as session:
            last = session.scalar(select(func.max(Turbine.last_stamp)))
        assert last is not None
        return last

    def settle(self) -> None:
        def is_settled() -> bool:
            time.sleep(1)
            with self.service.database.reading() as session:
                unaccounted = session.scalar(select(func.count(Turbine.unaccounted_from)))
                return not (unaccounted or list_jobs(session, states=UNFINISHED) or due_turbines(session))

        wait_until(is_settled, patience=1800)

    def processor_seconds(self) -> float:
        return sum(map(processor_seconds, [*self.pids, *self._database_processes()]))

    def megabytes(self) -> tuple[float, float]:
        """Of Rotorwatch, and of PostgreSQL."""
        own, database = (
            sum(map(proportional_megabytes, pids)) for pids in (self.pids, self._database_processes())
        )
        return own, database

    def _database_processes(self) -> list[int]:
        """The server's, if it runs on this machine."""
        with self.service.database.reading() as session:
            pid = session.scalar(text("SELECT pg_backend_pid()"))
            status = Path(f"/proc/{pid}/status")
            found = (
                re.search(r"Name:\s+postgres.*PPid:\s+(\d+)", status.read_text(), re.S)
                if status.exists()
                else None
            )
        return [int(found[1])] if found else []

    def _is_scored(self, stamp: datetime) -> bool:
        waiting = (ScoringMark.scored_until <= stamp) | ScoringMark.review_due
        with self.service.database.autocommit_reading() as session:
            return session.scalar(select(ScoringMark.turbine_id).where(waiting).limit(1)) is None


def measure_live(fleet: Fleet, setting: str) -> Iterator[Row]:
    """Samples follow each other after a short rest, which stands for the ten minutes between real ones."""
    scored, whole, memory = [], [], []
    for _ in range(SAMPLES):
        scored.append(fleet.push())
        wait_until(fleet.is_accounted)
        whole.append(time.perf_counter() - fleet.began)
        memory.append(fleet.megabytes())
        time.sleep(REST_SECONDS)
    for title, seconds in (
        (f"A live sample from all {fleet.portfolio.turbines:,} turbines, {setting}", scored),
        ("Until the comparison and the ledger are done too", whole),
    ):
        each = ", ".join(f"{value:.1f}" for value in seconds)
        figures = f"median {statistics.median(seconds):.1f} s, mean {statistics.mean(seconds):.1f} s"
        measured = f"{max(seconds):.1f} s for the slowest; {figures} ({each})"
        yield Row(title, measured, f"{MAX_SECONDS} s", max(seconds) <= MAX_SECONDS)
    own, database = max(memory, key=sum)
    measured = f"{own:,.0f} MB, and {database:,.0f} MB for PostgreSQL"
    yield Row("Memory after a sample, at most", measured, "4 GB", own + database < MAX_MEGABYTES)


def measure_idle(fleet: Fleet, setting: str) -> Iterator[Row]:
    fleet.settle()
    used, began = fleet.processor_seconds(), time.perf_counter()
    time.sleep(IDLE_SECONDS)
    share = (fleet.processor_seconds() - used) / (time.perf_counter() - began)
    measured = f"{100 * share:.1f} % of a core, with PostgreSQL"
    yield Row(f"Idle for {IDLE_SECONDS} s, {setting}", measured, "5 %", share < MAX_IDLE_SHARE)


def look_seconds(database: Database) -> float:
    """What it takes a worker to find that nothing has changed."""
    seconds = []
    with database.autocommit_reading() as session:
        for _ in range(300):
            began = time.perf_counter()
            changed_farms(session)
            seconds.append(time.perf_counter() - began)
    return statistics.median(seconds)
