"""How long a live sample takes, from the start of its push until every turbine's alerts are up to date."""

import statistics
import time
from collections.abc import Collection, Iterator
from contextlib import closing
from dataclasses import dataclass
from datetime import datetime

import pandas as pd
from sqlalchemy import select

from app.alerts.tables import ScoringMark
from app.fleet.tables import Turbine
from app.vocabulary import STEP
from benchmarks.installation import wait_until
from benchmarks.offshore.files import FARM, ISO_UTC, SCORED, VETERAN, FarmFiles
from benchmarks.offshore.processes import processor_seconds
from benchmarks.offshore.report import Row
from benchmarks.offshore.service import Client, Service

MAX_SECONDS = 2.5
SAMPLES = (
    12  # as many as lie between two of the tracker's windows, so that each turbine's dearest is among them
)
FEWER_SAMPLES = 5
NEWCOMER = "WT02"


@dataclass(frozen=True)
class Latency:
    seconds: float
    processor_seconds: float  # of the web process and the worker
    until_compared: float  # with the neighbours, as happens every three hours


class Feed:
    """Pushes each turbine's next row."""

    def __init__(self, service: Service, files: FarmFiles) -> None:
        self.service, self.everyone = service, files.spec.turbine_names
        self.rows = pd.read_csv(files.live).set_index(["turbine", "timestamp"], drop=False)

    def push(self, turbines: Collection[str]) -> Latency:
        with self.service.database.reading() as session:
            chosen = select(Turbine.name, Turbine.last_stamp).where(Turbine.name.in_(turbines))
            stamps = {name: last + STEP for name, last in session.execute(chosen) if last}
        keys = [(name, f"{stamp:{ISO_UTC}}") for name, stamp in stamps.items()]
        rows = [row.dropna().to_dict() for _, row in self.rows.loc[keys].iterrows()]
        with closing(Client(self.service)) as client:
            began, used = time.perf_counter(), processor_seconds(self.service.pid)
            client.ask(f"/api/v1/farms/{FARM}/rows", posting=rows)
        wait_until(lambda: self._last_scored(turbines) == stamps, pause=0.03)
        seconds, used = time.perf_counter() - began, processor_seconds(self.service.pid) - used
        self.service.wait_until_compared()
        return Latency(seconds, used, time.perf_counter() - began)

    def _last_scored(self, turbines: Collection[str]) -> dict[str, datetime]:
        """Without those whose alerts still wait for their review."""
        marks = (
            select(Turbine.name, ScoringMark.scored_until)
            .join(ScoringMark)
            .where(Turbine.name.in_(turbines), ~ScoringMark.review_due)
        )
        with self.service.database.reading() as session:
            return {name: until - STEP for name, until in session.execute(marks)}


def measure_live(service: Service, files: FarmFiles) -> Iterator[Row]:
    """The server has just started, and it is an hour to midnight: a day's last samples have most to go over."""
    feed, work = Feed(service, files), f"A live sample from all {files.turbines} turbines"
    yield _row(f"{work}: the first after a start", [feed.push(feed.everyone)])
    latencies = [feed.push(feed.everyone) for _ in range(SAMPLES)]
    yield _row(f"{work}: 23:10 to 01:00", latencies)
    slowest = max(latency.until_compared for latency in latencies)
    yield Row(
        "Until the three-hourly comparison is done too",
        f"{slowest:.1f} s",
        f"{MAX_SECONDS} s",
        slowest <= MAX_SECONDS,
    )
    long, short = zip(
        *((feed.push([VETERAN]), feed.push([NEWCOMER])) for _ in range(FEWER_SAMPLES)), strict=True
    )
    used = [
        f"{1000 * statistics.median(each.processor_seconds for each in own):.0f}" for own in (long, short)
    ]
    yield Row(
        f"One turbine's sample, with a scored year and with {SCORED.days} scored days",
        f"{used[0]} ms and {used[1]} ms of processor time, in the median",
    )


def measure_with_many_alerts(service: Service, files: FarmFiles, alerts: int) -> Iterator[Row]:
    feed = Feed(service, files)
    work = f"A live sample from all {files.turbines} turbines, with {alerts:,} alerts"
    yield _row(work, [feed.push(feed.everyone) for _ in range(FEWER_SAMPLES)])


def _row(work: str, latencies: list[Latency]) -> Row:
    seconds = [latency.seconds for latency in latencies]
    measured = f"{max(seconds):.1f} s"
    if len(seconds) > 1:
        measured += f" for the slowest of {len(seconds)}; median {statistics.median(seconds):.1f} s"
    used = statistics.median(latency.processor_seconds for latency in latencies)
    return Row(
        work, f"{measured}; {used:.1f} s of processor", f"{MAX_SECONDS} s", max(seconds) <= MAX_SECONDS
    )
