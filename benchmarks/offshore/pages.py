"""How quickly the dashboard's views answer, and how large they are before compression."""

import json
from collections.abc import Callable, Iterator
from contextlib import closing
from datetime import timedelta

from sqlalchemy import select

from app.alerts.tables import Alert
from app.fleet.farms import get_farm, get_turbine
from benchmarks.offshore.files import FARM, VETERAN, YEAR, FarmFiles
from benchmarks.offshore.report import Row, percentile_95
from benchmarks.offshore.service import Answer, Client, Service

REQUESTS = 40
FEWER_REQUESTS = 10  # of the views that have no aim
MAX_SECONDS = 0.3
MAX_SECONDS_DURING_TRAINING = 1.0
MAX_BYTES = 1_000_000
OF_ALERTS = ("Topology", "Alert list")


def measure_pages(service: Service, files: FarmFiles) -> Iterator[Row]:
    """The first request for each view counts like the others."""
    with closing(Client(service)) as client:
        for name, path in _views_with_aims(service, files).items():
            yield _row(name, [client.ask(path) for _ in range(REQUESTS)], MAX_SECONDS)
        for name, path in _other_views(service, files).items():
            yield _row(name, [client.ask(path) for _ in range(FEWER_REQUESTS)], None)


def measure_with_many_alerts(service: Service, files: FarmFiles, alerts: int) -> Iterator[Row]:
    views = _views_with_aims(service, files)
    with closing(Client(service)) as client:
        for name in OF_ALERTS:
            answers = [client.ask(views[name]) for _ in range(REQUESTS)]
            yield _row(f"{name}, with {alerts:,} alerts", answers, MAX_SECONDS)


def measure_during_training(
    service: Service, files: FarmFiles, is_training: Callable[[], bool]
) -> Iterator[Row]:
    """Takes the views in turn, and keeps only the rounds that ended before the training did."""
    views, rounds = _views_with_aims(service, files), list[list[Answer]]()
    with closing(Client(service)) as client:
        while len(rounds) < REQUESTS:
            answers = [client.ask(path) for path in views.values()]
            if not is_training():
                break
            rounds.append(answers)
    if not rounds:
        yield Row("Pages while the farm trains", "The training ended too soon", "1 s", met=False)
    for name, of_view in zip(views, zip(*rounds, strict=True), strict=bool(rounds)):
        yield _row(f"{name}, while the farm trains", list(of_view), MAX_SECONDS_DURING_TRAINING)


def _row(name: str, answers: list[Answer], max_seconds: float | None) -> Row:
    for answer in answers:
        if answer.body.startswith(b'{"message"'):
            raise RuntimeError(f"{name} shows no chart: {json.loads(answer.body)['message']}")
    seconds = percentile_95([answer.seconds for answer in answers])
    size = max(len(answer.body) for answer in answers)
    measured = f"{1000 * seconds:,.0f} ms at the 95th percentile of {len(answers)}; {size / 1000:,.0f} kB"
    if max_seconds is None:
        return Row(name, measured)
    return Row(
        name, measured, f"{1000 * max_seconds:,.0f} ms; 1 MB", seconds <= max_seconds and size <= MAX_BYTES
    )


def _views_with_aims(service: Service, files: FarmFiles) -> dict[str, str]:
    farm_id, turbine_id = _ids(service)
    year = f"/turbines/{turbine_id}/charts/timeline?{_last(files, YEAR)}"
    return {
        "Topology": f"/farms/{farm_id}",
        "Alert list": "/alerts",
        "A turbine's year, residuals": year,
        "A turbine's year, bias": f"{year}&layer=bias",
        "A sensor's month across the farm": f"/farms/{farm_id}/explorer/figure?sensor=active_power",
    }


def _other_views(service: Service, files: FarmFiles) -> dict[str, str]:
    (farm_id, turbine_id), fault = _ids(service), files.spec.faults[0]
    with service.database.reading() as session:
        firing = select(Alert.id).filter_by(turbine_id=turbine_id, sensor=fault.sensor, ends_at=None)
        alert_id = session.scalar(firing.order_by(Alert.starts_at))
    if alert_id is None:
        raise RuntimeError(f"The hot bearing of {VETERAN} has raised no alert.")
    week = _last(files, timedelta(days=7))
    return {
        "The farm's health by day": f"/farms/{farm_id}/charts/history",
        "Explain a week": f"/turbines/{turbine_id}/explanation?{week}&brief=true",
        "The charts of an alert that has fired for weeks": f"/alerts/{alert_id}/charts",
        "The sensor-models page of that turbine": f"/turbines/{turbine_id}/sensor-models",
    }


def _ids(service: Service) -> tuple[int, int]:
    """Of the farm and the veteran."""
    with service.database.reading() as session:
        farm = get_farm(session, FARM)
        return farm.id, get_turbine(session, farm, VETERAN).id


def _last(files: FarmFiles, span: timedelta) -> str:
    return f"start={(files.end - span).date()}&end={files.end.date()}"
