"""The smallest simulated farm that raises real alerts, for checks of the service."""

from dataclasses import replace
from datetime import datetime, timedelta
from typing import Any

import pandas as pd

from app.alerts.queries import AlertFilter, list_alerts
from app.database.connection import Database
from app.demo.simulation import simulate_turbine
from app.demo.spec import FarmSpec, Fault, FaultKind
from app.imports.importing import file_source, run_import
from app.ingest.results import ReadOptions
from app.settings import Settings

FARM = "Simulated"
TRAINING_DAYS = 45
HEATED = ("generator_rear_bearing_temperature", "gearbox_oil_temperature", "nacelle_temperature")


def small_farm(*, turbines: int = 2, live_days: int = 12) -> FarmSpec:
    """On each turbine, three temperatures jump one after another once training is over."""
    healthy = FarmSpec(turbines=turbines, days=TRAINING_DAYS + live_days, training_days=TRAINING_DAYS)
    faults = tuple(
        Fault(FaultKind.BEARING_HEATING, name, sensor, healthy.train_until + timedelta(days=day), 15.0, 0.0)
        for name in healthy.turbine_names
        for sensor, day in zip(HEATED, (1, 1 + live_days // 4, 1 + live_days // 2), strict=True)
    )
    return replace(healthy, faults=faults)


def signals_of(spec: FarmSpec) -> dict[str, pd.DataFrame]:
    return {name: simulate_turbine(spec, index).signals for index, name in enumerate(spec.turbine_names)}


def import_signals(
    database: Database, settings: Settings, signals: dict[str, pd.DataFrame], *, until: datetime
) -> None:
    sources = []
    for name, frame in signals.items():
        file = settings.home / f"{name}.csv"
        file.parent.mkdir(parents=True, exist_ok=True)
        frame[frame.index < until].to_csv(file, index_label="timestamp")
        sources.append(file_source(file, ReadOptions(turbine=name)))
    run_import(database, sources, farm=FARM)


def found_alerts(database: Database) -> list[dict[str, Any]]:
    """What the data says, without what depends on when and in which order the turbines were scored."""
    with database.reading() as session:
        alerts = [found.describe() for found in list_alerts(session, AlertFilter())]
    alerts.sort(key=lambda alert: (alert.turbine, alert.raised_at, alert.summary))
    return [alert.model_dump(exclude={"id", "url", "chart_url", "updated_at"}) for alert in alerts]


def as_rows(signals: dict[str, pd.DataFrame], stamps: pd.DatetimeIndex) -> list[dict[str, Any]]:
    """As the API's live push takes them."""
    return [
        {"turbine": name, "timestamp": stamp.isoformat(), **row.dropna().to_dict()}
        for name, frame in signals.items()
        for stamp, row in frame.loc[stamps].iterrows()
    ]
