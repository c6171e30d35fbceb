"""Prometheus metrics. All but the request times come from the database, so workers need no port of their own."""

import os
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime
from typing import Any

import prometheus_client
from fastapi import APIRouter, Request, Response
from fastapi.responses import PlainTextResponse
from prometheus_client import CollectorRegistry, Gauge, Histogram, Metric, ProcessCollector, generate_latest
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.multiprocess import MultiProcessCollector
from prometheus_client.registry import Collector
from sqlalchemy import func, select, true
from sqlalchemy.orm import Session

from app.alerts.notifications.tables import Delivery, DeliveryState
from app.alerts.tables import Alert, ScoringMark
from app.database.connection import Database
from app.database.farm_limit import current_limit
from app.fleet.tables import Farm, Turbine
from app.jobs.heartbeat import living_workers
from app.jobs.stalls import STILL_HOLDS
from app.jobs.tables import Job, Stall
from app.times import wall_clock
from app.vocabulary import AlertState

_METHODS = frozenset({"GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS"})

router = APIRouter(tags=["operations"])


class Metrics(Collector):
    def __init__(self, database: Database) -> None:
        self.database = database
        self.registry = CollectorRegistry()
        self.registry.register(self)
        # Several web processes each keep their counts in a file, and any of them adds up all the files.
        is_shared = "PROMETHEUS_MULTIPROC_DIR" in os.environ
        if is_shared:
            MultiProcessCollector(self.registry)
        self._process = ProcessCollector(registry=None if is_shared else self.registry)
        self._shares: dict[str, Any] = {}
        self._seconds_noted = 0.0
        self.request_seconds = Histogram(
            "rotorwatch_request_seconds",
            "Time to answer a request.",
            ["method", "route", "status"],
            buckets=(0.01, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10, 60),
            registry=None if is_shared else self.registry,
        )

    def count_request(self, request: Request, status: int, seconds: float) -> None:
        """Labels come only from fixed sets, so a stranger cannot make the series multiply."""
        method = request.method if request.method in _METHODS else "other"
        route = getattr(request.scope.get("route"), "name", None) or "none"
        self.request_seconds.labels(method, route, str(status)).observe(seconds)

    def note_use(self) -> None:
        """Puts what this process uses into its files, so that the `process_` metrics are those of all together."""
        for family in self._process.collect():
            name, value = family.name, family.samples[0].value
            if name not in self._shares:
                self._shares[name] = _share_of(family)
            if family.type == "counter":  # the only one is processor time
                self._shares[name].inc(value - self._seconds_noted)
                self._seconds_noted = value
            else:
                self._shares[name].set(value)

    def collect(self) -> list[GaugeMetricFamily]:
        with self.database.reading() as session:
            return list(_stored_gauges(session))


@router.get("/metrics", response_class=PlainTextResponse)
def read_metrics(request: Request) -> Response:
    """Prometheus metrics of alerts, jobs, notifications and requests."""
    return PlainTextResponse(
        generate_latest(request.app.state.metrics.registry), media_type="text/plain; version=0.0.4"
    )


def _share_of(family: Metric) -> prometheus_client.Counter | Gauge:
    if family.type == "counter":
        return prometheus_client.Counter(family.name, family.documentation, registry=None)
    if family.name == "process_start_time_seconds":
        return Gauge(family.name, family.documentation, registry=None, multiprocess_mode="min")
    return Gauge(family.name, family.documentation, registry=None, multiprocess_mode="livesum")


def _stored_gauges(session: Session) -> Iterator[GaugeMetricFamily]:
    visible = true() if current_limit() is None else Delivery.alert_id.in_(select(Alert.id))
    firing = select(Farm.name, Alert.severity, Alert.status).select_from(Alert).join(Turbine).join(Farm)
    firing = firing.where(Alert.state == AlertState.FIRING, ~Alert.withdrawn)
    for name, meaning, labels, query in (
        ("alerts_firing", "Alerts that are firing.", ["farm", "severity", "status"], firing),
        ("jobs", "Jobs of the last 30 days.", ["kind", "state"], select(Job.kind, Job.state)),
        ("notifications", "Messages in the delivery log.", ["state"], select(Delivery.state).where(visible)),
    ):
        counts = query.group_by(*query.selected_columns).add_columns(func.count())
        yield _gauge(name, meaning, labels, session.execute(counts))
    yield _gauge(
        "workers", "Workers heard from in the last two minutes.", [], [[len(living_workers(session))]]
    )
    stalls = Counter(
        key.partition(":")[0]
        for key in session.scalars(select(Stall.key).where(Stall.seen_at > wall_clock() - STILL_HOLDS))
    )
    yield _gauge("stalls", "What keeps the monitor itself from working.", ["kind"], stalls.items())
    oldest = select(func.min(Delivery.created_at)).where(Delivery.state == DeliveryState.PENDING, visible)
    meaning = "When the oldest notification that is still pending was made."
    yield _gauge("oldest_pending_notification_timestamp_seconds", meaning, [], session.execute(oldest))
    turbines = select(Farm.name, Turbine.name).select_from(Turbine).join(Farm)
    for name, meaning, query in (
        ("data", "The stamp of a turbine's newest row.", turbines.add_columns(Turbine.last_stamp)),
        (
            "scored",
            "How far a turbine is scored.",
            turbines.join(ScoringMark).add_columns(ScoringMark.scored_until),
        ),
    ):
        yield _gauge(f"{name}_timestamp_seconds", meaning, ["farm", "turbine"], session.execute(query))


def _gauge(name: str, meaning: str, labels: list[str], rows: Iterable[Sequence[Any]]) -> GaugeMetricFamily:
    gauge = GaugeMetricFamily(f"rotorwatch_{name}", meaning, labels=labels)
    for *values, number in rows:
        if number is not None:
            gauge.add_metric(
                list(map(str, values)), number.timestamp() if isinstance(number, datetime) else number
            )
    return gauge
