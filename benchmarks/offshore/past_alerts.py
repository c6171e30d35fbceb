"""Made-up alerts from the years before the farm's signals begin."""

import random
from datetime import timedelta
from typing import Any

from sqlalchemy import func, insert, literal, select, update

from app.alerts.changes import next_change
from app.alerts.tables import Alert, AlertChangeCounter, AlertEvent, AlertEventKind
from app.analysis.detection.facts import CauseOut
from app.database.connection import Database
from app.demo.sensors import sensor_traits
from app.fleet.tables import Turbine
from app.vocabulary import AlertKind, AlertState, AlertStatus, Severity
from benchmarks.offshore.files import FarmFiles
from benchmarks.offshore.service import vacuum

ALERTS = 100_000
APART = timedelta(minutes=30)
CAUSES = 3
UNCLOSED_SHARE = 0.02


def add_past_alerts(database: Database, files: FarmFiles) -> None:
    """Fills the farm up to `ALERTS`."""
    chance, traits = random.Random(0), sensor_traits(files.sensors)
    sensors = list(traits)
    with database.writing() as session:
        turbine_ids = session.scalars(select(Turbine.id)).all()
        count = ALERTS - session.execute(select(func.count(Alert.id))).scalar_one()
        first_change = next_change(session)
        session.execute(update(AlertChangeCounter).values(latest=first_change + count))
        alerts: list[dict[str, Any]] = []
        for number in range(count):
            raised = files.spec.start - timedelta(days=30) - (count - number) * APART
            causes = [
                CauseOut(
                    sensor=name,
                    importance=round(chance.random(), 4),
                    deviation=(deviation := round(chance.uniform(2, 20), 2)),
                    unit=traits[name].unit,
                    component=traits[name].component,
                    interval=(round(deviation - 0.4, 2), round(deviation + 0.4, 2)),
                    explained=round(chance.random(), 3),
                )
                for name in chance.sample(sensors, CAUSES)
            ]
            lead = causes[0]
            alerts.append(
                {
                    "turbine_id": chance.choice(turbine_ids),
                    "kind": chance.choice([AlertKind.BEHAVIOUR, AlertKind.SENSOR_DEFECT]),
                    "severity": chance.choice(list(Severity)),
                    "state": AlertState.RESOLVED,
                    "status": AlertStatus.NEW if chance.random() < UNCLOSED_SHARE else AlertStatus.CLOSED,
                    "summary": f"{lead.sensor} was {lead.deviation:g} {lead.unit} above normal (simulated)",
                    "sensor": lead.sensor,
                    "component": lead.component,
                    "causes": [cause.model_dump(mode="json") for cause in causes],
                    "change": first_change + number,
                    **dict.fromkeys(("starts_at", "raised_at"), raised),
                    **dict.fromkeys(("ends_at", "updated_at"), raised + timedelta(days=2)),
                }
            )
        if alerts:
            session.execute(insert(Alert.__table__), alerts)  # type: ignore[arg-type]
        for happening in (AlertEventKind.RAISED, AlertEventKind.RESOLVED):
            history = select(Alert.id, literal(happening.value)).where(Alert.change >= first_change)
            session.execute(insert(AlertEvent).from_select(["alert_id", "happening"], history))
    vacuum(database)
